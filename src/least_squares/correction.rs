//! A dense block, equality constraints or a subspace, as a low-rank correction to the whitening.
//!
//! A block `B` and constraints `N` act on only a few directions `Q` of the whitened variable `z`, and
//! on a few directions `E` of the null space of `K`. On the rest of `z` the Hessian is still the
//! identity. On `(Q, E)` the whole loss is a small dense matrix, which its SVD whitens within the
//! constraints.
//!
//! The corrected variable is `(ζ, t)`. `ζ` is as long as `z`, and `t` holds the few coordinates of that
//! SVD. Then `z = (I − QQᵀ) ζ + to_z t`, so the part of `ζ` along `Q` is unused and stays zero. With a
//! subspace there is only `t`, and `z = to_z t`.

use ndarray::{Array2, ArrayView2, Axis, s};

use super::dense_terms::{
    Coefficients, DenseTerms, orthogonal_to, rounding_share, svd_above_rounding, unit_columns,
};
use crate::blas::{Svd, null_space, product, span, stack};
use crate::error::Result;
use crate::kron::RidgeFilter;
use crate::runtime::{Context, memory};

/// The null part of a unit vector is a difference of two products, so its rounding error is this many
/// times that of one.
const NULL_PART_ROUNDING: f64 = 16.0;

pub(super) struct Correction<'a> {
    terms: &'a DenseTerms,
    maps: Maps,
    /// The right-hand sides of `maps.to_rows`.
    pub target: Array2<f64>,
    pub block_rows: usize,
}

/// Linear maps from a few coordinates: at first those in `(Q, E)` or `y`, and in the end `t`.
struct Maps {
    /// `Q`, or `None` with a subspace.
    affected: Option<Array2<f64>>,
    to_z: Array2<f64>,
    /// To the rows of the loss that are never sampled: the block's, and then the ridge's on `E` or `y`.
    to_rows: Array2<f64>,
    /// To the part of `x` in the null space of `K`, or with a subspace to `y`.
    to_extra: Array2<f64>,
}

fn beside(left: ArrayView2<'_, f64>, right: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    Ok(stack(left.t(), right.t())?.reversed_axes())
}

impl Maps {
    fn of_subspace(
        filter: &RidgeFilter<'_>,
        block: &Array2<f64>,
        basis: &Array2<f64>,
        ridge: f64,
    ) -> Result<Self> {
        let ridge_rows = memory::identity(basis.ncols())? * ridge.sqrt();
        Ok(Self {
            affected: None,
            to_z: filter.whiten(basis.view())?,
            to_rows: stack(product(block.view(), basis.view())?.view(), ridge_rows.view())?,
            to_extra: memory::identity(basis.ncols())?,
        })
    }

    /// From the coordinates in `(Q, E)` that meet the constraints.
    fn of_block_and_constraints(
        filter: &RidgeFilter<'_>,
        terms: &DenseTerms,
        ridge: f64,
    ) -> Result<Self> {
        let cx = filter.cx;
        let rows_on_x = stack(terms.block.view(), terms.normals.t())?;
        let rows_on_z = filter.unwhiten_transpose(rows_on_x.t())?;
        let q = match rows_on_z.dim() {
            (directions, count) if count >= directions => memory::identity(directions)?,
            (directions, 0) => Array2::zeros((directions, 0)),
            _ => span(cx, memory::copy(rows_on_z.view())?)?,
        };

        let null_parts = filter.null_part(unit_columns(rows_on_x.view())?)?;
        let floor = NULL_PART_ROUNDING * rounding_share(&null_parts);
        // `E` is scaled to weigh about as much in the loss as a direction of `z` does.
        let largest = terms.block.fold(ridge.sqrt(), |most, x| most.max(x.abs()));
        let unit = if largest > 0.0 { largest.recip() } else { filter.unit() };
        let e = Svd::truncated(cx, null_parts, |_| floor)?.u * unit;

        let rows_on_q = product(rows_on_z.t(), q.view())?;
        let rows = beside(rows_on_q.view(), product(rows_on_x.view(), e.view())?.view())?;
        let (block_rows, constraint_rows) = rows.view().split_at(Axis(0), terms.block.nrows());
        let ridge_on_e = memory::identity(e.ncols())? * (unit * ridge.sqrt());
        let ridge_rows = beside(memory::zeros((e.ncols(), q.ncols()))?.view(), ridge_on_e.view())?;
        let maps = Self {
            to_z: beside(q.view(), memory::zeros((q.nrows(), e.ncols()))?.view())?,
            to_rows: stack(block_rows, ridge_rows.view())?,
            to_extra: beside(memory::zeros((e.nrows(), q.ncols()))?.view(), e.view())?,
            affected: Some(q),
        };
        maps.after(&null_space(cx, constraint_rows)?)
    }

    /// The maps from new coordinates, of which the old ones are `matrix` times.
    fn after(self, matrix: &Array2<f64>) -> Result<Self> {
        Ok(Self {
            affected: self.affected,
            to_z: product(self.to_z.view(), matrix.view())?,
            to_rows: product(self.to_rows.view(), matrix.view())?,
            to_extra: product(self.to_extra.view(), matrix.view())?,
        })
    }

    /// The maps from the coordinates `t` in which the loss has the identity as its Hessian.
    fn whitened(self, cx: &Context) -> Result<Self> {
        let on_z = match &self.affected {
            Some(q) => product(q.t(), self.to_z.view())?,
            None => memory::copy(self.to_z.view())?,
        };
        let Svd { sigma, v, .. } =
            svd_above_rounding(cx, stack(on_z.view(), self.to_rows.view())?)?;
        self.after(&(memory::copy(v.view())? / ndarray::aview1(&sigma)))
    }
}

impl<'a> Correction<'a> {
    /// With a subspace the ridge acts on `y`, so the filter must have none.
    pub fn new(filter: &RidgeFilter<'_>, terms: &'a DenseTerms, ridge: f64) -> Result<Self> {
        let maps = match &terms.subspace {
            Some(basis) => Maps::of_subspace(filter, &terms.block, basis, ridge)?,
            None => Maps::of_block_and_constraints(filter, terms, ridge)?,
        };
        let maps = maps.whitened(filter.cx)?;
        let block_rows = terms.block.nrows();
        let zeros = memory::zeros((maps.to_rows.nrows() - block_rows, terms.target.ncols()))?;
        Ok(Self { terms, maps, target: stack(terms.target.view(), zeros.view())?, block_rows })
    }

    /// The length of `ζ`.
    fn z_length(&self) -> usize {
        self.maps.affected.as_ref().map_or(0, Array2::nrows)
    }

    fn t<'v>(&self, variable: ArrayView2<'v, f64>) -> ArrayView2<'v, f64> {
        variable.slice_move(s![self.z_length().., ..])
    }

    pub fn variables(&self) -> usize {
        self.z_length() + self.maps.to_z.ncols()
    }

    /// The number of unknowns that a sample must determine.
    pub fn degrees_of_freedom(&self) -> usize {
        self.variables() - self.maps.affected.as_ref().map_or(0, Array2::ncols)
    }

    pub fn z(&self, variable: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let corrected = product(self.maps.to_z.view(), self.t(variable))?;
        let Some(q) = &self.maps.affected else { return Ok(corrected) };
        let first_part = memory::copy(variable.slice(s![..self.z_length(), ..]))?;
        Ok(orthogonal_to(q, first_part)? + corrected)
    }

    /// The values of the rows that are never sampled.
    pub fn rows(&self, variable: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        product(self.maps.to_rows.view(), self.t(variable))
    }

    /// The transpose of [`Correction::z`] and [`Correction::rows`], stacked.
    pub fn transpose(&self, z: Array2<f64>, rows: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let t = product(self.maps.to_z.t(), z.view())? + product(self.maps.to_rows.t(), rows)?;
        let Some(q) = &self.maps.affected else { return Ok(t) };
        stack(orthogonal_to(q, z)?.view(), t.view())
    }

    /// Completes `x`, of which the part in the range of `Kᵀ` is given.
    pub fn coefficients(
        &self,
        x: Array2<f64>,
        variable: ArrayView2<'_, f64>,
    ) -> Result<Coefficients> {
        let extra = product(self.maps.to_extra.view(), self.t(variable))?;
        Ok(match &self.terms.subspace {
            Some(basis) => Coefficients { x: product(basis.view(), extra.view())?, y: Some(extra) },
            // The whitening keeps the constraints only to rounding times the condition number.
            None => Coefficients { x: orthogonal_to(&self.terms.normals, x + extra)?, y: None },
        })
    }
}
