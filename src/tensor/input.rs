//! The caller's view of data: a borrowed array or a function.

use std::fmt;
use std::sync::Arc;

use ndarray::{ArrayBase, ArrayD, ArrayView, ArrayView1, ArrayView2, Data, Dimension};

use super::callback::Callback;
use super::source::Store;
use super::strided::Strided;
use super::{Element, ElementType, Source, Sparse, standard};
use crate::error::{CallbackError, Name, Result, invalid};
use crate::parallel::Context;

/// The order of a contiguous array's entries in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// The last index runs fastest, as in C and NumPy.
    RowMajor,
    /// The first index runs fastest, as in Fortran, MATLAB and Julia.
    ColumnMajor,
}

/// Input: a borrowed array of any [`Element`] type and any strides, a function that computes
/// entries, or a sparse tensor. An array is never written, and never copied whole.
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

    /// The same array with the bytes of each entry in the other order, as in a file from a machine
    /// of the other endianness. Any other tensor is unchanged.
    #[must_use]
    pub fn byte_swapped(mut self) -> Self {
        if let Store::Array(view) = &mut self.0 {
            view.swapped = !view.swapped;
        }
        self
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        self.0.shape()
    }

    /// A matrix of whole numbers as index tuples, one to a line.
    pub fn to_indices(&self) -> Result<ndarray::Array2<usize>> {
        let &[lines, order] = self.shape() else {
            return Err(invalid!(
                "the indices must be a matrix, but have shape {}",
                crate::error::tuple(self.shape())
            ));
        };
        let indices = super::sparse::whole_numbers(self.clone(), "the array of indices")?;
        ndarray::Array2::from_shape_vec((lines, order), indices)
            .map_err(|_| invalid!("there are too many indices"))
    }

    /// A copy of every entry as `f64`, in C order.
    pub fn to_array(&self) -> Result<ArrayD<f64>> {
        if self.shape().is_empty()
            && let Store::Array(view) = &self.0
        {
            return Ok(ndarray::arr0(view.widened(&[])?[0]).into_dyn());
        }
        let source = Source::new(self.clone(), Name::Plain("the array"))?;
        standard(source.copy(&Context::serial())?)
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

/// `None` is an empty tensor, which stands for "none for this axis" in a list of them.
impl<'a, T: Into<Tensor<'a>>> From<Option<T>> for Tensor<'a> {
    fn from(tensor: Option<T>) -> Self {
        tensor.map_or_else(|| <&[f64]>::default().into(), Into::into)
    }
}

/// A tensor as the value of an option. Options are shared between threads, and a callback cannot
/// be, so only the fact that it was one is kept.
#[derive(Clone)]
pub(crate) enum Held<'a> {
    Array(Strided<'a>),
    Sparse(Arc<Sparse>),
    Other,
}

impl<'a> Held<'a> {
    pub fn new(tensor: impl Into<Tensor<'a>>) -> Self {
        match tensor.into().0 {
            Store::Array(view) => Self::Array(view),
            Store::Sparse(sparse) => Self::Sparse(sparse),
            _ => Self::Other,
        }
    }

    /// `None` for an empty tensor.
    pub fn source(&self, name: Name) -> Result<Option<Source<'a>>> {
        let tensor = Tensor(match self.clone() {
            Self::Array(view) => Store::Array(view),
            Self::Sparse(sparse) => Store::Sparse(sparse),
            Self::Other => return Err(invalid!("{name} must be an array or a sparse tensor")),
        });
        (!tensor.shape().contains(&0)).then(|| Source::new(tensor, name)).transpose()
    }
}

impl fmt::Debug for Held<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tensor")
    }
}
