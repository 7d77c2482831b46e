function indices = from_zero(indices)
%FROM_ZERO Indices as the library counts them.
if ~isnumeric(indices)
    error('kronreg:invalidArgument', 'indices must be numbers, but are %s', class(indices));
end
indices = double(indices) - 1;
end
