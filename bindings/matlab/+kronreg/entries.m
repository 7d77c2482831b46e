function y = entries(core, factors, indices, varargin)
%ENTRIES Single entries of a Tucker model.
%   Y = kronreg.entries(CORE, FACTORS, INDICES) takes one row of INDICES for each entry. It takes
%   'modes' as kronreg.reconstruct does.
[parts, options] = kronreg.internal.model(core, factors, varargin);
y = kronreg.internal.call('entries', options, parts{:}, kronreg.internal.from_zero(indices));
end
