//! Right-hand sides that have the same weights, against the same sides solved one at a time.

use kronreg::ndarray::{Axis, s};
use kronreg::{Criterion, Fit, Options, Tune, solve};

use crate::support::*;

const SHARED: &str = "one inverse for all right-hand sides";
const SIDES: usize = 37;

fn inputs(random: &mut Random) -> (Vec<Matrix>, Grid, Mask) {
    let factors = vec![splines_of_degree(23, 8, 3), random.normal((17, 5))];
    (factors, random.grid(&[23, 17, SIDES]), random.mask(&[23, 17], 0.7))
}

fn repeated(mask: &Mask) -> Mask {
    mask.view().insert_axis(Axis(2)).broadcast(vec![23, 17, SIDES]).unwrap().to_owned()
}

fn assert_solves_each(fit: &Fit, factors: &[Matrix], b: &Grid, seen: &Mask) {
    for side in 0..SIDES {
        let weights = slice_at(&indicator(seen), 2, side);
        let expected = weighted_solution(factors, &slice_at(b, 2, side), &weights);
        let unit = largest(&expected).max(f64::MIN_POSITIVE);
        assert_entries(&(slice_at(&fit.x, 2, side) / unit), &(expected / unit), 0.0, 1e-10);
    }
}

#[test]
fn a_common_mask_is_found_however_it_is_given() {
    let (factors, b, mask) = inputs(&mut Random::new(0));
    let seen = repeated(&mask);
    let gaps = holed(&b, &seen);
    for (b_given, options) in [
        (b.clone(), Options::new().mask(&mask)),
        (column_major(&b), Options::new().mask(&seen)),
        (gaps.clone(), skipping()),
        (column_major(&gaps), skipping()),
    ] {
        let fit = solve(&factors, &b_given, &options).unwrap();
        assert!(fit.report.route.contains(SHARED), "{}", fit.report.route);
        assert_solves_each(&fit, &factors, &b, &seen);
    }
}

#[test]
fn one_other_gap_or_an_extreme_scale_gives_each_side_its_own_problem() {
    let (factors, mut b, mask) = inputs(&mut Random::new(0));
    let mut seen = repeated(&mask);
    seen[[22, 16, SIDES - 1]] ^= true;
    for gaps in [holed(&b, &seen), column_major(&holed(&b, &seen))] {
        let fit = solve(&factors, &gaps, &skipping()).unwrap();
        assert!(!fit.report.route.contains(SHARED));
        assert_solves_each(&fit, &factors, &b, &seen);
    }
    b.slice_mut(s![.., .., 5]).mapv_inplace(|entry| entry * 1e-200);
    let fit = solve(&factors, &b, &Options::new().mask(&mask)).unwrap();
    assert_solves_each(&fit, &factors, &b, &repeated(&mask));
}

#[test]
fn a_nan_in_a_later_side_is_named() {
    let (factors, mut b, mut mask) = inputs(&mut Random::new(0));
    mask[[3, 4]] = true;
    b[[3, 4, 9]] = f64::NAN;
    assert_refused(
        solve(&factors, &b, &Options::new().mask(&mask)),
        kronreg::ErrorKind::NotFinite,
        "NaN at (3, 4, 9)",
    );
}

#[test]
fn an_undetermined_part_gets_the_least_norm_on_every_side() {
    let mut random = Random::new(0);
    let (factors, b, _) = inputs(&mut random);
    let mask = random.mask(&[23, 17], 0.07);
    let fit = solve(&factors, &b, &Options::new().mask(&mask)).unwrap();
    assert!(fit.report.route.contains(SHARED) && mentions(&fit.report.warnings, "least norm"));
    for side in [0, 20] {
        let alone = solve(&factors, &slice_at(&b, 2, side), &Options::new().mask(&mask)).unwrap();
        assert_close(&slice_at(&fit.x, 2, side), &alone.x, 1e-7);
    }
}

/// A weight that differs in its last bit keeps the sides apart, and changes nothing else.
#[test]
fn strengths_and_standard_errors_are_those_of_separate_problems() {
    let mut random = Random::new(0);
    let factors = splines(&[(30, 9), (25, 8)]);
    let signal = tabulate(&[30, 25, 3], &|t| (3.0 * t[0] + 2.0 * t[1] + t[2]).sin() * (1.0 + t[2]));
    let b = random.noisy(signal, 0.2);
    let common = random.weights(&[30, 25], 0.8);
    let mut apart =
        common.view().insert_axis(Axis(2)).broadcast(vec![30, 25, 3]).unwrap().to_owned();
    apart.slice_mut(s![.., .., 2]).mapv_inplace(|weight| weight * (1.0 + f64::EPSILON));
    let penalties = roughness(&factors, 2, 1.0);
    for criterion in [Criterion::Reml, Criterion::Gcv] {
        let options = Options::new()
            .penalties(&penalties)
            .tune(Tune::Penalties)
            .criterion(criterion)
            .standard_errors(true);
        let [shared, separate] = [&common, &apart]
            .map(|weights| solve(&factors, &b, &options.clone().weights([weights])).unwrap());
        assert!(shared.report.route.contains(SHARED) && !separate.report.route.contains(SHARED));
        assert_close(&shared.x, &separate.x, 1e-7);
        assert_close(&shared.standard_errors.unwrap(), &separate.standard_errors.unwrap(), 1e-7);
    }
}
