//! The shape of the blocks into which a contraction cuts the data. The sizes are measured.

use super::chain::best_mode;
use crate::runtime::volume;
use crate::source::Tiling;

/// The fewest entries that are worth a task.
pub(crate) const SMALLEST_BLOCK: usize = 1 << 15;
/// The operations of reading an entry, for deciding whether threads are worth waking.
pub(crate) const READ_WORK: f64 = 8.0;
/// A block's first product should have at most this many entries, so that it stays in the L2 cache.
const FIRST_PRODUCT: f64 = 65_536.0;
/// A block has at most this many entries, or the second number if that spares summing its results.
const LARGE_BLOCK: f64 = 4_194_304.0;
const LARGEST_BLOCK: f64 = 8e6;
/// There should be this many blocks, so that the threads get even shares.
const WANTED_BLOCKS: f64 = 16.0;
/// A block is at least this many times its own result.
const BLOCK_PER_CORE: f64 = 8.0;
/// In the mode that is contracted first, it is at least this many times as long as the rank.
const LENGTH_PER_RANK: f64 = 32.0;
/// The fibres that should share each row of the factor. Where the mode is the fastest in memory, fewer
/// do, but at least so many for each unit of rank.
const FIBRES: f64 = 2048.0;
const FIBRES_OF_FASTEST_MODE: f64 = 768.0;
const FIBRES_PER_RANK: f64 = 12.0;
/// For a copied block: its entries, and the fewest fibres in it.
const COPIED_BLOCK: usize = 1 << 16;
const COPIED_FIBRES: usize = 96;
/// In multiply-adds: reading an entry, and summing one entry of a block's result into the whole.
const READ_COST: f64 = 5.0;
const SUM_COST: f64 = 100.0;

/// Blocks for a source that is copied as it is read, as one with gaps is. The copy stays in the L2 cache.
pub(crate) fn copied_tiling(shape: &[usize], order: &[usize], ranks: &[Option<usize>]) -> Tiling {
    let ordinary = contraction_tiling(shape, order, ranks);
    let Some(mode) = best_mode(shape, order, ranks) else { return ordinary };
    let rank = ranks[mode].unwrap_or(1);
    let length =
        shape[mode].min((LENGTH_PER_RANK as usize * rank).max(COPIED_BLOCK / COPIED_FIBRES));
    let small = Tiling::along(shape, order, COPIED_BLOCK.max(length * COPIED_FIBRES), mode, length);
    let is_cheap_to_sum = SUM_COST * result_per_entry(&small, ranks) <= rank as f64 + READ_COST;
    if is_cheap_to_sum { small } else { ordinary }
}

fn result_per_entry(tiling: &Tiling, ranks: &[Option<usize>]) -> f64 {
    let axes = ranks.iter().zip(&tiling.extents);
    axes.filter_map(|(&rank, &extent)| Some(rank? as f64 / extent as f64)).product()
}

/// Blocks that are long in the mode contracted first, so that little comes out of each, and wide
/// enough in the others to use each row of its factor many times.
pub(crate) fn contraction_tiling(
    shape: &[usize],
    order: &[usize],
    ranks: &[Option<usize>],
) -> Tiling {
    let Some(mode) = best_mode(shape, order, ranks) else {
        return Tiling::contiguous(shape, order, SMALLEST_BLOCK);
    };
    let length = shape[mode] as f64;
    let rank = ranks[mode].unwrap_or(1) as f64;
    let core: f64 = ranks.iter().flatten().map(|&rank| rank as f64).product();
    let fits_cache = (length / rank * FIRST_PRODUCT).min(LARGE_BLOCK);
    let wanted = (volume(shape) / WANTED_BLOCKS).min(fits_cache);
    let mut size = wanted.max(SMALLEST_BLOCK as f64).max(BLOCK_PER_CORE * core);
    let wanted_fibres = match order.last() == Some(&mode) {
        true => (FIBRES_PER_RANK * rank).max(FIBRES_OF_FASTEST_MODE),
        false => FIBRES,
    };
    let fibres = (volume(shape) / length).min(wanted_fibres);
    let block_length = (size / fibres).max(LENGTH_PER_RANK * rank).min(length);
    let tiling =
        |size: f64| Tiling::along(shape, order, size as usize, mode, block_length as usize);

    // A block that is short in another contracted mode has a large result, all of which must be summed.
    // It grows until that costs less than its products.
    let mut best = tiling(size);
    while SUM_COST * result_per_entry(&best, ranks) > rank + READ_COST
        && 2.0 * size <= (volume(shape) / 2.0).min(LARGEST_BLOCK)
    {
        size *= 2.0;
        let larger = tiling(size);
        if result_per_entry(&larger, ranks) < result_per_entry(&best, ranks) {
            best = larger;
        }
    }
    best
}
