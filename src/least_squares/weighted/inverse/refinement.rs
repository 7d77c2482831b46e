//! Iterative refinement from the residuals of the data, which wins back what squaring has lost.

use super::approximate::{DECREMENT_ROUNDING, Inverse, Iterate};
use crate::error::Result;
use crate::least_squares::iteration::Operator;
use crate::least_squares::weighted::system::{Evaluation, Observations};
use crate::pass::{add_multiple, dot};
use crate::report::Report;
use crate::scale;

/// The loss is final once a further step would lower it by less than this share.
const LOSS_DIGITS: f64 = 1e-12;
/// A decrement below this share of the response's sum of squares is the rounding of the data.
const DATA_ROUNDING: f64 = 1e-30;
/// Refinement has stalled where a step shrinks the decrement by less than this factor: two bits of x.
const LEAST_PROGRESS: f64 = 16.0;
/// A stalled solve has converged if the decrement is below this share of the response's sum of
/// squares, which is seven digits of the fitted values.
const ENOUGH_DIGITS: f64 = 1e-14;

pub(crate) struct Refined {
    pub x: Vec<f64>,
    /// Of `x`.
    pub evaluation: Evaluation,
    pub iterations: usize,
    pub converged: bool,
}

impl Refined {
    pub fn describe(&self, observations: &Observations<'_>, report: &mut Report) -> Result<()> {
        report.loss = scale::shift(self.evaluation.loss(), 2 * observations.residual_exponent());
        report.iterations = self.iterations;
        report.converged = self.converged;
        report.warn_of(observations.marginals.warnings()?);
        Ok(())
    }
}

impl Inverse<'_> {
    /// The decrement at which refinement ends. `squares` is the loss of x = 0.
    fn negligible_decrement(&self, loss: f64, squares: f64) -> f64 {
        match self.is_direct() {
            // A step is cheap, so x gets twelve digits as well as the loss. The decrement of x = 0 is at
            // most `squares`.
            true => (LOSS_DIGITS * loss).min(DECREMENT_ROUNDING * squares),
            // The iteration has given x its digits already, unless the caller's `tolerance` stopped it.
            false => LOSS_DIGITS.max(self.hessian.limits.tolerance) * loss,
        }
    }

    /// Improves the first solution until more steps change nothing. The decrement is
    /// `gᵀH⁻¹g` for the negative gradient `g`: what a step takes off the loss.
    pub fn refine(&self, first: Iterate) -> Result<Refined> {
        let squares = self.hessian.equations.at_zero()?.loss();
        let mut x = first.x;
        let mut iterations = first.convergence.iterations;
        let mut previous_decrement = f64::INFINITY;
        loop {
            let evaluation = self.hessian.evaluate(&x)?;
            let gradient = &evaluation.negative_gradient;
            let correction = self.precondition(gradient)?;
            let decrement = dot(&correction, gradient);

            let negligible = self.negligible_decrement(evaluation.loss(), squares);
            if self.is_direct() && decrement <= negligible {
                // This step is at hand, and too small to change the loss.
                add_multiple(&mut x, 1.0, &correction);
                return Ok(Refined { x, evaluation, iterations: iterations + 1, converged: true });
            }
            let target = negligible.max(DATA_ROUNDING * squares);
            let done = decrement <= target;
            let stalled = decrement > previous_decrement / LEAST_PROGRESS;
            let out_of_iterations =
                !self.is_direct() && iterations >= self.hessian.limits.max_iterations;
            if done || stalled || out_of_iterations || decrement.is_nan() {
                let converged = match out_of_iterations {
                    true => done && first.convergence.converged,
                    false => done || decrement <= ENOUGH_DIGITS * squares,
                };
                return Ok(Refined { x, evaluation, iterations, converged });
            }

            let reduction = (target / decrement / LEAST_PROGRESS).max(DECREMENT_ROUNDING);
            let limit = self.hessian.limits.max_iterations.saturating_sub(iterations);
            let step = self.solve(gradient, Some(evaluation.loss()), reduction, limit)?;
            add_multiple(&mut x, 1.0, &step.x);
            iterations += step.convergence.iterations;
            previous_decrement = decrement;
        }
    }
}
