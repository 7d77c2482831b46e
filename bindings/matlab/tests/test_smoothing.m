rng(0);
A = kronreg.bspline_basis(1:9, 5); B = kronreg.bspline_basis((1:7)', 3, 'degree', 1, 'bounds', [0 8]);
D = kronreg.difference_matrix(5);
near(D, diff(eye(5), 2));
b = randn(9, 7); w = rand(9, 7); K = kron(B, A); S = kron(eye(3), D' * D);
fit = @(w) reshape((K' * (w(:) .* K) + S) \ (K' * (w(:) .* b(:))), 5, 3);
near(kronreg.solve({A, B}, b, 'weights', w, 'penalties', {D, []}), fit(w));
near(kronreg.solve({A, B}, b, 'weights', {w(:, 1), w(1, :)}, 'penalties', {D, []}), fit(w(:, 1) * w(1, :)));
near(kronreg.solve({A, B, 1}, b, 'mask', w > 0.2, 'penalties', {D, [], []}), fit(w > 0.2));
[i, j] = find(w > 0.2);
near(kronreg.solve({A, B}, kronreg.observed([i j], b(w > 0.2), [9 7]), 'penalties', {D, []}), fit(w > 0.2));
near(kronreg.tucker(kronreg.sparse_tensor([i j], b(w > 0.2), [9 7]), 2), kronreg.tucker(b .* (w > 0.2), 2));

x = kronreg.solve({A, B}, b, 'ridge', 2);
path = kronreg.ridge_path({A, B}, b, [1 2]);
near(squeeze(path.x(2, :, :)), x);
near(kronreg.predict_points({A(1:7, :), B}, x), diag(A(1:7, :) * x * B'));
near(kronreg.leave_one_out({A, B}, b, 'ridge', 2), (b - A * x * B') ./ (1 - kronreg.leverage_scores({A, B}, 'ridge', 2)));
near(kronreg.bspline_basis(1:7, 3, 1, 'bounds', [0 8]), B);
stamps = bitshift(int64(1), 60) + int64(1:7);
near(kronreg.bspline_basis(stamps, 3, 1, 'bounds', stamps([1 7]) + int64([-1 1])), B);
near(kronreg.bspline_basis(stamps, 5), kronreg.bspline_basis(1:7, 5));

warning('error', 'kronreg:report');
[x, report] = kronreg.solve({ones(3, 2)}, ones(3, 1));
refuses('kronreg:report', report.warnings{1}, @() kronreg.solve({ones(3, 2)}, ones(3, 1)));

% Smoothing in one call: a plane across a gap, and its slope.
[i, j] = ndgrid(1:30, 1:25);
z = 2 * i - j + 0.1 * sin(i .* j);
z(10:12, 8:9) = NaN;
[values, fit] = kronreg.smooth(z, 'coordinates', {1:30, 1:25}, 'splines', [8 6], 'periodic', [false false]);
assert(max(abs(values(:) - 2 * i(:) + j(:))) < 0.05 && isequal(fit.splines(:), [8; 6]));
[again, errors] = kronreg.predict_smooth(fit, {1:30, 1:25});
assert(max(abs([again(:) - values(:); errors(:) - fit.standard_errors(:)])) < 1e-10);
assert(abs(kronreg.predict_smooth(fit, {11, 9}, 'derivative', [1 0]) - 2) < 0.01);
[values, fit] = kronreg.smooth(z(:, 1));
assert(abs(kronreg.predict_smooth(fit, 7) - values(7)) < 1e-10);
[values, ~] = kronreg.smooth(z(:, 1), 'coordinates', 1:30, 'monotone', 1, 'lower', 5);
assert(isequal(size(values), [30 1]) && min(values) > 5 - 1e-12);

% A constant rate, and its standard error in closed form.
constant = {ones(3, 1), ones(2, 1)};
[x, report] = kronreg.solve(constant, [1 2; 3 4; 5 10], 'family', 'poisson', 'exposure', 2, 'standard_errors', true);
assert(abs(x - log(25 / 12)) < 1e-10 && abs(kronreg.prediction_errors({1, 1}, report.posterior) - 0.2) < 1e-7);

periodic = kronreg.bspline_basis([0 1], 5, 'periodic', true, 'derivative', 1);
assert(isequal(periodic(1, :), periodic(2, :), [-2.5 0 2.5 0 0]));
assert(isequal(kronreg.periodic_difference_matrix(3, 1), [-1 1 0; 0 -1 1; 1 0 -1]));
