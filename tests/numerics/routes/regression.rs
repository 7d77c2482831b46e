//! The routes of a regression on a complete grid, and of its factors.

use kronreg::{Iteration, Method, Options, Precision, Tensor, solve};

use super::tuned;
use crate::support::*;

forced! {
    exact: "SVD", "one pass";
    tiny_residual: "second pass for the residuals";
    single_precision: "32-bit pass";
    dense_block: "low-rank correction for the dense terms";
    sparse_factors: "eigenvectors of the sparse Gram matrix";
    ill_conditioned_sparse_factor: "fallback: a Gram matrix was ill-conditioned, so its factor took QR";
    sampled_cg: "eigenvectors of the Gram matrix", "conjugate gradients on a leverage-score sample";
    sampled_richardson: "Richardson iteration on a leverage-score sample";
    sampled_direct: "Cholesky on a leverage-score sample";

    sketched_factors: "SVD of a sparse sign embedding";
    costly_sample: "fallback: the sample would cost more than a pass";
    outgrown_sample: "fallback: the largest sample was not enough";
    sample_beyond_memory: "fallback: not enough memory", "one pass";
}

struct Case {
    factors: Vec<Matrix>,
    b: Grid,
    ridge: f64,
}

impl Case {
    /// The response is a fit plus `noise` times its size. Half of the cases have a ridge that matters.
    fn new(random: &mut Random, rows: &[usize], columns: &[usize], noise: f64) -> Self {
        let shapes = rows.iter().copied().zip(columns.iter().copied());
        let factors: Vec<Matrix> =
            shapes.map(|shape| random.normal(shape) * random.scale()).collect();
        let fitted = times(&random.grid(columns), &factors);
        let b = (random.grid(rows) * noise * largest(&fitted) + fitted) * random.scale();
        let size: f64 = factors.iter().map(|a| squares(a)).product();
        Self { factors, b, ridge: random.pick(&[0.0, 1e-3]) * size }
    }

    /// One to three tall factors.
    fn small(random: &mut Random, noise: f64) -> Self {
        let order = random.between(1, 3);
        let (rows, columns) = (random.lengths(order, 8, 11), random.lengths(order, 1, 4));
        Self::new(random, &rows, &columns, noise)
    }

    /// With so many rows that a sample is a small part of them.
    fn tall(random: &mut Random) -> Self {
        let (rows, columns) = (random.lengths(2, 90, 130), random.lengths(2, 1, 3));
        Self::new(random, &rows, &columns, 0.3)
    }

    fn explicit(&self) -> Explicit {
        Explicit::new(&self.factors, &self.b, &Grid::ones(self.b.shape())).ridge(self.ridge)
    }

    fn check_exact(&self, factors: Vec<Tensor<'_>>, options: Options, tolerance: f64) -> String {
        let fit = solve(factors, &self.b, &options.ridge(self.ridge)).unwrap();
        let expected = self.explicit().solve();
        assert_close(&fit.x, &expected.x, tolerance);
        assert_near(fit.report.loss, expected.loss, 1e-5);
        fit.report.route
    }

    fn dense(&self) -> Vec<Tensor<'_>> {
        self.factors.iter().map(Tensor::from).collect()
    }

    fn check_sampled(&self, options: Options) -> String {
        let options = options.ridge(self.ridge).epsilon(0.1).delta(1e-4);
        let fit = solve(&self.factors, &self.b, &options).unwrap();
        let explicit = self.explicit();
        let loss = misfit(&explicit.rows.dot(&flat(&fit.x)), &explicit.right);
        assert_at_most(loss, 1.1 * explicit.solve().loss);
        fit.report.route
    }
}

fn exact(random: &mut Random) -> String {
    let case = Case::small(random, 0.3);
    case.check_exact(case.dense(), Options::new(), 1e-11)
}

fn tiny_residual(random: &mut Random) -> String {
    let case = Case { ridge: 0.0, ..Case::small(random, 1e-8) };
    case.check_exact(case.dense(), Options::new(), 1e-11)
}

fn single_precision(random: &mut Random) -> String {
    let case = Case::tall(random);
    let options = tuned(|tuning| tuning.products.least_rank_to_round = 0);
    case.check_exact(case.dense(), options.precision(Precision::Single).exact_loss(true), 1e-4)
}

fn dense_block(random: &mut Random) -> String {
    let case = Case::small(random, 0.3);
    let explicit = case.explicit();
    let block = random.normal((2, explicit.rows.ncols())) * largest(&explicit.rows);
    let options = Options::new().ridge(case.ridge).block(&block);
    let fit = solve(&case.factors, &case.b, &options).unwrap();
    assert_close(&fit.x, &explicit.block(&block).solve().x, 1e-10);
    fit.report.route
}

fn check_as_sparse(case: &Case, tolerance: f64) -> String {
    let factors = case.factors.iter().map(|a| sparse(a)).collect();
    case.check_exact(factors, tuned(|tuning| tuning.factors.largest_made_dense = 0.0), tolerance)
}

fn sparse_factors(random: &mut Random) -> String {
    check_as_sparse(&Case::small(random, 0.3), 1e-10)
}

fn ill_conditioned_sparse_factor(random: &mut Random) -> String {
    let rows = random.lengths(2, 8, 11);
    let mut case = Case::new(random, &rows, &[3, 2], 0.3);
    let nearly_first = &case.factors[0].column(0) + &case.factors[0].column(1) * 1e-4;
    case.factors[0].column_mut(1).assign(&nearly_first);
    // The explicit solution itself has lost the square of the condition number.
    check_as_sparse(&case, 1e-6)
}

fn sampled_cg(random: &mut Random) -> String {
    Case::tall(random).check_sampled(by(Method::Sampled))
}

fn sampled_richardson(random: &mut Random) -> String {
    Case::tall(random).check_sampled(by(Method::Sampled).iteration(Iteration::Richardson))
}

fn sampled_direct(random: &mut Random) -> String {
    Case::tall(random).check_sampled(by(Method::SketchDirect))
}

fn sketched_factors(random: &mut Random) -> String {
    let options = tuned(|tuning| tuning.factors.least_sketch_saving = 0.0);
    Case::tall(random).check_sampled(options.method(Method::Sampled))
}

fn costly_sample(random: &mut Random) -> String {
    let case = Case::small(random, 0.3);
    case.check_exact(case.dense(), Options::new().epsilon(0.1), 1e-11)
}

/// Its noise is all in a few rows of high leverage, which makes the first sample too small.
fn with_uneven_noise(random: &mut Random) -> Case {
    let rows = random.lengths(2, 150, 180);
    let mut factors = random.factors(&[(rows[0], 2), (rows[1], 2)]);
    let mut b = random.grid(&rows);
    for (axis, factor) in factors.iter_mut().enumerate() {
        factor.slice_mut(kronreg::ndarray::s![..12, ..]).mapv_inplace(|entry| 3.0 * entry);
        let mut noisy = b.slice_axis_mut(kronreg::ndarray::Axis(axis), (..12).into());
        noisy *= 30.0;
    }
    Case { factors, b, ridge: 0.0 }
}

fn outgrown_sample(random: &mut Random) -> String {
    let options = tuned(|tuning| tuning.sampling.most_growth = 1);
    with_uneven_noise(random).check_sampled(options.method(Method::Sampled))
}

fn sample_beyond_memory(random: &mut Random) -> String {
    let options = tuned(|tuning| tuning.most_bytes = 0.0);
    with_uneven_noise(random).check_sampled(options.method(Method::Sampled))
}
