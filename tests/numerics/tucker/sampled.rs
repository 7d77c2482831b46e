//! ALS on sampled entries and fibres, against exact ALS.

use std::sync::LazyLock;

use kronreg::ErrorKind::{InvalidArgument, NotFinite};
use kronreg::Method::{Als, Hooi, Sampled};
use kronreg::{CoreUpdate, FactorUpdate, Iteration, Options, tucker};
use rand_distr::StudentT;

use super::measures::*;
use crate::support::*;

const SHAPE: [usize; 3] = [150, 140, 130];
const RANKS: [usize; 3] = [4, 3, 2];

/// Heavy tails in the factors make the leverage scores uneven.
static X: LazyLock<Grid> = LazyLock::new(|| {
    let (mut random, tails) = (Random::new(0), StudentT::new(4.0).unwrap());
    let factors = [0, 1, 2].map(|mode| random.draw((SHAPE[mode], RANKS[mode]), tails));
    let clean = times(&random.grid(&RANKS), &factors);
    let deviation = 0.3 * spread(&clean);
    random.noisy(clean, deviation)
});

#[test]
fn it_comes_within_epsilon_of_als() {
    for ridge in [0.0, 100.0] {
        let least = decompose(&*X, &RANKS, &by(Als).ridge(ridge)).report.loss;
        for core in [CoreUpdate::Sampled, CoreUpdate::Exact] {
            for factor in [FactorUpdate::Fibres, FactorUpdate::Rows, FactorUpdate::Exact] {
                println!("ridge {ridge}, core {core}, factors {factor}");
                let options = by(Sampled).ridge(ridge).core_update(core).factor_update(factor);
                let t = decompose(&*X, &RANKS, &options);
                let (report, loss) = (&t.report, true_loss(&t, &X, ridge));
                assert_eq!(
                    (report.method, report.converged, report.loss_is_exact),
                    (Sampled, true, false)
                );
                assert_at_most(loss, 1.1 * least);
                assert_near(report.loss, loss, 0.05);
            }
        }
    }
}

/// With the other factors fixed and the core exact, a sweep differs only in that update.
#[test]
fn one_factor_update_is_within_epsilon_of_the_exact_one() {
    let start = decompose(&*X, &RANKS, &Options::new().ridge(1.0)).model;
    let sweep = Options::new().start(start.factors()).fixed(&[0, 2]).core_update(CoreUpdate::Exact);
    for ridge in [0.0, 1e4] {
        let sweep = || sweep.clone().max_iterations(1).ridge(ridge);
        let loss = |options: Options<'_>| true_loss(&decompose(&*X, &[], &options), &X, ridge);
        let exact = loss(sweep().factor_update(FactorUpdate::Exact));
        for (update, iteration) in [
            (FactorUpdate::Fibres, Iteration::Cg),
            (FactorUpdate::Rows, Iteration::Cg),
            (FactorUpdate::Rows, Iteration::Richardson),
        ] {
            let ratio =
                loss(sweep().epsilon(0.1).factor_update(update).iteration(iteration)) / exact;
            assert!(1.0 < ratio && ratio < 1.1, "ridge {ridge}, {update}, {iteration}: {ratio}");
        }
    }
}

#[test]
fn a_callback_may_be_too_large_to_read() {
    let (mut random, shape) = (Random::new(0), [300, 299, 298, 297, 296]);
    let factors = random.factors(&shape.map(|length| (length, 2)));
    let entry = |at: &[usize]| {
        let term = |r: usize| factors.iter().zip(at).map(|(a, &i)| a[[i, r]]).product::<f64>();
        term(0) + term(1)
    };
    let at = random.cells(100, &shape);
    let expected: Vector = at.outer_iter().map(|cell| entry(&cell.to_vec())).collect();
    for scale in [1.0, 1e-200] {
        let x = function(&shape, |at| scale * entry(at));
        let t = decompose(&x, &[2], &Options::new().epsilon(0.5));
        assert!(t.report.converged && t.report.entries_read < 10_000_000, "{:?}", t.report);
        assert_agree(
            &(t.model.entries(at.view(), &Options::new()).unwrap() / scale),
            &expected,
            1e-8,
        );
        assert_refused(tucker(x, &[2], &Options::new()), InvalidArgument, "set `epsilon`");
    }
}

#[test]
fn the_exact_error_comes_on_request_with_the_same_bits_on_any_threads() {
    let [one, three] =
        [1, 3].map(|n| decompose(&*X, &RANKS, &by(Sampled).exact_loss(true).threads(n)));
    assert!(one.report.loss_is_exact);
    assert_eq!(one.model.core(), three.model.core());
    assert_near(reported_error(&one), true_error(&one, &X), 1e-10);
}

#[test]
fn the_estimated_excess_is_near_the_true_one() {
    let uneven = &*X * &(Random::new(1).grid(&SHAPE) * 0.5 + 1.0);
    for (noise, x) in [("even", &*X), ("where the leverage is", &uneven)] {
        let best = decompose(x, &RANKS, &by(Als));
        let sweeps = || by(Sampled).start(best.model.factors()).tolerance(0.0).max_iterations(2);
        let exact_core = || sweeps().core_update(CoreUpdate::Exact);
        for (sampled, options) in [
            ("all", sweeps().epsilon(0.2)),
            ("the core", sweeps().samples(300).factor_update(FactorUpdate::Exact)),
            ("fibres", exact_core().fibres(60)),
            ("rows", exact_core().fibres(100).factor_update(FactorUpdate::Rows)),
        ] {
            println!("noise {noise}, sampling {sampled}");
            let (mut estimated, mut excess) = (0.0, 0.0);
            for seed in 0..10 {
                let report = decompose(x, &[], &options.clone().exact_loss(true).seed(seed)).report;
                estimated += report.estimated_excess;
                excess += report.loss / best.report.loss - 1.0;
            }
            assert_near(estimated, excess, 0.35);
        }
    }
}

#[test]
fn exact_updates_have_no_excess() {
    let t = decompose(&Random::new(0).grid(&[4, 5, 3]), &[2], &by(Sampled));
    assert_eq!(t.report.estimated_excess, 0.0);
}

#[test]
fn too_small_a_sample_is_refused_and_zeros_get_a_warning() {
    for (options, words) in [
        (Options::new().samples(10), "10 samples cannot determine 24"),
        (Options::new().fibres(3), "3 fibres cannot determine"),
        (by(Hooi).fibres(300), "for method `sampled`"),
    ] {
        assert_refused(tucker(&*X, &RANKS, &options), InvalidArgument, words);
    }
    let unknown = function(&SHAPE, |_| f64::NAN);
    assert_refused(tucker(unknown, &RANKS, &Options::new().epsilon(0.1)), NotFinite, "NaN at");
    assert_warns(&decompose(&Grid::zeros(&SHAPE[..]), &RANKS, &by(Sampled)).report, "zero");
}

#[test]
fn naming_every_mode_does_not_keep_a_callback_from_being_sampled() {
    let x = Random::new(0).low_rank(&[30, 28, 26], &[2, 2, 2]);
    let found = tucker(callback(&x), &[2], &Options::new().epsilon(0.1).modes(&[2, 0, 1])).unwrap();
    assert_eq!(found.report.method, kronreg::Method::Sampled);
    assert_close(&found.model.reconstruct(&Options::new()).unwrap(), &x, 1e-6);
}
