//! Factorizations of matrices that come a block of rows at a time.

use ndarray::{Array2, ArrayView2, Axis, s};

use super::lapack::Qr;

use crate::error::Result;
use crate::runtime::memory;

/// One matrix above the other, in C order.
pub(crate) fn stack(above: ArrayView2<'_, f64>, below: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let mut both = memory::zeros((above.nrows() + below.nrows(), above.ncols()))?;
    let (mut top, mut bottom) = both.view_mut().split_at(Axis(0), above.nrows());
    top.assign(&above);
    bottom.assign(&below);
    Ok(both)
}

impl Qr {
    /// At most as many rows as columns, with the same Gram matrix.
    pub fn reduce(rows: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        if rows.nrows() > rows.ncols() { Self::new(rows)?.r() } else { memory::copy(rows) }
    }
}

/// The triangle of the QR factorization of all the rows so far.
pub(crate) struct Triangle(Result<Array2<f64>>);

impl Triangle {
    pub fn new(columns: usize) -> Self {
        Self(memory::zeros((columns, columns)))
    }

    pub fn add(&mut self, rows: ArrayView2<'_, f64>) {
        if let Ok(above) = &self.0 {
            self.0 = stack(above.view(), rows).and_then(|both| Qr::reduce(both.view()));
        }
    }

    pub fn finish(self) -> Result<Array2<f64>> {
        self.0
    }
}

/// `x = (rᵀ r)⁻¹ x`, for an upper triangle `r`.
pub(crate) fn solve_cholesky(r: &Array2<f64>, x: &mut [f64]) {
    let mut x = ndarray::aview_mut1(x);
    for i in 0..x.len() {
        let value = x[i] / r[[i, i]];
        x[i] = value;
        x.slice_mut(s![i + 1..]).scaled_add(-value, &r.slice(s![i, i + 1..]));
    }
    for i in (0..x.len()).rev() {
        x[i] = (x[i] - r.slice(s![i, i + 1..]).dot(&x.slice(s![i + 1..]))) / r[[i, i]];
    }
}
