//! Arrays in C order as flat vectors, and back. A wrong size or layout here is a fault of ours, so these panic.

use ndarray::{Array, ArrayRef, ArrayView, Dimension, IntoDimension};

pub(crate) fn shaped<T, D: IntoDimension>(shape: D, entries: Vec<T>) -> Array<T, D::Dim> {
    Array::from_shape_vec(shape, entries).expect("the size is the shape's")
}

pub(crate) fn viewed<T, D: IntoDimension>(shape: D, entries: &[T]) -> ArrayView<'_, T, D::Dim> {
    ArrayView::from_shape(shape, entries).expect("the size is the shape's")
}

pub(crate) fn reshaped<T, D: IntoDimension>(
    shape: D,
    array: Array<T, impl Dimension>,
) -> Array<T, D::Dim> {
    array.into_shape_with_order(shape).expect("the size is unchanged")
}

/// The entries of a whole array, in the order of its memory.
pub(crate) fn into_vec<T>(array: Array<T, impl Dimension>) -> Vec<T> {
    array.into_raw_vec_and_offset().0
}

pub(crate) trait Flat<T> {
    fn flat(&self) -> &[T];
    fn flat_mut(&mut self) -> &mut [T];
}

impl<T, D: Dimension> Flat<T> for ArrayRef<T, D> {
    #[inline(always)]
    fn flat(&self) -> &[T] {
        self.as_slice().expect("the array is in C order")
    }

    #[inline(always)]
    fn flat_mut(&mut self) -> &mut [T] {
        self.as_slice_mut().expect("the array is in C order")
    }
}
