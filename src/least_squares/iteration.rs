//! The one iteration for linear systems: preconditioned conjugate gradients, or Richardson's.

use crate::error::Result;
use crate::options::{Iteration, defaults};
use crate::pass::{add_multiple, dot};
use crate::runtime::{Context, memory};
use crate::scale;

/// The paper's analysis of Richardson's step, 1 − √ε, holds up to this ε.
const RICHARDSON_EPSILON: f64 = 0.25;
/// A step of twice the best one along a direction lowers the loss by nothing. One that comes this near
/// to that, as the paper's can on a poor sample, is replaced by the best.
const OVERSHOOT: f64 = 1.9;

/// A least-squares loss with Hessian `H`, at a current point.
pub(super) trait Quadratic {
    /// `H direction`. The next call of [`Quadratic::advance`] is along the same direction.
    fn hessian_product(&mut self, direction: &[f64]) -> Result<Vec<f64>>;
    /// Roughly `H⁻¹ negative_gradient`.
    fn precondition(&self, negative_gradient: &[f64]) -> Result<Vec<f64>>;
    /// Moves the current point by `step × direction`.
    fn advance(&mut self, direction: &[f64], step: f64);
    /// The loss at the current point, and the power of four that takes it to the caller's units.
    fn loss(&self) -> (f64, i32);
}

#[derive(Clone, Copy)]
pub(crate) struct IterationPlan {
    /// `None` for conjugate gradients.
    pub richardson_step: Option<f64>,
    pub max_iterations: usize,
    /// Stop when the decrement is below this fraction of the loss.
    pub tolerance: f64,
}

impl IterationPlan {
    pub const fn cg(max_iterations: usize, tolerance: f64) -> Self {
        Self { richardson_step: None, max_iterations, tolerance }
    }

    /// For a sampled problem whose solution may exceed the least loss by `epsilon`.
    pub fn for_sample(epsilon: f64, iteration: Iteration) -> Self {
        let step = 1.0 - epsilon.min(RICHARDSON_EPSILON).sqrt();
        let limits = defaults::sampled_regression(epsilon);
        Self {
            richardson_step: (iteration == Iteration::Richardson).then_some(step),
            max_iterations: limits.max_iterations,
            tolerance: limits.tolerance,
        }
    }
}

pub(crate) struct Convergence {
    pub iterations: usize,
    pub converged: bool,
    /// `gᵀH⁻¹g` for the last negative gradient `g`, with the preconditioner for `H⁻¹`. It estimates how
    /// far the loss is above its minimum.
    pub decrement: f64,
}

/// `negative_gradient` is that of half the loss, at the current point, and `direction` is that
/// preconditioned. A decrement below `noise` is
/// rounding error.
pub(super) fn minimize(
    cx: &Context,
    quadratic: &mut impl Quadratic,
    mut negative_gradient: Vec<f64>,
    mut direction: Vec<f64>,
    noise: f64,
    plan: IterationPlan,
) -> Result<Convergence> {
    let mut decrement = dot(&negative_gradient, &direction);
    let mut iterations = 0;
    loop {
        let converged = decrement <= plan.tolerance * quadratic.loss().0 + noise;
        if converged || iterations == plan.max_iterations {
            return Ok(Convergence { iterations, converged, decrement });
        }
        let image = quadratic.hessian_product(&direction)?;
        let best_step = decrement / dot(&direction, &image);
        if !(best_step > 0.0 && best_step.is_finite()) {
            return Ok(Convergence { iterations, converged: false, decrement });
        }
        let step =
            plan.richardson_step.filter(|&step| step < OVERSHOOT * best_step).unwrap_or(best_step);
        quadratic.advance(&direction, step);
        add_multiple(&mut negative_gradient, -step, &image);

        let preconditioned = quadratic.precondition(&negative_gradient)?;
        let previous_decrement = decrement;
        decrement = dot(&negative_gradient, &preconditioned);
        let momentum =
            if plan.richardson_step.is_some() { 0.0 } else { decrement / previous_decrement };
        for (old, new) in direction.iter_mut().zip(preconditioned) {
            *old = new + momentum * *old;
        }
        iterations += 1;
        let (loss, exponent) = quadratic.loss();
        cx.finish_iteration(scale::shift(loss, 2 * exponent))?;
    }
}

/// A positive definite matrix `H`, with its preconditioner.
pub(super) trait Operator {
    fn times(&self, x: &[f64]) -> Result<Vec<f64>>;
    /// Roughly `H⁻¹ right_side`.
    fn precondition(&self, right_side: &[f64]) -> Result<Vec<f64>>;
}

/// `H x = r`, for [`minimize`] from `x = 0`.
pub(super) struct LinearSystem<'s> {
    operator: &'s dyn Operator,
    pub x: Vec<f64>,
    /// `dᵀHd` for the latest direction `d`.
    curvature: f64,
    /// The loss that `r` is the negative gradient of, or 0. The caller's is this times `4^exponent`.
    loss: f64,
    exponent: i32,
}

impl<'s> LinearSystem<'s> {
    pub fn new(operator: &'s dyn Operator, size: usize, loss: f64, exponent: i32) -> Result<Self> {
        Ok(Self { operator, x: memory::buffer(&[size])?, curvature: 0.0, loss, exponent })
    }
}

impl Quadratic for LinearSystem<'_> {
    fn hessian_product(&mut self, direction: &[f64]) -> Result<Vec<f64>> {
        let image = self.operator.times(direction)?;
        self.curvature = dot(direction, &image);
        Ok(image)
    }

    fn precondition(&self, negative_gradient: &[f64]) -> Result<Vec<f64>> {
        self.operator.precondition(negative_gradient)
    }

    fn advance(&mut self, direction: &[f64], step: f64) {
        add_multiple(&mut self.x, step, direction);
        self.loss = (self.loss - step * step * self.curvature).max(0.0);
    }

    fn loss(&self) -> (f64, i32) {
        (self.loss, self.exponent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Without a preconditioner.
    struct Diagonal(Vec<f64>);

    impl Operator for Diagonal {
        fn times(&self, x: &[f64]) -> Result<Vec<f64>> {
            Ok(self.0.iter().zip(x).map(|(entry, x)| entry * x).collect())
        }

        fn precondition(&self, right_side: &[f64]) -> Result<Vec<f64>> {
            Ok(right_side.to_vec())
        }
    }

    /// Solves for a right side of ones.
    fn solve(diagonal: &[f64], plan: IterationPlan) -> (Vec<f64>, Convergence) {
        let operator = Diagonal(diagonal.to_vec());
        let mut system = LinearSystem::new(&operator, diagonal.len(), 0.0, 0).unwrap();
        let ones = vec![1.0; diagonal.len()];
        let convergence =
            minimize(&Context::serial(), &mut system, ones.clone(), ones, 1e-24, plan);
        (system.x, convergence.unwrap())
    }

    #[test]
    fn conjugate_gradients_take_one_step_for_each_distinct_eigenvalue() {
        let diagonal = [1.0, 2.0, 5.0].repeat(7);
        let (x, convergence) = solve(&diagonal, IterationPlan::cg(100, 0.0));
        assert!(convergence.converged && convergence.iterations == 3);
        assert!(x.iter().zip(diagonal).all(|(x, entry)| (x * entry - 1.0).abs() < 1e-12));
    }

    #[test]
    fn a_richardson_step_that_would_diverge_is_shortened() {
        let plan = IterationPlan { richardson_step: Some(1.0), ..IterationPlan::cg(1000, 0.0) };
        let (x, convergence) = solve(&[3.0, 8.0], plan);
        assert!(convergence.converged && (x[1] - 0.125).abs() < 1e-10);
    }

    #[test]
    fn negative_curvature_is_not_convergence() {
        assert!(!solve(&[1.0, -2.0], IterationPlan::cg(100, 0.0)).1.converged);
    }
}
