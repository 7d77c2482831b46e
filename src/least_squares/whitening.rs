//! Changes of variable that make a loss's Hessian the identity.

use ndarray::{Array2, ArrayView2};

use super::correction::Correction;
use crate::blas;
use crate::error::Result;
use crate::kron::{RidgeFilter, Spectrum};
use crate::runtime::memory;
use crate::runtime::threads::Context;

/// In the variable `ζ`, the loss is `‖C fit(ζ) − b‖² + ‖rest(ζ) − d‖²`, where `C` is a Kronecker
/// product of which rows get sampled. The other term is always taken whole.
pub(crate) trait Whitening {
    fn fit(&self, variable: &[f64]) -> Result<Vec<f64>>;
    fn rest(&self, variable: &[f64]) -> Result<Vec<f64>>;
    /// The transpose of both together.
    fn transpose(&self, fit: Vec<f64>, rest: &[f64]) -> Result<Vec<f64>>;
    /// Where the first variable touches only the first entry of each, its two coefficients.
    fn leading(&self) -> Option<(f64, f64)> {
        None
    }
}

pub(crate) fn column(entries: &[f64]) -> ArrayView2<'_, f64> {
    ndarray::aview1(entries).insert_axis(ndarray::Axis(1))
}

fn entries(matrix: Array2<f64>) -> Vec<f64> {
    matrix.into_raw_vec_and_offset().0
}

/// The whitening of a spectrum under a ridge, with any patch.
#[derive(Clone, Copy)]
pub(crate) struct RidgeWhitening<'a> {
    pub cx: &'a Context,
    pub spectrum: &'a Spectrum,
    pub filter: &'a RidgeFilter,
    pub correction: Option<&'a Correction>,
}

impl RidgeWhitening<'_> {
    /// The length of the variable.
    pub fn variables(&self) -> usize {
        self.correction.map_or(self.filter.directions.len(), |correction| correction.variables())
    }

    /// The effective number of unknowns, or a bound on it.
    pub fn degrees_of_freedom(&self) -> f64 {
        self.filter.filter_factors().sum::<f64>().min(
            self.correction.map_or(f64::MAX, |correction| correction.degrees_of_freedom() as f64),
        )
    }

    /// The `z` of the shrinkage, with one column for each column of the variable.
    pub fn lift(&self, variable: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        self.correction
            .map_or_else(|| memory::copy(variable), |correction| correction.lift(variable))
    }
}

impl Whitening for RidgeWhitening<'_> {
    fn fit(&self, variable: &[f64]) -> Result<Vec<f64>> {
        let mut z = self.lift(column(variable))?;
        self.filter.multiply(&mut z, |direction| direction.fit);
        self.spectrum.to_stored_bases(self.cx, z).map(entries)
    }

    fn rest(&self, variable: &[f64]) -> Result<Vec<f64>> {
        let mut z = self.lift(column(variable))?;
        self.filter.multiply(&mut z, |direction| direction.penalty);
        let Some(correction) = self.correction else { return Ok(entries(z)) };
        blas::stack(correction.rows(column(variable))?.view(), z.view()).map(entries)
    }

    fn transpose(&self, fit: Vec<f64>, rest: &[f64]) -> Result<Vec<f64>> {
        let fit = Array2::from_shape_vec((fit.len(), 1), fit).expect("one column");
        let mut z = self.spectrum.to_singular_vectors(self.cx, fit)?;
        let (rows, penalties) = rest.split_at(rest.len() - z.len());
        for ((z, penalty), direction) in z.iter_mut().zip(penalties).zip(&self.filter.directions) {
            *z = direction.fit * *z + direction.penalty * penalty;
        }
        Ok(entries(match self.correction {
            Some(correction) => correction.transpose(z, column(rows))?,
            None => z,
        }))
    }

    fn leading(&self) -> Option<(f64, f64)> {
        let first = &self.filter.directions[0];
        (self.correction.is_none() && self.spectrum.is_explicit())
            .then_some((first.fit, first.penalty))
    }
}
