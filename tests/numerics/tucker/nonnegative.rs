//! Models without a negative entry.

use kronreg::ErrorKind::InvalidArgument;
use kronreg::ndarray::{ArrayD, s};
use kronreg::{Decomposition, Method, Options, tucker};

use super::measures::*;
use crate::support::*;

const SHAPE: [usize; 3] = [30, 26, 22];
const RANKS: [usize; 3] = [4, 3, 2];

fn nonnegative() -> Options<'static> {
    Options::new().nonnegative(true)
}

fn clean(random: &mut Random) -> Grid {
    let factors =
        [0, 1, 2].map(|mode| random.normal((SHAPE[mode], RANKS[mode])).mapv(|a| a.max(0.0)));
    times(&random.uniform(&RANKS[..]).mapv(|g| g * g), &factors)
}

#[track_caller]
fn assert_feasible_with_loss(t: &Decomposition, loss: f64) {
    assert!(parts(t).iter().all(|part| lowest(part) >= 0.0));
    assert_near(t.report.loss, loss, 1e-8);
    assert_falls(&t.report.loss_history, 1e-12 * t.report.loss);
}

#[test]
fn an_exact_model_is_recovered() {
    let x = clean(&mut Random::new(0));
    for scale in [1.0, 1e-200, 1e200] {
        assert_close(&(whole(&decompose(&(&x * scale), &RANKS, &nonnegative())) / scale), &x, 1e-4);
    }
}

#[test]
fn it_ends_at_the_optimality_conditions() {
    for (fraction, ridge) in [(1.0, 0.0), (1.0, 2.0), (0.7, 0.0), (0.7, 2.0)] {
        println!("{fraction} of the cells, ridge {ridge}");
        let mut random = Random::new(0);
        let clean = clean(&mut random);
        let x = holed(&random.noisy(clean.clone(), 0.3), &random.mask(&SHAPE, fraction));
        let t = decompose(&x, &RANKS, &skipping().nonnegative(true).ridge(ridge).tolerance(1e-11));
        let residuals = nan_as_zero(&(whole(&t) - &x));
        assert_feasible_with_loss(&t, squares(&residuals) + penalty(&t, ridge));
        for (part, gradient) in parts(&t).iter().zip(gradients(&t, &residuals, ridge)) {
            // At the bound, only a gradient that points inwards could lower the loss.
            let free =
                |(&entry, &slope): (&f64, &f64)| if entry > 0.0 { slope } else { slope.min(0.0) };
            let projected: Vector = part.iter().zip(&gradient).map(free).collect();
            assert_at_most(largest(&projected) * norm(part) / squares(&clean), 1e-5);
        }
    }
}

#[test]
fn a_hidden_region_is_filled_under_weights() {
    let mut random = Random::new(0);
    let (clean, weights) = (clean(&mut random), random.uniform(&SHAPE[..]) / 2.0 + 0.5);
    let mut x = clean.clone();
    x.slice_mut(s![.., 5..12, 3..9]).fill(f64::NAN);
    let options = skipping().nonnegative(true).weights([&weights]);
    assert_close(&whole(&decompose(&x, &RANKS, &options)), &clean, 1e-2);
    let x = random.noisy(x, 0.1);
    let t = decompose(&x, &RANKS, &options.ridge(0.1));
    assert_feasible_with_loss(&t, weighted_loss(&t, &x, &weights, 0.1));
}

#[test]
fn it_takes_modes_starts_and_sizes() {
    let mut random = Random::new(0);
    let clean = clean(&mut random);
    let (single, x) = in_single(&random.noisy(clean, 0.1));
    let t = decompose(&single, &RANKS, &nonnegative());
    let warm = decompose(&single, &[], &nonnegative().start(t.model.factors()));
    assert_at_most(warm.report.loss, 1.0001 * t.report.loss);

    let given = &t.model.factors()[1] * 3.0;
    let fixed =
        decompose(&single, &RANKS, &nonnegative().start([None, Some(&given), None]).fixed(&[1]));
    assert_eq!(fixed.model.factors()[1], given);
    assert_near(fixed.report.loss, t.report.loss, 1e-2);

    for (ranks, options) in [
        (&[3][..], nonnegative().modes(&[1])),
        (&[4, 26, 2], nonnegative()),
        (&[], nonnegative().max_size(300)),
    ] {
        println!("ranks {ranks:?}");
        let other = decompose(&single, ranks, &options);
        assert_feasible_with_loss(&other, true_loss(&other, &x, 0.0));
        assert_at_most(other.report.loss, 1.05 * t.report.loss);
    }
    assert_eq!(decompose(&single, &RANKS, &nonnegative().threads(1)).model.core(), t.model.core());
}

#[test]
fn a_constant_gives_its_positive_part() {
    for value in [0, -1, 3] {
        let x = ArrayD::from_elem(vec![6, 5, 4], value);
        let t = decompose(&x, &[2], &nonnegative());
        assert_agree(&whole(&t), &x.mapv(|x: i32| f64::from(x.max(0))), 1e-5);
    }
}

#[test]
fn what_cannot_keep_the_signs_is_refused() {
    let (x, negative) = (clean(&mut Random::new(0)), -Matrix::ones((30, 4)));
    for (ranks, options, words) in [
        (&RANKS[..], nonnegative().method(Method::Hooi), "must be `als`"),
        (&RANKS, nonnegative().start([Some(&negative), None, None]), "negative entry"),
        (&[], nonnegative().max_error(0.1), "cannot be kept"),
    ] {
        assert_refused(tucker(&x, ranks, &options), InvalidArgument, words);
    }
}
