//! Small tensors as matrices.

use ndarray::{Array2, ArrayD, Axis};

use crate::error::Result;
use crate::runtime::reshaped;
use crate::source::standard;

/// A small tensor as a matrix with one line for each fibre of a mode.
pub(super) struct Unfolded {
    pub fibres: Array2<f64>,
    pub shape: Vec<usize>,
    pub axis: usize,
}

impl Unfolded {
    pub fn new(tensor: ArrayD<f64>, axis: usize) -> Result<Self> {
        let mut shape = tensor.shape().to_vec();
        let mut axes = (0..tensor.ndim()).collect::<Vec<_>>();
        let dim = (tensor.len() / tensor.len_of(Axis(axis)), shape.remove(axis));
        axes[axis..].rotate_left(1);
        let fibres = reshaped(dim, standard(tensor.permuted_axes(axes))?);
        Ok(Self { fibres, shape, axis })
    }

    /// The tensor again. The fibres, in C order, may have changed their length.
    pub fn fold(mut self) -> ArrayD<f64> {
        self.shape.push(self.fibres.ncols());
        let mut axes: Vec<usize> = (0..self.shape.len()).collect();
        axes[self.axis..].rotate_right(1);
        reshaped(self.shape, self.fibres).permuted_axes(axes)
    }
}
