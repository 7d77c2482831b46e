//! Mode products of a sparse tensor, an entry at a time.

use ndarray::{ArrayD, ArrayView2};

use super::kron_row::prepend_row;
use crate::error::Result;
use crate::pass::kernel::add_multiple;
use crate::runtime::{Context, memory, simd};
use crate::source::{Dims, Sparse, chunks, laid_out};

/// In multiply-adds: finding one nonzero's rows, and summing one entry of a task's result into the whole.
const NONZERO_COST: usize = 50;
const SUM_COST: f64 = 50.0;
/// The most tasks: where each writes its own part of the result, and where each has a whole copy.
const DISJOINT_TASKS: usize = 64;
const SUMMED_TASKS: usize = 16;

impl Sparse {
    /// Adds each entry, times the Kronecker product of its rows, to the fibre of its other indices.
    pub(crate) fn contract(
        &self,
        cx: &Context,
        matrices: &[Option<ArrayView2<'_, f64>>],
    ) -> Result<ArrayD<f64>> {
        let (whole, modes): (Dims, Dims) =
            (0..self.shape.len()).partition(|&axis| matrices[axis].is_none());
        let length = |axis: usize| matrices[axis].map_or(self.shape[axis], |matrix| matrix.ncols());
        let shape: Dims = (0..self.shape.len()).map(length).collect();
        let rows =
            matrices.iter().flatten().map(|&a| memory::copy(a)).collect::<Result<Vec<_>>>()?;
        let mut entries = memory::buffer::<f64>(&shape)?;
        let width = modes.iter().map(|&axis| shape[axis]).product::<usize>();
        let work = 2.0 * self.values.len() as f64 * (width + NONZERO_COST) as f64;
        // Adds the entries whose first index is in `firsts` to `out`, which starts at `origin`.
        let scatter = |firsts: std::ops::Range<usize>, origin: usize, out: &mut [f64]| {
            let mut product = memory::buffer::<f64>(&[width])?;
            simd::vectorized!(|| {
                for first in firsts.clone() {
                    let (rest, values) = self.slice(first);
                    for (entry, &value) in values.iter().enumerate() {
                        let others = &rest[entry * (shape.len() - 1)..];
                        let index =
                            |axis: usize| if axis == 0 { first } else { others[axis - 1] as usize };
                        let row =
                            |k: usize| rows[k].row(index(modes[k])).to_slice().expect("C order");
                        let place =
                            whole.iter().fold(0, |place, &axis| place * shape[axis] + index(axis));
                        let out = &mut out[place * width - origin..][..width];
                        let mut length = 1;
                        product[0] = value;
                        for k in (1..modes.len()).rev() {
                            length = prepend_row(row(k), &mut product, length);
                        }
                        let slowest = if modes.is_empty() { &[1.0] } else { row(0) };
                        for (out, weight) in out.chunks_exact_mut(length).zip(slowest) {
                            add_multiple(out, *weight, &product);
                        }
                    }
                }
            });
            Ok(())
        };
        if whole.first() == Some(&0) {
            let slab = entries.len() / shape[0];
            let step = shape[0].div_ceil(DISJOINT_TASKS);
            let tasks = chunks(shape[0], step).zip(entries.chunks_mut(step * slab));
            cx.for_each(work, tasks, |(firsts, out)| {
                scatter(firsts.clone(), firsts.start * slab, out)
            })?;
        } else {
            let part = |firsts| {
                let mut part = memory::buffer(&shape)?;
                scatter(firsts, 0, &mut part).map(|()| part)
            };
            let tasks = ((work / SUM_COST / entries.len() as f64) as usize).clamp(1, SUMMED_TASKS);
            let firsts = chunks(self.shape[0], self.shape[0].div_ceil(tasks));
            cx.fold(work, firsts, part, |part: Vec<f64>| add_multiple(&mut entries, 1.0, &part))?;
        }
        Ok(laid_out(entries, &shape, &[whole, modes].concat()))
    }
}
