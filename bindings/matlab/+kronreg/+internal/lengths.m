function counts = lengths(factors, dimension)
%LENGTHS The rows (DIMENSION 1) or the columns (2) of each factor.
if ~iscell(factors)
    error('kronreg:invalidArgument', 'the factors must be in a cell array, such as {A, B}');
end
counts = cellfun(@(factor) size(factor, dimension), factors(:)');
end
