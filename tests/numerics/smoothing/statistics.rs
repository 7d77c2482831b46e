//! Criteria, degrees of freedom and standard errors, against dense reweighted least squares.

use kronreg::Criterion::{self, Aic, Bic, Gcv, Reml};
use kronreg::ndarray::{Axis, array};
use kronreg::{Family, Options, Tune, prediction_errors, solve};

use super::irls::*;
use crate::support::*;

#[test]
fn the_fit_and_its_statistics_are_the_dense_ones() {
    for family in FAMILIES {
        let mut random = Random::new(0);
        let sample =
            Sample { weights: random.uniform(&SHAPE[..]), ..Sample::simulate(&mut random, family) };
        for (basis, factors) in [
            ("splines", bases()),
            ("dense", vec![random.normal((23, 9)) / 3.0, random.normal((19, 7)) / 3.0]),
            ("identity", vec![Matrix::eye(23), bases().remove(1)]),
        ] {
            println!("{family}, {basis}");
            let penalties = roughness(&factors, 2, 1.0);
            let options =
                sample.options().penalties(&penalties).ridge(0.1).weights([&sample.weights]);
            let fit = solve(&factors, &sample.y, &options.standard_errors(true)).unwrap();
            let known = sample.fit(&factors, &penalty_matrix(&penalties, &[1.0, 1.0], 0.1));
            let statistics = fit.report.statistics.unwrap();
            assert!(fit.report.converged && statistics.are_exact && fit.report.warnings.is_empty());
            assert_agree(&fit.x, &known.x, 1e-9);
            assert_entries(
                &fit.standard_errors.unwrap(),
                &known.standard_errors(&factors),
                1e-6,
                0.0,
            );
            assert_near(statistics.deviance, known.deviance, 1e-7);
            assert_near(fit.report.loss, known.loss, 1e-7);
            assert_near(statistics.degrees_of_freedom, known.freedom, 1e-7);
            assert_near(statistics.dispersion, known.dispersion, 1e-7);
        }
    }
}

#[test]
fn a_list_of_cells_and_several_responses_agree_with_the_grid() {
    let (bases, penalties) = (bases(), roughness(&bases(), 2, 1.0));
    for family in FAMILIES {
        println!("{family}");
        let sample = Sample::simulate(&mut Random::new(0), family);
        let options = sample.options().penalties(&penalties).standard_errors(true);
        let grid = solve(&bases, &sample.y, &options).unwrap();
        let (errors, seen) = (grid.standard_errors.unwrap(), not_nan(&sample.y));

        let sizes = picked(&sample.sizes, &seen);
        let of_list =
            in_family(family, (&sizes).into()).penalties(&penalties).standard_errors(true);
        let list = solve(&bases, listed(&sample.y, &seen), &of_list).unwrap();
        assert_agree(&list.x, &grid.x, 1e-9);
        assert_entries(&list.standard_errors.unwrap(), &picked(&errors, &seen), 1e-6, 0.0);

        let capped = sample.y.mapv(|y| if y > 1.0 { 1.0 } else { y });
        let both =
            solve(&bases, &kronreg::ndarray::stack![Axis(2), capped, sample.y], &options).unwrap();
        assert_agree(&slice_at(&both.x, 2, 1), &grid.x, 1e-9);
        let predicted =
            prediction_errors(&bases, &both.posterior.unwrap(), &Options::new()).unwrap();
        assert_entries(&slice_at(&predicted, 2, 1), &errors, 1e-5, 0.0);
    }
}

/// A criterion on the scale of twice a log-likelihood, less a constant.
fn score(sample: &Sample, criterion: Criterion, strengths: [f64; 2]) -> f64 {
    let (bases, penalties) = (bases(), roughness(&bases(), 2, 1.0));
    let fit = sample.fit(&bases, &penalty_matrix(&penalties, &strengths, 0.0));
    let n = indicator(&not_nan(&sample.y)).sum();
    // The unknown variance of Gaussian noise is profiled out.
    let profiled =
        |loss: f64, n: f64| if sample.family == Family::Gaussian { n * loss.ln() } else { loss };
    match criterion {
        Gcv => n * (fit.deviance / (n - fit.freedom).powi(2)).ln(),
        Aic => profiled(fit.deviance, n) + 2.0 * fit.freedom,
        Bic => profiled(fit.deviance, n) + n.ln() * fit.freedom,
        _ => {
            // The four bilinear functions are not penalized.
            let spectra = [0, 1].map(|axis| gram_eigenvalues(&penalties[axis]) * strengths[axis]);
            let prior = outer(&spectra, |s, t| if s + t > 0.0 { (s + t).ln() } else { 0.0 }).sum();
            profiled(fit.loss, n - 4.0) + fit.log_determinant - prior
        }
    }
}

/// The least score that a compass search finds near `best`, in 32 trials.
fn least_nearby(score: &dyn Fn([f64; 2]) -> f64, mut best: [f64; 2]) -> f64 {
    let (mut least, mut step) = (score(best), 0.3);
    for _ in 0..8 {
        let before = least;
        for (axis, change) in [(0, step), (0, -step), (1, step), (1, -step)] {
            let mut trial = best;
            trial[axis] *= f64::exp(change);
            let score = score(trial);
            if score < least {
                (best, least) = (trial, score);
            }
        }
        step *= if least < before { 1.0 } else { 1.0 / 3.0 };
    }
    least
}

#[test]
fn each_criterion_is_minimized() {
    let (bases, penalties) = (bases(), roughness(&bases(), 2, 1.0));
    for family in FAMILIES {
        let sample = Sample::simulate(&mut Random::new(0), family);
        for (criterion, slack) in [(Reml, 1e-3), (Aic, 2e-2), (Bic, 2e-2), (Gcv, 2e-2)] {
            println!("{family}, {criterion}");
            let options = sample.options().penalties(&penalties).tune(Tune::Penalties);
            let report = solve(&bases, &sample.y, &options.criterion(criterion)).unwrap().report;
            let found = report.tuned.unwrap().strengths.try_into().unwrap();
            let score = |strengths| score(&sample, criterion, strengths);
            assert_at_most(score(found) - least_nearby(&score, found), slack);
        }
    }
}

#[test]
fn a_ridge_by_reml_gives_the_errors_of_predictions_at_any_scale() {
    let mut random = Random::new(0);
    // The second factor is wide, so the ridge alone bounds some of the errors.
    let (factors, new) = (random.factors(&[(30, 4), (5, 6)]), random.factors(&[(3, 4), (3, 6)]));
    let sample = Sample::gaussian(times(&random.grid(&[4, 6]), &factors) + random.grid(&[30, 5]));
    for scale in [1.0, 1e-120, 1e120] {
        println!("scale {scale:e}");
        let scaled = |factors: &[Matrix]| [&factors[0] / f64::sqrt(scale), factors[1].clone()];
        let options = Options::new().tune(Tune::Ridge).criterion(Reml).standard_errors(true);
        let fit = solve(&scaled(&factors), &(&sample.y * scale), &options).unwrap();
        let ridge = fit.report.tuned.unwrap().ridge * scale;
        let known = sample.fit(&factors, &(Matrix::eye(24) * ridge));
        // The equation that REML's ridge satisfies.
        assert_near(ridge, known.dispersion * known.freedom / squares(&known.x), 1e-2);

        let (posterior, errors) = (fit.posterior.unwrap(), known.standard_errors(&new) * scale);
        let on_grid = prediction_errors(&scaled(&new), &posterior, &Options::new()).unwrap();
        assert_entries(&on_grid, &errors, 1e-8, 0.0);
        let at_points =
            prediction_errors(&scaled(&new), &posterior, &Options::new().scattered(true));
        assert_entries(&at_points.unwrap(), &array![errors[0], errors[4], errors[8]], 1e-8, 0.0);
    }
}

#[test]
fn a_complete_grid_with_identity_bases_has_the_dense_standard_errors() {
    let (factors, sample) =
        (identities(&SHAPE), Sample::gaussian(Random::new(0).noisy(surface(), 0.3)));
    let penalties = roughness(&factors, 2, 1.0);
    let fit =
        solve(&factors, &sample.y, &Options::new().penalties(&penalties).standard_errors(true));
    let known = sample.fit(&factors, &penalty_matrix(&penalties, &[1.0, 1.0], 0.0));
    assert_entries(
        &fit.unwrap().standard_errors.unwrap(),
        &known.standard_errors(&factors),
        1e-9,
        0.0,
    );
}

#[test]
fn estimated_standard_errors_say_so_and_are_as_accurate_as_they_say() {
    let shape = [16, 16, 16, 6];
    let (factors, y, ones) =
        (identities(&shape), Random::new(0).grid(&shape), Grid::ones(&shape[..]));
    let penalties = roughness(&factors, 2, 1.0 / 3.0);
    let options = Options::new().penalties(&penalties).standard_errors(true);
    let exact = solve(&factors, &y, &options).unwrap();
    let fit = solve(&factors, &y, &options.weights([&ones])).unwrap();
    assert_warns(&fit.report, "9%");
    assert!(
        exact.report.statistics.unwrap().are_exact && !fit.report.statistics.unwrap().are_exact
    );
    let ratios = fit.standard_errors.unwrap() / exact.standard_errors.unwrap();
    assert_near(ratios.mean().unwrap(), 1.0, 0.02);
    assert_at_most(spread(&ratios), 0.1);
}

#[test]
fn a_singular_problem_has_its_degrees_of_freedom() {
    let (bases, y, seen) = (bases(), surface(), mask_where(&SHAPE, &|at| at[0] == 4));
    let penalties = roughness(&bases, 2, 1.0);
    let options = Options::new().mask(&seen).penalties(&penalties).standard_errors(true);
    let statistics = solve(&bases, &y, &options).unwrap().report.statistics.unwrap();
    let known = Explicit::new(&bases, &y, &indicator(&seen)).penalties(&penalties).least_norm(1e-5);
    assert_near(statistics.degrees_of_freedom, known.freedom, 1e-6);
}
