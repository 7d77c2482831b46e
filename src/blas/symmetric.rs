//! The SVD of a large symmetric matrix, from its eigendecomposition, which takes a third of the time.
//!
//! LAPACK reduces the matrix to a tridiagonal one, and decomposes that. Half of the work is left: to
//! apply the reduction's reflectors to the eigenvectors. That is done here, in parallel.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

use super::lapack::{Svd, Tridiagonal};
use super::multiply::{gemm, product};
use crate::error::Result;
use crate::runtime::{Context, memory};

/// This many reflectors are applied at a time, to this many vectors: enough for GEMM's full speed.
const REFLECTORS: usize = 96;
const VECTORS: usize = 256;

/// The product of consecutive reflectors, `I − V T Vᵀ`, which leaves the indices before `first` alone.
struct BlockReflector {
    first: usize,
    /// `Vᵀ` and `(V T)ᵀ`.
    vectors: Array2<f64>,
    scaled: Array2<f64>,
}

impl BlockReflector {
    fn new(reduction: &Tridiagonal, start: usize) -> Result<Self> {
        let scalars = &reduction.scalars[start..reduction.scalars.len().min(start + REFLECTORS)];
        let count = scalars.len();
        let mut vectors =
            memory::copy(reduction.reflectors.slice(s![start..start + count, start + 1..]))?;
        for (number, mut vector) in vectors.outer_iter_mut().enumerate() {
            vector.slice_mut(s![..number]).fill(0.0);
            vector[number] = 1.0;
        }
        let overlaps = product(vectors.view(), vectors.t())?;
        let mut triangle = memory::zeros((count, count))?;
        for (k, &scalar) in scalars.iter().enumerate() {
            let column = triangle.slice(s![..k, ..k]).dot(&overlaps.slice(s![k, ..k])) * -scalar;
            triangle.slice_mut(s![..k, k]).assign(&column);
            triangle[[k, k]] = scalar;
        }
        Ok(Self { first: start + 1, scaled: product(triangle.t(), vectors.view())?, vectors })
    }

    fn apply(&self, mut columns: ArrayViewMut2<'_, f64>) -> Result<()> {
        let part = columns.slice_mut(s![self.first.., ..]);
        let coefficients = product(self.vectors.view(), part.view())?;
        gemm(-1.0, self.scaled.t(), coefficients.view(), 1.0, part)
    }
}

pub(super) fn svd(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Svd> {
    let size = a.nrows();
    let work = 2.0 * (size as f64).powi(3);
    let reduction = Tridiagonal::new(a)?;
    let (eigenvalues, eigenvectors) = reduction.eigenpairs()?;
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by(|&i, &j| eigenvalues[j].abs().total_cmp(&eigenvalues[i].abs()));

    let mut blocks = Vec::new();
    let starts = (0..size - 1).step_by(REFLECTORS);
    let reflector = |start| BlockReflector::new(&reduction, start);
    cx.fold(work, starts, reflector, |block| blocks.push(block))?;
    let mut u = reduction.reflectors;
    let mut v = memory::zeros(a.dim())?;
    let parts =
        u.axis_chunks_iter_mut(Axis(1), VECTORS).zip(v.axis_chunks_iter_mut(Axis(1), VECTORS));
    cx.for_each(work, parts.zip(order.chunks(VECTORS)), |((mut u, mut v), numbers)| {
        let mut columns = memory::zeros(v.dim())?;
        for (index, mut row) in columns.outer_iter_mut().enumerate() {
            row.iter_mut()
                .zip(numbers)
                .for_each(|(to, &number)| *to = eigenvectors[[number, index]]);
        }
        blocks.iter().rev().try_for_each(|block| block.apply(columns.view_mut()))?;
        v.assign(&columns);
        columns *=
            &ndarray::Array1::from_iter(numbers.iter().map(|&number| eigenvalues[number].signum()));
        u.assign(&columns);
        Ok(())
    })?;
    Ok(Svd { u, sigma: order.iter().map(|&number| eigenvalues[number].abs()).collect(), v })
}
