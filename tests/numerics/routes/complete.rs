//! The routes of one exact solve on a complete grid: factor by factor, by the Gram matrices, and under bounds.

use kronreg::internals::Tuning;
use kronreg::{Tensor, solve};

use super::tuned;
use crate::support::*;

forced! {
    diagonal: "diagonal", "one pass and a solve with each factor";
    triangular: "triangular";
    banded: "banded LU";
    definite: "Cholesky";
    general: "LU";
    indefinite: "fallback: a symmetric factor was not definite, so it took LU";
    singular: "fallback: a factor was ill-conditioned, so it took the SVD";
    unstable: "fallback: the entries of an LU factorization grew, so it took the SVD";
    well_conditioned: "Cholesky of the Gram matrix";
    moderately_conditioned: "CholeskyQR";
    ill_conditioned: "CholeskyQR2";
    short_rows: "banded Cholesky of the Gram matrix";
    short_rows_refined: "banded Cholesky of the Gram matrix", "iterative refinement";

    symmetric_with_ridge: "eigenvectors", "one pass";
    flat_with_ridge: "eigenvectors of the Gram matrix", "one pass";
    mean_with_ridge: "eigenvectors of the Gram matrix", "one pass";
    svd_in_steps: "SVD", "one pass";
    strong_ridge: "tridiagonal form of the Gram matrix", "one pass and a solve with the Gram matrices";
    two_large_factors: "tridiagonal form of the Gram matrix", "eigenvectors of the Gram matrix";
    band_with_ridge: "banded Cholesky of the Gram matrix", "one pass and a solve with the Gram matrices";
    diagonal_with_ridge: "diagonal", "one pass and a solve with the Gram matrices", "iterative refinement";
    weak_ridge: "fallback: the ridge was too weak for the Gram matrices";

    bounded: "ADMM to a negligible duality gap";
    bounded_and_ill_conditioned: "fallback: too ill-conditioned for ADMM";
}

/// What large factors take, for tiny ones.
fn as_if_large(tuning: &mut Tuning) {
    tuning.factors.most_work_for_svd_alone = 0.0;
    tuning.factors.least_columns_for_eigen = 2;
    tuning.factors.least_size_in_steps = 2;
    tuning.factors.dense_columns_per_nonzero = 2;
    tuning.factors.largest_made_dense = 0.0;
    tuning.products.fewest_entries_for_gemms = 0.0;
    tuning.products.least_side_for_gemms = 1;
}

struct Case {
    factors: Vec<Matrix>,
    /// The place of the factor that the case is about.
    place: usize,
    b: Grid,
    ridge: f64,
}

impl Case {
    /// The factor, at any scale, among up to two small ones of any shape.
    fn around(random: &mut Random, factor: Matrix) -> Self {
        let others = random.between(0, if factor.ncols() > 20 { 1 } else { 2 });
        let mut factors = Vec::new();
        for _ in 0..others {
            let (rows, columns) = (random.between(1, 3), random.between(1, 3));
            factors.push(random.conditioned(rows, columns, 2.0) * random.scale());
        }
        let place = random.between(0, others);
        factors.insert(place, factor * random.scale());
        let b = random.grid(&rows_of(&factors)) * random.scale();
        Self { factors, place, b, ridge: 0.0 }
    }

    /// `share` is of the largest squared singular value.
    fn with_ridge(self, share: f64) -> Self {
        let norm: f64 = self.factors.iter().map(|a| highest(&gram_eigenvalues(a))).product();
        Self { ridge: share * norm, ..self }
    }

    fn explicit(&self) -> Explicit {
        Explicit::new(&self.factors, &self.b, &Grid::ones(self.b.shape())).ridge(self.ridge)
    }

    /// From the SVD of the explicit product. Rows for the ridge would let rounding error into its null space.
    fn solution_and_loss(&self) -> (Vector, f64) {
        let k = kron(&self.factors);
        let b = flat(&self.b);
        let Svd { u, values, v } = svd(&k);
        // With a ridge every singular value counts, but for those that the factors' shapes make zero.
        let rank: usize = self.factors.iter().map(|a| a.nrows().min(a.ncols())).product();
        let negligible = if self.ridge > 0.0 { 0.0 } else { 1e-14 * values[0] };
        let filter = |(k, &sigma): (usize, &f64)| {
            if k < rank && sigma > negligible { sigma / (sigma * sigma + self.ridge) } else { 0.0 }
        };
        let gains = Vector::from_iter(values.iter().enumerate().map(filter));
        let x = v.dot(&(gains * u.t().dot(&b)));
        let loss = misfit(&k.dot(&x), &b) + self.ridge * squares(&x);
        (x, loss)
    }

    /// The factor is given sparse or dense, and the response has one or two right-hand sides.
    fn check(&self, random: &mut Random, tolerance: f64, change: fn(&mut Tuning)) -> String {
        let mut factors: Vec<Tensor<'_>> = self.factors.iter().map(Tensor::from).collect();
        let own = &self.factors[self.place];
        if own.iter().any(|&entry| entry == 0.0) && random.chance(0.5) {
            factors[self.place] = sparse(own);
        }
        let sides = Vector::from_iter((1..=random.between(1, 2)).map(|multiple| multiple as f64));
        let with_sides =
            |x: &Grid| x.clone().insert_axis(kronreg::ndarray::Axis(x.ndim())) * &sides;
        let b = if random.chance(0.5) {
            column_major(&with_sides(&self.b))
        } else {
            with_sides(&self.b)
        };
        let options = tuned(|tuning| {
            as_if_large(tuning);
            change(tuning);
        });
        let fit = solve(factors, &b, &options.ridge(self.ridge)).unwrap();
        let (x, loss) = self.solution_and_loss();
        assert_close(&fit.x, &with_sides(&reshaped(&x, &columns_of(&self.factors))), tolerance);
        assert_at_most((fit.report.loss - loss * squares(&sides)).abs(), tolerance * squares(&b));
        fit.report.route
    }
}

fn plain(random: &mut Random, factor: Matrix, tolerance: f64) -> String {
    Case::around(random, factor).check(random, tolerance, |_| ())
}

fn diagonal(random: &mut Random) -> String {
    let factor = random.banded(5, 0, 0);
    plain(random, factor, 1e-13)
}

fn triangular(random: &mut Random) -> String {
    let factor = random.banded(7, 6, 0);
    let factor = if random.chance(0.5) { transposed(&factor) } else { factor };
    plain(random, factor, 1e-12)
}

fn banded(random: &mut Random) -> String {
    let (below, above) = (random.between(1, 2), random.between(0, 2));
    let mut factor = random.banded(14, below, above);
    // A small pivot makes the rows change places.
    factor[[3, 3]] *= 0.1;
    plain(random, factor, 1e-11)
}

fn definite(random: &mut Random) -> String {
    let factor = random.symmetric(&logspace(0.0, -2.0, 6));
    plain(random, factor, 1e-12)
}

fn general(random: &mut Random) -> String {
    let factor = random.conditioned(6, 6, 100.0);
    plain(random, factor, 1e-12)
}

fn indefinite(random: &mut Random) -> String {
    let factor = random.symmetric(&Vector::from(vec![3.0, 2.0, 4.0, 3.0, 2.5, -0.2]));
    plain(random, factor, 1e-12)
}

fn singular(random: &mut Random) -> String {
    let (rows, columns) = random.pick(&[(6, 6), (8, 5), (5, 8)]);
    let factor = random.conditioned(rows, 3, 3.0).dot(&random.conditioned(3, columns, 3.0));
    plain(random, factor, 1e-12)
}

fn unstable(random: &mut Random) -> String {
    plain(random, growing_pivots(30), 1e-12)
}

/// Tall, or as often wide.
fn oblong(random: &mut Random, tall: Matrix, tolerance: f64) -> String {
    let factor = if random.chance(0.5) { transposed(&tall) } else { tall };
    plain(random, factor, tolerance)
}

fn well_conditioned(random: &mut Random) -> String {
    let factor = random.conditioned(9, 5, 3.0);
    oblong(random, factor, 1e-13)
}

fn moderately_conditioned(random: &mut Random) -> String {
    let factor = random.conditioned(9, 5, 22.0);
    oblong(random, factor, 1e-12)
}

fn ill_conditioned(random: &mut Random) -> String {
    let factor = random.conditioned(9, 5, 1e4);
    oblong(random, factor, 1e-10)
}

fn short_rows(random: &mut Random) -> String {
    let factor = random.local(20, 8, 3);
    oblong(random, factor, 1e-12)
}

fn short_rows_refined(random: &mut Random) -> String {
    let mut factor = random.local(20, 8, 2);
    let nearly_third = &factor.column(3) + &factor.column(4) * 1e-4;
    factor.column_mut(4).assign(&nearly_third);
    let case = Case::around(random, factor);
    let factors = case
        .factors
        .iter()
        .enumerate()
        .map(|(place, a)| if place == case.place { sparse(a) } else { a.into() });
    let fit = solve(factors, &case.b, &tuned(as_if_large)).unwrap();
    assert_close(&fit.x, &case.solution_and_loss().0, 1e-9);
    fit.report.route
}

fn by_svds(random: &mut Random, factor: Matrix) -> String {
    Case::around(random, factor).with_ridge(1e-5).check(random, 1e-11, |_| ())
}

fn symmetric_with_ridge(random: &mut Random) -> String {
    let eigenvalues = random.normal(12);
    let factor = random.symmetric(&eigenvalues);
    by_svds(random, factor)
}

/// The last columns are the small part, which gets its own SVD.
fn flat_with_ridge(random: &mut Random) -> String {
    let sigma = Vector::from_iter((0..10).map(|k| if k < 7 { 1.0 } else { 1e-3f64.powi(k - 6) }));
    let factor = (random.orthonormal(12, 10) * sigma).dot(&random.orthonormal(10, 10));
    by_svds(random, factor)
}

fn mean_with_ridge(random: &mut Random) -> String {
    let factor = random.uniform((30, 20));
    by_svds(random, factor)
}

fn svd_in_steps(random: &mut Random) -> String {
    let rows = random.between(18, 40);
    let factor = random.conditioned(rows, 18, 1e16);
    by_svds(random, factor)
}

fn by_grams(random: &mut Random, factor: Matrix, ridge_share: f64, tolerance: f64) -> String {
    Case::around(random, factor).with_ridge(ridge_share).check(random, tolerance, |tuning| {
        tuning.complete.least_columns_for_grams = 4;
        tuning.complete.refinement_cost = 0.0;
    })
}

fn strong_ridge(random: &mut Random) -> String {
    let factor = random.conditioned(9, 7, 1e8);
    by_grams(random, factor, 1e-3, 1e-12)
}

/// Without a ridge to speak of, they are well-conditioned by themselves. One may be the other.
fn two_large_factors(random: &mut Random) -> String {
    let first = random.conditioned(16, 6, 1.5);
    let second = if random.chance(0.3) { first.clone() } else { random.conditioned(12, 5, 1.5) };
    let case = Case {
        b: random.grid(&[16, second.nrows()]),
        factors: vec![first, second],
        place: 0,
        ridge: 1e-12,
    };
    case.check(random, 1e-13, |tuning| tuning.complete.least_columns_for_grams = 4)
}

fn band_with_ridge(random: &mut Random) -> String {
    let factor = if random.chance(0.5) { random.banded(16, 1, 2) } else { random.local(25, 16, 3) };
    let share = random.pick(&[1e-2, 1e-6]);
    by_grams(random, factor, share, 1e-11)
}

fn diagonal_with_ridge(random: &mut Random) -> String {
    by_grams(random, Matrix::from_diag(&logspace(0.0, -4.0, 8)), 1e-6, 1e-12)
}

fn weak_ridge(random: &mut Random) -> String {
    by_grams(random, Matrix::from_diag(&logspace(0.0, -8.0, 8)), 1e-14, 1e-8)
}

/// The gradient must vanish where x is free, and point outwards where it is not.
fn check_bounded(
    random: &mut Random,
    factor: Matrix,
    ridge_share: f64,
    change: fn(&mut Tuning),
) -> String {
    let case = Case::around(random, factor).with_ridge(ridge_share);
    let Explicit { rows, right, .. } = case.explicit();
    let upper = 0.5 * largest(&case.explicit().solve().x);
    let options = with_number(with_number(tuned(change), "lower", 0.0), "upper", upper);
    let fit = solve(&case.factors, &case.b, &options.ridge(case.ridge)).unwrap();
    let x = flat(&fit.x);
    let residual = rows.dot(&x) - &right;
    let rounding = 1e-8 * norm(&rows) * norm(&right);
    for (&x, &slope) in x.iter().zip(&rows.t().dot(&residual)) {
        assert!((0.0..=upper).contains(&x));
        assert!(
            (x == 0.0 || slope <= rounding) && (x == upper || slope >= -rounding),
            "{x:e}, {slope:e}"
        );
    }
    assert_near(fit.report.loss, squares(&residual), 1e-9);
    fit.report.route
}

fn bounded(random: &mut Random) -> String {
    let (rows, columns) = (random.between(4, 8), random.between(4, 8));
    let factor = random.conditioned(rows, columns, 100.0);
    check_bounded(random, factor, 1e-3, |tuning| tuning.complete.newton_steps = 1e9)
}

fn bounded_and_ill_conditioned(random: &mut Random) -> String {
    let factor = random.conditioned(8, 5, 30.0);
    check_bounded(random, factor, 1e-3, |tuning| tuning.complete.most_admm_condition = 1.0)
}
