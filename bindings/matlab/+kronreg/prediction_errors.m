function errors = prediction_errors(factors, posterior, varargin)
%PREDICTION_ERRORS The standard errors of kronreg.kron_mul(FACTORS, X).
%   E = kronreg.prediction_errors({A1, ..., An}, REPORT.posterior), after a solve with
%   'standard_errors', true. With 'scattered', true they are those of kronreg.predict_points.
errors = kronreg.internal.call('prediction_errors', varargin, factors, posterior);
end
