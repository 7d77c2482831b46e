rng(0);
x = randn(12, 10, 8);
[core, factors, report] = kronreg.tucker(x, [4 3 2]);
whole = reshape(kron(factors{3}, kron(factors{2}, factors{1})) * core(:), size(x));
near(report.relative_error, norm(whole(:) - x(:)) / norm(x(:)));
near(kronreg.reconstruct(core, factors), whole);
near(kronreg.reconstruct(core, factors, 'block', {[5 2], ':', 8}), whole([5 2], :, 8));
near(kronreg.entries(core, factors, [12 1 3; 2 10 8]), [whole(12, 1, 3); whole(2, 10, 8)]);
near(kronreg.project(core, factors, 2 * x), 2 * core);
near(kronreg.tucker(x, 'start', factors, 'fixed', 1:3), core);
near(kronreg.tucker(@(at) x((at - 1) * [1; 12; 120] + 1), [4 3 2], 'shape', size(x)), core);

[core, factors, report] = kronreg.tucker(x, [1 5], 'modes', [3 1]);
assert(isequal(size(core), [5 10]) && isequal(report.modes, [3 1]));
whole = kronreg.reconstruct(core, factors, 'modes', report.modes);
near(report.relative_error, norm(whole(:) - x(:)) / norm(x(:)));
[~, factors] = kronreg.tucker(x(:, :, 1), [2 2 1]);
assert(isequal(factors{3}, 1));
[~, ~, report] = kronreg.tucker(single(x), 'max_error', 0.5);
assert(report.relative_error <= 0.5);

refuses('kronreg:invalidArgument', 'the rank of mode 3 is 9', @() kronreg.tucker(x, [2 2 9]));
refuses('kronreg:invalidArgument', '`modes`', @() kronreg.tucker(x, 2, 'modes', 0));
refuses('kronreg:invalidArgument', 'whole numbers', @() kronreg.tucker(x, 2.5));
refuses('kronreg:invalidArgument', 'but are -1', @() kronreg.tucker(x, -1));
refuses('kronreg:invalidArgument', 'but are ''same''', @() kronreg.tucker(x, 'same'));

% A square slice, so that a mask along the wrong dimensions would fit as well.
x = randn(6, 6, 6); land = rand(6) < 0.8;
[core, factors] = kronreg.tucker(x, 2);
near(kronreg.tucker(x, 'start', {core, factors}, 'fixed', 1:3), core);
K = kron(factors{3}, kron(factors{2}, factors{1})); seen = repmat(land, [1 1 6]);
near(kronreg.project(core, factors, x, 'mask', land), reshape(K(seen(:), :) \ x(seen), 2, 2, 2));

% Compression keeps the bound, the class and the NaN.
[i, j, k] = ndgrid(1:20, 1:15, 1:9);
X = single(sin(i .* j / 50 + k));
X(3, 4, 5) = NaN;
[bytes, report] = kronreg.compress(X, 'max_error', 0.01);
Y = kronreg.decompress(bytes);
seen = ~isnan(X);
assert(isa(Y, 'single') && isequal(isnan(Y), ~seen) && norm(Y(seen) - X(seen)) <= 0.01 * norm(X(seen)));
assert(report.size == numel(bytes) && report.compression_ratio > 10);
assert(max(max(abs(kronreg.decompress(bytes, 'block', {[2 7], ':', 2}) - Y([2 7], :, 2)))) < 1e-6);
assert(isequal(kronreg.decompress(kronreg.compress(seen, 'max_error', 0)), seen));
refuses('kronreg:invalidArgument', 'damaged', @() kronreg.decompress(bytes(1:end - 1)));
