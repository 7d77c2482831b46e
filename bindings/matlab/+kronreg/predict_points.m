function y = predict_points(factors, x, varargin)
%PREDICT_POINTS Predict at scattered points, where row i of every factor belongs to point i.
%   Y = kronreg.predict_points({A1, ..., An}, X). On a grid, use kronreg.kron_mul.
x = kronreg.internal.shaped(x, kronreg.internal.lengths(factors, 2));
y = kronreg.internal.call('predict_points', varargin, factors, x);
end
