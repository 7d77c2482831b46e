//! From a small core to a large tensor, `core ×₁ A₁ … ×ₙ Aₙ`, block by block.

use ndarray::{ArrayD, ArrayView2, ArrayViewD};

use super::matrix::{Matrix, Operand, Operands};
use super::product::{Chain, by_loops, contract_by_axes, is_tiny, rows_of};
use crate::error::Result;
use crate::runtime::{Context, Flat, memory};
use crate::source::{Block, Dims, Layout, Source, Strided, Tiling, axis_order, chunks};

/// Making any block reads the whole core, so a block is at least this many times as large.
const BLOCK_PER_CORE: usize = 8;
/// Otherwise it has this many entries, which stay in the L2 cache.
const BLOCK: usize = 1 << 16;
/// With fewer blocks than this, whole GEMMs keep the threads busier.
const FEWEST_BLOCKS: usize = 4;
/// The operations for each entry of the product, roughly, for deciding whether threads are worth waking.
const WORK_PER_ENTRY: f64 = 20.0;

/// A task writes up to this many blocks in a row, if that leaves this many tasks. Two threads that
/// touch the same fresh page of 2 MB would both clear it.
const BLOCKS_PER_TASK: usize = 32;
const FEWEST_TASKS: usize = 16;

/// A core with its factors, ready to give any block of their product in one layout.
pub(super) struct Expansion<'a> {
    core: Vec<f64>,
    ranks: Dims,
    factors: Dims<Option<Matrix<'a>>>,
    chain: Chain,
    pub tiling: Tiling,
}

impl<'a> Expansion<'a> {
    /// Each factor has one row for each index of the large tensor.
    pub fn new(
        core: ArrayViewD<'_, f64>,
        factors: &[Option<impl Operand<'a>>],
        order: &[usize],
    ) -> Result<Self> {
        let ranks = Dims::from(core.shape());
        let factors = Operand::all(factors);
        let entries = Strided::from(core).widened(order)?;
        let size = entries.len().saturating_mul(BLOCK_PER_CORE).max(BLOCK);
        let tiling = Tiling::contiguous(&expanded_shape(&ranks, &factors), order, size);
        let lengths = factors.iter().zip(&tiling.extents).map(|(a, &n)| a.map(|_| n));
        let chain = Chain::growing(&ranks, order, &lengths.collect::<Dims<_>>());
        Ok(Self { core: entries, ranks, factors, chain, tiling })
    }

    /// Overwrites `out` with a block.
    pub fn block(&self, block: &Block, out: &mut [f64]) -> Result<()> {
        let mut part = Block::whole(&self.ranks);
        for axis in (0..self.ranks.len()).filter(|&axis| self.factors[axis].is_none()) {
            part.origin[axis] = block.origin[axis];
            part.extents[axis] = block.extents[axis];
        }
        let core = Strided::contiguous(&self.core, &self.ranks, &self.tiling.order).block(&part);
        let rows = rows_of(&self.factors, block);
        let matrices: Dims<_> = rows.iter().map(|a| a.map(Matrix::t)).collect();
        self.chain.overwrite(&core, &matrices, out)
    }
}

fn expanded_shape(ranks: &[usize], factors: &Operands<'_>) -> Dims {
    ranks.iter().zip(factors).map(|(&rank, a)| a.map_or(rank, |a| a.nrows())).collect()
}

/// The matrices, if they are all dense, and the core is so large that the product would be too few blocks to
/// share among threads. No intermediate product may be larger than both the core and the result.
fn for_large_core<'m>(
    ranks: &[usize],
    transposes: &Operands<'m>,
) -> Option<Vec<ArrayView2<'m, f64>>> {
    let core = memory::volume(ranks);
    // A smaller core does not enlarge the blocks, which then stay in cache.
    if core < (BLOCK / BLOCK_PER_CORE) as f64 {
        return None;
    }
    let dense = |matrix: &Option<Matrix<'m>>| (*matrix)?.dense().filter(|a| !a.is_empty());
    let matrices = transposes.iter().map(dense).collect::<Option<Vec<_>>>()?;
    let mut size = core;
    let mut largest = core;
    for matrix in &matrices {
        size = size / matrix.nrows() as f64 * matrix.ncols() as f64;
        largest = largest.max(size);
    }
    let is_few_blocks = size < (FEWEST_BLOCKS * BLOCK_PER_CORE) as f64 * core;
    (is_few_blocks && largest <= size.max(core)).then_some(matrices)
}

/// The whole product, in C order. Each factor has one row for each index of the result.
pub(crate) fn expand<'a>(
    cx: &Context,
    core: ArrayViewD<'_, f64>,
    factors: &[Option<impl Operand<'a>>],
) -> Result<ArrayD<f64>> {
    if let Some(entries) = core.as_slice()
        && is_tiny(core.shape(), &Operand::all(factors), false, &cx.tuning.products)
    {
        return Ok(by_loops(entries, core.shape(), &Operand::all(factors), false));
    }
    let transposes: Dims<_> = Operand::all(factors).iter().map(|a| a.map(Matrix::t)).collect();
    if let Some(product) = Source::of(core.view()).contract_if_square(cx, &transposes)? {
        return Ok(product);
    }
    if let Some(dense) = for_large_core(core.shape(), &transposes) {
        return contract_by_axes(cx, core, &dense);
    }
    let mut out = memory::zeros(&expanded_shape(core.shape(), &Operand::all(factors))[..])?;
    let order = axis_order(core.ndim(), Layout::RowMajor);
    let expansion = Expansion::new(core, factors, &order)?;
    let work = WORK_PER_ENTRY * out.len() as f64;
    let mut rest = out.flat_mut();
    let count = expansion.tiling.blocks().len();
    let mut blocks = expansion.tiling.blocks();
    let tasks =
        chunks(count, (count / FEWEST_TASKS).clamp(1, BLOCKS_PER_TASK)).map(move |numbers| {
            let with_place = |block: Block| {
                (rest.split_off_mut(..block.len()).expect("the blocks cover the array"), block)
            };
            blocks.by_ref().take(numbers.len()).map(with_place).collect::<Vec<_>>()
        });
    cx.for_each(work, tasks, |blocks| {
        blocks.into_iter().try_for_each(|(out, block)| expansion.block(&block, out))
    })?;
    Ok(out)
}
