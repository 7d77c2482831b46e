function [values, fit] = smooth(data, varargin)
%SMOOTH Smooth an array by penalized splines, whose numbers and strengths are chosen from it.
%   [VALUES, FIT] = kronreg.smooth(DATA) takes NaN as a gap. FIT has the field standard_errors and
%   the report, and is what kronreg.predict_smooth takes. One series must be a column.
%
%   'coordinates', {C1, ..., Cn} gives one vector for each dimension, in place of 1, 2, 3, ...
%   If DATA is a vector and they are all as long, they are scattered points.
%   Other options are 'splines', 'periodic', 'weights',
%   'monotone', and 'family' with 'exposure' or 'trials'. With a family, VALUES are log rates or
%   logits, and FIT.means are the rates or probabilities.
%
%   See also kronreg.predict_smooth, kronreg.describe_options.
[values, fit] = kronreg.internal.detach(kronreg.internal.call('smooth', varargin, data), 'values');
kronreg.internal.warn(fit, nargout > 1);
end
