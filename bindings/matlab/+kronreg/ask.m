function rows = ask(factors, varargin)
%ASK The entries of b that a sampled solve needs, to be measured elsewhere.
%   ROWS = kronreg.ask({A1, ..., An}, 'epsilon', 0.1) has one row of indices for each.
%
%   See also kronreg.tell.
rows = kronreg.internal.call('ask', varargin, factors);
end
