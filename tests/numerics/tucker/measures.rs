//! What a decomposition is worth, by plain algebra on its core and its factors.

use kronreg::{Decomposition, Method, Options, Tensor};

use crate::support::*;

pub const METHODS: [Method; 3] = [Method::Hooi, Method::Hosvd, Method::Als];

#[track_caller]
pub fn decompose<'a>(
    x: impl Into<Tensor<'a>>,
    ranks: &[usize],
    options: &Options<'_>,
) -> Decomposition {
    kronreg::tucker(x.into(), ranks, options).unwrap()
}

/// A tensor of low rank, plus noise that is this fraction of its spread.
pub fn planted(random: &mut Random, shape: &[usize], ranks: &[usize], noise: f64) -> Grid {
    let x = random.low_rank(shape, ranks);
    let deviation = noise * spread(&x);
    random.noisy(x, deviation)
}

pub fn example() -> Grid {
    planted(&mut Random::new(0), &[60, 50, 40], &[7, 6, 5], 0.2)
}

/// `1 / (1 + i + j + …)`, whose singular values fall geometrically.
pub fn hilbert(shape: &[usize]) -> Grid {
    tabulate(shape, &|at| 1.0 / (1.0 + at.iter().sum::<f64>()))
}

/// The tensor that the model stands for.
pub fn whole(t: &Decomposition) -> Grid {
    let factors = t.model.factors().iter().zip(t.model.modes());
    factors.fold(t.model.core().clone(), |x, (factor, &mode)| along(&x, factor, mode))
}

pub fn true_error(t: &Decomposition, x: &Grid) -> f64 {
    distance(&whole(t), x)
}

pub fn reported_error(t: &Decomposition) -> f64 {
    t.report.relative_error.unwrap()
}

/// The core, and then the factors.
pub fn parts(t: &Decomposition) -> Vec<Grid> {
    let factors = t.model.factors().iter().map(|factor| factor.clone().into_dyn());
    [t.model.core().clone()].into_iter().chain(factors).collect()
}

/// How many numbers the model holds.
pub fn size(t: &Decomposition) -> usize {
    parts(t).iter().map(Grid::len).sum()
}

pub fn penalty(t: &Decomposition, ridge: f64) -> f64 {
    ridge * parts(t).iter().map(|part| squares(part)).sum::<f64>()
}

pub fn true_loss(t: &Decomposition, x: &Grid, ridge: f64) -> f64 {
    misfit(&whole(t), x) + penalty(t, ridge)
}

/// A NaN in `x` is a gap.
pub fn weighted_loss(t: &Decomposition, x: &Grid, weights: &Grid, ridge: f64) -> f64 {
    let residuals = hidden(&(whole(t) - x), &not_nan(x), 0.0);
    (&residuals * &residuals * weights).sum() + penalty(t, ridge)
}

/// `x` times each matrix along its own mode, except along `mode`, and then unfolded.
pub fn unfolded_product(x: &Grid, matrices: &[Matrix], mode: usize) -> Matrix {
    let others = matrices.iter().enumerate().filter(|(other, _)| *other != mode);
    unfold(&others.fold(x.clone(), |x, (other, a)| along(&x, a, other)), mode)
}

/// Half the gradient of the loss in each of the `parts`, from the weighted model less the data.
pub fn gradients(t: &Decomposition, residuals: &Grid, ridge: f64) -> Vec<Grid> {
    let (core, factors) = (t.model.core(), t.model.factors());
    let mut gradients = vec![times_transposed(residuals, factors)];
    for mode in 0..factors.len() {
        let design = unfolded_product(core, factors, mode);
        gradients.push(unfold(residuals, mode).dot(&design.t()).into_dyn());
    }
    gradients.into_iter().zip(parts(t)).map(|(gradient, part)| gradient + part * ridge).collect()
}

/// The leading left singular vectors of an unfolding, or as many as there are.
pub fn leading_vectors(x: &Grid, mode: usize, rank: usize) -> Matrix {
    let Svd { u, values, .. } = svd(&unfold(x, mode));
    let nonzero = values.iter().filter(|&&value| value > 1e-14 * values[0]).count();
    u.slice(kronreg::ndarray::s![.., ..rank.min(nonzero)]).to_owned()
}

#[track_caller]
pub fn assert_orthonormal(t: &Decomposition) {
    for factor in t.model.factors() {
        assert_agree(&gram(factor), &Matrix::eye(factor.ncols()), 1e-13);
    }
}
