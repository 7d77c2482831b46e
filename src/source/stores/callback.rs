//! Entries that the caller computes on demand.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use crate::error::{CallbackError, Error, Name, Result};
use crate::runtime::{Context, memory};
use crate::source::{Block, Dims};

type Entries<'a> = dyn Fn(ArrayView2<'_, usize>, &mut [f64]) -> Result<(), CallbackError> + 'a;

/// The most entries asked for at once: enough to hide an interpreter's overhead, and few enough
/// for the callback's own temporaries to stay small.
const BATCH: usize = 1 << 15;

#[derive(Clone)]
pub(crate) struct Callback<'a> {
    pub shape: Dims,
    entries: Arc<Entries<'a>>,
}

impl<'a> Callback<'a> {
    pub fn new(shape: &[usize], entries: Arc<Entries<'a>>) -> Self {
        Self { shape: shape.into(), entries }
    }

    /// Splits axis 0 into axes of these lengths, the last of which runs fastest.
    #[expect(clippy::arc_with_non_send_sync, reason = "C threads clone a tensor that they share")]
    pub fn unflatten(&self, lengths: &[usize]) -> Self {
        let flat = self.clone();
        let lengths = Dims::from(lengths);
        let shape = [&lengths, &self.shape[1..]].concat();
        let entries = move |indices: ArrayView2<'_, usize>, values: &mut [f64]| {
            let merge = |(row, axis)| match axis {
                0 => lengths.iter().zip(indices.row(row)).fold(0, |flat, (n, i)| flat * n + i),
                _ => indices[[row, lengths.len() + axis - 1]],
            };
            let merged = Array2::from_shape_fn((values.len(), flat.shape.len()), merge);
            (flat.entries)(merged.view(), values)
        };
        Self::new(&shape, Arc::new(entries))
    }

    /// The entries whose last index is `last`, without that axis.
    #[expect(clippy::arc_with_non_send_sync, reason = "C threads clone a tensor that they share")]
    pub fn last_at(&self, last: usize) -> Self {
        let whole = self.clone();
        let order = self.shape.len();
        let entries = move |indices: ArrayView2<'_, usize>, values: &mut [f64]| {
            let longer = Array2::from_shape_fn((values.len(), order), |at| {
                indices.get(at).copied().unwrap_or(last)
            });
            (whole.entries)(longer.view(), values)
        };
        Self::new(&self.shape[..order - 1], Arc::new(entries))
    }

    pub fn gather(
        &self,
        cx: &Context,
        name: Name,
        indices: &[usize],
        values: &mut [f64],
    ) -> Result<()> {
        let order = self.shape.len();
        let count = values.len();
        let batches = indices.chunks(BATCH * order).zip(values.chunks_mut(BATCH));
        for (number, (indices, values)) in batches.enumerate() {
            cx.poll((number * BATCH) as f64 / count as f64)?;
            let indices = ArrayView2::from_shape((values.len(), order), indices);
            // An entry that the callback leaves unset is then reported, not taken for zero.
            values.fill(f64::NAN);
            (self.entries)(indices.expect("one tuple for each value"), values)
                .map_err(|source| Error::callback(name, source))?;
        }
        Ok(())
    }

    /// The entries of a block, in C order.
    pub fn block(
        &self,
        name: Name,
        block: &Block,
        poll: impl Fn() -> Result<()>,
    ) -> Result<Vec<f64>> {
        let order = self.shape.len();
        let mut index = block.origin.clone();
        let mut values = memory::buffer(&block.extents)?;
        let axes: Dims = (0..order).collect();
        let mut indices = memory::buffer(&[values.len().min(BATCH), order])?;
        for values in values.chunks_mut(BATCH) {
            poll()?;
            let indices = &mut indices[..values.len() * order];
            for tuple in indices.chunks_exact_mut(order) {
                tuple.copy_from_slice(&index);
                block.advance(&axes, &mut index);
            }
            self.gather(&Context::serial(), name, indices, values)?;
        }
        Ok(values)
    }
}
