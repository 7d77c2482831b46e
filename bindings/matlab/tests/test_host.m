% Errors in callbacks come back as themselves, and the gateway outlives `clear all`.
for round = 1:2
    A = cos((1:1500)' * (1:6));
    b = A * ones(6) * A';
    broken = @(argument) error('mine:broken', 'no signal');
    refuses('mine:broken', 'no signal', @() kronreg.solve({A, A}, broken));
    refuses('mine:broken', 'no signal', @() kronreg.tucker(b, 2, 'progress', broken));
    refuses('kronreg:cancelled', 'progress', @() kronreg.tucker(b, 2, 'progress', @(s) s.iteration > 0));
    kronreg.tucker(b, 2, 'progress', @(state) assert(state.fraction <= 1));
    problem = kronreg.Problem({A, A});
    near(problem.solve(b), ones(6));
    near(kronreg.solve({A}, @(at) kronreg.kron_mul({A}, ones(6, 1), 'rows', at)), ones(6, 1));
    clear all
end
