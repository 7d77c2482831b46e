//! The one iteration driver: conjugate gradients or Richardson, with a preconditioner.

use crate::error::Result;
use crate::options::Iteration;
use crate::pass::kernel::dot;
use crate::runtime::threads::Context;

/// A least-squares loss with Hessian `H`, at a current point.
pub(crate) trait Quadratic {
    /// `H direction`. The direction is remembered for [`Quadratic::advance`].
    fn hessian_product(&mut self, direction: &[f64]) -> Result<Vec<f64>>;
    /// Roughly `H⁻¹ descent`.
    fn precondition(&self, negative_gradient: &[f64]) -> Result<Vec<f64>>;
    /// Moves the current point by `step × direction`.
    fn advance(&mut self, direction: &[f64], step: f64);
    /// The loss at the current point.
    fn loss(&self) -> f64;
    /// The loss in the caller's units, for the progress listener.
    fn shown_loss(&self) -> f64;
}

#[derive(Clone, Copy)]
pub(crate) struct IterationPlan {
    /// Richardson's step, or `None` for conjugate gradients.
    pub step: Option<f64>,
    pub max_iterations: usize,
    /// Stop when the loss still to gain is below this fraction of the loss.
    pub tolerance: f64,
}

impl IterationPlan {
    /// For a sampled problem that may exceed the least loss by `epsilon`.
    pub fn new(epsilon: f64, iteration: Iteration) -> Self {
        // The paper's analysis of Richardson's step holds up to ε = 1/4.
        let step = (iteration == Iteration::Richardson).then(|| 1.0 - epsilon.min(0.25).sqrt());
        Self { step, tolerance: epsilon.min(1.0) / 50.0, max_iterations: 200 }
    }
}

pub(crate) struct Convergence {
    pub iterations: usize,
    pub converged: bool,
    /// The loss still to gain.
    pub decrement: f64,
}

/// `negative_gradient` is minus half the gradient at the current point. A gain below `noise` is rounding.
pub(crate) fn minimize(
    cx: &Context,
    quadratic: &mut impl Quadratic,
    mut negative_gradient: Vec<f64>,
    noise: f64,
    plan: IterationPlan,
) -> Result<Convergence> {
    let mut direction = quadratic.precondition(&negative_gradient)?;
    // The gain is descentᵀ H⁻¹ descent.
    let mut decrement = dot(&negative_gradient, &direction);
    let mut iterations = 0;
    loop {
        let converged = decrement <= plan.tolerance * quadratic.loss() + noise;
        if converged || iterations == plan.max_iterations {
            return Ok(Convergence { iterations, converged, decrement });
        }
        let image = quadratic.hessian_product(&direction)?;
        let best = decrement / dot(&direction, &image);
        if !(best > 0.0 && best.is_finite()) {
            return Ok(Convergence { iterations, converged: false, decrement });
        }
        // On a poor sample the paper's step can overshoot, and then the best one stands in.
        let step = plan.step.filter(|&step| step < 1.9 * best).unwrap_or(best);
        quadratic.advance(&direction, step);
        negative_gradient
            .iter_mut()
            .zip(&image)
            .for_each(|(negative_gradient, image)| *negative_gradient -= step * image);
        let preconditioned = quadratic.precondition(&negative_gradient)?;
        let previous = std::mem::replace(&mut decrement, dot(&negative_gradient, &preconditioned));
        let momentum = if plan.step.is_some() { 0.0 } else { decrement / previous };
        direction
            .iter_mut()
            .zip(preconditioned)
            .for_each(|(d, preconditioned)| *d = preconditioned + momentum * *d);
        iterations += 1;
        cx.finish_iteration(quadratic.shown_loss())?;
    }
}
