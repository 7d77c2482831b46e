//! A borrowed array whose element type is known only at run time.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Range;

use ndarray::{ArrayView, ArrayViewD, Dimension, IxDyn};

use super::element::{Element, ElementType, Stored, WithStored};
use crate::error::{Result, ensure, tuple};
use crate::runtime::{memory, volume};
use crate::source::{Block, Dims};

/// The order of a contiguous array's entries in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// The last index runs fastest, as in C and NumPy.
    RowMajor,
    /// The first index runs fastest, as in Fortran, MATLAB and Julia.
    ColumnMajor,
}

/// For every index within `shape`, `first + Σ index × stride` elements is readable for `'a`.
#[derive(Clone)]
pub(crate) struct Strided<'a> {
    first: *const u8,
    element: ElementType,
    /// Whether the bytes of each entry are in the other order.
    pub(crate) swapped: bool,
    shape: Dims,
    strides: Dims<isize>,
    borrow: PhantomData<&'a [u8]>,
}

// SAFETY: it is a shared borrow of plain numbers.
unsafe impl Sync for Strided<'_> {}
// SAFETY: as above.
unsafe impl Send for Strided<'_> {}

impl<'a, T: Element, D: Dimension> From<ArrayView<'a, T, D>> for Strided<'a> {
    fn from(view: ArrayView<'a, T, D>) -> Self {
        Self::new(view.as_ptr().cast(), T::TYPE, view.shape(), view.strides().into())
    }
}

/// The axes of a contiguous array from the slowest to the fastest.
pub(crate) fn axis_order(order: usize, layout: Layout) -> Dims {
    match layout {
        Layout::RowMajor => (0..order).collect(),
        Layout::ColumnMajor => (0..order).rev().collect(),
    }
}

fn contiguous_strides(shape: &[usize], order: &[usize]) -> Dims<isize> {
    let mut strides = Dims::from_elem(0, shape.len());
    let mut stride = 1isize;
    for &axis in order.iter().rev() {
        strides[axis] = stride;
        stride = stride.saturating_mul(shape[axis].try_into().unwrap_or(isize::MAX));
    }
    strides
}

impl Strided<'_> {
    /// `strides` count elements; `None` means C order.
    ///
    /// # Safety
    /// Every entry that the shape and strides reach must stay readable and unchanged for as long
    /// as the view is used.
    pub unsafe fn from_raw(
        first: *const u8,
        element: ElementType,
        shape: &[usize],
        strides: Option<&[isize]>,
    ) -> Result<Self> {
        let in_c_order = || contiguous_strides(shape, &axis_order(shape.len(), Layout::RowMajor));
        let strides = strides.map_or_else(in_c_order, Dims::from);
        let reach = |(&length, &stride): (&usize, &isize)| {
            length.saturating_sub(1) as f64 * (stride as f64).abs() * element.size() as f64
        };
        ensure!(
            shape.iter().zip(&strides).map(reach).sum::<f64>() < isize::MAX as f64 / 2.0,
            "shape {} with strides {} overflows the address space",
            tuple(shape),
            tuple(&strides)
        );
        // The stride of a single entry is never used, and may be anything.
        let strides = shape.iter().zip(strides).map(|(&n, s)| if n > 1 { s } else { 0 }).collect();
        Ok(Self::new(first, element, shape, strides))
    }
}

impl<'a> Strided<'a> {
    pub fn from_bytes(
        bytes: &'a [u8],
        element: ElementType,
        shape: &[usize],
        layout: Layout,
    ) -> Result<Self> {
        let needed = volume(shape) * element.size() as f64;
        ensure!(
            needed == bytes.len() as f64,
            "shape {} needs {needed} bytes, but there are {}",
            tuple(shape),
            bytes.len()
        );
        let strides = contiguous_strides(shape, &axis_order(shape.len(), layout));
        Ok(Self::new(bytes.as_ptr(), element, shape, strides))
    }

    /// `order` lists the axes from the slowest to the fastest.
    pub fn contiguous(entries: &'a [f64], shape: &[usize], order: &[usize]) -> Self {
        assert_eq!(entries.len(), shape.iter().product::<usize>());
        let strides = contiguous_strides(shape, order);
        Self::new(entries.as_ptr().cast(), ElementType::F64, shape, strides)
    }

    fn new(first: *const u8, element: ElementType, shape: &[usize], strides: Dims<isize>) -> Self {
        Self { first, element, shape: shape.into(), strides, swapped: false, borrow: PhantomData }
    }

    /// In elements, from the first entry.
    fn offset(&self, index: &[usize]) -> isize {
        index.iter().zip(&self.strides).map(|(&at, stride)| at as isize * stride).sum()
    }

    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    pub fn strides(&self) -> &[isize] {
        &self.strides
    }

    pub fn element(&self) -> ElementType {
        self.element
    }

    pub fn first(&self) -> *const u8 {
        self.first
    }

    /// The entries, if they are `f64` in C order.
    pub fn as_slice(&self) -> Option<&'a [f64]> {
        let in_c_order =
            contiguous_strides(&self.shape, &axis_order(self.shape.len(), Layout::RowMajor));
        let is_contiguous = (0..self.shape.len())
            .all(|axis| self.shape[axis] == 1 || self.strides[axis] == in_c_order[axis]);
        let first = self.first.cast::<f64>();
        let is_readable = self.element == ElementType::F64 && !self.swapped && first.is_aligned();
        // SAFETY: the entries are aligned `f64`, and follow each other without a gap.
        (is_contiguous && is_readable)
            .then(|| unsafe { std::slice::from_raw_parts(first, self.shape.iter().product()) })
    }

    /// The entries, if they are `f64` that lie without a gap, with the axes in any order.
    pub fn as_contiguous(&self) -> Option<ArrayViewD<'a, f64>> {
        let order = self.memory_order();
        let in_order = Self {
            shape: order.iter().map(|&axis| self.shape[axis]).collect(),
            strides: order.iter().map(|&axis| self.strides[axis]).collect(),
            ..self.clone()
        };
        let stored = ArrayView::from_shape(&in_order.shape[..], in_order.as_slice()?).ok()?;
        let mut places = IxDyn::zeros(order.len());
        order.iter().enumerate().for_each(|(place, &axis)| places[axis] = place);
        Some(stored.permuted_axes(places))
    }

    /// The addresses from the lowest entry to the end of the highest.
    pub fn addresses(&self) -> Range<usize> {
        let size = self.element.size();
        let mut range = self.first.addr()..self.first.addr() + size;
        for (&length, &stride) in self.shape.iter().zip(&self.strides) {
            let reach = length.saturating_sub(1) * stride.unsigned_abs() * size;
            match stride < 0 {
                true => range.start = range.start.saturating_sub(reach),
                false => range.end = range.end.saturating_add(reach),
            }
        }
        range
    }

    /// The axes from the slowest to the fastest. Those that do not move through memory come first.
    pub fn memory_order(&self) -> Dims {
        let step = |axis: usize| match self.strides[axis].unsigned_abs() {
            step if step > 0 && self.shape[axis] > 1 => step,
            _ => usize::MAX,
        };
        let mut order: Dims = (0..self.shape.len()).collect();
        order.sort_by_key(|&axis| std::cmp::Reverse(step(axis)));
        order
    }

    pub fn block(&self, block: &Block) -> Self {
        for (axis, &length) in self.shape.iter().enumerate() {
            assert!(block.extents[axis] > 0 && block.range(axis).end <= length);
        }
        let first =
            self.first.wrapping_offset(self.offset(&block.origin) * self.element.size() as isize);
        Self { first, shape: block.extents.clone(), ..self.clone() }
    }

    /// Splits axis 0 into axes of these lengths, the last of which runs fastest.
    pub fn unflatten(&self, lengths: &[usize]) -> Self {
        assert_eq!(lengths.iter().product::<usize>(), self.shape[0]);
        let steps = contiguous_strides(lengths, &axis_order(lengths.len(), Layout::RowMajor));
        let split = steps.iter().map(|step| step * self.strides[0]);
        let strides = split.chain(self.strides[1..].iter().copied()).collect();
        Self { shape: [lengths, &self.shape[1..]].concat().into(), strides, ..self.clone() }
    }

    /// The view repeated to this shape. Its axes are matched with the last ones, or `from_front`.
    pub fn broadcast(&self, shape: &[usize], from_front: bool) -> Option<Self> {
        let spare = shape.len().checked_sub(self.shape.len())?;
        let first_axis = if from_front { 0 } else { spare };
        let mut strides = Dims::from_elem(0, shape.len());
        for (own, axis) in (0..self.shape.len()).zip(first_axis..) {
            match self.shape[own] {
                1 => {}
                length if length == shape[axis] => strides[axis] = self.strides[own],
                _ => return None,
            }
        }
        Some(Self { shape: shape.into(), strides, ..self.clone() })
    }

    /// The entries in C order, if they are 64-bit integers.
    pub fn wide_integers(&self) -> Result<Option<Vec<i128>>> {
        if !matches!(self.element, ElementType::I64 | ElementType::U64) {
            return Ok(None);
        }
        let whole = Block::whole(&self.shape);
        let order = axis_order(self.shape.len(), Layout::RowMajor);
        let is_signed = self.element == ElementType::I64;
        let entry = |position: usize| {
            let offset = self.offset(&whole.index(&order, position));
            // SAFETY: the index is within the shape, and each entry has eight bytes.
            let bits = unsafe { self.first.cast::<u64>().offset(offset).read_unaligned() };
            let bits = if self.swapped { bits.swap_bytes() } else { bits };
            if is_signed { i128::from(bits as i64) } else { i128::from(bits) }
        };
        memory::collect((0..whole.len()).map(entry)).map(Some)
    }

    /// With more axes of length 1 at the end.
    pub fn padded(&self, order: usize) -> Self {
        let mut padded = self.clone();
        padded.shape.resize(order.max(self.shape.len()), 1);
        padded.strides.resize(padded.shape.len(), 0);
        padded
    }

    /// The entries whose last index is `last`, without that axis.
    pub fn last_at(&self, last: usize) -> Self {
        let order = self.shape.len() - 1;
        assert!(last < self.shape[order] || last == 0);
        let offset = last as isize * self.strides[order] * self.element.size() as isize;
        let mut view = Self { first: self.first.wrapping_offset(offset), ..self.clone() };
        view.shape.pop();
        view.strides.pop();
        if self.shape[order] == 0 { view.emptied() } else { view }
    }

    /// With no entries along axis 0.
    pub fn emptied(mut self) -> Self {
        self.shape[0] = 0;
        self
    }

    /// The unfolding of `mode` as a view, if the other axes, counted in `order`, are one run.
    pub fn as_matrix(&self, order: &[usize], mode: usize) -> Option<Self> {
        let mut length = 1;
        let mut stride = 0;
        for &axis in order.iter().rev().filter(|&&axis| axis != mode && self.shape[axis] > 1) {
            stride = if length == 1 { self.strides[axis] } else { stride };
            if self.strides[axis] != stride * length as isize {
                return None;
            }
            length *= self.shape[axis];
        }
        let shape = Dims::from_slice(&[self.shape[mode], length]);
        let strides = Dims::from_slice(&[self.strides[mode], stride]);
        Some(Self { shape, strides, ..self.clone() })
    }

    /// Appends the entries in C order, in their own type, with the least significant byte first.
    pub fn append_little_endian(&self, out: &mut Vec<u8>) {
        let whole = Block::whole(&self.shape);
        let order = axis_order(self.shape.len(), Layout::RowMajor);
        let size = self.element.size();
        let mut index = whole.origin.clone();
        for _ in 0..whole.len() {
            let offset = self.offset(&index);
            // SAFETY: the index is within the shape.
            let bytes = unsafe {
                std::slice::from_raw_parts(self.first.offset(offset * size as isize), size)
            };
            match self.swapped == cfg!(target_endian = "big") {
                true => out.extend_from_slice(bytes),
                false => out.extend(bytes.iter().rev()),
            }
            whole.advance(&order, &mut index);
        }
    }

    /// Reads one entry for each tuple of `indices`.
    pub fn gather(&self, indices: &[usize], values: &mut [f64]) {
        struct Gather<'g>(&'g Strided<'g>, &'g [usize], &'g mut [f64]);
        impl WithStored for Gather<'_> {
            fn run<T: Stored>(self) {
                let Gather(view, indices, values) = self;
                let shape = view.shape();
                let strides = view.strides();
                // Addresses first, so that the loop of loads is short and many are in flight.
                const BATCH: usize = 64;
                for (tuples, values) in
                    indices.chunks(BATCH * shape.len()).zip(values.chunks_mut(BATCH))
                {
                    let mut offsets = [0; BATCH];
                    for (tuple, offset) in tuples.chunks_exact(shape.len()).zip(&mut offsets) {
                        for ((index, length), stride) in tuple.iter().zip(shape).zip(strides) {
                            assert!(index < length);
                            *offset += *index as isize * stride;
                        }
                    }
                    for (value, offset) in values.iter_mut().zip(offsets) {
                        // SAFETY: every index was checked against the shape.
                        *value = unsafe { view.first.cast::<T>().offset(offset).read_unaligned() }
                            .widen();
                    }
                }
            }
        }
        assert_eq!(indices.len(), values.len() * self.shape.len());
        self.element.dispatch(self.swapped, Gather(self, indices, values));
    }
}
