//! Fast diagonalization (Lynch, Rice and Thomas, 1964): `H` in the eigenvectors of each axis.

use ndarray::Array2;

use crate::blas::eigenvectors;
use crate::error::Result;
use crate::kron::Factor;
use crate::least_squares::weighted::system::{Term, diagonal_of_sum, kron_times};
use crate::pass::{Matrix, dot};
use crate::runtime::{Context, memory};
use crate::source::Dims;

/// An eigenvalue below this share of the largest is rounding error.
const EIGENVALUE_FLOOR: f64 = 1e-14;

/// `T diag(Tᵀ H T)⁻¹ Tᵀ`, for an orthogonal Kronecker product `T`.
pub(crate) struct Diagonalized {
    shape: Dims,
    /// The factors of `T`. `None` is the identity, for an axis whose matrices are all diagonal.
    pub bases: Vec<Option<Array2<f64>>>,
    pub inverse: Vec<f64>,
    /// Whether `T` diagonalizes every term, so that this is the inverse itself.
    pub is_exact: bool,
}

impl Diagonalized {
    /// The first term is the data's. `is_exact` says that the terms are `H`, and share their eigenvectors.
    pub fn new(cx: &Context, shape: &[usize], terms: &[Term<'_>], is_exact: bool) -> Result<Self> {
        let mut bases = Vec::new();
        let work = shape.iter().map(|&size| (size as f64).powi(3)).sum();
        let of_axis = |axis| common_eigenvectors(shape[axis], axis, terms);
        cx.fold(work, 0..shape.len(), of_axis, |basis| bases.push(basis))?;
        let in_basis = |axis: usize, matrix: &Factor| diagonal_in_basis(matrix, &bases[axis]);
        let largest = |axis: usize, matrix: &Factor| match &bases[axis] {
            Some(_) => Ok(vec![matrix.diagonal().fold(0.0, f64::max); shape[axis]]),
            None => memory::collect(matrix.diagonal()),
        };
        let mut inverse = diagonal_of_sum(shape, terms, in_basis)?;
        for (entry, largest) in inverse.iter_mut().zip(diagonal_of_sum(shape, terms, largest)?) {
            let floored = entry.max(EIGENVALUE_FLOOR * largest);
            *entry = if floored >= f64::MIN_POSITIVE { floored.recip() } else { 0.0 };
        }
        Ok(Self { shape: shape.into(), bases, inverse, is_exact })
    }

    /// The trace of this matrix times a sum of terms.
    pub fn trace_with(&self, terms: &[Term<'_>]) -> Result<f64> {
        let in_basis = |axis: usize, matrix: &Factor| diagonal_in_basis(matrix, &self.bases[axis]);
        Ok(dot(&diagonal_of_sum(&self.shape, terms, in_basis)?, &self.inverse))
    }

    pub fn solve(&self, cx: &Context, x: &[f64]) -> Result<Vec<f64>> {
        let bases: Dims<Option<Matrix<'_>>> =
            self.bases.iter().map(|basis| Some(basis.as_ref()?.view().into())).collect();
        let transposes: Dims<_> = bases.iter().map(|basis| basis.map(Matrix::t)).collect();
        let mut y = kron_times(cx, &self.shape, &transposes, x)?;
        y.iter_mut().zip(&self.inverse).for_each(|(y, inverse)| *y *= inverse);
        kron_times(cx, &self.shape, &bases, &y)
    }
}

fn diagonal_in_basis(matrix: &Factor, basis: &Option<Array2<f64>>) -> Result<Vec<f64>> {
    match basis {
        Some(basis) => {
            Ok((matrix.matrix().times(basis)? * basis).sum_axis(ndarray::Axis(0)).to_vec())
        }
        None => memory::collect(matrix.diagonal()),
    }
}

/// A basis in which all the terms' matrices on one axis are nearly diagonal: the eigenvectors of
/// their weighted sum. `None` where the matrices are diagonal already.
fn common_eigenvectors(
    size: usize,
    axis: usize,
    terms: &[Term<'_>],
) -> Result<Option<Array2<f64>>> {
    if terms.iter().filter_map(|term| term.matrices[axis]).all(|matrix| matrix.bandwidth() == 0) {
        return Ok(None);
    }
    let mut sum = memory::zeros((size, size))?;
    for term in terms {
        let Some(matrix) = term.matrices[axis] else { continue };
        let others = term.matrices.iter().enumerate().filter(|(other, _)| *other != axis);
        let others_mean: f64 = others.filter_map(|(_, a)| a.map(Factor::mean_diagonal)).product();
        sum.scaled_add(term.strength * others_mean, &matrix.to_dense()?);
    }
    eigenvectors(sum.view()).map(Some)
}
