//! The observed cells, as a grid or as a list, behind the three products that the solver needs.

use ndarray::{Array2, ArrayView, ArrayViewD};

use crate::error::Result;
use crate::kron::{SampledRows, Split, Tuples, into_matrix};
use crate::memory::{self, volume};
use crate::parallel::Context;
use crate::tensor::{Census, Dims, Grid, List, Matrix};

#[expect(clippy::large_enum_variant, reason = "there is one for each call")]
pub(in crate::regression) enum Observations<'a> {
    Grid(Grid<'a>),
    List { lengths: Dims, split: Split, tuples: Tuples, values: Vec<f64>, weights: Vec<f64> },
}

pub(super) fn shaped<'x>(x: &'x [f64], matrices: &[Matrix<'_>]) -> ArrayViewD<'x, f64> {
    ArrayView::from_shape(matrices.iter().map(Matrix::ncols).collect::<Vec<_>>(), x)
        .expect("one for each column")
}

fn all<'m>(matrices: &[Matrix<'m>]) -> Dims<Option<Matrix<'m>>> {
    matrices.iter().copied().map(Some).collect()
}

fn flat(array: ndarray::ArrayD<f64>) -> Result<Vec<f64>> {
    into_matrix(array, 1).map(|column: Array2<f64>| column.into_raw_vec_and_offset().0)
}

impl<'a> Observations<'a> {
    /// The values are scaled near 1, by the power of two that is returned.
    pub fn of_grid(cx: &Context, grid: Grid<'a>) -> Result<(Self, Census, i32)> {
        let mut census = Census::new(grid.data.shape())?;
        grid.cells(cx, |cells, weights| census.add(&cells, &weights))?;
        census.marginals.iter_mut().try_for_each(|marginal| grid.data.sum(marginal))?;
        (census.cells, census.largest) =
            (grid.data.total(census.cells)?, grid.data.most(census.largest)?);
        if crate::scale::extreme_exponent(&[census.largest]) != 0 {
            grid.data.rescale(census.largest);
        }
        let exponent = grid.data.exponent();
        Ok((Self::Grid(grid), census, exponent))
    }

    pub fn of_list(
        list: List,
        weights: Vec<f64>,
        columns: &[usize],
    ) -> Result<(Self, Census, i32)> {
        let mut census = Census::new(&list.shape)?;
        census.add(&list, &weights);
        let (exponent, split) = (
            crate::scale::extreme_exponent(&list.values),
            Split::cheapest(&list.shape, columns, census.cells),
        );
        let (tuples, origins) = Tuples { indices: list.indices, order: columns.len() }
            .sorted(&list.shape, &split.modes())?;
        let values = memory::collect(
            origins.iter().map(|&cell| crate::scale::shift(list.values[cell], -exponent)),
        )?;
        let weights = memory::collect(origins.iter().map(|&cell| weights[cell]))?;
        Ok((Self::List { lengths: list.shape, split, tuples, values, weights }, census, exponent))
    }

    /// Whether each weight is a product of one for each axis.
    pub fn is_separable(&self, census: &Census) -> bool {
        let slices = census
            .marginals
            .iter()
            .map(|marginal| marginal.iter().filter(|&&weight| weight > 0.0).count() as f64);
        matches!(self, Self::Grid(grid) if grid.cell_weights.is_none())
            && slices.product::<f64>() == census.cells
    }

    /// With `r` the residuals of `x`: `KᵀWr` and `rᵀWr`. Without `data`, the values count as zeros.
    pub fn pull(
        &self,
        cx: &Context,
        factors: &[Matrix<'_>],
        x: &[f64],
        data: bool,
    ) -> Result<(Vec<f64>, f64)> {
        match self {
            Self::Grid(grid) => {
                let (pull, squares) = grid.pull(cx, &all(factors), shaped(x, factors), data)?;
                Ok((flat(pull)?, squares))
            }
            Self::List { split, tuples, values, weights, .. } => {
                let residual = |cell: usize, fit: f64| f64::from(data) * values[cell] - fit;
                let rows = SampledRows::new(factors, split, tuples)?;
                let (fit, pull) = rows
                    .apply_and_transpose(cx, x, |cell, fit| weights[cell] * residual(cell, fit))?;
                Ok((
                    pull,
                    fit.into_iter()
                        .enumerate()
                        .map(|(cell, fit)| weights[cell] * residual(cell, fit).powi(2))
                        .sum(),
                ))
            }
        }
    }

    /// The transposed Kronecker product of the matrices, times the weights.
    pub fn contract_weights(&self, cx: &Context, matrices: &[Matrix<'_>]) -> Result<Vec<f64>> {
        match self {
            Self::Grid(grid) => flat(grid.contract_weights(cx, &all(matrices))?),
            Self::List { split, tuples, weights, .. } => {
                SampledRows::new(matrices, split, tuples)?.transpose(cx, |cell| weights[cell])
            }
        }
    }

    /// The multiply-adds of one product with matrices that have these numbers of columns.
    pub fn cost(&self, columns: &[usize]) -> f64 {
        match self {
            Self::Grid(grid) => {
                volume(grid.data.shape()) * (50 + columns.iter().min().unwrap_or(&0)) as f64
                    + 20.0 * volume(columns)
            }
            Self::List { lengths, values, .. } => {
                Split::cheapest(lengths, columns, values.len() as f64).cost + 20.0 * volume(columns)
            }
        }
    }

    /// The numbers that the data takes.
    pub fn stored(&self) -> f64 {
        match self {
            Self::Grid(grid) => grid.data.stored(),
            Self::List { tuples, values, .. } => (tuples.indices.len() + values.len()) as f64,
        }
    }
}
