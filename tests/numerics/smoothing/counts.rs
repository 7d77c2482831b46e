//! Counts at the edges of their range.

use kronreg::ErrorKind::{InvalidArgument, NotFinite};
use kronreg::Family::{Binomial, Poisson};
use kronreg::{Criterion, Method, Options, Tune, smooth, solve};

use super::irls::*;
use crate::support::*;

fn poisson() -> Options<'static> {
    Options::new().family(Poisson)
}

fn exposed(exposure: f64) -> Options<'static> {
    with_number(poisson(), "exposure", exposure)
}

#[test]
fn bad_counts_name_their_cell() {
    let (of_four, eye) =
        (with_number(Options::new().family(Binomial), "trials", 4.0), Matrix::eye(63));
    for (count, options, kind, words) in [
        (-1.0, poisson(), InvalidArgument, "count at (2, 3) is -1"),
        (5.0, of_four, InvalidArgument, "5 successes at (2, 3), but `trials` is 4"),
        (5.0, exposed(0.0), InvalidArgument, "(2, 3) is 5, but `exposure` is 0"),
        (5.0, exposed(f64::NAN), InvalidArgument, "`exposure` at (0, 0) is NaN"),
        (f64::NAN, poisson(), NotFinite, "NaN at (2, 3)"),
        (0.0, exposed(0.0), InvalidArgument, "no cell is observed"),
        (5.0, with_number(Options::new(), "exposure", 2.0), InvalidArgument, "needs `family`"),
        (5.0, poisson().method(Method::Sampled), InvalidArgument, "only `method` `exact`"),
        (
            5.0,
            Options::new().standard_errors(true).block(&eye),
            InvalidArgument,
            "cannot go with `block`",
        ),
    ] {
        let mut y = Matrix::zeros(SHAPE);
        y[[2, 3]] = count;
        assert_refused(solve(&bases(), &y, &options), kind, words);
    }
}

#[test]
fn zero_exposure_is_a_gap() {
    let sample = Sample::simulate(&mut Random::new(0), Poisson);
    let exposure = hidden(&sample.sizes, &not_nan(&sample.y), 0.0);
    let unexposed =
        solve(&bases(), &nan_as_zero(&sample.y), &poisson().exposure(&exposure).ridge(1.0));
    let skipped = solve(&bases(), &sample.y, &sample.options().ridge(1.0));
    assert_agree(&unexposed.unwrap().x, &skipped.unwrap().x, 1e-12);
}

#[test]
fn separation_ends_with_a_warning() {
    let penalties = roughness(&bases(), 2, 1.0);
    for family in [Poisson, Binomial] {
        let y = indicator(&mask_where(&SHAPE, &|at| family == Binomial && at[0] >= 12));
        for tune in [Tune::None, Tune::Penalties] {
            println!("{family}, tuning {tune}");
            let options = Options::new().family(family).penalties(&penalties).standard_errors(true);
            let fit = solve(&bases(), &y, &options.tune(tune).criterion(Criterion::Reml)).unwrap();
            assert!(!fit.report.converged && mentions(&fit.report.warnings, "separation"));
            assert!(
                largest(&fit.x).is_finite() && largest(&fit.standard_errors.unwrap()).is_finite()
            );
            assert_at_most(fit.report.statistics.unwrap().deviance, 1e-3);
        }
    }
}

#[test]
fn counts_may_span_many_orders_of_magnitude() {
    let points = linspace(-1.0, 1.0, 40);
    let line = powers(&points, 2);
    let mut y = flat(&Random::new(0).counts(&points.mapv(|t| (8.0 + 20.0 * t).exp()).into_dyn()));
    y[0] = 1000.0;
    let fit = solve([&line], &y, &exposed(1e-30)).unwrap();
    let residuals = &y - &line.dot(&flat(&fit.x)).mapv(|link| 1e-30 * link.exp());
    assert!(fit.report.converged);
    assert_at_most(largest(&line.t().dot(&residuals)), 1e-12 * y.sum());
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let y = Random::new(0).counts(&Grid::from_elem(vec![300, 200], 3.0));
    let model = |threads| smooth(&y, &poisson().splines(&[40, 30]).threads(threads)).unwrap().model;
    assert!(model(1) == model(3));
}
