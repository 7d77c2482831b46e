//! What limits the numbers of splines.

use kronreg::{Options, smooth};

use super::tuned;
use crate::support::*;

forced! {
    given: "splines as given";
    by_coordinates: "splines by the number of coordinates";
    by_values: "splines limited by the number of values";
    by_work: "splines limited by the cost of Cholesky";
}

/// With no penalty the fit is that of least squares on the splines, whose numbers `expect` checks.
fn check(random: &mut Random, options: Options, expect: fn(&[usize], &[usize]) -> bool) -> String {
    let shape = random.lengths(2, 24, 30);
    let (z, seen) = (random.grid(&shape) * random.scale(), random.mask(&shape, 0.97));
    let found = smooth(&holed(&z, &seen), &options.strengths(&[0.0, 0.0])).unwrap();
    assert!(expect(&shape, &found.splines), "{:?} splines for {shape:?}", found.splines);
    let factors = splines(&Vec::from_iter(shape.into_iter().zip(found.splines)));
    let x = weighted_solution(&factors, &z, &indicator(&seen));
    assert_close(&found.values, &kron(&factors).dot(&x), 1e-8);
    found.report.route
}

fn given(random: &mut Random) -> String {
    check(random, Options::new().splines(&[5, 7]), |_, splines| splines == [5, 7])
}

fn by_coordinates(random: &mut Random) -> String {
    let options = tuned(|tuning| {
        tuning.smoothing.spline_for_each_coordinate = 4;
        tuning.smoothing.most_splines = 8;
    });
    check(random, options, |_, splines| splines == [8, 8])
}

fn by_values(random: &mut Random) -> String {
    let options = tuned(|tuning| tuning.smoothing.coefficients_per_value = 0.1);
    check(random, options, |shape, splines| 10 * splines[0] * splines[1] <= shape[0] * shape[1])
}

fn by_work(random: &mut Random) -> String {
    let options = tuned(|tuning| {
        tuning.smoothing.least_work = 3e4;
        tuning.smoothing.most_work = 3e4;
    });
    check(random, options, |_, splines| splines.iter().all(|&count| count <= 8))
}
