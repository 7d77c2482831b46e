function residuals = leave_one_out(factors, b, varargin)
%LEAVE_ONE_OUT Each cell of B less its prediction from all the other cells.
%   R = kronreg.leave_one_out({A1, ..., An}, B, 'ridge', 1e-3) is shaped as B is.
b = kronreg.internal.shaped(b, kronreg.internal.lengths(factors, 1));
residuals = kronreg.internal.call('leave_one_out', varargin, factors, b);
end
