//! Estimates of 2-norms by power iteration, from which condition numbers are made.

use ndarray::{Array1, ArrayView2};

use super::multiply::times_vector;
use crate::error::Result;
use crate::runtime::{Use, random};

/// After k products, an estimate is short by about n^(1/2k) at most: by 2.5 for a thousand rows, and by 6 for a million.
const PRODUCTS: usize = 4;

/// A random vector that is the same in every call.
pub(crate) fn probe(length: usize) -> Result<Array1<f64>> {
    let entries = random::matrix(&mut random::stream(0, Use::Probes, 0), 1, length)?;
    Ok(entries.remove_axis(ndarray::Axis(0)))
}

/// A lower bound on `‖M‖₂` that is near it, or infinity if that overflows. `times(x, transposed)` gives `M x` or `Mᵀx`.
pub(crate) fn estimate_norm(
    columns: usize,
    mut times: impl FnMut(Array1<f64>, bool) -> Result<Array1<f64>>,
) -> Result<f64> {
    let mut x = probe(columns)?;
    let mut norm = x.dot(&x).sqrt();
    for product in 0..PRODUCTS {
        x = times(x * norm.recip(), product % 2 == 1)?;
        norm = x.dot(&x).sqrt();
        if !norm.is_normal() {
            return Ok(if norm.is_finite() { 0.0 } else { f64::INFINITY });
        }
    }
    Ok(norm)
}

/// The same for a matrix that is given.
pub(crate) fn estimate_spectral_norm(a: ArrayView2<'_, f64>) -> Result<f64> {
    estimate_norm(a.ncols(), |x, transposed| {
        times_vector(if transposed { a.t() } else { a.view() }, x.view())
    })
}
