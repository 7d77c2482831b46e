//! The caller's view of data: a borrowed array or a function.

use std::fmt;
use std::sync::Arc;

use ndarray::{ArrayBase, ArrayView, ArrayView1, ArrayView2, Data, Dimension};

use super::callback::Callback;
use super::source::Store;
use super::strided::Strided;
use super::{Element, ElementType};
use crate::error::{CallbackError, Result};

/// The order of a contiguous array's entries in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// The last index runs fastest, as in C and NumPy.
    RowMajor,
    /// The first index runs fastest, as in Fortran, MATLAB and Julia.
    ColumnMajor,
}

/// Borrowed input: an array of any [`Element`] type and any strides, or a function that computes
/// entries. It is never written, and never copied whole.
///
/// References to `ndarray` arrays, views and slices all convert, so this type is seldom named.
#[derive(Clone)]
pub struct Tensor<'a>(pub(super) Store<'a>);

impl<'a> Tensor<'a> {
    /// A tensor whose entries are computed on demand, so that it need never exist.
    ///
    /// `entries` gets a batch of indices, one row for each entry and one column for each axis, and
    /// fills in the values. It runs on the calling thread only, and must give the same value for
    /// the same index each time.
    pub fn from_fn(
        shape: &[usize],
        entries: impl Fn(ArrayView2<'_, usize>, &mut [f64]) -> Result<(), CallbackError> + 'a,
    ) -> Self {
        Self(Store::Callback(Callback::new(shape, Arc::new(entries))))
    }

    /// A contiguous array in raw bytes, such as a mapped file. They need no alignment.
    pub fn from_bytes(
        bytes: &'a [u8],
        element: ElementType,
        shape: &[usize],
        layout: Layout,
    ) -> Result<Self> {
        Strided::from_bytes(bytes, element, shape, layout).map(|view| Self(Store::Array(view)))
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        self.0.shape()
    }
}

impl fmt::Debug for Tensor<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tensor").field("shape", &self.shape()).finish_non_exhaustive()
    }
}

impl<'a, T: Element, D: Dimension> From<ArrayView<'a, T, D>> for Tensor<'a> {
    fn from(view: ArrayView<'a, T, D>) -> Self {
        Self(Store::Array(view.into()))
    }
}

impl<'a, S: Data<Elem: Element>, D: Dimension> From<&'a ArrayBase<S, D>> for Tensor<'a> {
    fn from(array: &'a ArrayBase<S, D>) -> Self {
        array.view().into()
    }
}

impl<'a, T: Element> From<&'a [T]> for Tensor<'a> {
    fn from(entries: &'a [T]) -> Self {
        ArrayView1::from(entries).into()
    }
}

impl<'a, T: Element> From<&'a Vec<T>> for Tensor<'a> {
    fn from(entries: &'a Vec<T>) -> Self {
        entries.as_slice().into()
    }
}

impl<'a> From<&Tensor<'a>> for Tensor<'a> {
    fn from(tensor: &Tensor<'a>) -> Self {
        tensor.clone()
    }
}
