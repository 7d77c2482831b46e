//! Bounds and monotony, by their optimality conditions. The Python tests compare them with SciPy.

use kronreg::ndarray::array;
use kronreg::{ErrorKind, Options, solve};

use crate::support::*;

fn at_least(lower: f64) -> Options<'static> {
    with_number(Options::new(), "lower", lower)
}

fn between(lower: f64, upper: f64) -> Options<'static> {
    with_number(at_least(lower), "upper", upper)
}

/// The fit of a noisy ramp, on a grid so large that it takes multigrid, and half its gradient.
fn ramp(options: Options<'_>) -> (Grid, Grid) {
    let shape = [27, 26, 25];
    let b = Random::new(0).noisy(tabulate(&shape, &|at| at[2] / 12.0 - 1.0), 1.0);
    let factors = identities(&shape);
    let penalties = roughness(&factors, 2, 0.5);
    let fit = solve(&factors, &b, &options.penalties(&penalties)).unwrap();
    assert!(fit.report.converged);
    let gradient = penalty_gradient(&fit.x, &penalties) + &fit.x - b;
    (fit.x, gradient)
}

/// Some constraint is active, none is broken, and each has either no slack or no multiplier.
#[track_caller]
fn assert_complementary(slack: &Grid, multipliers: &Grid) {
    assert_eq!(lowest(slack), 0.0);
    let lesser: Vector = slack.iter().zip(multipliers).map(|(a, b)| a.min(*b)).collect();
    assert_at_most(largest(&lesser), 1e-6);
}

#[test]
fn a_lower_bound_on_a_large_grid_meets_the_optimality_conditions() {
    let (x, gradient) = ramp(at_least(0.0));
    assert_complementary(&x, &gradient);
}

#[test]
fn monotony_on_a_large_grid_meets_the_optimality_conditions() {
    let (x, gradient) = ramp(Options::new().monotone(&[0, 0, 1]));
    assert_at_most(largest(&along(&gradient, &Matrix::ones((1, 25)), 2)), 1e-6);
    // The multiplier of each step is minus the sum of the gradient before it.
    let multipliers = -along(&gradient, &Matrix::ones((24, 25)).tril(0), 2);
    assert_complementary(&along(&x, &differences(25, 1), 2), &multipliers);
}

#[test]
fn loose_bounds_change_nothing_and_equal_ones_fix_the_solution() {
    let mut random = Random::new(0);
    let (factors, b) = (random.factors(&[(9, 3), (8, 4)]), random.grid(&[9, 8, 2]));
    let x = |b: &Grid, options| solve(&factors, b, &options).unwrap().x;
    assert_agree(&x(&b, between(-1e30, 1e300)), &x(&b, Options::new()), 1e-12);
    assert!(x(&b, between(0.3, 0.3)).iter().all(|&x| x == 0.3));
    assert_eq!(largest(&x(&(&b * 0.0), at_least(0.0))), 0.0);
}

#[test]
fn impossible_bounds_are_refused() {
    let (lower, upper, short) = (array![1.0, 0.0, 0.0], array![2.0, 2.0, 0.5], array![1.0, 0.0]);
    let ones = Matrix::ones((1, 3));
    for (options, words) in [
        (between(1.0, 0.0), "coefficient (0) must be at least 1 and at most 0"),
        (at_least(f64::NAN), "at least NaN"),
        (Options::new().lower(&lower).upper(&upper).monotone(&[1]), "with `monotone`"),
        (Options::new().lower(&short), "`lower` has shape"),
        (Options::new().monotone(&[2]), "1, -1 or 0"),
        (Options::new().monotone(&[1, 1]), "2 entries, but there are 1 axes"),
        (at_least(0.0).constraints(&ones), "cannot go with"),
    ] {
        let fit = solve(&identities(&[3]), &Vector::ones(3), &options);
        assert_refused(fit, ErrorKind::InvalidArgument, words);
    }
}
