//! Data whose cells have weights, or are missing.

use std::sync::Arc;

use ndarray::{ArrayD, ArrayViewD};

use super::chain::{Chain, rows_of};
use super::expand::Expansion;
use super::layout::laid_out;
use super::source::Store;
use super::sparse::{cells, check_cells};
use super::strided::Strided;
use super::tiling::{Block, Tiling};
use super::{Dims, Matrix, Source, Tensor, kernel};
use crate::error::{Error, ErrorKind, Index, Result, ensure, invalid, tuple};
use crate::memory;
use crate::parallel::Context;

/// Observations with finite values. A cell may be observed several times.
#[derive(Default)]
pub(crate) struct List {
    pub shape: Dims,
    /// One tuple after another.
    pub indices: Vec<usize>,
    pub values: Vec<f64>,
}

impl Tensor<'static> {
    /// A tensor of which only some cells are known, for [`solve`](crate::solve) and
    /// [`tucker`](crate::tucker). `indices` has one line for each of `values` and one column for each
    /// axis. A cell may be listed several times. The entries are copied.
    pub fn from_observed<'a, 'b>(
        shape: &[usize],
        indices: impl Into<Tensor<'a>>,
        values: impl Into<Tensor<'b>>,
    ) -> Result<Self> {
        let (indices, values) = cells(shape, indices.into(), values.into())?;
        check_cells(shape, values.len(), |entry, axis| indices[entry * shape.len() + axis])?;
        Ok(Self(Store::Observed(Arc::new(List { shape: shape.into(), indices, values }))))
    }
}

impl Tensor<'_> {
    pub(crate) fn list(&self) -> Option<Arc<List>> {
        if let Store::Observed(list) = &self.0 { Some(list.clone()) } else { None }
    }
}

/// A factor on the entries along each axis, or none.
pub(crate) type AxisScales = Vec<Option<Vec<f64>>>;

/// Multiplies a block's entries, contiguous in `order`. Where a scale is zero, even NaN becomes zero.
pub(super) fn scale_block(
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

/// A whole grid with a weight for each cell. A cell of weight 0 is never looked at.
pub(crate) struct Grid<'a> {
    pub data: &'a Source<'a>,
    /// Of the data's shape.
    pub cell_weights: Option<&'a Source<'a>>,
    /// Whether those only say which cells count.
    pub is_mask: bool,
    pub axis_weights: &'a AxisScales,
    /// Whether NaN means a weight of 0.
    pub skip: bool,
    /// Passes see the weights divided by this power of two.
    pub weight_exponent: i32,
}

fn checked_weights(
    mut weights: Vec<f64>,
    is_mask: bool,
    index: impl Fn(usize) -> Dims,
) -> Result<Vec<f64>> {
    if let Some(position) = weights.iter().position(|weight| !(0.0..=f64::MAX).contains(weight)) {
        let (weight, index) = (weights[position], tuple(index(position).into_iter().map(Index)));
        let kind =
            if weight.is_finite() { ErrorKind::InvalidArgument } else { ErrorKind::NotFinite };
        return Err(Error::new(
            kind,
            format!("the weight at {index} is {weight}, but must be a finite number, 0 or more"),
        ));
    }
    if is_mask {
        weights.iter_mut().for_each(|weight| *weight = f64::from(*weight > 0.0));
    }
    Ok(weights)
}

/// The most entries of a block, unless the result of each is larger.
const BLOCK: usize = 1 << 16;

impl Grid<'_> {
    /// Maps the values and the weights of every block, contiguous in the tiling's order.
    fn visit<T: Send>(
        &self,
        cx: &Context,
        tiling: &Tiling,
        map: impl Fn(&Block, &mut [f64], &mut [f64]) -> Result<T> + Sync,
        add: impl FnMut(T) + Send,
    ) -> Result<()> {
        let given = self
            .cell_weights
            .map(|weights| {
                weights.array().ok_or_else(|| invalid!("{} must be a dense array", weights.name()))
            })
            .transpose()?;
        let (check, order) = (self.data.checker(), &tiling.order);
        let Self { axis_weights, skip, is_mask, weight_exponent, .. } = *self;
        let weigh = |block: &Block, view: &Strided<'_>| {
            let mut values = view.widened(order)?;
            let mut weights = match given {
                Some(given) => {
                    checked_weights(given.block(block).widened(order)?, is_mask, |at| {
                        block.index(order, at)
                    })?
                }
                None => memory::buffer(&block.extents).map(|mut ones: Vec<f64>| {
                    ones.fill(1.0);
                    ones
                })?,
            };
            scale_block(axis_weights, block, order, &mut weights);
            crate::scale::shift_all(&mut ndarray::aview_mut1(&mut weights), -weight_exponent);
            kernel::vectorized(
                #[inline(always)]
                || {
                    // By masks, since the gaps would defeat the branch predictor.
                    for (value, weight) in values.iter_mut().zip(&mut weights) {
                        let kept =
                            u64::from((*weight == 0.0) | (skip & value.is_nan())).wrapping_sub(1);
                        (*value, *weight) = (
                            f64::from_bits(value.to_bits() & kept),
                            f64::from_bits(weight.to_bits() & kept),
                        );
                    }
                },
            );
            check(&values, &|position| block.index(order, position))?;
            map(block, &mut values, &mut weights)
        };
        self.data.visit_unchecked(cx, tiling, 40.0, weigh, add)
    }

    fn tiling(&self, size: usize) -> Result<Tiling> {
        Ok(Tiling::contiguous(self.data.shape(), &self.data.begin_pass()?, size))
    }

    /// Gives `add` the cells of positive weight, a block at a time, with their weights.
    pub fn cells(&self, cx: &Context, mut add: impl FnMut(List, Vec<f64>) + Send) -> Result<()> {
        let tiling = self.tiling(BLOCK)?;
        let list = |block: &Block, values: &mut [f64], weights: &mut [f64]| {
            let (mut cells, mut kept, mut index) =
                (List::default(), Vec::new(), block.origin.clone());
            for (&value, &weight) in values.iter().zip(&*weights) {
                if weight > 0.0 {
                    cells.indices.extend_from_slice(&index);
                    cells.values.push(value);
                    kept.push(weight);
                }
                block.advance(&tiling.order, &mut index);
            }
            Ok((cells, kept))
        };
        self.visit(cx, &tiling, list, |(cells, weights)| add(cells, weights))
    }

    /// The weights times the transpose of each matrix, in whatever layout is quickest.
    pub fn contract_weights(
        &self,
        cx: &Context,
        matrices: &[Option<Matrix<'_>>],
    ) -> Result<ArrayD<f64>> {
        let size: usize = matrices.iter().flatten().map(Matrix::ncols).product();
        Ok(self
            .contract(cx, &self.tiling((size / 2).max(BLOCK))?, matrices, |_, values, weights| {
                values.copy_from_slice(weights);
                Ok(0.0)
            })?
            .0)
    }

    /// With `r` the residuals of `x`: `Kᵀ W r` and `rᵀ W r`. Without `data`, the values count as zeros.
    pub fn pull(
        &self,
        cx: &Context,
        factors: &[Option<Matrix<'_>>],
        x: ArrayViewD<'_, f64>,
        data: bool,
    ) -> Result<(ArrayD<f64>, f64)> {
        let (model, share) =
            (Expansion::new(x, factors, &self.data.begin_pass()?)?, f64::from(data));
        self.contract(cx, &model.tiling, factors, |block, values, weights| {
            let mut residuals = memory::buffer(&block.extents)?;
            model.block(block, &mut residuals)?;
            for ((value, weight), residual) in values.iter_mut().zip(weights).zip(&mut residuals) {
                *residual = share * *value - *residual;
                *value = *weight * *residual;
            }
            Ok(kernel::dot(values, &residuals))
        })
    }

    /// Contracts every mode of what `prepare` leaves in the values, and sums what it returns.
    fn contract(
        &self,
        cx: &Context,
        tiling: &Tiling,
        matrices: &[Option<Matrix<'_>>],
        prepare: impl Fn(&Block, &mut [f64], &mut [f64]) -> Result<f64> + Sync,
    ) -> Result<(ArrayD<f64>, f64)> {
        let ranks: Dims<_> =
            matrices.iter().map(|matrix| matrix.map(|matrix| matrix.ncols())).collect();
        let (shape, chain) = (
            ranks.iter().flatten().copied().collect::<Dims>(),
            Chain::cheapest(&tiling.extents, &tiling.order, &ranks),
        );
        let (mut entries, mut total) = (memory::buffer::<f64>(&shape)?, 0.0);
        let part = |block: &Block, values: &mut [f64], weights: &mut [f64]| {
            let sum = prepare(block, values, weights)?;
            let view = Strided::contiguous(values, &block.extents, &tiling.order);
            Ok((chain.apply(&view, &rows_of(matrices, block), false)?.0, sum))
        };
        self.visit(cx, tiling, part, |(part, sum)| {
            entries.iter_mut().zip(part).for_each(|(to, from)| *to += from);
            total += sum;
        })?;
        self.data.sum(&mut entries)?;
        Ok((laid_out(entries, &shape, &chain.order), self.data.total(total)?))
    }
}

/// What one look at the observed cells tells.
pub(crate) struct Census {
    pub cells: f64,
    pub largest: f64,
    /// For each axis, the total weight of each slice.
    pub marginals: Vec<Vec<f64>>,
}

impl Census {
    pub fn new(shape: &[usize]) -> Result<Self> {
        let marginals =
            shape.iter().map(|&length| memory::buffer(&[length])).collect::<Result<_>>()?;
        Ok(Self { cells: 0.0, largest: 0.0, marginals })
    }

    pub fn add(&mut self, list: &List, weights: &[f64]) {
        for (index, weight) in list.indices.chunks_exact(self.marginals.len()).zip(weights) {
            self.marginals
                .iter_mut()
                .zip(index)
                .for_each(|(marginal, &index)| marginal[index] += weight);
        }
        (self.cells, self.largest) = (
            self.cells + weights.len() as f64,
            self.largest.max(crate::scale::largest(&list.values)),
        );
    }

    /// Fails if nothing is observed, and warns of each axis that has a slice with nothing.
    pub fn warnings(&self) -> Result<Vec<String>> {
        ensure!(self.cells > 0.0, "no cell is observed");
        let warning = |(axis, marginal): (usize, &Vec<f64>)| {
            let empty = marginal.iter().filter(|&&weight| weight == 0.0).count();
            let (length, place) = (marginal.len(), crate::error::ordinal(axis));
            (empty > 0).then(|| {
                format!(
                    "nothing is observed in {empty} of the {length} slices along the {place} axis"
                )
            })
        };
        Ok(self.marginals.iter().enumerate().filter_map(warning).collect())
    }
}
