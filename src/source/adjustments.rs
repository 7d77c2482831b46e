//! What may change the entries as they are read: a scale for each index of each axis, and a filling of the gaps.

use super::tiling::Block;
use crate::error::Result;

/// A factor on the entries along each axis, or none.
pub(crate) type AxisScales = Vec<Option<Vec<f64>>>;

/// Multiplies a block's entries, contiguous in `order`. Where a scale is zero, even NaN becomes zero.
pub(crate) fn scale_block(
    scales: &AxisScales,
    block: &Block,
    order: &[usize],
    entries: &mut [f64],
) {
    let mut inner = entries.len();
    for &axis in order {
        inner /= block.extents[axis];
        let Some(Some(scales)) = scales.get(axis) else { continue };
        for (run, &scale) in
            entries.chunks_exact_mut(inner).zip(scales[block.range(axis)].iter().cycle())
        {
            run.iter_mut()
                .for_each(|entry| *entry = if scale == 0.0 { 0.0 } else { *entry * scale });
        }
    }
}

/// What stands in for the entries that were not observed. Passes and fibres see it; gathers do not.
pub(crate) trait Filling: Sync {
    /// False if the block is known to have no gap.
    fn may_touch(&self, block: &Block) -> bool;

    /// Overwrites the gaps of a block, whose `values` are contiguous in `order`, in the source's scale.
    fn fill(&self, block: &Block, order: &[usize], values: &mut [f64]) -> Result<()>;
}
