//! Paths of ridges and cross-validation, against dense solves.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use kronreg::ndarray::s;
use kronreg::{ErrorKind, Options, Tune, leave_one_out, ridge_path, solve};

use crate::support::*;

#[test]
fn a_path_starts_each_iteration_from_the_last_solution() {
    let mut random = Random::new(0);
    let factors = random.factors(&[(150, 62), (140, 55)]);
    let (b, seen) = (random.grid(&[150, 140]), random.mask(&[150, 140], 0.8));
    let path_and_iterations = |ridges: &[f64]| {
        let latest = Arc::new(AtomicUsize::new(0));
        let shared = Arc::clone(&latest);
        let options = Options::new().mask(&seen).progress(move |progress| {
            shared.store(progress.iteration, Relaxed);
            ControlFlow::Continue(())
        });
        (ridge_path(&factors, &b, ridges, &options).unwrap().x, latest.load(Relaxed) as f64)
    };
    let ((once, first), (twice, both)) =
        (path_and_iterations(&[1.0]), path_and_iterations(&[1.0, 1.001]));
    assert!(first > 10.0 && both < 1.8 * first, "{first} and {both} iterations");
    assert_agree(&slice_at(&twice, 0, 0), &slice_at(&once, 0, 0), 1e-12);
    let alone = solve(&factors, &b, &Options::new().mask(&seen).ridge(1.001)).unwrap();
    assert_agree(&slice_at(&twice, 0, 1), &alone.x, 1e-9);
}

#[test]
fn leaving_one_out_is_what_brute_force_gives() {
    let mut random = Random::new(0);
    let (factors, b) = (random.factors(&[(5, 3), (4, 2)]), random.grid(&[5, 4]));
    let residuals = leave_one_out(&factors, &b, &Options::new().ridge(0.4)).unwrap();
    each_index(b.shape(), &mut |cell| {
        let others = indicator(&mask_where(b.shape(), &|at| at != cell));
        let x = Explicit::new(&factors, &b, &others).ridge(0.4).solve().x;
        assert_near(residuals[cell], b[cell] - times(&reshaped(&x, &[3, 2]), &factors)[cell], 1e-6);
    });
    let saturated = leave_one_out(&identities(&[3]), &Vector::ones(3), &Options::new());
    assert_refused(saturated, ErrorKind::Numerical, "cannot be left out");
}

fn noisy_wave() -> (Vec<Matrix>, Grid) {
    let wave = tabulate(&[40, 30], &|at| (at[0] / 6.0 + at[1] / 20.0).sin());
    (splines(&[(40, 9), (30, 9)]), Random::new(0).noisy(wave, 0.3))
}

#[test]
fn the_tuned_ridge_has_the_least_score_of_a_path() {
    let (factors, b) = noisy_wave();
    let path =
        ridge_path(&factors, &b, &logspace(-6.0, 3.0, 300).to_vec(), &Options::new()).unwrap();
    let fit = solve(&factors, &b, &Options::new().tune(Tune::Ridge)).unwrap();
    assert_eq!([path.entries_read, fit.report.entries_read], [b.len() as u64; 2]);
    let tuned = fit.report.tuned.unwrap();
    assert_near(tuned.gcv, lowest(&Vector::from(path.gcv)), 1e-5);
    assert_agree(&fit.x, &least_squares(&kron(&factors), &flat(&b), tuned.ridge).0, 0.0);
}

#[test]
fn the_tuned_strengths_beat_a_grid_of_them() {
    let (factors, mut b) = noisy_wave();
    b.slice_mut(s![..9, ..9]).fill(f64::NAN);
    let penalties = roughness(&factors, 2, 1.0);
    let fit = solve(&factors, &b, &skipping().penalties(&penalties).tune(Tune::Penalties)).unwrap();
    let tuned = fit.report.tuned.unwrap();
    let chosen = [0, 1].map(|axis| &penalties[axis] * tuned.strengths[axis].sqrt());
    let known = Explicit::new(&factors, &b, &indicator(&not_nan(&b))).penalties(&chosen).solve();
    assert_agree(&fit.x, &known.x, 0.0);
    each_index(&[9, 9], &mut |powers| {
        let others = [0, 1].map(|axis| &penalties[axis] * 3f64.powi(powers[axis] as i32 - 4));
        let path = ridge_path(&factors, &b, &[0.0], &skipping().penalties(&others)).unwrap();
        assert_at_most(tuned.gcv, 1.0001 * path.gcv[0]);
    });
}

#[test]
fn the_degrees_of_freedom_are_estimated_only_where_a_factorization_is_too_large() {
    for (order, count, is_estimated) in [(2, 55, false), (3, 24, true)] {
        let factors = splines(&vec![(60, count); order]);
        // A penalty of zeros changes nothing but the route.
        let mut penalties = vec![no_rows(count); order];
        penalties[0] = Matrix::zeros((count - 2, count));
        let b = Random::new(0).grid(&rows_of(&factors));
        let path = ridge_path(&factors, &b, &[0.1], &Options::new().penalties(&penalties)).unwrap();
        assert_eq!(mentions(&path.warnings, "estimated"), is_estimated);
        let energies = outer(&vec![gram_eigenvalues(&factors[0]); order], |a, b| a * b);
        let expected = energies.mapv(|energy| energy / (energy + 0.1)).sum();
        assert_near(path.degrees_of_freedom[0], expected, if is_estimated { 0.02 } else { 1e-9 });
    }
}
