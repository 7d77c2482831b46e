function [values, standard_errors, means] = predict_smooth(fit, coordinates, varargin)
%PREDICT_SMOOTH The function that kronreg.smooth found, on the grid of other coordinates.
%   [VALUES, STANDARD_ERRORS] = kronreg.predict_smooth(FIT, {C1, ..., Cn}). 'derivative', [1 0] gives
%   the slope along the first dimension. With 'scattered', true the coordinates are those of points.
%   With a family, a third output has the rates or probabilities.
if ~iscell(coordinates)
    coordinates = {coordinates};
end
if isstruct(fit)
    fit = fit.model;
end
result = kronreg.internal.call('predict_smooth', varargin, fit, coordinates);
values = result.values;
standard_errors = result.standard_errors;
means = [];
if isfield(result, 'means')
    means = result.means;
end
end
