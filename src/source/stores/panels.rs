//! Reading a strided array as floats, a panel at a time: in place where possible, else converted.
#![allow(unsafe_code)]

use std::ops::Range;

use ndarray::{ArrayView3, ShapeBuilder};

use super::element::{Element, Stored, WithStored};
use super::strided::Strided;
use crate::error::Result;
use crate::runtime::float::Float;
use crate::runtime::{memory, simd, viewed};
use crate::source::Dims;

/// The most bytes of a row that are fetched in advance. The hardware follows a longer one by itself.
const PREFETCHED_BYTES: usize = 8192;
/// Rows are fetched at most this far ahead, which is a panel's depth. Any further, they would be gone again when they are read.
const PREFETCHED_ROWS: usize = 32;
const CACHE_LINE_BYTES: usize = 64;

/// Several axes counted as one, as (length, stride) pairs with the fastest first. Axes that
/// continue each other are merged, so a contiguous group is a single run.
struct Runs(Dims<(usize, isize)>);

impl Runs {
    fn new(view: &Strided<'_>, axes: &[usize]) -> Self {
        let mut runs = Dims::<(usize, isize)>::new();
        for &axis in axes.iter().rev().filter(|&&axis| view.shape()[axis] > 1) {
            let length = view.shape()[axis];
            let stride = view.strides()[axis];
            match runs.last_mut() {
                Some(run) if run.0 as isize * run.1 == stride => run.0 *= length,
                _ => runs.push((length, stride)),
            }
        }
        if runs.is_empty() {
            runs.push((1, 1));
        }
        Self(runs)
    }

    fn len(&self) -> usize {
        self.0.iter().map(|run| run.0).product()
    }

    /// The stride of a single run.
    fn stride(&self) -> Option<isize> {
        (self.0.len() == 1).then(|| self.0[0].1)
    }

    fn offset(&self, mut position: usize) -> isize {
        let (slowest, others) = self.0.split_last().expect("there is always one run");
        let mut offset = 0;
        for &(length, stride) in others {
            offset += (position % length) as isize * stride;
            position /= length;
        }
        offset + position as isize * slowest.1
    }
}

/// Widens the entries of `runs` from position `start` on, until `out` is full.
///
/// # Safety
/// `base`, an offset in elements, plus the offset of each such position must be an entry of `view`.
unsafe fn widen<F: Float>(
    view: &Strided<'_>,
    base: isize,
    runs: &Runs,
    start: usize,
    out: &mut [F],
) {
    struct Widen<'w, F>(*const u8, isize, &'w Runs, usize, &'w mut [F]);
    impl<F: Float> WithStored for Widen<'_, F> {
        #[inline(always)]
        fn run<T: Stored>(self) {
            let Widen(first, base, runs, start, mut out) = self;
            let (length, stride) = runs.0[0];
            let (next_length, next_stride) = runs.0.get(1).copied().unwrap_or((1, 0));
            let mut position = start;
            let mut skipped = start % length;
            while !out.is_empty() {
                let mut line = base + runs.offset(position - skipped);
                for _ in position / length % next_length..next_length {
                    let (part, rest) = out.split_at_mut((length - skipped).min(out.len()));
                    let from = first.cast::<T>().wrapping_offset(line + skipped as isize * stride);
                    // SAFETY: the caller vouches for every position that `out` has room for.
                    let read =
                        |step| F::nearest(unsafe { from.offset(step).read_unaligned() }.widen());
                    if stride == 1 {
                        // The next panel most likely lies below these rows, or after this run.
                        let later = from.wrapping_offset(if next_length > 1 {
                            next_length.min(PREFETCHED_ROWS) as isize * next_stride
                        } else {
                            part.len() as isize
                        });
                        for line in (0..(part.len() * size_of::<T>()).min(PREFETCHED_BYTES))
                            .step_by(CACHE_LINE_BYTES)
                        {
                            simd::prefetch_far(later.wrapping_byte_add(line));
                        }
                        part.iter_mut().zip(0..).for_each(|(to, step)| *to = read(step));
                    } else {
                        part.iter_mut().zip(0..).for_each(|(to, step)| *to = read(step * stride));
                    }
                    position += part.len();
                    skipped = 0;
                    line += next_stride;
                    out = rest;
                    if out.is_empty() {
                        break;
                    }
                }
            }
        }
    }
    simd::vectorized!(|| view
        .element()
        .dispatch(view.swapped, Widen(view.first(), base, runs, start, out)));
}

impl Strided<'_> {
    /// Copies every entry to `out`, with the axes in `order`, slowest first.
    pub fn read(&self, order: &[usize], out: &mut [f64]) {
        let runs = Runs::new(self, order);
        assert!(is_permutation(order, self.shape().len()) && runs.len() == out.len());
        // SAFETY: the runs cover each axis once, and `out` has one place for each entry.
        unsafe { widen(self, 0, &runs, 0, out) }
    }

    /// The entries as `f64` in a new buffer, with their axes in `order`.
    pub fn widened(&self, order: &[usize]) -> Result<Vec<f64>> {
        let mut entries = memory::buffer(self.shape())?;
        self.read(order, &mut entries);
        Ok(entries)
    }
}

fn is_permutation(order: &[usize], axes: usize) -> bool {
    order.len() == axes && (0..axes).all(|axis| order.contains(&axis))
}

/// An array seen as (outer, mode, inner): the axes slower than a mode, the mode, and the faster ones.
pub(crate) struct Fibres<'a, T = f64> {
    view: &'a Strided<'a>,
    outer: Runs,
    inner: Runs,
    /// The mode together with the inner axes.
    slab: Runs,
    whole: Runs,
    mode: (usize, isize),
    scratch: Vec<T>,
}

impl<'a, T: Float + Element> Fibres<'a, T> {
    /// `order` lists the axes, slowest first, and the mode is `order[at]`.
    pub fn new(view: &'a Strided<'a>, order: &[usize], at: usize) -> Self {
        assert!(is_permutation(order, view.shape().len()));
        let runs = |axes| Runs::new(view, axes);
        let outer = runs(&order[..at]);
        let inner = runs(&order[at + 1..]);
        let mode = runs(&order[at..=at]).0[0];
        let slab = runs(&order[at..]);
        let whole = runs(order);
        Self { view, outer, inner, slab, whole, mode, scratch: Vec::new() }
    }

    pub fn dim(&self) -> (usize, usize, usize) {
        (self.outer.len(), self.mode.0, self.inner.len())
    }

    /// The distance in bytes between the mode's entries, if panels of one outer index are read in
    /// place.
    pub fn distance_in_place(&self) -> Option<usize> {
        let aligned = self.view.first().cast::<T>().is_aligned();
        let usable = self.view.element() == T::TYPE && aligned && !self.view.swapped;
        let fastest = if self.inner.len() > 1 { self.inner.stride() } else { self.slab.stride() };
        let distance = usize::try_from(self.mode.1).ok()?;
        (usable && fastest == Some(1)).then_some(distance * size_of::<T>())
    }

    /// A panel whose fastest axis has stride 1 and whose other strides are not negative.
    pub fn panel(
        &mut self,
        outer: Range<usize>,
        mode: Range<usize>,
        inner: Range<usize>,
    ) -> Result<ArrayView3<'_, T>> {
        let full = self.dim();
        let dim = (outer.len(), mode.len(), inner.len());
        assert!(outer.end <= full.0 && mode.end <= full.1 && inner.end <= full.2);
        let size = dim.0 * dim.1 * dim.2;
        assert!(size > 0);
        let outer_stride = if dim.0 == 1 { Some(0) } else { self.outer.stride() };
        if let (Some(_), Some(stride @ 0..)) = (self.distance_in_place(), outer_stride) {
            let offset = self.outer.offset(outer.start)
                + mode.start as isize * self.mode.1
                + inner.start as isize;
            let shape = dim.strides((stride as usize, self.mode.1 as usize, 1));
            // SAFETY: the ranges were checked, and the entries are aligned `T` at these strides.
            return Ok(unsafe {
                ArrayView3::from_shape_ptr(shape, self.view.first().cast::<T>().offset(offset))
            });
        }

        if self.scratch.len() < size {
            self.scratch = memory::buffer(&[size])?;
        }
        let out = &mut self.scratch[..size];
        // SAFETY: the ranges were checked, and each call stays within them.
        unsafe {
            if (dim.1, dim.2) == (full.1, full.2) {
                widen(self.view, 0, &self.whole, outer.start * full.1 * full.2, out);
            } else {
                for (position, out) in outer.zip(out.chunks_exact_mut(dim.1 * dim.2)) {
                    let base = self.outer.offset(position);
                    if dim.2 == full.2 {
                        widen(self.view, base, &self.slab, mode.start * full.2, out);
                        continue;
                    }
                    let base = base + mode.start as isize * self.mode.1;
                    if let Some(stride) = self.inner.stride() {
                        let rows = Runs(Dims::from_slice(&[(dim.2, stride), (dim.1, self.mode.1)]));
                        widen(self.view, base + inner.start as isize * stride, &rows, 0, out);
                        continue;
                    }
                    for (out, row) in out.chunks_exact_mut(dim.2).zip(0..) {
                        widen(self.view, base + row * self.mode.1, &self.inner, inner.start, out);
                    }
                }
            }
        }
        Ok(viewed(dim, &self.scratch[..size]))
    }
}
