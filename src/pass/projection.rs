//! The contractions of a regression, whose result may be nearly as large as the data.
//!
//! A pass gains only if little comes out of each block. Where much would, whole GEMMs take its place.

use ndarray::{ArrayD, ArrayViewD, IxDyn};

use super::contraction::{IN_RANGE, Measure, PassOptions, Reduced};
use super::distance::Sum;
use super::expand::expand;
use super::kernel;
use super::matrix::{Matrices, Matrix, Operands, all_dense};
use super::product::{Contents, READ_WORK, SMALLEST_BLOCK, contract_whole_into, contracted_shape};
use super::weighted::Grid;
use crate::blas;
use crate::error::Result;
use crate::options::Precision;
use crate::runtime::{Context, into_vec, volume};
use crate::source::{Dims, Source, Strided, laid_out, standard};

impl<'a> Source<'a> {
    /// Like [`Source::reduce`], for a result of any size. Every process gets all of it.
    pub fn project(
        &self,
        cx: &Context,
        matrices: &Operands<'_>,
        options: PassOptions,
    ) -> Result<Reduced<'a>> {
        if options.precision == Precision::Single || !self.leaves_much(cx, matrices) {
            return self.reduce(cx, matrices, options);
        }
        if let Some(dense) = all_dense(matrices)
            && let Some(entries) = self.in_place()
            && let squares = squares_of(cx, entries.view())?
            && IN_RANGE.contains(&squares)
        {
            self.count(entries.len() as f64);
            return Ok(Reduced::whole(contract_whole(cx, entries, &dense)?, squares));
        }
        // A pass brings the entries into memory. It takes the sparse matrices, or else the one that shrinks them most.
        let shrinkage = |matrix: Matrix<'_>| matrix.nrows() / matrix.ncols();
        let most = (0..matrices.len()).max_by_key(|&axis| matrices[axis].map(shrinkage));
        let is_first = |axis: usize, matrix: Matrix<'_>| match all_dense(matrices) {
            Some(_) => Some(axis) == most && shrinkage(matrix) > 2,
            None => matrix.dense().is_none(),
        };
        let axes = || matrices.iter().enumerate();
        let first: Dims<_> =
            axes().map(|(axis, matrix)| matrix.filter(|&a| is_first(axis, a))).collect();
        let later: Dims<_> =
            axes().map(|(axis, matrix)| matrix.filter(|&a| !is_first(axis, a))?.dense()).collect();
        let mut reduced = self.reduce(cx, &first, options)?;
        if later.iter().any(Option::is_some) {
            reduced.array = contract_whole(cx, reduced.array.view(), &later)?;
        }
        Ok(reduced)
    }

    fn leaves_much(&self, cx: &Context, matrices: &Operands<'_>) -> bool {
        let tuning = &cx.tuning.products;
        let cost = self.cost();
        let shrinkage: f64 =
            matrices.iter().flatten().map(|a| a.nrows() as f64 / a.ncols() as f64).product();
        let mut dense = matrices.iter().flatten().filter_map(|matrix| matrix.dense());
        shrinkage < tuning.most_change_for_gemms
            && dense.any(|a| a.ncols() >= tuning.least_side_for_gemms)
            && cost.pass >= tuning.fewest_entries_for_gemms
            && !cost.skips_zeros()
            && !cost.is_distributed
    }

    /// With `r = source − core ×₁ A₁ … ×ₙ Aₙ`: its product with each `Aₙᵀ` in C order, and `‖r‖²`.
    pub fn project_residual(
        &self,
        cx: &Context,
        core: ArrayViewD<'_, f64>,
        factors: &Operands<'_>,
    ) -> Result<(ArrayD<f64>, f64)> {
        if !self.takes_whole_model(cx, core.shape()) {
            let (product, squares) =
                Grid::unweighted(self).residual_products(cx, factors, Some(core))?;
            return Ok((standard(product)?, squares.iter().sum()));
        }
        let mut residuals = self.copy(cx)?;
        residuals -= &expand(cx, core, factors)?;
        let options = PassOptions::whole(Measure::Squares, Precision::Double);
        let product = Source::of(residuals.view()).project(cx, factors, options)?;
        Ok((standard(product.array)?, product.source_squares))
    }
}

fn squares_of(cx: &Context, tensor: ArrayViewD<'_, f64>) -> Result<f64> {
    let entries = tensor.to_slice_memory_order().expect("it has no gaps");
    let mut sum = Sum::default();
    let of_part = |part: &[f64]| Ok(kernel::sum_of_squares(part));
    cx.fold(READ_WORK * volume(tensor.shape()), entries.chunks(SMALLEST_BLOCK), of_part, |part| {
        sum.add(part)
    })?;
    Ok(sum.total())
}

/// For a tensor that has no gaps. The result has its layout.
fn contract_whole(
    cx: &Context,
    tensor: ArrayViewD<'_, f64>,
    matrices: &Matrices<'_>,
) -> Result<ArrayD<f64>> {
    let order = Strided::from(tensor.view()).memory_order();
    let shape = contracted_shape(tensor.shape(), matrices);
    let mut result = laid_out(into_vec(blas::parallel_zeros(cx, &shape)?), &shape, &order);
    let in_order: Dims<_> = order.iter().map(|&axis| matrices[axis]).collect();
    let out = result.view_mut().permuted_axes(IxDyn(&order));
    contract_whole_into(cx, tensor.permuted_axes(IxDyn(&order)), &in_order, out, Contents::Zeros)?;
    Ok(result)
}
