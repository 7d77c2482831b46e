//! Completion of dense data, whose gaps are filled within the passes.

use kronreg::ndarray::s;
use kronreg::{Decomposition, Options};

use super::measures::*;
use crate::support::*;

const SHAPE: [usize; 3] = [70, 60, 50];
const RANKS: [usize; 3] = [4, 3, 5];

fn low_rank(noise: f64) -> Grid {
    let mut random = Random::new(0);
    let x = random.low_rank(&SHAPE, &RANKS);
    random.noisy(x, noise)
}

/// Masks that hide one cell, scattered cells, and a region.
fn masks() -> impl Iterator<Item = Mask> {
    ["one", "scattered", "region"].into_iter().map(|gaps| {
        println!("gaps: {gaps}");
        let mut seen = Random::new(1).mask(&SHAPE, if gaps == "scattered" { 0.7 } else { 1.0 });
        seen[[3, 4, 5]] = false;
        if gaps == "region" {
            seen.slice_mut(s![.., 10..30, 20..40]).fill(false);
        }
        seen
    })
}

#[track_caller]
fn assert_honest_report(t: &Decomposition, x: &Grid, seen: &Mask, ridge: f64) {
    let (fitted, known) = (picked(&whole(t), seen), picked(x, seen));
    assert_near(reported_error(t), distance(&fitted, &known), 1e-8);
    assert_near(t.report.loss, misfit(&fitted, &known) + penalty(t, ridge), 1e-8);
    assert_falls(&t.report.loss_history, 1e-12 * t.report.loss);
}

#[test]
fn hidden_cells_are_recovered() {
    let x = low_rank(0.0);
    for seen in masks() {
        for scale in [1.0, 1e-200] {
            let t = decompose(&(holed(&x, &seen) * scale), &RANKS, &skipping());
            assert!(t.report.converged && t.report.warnings.is_empty(), "{:?}", t.report);
            assert_agree(&(whole(&t) / scale), &x, 1e-8);
        }
    }
}

#[test]
fn a_mask_gives_the_minimum_that_the_list_of_cells_finds() {
    let x = in_single(&low_rank(1.0)).1;
    for (fraction, ridge) in [(0.7, 0.0), (0.97, 0.0), (0.97, 2.0)] {
        println!("{fraction} of the cells, ridge {ridge}");
        let seen = Random::new(1).mask(&SHAPE, fraction);
        let given = in_single(&column_major(&hidden(&x, &seen, 1e9))).0;
        let options = Options::new().ridge(ridge).tolerance(1e-10);
        let t = decompose(&given, &RANKS, &options.clone().mask(&seen));
        assert_honest_report(&t, &x, &seen, ridge);
        let of_list = decompose(listed(&x, &seen), &RANKS, &options.start(t.model.factors()));
        assert_near(t.report.loss, of_list.report.loss, 1e-6);
    }
}

#[test]
fn weights_give_the_minimum_that_the_list_of_cells_finds() {
    let (x, weights) = (low_rank(1.0), Random::new(1).uniform(&SHAPE[..]) * 4.0 + 2.0);
    let (list, in_line) = (listed(&x, &not_nan(&x)), flat(&weights));
    for ridge in [0.0, 2.0] {
        println!("ridge {ridge}");
        let options = Options::new().ridge(ridge).tolerance(1e-11).max_iterations(1000);
        let t = decompose(&x, &RANKS, &options.clone().weights([&weights]));
        assert_near(t.report.loss, weighted_loss(&t, &x, &weights, ridge), 1e-6);
        assert_falls(&t.report.loss_history, 1e-12 * t.report.loss);
        let of_list = decompose(&list, &[], &options.start(t.model.factors()).weights([&in_line]));
        assert_near(t.report.loss, of_list.report.loss, 1e-6);
    }
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let x = low_rank(1.0);
    for seen in masks() {
        let [one, three] =
            [1, 3].map(|n| decompose(&holed(&x, &seen), &RANKS, &skipping().threads(n)));
        assert_eq!(one.model.core(), three.model.core());
    }
}

#[test]
fn the_ranks_may_come_from_an_error_or_a_size() {
    let x = low_rank(0.01);
    for seen in masks() {
        let t = decompose(&holed(&x, &seen), &[], &skipping().max_error(0.01));
        assert_honest_report(&t, &x, &seen, 0.0);
        assert_at_most(reported_error(&t), 0.01);
        assert!(t.model.core().shape().iter().all(|&rank| rank <= 10));
        let t = decompose(&holed(&x, &seen), &[], &skipping().max_size(1000));
        assert_honest_report(&t, &x, &seen, 0.0);
        assert_at_most(reported_error(&t), 0.5);
        assert!(size(&t) <= 1000);
    }
}

#[test]
fn some_modes_may_be_left_whole() {
    let x = low_rank(0.01);
    for seen in masks() {
        for modes in [&[2][..], &[2, 1]] {
            let ranks: Vec<usize> = modes.iter().map(|&mode| RANKS[mode]).collect();
            let t = decompose(
                &hidden(&x, &seen, 0.0),
                &ranks,
                &Options::new().modes(modes).mask(&seen),
            );
            assert_honest_report(&t, &x, &seen, 0.0);
            assert_eq!(t.model.core().shape()[0], SHAPE[0]);
            assert_close(&whole(&t), &x, 0.01);
        }
    }
}

#[test]
fn fixed_factors_stay_as_they_are_given() {
    let (x, mut random) = (low_rank(0.0), Random::new(2));
    let bases = decompose(&x, &RANKS, &Options::new()).model.into_parts().1;
    let start: Vec<_> =
        bases.iter().map(|a| a.dot(&random.normal((a.ncols(), a.ncols())))).collect();
    for seen in masks() {
        for fixed in [&[1][..], &[0, 1, 2]] {
            let options = Options::new().start(&start).fixed(fixed).mask(&seen);
            let t = decompose(&hidden(&x, &seen, 0.0), &[], &options);
            assert_eq!(t.model.factors()[1], start[1]);
            assert_agree(&whole(&t), &x, 1e-8);
        }
    }
}

/// The iteration can end in a wrong local minimum, but must do so rarely.
#[test]
fn one_hole_in_every_frame_is_filled() {
    let is_wrong = |&seed: &u64| {
        let mut random = Random::new(seed);
        let (shape, ranks) =
            ([(); 3].map(|()| 16 + random.below(12)), [(); 3].map(|()| 2 + random.below(3)));
        let waves = [0, 1, 2].map(|mode| {
            let angles = column(&linspace(0.0, 3.0, shape[mode])) * steps(ranks[mode]);
            (angles + random.uniform(ranks[mode])).mapv(f64::cos)
        });
        let x = match seed % 2 {
            0 => random.low_rank(&shape, &ranks),
            _ => times(&random.grid(&ranks), &waves),
        };
        let (mut given, row, column) = (x.clone(), 1 + random.below(8), 1 + random.below(8));
        given
            .slice_mut(s![.., row..row + shape[1] / 3, column..column + shape[2] / 3])
            .fill(f64::NAN);
        let error = true_error(&decompose(&given, &ranks, &skipping()), &x);
        error.is_nan() || error > 1e-5
    };
    let wrong: Vec<u64> = (0..200).filter(is_wrong).collect();
    assert!(wrong.len() <= 2, "seeds {wrong:?}");
}

#[test]
fn a_model_that_leaves_the_observed_range_gets_a_warning() {
    let x = outer(&[40, 39].map(|count| linspace(0.0, 2.0, count)), |s, t| (s + t).exp());
    let t = decompose(&holed(&x, &x.mapv(|x| x < 15.0)), &[1], &skipping());
    assert_entries(&whole(&t), &x, 1e-6, 0.0);
    assert_eq!(t.report.warnings.len(), 1);
    assert_warns(&t.report, "far outside the observed range");
}
