//! HOOI, HOSVD and ALS on complete data, by their defining conditions.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use kronreg::Method::{Als, Hooi, Hosvd};
use kronreg::ndarray::s;
use kronreg::{ErrorKind, Init, Options, Tensor, tucker};

use super::measures::*;
use crate::support::*;

#[test]
fn hooi_is_stationary_and_canonical() {
    for (shape, ranks) in [
        (&[70, 90][..], &[5, 5][..]),
        (&[60, 50, 40], &[5, 4, 3]),
        (&[30, 9, 20, 3], &[4, 3, 5, 3]),
        (&[7, 8, 9, 6, 5], &[2, 3, 4, 2, 3]),
    ] {
        let x = planted(&mut Random::new(0), shape, ranks, 0.3);
        for init in [Init::Auto, Init::Hosvd, Init::Random] {
            println!("{shape:?}, from {init}");
            let t = decompose(
                &x,
                ranks,
                &Options::new().init(init).tolerance(1e-12).max_iterations(1000),
            );
            assert_eq!((t.report.method, t.report.converged), (Hooi, true));
            assert_near(reported_error(&t), true_error(&t, &x), 1e-10);
            assert_falls(&t.report.history, 1e-14);
            assert_orthonormal(&t);
            let projections: Vec<_> = t.model.factors().iter().map(transposed).collect();
            for (mode, factor) in t.model.factors().iter().enumerate() {
                let sigma = svd(&unfolded_product(&x, &projections, mode)).values;
                let energies = Matrix::from_diag(&sigma.slice(s![..ranks[mode]]).mapv(|s| s * s));
                let slices = unfold(t.model.core(), mode);
                assert_agree(&slices.dot(&slices.t()), &energies, 1e-9 * energies[[0, 0]]);
                assert!(factor.columns().into_iter().all(|c| highest(&c) == largest(&c)));
            }
        }
    }
}

#[test]
fn hosvd_truncates_the_shortest_mode_first() {
    let (mut x, ranks) = (example(), [5, 4, 3]);
    let t = decompose(&x, &ranks, &by(Hosvd));
    for mode in [2, 1, 0] {
        let (basis, factor) = (leading_vectors(&x, mode, ranks[mode]), &t.model.factors()[mode]);
        assert_agree(&factor.dot(&factor.t()), &basis.dot(&basis.t()), 1e-10);
        x = along(&x, &transposed(&basis), mode);
    }
}

#[test]
fn hosvd_of_a_matrix_with_two_long_sides_is_its_truncated_svd() {
    let mut random = Random::new(0);
    let sigma = steps(12).mapv(|k| 0.7f64.powf(k));
    let x = (random.orthonormal(2100, 12) * &sigma).dot(&random.orthonormal(2200, 12).t());
    let t = decompose(&x, &[3], &by(Hosvd));
    assert_near(reported_error(&t), norm(&sigma.slice(s![3..])) / norm(&sigma), 1e-9);
}

/// LAPACK's search for a few eigenvalues often comes back short on these.
#[test]
fn hosvd_takes_equal_singular_values() {
    let mut random = Random::new(0);
    for length in 10..90 {
        let rank = 1 + length % 2;
        let t = decompose(&random.orthonormal(length, length), &[rank], &by(Hosvd));
        assert_near(t.report.loss, (length - rank) as f64, 1e-6);
    }
}

#[test]
fn als_reaches_a_stationary_point() {
    let x = example();
    for ranks in [[7, 6, 5], [3, 4, 40]] {
        for ridge in [1e-3, 1.0, 300.0] {
            println!("{ranks:?}, ridge {ridge}");
            let t = decompose(&x, &ranks, &Options::new().ridge(ridge).tolerance(1e-14));
            let loss = true_loss(&t, &x, ridge);
            assert_eq!((t.report.method, t.report.converged), (Als, true));
            assert_near(t.report.loss, loss, 1e-10);
            assert_near(reported_error(&t), true_error(&t, &x), 1e-10);
            assert_falls(&t.report.loss_history, 1e-13 * loss);
            // A gradient g in a part A could gain about |g| |A| for each relative change of A.
            for (gradient, part) in gradients(&t, &(whole(&t) - &x), ridge).iter().zip(parts(&t)) {
                assert_at_most(norm(gradient) * norm(&part), 1e-6 * squares(&x));
                assert_near(norm(&part), norm(t.model.core()), 1e-3);
            }
            let again = decompose(&x, &[], &Options::new().start(t.model.factors()).ridge(ridge));
            assert_eq!(again.report.iterations, 1);
        }
    }
}

#[test]
fn a_tensor_of_exactly_low_rank_leaves_only_rounding() {
    let x = Random::new(0).low_rank(&[80, 70, 60], &[5, 4, 3]);
    for method in METHODS {
        let error = reported_error(&decompose(&x, &[5, 4, 3], &by(method)));
        assert!(0.0 < error && error < 1e-14, "{method}: {error:e}");
    }
}

#[test]
fn the_start_notices_what_its_sample_missed() {
    let mut x = Grid::zeros(vec![90, 80, 70]);
    x.slice_mut(s![..45, ..40, ..35]).assign(&Random::new(0).low_rank(&[45, 40, 35], &[2, 2, 2]));
    x[[88, 77, 66]] = 100.0 * norm(&x);
    assert_at_most(reported_error(&decompose(&x, &[2], &Options::new())), 0.01);
}

#[test]
fn scale_and_storage_change_nothing() {
    let (x, ranks) = (example().mapv(f64::round), [5, 4, 3]);
    let (huge, tiny, single) = (&x * 1e200, &x * 1e-200, in_single(&(&x * 1e20)).0);
    let (by_columns, integers) = (column_major(&x), x.mapv(|x| x as i16));
    let reversed = reshaped(&x.slice(s![..;-1, .., ..]), x.shape());
    let doubled =
        tabulate(&[60, 50, 80], &|at| x[[at[0] as usize, at[1] as usize, at[2] as usize / 2]]);
    for method in METHODS {
        let plain = decompose(&x, &ranks, &by(method));
        for (scale, scaled) in
            [(1e200, Tensor::from(&huge)), (1e-200, (&tiny).into()), (1e20, (&single).into())]
        {
            println!("{method}, scale {scale:e}");
            let t = decompose(scaled, &ranks, &by(method));
            assert_near(reported_error(&t), reported_error(&plain), 1e-6);
            assert_agree(&(whole(&t) / scale), &whole(&plain), 1e-3);
        }
        for (storage, stored) in [
            ("column-major", Tensor::from(&by_columns)),
            ("integers", (&integers).into()),
            ("reversed", reversed.slice(s![..;-1, .., ..]).into()),
            ("strided", doubled.slice(s![.., .., ..;2]).into()),
            ("callback", callback(&x)),
        ] {
            println!("{method}, {storage}");
            let (t, core) = (decompose(stored, &ranks, &by(method)), plain.model.core());
            assert_agree(t.model.core(), core, 1e-9 * norm(core));
        }
    }
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let x = planted(&mut Random::new(0), &[130, 120, 110], &[9, 8, 7], 0.5);
    for method in METHODS {
        let found = [1, 2, 3, 4].map(|n| parts(&decompose(&x, &[8, 7, 6], &by(method).threads(n))));
        assert!(found[1..].iter().all(|parts| *parts == found[0]), "{method}");
    }
}

#[test]
fn modes_may_be_left_whole_and_factors_fixed() {
    let (x, given) = (example(), Random::new(1).normal((50, 4)));
    for options in [Options::new(), by(Hosvd), Options::new().ridge(0.5)] {
        let t = decompose(&x, &[3, 7], &options.clone().modes(&[2, 0]));
        assert_eq!((t.model.core().shape(), t.model.modes()), (&[7, 50, 3][..], &[2, 0][..]));
        assert_near(reported_error(&t), true_error(&t, &x), 1e-10);
        assert_agree(&t.model.reconstruct(&Options::new()).unwrap(), &whole(&t), 1e-10);

        let t = decompose(&x, &[6, 4, 2], &options.start([None, Some(&given), None]).fixed(&[1]));
        assert_eq!(t.model.core().shape(), [6, 4, 2]);
        assert_eq!(t.model.factors()[1], given);
        assert_near(reported_error(&t), true_error(&t, &x), 1e-10);
    }
}

#[test]
fn a_warm_start_computes_the_core() {
    let x = example();
    let cold = decompose(&x, &[5, 4, 3], &Options::new().tolerance(1e-10)).model;
    let options = Options::new().start(cold.factors());
    let warm = decompose(&x, &[], &options);
    assert_eq!(warm.report.iterations, 1);
    assert_agree(warm.model.core(), cold.core(), 1e-4 * norm(&x));
    assert_agree(decompose(&x, &[], &options.fixed(&[0, 1, 2])).model.core(), cold.core(), 1e-10);
}

#[test]
fn the_listener_hears_the_last_sweep_and_can_cancel() {
    let (x, latest) = (example(), Arc::new(Mutex::new((0, f64::NAN))));
    let shared = Arc::clone(&latest);
    let options = Options::new().tolerance(0.0).max_iterations(2).progress(move |progress| {
        *shared.lock().unwrap() = (progress.iteration, progress.loss);
        ControlFlow::Continue(())
    });
    let report = decompose(&x, &[3], &options).report;
    assert_eq!((report.converged, report.iterations), (false, 2));
    assert_eq!(*latest.lock().unwrap(), (2, report.loss));
    assert_warns(&report, "max_iterations");
    let cancelled = tucker(&x, &[3], &Options::new().progress(|_| ControlFlow::Break(())));
    assert_refused(cancelled, ErrorKind::Cancelled, "cancelled");
}

/// On noise the loss falls by a nearly constant ratio, which is close to 1.
#[test]
fn a_slow_descent_is_not_called_converged_with_more_than_the_tolerance_left() {
    for seed in 0..8 {
        let x = Random::new(seed).grid(&[12, 12, 12]);
        let run = |tolerance| {
            let options = Options::new().tolerance(tolerance).max_iterations(1500);
            tucker(&x, &[3], &options).unwrap().report
        };
        let stopped = run(1e-6);
        assert!(stopped.converged);
        // The remainder is an estimate, from the last three steps.
        assert_at_most(stopped.loss / run(1e-12).loss - 1.0, 1.5e-6);
    }
}
