//! Seeing a tensor with gaps as a complete one.

use super::tiling::Block;
use crate::error::Result;

/// What stands in for the entries that were not observed. Passes and fibres see it; gathers do not.
pub(crate) trait Filling: Sync {
    /// False if the block is known to have no gap.
    fn may_touch(&self, block: &Block) -> bool;

    /// Overwrites the gaps of a block, whose `values` are contiguous in `order`, in the source's scale.
    fn fill(&self, block: &Block, order: &[usize], values: &mut [f64]) -> Result<()>;
}
