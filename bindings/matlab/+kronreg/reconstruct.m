function y = reconstruct(core, factors, varargin)
%RECONSTRUCT The array that a Tucker model stands for, or a block of it.
%   Y = kronreg.reconstruct(CORE, FACTORS) gives the whole. With 'block', {10:20, ':', 5} it gives
%   Y(10:20, :, 5) without forming the rest. If kronreg.tucker was given 'modes', pass
%   the same here.
%
%   See also kronreg.tucker, kronreg.entries.
[parts, options, shape] = kronreg.internal.model(core, factors, varargin);
[block, options] = kronreg.internal.take(options, 'block', {});
if isempty(block)
    y = kronreg.internal.call('reconstruct', options, parts{:}, [], []);
    return
elseif ~iscell(block) || numel(block) ~= numel(shape) || any(cellfun(@isempty, block))
    error('kronreg:invalidArgument', '`block` must be a cell array of %d index lists', numel(shape));
end
[first, last] = deal(ones(size(shape)), shape);
is_whole = cellfun(@(index) ischar(index) || isa(index, 'string'), block(:)');
block(is_whole) = {':'};
for n = find(~is_whole)
    [first(n), last(n)] = deal(min(block{n}(:)), max(block{n}(:)));
    block{n} = block{n} - first(n) + 1;
end
y = kronreg.internal.call('reconstruct', options, parts{:}, first, last - first + 1);
y = y(block{:});
end
