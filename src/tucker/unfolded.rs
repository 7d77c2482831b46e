//! Small tensors as matrices.

use ndarray::{Array2, ArrayD, Axis};

use crate::error::Result;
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
        let fibres = standard(tensor.permuted_axes(axes))?
            .into_shape_with_order(dim)
            .expect("the size is unchanged");
        Ok(Self { fibres, shape, axis })
    }

    /// The tensor again. The fibres, in C order, may have changed their length.
    pub fn fold(mut self) -> ArrayD<f64> {
        self.shape.push(self.fibres.ncols());
        let mut axes: Vec<usize> = (0..self.shape.len()).collect();
        axes[self.axis..].rotate_right(1);
        self.fibres
            .into_shape_with_order(self.shape)
            .expect("the size is unchanged")
            .permuted_axes(axes)
    }
}
