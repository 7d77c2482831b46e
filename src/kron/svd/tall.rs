//! Cheaper ways to the singular values and right vectors of a very tall or sparse factor.

use ndarray::Array2;
use rand::RngExt;

use crate::blas::{self, Qr, Svd};
use crate::error::Result;
use crate::pass::Matrix;
use crate::runtime::memory;
use crate::runtime::random::{self, Use};
use crate::runtime::threads::Context;
use crate::source::{Sparse, chunks};

/// A sketch has this many rows for each column, which keeps singular values within about 18%.
const SKETCH_ROWS: usize = 32;
/// Measured, in operations: a dense SVD, for each entry and column; one product in a sparse Gram matrix;
/// and adding one entry to a sketch, which takes twice as long for a sparse one.
const SVD_COST: f64 = 7.0;
const SPARSE_PRODUCT_COST: f64 = 20.0;
const SKETCH_COST: f64 = 90.0;
/// A sketch slows the iteration down, so it must be this many times quicker, and save noticeable time.
const LEAST_SAVING: f64 = 4.0;
const NOTICEABLE_COST: f64 = 2e9;
/// A Gram matrix whose least eigenvalue is above this share of the largest loses at most three digits.
const WELL_CONDITIONED_GRAM: f64 = 1e-3;
/// The fewest rows for a task of the Gram matrix. One of the QR has so many, and so many for each column.
const FEWEST_GRAM_ROWS: usize = 1 << 14;
const FEWEST_QR_ROWS: usize = 1024;
const QR_ROWS_PER_COLUMN: usize = 8;

/// Whether sketching is several times quicker than decomposing, by enough time to notice.
pub(crate) fn sketch_pays(matrix: Matrix<'_>) -> bool {
    let rows = matrix.nrows() as f64;
    let columns = matrix.ncols() as f64;
    let mut exact = SVD_COST * rows * columns * columns;
    let mut sketching = SKETCH_COST * rows * columns;
    if let Matrix::Sparse { entries, .. } = matrix {
        let nonzeros = entries.values.len() as f64;
        exact = SPARSE_PRODUCT_COST * nonzeros * nonzeros / rows;
        sketching = 2.0 * SKETCH_COST * nonzeros;
    }
    let of_sketch = SVD_COST * SKETCH_ROWS as f64 * columns.powi(3);
    exact > NOTICEABLE_COST && exact > LEAST_SAVING * (sketching + of_sketch)
}

/// A sparse sign embedding: each row is added to one random row in each quarter of the sketch.
pub(crate) fn sign_embedding(cx: &Context, matrix: Matrix<'_>, seed: u64) -> Result<Array2<f64>> {
    let (rows, columns) = matrix.dim();
    let quarter = SKETCH_ROWS / 4 * columns;
    let mut sketch = memory::zeros((SKETCH_ROWS * columns, columns))?;
    let quarters =
        sketch.as_slice_mut().expect("C order").chunks_exact_mut(quarter * columns).enumerate();
    cx.for_each(f64::MAX, quarters, |(number, lines)| {
        let mut random = random::stream(seed, Use::Embedding, number as u64);
        for row in 0..rows {
            let draw = random.random_range(0..2 * quarter);
            let line = &mut lines[draw / 2 * columns..][..columns];
            let sign = (draw % 2) as f64 - 0.5;
            match matrix {
                Matrix::Dense(dense) => line
                    .iter_mut()
                    .zip(dense.row(row).to_slice().expect("C order"))
                    .for_each(|(to, from)| *to += sign * from),
                Matrix::Sparse { entries, .. } => {
                    entries.row(row).for_each(|(column, value)| line[column] += sign * value)
                }
            }
        }
        Ok(())
    })?;
    Ok(sketch)
}

/// The singular values and right vectors: from the Gram matrix where that loses at most three
/// digits, and otherwise from a QR factorization, a few rows at a time. `u` is not the factor's.
pub(crate) fn svd_of_sparse(cx: &Context, sparse: &Sparse) -> Result<Svd> {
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
    let work = 2.0 * SPARSE_PRODUCT_COST * sparse.values.len() as f64;
    cx.fold(work, chunks(rows, (columns * columns).max(FEWEST_GRAM_ROWS)), part, |part| {
        gram += &part
    })?;
    let (eigenvalues, v) = blas::eigen(gram.view(), columns)?;
    if eigenvalues[columns - 1] > WELL_CONDITIONED_GRAM * eigenvalues[0] {
        return Ok(Svd {
            u: Array2::zeros((0, 0)),
            sigma: eigenvalues.into_iter().map(f64::sqrt).collect(),
            v,
        });
    }
    let mut triangle = blas::Triangle::new(columns);
    let reduce = |rows| Qr::reduce(sparse.dense_rows(rows)?.view());
    cx.fold(
        f64::MAX,
        chunks(rows, (QR_ROWS_PER_COLUMN * columns).max(FEWEST_QR_ROWS)),
        reduce,
        |part| triangle.add(part.view()),
    )?;
    Svd::new(cx, triangle.finish()?.view())
}
