//! The one iteration driver: conjugate gradients or Richardson, with a preconditioner.

use crate::error::Result;
use crate::options::Iteration;
use crate::pass::kernel::dot;
use crate::runtime::threads::Context;

/// A least-squares loss with Hessian `H`, at a current point.
pub(crate) trait Quadratic {
    /// `H direction`. The direction is remembered for [`Quadratic::advance`].
    fn curvature(&mut self, direction: &[f64]) -> Result<Vec<f64>>;
    /// Roughly `H⁻¹ descent`.
    fn precondition(&self, descent: &[f64]) -> Result<Vec<f64>>;
    /// Moves the current point by `step × direction`.
    fn advance(&mut self, direction: &[f64], step: f64);
    /// The loss at the current point.
    fn loss(&self) -> f64;
    /// The loss in the caller's units, for the progress listener.
    fn shown_loss(&self) -> f64;
}

#[derive(Clone, Copy)]
pub(crate) struct Plan {
    /// Richardson's step, or `None` for conjugate gradients.
    pub step: Option<f64>,
    pub max_iterations: usize,
    /// Stop when the loss still to gain is below this fraction of the loss.
    pub tolerance: f64,
}

impl Plan {
    /// For a sampled problem that may exceed the least loss by `epsilon`.
    pub fn new(epsilon: f64, iteration: Iteration) -> Self {
        // The paper's analysis of Richardson's step holds up to ε = 1/4.
        let step = (iteration == Iteration::Richardson).then(|| 1.0 - epsilon.min(0.25).sqrt());
        Self { step, tolerance: epsilon.min(1.0) / 50.0, max_iterations: 200 }
    }
}

pub(crate) struct Outcome {
    pub iterations: usize,
    pub converged: bool,
    /// The loss still to gain.
    pub gain: f64,
}

/// `descent` is minus half the gradient at the current point. A gain below `noise` is rounding.
pub(crate) fn minimize(
    cx: &Context,
    quadratic: &mut impl Quadratic,
    mut descent: Vec<f64>,
    noise: f64,
    plan: Plan,
) -> Result<Outcome> {
    let mut direction = quadratic.precondition(&descent)?;
    // The gain is descentᵀ H⁻¹ descent.
    let (mut gain, mut iterations) = (dot(&descent, &direction), 0);
    loop {
        let converged = gain <= plan.tolerance * quadratic.loss() + noise;
        if converged || iterations == plan.max_iterations {
            return Ok(Outcome { iterations, converged, gain });
        }
        let image = quadratic.curvature(&direction)?;
        let best = gain / dot(&direction, &image);
        if !(best > 0.0 && best.is_finite()) {
            return Ok(Outcome { iterations, converged: false, gain });
        }
        // On a poor sample the paper's step can overshoot, and then the best one stands in.
        let step = plan.step.filter(|&step| step < 1.9 * best).unwrap_or(best);
        quadratic.advance(&direction, step);
        descent.iter_mut().zip(&image).for_each(|(descent, image)| *descent -= step * image);
        let steepest = quadratic.precondition(&descent)?;
        let previous = std::mem::replace(&mut gain, dot(&descent, &steepest));
        let momentum = if plan.step.is_some() { 0.0 } else { gain / previous };
        direction.iter_mut().zip(steepest).for_each(|(d, steepest)| *d = steepest + momentum * *d);
        iterations += 1;
        cx.finish_iteration(quadratic.shown_loss())?;
    }
}
