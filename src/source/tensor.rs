//! The caller's view of data: a borrowed array or a function.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{ArrayBase, ArrayView, ArrayView1, ArrayView2, Data, Dimension};

use super::MAX_ORDER;
use super::store::Store;
use super::stores::{
    BlockFormat, BlockReader, Blocks, Callback, Element, ElementType, Layout, List, Slab, Sparse,
    Strided,
};
use crate::error::{CallbackError, Name, Result, ensure, invalid, tuple};

/// Input: a borrowed array of any [`Element`] type and any strides, a function that computes
/// entries or reads boxes, or a sparse tensor. An array is never written, and never copied whole.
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

    /// A tensor that is read a box at a time, so that it need not fit in memory.
    ///
    /// `read` gets one range for each axis, and writes those entries as the `format` says. The bytes are aligned
    /// for any element type. It runs on the calling thread only, and must give the same entries each time.
    pub fn from_blocks(
        format: BlockFormat<'_>,
        read: impl Fn(&[Range<usize>], &mut [u8]) -> Result<(), CallbackError> + 'a,
    ) -> Result<Self> {
        Ok(Self(Store::Blocks(Blocks::new(format, BlockReader::Serial(Arc::new(read)))?)))
    }

    /// Like [`Tensor::from_blocks`], but `read` may run on several threads at once.
    pub fn from_concurrent_blocks(
        format: BlockFormat<'_>,
        read: impl Fn(&[Range<usize>], &mut [u8]) -> Result<(), CallbackError> + Send + Sync + 'a,
    ) -> Result<Self> {
        Ok(Self(Store::Blocks(Blocks::new(format, BlockReader::Concurrent(Arc::new(read)))?)))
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

    pub(crate) fn from_view(view: Strided<'a>) -> Self {
        Self(Store::Array(view))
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

    /// This array as one process's slab of a larger tensor, whose `axis` has `length` entries, of
    /// which the slab holds those from `first` on. It may hold none. For speed, take the slowest axis.
    ///
    /// `sum` must replace its numbers by their sums over all processes, with the same bits on each,
    /// as `MPI_Allreduce` does. It runs on the calling thread. Every process then makes the same call
    /// with the same other arguments, and gets the same result, or the same error. If their arguments,
    /// their releases or their OpenBLAS kernels differ, all get an error.
    pub fn into_slab(
        self,
        axis: usize,
        first: usize,
        length: usize,
        sum: impl Fn(&mut [f64]) -> Result<(), CallbackError> + 'a,
    ) -> Result<Self> {
        let Store::Array(local) = self.0 else {
            return Err(invalid!("a slab must be a dense array"));
        };
        Slab::new(local, axis, first, length, Arc::new(sum)).map(|slab| Self(Store::Slab(slab)))
    }

    pub(crate) fn slab_mut(&mut self) -> Option<&mut Slab<'a>> {
        if let Store::Slab(slab) = &mut self.0 { Some(slab) } else { None }
    }
}

impl Tensor<'_> {
    /// Fails unless it has from 1 to [`MAX_ORDER`] axes, none of them empty.
    pub(crate) fn check_shape(&self, name: Name) -> Result<()> {
        let shape = self.shape();
        ensure!(
            (1..=MAX_ORDER).contains(&shape.len()),
            "{name} has {} axes, but must have from 1 to {MAX_ORDER}",
            shape.len()
        );
        ensure!(!shape.contains(&0), "{name} is empty: its shape is {}", tuple(shape));
        Ok(())
    }

    pub(crate) fn from_list(list: List) -> Self {
        Self(Store::Observed(list.into()))
    }

    pub(crate) fn from_sparse(sparse: impl Into<Arc<Sparse>>) -> Self {
        Self(Store::Sparse(sparse.into()))
    }

    pub(crate) fn view(&self) -> Option<&Strided<'_>> {
        if let Store::Array(view) = &self.0 { Some(view) } else { None }
    }

    /// Where the entries of an array or a slab lie.
    pub(crate) fn addresses(&self) -> Option<Range<usize>> {
        let view = if let Store::Slab(slab) = &self.0 { &slab.local } else { self.view()? };
        (!view.shape().contains(&0)).then(|| view.addresses())
    }

    pub(crate) fn list(&self) -> Option<Arc<List>> {
        if let Store::Observed(list) = &self.0 { Some(list.clone()) } else { None }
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
