//! Cheaper ways to the singular values and right vectors of a very tall or sparse factor.

use ndarray::Array2;
use rand::RngExt;

use crate::blas::{self, Qr, Svd};
use crate::error::Result;
use crate::pass::{Matrix, add_multiple};
use crate::runtime::{Context, Flat, Use, memory, random};
use crate::source::{Sparse, chunks};

/// A sketch has this many rows for each column, which keeps singular values within about 18%.
pub(crate) const SKETCH_ROWS: usize = 32;
/// A Gram matrix whose least eigenvalue is above this share of the largest loses at most three digits.
const WELL_CONDITIONED_GRAM: f64 = 1e-3;
/// The fewest rows for a task of the Gram matrix. One of the QR has so many, and so many for each column.
const FEWEST_GRAM_ROWS: usize = 1 << 14;
const FEWEST_QR_ROWS: usize = 1024;
const QR_ROWS_PER_COLUMN: usize = 8;

/// A sparse sign embedding: each row is added to one random row in each quarter of the sketch.
pub(crate) fn sign_embedding(cx: &Context, matrix: Matrix<'_>, seed: u64) -> Result<Array2<f64>> {
    let (rows, columns) = matrix.dim();
    let quarter = SKETCH_ROWS / 4 * columns;
    let mut sketch = memory::zeros((SKETCH_ROWS * columns, columns))?;
    let quarters = sketch.flat_mut().chunks_exact_mut(quarter * columns).enumerate();
    cx.for_each(f64::MAX, quarters, |(number, lines)| {
        let mut random = random::stream(seed, Use::Embedding, number as u64);
        for row in 0..rows {
            let draw = random.random_range(0..2 * quarter);
            let line = &mut lines[draw / 2 * columns..][..columns];
            let sign = (draw % 2) as f64 - 0.5;
            match matrix {
                Matrix::Dense(dense) => add_multiple(line, sign, dense.row(row).flat()),
                Matrix::Sparse { entries, .. } => {
                    entries.row(row).for_each(|(column, value)| line[column] += sign * value)
                }
            }
        }
        Ok(())
    })?;
    Ok(sketch)
}

/// The singular values and right vectors, from the Gram matrix. `None` where that would lose more than three digits.
pub(crate) fn svd_by_gram(cx: &Context, sparse: &Sparse) -> Result<Option<Svd>> {
    let rows = sparse.shape[0];
    let columns = sparse.shape[1];
    let mut gram = memory::zeros((columns, columns))?;
    let part = |rows: std::ops::Range<usize>| {
        let mut part = memory::zeros((columns, columns))?;
        for row in rows.map(|row| sparse.row(row)) {
            for (number, (i, a)) in row.clone().enumerate() {
                row.clone().skip(number).for_each(|(j, b)| part[[i, j]] += a * b);
            }
        }
        Ok(part)
    };
    let work = 2.0 * cx.tuning.factors.sparse_product_cost * sparse.values.len() as f64;
    cx.fold(work, chunks(rows, (columns * columns).max(FEWEST_GRAM_ROWS)), part, |part| {
        gram += &part
    })?;
    let (eigenvalues, v) = blas::symmetric_eigen(cx, gram.view())?;
    let is_accurate =
        eigenvalues.iter().all(|&value| value > WELL_CONDITIONED_GRAM * eigenvalues[0]);
    let sigma = eigenvalues.into_iter().map(f64::sqrt).collect();
    Ok(is_accurate.then(|| Svd { u: Array2::zeros((0, 0)), sigma, v }))
}

/// The same from a QR factorization, a few rows at a time. `u` is not the factor's.
pub(crate) fn svd_by_qr(cx: &Context, sparse: &Sparse) -> Result<Svd> {
    let rows = sparse.shape[0];
    let columns = sparse.shape[1];
    let mut triangle = blas::Triangle::new(columns);
    let reduce = |rows| Qr::reduce(sparse.dense_rows(rows)?.view());
    let tasks = chunks(rows, (QR_ROWS_PER_COLUMN * columns).max(FEWEST_QR_ROWS));
    cx.fold(f64::MAX, tasks, reduce, |part| triangle.add(part.view()))?;
    Svd::new(cx, triangle.finish()?.view())
}
