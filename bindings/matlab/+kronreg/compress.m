function [bytes, report] = compress(X, varargin)
%COMPRESS An array as few bytes: a Tucker model, quantized and entropy-coded.
%   [BYTES, REPORT] = kronreg.compress(X, 'max_error', 0.01) gives a uint8 column, which is the
%   contents of a .krz file. 'psnr' and 'max_bytes' are the other ways to ask. The bound is checked
%   on the array that kronreg.decompress will give. Its size, class and NaN come back exactly.
%
%   See also kronreg.decompress.
options = [{'boolean', islogical(X) && ~issparse(X)}, varargin];
[bytes, report] = kronreg.internal.detach(kronreg.internal.call('compress', options, X), 'bytes');
end
