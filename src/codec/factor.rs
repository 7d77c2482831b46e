//! An orthonormal factor as whole numbers.
//!
//! Its columns are taken to cosine coefficients, of which a smooth column has few, and then to Householder vectors.
//! Column j has only `n − j` of those numbers, and the decoded factor is orthonormal however they were rounded.

use std::f64::consts::PI;

use ndarray::{Array2, ArrayView2, s};

use crate::blas;
use crate::error::Result;
use crate::pass::{add_multiple, dot, sum_of_squares};
use crate::runtime::{Context, memory, shaped};
use crate::source::chunks;

/// A longer column is transformed in pieces of this length, which bounds the work for each entry.
const LONGEST_TRANSFORM: usize = 1024;
/// A coefficient is rounded up from this share of a step. Above a half, it saves more bits than it adds error.
const ROUNDED_UP_FROM: f64 = 0.58;

/// The rounding of the columns.
#[derive(Clone)]
pub(super) struct QuantizedFactor {
    /// For each column: four times the binary logarithm of the reciprocal of its step.
    pub levels: Vec<i64>,
    /// One row for each column. Row j starts with j zeros, which are not stored.
    pub numbers: Array2<i64>,
}

/// The orthonormal DCT-II of each row, or its inverse.
pub(super) fn cosine_transform(rows: ArrayView2<'_, f64>, is_inverse: bool) -> Result<Array2<f64>> {
    let mut result = memory::zeros(rows.dim())?;
    let mut basis = Array2::zeros((0, 0));
    for piece in chunks(rows.ncols(), LONGEST_TRANSFORM) {
        let n = piece.len();
        if basis.nrows() != n {
            let cosines: Vec<f64> =
                (0..4 * n).map(|k| libm::cos(PI * k as f64 / (2 * n) as f64)).collect();
            let norm =
                |frequency: usize| (if frequency == 0 { 1.0 } else { 2.0 } / n as f64).sqrt();
            basis = memory::zeros((n, n))?;
            for ((frequency, at), entry) in basis.indexed_iter_mut() {
                *entry = norm(frequency) * cosines[frequency * (2 * at + 1) % (4 * n)];
            }
        }
        let matrix = if is_inverse { basis.view() } else { basis.t() };
        let columns = rows.slice(s![.., piece.clone()]);
        blas::gemm(1.0, columns, matrix, 0.0, result.slice_mut(s![.., piece]))?;
    }
    Ok(result)
}

/// The reflection that takes the first unit vector to a multiple of these numbers, as `v` in `I − v vᵀ`.
fn reflection(numbers: &[i64]) -> Result<Vec<f64>> {
    let mut vector = memory::collect(numbers.iter().map(|&number| number as f64))?;
    vector[0] += sum_of_squares(&vector).sqrt().copysign(vector[0]);
    let squares = sum_of_squares(&vector);
    let multiple = if squares > 0.0 { (2.0 / squares).sqrt() } else { 0.0 };
    vector.iter_mut().for_each(|entry| *entry *= multiple);
    Ok(vector)
}

/// Reflects the rows from `first` on, in their entries from `first` on.
fn reflect(rows: &mut Array2<f64>, first: usize, numbers: &[i64]) -> Result<()> {
    let vector = reflection(numbers)?;
    for row in rows.outer_iter_mut().skip(first) {
        let row = &mut row.into_slice().expect("C order")[first..];
        add_multiple(row, -dot(row, &vector), &vector);
    }
    Ok(())
}

impl QuantizedFactor {
    /// `transformed` has the cosine coefficients of one column in each row.
    pub fn new(cx: &Context, transformed: ArrayView2<'_, f64>, levels: Vec<i64>) -> Result<Self> {
        let mut rows = memory::copy(transformed)?;
        let mut numbers = shaped(rows.dim(), memory::buffer(rows.shape())?);
        for (column, (own, &level)) in numbers.outer_iter_mut().zip(&levels).enumerate() {
            cx.poll(column as f64 / levels.len() as f64)?;
            let own = &mut own.into_slice().expect("C order")[column..];
            let per_step = (level as f64 / 4.0).exp2();
            for (number, entry) in own.iter_mut().zip(rows.row(column).slice(s![column..])) {
                *number =
                    (entry.abs() * per_step + (1.0 - ROUNDED_UP_FROM)).copysign(*entry) as i64;
            }
            reflect(&mut rows, column, own)?;
        }
        Ok(Self { levels, numbers })
    }

    /// The cosine coefficients of the decoded columns, one in each row.
    pub fn transformed(&self, cx: &Context) -> Result<Array2<f64>> {
        let mut rows = memory::zeros(self.numbers.dim())?;
        rows.diag_mut().fill(1.0);
        for (column, own) in self.numbers.outer_iter().enumerate().rev() {
            cx.poll(1.0 - column as f64 / self.levels.len() as f64)?;
            reflect(&mut rows, column, &own.to_slice().expect("C order")[column..])?;
        }
        Ok(rows)
    }

    /// The decoded factor.
    pub fn matrix(&self, cx: &Context) -> Result<Array2<f64>> {
        memory::copy(cosine_transform(self.transformed(cx)?.view(), true)?.t())
    }
}
