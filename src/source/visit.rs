//! What every pass is made of: a visit to each block of a source.

use ndarray::aview_mut1;

use super::adjustments::scale_block;
use super::checked::Source;
use super::store::Store;
use super::stores::{Next, Strided};
use super::tiling::{Block, Tiling};
use crate::error::Result;
use crate::runtime::{Context, memory, volume};
use crate::scale;

impl Source<'_> {
    /// Maps every block and adds the results in order. `cost` is the work for each entry. What a
    /// callback gives is checked at once, since finding a bad entry later would take another pass.
    ///
    /// Unless the tiling wants whole blocks, a source of boxes gives them in parts, and a slab only the local
    /// parts. The caller then finishes with [`Source::sum_over_processes`].
    pub fn visit<T: Send>(
        &self,
        cx: &Context,
        tiling: &Tiling,
        cost: f64,
        map: impl Fn(&Block, &Strided<'_>) -> Result<T> + Sync,
        add: impl FnMut(T) + Send,
    ) -> Result<()> {
        let check = self.checker();
        let computed = self.cost().entries_are_costly;
        let checked = |block: &Block, view: &Strided<'_>| {
            if computed {
                check(&view.widened(&tiling.order)?, &|position| {
                    block.index(&tiling.order, position)
                })?;
            }
            map(block, view)
        };
        self.visit_unchecked(cx, tiling, cost, checked, add)
    }

    pub fn visit_unchecked<T: Send>(
        &self,
        cx: &Context,
        tiling: &Tiling,
        cost: f64,
        map: impl Fn(&Block, &Strided<'_>) -> Result<T> + Sync,
        mut add: impl FnMut(T) + Send,
    ) -> Result<()> {
        let entries = volume(self.shape());
        let exponent = self.exponent();
        let scales = &self.scales;
        let filling = self.filling;
        let order = &tiling.order;
        self.count(entries);
        let map = |block: &Block, view: &Strided<'_>| {
            let filling = filling.filter(|filling| filling.may_touch(block));
            if exponent == 0 && scales.is_empty() && filling.is_none() {
                return map(block, view);
            }
            let mut values = view.widened(order)?;
            scale::shift_all(&mut aview_mut1(&mut values), -exponent);
            scale_block(scales, block, order, &mut values);
            filling.map(|filling| filling.fill(block, order, &mut values)).transpose()?;
            map(block, &Strided::contiguous(&values, &block.extents, order))
        };
        let computed = |block: &Block, values: &[f64]| {
            map(block, &Strided::contiguous(values, &block.extents, order))
        };
        let work = cost * entries;
        let blocks = tiling.blocks();
        match &self.store {
            Store::Array(view) => {
                cx.fold(work, blocks, |block| map(&block, &view.block(&block)), add)
            }
            Store::Sparse(sparse) => {
                cx.fold(work, blocks, |block| computed(&block, &sparse.block(&block)?), add)
            }
            Store::Blocks(blocks) => blocks.visit(cx, self.name(), tiling, cost, map, add),
            Store::Slab(slab) if tiling.whole => tiling.blocks().try_for_each(|block| {
                computed(&block, &slab.assemble(&block, order)?).map(&mut add)
            }),
            Store::Slab(slab) => {
                let parts: Vec<_> = blocks.filter_map(|block| slab.part(&block)).collect();
                let result =
                    cx.fold(work, parts.into_iter(), |(block, view)| map(&block, &view), add);
                slab.team.share_failure(result, Next::EndPass)
            }
            other => {
                let callback = other.callback();
                let count = blocks.len() as f64;
                for (number, block) in blocks.enumerate() {
                    let poll = || cx.poll(number as f64 / count);
                    add(computed(&block, &callback.block(self.name(), &block, poll)?)?);
                }
                Ok(())
            }
        }
    }

    /// The blocks that a visit maps, if the tiling does not want whole ones.
    pub fn blocks<'t>(&'t self, tiling: &'t Tiling) -> Box<dyn Iterator<Item = Block> + 't> {
        match &self.store {
            Store::Slab(slab) => {
                Box::new(tiling.blocks().filter_map(|block| Some(slab.part(&block)?.0)))
            }
            Store::Blocks(blocks) => Box::new(blocks.parts(tiling).into_iter()),
            _ => Box::new(tiling.blocks()),
        }
    }

    /// Whether it is read a box at a time.
    pub fn is_in_blocks(&self) -> bool {
        matches!(self.store, Store::Blocks(_))
    }

    /// The axis along which processes share the source, if they do.
    pub fn slab_axis(&self) -> Option<usize> {
        self.slab().map(|slab| slab.axis)
    }

    /// Adds what the other processes have found, if there are any.
    pub fn sum_over_processes(&self, numbers: &mut [f64]) -> Result<()> {
        if let Store::Slab(slab) = &self.store { slab.team.sum(numbers) } else { Ok(()) }
    }

    /// Whether every process can still have so many bytes. A route that asks must say so in its report if not.
    pub fn has_memory_for(&self, cx: &Context, bytes: f64) -> Result<bool> {
        Ok(self.total_over_processes(f64::from(!cx.has_memory_for(bytes)))? == 0.0)
    }

    pub fn total_over_processes(&self, number: f64) -> Result<f64> {
        let mut total = [number];
        self.sum_over_processes(&mut total).map(|()| total[0])
    }

    /// Shows `each` the numbers of every process that has a part of the source, in the order of the parts.
    pub fn for_each_process(&self, numbers: &[f64], mut each: impl FnMut(&[f64])) -> Result<()> {
        let Some(slab) = self.slab() else {
            each(numbers);
            return Ok(());
        };
        let own_start = (slab.count() > 0).then_some(slab.first);
        let mut starts = memory::buffer::<f64>(&[self.shape()[slab.axis]])?;
        own_start.inspect(|&first| starts[first] = 1.0);
        slab.team.sum(&mut starts)?;
        for start in (0..starts.len()).filter(|&start| starts[start] > 0.0) {
            let mut message = memory::buffer::<f64>(&[numbers.len()])?;
            if own_start == Some(start) {
                message.copy_from_slice(numbers);
            }
            slab.team.sum(&mut message)?;
            each(&message);
        }
        Ok(())
    }

    /// The greatest of the processes' numbers.
    pub fn maximum_over_processes(&self, number: f64) -> Result<f64> {
        let mut greatest = f64::MIN;
        if self.slab().is_none() {
            return Ok(number);
        }
        self.for_each_process(&[number], |own| greatest = greatest.max(own[0]))?;
        Ok(greatest)
    }
}
