function matrix = difference_matrix(count, varargin)
%DIFFERENCE_MATRIX The matrix that takes differences of COUNT coefficients, for 'penalties'.
%   D = kronreg.difference_matrix(COUNT, ORDER) is diff(eye(COUNT), ORDER). ORDER is 2 by default.
%   With 'periodic', true the first coefficient follows the last.
if ~isempty(varargin) && isnumeric(varargin{1})
    varargin = [{'order'}, varargin];
end
[order, options] = kronreg.internal.take(varargin, 'order', 2);
[periodic, options] = kronreg.internal.take(options, 'periodic', false);
if ~isempty(options)
    error('kronreg:invalidArgument', 'the only options are `order` and `periodic`');
end
matrix = kronreg.internal.call('difference_matrix', {}, double(count), double(order), double(periodic));
end
