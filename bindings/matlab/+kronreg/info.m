function about = info()
%INFO The versions, the OpenBLAS kernel, the SIMD level, the thread count and any warnings.
about = kronreg.internal.call('info', {});
end
