rng(0);
A = randn(9, 4); B = randn(7, 3); b = round(20 * rand(9, 7));
K = kron(A, B); flat = reshape(b', [], 1);
expected = (K' * K + 0.5 * eye(12)) \ (K' * flat);
X = reshape(expected, 3, 4)';

[x, report] = kronreg.solve({A, B}, flat, 'ridge', 0.5);
near(x, expected);
near(report.loss, norm(K * x - flat)^2 + 0.5 * norm(x)^2);
assert(strcmp(report.method, 'exact') && islogical(report.converged) && isempty(report.warnings));
assert(strcmp(report.route, 'factors: SVD, SVD; one pass'));
for type = {'double', 'single', 'int8', 'uint8', 'int16', 'uint16', 'int32', 'uint32', 'int64', 'uint64'}
    near(kronreg.solve({A, B}, cast(b, type{1}), 'ridge', 0.5), X);
end
near(kronreg.solve({A, B}, cat(3, b, 2 * b), 'ridge', 0.5), cat(3, X, 2 * X));
near(kronreg.solve({A, B, 1}, b, 'ridge', 0.5), X);
near(kronreg.solve({A, B, 1}, flat, 'ridge', 0.5), expected);
near(kronreg.solve({A}, b(:, 1)), A \ b(:, 1));
near(kronreg.solve({A, B}, @(at) b(sub2ind(size(b), at(:, 1), at(:, 2))), 'ridge', 0.5), X);
problem = kronreg.Problem({A, B});
near(problem.solve(b, 'ridge', 0.5), X);

near(kronreg.kron_mul({A, B}, expected), K * expected);
near(kronreg.kron_mul({A, B}, b, 'transpose', true), A' * b * B);
near(kronreg.kron_mul({A, B}, X, 'rows', [9 1; 2 7]), K([57 14], :) * expected);
near(kronreg.mode_product(b, B', 2), b * B);
scores = diag(K * pinv(K));
near(kronreg.leverage_scores({A, B}), reshape(scores, 7, 9)');
[rows, weights] = kronreg.sample_rows({A, B}, 5, 'uniform_share', 0);
near(weights .^ -2, 5 * scores((rows - 1) * [7; 1] + 1) / 12);
assert(isfield(kronreg.describe_options(), 'ridge') && isfield(kronreg.info(), 'simd'));

bad = 'kronreg:invalidArgument';
refuses(bad, 'factor 1 has 9 rows, but axis 1 of the response has 7', @() kronreg.solve({A, B}, b'));
refuses(bad, 'did you mean `ridge`', @() kronreg.solve({A, B}, b, 'rigde', 1));
refuses(bad, 'pairs', @() kronreg.solve({A, B}, b, 'ridge'));
refuses(bad, 'complex', @() kronreg.solve({A, B}, b * 1i));
refuses(bad, 'factor 2 must be an array', @() kronreg.solve({A, 'B'}, b));
refuses(bad, 'cell array', @() kronreg.solve(A, b));
refuses(bad, 'below 1', @() kronreg.kron_mul({A, B}, X, 'rows', [0 1]));
refuses(bad, 'returned 1 values', @() kronreg.solve({A, B}, @(at) 1));
b(2, 3) = NaN;
refuses('kronreg:notFinite', 'NaN at (2, 3)', @() kronreg.solve({A, B}, b));

S = sprandn(40000, 8, 0.2); b = randn(40000, 7);
near(kronreg.solve({S, B}, b), full(S) \ b / B');
[x, report] = kronreg.solve({A, B}, flat, 'subspace', eye(12, 5));
near(report.y, K(:, 1:5) \ flat);
rows = kronreg.ask({A, B}, 'samples', 500);
near(kronreg.tell({A, B}, rows, kronreg.kron_mul({A, B}, X, 'rows', rows), 'samples', 500), X);
