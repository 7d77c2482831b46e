//! Giving a result its shape and its order in memory.

use ndarray::{ArrayD, IxDyn};

use super::Dims;
use super::stores::{Layout, Strided, axis_order};
use crate::error::Result;
use crate::runtime::shaped;

/// The array whose entries are contiguous with the axes in `order`, slowest first.
pub(crate) fn laid_out(entries: Vec<f64>, shape: &[usize], order: &[usize]) -> ArrayD<f64> {
    let stored: Dims = order.iter().map(|&axis| shape[axis]).collect();
    let mut places = IxDyn::zeros(order.len());
    order.iter().enumerate().for_each(|(place, &axis)| places[axis] = place);
    let array = shaped(&stored[..], entries);
    array.permuted_axes(places)
}

/// The same array in C order.
pub(crate) fn standard(array: ArrayD<f64>) -> Result<ArrayD<f64>> {
    if array.is_standard_layout() {
        return Ok(array);
    }
    let order = axis_order(array.ndim(), Layout::RowMajor);
    Ok(laid_out(Strided::from(array.view()).widened(&order)?, array.shape(), &order))
}
