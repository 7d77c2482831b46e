//! The gathers: each reads chosen entries of a source, and checks them.

use ndarray::{Array2, aview_mut1};

use super::Dims;
use super::checked::Source;
use super::store::Store;
use super::stores::{Layout, Strided, axis_order};
use super::tiling::{Block, chunks};
use crate::error::{Result, invalid, tuple};
use crate::runtime::{Context, Flat, memory, shaped, volume};
use crate::scale;

/// The entries of fibres that are read in one task.
const FIBRE_BATCH: usize = 1 << 14;
/// The entries that one task copies: a huge page, which two threads would otherwise both clear.
const COPY_BATCH: usize = 1 << 18;
/// The single entries that are read in one task.
const ENTRY_BATCH: usize = 4096;
/// The operations that reading an entry is worth, by itself and in a fibre, for deciding on threads.
const ENTRY_WORK: f64 = 200.0;
const FIBRE_ENTRY_WORK: f64 = 40.0;

impl Source<'_> {
    /// One finite entry for each tuple of `indices`, which must be within the shape.
    pub fn gather(&self, cx: &Context, indices: &[usize]) -> Result<Vec<f64>> {
        let order = self.shape().len();
        let mut values = memory::buffer(&[indices.len() / order])?;
        match &self.store {
            Store::Array(view) => {
                let work = ENTRY_WORK * values.len() as f64;
                let tasks = indices.chunks(ENTRY_BATCH * order).zip(values.chunks_mut(ENTRY_BATCH));
                cx.for_each(work, tasks, |(indices, values)| {
                    view.gather(indices, values);
                    Ok(())
                })?;
            }
            Store::Blocks(blocks) => {
                let read = blocks.gather(cx, self.name(), indices, (0, 1), &mut values)?;
                self.count(read - values.len() as f64);
            }
            other => other.callback().gather(cx, self.name(), indices, &mut values)?,
        }
        for (axis, scales) in self.scales.iter().enumerate() {
            let Some(scales) = scales else { continue };
            let scales = indices.chunks_exact(order).map(|index| scales[index[axis]]);
            values.iter_mut().zip(scales).for_each(|(value, scale)| {
                *value = if scale == 0.0 { 0.0 } else { *value * scale }
            });
        }
        self.count(values.len() as f64);
        self.checker()(&values, &|position| indices[position * order..][..order].into())?;
        scale::shift_all(&mut aview_mut1(&mut values), -self.exponent());
        Ok(values)
    }

    /// The fibres along `mode` through each tuple of `through`, one to a line, all finite.
    pub fn fibres(&self, cx: &Context, mode: usize, through: &[usize]) -> Result<Array2<f64>> {
        let order = self.shape().len();
        debug_assert!(
            self.scales.is_empty(),
            "only regression weighs a source, and it reads no fibres"
        );
        let length = self.shape()[mode];
        let mut fibres = memory::zeros((through.len() / order, length))?;
        let fibre = |tuple: &[usize]| {
            let mut block = Block { origin: tuple.into(), extents: Dims::from_elem(1, order) };
            block.origin[mode] = 0;
            block.extents[mode] = length;
            block
        };
        let values = fibres.flat_mut();
        let axes = self.memory_order();
        let step = (FIBRE_BATCH / length).max(1);
        let work = FIBRE_ENTRY_WORK * values.len() as f64;
        let batches = through.chunks(step * order).zip(values.chunks_mut(step * length));
        match &self.store {
            Store::Array(view) => cx.for_each(work, batches, |(tuples, values)| {
                for (tuple, values) in
                    tuples.chunks_exact(order).zip(values.chunks_exact_mut(length))
                {
                    view.block(&fibre(tuple)).read(&axes, values);
                }
                Ok(())
            })?,
            Store::Blocks(blocks) => {
                let mut starts = memory::collect(through.iter().copied())?;
                starts[mode..].iter_mut().step_by(order).for_each(|start| *start = 0);
                let read = blocks.gather(cx, self.name(), &starts, (mode, length), values)?;
                self.count(read - values.len() as f64);
            }
            other => {
                let callback = other.callback();
                for (tuples, values) in batches {
                    let mut indices = memory::buffer(&[values.len(), order])?;
                    for (position, index) in indices.chunks_exact_mut(order).enumerate() {
                        index.copy_from_slice(&tuples[position / length * order..][..order]);
                        index[mode] = position % length;
                    }
                    callback.gather(cx, self.name(), &indices, values)?;
                }
            }
        }
        self.count(values.len() as f64);
        scale::shift_all(&mut aview_mut1(values), -self.exponent());
        if let Some(filling) = self.filling {
            for (block, values) in
                through.chunks_exact(order).map(fibre).zip(values.chunks_exact_mut(length))
            {
                if filling.may_touch(&block) {
                    filling.fill(&block, &axes, values)?;
                }
            }
        }
        self.checker()(values, &|at| {
            fibre(&through[at / length * order..][..order]).index(&axes, at % length)
        })?;
        Ok(fibres)
    }

    /// A finite copy of a small source with two axes, in C order.
    pub fn to_matrix(&self, cx: &Context) -> Result<Array2<f64>> {
        let &[rows, columns] = self.shape() else {
            let name = self.name();
            let shape = tuple(self.shape());
            return Err(invalid!("{name} must be a matrix, but has shape {shape}"));
        };
        let entries = self.to_finite_vec(cx)?;
        Ok(shaped((rows, columns), entries))
    }

    /// Every entry of a small source, in C order, as it is stored.
    pub fn to_vec(&self, cx: &Context) -> Result<Vec<f64>> {
        let order = axis_order(self.shape().len(), Layout::RowMajor);
        self.with_block(cx, &Block::whole(self.shape()), |view| view.widened(&order))
    }

    /// Shows `then` a box of the entries, as they are stored.
    pub fn with_block<T>(
        &self,
        cx: &Context,
        block: &Block,
        then: impl FnOnce(&Strided<'_>) -> Result<T>,
    ) -> Result<T> {
        let values = match &self.store {
            Store::Array(view) => return then(&view.block(block)),
            Store::Blocks(blocks) => return blocks.with_box(self.name(), block, then),
            Store::Sparse(sparse) => sparse.block(block)?,
            other => other.callback().block(self.name(), block, || cx.poll(0.0))?,
        };
        let order = axis_order(block.extents.len(), Layout::RowMajor);
        then(&Strided::contiguous(&values, &block.extents, &order))
    }

    /// Like [`Source::to_vec`], but it fails on an entry that is not finite.
    pub fn to_finite_vec(&self, cx: &Context) -> Result<Vec<f64>> {
        let shape = self.shape();
        let order = axis_order(shape.len(), Layout::RowMajor);
        let check = self.checker();
        let Some(view) = self.array().filter(|_| volume(shape) > COPY_BATCH as f64) else {
            let entries = self.to_vec(cx)?;
            check(&entries, &|position| Block::whole(shape).index(&order, position))?;
            return Ok(entries);
        };
        let mut entries = memory::buffer(shape)?;
        let slice = entries.len() / shape[0];
        let step = COPY_BATCH.div_ceil(slice);
        let work = FIBRE_ENTRY_WORK * entries.len() as f64;
        cx.for_each(
            work,
            chunks(shape[0], step).zip(entries.chunks_mut(step * slice)),
            |(slices, entries)| {
                let mut block = Block::whole(shape);
                block.origin[0] = slices.start;
                block.extents[0] = slices.len();
                view.block(&block).read(&order, entries);
                check(entries, &|position| block.index(&order, position))
            },
        )?;
        Ok(entries)
    }
}
