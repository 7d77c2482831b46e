//! Slabs in threads that stand for processes. They agree on everything but the data, or all of them fail.

use std::sync::{Barrier, Mutex};

use kronreg::ndarray::{Axis, Slice};
use kronreg::{Options, Result, Tensor, solve, tucker};

use crate::routes::tuned;
use crate::support::*;

/// What `call` gives on each of two processes, which hold half of `x` each.
fn on_two<T: Send>(
    x: &Grid,
    call: impl Fn(usize, Tensor<'_>) -> Result<T> + Sync,
) -> [Result<T>; 2] {
    let (barrier, parts) = (Barrier::new(2), Mutex::new([Vec::new(), Vec::new()]));
    let process = |rank: usize| {
        let sum = |numbers: &mut [f64]| {
            parts.lock().unwrap()[rank] = numbers.to_vec();
            barrier.wait();
            let [first, second] = parts.lock().unwrap().clone();
            barrier.wait();
            assert_eq!(first.len(), second.len(), "MPI would hang or abort here");
            numbers.iter_mut().enumerate().for_each(|(k, sum)| *sum = first[k] + second[k]);
            Ok(())
        };
        let half = x.shape()[0] / 2;
        let local = x.slice_axis(Axis(0), Slice::from(rank * half..(rank + 1) * half));
        call(rank, Tensor::from(local).into_slab(0, rank * half, 2 * half, sum)?)
    };
    std::thread::scope(|scope| {
        let second = scope.spawn(|| process(1));
        [process(0), second.join().unwrap()]
    })
}

fn problem() -> (Vec<Matrix>, Grid) {
    let mut random = Random::new(0);
    (splines(&[(20, 6), (16, 5)]), random.grid(&[20, 16]))
}

#[track_caller]
fn assert_all_refuse<T>(results: [Result<T>; 2], words: &str) {
    for result in results {
        assert_refused(result.map(drop), kronreg::ErrorKind::InvalidArgument, words);
    }
}

#[test]
fn a_factor_that_differs_in_one_bit_is_refused() {
    let (factors, b) = problem();
    let mut changed = factors.clone();
    changed[1][[3, 1]] = changed[1][[3, 1]].next_up();
    let results = on_two(&b, |rank, b| solve([&factors, &changed][rank], b, &Options::new()));
    assert_all_refuse(results, "its factors");
}

#[test]
fn options_that_differ_are_refused_by_name() {
    let (factors, b) = problem();
    let ridges = on_two(&b, |rank, b| solve(&factors, b, &Options::new().ridge(rank as f64)));
    assert_all_refuse(ridges, "option `ridge`");
    let penalties = on_two(&b, |rank, b| {
        solve(&factors, b, &Options::new().penalties(&roughness(&factors, 1 + rank, 1.0)))
    });
    assert_all_refuse(penalties, "option `penalties`");
}

#[test]
fn other_ranks_or_another_function_are_refused() {
    let (factors, b) = problem();
    let options = Options::new;
    assert_all_refuse(on_two(&b, |rank, b| tucker(b, &[2 + rank], &options())), "ranks");
    let mixed = on_two(&b, |rank, b| match rank {
        0 => tucker(b, &[2], &options()).map(drop),
        _ => solve(&factors, b, &options()).map(drop),
    });
    assert_all_refuse(mixed, "the function that they call");
}

/// A release is known by its version and its thresholds.
#[test]
fn another_release_is_refused() {
    let (factors, b) = problem();
    let results = on_two(&b, |rank, b| {
        solve(&factors, b, &tuned(|tuning| tuning.weighted.cycle_cost += rank as f64))
    });
    assert_all_refuse(results, "different releases");
}

#[test]
fn an_option_that_only_one_process_gets_wrong_fails_both() {
    let (factors, b) = problem();
    let results = on_two(&b, |rank, b| solve(&factors, b, &Options::new().ridge(-(rank as f64))));
    assert_all_refuse(results, "option `ridge`");
}

#[test]
fn other_numbers_of_threads_take_one_route_to_the_same_bits() {
    let (factors, b) = problem();
    let seen = Random::new(1).mask(b.shape(), 0.9);
    let fits =
        on_two(&holed(&b, &seen), |rank, b| solve(&factors, b, &skipping().threads(1 + rank)));
    let [first, second] = fits.map(Result::unwrap);
    assert_eq!((&first.x, &first.report.route), (&second.x, &second.report.route));
    assert_close(&first.x, &weighted_solution(&factors, &b, &indicator(&seen)), 1e-10);
}
