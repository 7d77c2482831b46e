function x = sparse(indices, values, shape)
%SPARSE An array of any order that is zero but for VALUES, each at one row of INDICES.
%   X = kronreg.sparse(INDICES, VALUES, SHAPE). From the Tensor Toolbox's sptensor S, that is
%   kronreg.sparse(S.subs, S.vals, S.size).
%
%   See also kronreg.observed.
x = struct('kronreg_sparse', {values}, 'indices', kronreg.internal.from_zero(indices), 'shape', double(shape));
end
