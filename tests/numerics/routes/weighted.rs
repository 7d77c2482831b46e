//! The routes of the normal equations: their inverses, bounds, statistics and searches.

use kronreg::internals::Tuning;
use kronreg::ndarray::Axis;
use kronreg::{Criterion, Family, Fit, Options, Tune, solve};

use super::tuned;
use crate::support::*;

forced! {
    cholesky: "normal equations", "banded Cholesky", "iterative refinement";
    diagonalized_cg: "conjugate gradients with fast diagonalization";
    multigrid_cg: "conjugate gradients with multigrid";
    diagonalized: "fast diagonalization", "statistics from the diagonalization";
    dominant_penalty: "fallback: too ill-conditioned to diagonalize";
    slow_iteration: "fallback: the iteration was too slow", "banded Cholesky";
    band_beyond_memory: "fallback: not enough memory", "conjugate gradients with fast diagonalization";
    shared_weights: "one inverse for all right-hand sides";
    too_few_cells: "fallback: the matrix was singular", "pseudo-inverse";
    nearly_equal_splines: "fallback: ill-conditioned bases were rotated to their singular vectors";
    subspace: "pseudo-inverse on the subspace";
    bounds_by_cholesky: "interior point with banded Cholesky";
    bounds_by_multigrid: "interior point with multigrid";
    bounds_by_low_rank: "interior point with a low-rank preconditioner";
    selected_inverse: "statistics from the selected inverse";
    probes: "statistics from random probes";
    reml: "strengths by Fellner-Schall updates";
    gcv: "strengths by coordinate search";
    singular_strengths: "fallback: strengths that made the matrix singular were left out";
    counts: "iteratively reweighted least squares";
}

/// A cost that rules a route out.
const PROHIBITIVE: f64 = 1e30;

fn only_cholesky(tuning: &mut Tuning) {
    tuning.weighted.vector_cost = PROHIBITIVE;
    tuning.weighted.cycle_cost = PROHIBITIVE;
}

/// The planner then has no reason to factorize, not even for exact statistics.
fn only_diagonalization(tuning: &mut Tuning) {
    tuning.weighted.cholesky_cost = PROHIBITIVE;
    tuning.weighted.cycle_cost = PROHIBITIVE;
    tuning.weighted.factor_work_for_statistics = 0.0;
    tuning.weighted.factor_work_for_covariance = 0.0;
}

struct Case {
    factors: Vec<Matrix>,
    b: Grid,
    weights: Grid,
    penalties: Vec<Matrix>,
}

impl Case {
    /// Noise, with a mask or with weights, under differences of order 1 or 2.
    fn new(random: &mut Random, factors: Vec<Matrix>) -> Self {
        let rows = rows_of(&factors);
        let weights = match random.chance(0.5) {
            true => indicator(&random.mask(&rows, 0.7)),
            false => random.weights(&rows, 0.9),
        };
        let strength = random.pick(&[0.1, 1.0, 10.0]);
        let penalties = roughness(&factors, random.between(1, 2), strength);
        Self { factors, b: random.grid(&rows) * random.scale(), weights, penalties }
    }

    fn dense(random: &mut Random) -> Self {
        let order = random.between(1, 3);
        let (rows, columns) = (random.lengths(order, 9, 11), random.lengths(order, 3, 4));
        let factors = random.factors(&Vec::from_iter(rows.into_iter().zip(columns)));
        Self::new(random, factors)
    }

    /// Long enough for multigrid to halve.
    fn splines(random: &mut Random) -> Self {
        let (rows, columns) = (random.lengths(2, 14, 18), random.lengths(2, 8, 11));
        Self::new(random, splines(&Vec::from_iter(rows.into_iter().zip(columns))))
    }

    fn explicit(&self) -> Explicit {
        Explicit::new(&self.factors, &self.b, &self.weights).penalties(&self.penalties)
    }

    fn fit<'a>(&'a self, options: Options<'a>) -> Fit {
        let options = options.weights([&self.weights]).penalties(&self.penalties);
        solve(&self.factors, &self.b, &options).unwrap()
    }

    fn check(&self, options: Options<'static>) -> String {
        let (fit, expected) = (self.fit(options), self.explicit().solve());
        assert_close(&fit.x, &expected.x, 1e-8);
        assert_near(fit.report.loss, expected.loss, 1e-9);
        fit.report.route
    }

    /// Each coefficient is at its bound of 0, or has no gradient. None could fall below it with gain.
    fn check_bounded(&self, options: Options<'static>) -> String {
        let fit = self.fit(with_number(options, "lower", 0.0));
        let (Explicit { rows, right, .. }, x) = (self.explicit(), flat(&fit.x));
        let gradient = rows.t().dot(&(rows.dot(&x) - &right));
        let lesser: Vector = x.iter().zip(&gradient).map(|(x, slope)| x.min(*slope)).collect();
        assert!(lowest(&x) >= 0.0);
        assert_at_most(largest(&lesser), 1e-6 * norm(&right));
        fit.report.route
    }

    /// The fit is the explicit one at the strengths that were chosen.
    fn check_tuned(mut self, options: Options<'static>) -> String {
        let fit = self.fit(options.tune(Tune::Penalties));
        let strengths = &fit.report.tuned.as_ref().unwrap().strengths;
        for (penalty, strength) in self.penalties.iter_mut().zip(strengths) {
            *penalty *= strength.sqrt();
        }
        assert_close(&fit.x, &self.explicit().solve().x, 1e-6);
        fit.report.route
    }
}

fn cholesky(random: &mut Random) -> String {
    random.pick(&[Case::dense, Case::splines])(random).check(tuned(only_cholesky))
}

fn diagonalized_cg(random: &mut Random) -> String {
    random.pick(&[Case::dense, Case::splines])(random).check(tuned(only_diagonalization))
}

fn multigrid_cg(random: &mut Random) -> String {
    Case::splines(random).check(tuned(|tuning| {
        tuning.weighted.cholesky_cost = PROHIBITIVE;
        tuning.weighted.vector_cost = PROHIBITIVE;
        tuning.weighted.coarsest_grid = 30;
    }))
}

/// Identity factors on a complete grid, which the eigenvectors of the penalties diagonalize.
fn whittaker(random: &mut Random, strength: f64) -> (Case, Fit) {
    let shape = random.lengths(2, 5, 9);
    let factors = identities(&shape);
    let penalties = roughness(&factors, 2, strength);
    let b = random.grid(&shape) * random.scale();
    let options = tuned(only_diagonalization).penalties(&penalties).standard_errors(true);
    let fit = solve(&factors, &b, &options).unwrap();
    drop(options);
    (Case { factors, b, weights: Grid::ones(shape), penalties }, fit)
}

fn diagonalized(random: &mut Random) -> String {
    let (case, fit) = whittaker(random, 2.0);
    let expected = case.explicit().solve();
    assert_close(&fit.x, &expected.x, 1e-11);
    assert_near(fit.report.statistics.as_ref().unwrap().degrees_of_freedom, expected.freedom, 1e-9);
    fit.report.route
}

fn dominant_penalty(random: &mut Random) -> String {
    let (case, fit) = whittaker(random, 3e3);
    assert_close(&fit.x, &case.explicit().solve().x, 1e-8);
    fit.report.route
}

fn slow_iteration(random: &mut Random) -> String {
    Case::splines(random).check(tuned(|tuning| {
        // The planner expects the iteration to cost almost nothing, and allows it two steps.
        let weighted = &mut tuning.weighted;
        (weighted.scattered_iterations, weighted.region_iterations) = (0.0, 0.0);
        (weighted.separable_iterations, weighted.cholesky_cost) = (2.0, 1e6);
        only_cholesky(tuning);
    }))
}

fn band_beyond_memory(random: &mut Random) -> String {
    Case::splines(random).check(tuned(|tuning| {
        only_cholesky(tuning);
        tuning.most_bytes = 0.0;
    }))
}

fn too_few_cells(random: &mut Random) -> String {
    let (rows, columns) = (random.lengths(2, 9, 11), random.lengths(2, 4, 5));
    let factors = random.factors(&Vec::from_iter(rows.iter().copied().zip(columns)));
    let weights = indicator(&mask_where(&rows, &|at| at[0] == at[1]));
    let case = Case { penalties: Vec::new(), weights, ..Case::new(random, factors) };
    let fit = case.fit(Options::new());
    assert_close(&fit.x, &case.explicit().least_norm(1e-10).x, 1e-8);
    fit.report.route
}

/// Its normal equations are singular to working precision, though the design is not.
fn nearly_equal_splines(random: &mut Random) -> String {
    let mut factors = splines(&[(random.between(50, 60), 14), (random.between(14, 18), 4)]);
    let nearly_first = &factors[0].column(0) + &factors[0].column(1) * 1e-8;
    factors[0].column_mut(1).assign(&nearly_first);
    let case = Case { penalties: Vec::new(), ..Case::new(random, factors) };
    let (fit, explicit) = (case.fit(Options::new()), case.explicit());
    assert_close(&explicit.rows.dot(&flat(&fit.x)), &explicit.rows.dot(&explicit.solve().x), 1e-5);
    fit.report.route
}

fn subspace(random: &mut Random) -> String {
    let case = Case::dense(random);
    let Explicit { rows, right, .. } = case.explicit();
    let basis = random.normal((rows.ncols(), 2));
    let fit = case.fit(Options::new().subspace(&basis));
    assert_close(&fit.x, &basis.dot(&least_squares(&rows.dot(&basis), &right, 0.0).0), 1e-9);
    fit.report.route
}

fn bounds_by_cholesky(random: &mut Random) -> String {
    random.pick(&[Case::dense, Case::splines])(random).check_bounded(Options::new())
}

fn bounds_by_multigrid(random: &mut Random) -> String {
    Case::splines(random).check_bounded(tuned(|tuning| {
        tuning.weighted.factor_work_before_multigrid = 0.0;
        tuning.weighted.coarsest_grid = 30;
    }))
}

fn bounds_by_low_rank(random: &mut Random) -> String {
    let shapes = [(random.between(14, 18), random.between(8, 10)), (7, 3)];
    let factors = random.factors(&shapes);
    let options = tuned(|tuning| tuning.weighted.factor_work_before_low_rank = 0.0);
    Case::new(random, factors).check_bounded(options)
}

fn selected_inverse(random: &mut Random) -> String {
    let case = Case::splines(random);
    let fit = case.fit(tuned(only_cholesky).standard_errors(true));
    let freedom = fit.report.statistics.as_ref().unwrap().degrees_of_freedom;
    assert_near(freedom, case.explicit().solve().freedom, 1e-8);
    fit.report.route
}

fn probes(random: &mut Random) -> String {
    let case = Case::splines(random);
    let fit = case.fit(tuned(only_diagonalization).standard_errors(true));
    let freedom = fit.report.statistics.as_ref().unwrap().degrees_of_freedom;
    // Hutchinson's estimate from 16 vectors has a variance of about an eighth of the trace.
    let expected = case.explicit().solve();
    let deviation = (expected.x.len() as f64 / 8.0).sqrt();
    assert_at_most((freedom - expected.freedom).abs(), 4.0 * deviation);
    assert_warns(&fit.report, "estimated from 16 random vectors");
    fit.report.route
}

/// A wave under some noise, for which the best strengths are moderate.
fn wave(random: &mut Random) -> Case {
    let case = Case::splines(random);
    let wave = tabulate(case.b.shape(), &|at| (at[0] / 2.0).sin() * (at[1] / 3.0).cos());
    Case { b: random.noisy(wave, 0.1), ..case }
}

fn reml(random: &mut Random) -> String {
    wave(random).check_tuned(Options::new().criterion(Criterion::Reml))
}

fn gcv(random: &mut Random) -> String {
    wave(random).check_tuned(Options::new().criterion(Criterion::Gcv))
}

/// Data without noise asks for ever weaker penalties. With fewer cells than unknowns, those at last leave x undetermined.
fn singular_strengths(random: &mut Random) -> String {
    let mut case = Case::splines(random);
    let wave =
        tabulate(&columns_of(&case.factors), &|at| (at[0] / 2.0).sin() * (at[1] / 3.0).cos());
    case.b = times(&wave, &case.factors);
    case.weights = indicator(&random.mask(case.b.shape(), 0.3));
    let options = tuned(|tuning| tuning.weighted.largest_pseudoinverse = 0);
    let fit = case.fit(options.tune(Tune::Penalties).criterion(Criterion::Aic));
    let strengths = &fit.report.tuned.as_ref().unwrap().strengths;
    for (penalty, strength) in case.penalties.iter_mut().zip(strengths) {
        *penalty *= strength.sqrt();
    }
    let explicit = case.explicit();
    let fitted = |x: &Vector| explicit.rows.dot(x);
    assert_close(&fitted(&flat(&fit.x)), &fitted(&explicit.solve().x), 1e-6);
    fit.report.route
}

/// At the most likely coefficients, the residuals are orthogonal to every column.
fn counts(random: &mut Random) -> String {
    let shapes = [(random.between(12, 16), 4), (random.between(12, 16), 5)];
    let factors = splines(&shapes);
    let means = times(&(random.grid(&[4, 5]) * 0.5 + 2.0), &factors).exp();
    let b = random.counts(&means);
    let fit = solve(&factors, &b, &Options::new().family(Family::Poisson)).unwrap();
    let k = kron(&factors);
    assert_close(&k.t().dot(&k.dot(&flat(&fit.x)).exp()), &k.t().dot(&flat(&b)), 1e-7);
    fit.report.route
}

#[test]
fn probes_that_do_not_converge_are_reported() {
    let case = Case::splines(&mut Random::new(0));
    let zeros = Case { b: Grid::zeros(case.b.shape()), ..case };
    // The solution of 0 takes no step, so only the random vectors meet the limit.
    let fit = zeros.fit(tuned(only_diagonalization).standard_errors(true).max_iterations(2));
    assert!(!fit.report.converged);
    assert!(mentions(&fit.report.warnings, "random vectors stopped before they converged"));
}

#[test]
fn near_seeds_give_unrelated_standard_errors() {
    let case = Case::splines(&mut Random::new(0));
    let errors = |seed| {
        let fit = case.fit(tuned(only_diagonalization).standard_errors(true).seed(seed));
        fit.standard_errors.unwrap() / fit.report.statistics.as_ref().unwrap().dispersion.sqrt()
    };
    // Each is estimated to about 9%. The same draws in another order would agree to rounding.
    assert!(distance(&errors(0), &errors(1)) > 0.03);
}

/// Three right-hand sides, by any of the inverses, in common passes or each in its own.
fn shared_weights(random: &mut Random) -> String {
    let case = Case::splines(random);
    let last = Axis(case.b.ndim());
    let sides = [case.b.clone(), random.grid(case.b.shape()), Grid::zeros(case.b.shape())];
    let b = kronreg::ndarray::stack(last, &sides.each_ref().map(|side| side.view())).unwrap();
    let inverse: fn(&mut Tuning) = random.pick(&[only_cholesky, only_diagonalization]);
    let most_together = random.pick(&[0.0, f64::INFINITY]);
    let options = tuned(|tuning| {
        inverse(tuning);
        tuning.weighted.most_entries_refined_together = most_together;
    });
    let fit =
        solve(&case.factors, &b, &options.weights([&case.weights]).penalties(&case.penalties))
            .unwrap();
    let mut loss = 0.0;
    for (x, side) in fit.x.axis_iter(last).zip(&sides) {
        let expected =
            Explicit::new(&case.factors, side, &case.weights).penalties(&case.penalties).solve();
        assert_entries(&x, &expected.x, 0.0, 1e-9 * largest(&expected.x));
        loss += expected.loss;
    }
    assert_near(fit.report.loss, loss, 1e-10);
    fit.report.route
}
