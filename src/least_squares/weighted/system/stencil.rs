//! Products with `H` from its [`Diagonals`], as a stencil.
//!
//! A diagonal is zero wherever `min(i, j) + a` lies outside the grid. A neighbour beyond the edge, which a
//! flat index takes from another line, is thus multiplied by zero, and the products test no index.

use std::ops::Range;

use ndarray::Array2;
use pulp::{Simd, WithSimd};

use super::diagonals::{Diagonals, all_tuples};
use crate::error::Result;
use crate::runtime::{Context, memory, simd, volume};

/// A product keeps this many registers of sums, or one on a short run.
const REGISTERS: usize = 4;
/// The entries that those hold at most, with AVX-512. A product may read so far beyond its last entry.
const WIDE: usize = 8 * REGISTERS;
/// The two sides on which a neighbour may lie.
const AFTER: usize = 0;
const BEFORE: usize = 1;
/// A product is cut into this many tasks. Neighbouring lines share entries, so few long ones are best.
const TASKS: usize = 8;
/// What a point costs, in operations, for deciding on threads. Its entry comes from beyond the L2 cache.
const WORK_PER_POINT: f64 = 8.0;

/// One neighbour of every coefficient. Both numbers are offsets from that coefficient's own place: of
/// its entry of `H` in [`Stencil::entries`], and of its value in a padded vector.
struct Point {
    entry: usize,
    value: usize,
}

pub(crate) struct Stencil {
    /// For each line along the last axis, its part of every diagonal, each after a few zeros. Zeros also
    /// stand for the lines before the first. So a product reads this from start to end.
    entries: Vec<f64>,
    entries_per_line: usize,
    points: Vec<Point>,
    pub size: usize,
    pub line_length: usize,
    /// A padded vector has this many zeros at either end: the reach of the stencil, and of a product's
    /// last register.
    pub padding: usize,
}

impl Stencil {
    pub fn new(diagonals: &Diagonals) -> Result<Self> {
        let shape = &diagonals.shape;
        let last = shape.len() - 1;
        let size = volume(shape) as usize;
        let line_length = shape[last];
        let gap = diagonals.band(last);
        let entries_per_line = diagonals.by_distances.len() * (gap + line_length);
        let value_stride = |axis: usize| shape[axis + 1..].iter().product::<usize>();
        let entry_stride = |axis: usize| {
            if axis == last { 1 } else { value_stride(axis) / line_length * entries_per_line }
        };
        let reach = |stride: &dyn Fn(usize) -> usize| {
            (0..=last).map(|axis| diagonals.band(axis) * stride(axis)).sum::<usize>()
        };
        let padding = reach(&value_stride) + WIDE;
        let first_entry = reach(&entry_stride);

        let mut entries =
            memory::buffer(&[first_entry + size / line_length * entries_per_line + WIDE])?;
        let mut points = Vec::new();
        for (number, (distances, diagonal)) in diagonals.by_distances.iter().enumerate() {
            let first = first_entry + number * (gap + line_length);
            for (line, part) in diagonal.chunks_exact(line_length).enumerate() {
                entries[first + line * entries_per_line..][..line_length].copy_from_slice(part);
            }
            // On each axis of positive distance, the neighbour lies after the coefficient or before it.
            for sides in all_tuples(distances.iter().map(|&distance| 1 + distance.min(1)).collect())
            {
                let steps = |side: usize, stride: &dyn Fn(usize) -> usize| -> usize {
                    let axes = (0..=last).filter(|&axis| sides[axis] == side);
                    axes.map(|axis| distances[axis] * stride(axis)).sum()
                };
                points.push(Point {
                    entry: first - steps(BEFORE, &entry_stride),
                    value: padding + steps(AFTER, &value_stride) - steps(BEFORE, &value_stride),
                });
            }
        }
        Ok(Self { entries, entries_per_line, points, size, line_length, padding })
    }

    /// The operations of one product.
    pub fn work(&self) -> f64 {
        WORK_PER_POINT * (self.size * self.points.len()) as f64
    }

    pub fn zeros(&self) -> Result<Vec<f64>> {
        memory::buffer(&[self.size + 2 * self.padding])
    }

    /// Where a vector lies within its padding.
    pub fn inner(&self) -> Range<usize> {
        self.padding..self.padding + self.size
    }

    /// Writes one line of `H x`. `window` is the padded `x`, from the index of that line's start on.
    pub fn write_line(&self, line: usize, window: &[f64], out: &mut [f64]) {
        simd::run(Rows {
            points: &self.points,
            entries: &self.entries[line * self.entries_per_line..],
            window,
            out,
        });
    }

    /// `H x`, for a padded `x`.
    pub fn times_padded(&self, cx: &Context, x: &[f64]) -> Result<Vec<f64>> {
        let length = self.line_length;
        let mut image = memory::buffer(&[self.size])?;
        let lines = (self.size / length).div_ceil(TASKS);
        cx.for_each(self.work(), image.chunks_mut(lines * length).enumerate(), |(task, out)| {
            for (line, out) in (task * lines..).zip(out.chunks_exact_mut(length)) {
                self.write_line(line, &x[line * length..], out);
            }
            Ok(())
        })?;
        Ok(image)
    }

    pub fn times(&self, cx: &Context, x: &[f64]) -> Result<Vec<f64>> {
        let mut padded = self.zeros()?;
        padded[self.inner()].copy_from_slice(x);
        self.times_padded(cx, &padded)
    }

    /// `H` as a full matrix.
    pub fn to_dense(&self) -> Result<Array2<f64>> {
        let mut dense = memory::zeros((self.size, self.size))?;
        for (row, mut line) in dense.outer_iter_mut().enumerate() {
            let entries = &self.entries
                [row / self.line_length * self.entries_per_line + row % self.line_length..];
            for point in self.points.iter().filter(|point| entries[point.entry] != 0.0) {
                line[point.value + row - self.padding] += entries[point.entry];
            }
        }
        Ok(dense)
    }
}

/// The kernel of [`Stencil::write_line`].
struct Rows<'a> {
    points: &'a [Point],
    entries: &'a [f64],
    window: &'a [f64],
    out: &'a mut [f64],
}

impl WithSimd for Rows<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match self.out.len() > S::F64_LANES * REGISTERS / 2 {
            true => self.in_registers::<S, REGISTERS>(simd),
            false => self.in_registers::<S, 1>(simd),
        }
    }
}

impl Rows<'_> {
    #[inline(always)]
    fn in_registers<S: Simd, const COUNT: usize>(self, simd: S) {
        let width = COUNT * S::F64_LANES;
        for (number, out) in self.out.chunks_mut(width).enumerate() {
            let entries = &self.entries[number * width..];
            let values = &self.window[number * width..];
            let mut sums = [simd.splat_f64s(0.0); COUNT];
            for point in self.points {
                let (entries, _) = S::as_simd_f64s(&entries[point.entry..][..width]);
                let (values, _) = S::as_simd_f64s(&values[point.value..][..width]);
                for (register, sum) in sums.iter_mut().enumerate() {
                    *sum = simd.mul_add_e_f64s(entries[register], values[register], *sum);
                }
            }
            let finished = sums;
            let finished: &[f64] = bytemuck::cast_slice(&finished);
            match out.len() == width {
                true => out[..width].copy_from_slice(finished),
                false => out.copy_from_slice(&finished[..out.len()]),
            }
        }
    }
}
