//! The observed cells, as a grid or as a list, behind the two products that the solver needs.

use ndarray::ArrayD;

use crate::error::{Result, ensure};
use crate::kron::{SampledRows, SortedCells, Split};
use crate::pass::{Grid, Matrix, WeightMarginals};
use crate::runtime::{Context, Use, into_vec, memory, random, viewed, volume};
use crate::scale;
use crate::source::{Dims, WeightedList, standard};
use crate::tuning::WeightedTuning;

/// The solver sees the values over `2^value_exponent`, and the weights over `2^weight_exponent`.
pub(crate) struct Observations<'a> {
    cells: Cells<'a>,
    /// Of the scaled weights.
    pub(crate) marginals: WeightMarginals,
    pub(crate) value_exponent: i32,
    /// It is even.
    pub(crate) weight_exponent: i32,
    /// The right-hand sides that will be solved with these weights.
    pub(crate) sharers: usize,
}

#[expect(clippy::large_enum_variant, reason = "there is one for each call")]
enum Cells<'a> {
    Grid(Grid<'a>),
    List { lengths: Dims, split: Split, cells: SortedCells },
}

fn all<'m>(matrices: &[Matrix<'m>]) -> Dims<Option<Matrix<'m>>> {
    matrices.iter().copied().map(Some).collect()
}

fn flat(array: ArrayD<f64>) -> Result<Vec<f64>> {
    Ok(into_vec(standard(array)?))
}

/// Brings the marginals of extreme weights near 1, and returns the power of two that was taken out.
fn normalize_weights(marginals: &mut WeightMarginals) -> Result<i32> {
    marginals.warnings()?;
    let total: f64 = marginals.of_axes[0].iter().sum();
    ensure!(total.is_finite(), "the weights add up to {total}; scale them nearer to 1");
    let exponent = scale::extreme_exponent(&[total]) / 2 * 2;
    for marginal in &mut marginals.of_axes {
        scale::shift_all(&mut ndarray::aview_mut1(marginal), -exponent);
    }
    Ok(exponent)
}

impl<'a> Observations<'a> {
    pub fn of_grid(cx: &Context, mut grid: Grid<'a>, sharers: usize) -> Result<Self> {
        let mut marginals = grid.marginals(cx)?;
        grid.data.rescale_if_extreme(marginals.values.largest());
        let weight_exponent = normalize_weights(&mut marginals)?;
        let value_exponent = grid.data.exponent();
        grid.weight_exponent = weight_exponent;
        Ok(Self { cells: Cells::Grid(grid), marginals, value_exponent, weight_exponent, sharers })
    }

    pub fn of_list(observed: WeightedList, columns: &[usize]) -> Result<Self> {
        let lengths = observed.list.shape.clone();
        let mut marginals = WeightMarginals::of_list(&observed)?;
        let weight_exponent = normalize_weights(&mut marginals)?;
        let value_exponent = scale::extreme_exponent(&observed.list.values);
        let split = Split::cheapest(&lengths, columns, marginals.values.cells);
        let mut cells = SortedCells::new(&observed, &split.modes())?;
        scale::shift_all(&mut ndarray::aview_mut1(&mut cells.values), -value_exponent);
        scale::shift_all(&mut ndarray::aview_mut1(&mut cells.weights), -weight_exponent);
        let cells = Cells::List { lengths, split, cells };
        Ok(Self { cells, marginals, value_exponent, weight_exponent, sharers: 1 })
    }

    pub(crate) fn total_weight(&self) -> f64 {
        self.marginals.of_axes[0].iter().sum()
    }

    /// The caller's loss is ours times 4 to this power.
    pub(crate) fn residual_exponent(&self) -> i32 {
        self.value_exponent + self.weight_exponent / 2
    }

    /// Whether each weight is a product of one for each axis.
    pub(crate) fn is_separable(&self) -> bool {
        let observed = |marginal: &Vec<f64>| marginal.iter().filter(|&&w| w > 0.0).count() as f64;
        matches!(&self.cells, Cells::Grid(grid) if grid.cell_weights.or(grid.mask).is_none())
            && self.marginals.of_axes.iter().map(observed).product::<f64>()
                == self.marginals.values.cells
    }

    /// With `r` the residuals of `x`: `KᵀWr` and `rᵀWr`. Without `data`, the values count as zeros.
    pub(crate) fn gradient(
        &self,
        cx: &Context,
        factors: &[Matrix<'_>],
        x: &[f64],
        data: bool,
    ) -> Result<(Vec<f64>, f64)> {
        match &self.cells {
            Cells::Grid(grid) => {
                let shape: Dims = factors.iter().map(Matrix::ncols).collect();
                let x = viewed(&shape[..], x);
                let (gradient, squares) = grid.gradient(cx, &all(factors), x, data)?;
                Ok((flat(gradient)?, squares))
            }
            Cells::List { split, cells: SortedCells { tuples, values, weights }, .. } => {
                let residual = |cell: usize, fit: f64| f64::from(data) * values[cell] - fit;
                let weighted = |cell: usize, fit: f64| weights[cell] * residual(cell, fit);
                let rows = SampledRows::new(factors, split, tuples)?;
                let (fitted, gradient) = rows.apply_and_transpose(cx, x, weighted)?;
                let square = |(cell, fit)| weighted(cell, fit) * residual(cell, fit);
                Ok((gradient, fitted.into_iter().enumerate().map(square).sum()))
            }
        }
    }

    /// `Kᵀ W 1`, for the Kronecker product `K` of the matrices. With a `noise_seed` it is `Kᵀ √W z`, for random signs `z`.
    pub(crate) fn contract_weights(
        &self,
        cx: &Context,
        matrices: &[Matrix<'_>],
        noise_seed: Option<u64>,
    ) -> Result<Vec<f64>> {
        match &self.cells {
            Cells::Grid(grid) => flat(grid.contract_weights(cx, &all(matrices), noise_seed)?),
            Cells::List { split, cells: SortedCells { tuples, weights, .. }, .. } => {
                let rows = SampledRows::new(matrices, split, tuples)?;
                let Some(seed) = noise_seed else {
                    return rows.transpose(cx, |cell| weights[cell]);
                };
                let mut random = random::stream(seed, Use::Posterior, 1);
                let noise =
                    memory::collect(weights.iter().map(|w| w.sqrt() * random::sign(&mut random)))?;
                rows.transpose(cx, |cell| noise[cell])
            }
        }
    }

    /// The multiply-adds of one product with matrices that have these numbers of columns.
    pub(crate) fn pass_cost(&self, columns: &[usize], tuning: &WeightedTuning) -> f64 {
        match &self.cells {
            Cells::Grid(grid) => {
                let fewest = columns.iter().min().copied().unwrap_or(0);
                volume(grid.data.shape()) * (tuning.cell_cost + fewest as f64)
            }
            Cells::List { lengths, cells, .. } => {
                Split::cheapest(lengths, columns, cells.values.len() as f64).cost
            }
        }
    }

    /// Whether every process that shares the data can still have so many bytes.
    pub(crate) fn has_memory_for(&self, cx: &Context, bytes: f64) -> Result<bool> {
        match &self.cells {
            Cells::Grid(grid) => grid.data.has_memory_for(cx, bytes),
            Cells::List { .. } => Ok(cx.has_memory_for(bytes)),
        }
    }

    /// The numbers that the data takes.
    pub(crate) fn stored(&self) -> f64 {
        match &self.cells {
            Cells::Grid(grid) => grid.data.cost().pass,
            Cells::List { cells, .. } => (cells.tuples.indices.len() + cells.values.len()) as f64,
        }
    }
}
