//! Where the blocks of a pass put their results.

use std::sync::Mutex;

use crate::source::Block;

/// A zeroed array that is contiguous with its axes in `order`, slowest first.
pub(crate) struct Output<'a> {
    entries: &'a mut [f64],
    shape: &'a [usize],
    order: &'a [usize],
}

/// The runs of an [`Output`], each under its first position, for one task to fill.
pub(crate) struct Places<'a> {
    runs: Vec<(usize, Mutex<&'a mut [f64]>)>,
    shape: &'a [usize],
    order: &'a [usize],
}

impl<'a> Output<'a> {
    pub fn new(entries: &'a mut [f64], shape: &'a [usize], order: &'a [usize]) -> Self {
        Self { entries, shape, order }
    }

    /// Gives the whole array away, if the `targets` are runs that follow each other. Tasks then
    /// write where their results belong, which spares a buffer and a sum on one thread.
    pub fn lend(&mut self, targets: impl Iterator<Item = Block>) -> Option<Places<'a>> {
        let shape = self.shape;
        let order = self.order;
        let mut ranges = Vec::new();
        for target in targets {
            let run = target.runs(shape, order).next()?;
            let end = ranges.last().map_or(0, |last: &std::ops::Range<usize>| last.end);
            if run != (end..end + target.len()) {
                return None;
            }
            ranges.push(run);
        }
        let mut next =
            |length| self.entries.split_off_mut(..length).expect("a target is within the array");
        let runs = ranges.into_iter().map(|run| (run.start, Mutex::new(next(run.len())))).collect();
        Some(Places { runs, shape, order })
    }

    /// Adds a block's result, which is contiguous in the same order.
    pub fn add(&mut self, target: &Block, mut part: &[f64]) {
        for run in target.runs(self.shape, self.order) {
            let from = part.split_off(..run.len()).expect("the runs cover the block");
            self.entries[run].iter_mut().zip(from).for_each(|(to, from)| *to += from);
        }
    }
}

impl<'a> Places<'a> {
    pub fn take(&self, target: &Block) -> &'a mut [f64] {
        let start = target.runs(self.shape, self.order).next().expect("a block is not empty").start;
        let number = self.runs.partition_point(|run| run.0 < start);
        std::mem::take(&mut *self.runs[number].1.lock().expect("nothing panics under this lock"))
    }
}
