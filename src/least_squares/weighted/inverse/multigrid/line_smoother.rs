//! Gauss-Seidel sweeps in which each line along the last axis is solved for at once.
//!
//! The grid is cut along its first axis into slabs, which are coloured alternately. Slabs of one colour
//! do not touch, so threads can take them in any order, and the result does not depend on their number.

use crate::error::Result;
use crate::least_squares::weighted::system::{Diagonals, Stencil};
use crate::pass::add_multiple;
use crate::runtime::{Context, memory, simd};
use crate::source::Dims;

/// The most slabs. More would not balance the threads better, and each cut slows the convergence a little.
const MOST_SLABS: usize = 8;
/// A pivot below this share of its diagonal entry is rounding error: the line does not determine `x`.
const PIVOT_ROUNDING: f64 = 1e-13;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SweepOrder {
    Forward,
    /// The exact reverse, so that a forward and a backward sweep together are symmetric.
    Backward,
}

pub(crate) struct LineSmoother {
    length: usize,
    band: usize,
    /// Each line's matrix is `L D Lᵀ`. For each coefficient: `1 / D`, and then the `band` entries of `L`
    /// to the left of the diagonal, the nearest first.
    factors: Vec<f64>,
    /// The coefficients in a slab.
    slab: usize,
}

impl LineSmoother {
    /// `None` where some line's matrix is singular.
    pub fn new(diagonals: &Diagonals, stencil: &Stencil) -> Result<Option<Self>> {
        let (&length, outer) = diagonals.shape.split_last().expect("there is an axis");
        let band = diagonals.band(outer.len());
        let along_line = |distance: usize| {
            let distances: Dims = outer.iter().map(|_| 0).chain([distance]).collect();
            diagonals.by_distances.get(&distances)
        };
        let along_line: Vec<_> = (0..=band).map(along_line).collect();
        let entry = |index: usize, distance: usize| {
            along_line[distance].map_or(0.0, |diagonal| diagonal[index - distance])
        };

        let width = band + 1;
        let mut factors = memory::buffer::<f64>(&[stencil.size, width])?;
        // Row i of `L D`, at each distance to the left of the diagonal.
        let mut scaled_row = vec![0.0; width];
        for index in 0..stencil.size {
            let reach = band.min(index % length);
            let mut pivot = entry(index, 0);
            for distance in (1..=reach).rev() {
                let other = &factors[(index - distance) * width..][..width];
                let known: f64 = (distance + 1..=reach)
                    .map(|further| scaled_row[further] * other[further - distance])
                    .sum();
                scaled_row[distance] = entry(index, distance) - known;
                let multiplier = scaled_row[distance] * other[0];
                factors[index * width + distance] = multiplier;
                pivot -= multiplier * scaled_row[distance];
            }
            if !(pivot > PIVOT_ROUNDING * entry(index, 0) && pivot.is_normal()) {
                return Ok(None);
            }
            factors[index * width] = pivot.recip();
        }

        // A slab reads the padding's width into each neighbour, and those two parts must not overlap.
        let slice = stencil.size / diagonals.shape[0];
        let slab = (stencil.size / MOST_SLABS)
            .max(2 * stencil.padding)
            .next_multiple_of(slice.max(length));
        Ok(Some(Self { length, band, factors, slab }))
    }

    /// One sweep on `H x = right_side`, for a padded `x`.
    pub fn sweep(
        &self,
        cx: &Context,
        stencil: &Stencil,
        right_side: &[f64],
        x: &mut [f64],
        order: SweepOrder,
    ) -> Result<()> {
        let is_forward = order == SweepOrder::Forward;
        for colour in if is_forward { [0, 1] } else { [1, 0] } {
            let windows =
                x.get_mut(colour * self.slab..).unwrap_or_default().chunks_mut(2 * self.slab);
            let firsts = (colour * self.slab..stencil.size).step_by(2 * self.slab);
            cx.for_each(stencil.work(), firsts.zip(windows), |(first, window)| {
                let lines = self.slab.min(stencil.size - first) / self.length;
                let mut step = memory::buffer(&[self.length])?;
                simd::vectorized!(|| {
                    for count in 0..lines {
                        let line = if is_forward { count } else { lines - 1 - count };
                        let start = line * self.length;
                        stencil.write_line(first / self.length + line, &window[start..], &mut step);
                        subtract_from(&right_side[first + start..], &mut step);
                        self.solve_line(first + start, &mut step);
                        add_multiple(&mut window[start + stencil.padding..], 1.0, &step);
                    }
                });
                Ok(())
            })?;
        }
        Ok(())
    }

    #[inline(always)]
    fn solve_line(&self, first: usize, line: &mut [f64]) {
        let factors = &self.factors[first * (self.band + 1)..][..line.len() * (self.band + 1)];
        match self.band {
            1 => substitute(factors, line, [0.0; 1]),
            2 => substitute(factors, line, [0.0; 2]),
            3 => substitute(factors, line, [0.0; 3]),
            band => substitute(factors, line, vec![0.0; band]),
        }
    }
}

/// Solves `L D Lᵀ x = line` in place. `zeros` has one entry for each diagonal of `L`; as an array, it
/// stays in registers.
#[inline(always)]
fn substitute(factors: &[f64], line: &mut [f64], zeros: impl AsMut<[f64]> + Clone) {
    // The latest entries of the solution, the nearest first.
    let mut latest = zeros.clone();
    let latest = latest.as_mut();
    let band = latest.len();
    for (entry, row) in line.iter_mut().zip(factors.chunks_exact(band + 1)) {
        let solved = (0..band).rev().fold(*entry, |sum, k| sum - row[k + 1] * latest[k]);
        (1..band).rev().for_each(|k| latest[k] = latest[k - 1]);
        latest.iter_mut().take(1).for_each(|nearest| *nearest = solved);
        *entry = solved * row[0];
    }
    // What the later entries take off each of the next ones, the nearest first.
    let mut pending = zeros;
    let pending = pending.as_mut();
    for (entry, row) in line.iter_mut().zip(factors.chunks_exact(band + 1)).rev() {
        *entry -= pending.first().unwrap_or(&0.0);
        (0..band)
            .for_each(|k| pending[k] = pending.get(k + 1).unwrap_or(&0.0) + row[k + 1] * *entry);
    }
}

/// Turns a product with the matrix into the residual.
#[inline(always)]
pub(crate) fn subtract_from(right_side: &[f64], product: &mut [f64]) {
    product.iter_mut().zip(right_side).for_each(|(product, wanted)| *product = wanted - *product);
}
