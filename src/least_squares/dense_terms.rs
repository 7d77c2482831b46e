//! The dense terms of a regression, validated: a block, constraints and a subspace.

use ndarray::{Array2, ArrayView2, s};

use crate::blas::{self, Svd};
use crate::error::{Name, Result, ensure, tuple};
use crate::options::{Feature, Options, conflicts};
use crate::runtime::{Context, memory, volume};
use crate::source::OptionArray;

/// Finite matrices that fit the flat `x`. A block or constraints that are absent are empty.
pub(super) struct DenseTerms {
    /// `B` and `d` of the term `‖Bx − d‖²`, with one column of `d` for each right-hand side.
    pub block: Array2<f64>,
    pub target: Array2<f64>,
    /// Orthonormal columns to which `x` is constrained to be orthogonal.
    pub normals: Array2<f64>,
    /// `M`, where `x` is constrained to `M y`.
    pub subspace: Option<Array2<f64>>,
}

/// The flat `x` and, with a subspace, `y`. Each has one column for each right-hand side.
pub(super) struct Coefficients {
    pub x: Array2<f64>,
    pub y: Option<Array2<f64>>,
}

/// The value of an option as a matrix. A vector is one column.
fn matrix(
    cx: &Context,
    option: &[OptionArray<'_>],
    name: &'static str,
) -> Result<Option<Array2<f64>>> {
    let Some(array) = option.first() else { return Ok(None) };
    let Some(mut source) = array.source(Name::Plain(name))? else { return Ok(None) };
    if let [length] = *source.shape() {
        source = source.unflatten(&[length, 1])?;
    }
    source.to_matrix(cx).map(Some)
}

impl DenseTerms {
    /// `None` where the options have none. `columns` are those of the factors.
    pub fn new(
        cx: &Context,
        options: &Options,
        columns: &[usize],
        right_hand_sides: usize,
    ) -> Result<Option<Self>> {
        if !options.has_dense_terms() {
            return Ok(None);
        }
        let unknowns = volume(columns);
        let rows_on_x = |option, name| {
            let mut rows =
                matrix(cx, option, name)?.unwrap_or_else(|| Array2::zeros((0, unknowns as usize)));
            if rows.dim() == (unknowns as usize, 1) && unknowns > 1.0 {
                rows = rows.reversed_axes();
            }
            ensure!(
                rows.ncols() as f64 == unknowns,
                "{name} has {} columns, but x has {unknowns} entries",
                rows.ncols()
            );
            Ok(rows)
        };
        let block = rows_on_x(&options.block, "`block`")?;
        let constraints = rows_on_x(&options.constraints, "`constraints`")?;
        let target = match matrix(cx, &options.block_response, "`block_response`")? {
            Some(target) => target,
            None => memory::zeros((block.nrows(), right_hand_sides))?,
        };
        ensure!(
            target.dim() == (block.nrows(), right_hand_sides),
            "`block_response` has shape {}, but `block` has {} rows and there are {right_hand_sides} right-hand sides",
            tuple(target.shape()),
            block.nrows()
        );
        let subspace = matrix(cx, &options.subspace, "`subspace`")?;
        if let Some(basis) = &subspace {
            ensure!(
                basis.nrows() as f64 == unknowns,
                "`subspace` has {} rows, but x has {unknowns} entries",
                basis.nrows()
            );
        }
        conflicts::check(&[
            (Feature::Subspace, subspace.is_some()),
            (Feature::Constraints, !constraints.is_empty()),
        ])?;
        let normals = svd_above_rounding(cx, unit_columns(constraints.view())?)?.u;
        Ok(Some(Self { block, target, normals, subspace }))
    }

    /// With a subspace `M`, the ridge `λ‖y‖²` is `λ‖M⁺x‖²`. Adds those rows to the block, and returns `M⁺`.
    pub fn move_ridge_on_subspace_to_block(
        &mut self,
        cx: &Context,
        ridge: f64,
    ) -> Result<Option<Array2<f64>>> {
        let Some(basis) = &self.subspace else { return Ok(None) };
        let Svd { u, sigma, v } = svd_above_rounding(cx, memory::copy(basis.view())?)?;
        let pseudoinverse = blas::product((v / ndarray::aview1(&sigma)).view(), u.t())?;
        if ridge > 0.0 {
            let zeros = memory::zeros((basis.ncols(), self.target.ncols()))?;
            self.block = blas::stack(self.block.view(), (&pseudoinverse * ridge.sqrt()).view())?;
            self.target = blas::stack(self.target.view(), zeros.view())?;
        }
        Ok(Some(pseudoinverse))
    }

    /// The terms of one right-hand side.
    pub fn of_side(&self, side: usize) -> Result<Self> {
        Ok(Self {
            block: memory::copy(self.block.view())?,
            target: memory::copy(self.target.slice(s![.., side..=side]))?,
            normals: memory::copy(self.normals.view())?,
            subspace: self.subspace.as_ref().map(|basis| memory::copy(basis.view())).transpose()?,
        })
    }
}

/// The share of a matrix's norm that is rounding error.
pub(super) fn rounding_share(matrix: &Array2<f64>) -> f64 {
    // The usual bound grows with the longer side. The error itself does not go on growing.
    const LONGEST_SIDE_COUNTED: usize = 1024;
    4.0 * f64::EPSILON * matrix.nrows().max(matrix.ncols()).min(LONGEST_SIDE_COUNTED) as f64
}

/// The SVD, cut to the numerical rank.
pub(super) fn svd_above_rounding(cx: &Context, matrix: Array2<f64>) -> Result<Svd> {
    let share = rounding_share(&matrix);
    Svd::truncated(cx, matrix, |largest| share * largest)
}

/// The rows of a matrix as columns of length 1.
pub(super) fn unit_columns(rows: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let mut columns = memory::copy(rows.t())?;
    for mut column in columns.columns_mut() {
        // Dividing by the largest entry first keeps the squares in range.
        column /= column.fold(f64::MIN_POSITIVE, |most, x| most.max(x.abs()));
        column /= column.dot(&column).sqrt().max(f64::MIN_POSITIVE);
    }
    Ok(columns)
}

/// The columns less their projection on an orthonormal basis.
pub(super) fn orthogonal_to(basis: &Array2<f64>, mut columns: Array2<f64>) -> Result<Array2<f64>> {
    let along = blas::product(basis.t(), columns.view())?;
    blas::gemm(-1.0, basis.view(), along.view(), 1.0, columns.view_mut())?;
    Ok(columns)
}
