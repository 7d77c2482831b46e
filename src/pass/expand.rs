//! From a small core to a large tensor, `core ×₁ A₁ … ×ₙ Aₙ`, block by block.

use ndarray::{ArrayD, ArrayView2, ArrayViewD, ArrayViewMutD};

use super::matrix::{Matrix, Operand, Operands, all_dense};
use super::product::{
    Chain, Contents, by_loops, contract_whole_into, contracted_shape, entries_before_last, is_tiny,
    rows_of,
};
use crate::blas;
use crate::error::Result;
use crate::runtime::{Context, Flat, memory, volume};
use crate::source::{Block, Dims, Layout, Source, Strided, Tiling, axis_order, chunks};

/// Making any block reads the whole core, so a block is at least this many times as large.
const BLOCK_PER_CORE: usize = 8;
/// Otherwise it has this many entries, which stay in the L2 cache.
const BLOCK: usize = 1 << 16;
/// Whole GEMMs for a long last axis may take this share of the result's memory besides.
const MOST_SCRATCH: f64 = 0.2;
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
        let shape = expanded_shape(core.shape(), &Operand::all(factors));
        let tiling = Tiling::contiguous(&shape, order, block_size(core.len()));
        Self::with_tiling(core, factors, tiling)
    }

    pub fn with_tiling(
        core: ArrayViewD<'_, f64>,
        factors: &[Option<impl Operand<'a>>],
        tiling: Tiling,
    ) -> Result<Self> {
        let order = &tiling.order;
        let ranks = Dims::from(core.shape());
        let factors = Operand::all(factors);
        let entries = Strided::from(core).widened(order)?;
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

/// The entries of a block, if making one reads so many of the core.
pub(super) fn block_size(core: usize) -> usize {
    core.saturating_mul(BLOCK_PER_CORE).max(BLOCK)
}

pub(super) fn expanded_shape(ranks: &[usize], factors: &Operands<'_>) -> Dims {
    ranks.iter().zip(factors).map(|(&rank, a)| a.map_or(rank, |a| a.nrows())).collect()
}

/// Whether the product would be too few blocks to share among threads. A small core does not enlarge them.
pub(super) fn has_large_core(cx: &Context, core: &[usize], product: &[usize]) -> bool {
    volume(core) * BLOCK_PER_CORE as f64 >= BLOCK as f64
        && volume(product) < cx.tuning.products.most_change_for_gemms * volume(core)
}

/// The matrices, if whole GEMMs with them are quicker than blocks.
fn for_whole_gemms<'m>(
    cx: &Context,
    ranks: &[usize],
    transposes: &Operands<'m>,
) -> Option<Dims<Option<ArrayView2<'m, f64>>>> {
    let matrices =
        all_dense(transposes).filter(|all| all.iter().flatten().all(|a| !a.is_empty()))?;
    let shape = contracted_shape(ranks, &matrices);
    let has_long_fibres = matrices
        .last()?
        .is_some_and(|a| BLOCK / a.ncols() < cx.tuning.products.fewest_fibres_per_rank * a.nrows())
        && entries_before_last(ranks, &matrices) <= MOST_SCRATCH * volume(&shape);
    (has_large_core(cx, ranks, &shape) || has_long_fibres).then_some(matrices)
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
    let mut out = blas::parallel_zeros(cx, &expanded_shape(core.shape(), &Operand::all(factors)))?;
    expand_in_c_order(cx, core, &Operand::all(factors), out.view_mut(), Contents::Zeros)?;
    Ok(out)
}

/// The same, written to `out`. Unless that is in C or Fortran order, it goes through a new array.
pub(crate) fn expand_into<'a>(
    cx: &Context,
    core: ArrayViewD<'_, f64>,
    factors: &[Option<impl Operand<'a>>],
    mut out: ArrayViewMutD<'_, f64>,
) -> Result<()> {
    let mut factors = Operand::all(factors);
    if out.is_standard_layout() {
        expand_in_c_order(cx, core, &factors, out, Contents::Anything)
    } else if out.t().is_standard_layout() {
        factors.reverse();
        expand_in_c_order(cx, core.t(), &factors, out.reversed_axes(), Contents::Anything)
    } else {
        out.assign(&expand(cx, core, &factors)?);
        Ok(())
    }
}

fn expand_in_c_order(
    cx: &Context,
    core: ArrayViewD<'_, f64>,
    factors: &Operands<'_>,
    mut out: ArrayViewMutD<'_, f64>,
    contents: Contents,
) -> Result<()> {
    let transposes: Dims<_> = factors.iter().map(|a| a.map(Matrix::t)).collect();
    if let Some(matrices) = for_whole_gemms(cx, core.shape(), &transposes) {
        let copy = (!core.is_standard_layout()).then(|| memory::copy(core.view())).transpose()?;
        return contract_whole_into(
            cx,
            copy.as_ref().map_or(core.view(), |copy| copy.view()),
            &matrices,
            out,
            contents,
        );
    }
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
    })
}
