classdef Problem < handle
    %PROBLEM Factors that are decomposed once, to be solved for many responses and options.
    %   P = kronreg.Problem({A1, ..., An});
    %   [X, REPORT] = P.solve(B, 'ridge', 1e-3);
    %
    %   See also kronreg.solve.

    properties (Access = private, Transient)
        number = 0
        rows
    end

    methods
        function self = Problem(factors, varargin)
            self.rows = kronreg.internal.lengths(factors, 1);
            self.number = kronreg.internal.call('problem_new', varargin, factors);
        end

        function [x, report] = solve(self, b, varargin)
            %SOLVE As kronreg.solve.
            [shape, options] = kronreg.internal.take(varargin, 'shape', self.rows);
            b = kronreg.internal.shaped(b, shape);
            result = kronreg.internal.call('problem_solve', options, self.number, b);
            [x, report] = kronreg.internal.detach(result, 'x');
            kronreg.internal.warn(report, nargout > 1);
        end

        function delete(self)
            kronreg.internal.call('problem_free', {}, self.number);
        end
    end
end
