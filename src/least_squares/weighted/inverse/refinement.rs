//! Iterative refinement from the residuals of the data, which wins back what squaring has lost.

use super::approximate::{DECREMENT_ROUNDING, Inverse, Iterate};
use crate::error::Result;
use crate::least_squares::iteration::{Convergence, Operator};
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
    /// The loss of x = 0, or under bounds of the start.
    pub first_loss: f64,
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

    /// Improves the first solution until more steps change nothing.
    pub fn refine(&self, first: Iterate) -> Result<Refined> {
        let mut refinement = Refinement::new(first, self.hessian.equations.at_zero()?.loss());
        loop {
            let evaluation = self.hessian.evaluate(&refinement.x)?;
            let correction = self.precondition(&evaluation.negative_gradient)?;
            if let Some(refined) = refinement.advance(self, evaluation, &correction)? {
                return Ok(refined);
            }
        }
    }
}

/// One right-hand side, while it is refined.
pub(crate) struct Refinement {
    pub x: Vec<f64>,
    /// The loss of x = 0.
    squares: f64,
    iterations: usize,
    first_converged: bool,
    previous_decrement: f64,
}

impl Refinement {
    pub fn new(first: Iterate, squares: f64) -> Self {
        let Convergence { iterations, converged, .. } = first.convergence;
        Self {
            x: first.x,
            squares,
            iterations,
            first_converged: converged,
            previous_decrement: f64::INFINITY,
        }
    }

    /// Takes a step, or ends. `correction` is the preconditioner times the negative gradient `g`. The decrement is
    /// `gᵀH⁻¹g`: what a step takes off the loss.
    pub fn advance(
        &mut self,
        inverse: &Inverse<'_>,
        evaluation: Evaluation,
        correction: &[f64],
    ) -> Result<Option<Refined>> {
        let Self { squares, iterations, .. } = *self;
        let max_iterations = inverse.hessian.limits.max_iterations;
        let decrement = dot(correction, &evaluation.negative_gradient);
        let negligible = inverse.negligible_decrement(evaluation.loss(), squares);
        if inverse.is_direct() && decrement <= negligible {
            // This step is at hand, and too small to change the loss.
            add_multiple(&mut self.x, 1.0, correction);
            self.iterations += 1;
            return Ok(Some(self.finish(evaluation, true)));
        }
        let target = negligible.max(DATA_ROUNDING * squares);
        let done = decrement <= target;
        let stalled = decrement > self.previous_decrement / LEAST_PROGRESS;
        let out_of_iterations = !inverse.is_direct() && iterations >= max_iterations;
        if done || stalled || out_of_iterations || decrement.is_nan() {
            let converged = match out_of_iterations {
                true => done && self.first_converged,
                false => done || decrement <= ENOUGH_DIGITS * squares,
            };
            return Ok(Some(self.finish(evaluation, converged)));
        }
        self.previous_decrement = decrement;
        if inverse.is_direct() {
            add_multiple(&mut self.x, 1.0, correction);
            self.iterations += 1;
            return Ok(None);
        }
        let reduction = (target / decrement / LEAST_PROGRESS).max(DECREMENT_ROUNDING);
        let limit = max_iterations - iterations;
        let step = inverse.solve(
            &evaluation.negative_gradient,
            Some(evaluation.loss()),
            reduction,
            limit,
        )?;
        add_multiple(&mut self.x, 1.0, &step.x);
        self.iterations += step.convergence.iterations;
        Ok(None)
    }

    fn finish(&mut self, evaluation: Evaluation, converged: bool) -> Refined {
        let x = std::mem::take(&mut self.x);
        Refined { x, evaluation, first_loss: self.squares, iterations: self.iterations, converged }
    }
}
