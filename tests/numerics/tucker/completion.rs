//! Completion of data of which half or less is observed.

use kronreg::ndarray::s;
use kronreg::{Options, Tensor};

use super::measures::*;
use crate::support::*;

const SHAPE: [usize; 3] = [40, 35, 30];
const RANKS: [usize; 3] = [4, 3, 2];

#[test]
fn hidden_cells_are_recovered() {
    for fraction in [0.5, 0.1] {
        println!("{fraction} of the cells");
        let mut random = Random::new(0);
        let x = random.low_rank(&SHAPE, &RANKS);
        let t = decompose(&holed(&x, &random.mask(&SHAPE, fraction)), &RANKS, &skipping());
        assert!(t.report.converged);
        assert_close(&whole(&t), &x, 1e-9);
        assert_orthonormal(&t);
    }
}

#[test]
fn the_loss_covers_the_observed_cells_and_is_stationary() {
    let mut random = Random::new(0);
    let x = random.low_rank(&SHAPE, &RANKS) + random.grid(&SHAPE);
    let weights = random.weights(&SHAPE, 0.5);
    let given = hidden(&x, &weights.mapv(|weight| weight > 0.0), 1e9);
    for ridge in [0.0, 2.0] {
        println!("ridge {ridge}");
        let t = decompose(
            &given,
            &RANKS,
            &Options::new().weights([&weights]).ridge(ridge).tolerance(1e-13),
        );
        let error = weighted_loss(&t, &x, &weights, 0.0);
        assert_near(reported_error(&t), (error / (&x * &x * &weights).sum()).sqrt(), 1e-10);
        assert_near(t.report.loss, error + penalty(&t, ridge), 1e-10);
        assert_falls(&t.report.loss_history, 1e-13 * t.report.loss);
        let gradients = gradients(&t, &((whole(&t) - &x) * &weights), ridge);
        assert_at_most(norm(&gradients[0]) * norm(t.model.core()), 1e-3 * squares(&x));
    }
}

#[test]
fn every_way_of_hiding_cells_gives_the_same_model() {
    let mut random = Random::new(0);
    let x = random.low_rank(&SHAPE, &RANKS) + random.grid(&SHAPE);
    let seen = random.mask(&SHAPE, 0.5);
    let expected = decompose(&holed(&x, &seen), &RANKS, &skipping()).model;
    let (by_columns, huge) = (column_major(&hidden(&x, &seen, 1e9)), holed(&x, &seen) * 1e200);
    let weights = indicator(&seen);
    for (scale, tensor, options) in [
        (1.0, Tensor::from(&by_columns), Options::new().mask(&seen)),
        (1.0, listed(&x, &seen), Options::new()),
        (1e200, (&huge).into(), Options::new().weights([&weights])),
    ] {
        let core = decompose(tensor, &RANKS, &options).model.core() / scale;
        assert_agree(&core, expected.core(), 1e-7 * norm(&x));
    }
}

#[test]
fn a_slice_with_nothing_observed_is_zero_and_gets_a_warning() {
    let mut x = Random::new(0).low_rank(&SHAPE, &RANKS);
    x.slice_mut(s![.., 7, ..]).fill(f64::NAN);
    let t = decompose(&x, &RANKS, &skipping());
    assert_warns(&t.report, "1 of the 35 slices along the 2nd axis");
    assert_agree(&whole(&t), &nan_as_zero(&x), 1e-8);
}
