//! The routes that Tucker takes from 10⁷ entries on: sampled bases, 32-bit passes, an early stop.

use std::sync::LazyLock;

use kronreg::Method::Hosvd;
use kronreg::ndarray::{ArrayD, s};
use kronreg::{ErrorKind, Options, Precision, tucker};

use super::measures::*;
use crate::support::*;

const SHAPE: [usize; 3] = [230, 210, 220];
const RANKS: [usize; 3] = [6, 5, 4];

/// A normal core whose slices along each mode have these sizes.
fn graded_core(sizes: Vector) -> Grid {
    Random::new(0).grid(&[sizes.len(); 3]) * outer(&vec![sizes; 3], |a, b| a * b)
}

/// The large tensor that has the singular values of `core`.
fn embedded(core: &Grid) -> Grid {
    let mut random = Random::new(1);
    times(core, &SHAPE.map(|length| random.orthonormal(length, core.shape()[0])))
}

fn smooth_core() -> Grid {
    graded_core(steps(30).mapv(|k| 0.3f64.powf(k)))
}

static SMOOTH: LazyLock<Grid> = LazyLock::new(|| embedded(&smooth_core()));

/// In 32 bits, and the same values in 64.
static NOISY: LazyLock<(ArrayD<f32>, Grid)> = LazyLock::new(|| {
    let x = embedded(&graded_core(steps(30).mapv(|k| 1.0 / (1.0 + k))));
    let deviation = 0.1 * spread(&x);
    in_single(&Random::new(2).noisy(x, deviation))
});

fn single() -> Options<'static> {
    Options::new().precision(Precision::Single)
}

/// The size of the model of `SMOOTH` from a truncated HOSVD in which each mode cuts off an equal fraction.
fn hosvd_size(bound: f64) -> usize {
    let (mut core, mut size) = (smooth_core(), 0);
    let fraction = bound * bound * squares(&core) / 3.0;
    for (mode, length) in SHAPE.into_iter().enumerate() {
        let Svd { u, values, .. } = svd(&unfold(&core, mode));
        let rank = (0..).find(|&rank| squares(&values.slice(s![rank..])) < fraction).unwrap();
        core = along(&core, &u.slice(s![.., ..rank]).t().to_owned(), mode);
        size += length * rank;
    }
    size + core.len()
}

#[test]
fn the_bound_holds_after_few_passes() {
    for (bound, passes) in [(1e-2, 1.0), (1e-4, 1.0), (1e-8, 2.0), (1e-12, 2.0)] {
        println!("bound {bound:e}");
        let t = decompose(&*SMOOTH, &[], &Options::new().max_error(bound));
        let error = true_error(&t, &SMOOTH);
        assert!(t.report.converged);
        assert_at_most(error, bound);
        assert_near(reported_error(&t), error, 1e-2);
        assert_at_most(t.report.entries_read as f64 / SMOOTH.len() as f64, passes + 0.5);
        if passes == 1.0 {
            assert_at_most(size(&t) as f64, 1.02 * hosvd_size(bound) as f64);
        }
    }
}

#[test]
fn the_bound_holds_with_a_spike_that_no_sample_meets() {
    let mut x = SMOOTH.clone();
    x[[101, 57, 203]] += 0.05 * norm(&x);
    assert_close(&whole(&decompose(&x, &[], &Options::new().max_error(0.01))), &x, 0.01);
}

#[test]
fn the_bound_holds_over_the_observed_cells() {
    let (mut x, gap) = (SMOOTH.clone(), s![5, 6..9, 7]);
    x.slice_mut(gap).fill(f64::NAN);
    let mut fitted = whole(&decompose(&x, &[], &skipping().max_error(0.01)));
    x.slice_mut(gap).fill(0.0);
    fitted.slice_mut(gap).fill(0.0);
    assert_close(&fitted, &x, 0.01);
}

#[test]
fn a_size_is_kept_and_well_spent() {
    let t = decompose(&*SMOOTH, &[], &Options::new().max_size(5000));
    assert!(size(&t) <= 5000);
    let of_rank_7 = decompose(&*SMOOTH, &[7], &Options::new());
    assert_at_most(true_error(&t, &SMOOTH), 1.001 * reported_error(&of_rank_7));
}

#[test]
fn a_bound_that_32_bits_cannot_prove_is_met_in_64() {
    let (stored, x) = in_single(&SMOOTH);
    for (bound, is_rounded) in [(0.03, true), (1e-4, false)] {
        let t = decompose(&stored, &[], &single().max_error(bound));
        assert_close(&whole(&t), &x, bound);
        assert_eq!(t.report.loss_uncertainty > 0.0, is_rounded);
    }
}

#[test]
fn single_precision_says_what_it_vouches_for() {
    let (stored, x) = &*NOISY;
    for method in METHODS {
        println!("{method}");
        let t = decompose(stored, &RANKS, &single().method(method));
        let (loss, uncertainty) = (true_loss(&t, x, 0.0), t.report.loss_uncertainty);
        assert_at_most((t.report.loss - loss).abs(), uncertainty + 1e-10 * loss);
        assert_at_most(uncertainty, 0.01 * loss);
        assert_at_most(loss, 1.001 * decompose(stored, &RANKS, &by(method)).report.loss);
    }
}

#[test]
fn passes_that_only_steer_leave_no_rounding_in_the_result() {
    let ((stored, x), new) = (&*NOISY, Options::new);
    for options in [new(), new().max_iterations(1), new().tolerance(0.5), single().exact_loss(true)]
    {
        let t = decompose(stored, &RANKS, &options);
        assert_eq!(t.report.loss_uncertainty, 0.0);
        assert_near(reported_error(&t), true_error(&t, x), 1e-10);
    }
}

#[test]
fn single_precision_works_at_the_ends_of_its_range() {
    let expected = reported_error(&decompose(&NOISY.0, &RANKS, &Options::new()));
    for scale in [1e-30, 1e30] {
        let t = decompose(&NOISY.0.mapv(|x| x * scale), &RANKS, &single());
        assert_near(reported_error(&t), expected, 1e-3);
    }
}

#[test]
fn epsilon_is_met_by_one_pass() {
    let (stored, x) = &*NOISY;
    let best = decompose(stored, &RANKS, &Options::new()).report.loss;
    let fits = [0, 1, 2, 3, 4]
        .map(|seed| decompose(stored, &RANKS, &Options::new().epsilon(0.2).seed(seed)));
    fits.iter().for_each(|t| assert_at_most(t.report.loss, 1.2 * best));
    assert_near(reported_error(&fits[0]), true_error(&fits[0], x), 1e-10);
    let reads = fits.iter().map(|t| t.report.entries_read as f64).collect();
    assert_at_most(median(reads), 1.5 * x.len() as f64);
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    for (ranks, options) in [
        (&[][..], single().max_error(0.3)),
        (&[], Options::new().max_size(4000)),
        (&RANKS, Options::new().epsilon(0.2)),
    ] {
        let [one, three] = [1, 3].map(|n| decompose(&NOISY.0, ranks, &options.clone().threads(n)));
        assert_eq!(one.model.core(), three.model.core());
    }
}

#[test]
fn hosvd_is_within_its_tolerance() {
    let x = planted(&mut Random::new(0), &[230, 220, 210], &[12, 11, 10], 0.1);
    let [quick, exact] =
        [by(Hosvd), by(Hosvd).tolerance(0.0)].map(|options| decompose(&x, &[6], &options));
    assert!(quick.report.entries_read > exact.report.entries_read);
    assert_near(reported_error(&quick), reported_error(&exact), 1e-3);
}

#[test]
fn hosvd_finds_what_its_sample_misses() {
    let mut random = Random::new(0);
    let mut x = planted(&mut random, &[230, 220, 210], &[5, 5, 5], 1e-3);
    let size = 100.0 * spread(&x);
    for fibre in [s![.., 7, 9], s![3, .., 100], s![50, 60, ..]] {
        let mut fibre = x.slice_mut(fibre);
        fibre += &(random.normal(fibre.len()) * size);
    }
    for scale in [1e-200, 1e200] {
        let t = decompose(&(&x * scale), &[8], &by(Hosvd));
        let fitted = times(&(t.model.core() / scale), t.model.factors());
        assert_near(distance(&fitted, &x), reported_error(&t), 1e-6);
        assert_at_most(reported_error(&t), 1e-3);
    }
    x[[200, 100, 5]] = f64::INFINITY;
    assert_refused(tucker(&x, &[8], &by(Hosvd)), ErrorKind::NotFinite, "inf at (200, 100, 5)");
}

#[test]
fn hosvd_of_low_rank_is_exact() {
    let (mut random, sizes) = (Random::new(0), steps(4).mapv(|k| 0.03f64.powf(k)));
    let factors = [230, 220, 210].map(|length| random.normal((length, 4)) * &sizes);
    let x = times(&random.grid(&[4, 4, 4]), &factors);
    for rank in [4, 6] {
        let t = decompose(&x, &[rank], &by(Hosvd));
        assert_orthonormal(&t);
        assert_close(&whole(&t), &x, 1e-13);
    }
}
