//! A dense block, equality constraints or a subspace, as a small dense patch on the whitening.
//!
//! A block `B` and constraints `N` see only a few directions `Q` of `z`, and a few directions `E` of
//! the null space of `K`. All else in `z` stays free and white. On those few directions the whole
//! loss is a small dense matrix, which is whitened by its SVD within the constraints. The variable is
//! the free part followed by the patch's own, `t`. A subspace leaves no free part.

use ndarray::{Array2, ArrayView2, Axis, s};

use super::dense_terms::DenseTerms;
use crate::blas::{Svd, gemm, null_space, product, span, stack};
use crate::error::{Error, Result};
use crate::kron::{RidgeFilter, Spectrum};
use crate::runtime::memory;
use crate::runtime::threads::Context;

pub(crate) struct Correction {
    /// `Q`, or `None` with a subspace.
    seen: Option<Array2<f64>>,
    /// From `t`: its share of `z`; the unsampled rows, the block's first; and the part of `x` in the
    /// null space, or with a subspace `y`.
    to_z: Array2<f64>,
    to_rows: Array2<f64>,
    to_extra: Array2<f64>,
    /// The right-hand sides of the unsampled rows.
    pub target: Array2<f64>,
    pub block_rows: usize,
    /// Orthonormal columns to which `x` is orthogonal.
    normals: Array2<f64>,
    subspace: Option<Array2<f64>>,
}

/// A share of a matrix's norm that is rounding.
fn rounding(matrix: &Array2<f64>) -> f64 {
    4.0 * f64::EPSILON * matrix.nrows().max(matrix.ncols()).min(1024) as f64
}

/// The `T` for which `matrix T` is orthonormal, with no part in the null space.
fn whitener(cx: &Context, matrix: Array2<f64>) -> Result<Array2<f64>> {
    let share = rounding(&matrix);
    let Svd { sigma, v, .. } = Svd::truncated(cx, matrix, |largest| share * largest)?;
    Ok(memory::copy(v.view())? / ndarray::aview1(&sigma))
}

/// The rows of a matrix as columns of length 1.
fn unit_columns(rows: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let mut columns = memory::copy(rows.t())?;
    for mut column in columns.columns_mut() {
        let largest = column.fold(f64::MIN_POSITIVE, |most, x| most.max(x.abs()));
        column /= largest;
        column /= column.dot(&column).sqrt().max(f64::MIN_POSITIVE);
    }
    Ok(columns)
}

impl Correction {
    /// With a subspace the ridge belongs to `y`, so the shrinkage must have none.
    pub fn new(
        cx: &Context,
        spectrum: &Spectrum,
        filter: &RidgeFilter,
        terms: DenseTerms,
        ridge: f64,
    ) -> Result<Self> {
        let DenseTerms { block, target, constraints, subspace } = terms;
        let normals = unit_columns(constraints.view())?;
        let share = rounding(&normals);
        let normals = Svd::truncated(cx, normals, |largest| share * largest)?.u;
        let (seen, in_z, rows, extra, allowed) = match &subspace {
            Some(basis) => {
                let in_z = spectrum.whiten(cx, filter, basis.view())?;
                let identity = memory::identity(basis.ncols())?;
                let rows = stack(
                    product(block.view(), basis.view())?.view(),
                    (memory::identity(basis.ncols())? * ridge.sqrt()).view(),
                )?;
                (None, in_z, rows, identity, None)
            }
            None => {
                let all = stack(block.view(), normals.t())?;
                let on_z = spectrum.unwhiten_transpose(cx, filter, all.t())?;
                let seen = match on_z.dim() {
                    (directions, count) if count >= directions => memory::identity(directions)?,
                    (directions, 0) => Array2::zeros((directions, 0)),
                    _ => span(cx, memory::copy(on_z.view())?)?,
                };
                let unseen = spectrum.null_part(cx, filter, unit_columns(all.view())?)?;
                let floor = 16.0 * rounding(&unseen);
                // Scaled to weigh about as much in the loss as a direction of z does.
                let size = block.fold(ridge.sqrt(), |most, x| most.max(x.abs()));
                let unit = if size > 0.0 { size.recip() } else { filter.unit() };
                let null = Svd::truncated(cx, unseen, |_| floor)?.u * unit;

                let q = seen.ncols();
                let e = null.ncols();
                let m = block.nrows();
                let beside = |left: ArrayView2<'_, f64>, right: ArrayView2<'_, f64>| {
                    Ok::<_, Error>(stack(left.t(), right.t())?.reversed_axes())
                };
                let reduced = beside(
                    product(on_z.t(), seen.view())?.view(),
                    product(all.view(), null.view())?.view(),
                )?;
                let extra = beside(memory::zeros((null.nrows(), q))?.view(), null.view())?;
                let in_z = beside(seen.view(), memory::zeros((seen.nrows(), e))?.view())?;
                let ridge_rows = beside(
                    memory::zeros((e, q))?.view(),
                    (memory::identity(e)? * (unit * ridge.sqrt())).view(),
                )?;
                let allowed = null_space(cx, reduced.slice(s![m.., ..]))?;
                (
                    Some(seen),
                    in_z,
                    stack(reduced.slice(s![..m, ..]), ridge_rows.view())?,
                    extra,
                    Some(allowed),
                )
            }
        };
        let on_seen = match &seen {
            Some(seen) => product(seen.t(), in_z.view())?,
            None => memory::copy(in_z.view())?,
        };
        let loss = stack(on_seen.view(), rows.view())?;
        let t = match allowed {
            Some(allowed) => product(
                allowed.view(),
                whitener(cx, product(loss.view(), allowed.view())?)?.view(),
            )?,
            None => whitener(cx, loss)?,
        };
        let of_t = |matrix: &Array2<f64>| product(matrix.view(), t.view());
        let target = stack(
            target.view(),
            memory::zeros((rows.nrows() - target.nrows(), target.ncols()))?.view(),
        )?;
        Ok(Self {
            seen,
            to_z: of_t(&in_z)?,
            to_rows: of_t(&rows)?,
            to_extra: of_t(&extra)?,
            target,
            block_rows: block.nrows(),
            normals,
            subspace,
        })
    }

    fn free(&self) -> usize {
        self.seen.as_ref().map_or(0, Array2::nrows)
    }

    pub fn variables(&self) -> usize {
        self.free() + self.to_z.ncols()
    }

    /// The number of unknowns that a sample must determine.
    pub fn degrees_of_freedom(&self) -> usize {
        self.variables() - self.seen.as_ref().map_or(0, Array2::ncols)
    }

    pub fn lift(&self, variable: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let (free, t) = variable.split_at(Axis(0), self.free());
        let own = product(self.to_z.view(), t)?;
        let Some(seen) = &self.seen else { return Ok(own) };
        Ok(orthogonal_to(seen, memory::copy(free)?)? + own)
    }

    pub fn rows(&self, variable: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        product(self.to_rows.view(), variable.slice(s![self.free().., ..]))
    }

    /// The transpose of [`Correction::lift`] and [`Correction::rows`] together.
    pub fn transpose(&self, z: Array2<f64>, rows: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let t = product(self.to_z.t(), z.view())? + product(self.to_rows.t(), rows)?;
        let Some(seen) = &self.seen else { return Ok(t) };
        stack(orthogonal_to(seen, z)?.view(), t.view())
    }

    /// The flat `x`, given its part in the range of `Kᵀ`, and `y` where there is a subspace.
    pub fn finish(
        &self,
        x: Array2<f64>,
        variable: ArrayView2<'_, f64>,
    ) -> Result<(Array2<f64>, Option<Array2<f64>>)> {
        let extra = product(self.to_extra.view(), variable.slice(s![self.free().., ..]))?;
        match &self.subspace {
            Some(basis) => Ok((product(basis.view(), extra.view())?, Some(extra))),
            // The whitening keeps the constraints only to rounding times the condition number.
            None => Ok((orthogonal_to(&self.normals, x + extra)?, None)),
        }
    }
}

fn orthogonal_to(basis: &Array2<f64>, mut columns: Array2<f64>) -> Result<Array2<f64>> {
    let along = product(basis.t(), columns.view())?;
    gemm(-1.0, basis.view(), along.view(), 1.0, columns.view_mut())?;
    Ok(columns)
}
