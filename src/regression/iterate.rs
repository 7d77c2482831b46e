//! The one iteration driver: conjugate gradients or Richardson, on a whitened quadratic.

use crate::error::Result;
use crate::memory;
use crate::parallel::Context;
use crate::tensor::kernel::dot;

/// A least-squares loss whose Hessian `H` is near the identity, at a current point.
pub(super) trait Quadratic {
    /// `H direction`. The direction is remembered for [`Quadratic::advance`].
    fn curvature(&mut self, direction: &[f64]) -> Result<Vec<f64>>;
    /// Moves the current point by `step × direction`.
    fn advance(&mut self, direction: &[f64], step: f64);
    /// The loss at the current point.
    fn loss(&self) -> f64;
    /// The loss in the caller's units, for the progress listener.
    fn shown_loss(&self) -> f64;
}

#[derive(Clone, Copy)]
pub(super) struct Plan {
    /// Richardson's step, or `None` for conjugate gradients.
    pub step: Option<f64>,
    pub max_iterations: usize,
    /// Stop when the loss still to gain is below this fraction of the loss.
    pub tolerance: f64,
}

pub(super) struct Outcome {
    pub iterations: usize,
    pub converged: bool,
    /// The loss still to gain.
    pub gain: f64,
}

/// `descent` is minus half the gradient at the current point. A gain below `noise` is rounding.
pub(super) fn minimize(
    cx: &Context,
    quadratic: &mut impl Quadratic,
    mut descent: Vec<f64>,
    noise: f64,
    plan: Plan,
) -> Result<Outcome> {
    let mut direction = memory::collect(descent.iter().copied())?;
    // The gain is descentᵀ H⁻¹ descent, and H is near the identity.
    let (mut gain, mut iterations) = (dot(&descent, &descent), 0);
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
        let previous = std::mem::replace(&mut gain, dot(&descent, &descent));
        let momentum = if plan.step.is_some() { 0.0 } else { gain / previous };
        direction.iter_mut().zip(&descent).for_each(|(d, descent)| *d = descent + momentum * *d);
        iterations += 1;
        cx.finish_iteration(quadratic.shown_loss())?;
    }
}
