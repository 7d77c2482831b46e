% Fits polynomials to a sampled surface, and compresses a cube of bytes.
t = linspace(0, 1, 5000)';
A = t .^ (0:5);
[x, report] = kronreg.solve({A, A}, @(at) sin(t(at(:, 1)) + t(at(:, 2))), 'epsilon', 0.1);
fprintf('the slope at the origin is %.4f, from %d entries\n', x(2, 1), report.entries_read);
assert(abs(x(2, 1) - 1) < 1e-2);

[i, j, k] = ndgrid(1:60, 1:50, 1:40);
[core, factors, report] = kronreg.tucker(uint8(100 + 90 * sin((i + j + k) / 20)), [3 3 3]);
fprintf('%.0f times smaller, error %.4f\n', report.compression_ratio, report.relative_error);
assert(abs(kronreg.entries(core, factors, [1 1 1]) - 113) < 1);
