//! Decompositions of degenerate shapes, values and scales: a right answer, or a named error.

use kronreg::ErrorKind::{InvalidArgument, NotFinite};
use kronreg::Method::{Als, Hooi, Hosvd, Sampled};
use kronreg::{FactorUpdate, Init, Options, Precision, Tensor, tucker};

use super::measures::*;
use crate::support::*;

/// A tensor, ranks for it, and a scale.
fn small_problem(random: &mut Random) -> (Grid, Vec<usize>, f64) {
    let shape = random.shape(&[1, 1, 2, 3, 7, 30]);
    let ranks = shape.iter().map(|&length| 1 + random.below(length.min(4))).collect();
    (random.degenerate(&shape), ranks, random.pick(&[1.0, 1.0, 1e-200, 1e200]))
}

fn truncated_hosvd(x: Grid, ranks: &[usize]) -> Grid {
    ranks.iter().enumerate().fold(x, |x, (mode, &rank)| {
        let basis = leading_vectors(&x, mode, rank);
        along(&x, &basis.dot(&basis.t()), mode)
    })
}

#[test]
fn constants_and_full_ranks_fit_exactly() {
    let counting = |shape: &[usize]| reshaped(&steps(shape.iter().product()), shape);
    for (x, ranks) in [
        (Grid::ones(vec![3, 3, 3]), &[2][..]),
        (Grid::ones(vec![90, 80, 70]), &[3]),
        (Grid::zeros(vec![4, 5, 6]), &[2]),
        (Grid::zeros(vec![90, 80, 70]), &[2]),
        (counting(&[4, 1, 3]), &[2, 1, 2]),
        (counting(&[5]), &[1]),
        (counting(&[5]), &[3]),
        (Grid::ones(vec![1, 1]), &[1]),
        (counting(&[2, 3, 4]), &[2, 3, 4]),
        (tabulate(&[300_000, 3], &|at| at[0] * (at[1] + 1.0)), &[2, 3]),
    ] {
        for method in METHODS {
            println!("{:?}, ranks {ranks:?}, {method}", x.shape());
            let t = decompose(&x, ranks, &by(method));
            assert_close(&whole(&t), &x, 1e-13);
            assert_at_most(reported_error(&t), 1e-13);
            assert!(t.report.converged);
            if method != Als {
                assert_orthonormal(&t);
            }
        }
    }
}

#[test]
fn every_route_explains_the_data_or_names_the_fault() {
    let mut answers = 0;
    for seed in 0..800 {
        let mut random = Random::new(seed);
        let (x, mut ranks, scale) = small_problem(&mut random);
        let mut seen = Mask::from_elem(x.shape(), true);
        let mut ridge = 0.0;
        let route = random.pick(&[
            "hooi",
            "hosvd",
            "als",
            "sampled",
            "fixed sample",
            "mask",
            "error",
            "size",
        ]);
        println!("seed {seed}: {route}");
        let options = match route {
            "hooi" => by(Hooi).init(random.pick(&[Init::Auto, Init::Random])),
            "hosvd" => by(Hosvd),
            "als" => {
                ridge = random.pick(&[0.0, 1e-3, 1e3]);
                by(Als).ridge(ridge)
            }
            "sampled" => by(Sampled).exact_loss(true),
            "fixed sample" => {
                let update = random.pick(&[FactorUpdate::Fibres, FactorUpdate::Rows]);
                Options::new().samples(500).fibres(100).factor_update(update).exact_loss(true)
            }
            "mask" => {
                (seen, ridge) = (random.mask(x.shape(), 0.8), random.pick(&[0.0, 0.1]));
                Options::new().mask(&seen).ridge(ridge)
            }
            "error" => Options::new().max_error(0.3),
            _ => Options::new().max_size(1 + x.shape().iter().sum::<usize>() + x.len() / 2),
        };
        if route == "error" || route == "size" {
            ranks.clear();
        }
        let mut given = &x * scale;
        let is_spoilt = random.spoil(&mut given);
        let is_sparse = !is_spoilt && route != "mask" && random.chance(0.2);
        let stored = if is_sparse { sparse(&given) } else { Tensor::from(&given) };
        let t = match tucker(stored, &ranks, &options) {
            Ok(t) => t,
            Err(error) if is_spoilt && error.kind() == NotFinite => continue,
            refusal => {
                assert_refused(refusal, InvalidArgument, "no cell");
                continue;
            }
        };
        assert!((!is_spoilt || route == "mask") && !t.report.loss.is_nan());
        let known = picked(&x, &seen);
        let (error, total) =
            (misfit(&picked(&(whole(&t) / scale), &seen), &known), squares(&known));
        assert_at_most((error.sqrt() - reported_error(&t) * total.sqrt()).abs(), 1e-7 * norm(&x));
        assert!(route != "error" || reported_error(&t) <= 0.3);
        if ridge > 0.0 && (scale < 1.0 || (scale == 1.0 && ridge > 0.01)) {
            // Under such a ridge the best model may well be zero, and none is worse.
            assert_at_most(error, total * (1.0 + 1e-9));
        } else {
            // A local minimum must explain half of what the HOSVD does. A sample may add epsilon.
            let hosvd = truncated_hosvd(hidden(&x, &seen, 0.0), t.model.core().shape());
            let least = misfit(&picked(&hosvd, &seen), &known);
            let slack = 0.1 * least * f64::from(t.report.method == Sampled) + 1e-9 * total;
            assert_at_most(error, (least + total) / 2.0 + slack);
        }
        answers += 1;
    }
    assert!(answers > 560, "{answers}");
}

#[test]
fn a_nonnegative_model_is_no_worse_than_zero() {
    for seed in 0..240 {
        println!("seed {seed}");
        let (x, ranks, scale) = small_problem(&mut Random::new(seed));
        let t = decompose(&(&x * scale), &ranks, &Options::new().nonnegative(true));
        assert!(parts(&t).iter().all(|part| lowest(part) >= 0.0));
        let error = misfit(&(whole(&t) / scale), &x).sqrt();
        assert_at_most((error - reported_error(&t) * norm(&x)).abs(), 1e-7 * norm(&x));
        assert_at_most(error, norm(&x) * (1.0 + 1e-9));
    }
}

#[test]
fn max_error_holds_in_single_precision() {
    for seed in 0..240 {
        println!("seed {seed}");
        let mut random = Random::new(seed);
        let (single, x) =
            in_single(&(small_problem(&mut random).0 * random.pick(&[1.0, 1e-35, 1e35])));
        let bound = random.pick(&[0.9, 0.1, 1e-6]);
        let t =
            decompose(&single, &[], &Options::new().max_error(bound).precision(Precision::Single));
        assert_close(&whole(&t), &x, bound);
    }
}

#[test]
fn epsilon_may_be_absurdly_small_or_large() {
    let x = Random::new(0).grid(&[30, 2, 3]);
    let tight = decompose(&x, &[1], &by(Sampled).epsilon(1e-300).exact_loss(true));
    assert_near(
        reported_error(&tight),
        reported_error(&decompose(&x, &[1], &Options::new())),
        0.05,
    );
    let loose = decompose(&x, &[2], &Options::new().epsilon(2e9).ridge(1e-300).exact_loss(true));
    assert_near(reported_error(&loose), true_error(&loose, &x), 1e-6);
}
