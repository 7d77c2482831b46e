//! The loss on a sample, for one right-hand side, in the variable `ζ` of a [`Whitening`]:
//! `Σᵢ wᵢ (U data_term(ζ) − b)ᵢ² + ‖other_terms(ζ) − d‖²`.

use ndarray::{Array1, Array2, ArrayView1, ArrayViewMut1, aview1};

use crate::error::{Error, Result};
use crate::kron::{Direction, SampledRows};
use crate::least_squares::iteration::{Convergence, IterationPlan, Quadratic, minimize};
use crate::least_squares::whitening::Whitening;
use crate::pass::{add_multiple, kernel};
use crate::runtime::{Context, into_vec, memory};
use crate::source::chunks;
use crate::{blas, scale};

/// A decrement below this share of the loss of `ζ = 0` is the rounding error of the residuals.
const RESIDUAL_ROUNDING: f64 = 4.0 * f64::EPSILON * f64::EPSILON;
/// Added to the diagonal of the sample's Hessian, which is near 1, in case the sample has missed a
/// direction. The iteration undoes it in the others.
const DIAGONAL_SHIFT: f64 = 1e-10;
/// The sampled rows that are formed at a time: enough for GEMM to run at full speed.
const ROWS_PER_PRODUCT: usize = 1024;
/// The true Hessian is 1 in every direction. A sample whose own is below this has hardly seen it.
const LEAST_SEEN: f64 = 0.25;

/// Sampled rows with their weights. All right-hand sides share them.
#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub cx: &'a Context,
    pub whitening: &'a dyn Whitening,
    pub rows: &'a SampledRows<'a>,
    pub weights: &'a [f64],
    /// The Cholesky factor of the sample's own Hessian, which makes one iteration a direct solve.
    pub cholesky: Option<&'a Array2<f64>>,
}

/// The loss at a current point. The values are scaled near 1, so that their squares stay in range.
pub(crate) struct Sketched<'a> {
    pub sample: Sample<'a>,
    /// The power of two that restores the caller's units.
    pub exponent: i32,
    variable: Vec<f64>,
    /// Of the sampled rows, and of the other terms.
    pub residuals: Vec<f64>,
    other_residuals: Vec<f64>,
    /// How much a unit step along the latest direction takes off each of those.
    residual_step: Vec<f64>,
    other_residual_step: Vec<f64>,
    pub loss_at_zero: f64,
}

impl<'a> Sample<'a> {
    /// Minimizes the loss, from `variable` and into it. `target` is `d`, less its trailing zeros.
    pub fn solve(
        self,
        values: ArrayView1<'_, f64>,
        target: ArrayView1<'_, f64>,
        mut variable: ArrayViewMut1<'_, f64>,
        plan: IterationPlan,
    ) -> Result<(Sketched<'a>, Convergence)> {
        let mut both = memory::with_capacity(values.len() + target.len())?;
        both.extend(values.iter().chain(target));
        let mut both = Array1::from(both);
        let exponent = scale::normalize(&mut both);
        let mut values = into_vec(both);
        let target = values.split_off(values.len() - target.len());

        let start = memory::collect(variable.iter().map(|&z| scale::shift(z, -exponent)))?;
        let mut other_residuals = self.whitening.other_terms(&start)?;
        other_residuals.iter_mut().for_each(|entry| *entry = -*entry);
        add_multiple(&mut other_residuals, 1.0, &target);
        let mut sketched = Sketched {
            sample: self,
            exponent,
            variable: start,
            loss_at_zero: weighted_squares(self.weights, &values) + kernel::sum_of_squares(&target),
            residuals: values,
            other_residuals,
            residual_step: Vec::new(),
            other_residual_step: Vec::new(),
        };

        let negative_gradient = sketched.subtract_start()?;
        let noise = RESIDUAL_ROUNDING * sketched.loss_at_zero;
        let direction = sketched.precondition(&negative_gradient)?;
        let convergence =
            minimize(self.cx, &mut sketched, negative_gradient, direction, noise, plan)?;
        for (to, &from) in variable.iter_mut().zip(&sketched.variable) {
            *to = scale::shift(from, exponent);
        }
        Ok((sketched, convergence))
    }

    /// Forms the sampled rows and factors their Gram matrix, as Diao, Jayaram, Song, Sun and Woodruff
    /// do. In the whitened variable it is near the identity, so squaring loses nothing.
    pub fn factorize(&self, variables: usize) -> Result<Array2<f64>> {
        let whitening = self.whitening;
        let mut unit = memory::buffer(&[variables])?;
        let no_other_terms = whitening.other_terms(&unit)?;
        let mut hessian = memory::zeros((variables, variables))?;
        for (index, mut line) in hessian.outer_iter_mut().enumerate() {
            unit[index] = 1.0;
            let no_data_term = memory::buffer(&[self.rows.columns()])?;
            line.assign(&aview1(
                &whitening.transpose(no_data_term, &whitening.other_terms(&unit)?)?,
            ));
            line[index] += DIAGONAL_SHIFT;
            unit[index] = 0.0;
        }
        for rows in chunks(self.weights.len(), ROWS_PER_PRODUCT) {
            self.cx.poll(rows.start as f64 / self.weights.len() as f64)?;
            let mut dense = memory::zeros((rows.len(), variables))?;
            for (row, mut line) in rows.zip(dense.outer_iter_mut()) {
                let whitened = whitening.transpose(self.rows.row(row)?, &no_other_terms)?;
                line.scaled_add(self.weights[row].sqrt(), &aview1(&whitened));
            }
            blas::add_wide_gram(self.cx, dense.view(), &mut hessian)?;
        }
        blas::cholesky(hessian)?
            .ok_or_else(|| Error::numerical("the sampled problem is singular; take more samples"))
    }
}

impl Sketched<'_> {
    /// Subtracts the fit of the starting point from `residuals`, which hold the values until then.
    /// Returns the negative gradient there.
    fn subtract_start(&mut self) -> Result<Vec<f64>> {
        let Sample { cx, whitening, rows, weights, .. } = self.sample;
        let of_data = if self.variable.iter().all(|&z| z == 0.0) {
            if let Some(direction) = whitening.leading_direction() {
                self.fit_leading_direction(direction)?;
            }
            rows.transpose(cx, |row| weights[row] * self.residuals[row])?
        } else {
            let coefficients = whitening.data_term(&self.variable)?;
            let weighted_residual =
                |row: usize, fit: f64| weights[row] * (self.residuals[row] - fit);
            let (fitted, of_data) =
                rows.apply_and_transpose(cx, &coefficients, weighted_residual)?;
            add_multiple(&mut self.residuals, -1.0, &fitted);
            of_data
        };
        whitening.transpose(of_data, &self.other_residuals)
    }

    /// Starts from the best multiple of the first singular vector. Data with a large mean lies
    /// mostly along it, and each iteration would remove only a digit of that.
    fn fit_leading_direction(&mut self, direction: &Direction) -> Result<()> {
        let Direction { fit, penalty, .. } = *direction;
        let column = self.sample.rows.first_column()?;
        let weights = self.sample.weights;
        let terms = weights.iter().zip(&column).zip(&self.residuals);
        let correlation: f64 = terms.map(|((weight, entry), value)| weight * entry * value).sum();
        let hessian = fit * fit * weighted_squares(weights, &column) + penalty * penalty;
        if hessian > LEAST_SEEN {
            let step = fit * correlation / hessian;
            self.variable[0] = step;
            self.other_residuals[0] = -penalty * step;
            add_multiple(&mut self.residuals, -fit * step, &column);
        }
        Ok(())
    }

    pub fn unsampled_rows(&self) -> usize {
        self.other_residuals.len()
    }

    /// The part of the loss that is not sampled.
    pub fn penalty(&self) -> f64 {
        kernel::sum_of_squares(&self.other_residuals)
    }
}

impl Quadratic for Sketched<'_> {
    fn hessian_product(&mut self, direction: &[f64]) -> Result<Vec<f64>> {
        let Sample { cx, whitening, rows, weights, .. } = self.sample;
        let coefficients = whitening.data_term(direction)?;
        let (fitted, of_data) =
            rows.apply_and_transpose(cx, &coefficients, |row, fit| weights[row] * fit)?;
        self.residual_step = fitted;
        self.other_residual_step = whitening.other_terms(direction)?;
        whitening.transpose(of_data, &self.other_residual_step)
    }

    fn precondition(&self, negative_gradient: &[f64]) -> Result<Vec<f64>> {
        let mut step = memory::collect(negative_gradient.iter().copied())?;
        if let Some(factor) = self.sample.cholesky {
            blas::solve_cholesky(factor, &mut step);
        }
        Ok(step)
    }

    fn advance(&mut self, direction: &[f64], step: f64) {
        add_multiple(&mut self.variable, step, direction);
        add_multiple(&mut self.residuals, -step, &self.residual_step);
        add_multiple(&mut self.other_residuals, -step, &self.other_residual_step);
    }

    fn loss(&self) -> (f64, i32) {
        (weighted_squares(self.sample.weights, &self.residuals) + self.penalty(), self.exponent)
    }
}

fn weighted_squares(weights: &[f64], values: &[f64]) -> f64 {
    weights.iter().zip(values).map(|(weight, value)| weight * value * value).sum()
}
