//! The loss on a sample, for one right-hand side: `Σᵢ wᵢ (Ũ (fit ∘ z) − b)ᵢ² + ‖penalty ∘ z‖²`.

use super::Instance;
use super::iterate::{Outcome, Plan, Quadratic, minimize};
use crate::error::Result;
use crate::kron::SampledRows;
use crate::{memory, scale};

/// Works on values scaled near 1, so that their squares stay in range.
pub(super) struct Sketched<'a> {
    problem: &'a Instance<'a>,
    rows: &'a SampledRows<'a>,
    pub weights: &'a [f64],
    /// The power of two that restores the caller's units.
    pub exponent: i32,
    z: Vec<f64>,
    /// The values less the fit.
    pub residuals: Vec<f64>,
    /// The fit of the latest direction.
    image: Vec<f64>,
    /// The loss of `z = 0`.
    pub size: f64,
}

impl<'a> Sketched<'a> {
    /// Minimizes the loss, from `z` and into `z`.
    pub fn solve(
        problem: &'a Instance<'a>,
        rows: &'a SampledRows<'a>,
        weights: &'a [f64],
        values: impl ExactSizeIterator<Item = f64>,
        z: &mut ndarray::ArrayViewMut1<'_, f64>,
        plan: Plan,
    ) -> Result<(Self, Outcome)> {
        let mut values = ndarray::Array1::from(memory::collect(values)?);
        let exponent = scale::normalize(&mut values);
        let residuals = values.into_raw_vec_and_offset().0;
        let size = weighted_squares(weights, &residuals);
        let start = memory::collect(z.iter().map(|&z| scale::shift(z, -exponent)))?;
        let mut this =
            Self { problem, rows, weights, exponent, z: start, residuals, image: Vec::new(), size };

        let descent = this.first_descent()?;
        let noise = size * (2.0 * f64::EPSILON).powi(2);
        let outcome = minimize(problem.cx, &mut this, descent, noise, plan)?;
        z.iter_mut().zip(&this.z).for_each(|(to, &from)| *to = scale::shift(from, exponent));
        Ok((this, outcome))
    }

    /// Turns the values into residuals, and returns minus half the gradient.
    fn first_descent(&mut self) -> Result<Vec<f64>> {
        let (cx, weights) = (self.problem.cx, self.weights);
        let pull = if self.z.iter().all(|&z| z == 0.0) {
            self.fit_leading_direction()?;
            self.rows.transpose(cx, |row| weights[row] * self.residuals[row])?
        } else {
            let misfit = |row: usize, fit: f64| weights[row] * (self.residuals[row] - fit);
            let (fit, pull) = self.rows.apply_and_transpose(cx, &self.fitted(&self.z)?, misfit)?;
            self.residuals.iter_mut().zip(fit).for_each(|(value, fit)| *value -= fit);
            pull
        };
        Ok(self.combine(pull, -1.0, &self.z))
    }

    /// Starts from the best multiple of the first singular vector. Data with a large mean lies
    /// mostly along it, and each iteration would remove only a digit of that.
    fn fit_leading_direction(&mut self) -> Result<()> {
        let (column, first) = (self.rows.first_column()?, &self.problem.shrinkage.directions[0]);
        let terms = self.weights.iter().zip(&column).zip(&self.residuals);
        let pull: f64 = terms.map(|((weight, entry), value)| weight * entry * value).sum();
        let curvature =
            first.fit.powi(2) * weighted_squares(self.weights, &column) + first.penalty.powi(2);
        // A sample that hardly sees this direction cannot judge it.
        if curvature > 0.25 {
            self.z[0] = first.fit * pull / curvature;
            let multiple = first.fit * self.z[0];
            self.residuals
                .iter_mut()
                .zip(column)
                .for_each(|(value, entry)| *value -= multiple * entry);
        }
        Ok(())
    }

    fn fitted(&self, z: &[f64]) -> Result<Vec<f64>> {
        memory::collect(z.iter().zip(&self.problem.shrinkage.directions).map(|(z, d)| z * d.fit))
    }

    /// `fit ∘ pull + sign · penalty² ∘ z`.
    fn combine(&self, mut pull: Vec<f64>, sign: f64, z: &[f64]) -> Vec<f64> {
        for ((pull, z), d) in pull.iter_mut().zip(z).zip(&self.problem.shrinkage.directions) {
            *pull = d.fit * *pull + sign * d.penalty * d.penalty * z;
        }
        pull
    }

    pub fn penalty(&self) -> f64 {
        let directions = &self.problem.shrinkage.directions;
        self.z.iter().zip(directions).map(|(z, d)| (z * d.penalty).powi(2)).sum()
    }
}

impl Quadratic for Sketched<'_> {
    fn curvature(&mut self, direction: &[f64]) -> Result<Vec<f64>> {
        let (weights, fitted) = (self.weights, self.fitted(direction)?);
        let (image, pull) =
            self.rows
                .apply_and_transpose(self.problem.cx, &fitted, |row, fit| weights[row] * fit)?;
        self.image = image;
        Ok(self.combine(pull, 1.0, direction))
    }

    fn advance(&mut self, direction: &[f64], step: f64) {
        self.z.iter_mut().zip(direction).for_each(|(z, direction)| *z += step * direction);
        self.residuals.iter_mut().zip(&self.image).for_each(|(r, image)| *r -= step * image);
    }

    fn loss(&self) -> f64 {
        weighted_squares(self.weights, &self.residuals) + self.penalty()
    }

    fn shown_loss(&self) -> f64 {
        scale::shift(self.loss(), 2 * self.exponent)
    }
}

fn weighted_squares(weights: &[f64], values: &[f64]) -> f64 {
    weights.iter().zip(values).map(|(weight, value)| weight * value * value).sum()
}
