//! Changes of variable that make a loss's Hessian the identity.

use ndarray::{Array2, ArrayView2};

use super::correction::Patch;
use crate::blas;
use crate::error::Result;
use crate::kron::{Shrinkage, Spectrum};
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
pub(crate) struct Change<'a> {
    pub cx: &'a Context,
    pub spectrum: &'a Spectrum,
    pub shrinkage: &'a Shrinkage,
    pub patch: Option<&'a Patch>,
}

impl Change<'_> {
    /// The length of the variable.
    pub fn variables(&self) -> usize {
        self.patch.map_or(self.shrinkage.directions.len(), |patch| patch.variables())
    }

    /// The effective number of unknowns, or a bound on it.
    pub fn freedom(&self) -> f64 {
        self.shrinkage
            .gains()
            .sum::<f64>()
            .min(self.patch.map_or(f64::MAX, |patch| patch.freedom() as f64))
    }

    /// The `z` of the shrinkage, with one column for each column of the variable.
    pub fn lift(&self, variable: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        self.patch.map_or_else(|| memory::copy(variable), |patch| patch.lift(variable))
    }
}

impl Whitening for Change<'_> {
    fn fit(&self, variable: &[f64]) -> Result<Vec<f64>> {
        let mut z = self.lift(column(variable))?;
        self.shrinkage.multiply(&mut z, |direction| direction.fit);
        self.spectrum.onto_carriers(self.cx, z).map(entries)
    }

    fn rest(&self, variable: &[f64]) -> Result<Vec<f64>> {
        let mut z = self.lift(column(variable))?;
        self.shrinkage.multiply(&mut z, |direction| direction.penalty);
        let Some(patch) = self.patch else { return Ok(entries(z)) };
        blas::stack(patch.rows(column(variable))?.view(), z.view()).map(entries)
    }

    fn transpose(&self, fit: Vec<f64>, rest: &[f64]) -> Result<Vec<f64>> {
        let fit = Array2::from_shape_vec((fit.len(), 1), fit).expect("one column");
        let mut z = self.spectrum.off_carriers(self.cx, fit)?;
        let (rows, penalties) = rest.split_at(rest.len() - z.len());
        for ((z, penalty), direction) in z.iter_mut().zip(penalties).zip(&self.shrinkage.directions)
        {
            *z = direction.fit * *z + direction.penalty * penalty;
        }
        Ok(entries(match self.patch {
            Some(patch) => patch.transpose(z, column(rows))?,
            None => z,
        }))
    }

    fn leading(&self) -> Option<(f64, f64)> {
        let first = &self.shrinkage.directions[0];
        (self.patch.is_none() && self.spectrum.is_explicit()).then_some((first.fit, first.penalty))
    }
}
