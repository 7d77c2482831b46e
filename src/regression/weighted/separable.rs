//! Sums of Kronecker products, and a preconditioner that nearly diagonalizes one.

use ndarray::{Array2, ArrayView, ArrayView2};

use crate::blas::{eigen, product};
use crate::error::Result;
use crate::kron::into_matrix;
use crate::memory;
use crate::parallel::Context;
use crate::tensor::{Dims, expand};

/// A multiple of a Kronecker product of square matrices, in which `None` is the identity.
pub(super) struct Term<'a> {
    pub strength: f64,
    pub matrices: Vec<Option<ArrayView2<'a, f64>>>,
}

impl Term<'_> {
    pub fn trace(&self, shape: &[usize]) -> f64 {
        let traces = self.matrices.iter().zip(shape);
        let traces = traces.map(|(matrix, &size)| matrix.map_or(size as f64, |a| a.diag().sum()));
        self.strength * traces.product::<f64>()
    }
}

/// The Kronecker product times a flat `x` of this shape.
pub(super) fn times(
    cx: &Context,
    shape: &[usize],
    matrices: &[Option<ArrayView2<'_, f64>>],
    x: &[f64],
) -> Result<Vec<f64>> {
    let x = ArrayView::from_shape(shape, x).expect("the size is the shape's");
    Ok(into_matrix(expand(cx, x, matrices)?, 1)?.into_raw_vec_and_offset().0)
}

/// Adds the terms' sum, times `x`, to `out`.
pub(super) fn add_terms(
    cx: &Context,
    shape: &[usize],
    terms: &[Term<'_>],
    x: &[f64],
    out: &mut [f64],
) -> Result<()> {
    for term in terms {
        out.iter_mut()
            .zip(times(cx, shape, &term.matrices, x)?)
            .for_each(|(to, from)| *to += term.strength * from);
    }
    Ok(())
}

/// `T diag(Tᵀ H T)⁻¹ Tᵀ`, for an orthogonal Kronecker product `T`.
pub(super) struct Diagonalized {
    bases: Vec<Array2<f64>>,
    inverse: Vec<f64>,
}

impl Diagonalized {
    /// The first term is the data's.
    pub fn new(shape: &[usize], terms: &[Term<'_>]) -> Result<Self> {
        // Each axis takes the eigenvectors of its share of all terms. The data's falls with the
        // frequency and the others rise, so with opposite signs no eigenvalues cross.
        let basis = |(axis, &size): (usize, &usize)| {
            let mut share = memory::zeros((size, size))?;
            for (number, term) in terms.iter().enumerate() {
                let others = term.matrices.iter().enumerate().filter(|other| other.0 != axis);
                let weight: f64 =
                    others.filter_map(|(_, matrix)| matrix.as_ref()?.diag().mean()).product();
                term.matrices[axis].inspect(|matrix| {
                    share
                        .scaled_add(weight * if number == 0 { 1.0 } else { -term.strength }, matrix)
                });
            }
            crate::scale::ensure_in_range(&share, "a penalty, on the scale of the factors,")?;
            Ok(eigen(share.view(), size)?.1)
        };
        let bases: Vec<Array2<f64>> = shape.iter().enumerate().map(basis).collect::<Result<_>>()?;
        let mut diagonal = memory::buffer::<f64>(shape)?;
        for term in terms {
            let mut entries = vec![term.strength];
            for (basis, matrix) in bases.iter().zip(&term.matrices) {
                let image = matrix.map_or_else(
                    || memory::copy(basis.view()),
                    |matrix| product(matrix, basis.view()),
                )?;
                let (own, size) = ((image * basis).sum_axis(ndarray::Axis(0)), basis.ncols());
                entries = memory::collect(
                    (0..entries.len() * size).map(|k| entries[k / size] * own[k % size]),
                )?;
            }
            diagonal.iter_mut().zip(entries).for_each(|(to, from)| *to += from);
        }
        let floor = 1e-14 * crate::scale::largest(&diagonal) + f64::MIN_POSITIVE;
        diagonal.iter_mut().for_each(|entry| *entry = entry.max(floor).recip());
        Ok(Self { bases, inverse: diagonal })
    }

    pub fn solve(&self, cx: &Context, x: &[f64]) -> Result<Vec<f64>> {
        let shape: Dims = self.bases.iter().map(Array2::nrows).collect();
        let mut y = times(
            cx,
            &shape,
            &self.bases.iter().map(|basis| Some(basis.t())).collect::<Dims<_>>(),
            x,
        )?;
        y.iter_mut().zip(&self.inverse).for_each(|(y, inverse)| *y *= inverse);
        times(
            cx,
            &shape,
            &self.bases.iter().map(|basis| Some(basis.view())).collect::<Dims<_>>(),
            &y,
        )
    }
}
