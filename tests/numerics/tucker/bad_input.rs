//! What a decomposition refuses, and what it warns of.

use kronreg::ErrorKind::{InvalidArgument, NotFinite, OutOfMemory};
use kronreg::Method::{Exact, Hooi, Hosvd};
use kronreg::ndarray::arr0;
use kronreg::{CoreUpdate, Init, Iteration, Options, solve, tucker};

use super::measures::*;
use crate::support::*;

#[test]
fn ranks_modes_and_methods_that_do_not_fit() {
    let (x, start) = (example(), Matrix::ones((50, 40)));
    let new = || Options::new();
    for (ranks, options, words) in [
        (&[2, 0, 2][..], new(), "rank of mode 1 is 0"),
        (&[2, 2, 41], new(), "rank of mode 2 is 41"),
        (&[2, 2], new(), "2 ranks, but 3 modes"),
        (&[], new(), "no rank"),
        (&[2], new().max_error(0.1), "only one of"),
        (&[], new().max_size(150), "rank 1 holds 151"),
        (&[2], new().modes(&[3]), "no mode 3"),
        (&[2], new().modes(&[1, 1]), "twice"),
        (&[2], new().fixed(&[1]), "mode 1 is fixed"),
        (&[2], new().start([Some(&start), None, None]), "start of mode 0 has shape"),
        (&[2], by(Hooi).ridge(1.0), "use `als`"),
        (&[2], by(Exact), "for regression"),
    ] {
        assert_refused(tucker(&x, ranks, &options), InvalidArgument, words);
    }
}

#[test]
fn entries_that_are_not_finite() {
    let mut x = example();
    x[[3, 2, 1]] = f64::INFINITY;
    assert_refused(tucker(&x, &[2], &Options::new()), NotFinite, "inf at (3, 2, 1)");
    x.fill(f64::NAN);
    for words in ["NaN at", "`missing`"] {
        assert_refused(tucker(&x, &[2], &by(Hosvd)), NotFinite, words);
    }
}

#[test]
fn a_model_too_large_for_memory_is_refused_before_any_read() {
    let unread = function(&[1_000_000_000_000, 10, 10], |_| panic!("an entry was read"));
    let refusal = tucker(unread, &[10], &Options::new().epsilon(0.1));
    assert_refused(refusal, OutOfMemory, "needs 240000.0 GB");
}

#[test]
fn a_huge_mask_of_the_wrong_length() {
    let one = arr0(true);
    let [x, mask] = [1 << 62, (1 << 62) + 1].map(|length: usize| one.broadcast(length).unwrap());
    let refusal = tucker(x, &[1], &Options::new().mask(mask));
    assert_refused(refusal, InvalidArgument, "but the grid has shape");
}

#[test]
fn an_option_without_effect_gets_a_warning() {
    let mut random = Random::new(0);
    let (x, seen) = (random.grid(&[9, 8, 7]), random.mask(&[9, 8, 7], 0.8));
    let factors = random.factors(&[(9, 2), (8, 2), (7, 2)]);
    let masked = || Options::new().mask(&seen);
    let of_tucker = |options: Options<'_>| decompose(&x, &[2], &options).report.warnings;
    let of_solve = |options: Options<'_>| solve(&factors, &x, &options).unwrap().report.warnings;
    for (name, warnings) in [
        ("samples", of_tucker(masked().samples(10))),
        ("fibres", of_tucker(masked().fibres(5))),
        ("init", of_tucker(masked().init(Init::Hosvd))),
        ("start", of_tucker(by(Hosvd).start(&factors))),
        ("samples", of_tucker(Options::new().samples(99).core_update(CoreUpdate::Exact))),
        ("iteration", of_solve(Options::new().iteration(Iteration::Richardson))),
        ("delta", of_solve(masked().delta(0.5))),
    ] {
        assert!(mentions(&warnings, &format!("`{name}` has no effect")), "{name}: {warnings:?}");
    }
    assert!(of_solve(Options::new().epsilon(0.1).delta(0.5)).is_empty());
}
