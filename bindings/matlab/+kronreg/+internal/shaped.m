function x = shaped(x, shape)
%SHAPED Give a function handle a SHAPE, or give an array back the trailing 1s that MATLAB dropped.
if isa(x, 'function_handle')
    x = struct('kronreg_data', kronreg.internal.guard(x, false), 'shape', double(shape));
elseif (isnumeric(x) || islogical(x)) && ndims(x) < numel(shape) && size(x, 1) == shape(1)
    x = struct('kronreg_data', x, 'shape', [size(x), ones(1, numel(shape) - ndims(x))]);
end
end
