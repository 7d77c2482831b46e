//! Changes of variable that make the Hessian of a loss the identity.

use ndarray::{Array2, ArrayView2};

use super::correction::Correction;
use super::dense_terms::Coefficients;
use crate::blas;
use crate::error::Result;
use crate::kron::{Direction, Form, RidgeFilter, Spectrum};
use crate::pass::{Matrix, squared_norm};
use crate::runtime::{Context, into_vec, memory, shaped};
use crate::source::Source;

/// In the whitened variable `ζ`, a loss is `‖U data_term(ζ) − b‖² + ‖other_terms(ζ) − d‖²`. `U` is a
/// Kronecker product, of which rows get sampled. The other terms are always taken whole.
pub(crate) trait Whitening {
    /// The coefficients of the fitted values in the columns of `U`.
    fn data_term(&self, variable: &[f64]) -> Result<Vec<f64>>;
    /// The rows of the ridge and of any dense block.
    fn other_terms(&self, variable: &[f64]) -> Result<Vec<f64>>;
    /// The transpose of both maps, stacked.
    fn transpose(&self, data_term: Vec<f64>, other_terms: &[f64]) -> Result<Vec<f64>>;
    /// If the first variable acts only on the first entry of each map, the two coefficients.
    fn leading_direction(&self) -> Option<&Direction> {
        None
    }
}

fn column(entries: &[f64]) -> ArrayView2<'_, f64> {
    ndarray::aview1(entries).insert_axis(ndarray::Axis(1))
}

/// The whitening of ridge regression, `z = √(Σ² + λ) Vᵀx`, corrected for any dense terms.
#[derive(Clone, Copy)]
pub(super) struct RidgeWhitening<'a> {
    pub cx: &'a Context,
    pub spectrum: &'a Spectrum,
    pub filter: &'a RidgeFilter<'a>,
    pub correction: Option<&'a Correction<'a>>,
}

/// A value of the whitened variable, as the loss sees it.
pub(super) struct Parts {
    /// `Uᵀ K x`.
    pub fitted: Array2<f64>,
    /// The ridge and the dense block's squared residual.
    pub penalty: f64,
}

impl<'a> RidgeWhitening<'a> {
    pub fn new(filter: &'a RidgeFilter<'a>, correction: Option<&'a Correction<'a>>) -> Self {
        Self { cx: filter.cx, spectrum: filter.spectrum, filter, correction }
    }

    /// The length of the variable.
    pub fn variables(&self) -> usize {
        self.correction.map_or(self.filter.directions.len(), Correction::variables)
    }

    /// The effective number of unknowns. With dense terms it is an upper bound.
    pub fn degrees_of_freedom(&self) -> f64 {
        let bound = self.correction.map_or(f64::MAX, |terms| terms.degrees_of_freedom() as f64);
        self.filter.filter_factors().sum::<f64>().min(bound)
    }

    /// `z` for each column of the variable. They are the same without a correction.
    fn z(&self, variable: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        match self.correction {
            Some(correction) => correction.z(variable),
            None => memory::copy(variable),
        }
    }

    pub fn parts(&self, variable: &Array2<f64>) -> Result<Parts> {
        let mut fitted = self.z(variable.view())?;
        let mut ridge_rows = memory::copy(fitted.view())?;
        self.filter.multiply(&mut fitted, |direction| direction.fit);
        self.filter.multiply(&mut ridge_rows, |direction| direction.penalty);
        let mut penalty = squared_norm(&ridge_rows);
        if let Some(correction) = self.correction {
            penalty += squared_norm(&(correction.rows(variable.view())? - &correction.target));
        }
        Ok(Parts { fitted, penalty })
    }

    /// Undoes the change of variable.
    pub fn coefficients(&self, variable: &Array2<f64>) -> Result<Coefficients> {
        let x = self.filter.solution(self.z(variable.view())?)?;
        match self.correction {
            Some(correction) => correction.coefficients(x, variable.view()),
            None => Ok(Coefficients { x, y: None }),
        }
    }
}

impl Whitening for RidgeWhitening<'_> {
    fn data_term(&self, variable: &[f64]) -> Result<Vec<f64>> {
        let mut z = self.z(column(variable))?;
        self.filter.multiply(&mut z, |direction| direction.fit);
        self.spectrum.to_stored_bases(self.cx, z).map(into_vec)
    }

    fn other_terms(&self, variable: &[f64]) -> Result<Vec<f64>> {
        let mut z = self.z(column(variable))?;
        self.filter.multiply(&mut z, |direction| direction.penalty);
        let Some(correction) = self.correction else { return Ok(into_vec(z)) };
        blas::stack(correction.rows(column(variable))?.view(), z.view()).map(into_vec)
    }

    fn transpose(&self, data_term: Vec<f64>, other_terms: &[f64]) -> Result<Vec<f64>> {
        let data_term = shaped((data_term.len(), 1), data_term);
        let mut z = self.spectrum.to_singular_vectors(self.cx, data_term)?;
        let (block_rows, ridge_rows) = other_terms.split_at(other_terms.len() - z.len());
        for ((z, ridge_row), direction) in z.iter_mut().zip(ridge_rows).zip(&self.filter.directions)
        {
            *z = direction.fit * *z + direction.penalty * ridge_row;
        }
        Ok(into_vec(match self.correction {
            Some(correction) => correction.transpose(z, column(block_rows))?,
            None => z,
        }))
    }

    fn leading_direction(&self) -> Option<&Direction> {
        (self.correction.is_none() && self.spectrum.is_explicit())
            .then(|| &self.filter.directions[0])
    }
}

/// A ridge regression in its whitened variable.
pub(super) struct WhitenedProblem<'a> {
    pub whitening: RidgeWhitening<'a>,
    /// Has one axis for each factor, and the trailing axis that `form` names.
    pub response: &'a Source<'a>,
    pub form: Form,
}

impl WhitenedProblem<'_> {
    /// `‖b − U fitted‖²`, from the residuals themselves, in one pass.
    pub fn residual(&self, fitted: Array2<f64>) -> Result<f64> {
        let RidgeWhitening { cx, spectrum, .. } = self.whitening;
        let bases = spectrum.left_bases();
        let core = self
            .form
            .shaped(spectrum.to_stored_bases(cx, fitted)?, bases.iter().map(Matrix::ncols));
        self.response.squared_distance(cx, core.view(), &self.form.matrices(bases))
    }
}
