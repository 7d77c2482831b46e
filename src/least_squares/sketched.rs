//! The loss on a sample, for one right-hand side: `Σᵢ wᵢ (C fit(ζ) − b)ᵢ² + ‖rest(ζ) − d‖²`.

use ndarray::{Array1, Array2, ArrayView1, ArrayViewMut1};

use super::iteration::{Convergence, IterationPlan, Quadratic, minimize};
use super::whitening::Whitening;
use crate::error::{Error, ErrorKind, Result};
use crate::kron::SampledRows;
use crate::pass::kernel;
use crate::runtime::memory;
use crate::runtime::threads::Context;
use crate::source::chunks;
use crate::{blas, scale};

/// What the right-hand sides share.
#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub cx: &'a Context,
    pub whitening: &'a dyn Whitening,
    pub rows: &'a SampledRows<'a>,
    pub weights: &'a [f64],
    /// The Cholesky factor of the sample's own Hessian, which makes one iteration a direct solve.
    pub factor: Option<&'a Array2<f64>>,
}

/// Works on values scaled near 1, so that their squares stay in range.
pub(crate) struct Sketched<'a> {
    pub sample: Sample<'a>,
    /// The power of two that restores the caller's units.
    pub exponent: i32,
    variable: Vec<f64>,
    /// The values less the fit, and the same for the unsampled rows.
    pub residuals: Vec<f64>,
    rest: Vec<f64>,
    /// Both fits of the latest direction.
    images: (Vec<f64>, Vec<f64>),
    /// The loss of `ζ = 0`.
    pub size: f64,
}

impl<'a> Sample<'a> {
    /// Minimizes the loss, from `variable` and into it. `target` is the leading part of `d`.
    pub fn solve(
        self,
        values: ArrayView1<'_, f64>,
        target: ArrayView1<'_, f64>,
        mut variable: ArrayViewMut1<'_, f64>,
        plan: IterationPlan,
    ) -> Result<(Sketched<'a>, Convergence)> {
        let mut both =
            Array1::from(memory::collect((0..values.len() + target.len()).map(|row| {
                values.get(row).copied().unwrap_or_else(|| target[row - values.len()])
            }))?);
        let exponent = scale::normalize(&mut both);
        let mut residuals = both.into_raw_vec_and_offset().0;
        let target = residuals.split_off(values.len());
        let size = weighted_squares(self.weights, &residuals) + kernel::sum_of_squares(&target);
        let start = memory::collect(variable.iter().map(|&z| scale::shift(z, -exponent)))?;
        let mut rest = self.whitening.rest(&start)?;
        rest.iter_mut()
            .zip(target.iter().chain(std::iter::repeat(&0.0)))
            .for_each(|(rest, target)| *rest = target - *rest);
        let mut sketched = Sketched {
            sample: self,
            exponent,
            variable: start,
            residuals,
            rest,
            images: Default::default(),
            size,
        };

        let negative_gradient = sketched.first_gradient()?;
        let outcome = minimize(
            self.cx,
            &mut sketched,
            negative_gradient,
            size * (2.0 * f64::EPSILON).powi(2),
            plan,
        )?;
        variable
            .iter_mut()
            .zip(&sketched.variable)
            .for_each(|(to, &from)| *to = scale::shift(from, exponent));
        Ok((sketched, outcome))
    }

    /// Forms the sampled rows and factors their Gram matrix, as Diao, Jayaram, Song, Sun and Woodruff
    /// do. In the whitened variable it is near the identity, so squaring loses nothing.
    pub fn factorize(&self, variables: usize) -> Result<Array2<f64>> {
        let whitening = self.whitening;
        let mut unit = memory::buffer(&[variables])?;
        let no_rest = whitening.rest(&unit)?;
        let mut hessian = memory::zeros((variables, variables))?;
        for (index, mut line) in hessian.outer_iter_mut().enumerate() {
            unit[index] = 1.0;
            line.assign(&ndarray::aview1(
                &whitening
                    .transpose(memory::buffer(&[self.rows.columns()])?, &whitening.rest(&unit)?)?,
            ));
            // The sample may have missed a direction. The iteration undoes this shift in the others.
            line[index] += 1e-10;
            unit[index] = 0.0;
        }
        for rows in chunks(self.weights.len(), 1024) {
            self.cx.poll(rows.start as f64 / self.weights.len() as f64)?;
            let mut dense = memory::zeros((rows.len(), variables))?;
            for (row, mut line) in rows.zip(dense.outer_iter_mut()) {
                line.scaled_add(
                    self.weights[row].sqrt(),
                    &ndarray::aview1(&whitening.transpose(self.rows.row(row)?, &no_rest)?),
                );
            }
            blas::add_wide_gram(self.cx, dense.view(), &mut hessian)?;
        }
        blas::cholesky(hessian)?.ok_or_else(|| {
            Error::new(ErrorKind::Numerical, "the sampled problem is singular; take more samples")
        })
    }
}

impl Sketched<'_> {
    /// Turns the values into residuals, and returns minus half the gradient.
    fn first_gradient(&mut self) -> Result<Vec<f64>> {
        let Sample { cx, whitening, rows, weights, .. } = self.sample;
        let negative_gradient = if self.variable.iter().all(|&z| z == 0.0) {
            whitening
                .leading()
                .map(|coefficients| self.fit_leading_direction(coefficients))
                .transpose()?;
            rows.transpose(cx, |row| weights[row] * self.residuals[row])?
        } else {
            let values = &self.residuals;
            let fitted = whitening.fit(&self.variable)?;
            let (fit, negative_gradient) = rows
                .apply_and_transpose(cx, &fitted, |row, fit| weights[row] * (values[row] - fit))?;
            self.residuals.iter_mut().zip(fit).for_each(|(value, fit)| *value -= fit);
            negative_gradient
        };
        whitening.transpose(negative_gradient, &self.rest)
    }

    /// Starts from the best multiple of the first singular vector. Data with a large mean lies
    /// mostly along it, and each iteration would remove only a digit of that.
    fn fit_leading_direction(&mut self, (fit, penalty): (f64, f64)) -> Result<()> {
        let column = self.sample.rows.first_column()?;
        let weights = self.sample.weights;
        let negative_gradient: f64 = weights
            .iter()
            .zip(&column)
            .zip(&self.residuals)
            .map(|((w, entry), value)| w * entry * value)
            .sum();
        let curvature = fit * fit * weighted_squares(weights, &column) + penalty * penalty;
        // A sample that hardly sees this direction cannot judge it.
        if curvature > 0.25 {
            let step = fit * negative_gradient / curvature;
            self.variable[0] = step;
            self.rest[0] = -penalty * step;
            self.residuals
                .iter_mut()
                .zip(column)
                .for_each(|(value, entry)| *value -= fit * step * entry);
        }
        Ok(())
    }

    pub fn unsampled_rows(&self) -> usize {
        self.rest.len()
    }

    /// The part of the loss that is not sampled.
    pub fn penalty(&self) -> f64 {
        kernel::sum_of_squares(&self.rest)
    }
}

impl Quadratic for Sketched<'_> {
    fn hessian_product(&mut self, direction: &[f64]) -> Result<Vec<f64>> {
        let Sample { cx, whitening, rows, weights, .. } = self.sample;
        let (image, negative_gradient) =
            rows.apply_and_transpose(cx, &whitening.fit(direction)?, |row, fit| {
                weights[row] * fit
            })?;
        self.images = (image, whitening.rest(direction)?);
        whitening.transpose(negative_gradient, &self.images.1)
    }

    fn precondition(&self, negative_gradient: &[f64]) -> Result<Vec<f64>> {
        let mut step = memory::collect(negative_gradient.iter().copied())?;
        self.sample.factor.inspect(|factor| blas::solve_cholesky(factor, &mut step));
        Ok(step)
    }

    fn advance(&mut self, direction: &[f64], step: f64) {
        self.variable.iter_mut().zip(direction).for_each(|(z, direction)| *z += step * direction);
        self.residuals.iter_mut().zip(&self.images.0).for_each(|(r, image)| *r -= step * image);
        self.rest.iter_mut().zip(&self.images.1).for_each(|(r, image)| *r -= step * image);
    }

    fn loss(&self) -> f64 {
        weighted_squares(self.sample.weights, &self.residuals) + self.penalty()
    }

    fn shown_loss(&self) -> f64 {
        scale::shift(self.loss(), 2 * self.exponent)
    }
}

fn weighted_squares(weights: &[f64], values: &[f64]) -> f64 {
    weights.iter().zip(values).map(|(weight, value)| weight * value * value).sum()
}
