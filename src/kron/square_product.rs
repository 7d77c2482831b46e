//! The product with factors that are nearly square, one whole GEMM for each.
//!
//! A pass cuts the data into blocks, which pays only if little comes out of each. Here the tensor is a
//! matrix whose rows are its first axis. Each product moves that axis to the end, so after the last, all
//! are back in order.

use ndarray::{Array2, ArrayD, ArrayView2, Axis, CowArray, Ix2};

use crate::error::Result;
use crate::pass::Matrix;
use crate::runtime::memory::{self, volume};
use crate::runtime::threads::Context;
use crate::source::{Dims, Source, standard};
use crate::{blas, scale};

/// A factor is nearly square if its sides differ by at most this factor.
const MOST_ASPECT: usize = 2;
/// Neighbouring factors are merged up to this many rows. Their product is then still bound by memory.
const MERGED_ROWS: usize = 16;
/// Below this many entries, the tensor stays in cache, and a pass is as quick.
const FEWEST_ENTRIES: f64 = 1e4;
/// Each GEMM is cut into this many tasks, of at least this many rows, since each packs the whole factor.
const TASKS: usize = 16;
const FEWEST_TASK_ROWS: usize = 256;

/// `x` times the transpose of each matrix, or `None` unless they are all dense and nearly square.
pub(super) fn square_product(
    cx: &Context,
    x: &Source<'_>,
    matrices: &[Option<Matrix<'_>>],
) -> Result<Option<ArrayD<f64>>> {
    let is_nearly_square =
        |(rows, columns): (usize, usize)| rows.max(columns) <= MOST_ASPECT * rows.min(columns);
    let dense = matrices.iter().map(|matrix| match *matrix {
        Some(Matrix::Dense(dense)) if is_nearly_square(dense.dim()) => Some(dense),
        _ => None,
    });
    let Some(factors) = dense.collect::<Option<Vec<_>>>() else { return Ok(None) };
    if factors.len() < 2 || volume(x.shape()) < FEWEST_ENTRIES || x.cost().skips_zeros() {
        return Ok(None);
    }

    let (copy, _) = x.contract_and_measure(cx, &x.no_matrices())?;
    let mut entries = standard(copy)?.into_raw_vec_and_offset().0;
    let mut spare = Vec::new();
    for factor in merged(&factors) {
        let fibres = entries.len() / factor.nrows();
        let from = ArrayView2::from_shape((factor.nrows(), fibres), &entries)
            .expect("the size is the shape's");
        if spare.len() != fibres * factor.ncols() {
            spare = memory::buffer(&[fibres, factor.ncols()])?;
        }
        let mut to = Array2::from_shape_vec((fibres, factor.ncols()), spare)
            .expect("the size is the shape's");
        let step = fibres.div_ceil(TASKS).max(FEWEST_TASK_ROWS);
        let tasks =
            from.axis_chunks_iter(Axis(1), step).zip(to.axis_chunks_iter_mut(Axis(0), step));
        cx.for_each(2.0 * (fibres * factor.len()) as f64, tasks, |(from, to)| {
            blas::gemm(1.0, from.t(), factor.view(), 0.0, to)
        })?;
        spare = std::mem::replace(&mut entries, to.into_raw_vec_and_offset().0);
    }
    let shape: Dims = factors.iter().map(|factor| factor.ncols()).collect();
    Ok(Some(ArrayD::from_shape_vec(&shape[..], entries).expect("the size is the shape's")))
}

fn merged<'m>(factors: &[ArrayView2<'m, f64>]) -> Vec<CowArray<'m, f64, Ix2>> {
    let mut merged: Vec<CowArray<'m, f64, Ix2>> = Vec::new();
    for &factor in factors {
        // Entries of an extreme scale could leave the range when multiplied by each other.
        let is_ordinary = |a: ArrayView2<'_, f64>| {
            scale::extreme_exponent(&a.iter().copied().collect::<Vec<_>>()) == 0
        };
        match merged.last_mut() {
            Some(last)
                if last.nrows() * factor.nrows() <= MERGED_ROWS
                    && is_ordinary(last.view())
                    && is_ordinary(factor) =>
            {
                *last = ndarray::linalg::kron(last, &factor).into();
            }
            _ => merged.push(factor.into()),
        }
    }
    merged
}
