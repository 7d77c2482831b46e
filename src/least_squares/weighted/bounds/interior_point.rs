//! Least squares under `Cx ≥ d`, by Mehrotra's predictor-corrector method.
//!
//! It keeps slacks `s ≈ Cx − d` and multipliers `y` positive, and drives the products `sᵢyᵢ` to zero by Newton
//! steps. Each step solves two systems with the matrix `H + CᵀDC`, where `D` is about `y / s`. The number of
//! steps hardly depends on the conditioning of `H`. Every gradient comes from the residuals of the data.

use super::barrier_system::{BarrierSystem, Factorized};
use super::inequalities::Inequality;
use crate::error::{Error, Result, ensure};
use crate::least_squares::bounds::Bounds;
use crate::least_squares::weighted::inverse::Refined;
use crate::least_squares::weighted::plan::plan_bounds;
use crate::least_squares::weighted::system::{Evaluation, Hessian};
use crate::pass::{add_multiple, dot};
use crate::report::Report;
use crate::runtime::memory;
use crate::scale;

/// A step goes this share of the way to where a slack or a multiplier would reach zero.
const STEP_SHARE: f64 = 0.995;
/// A bound that is this many typical coefficients away stands for none.
const FAR_AWAY: f64 = 1e50;

/// How far the loss may be above the least, as shares of the loss and of the loss at the start.
#[derive(Clone, Copy)]
struct Accuracy {
    of_loss: f64,
    of_start: f64,
}

/// The method aims far below rounding, so that the active constraints stand out from the others.
const AIM: Accuracy = Accuracy { of_loss: 1e-19, of_start: 1e-28 };
/// It settles for this, once so many steps in a row have not halved the excess.
const ENOUGH: Accuracy = Accuracy { of_loss: 1e-9, of_start: 1e-14 };
const STALLED_STEPS: usize = 3;

/// The unknowns, or a step in them.
struct Point {
    x: Vec<f64>,
    slacks: Vec<f64>,
    multipliers: Vec<f64>,
}

/// `hessian` is in the caller's own coefficients, but for their scale.
pub(crate) fn minimize(
    hessian: Hessian<'_>,
    bounds: &Bounds,
    max_iterations: usize,
    report: &mut Report,
) -> Result<Refined> {
    ensure!(
        hessian.weakened_by == 0,
        "beside bounds, the data is lost to so strong a `ridge` or penalty"
    );
    let cx = hessian.equations.cx;
    let route = plan_bounds(hessian.equations.structure());
    report.took(route);
    let bounds = bounds.shifted(-hessian.solution_exponent())?;
    let mut x = memory::buffer(&bounds.shape)?;
    bounds.enforce(&mut x);
    let mut evaluation = hessian.evaluate(&x)?;
    let first_loss = evaluation.loss();
    if !first_loss.is_finite() {
        return Err(Error::numerical("the bounds are too large beside the data"));
    } else if first_loss == 0.0 {
        return Ok(Refined { x, evaluation, first_loss, iterations: 0, converged: true });
    }
    let allowed =
        |accuracy: Accuracy, loss: f64| accuracy.of_loss * loss + accuracy.of_start * first_loss;

    let mut system = BarrierSystem::new(hessian.clone(), route)?;
    let mut method = Method::new(&bounds, x, first_loss, &system.diagonal)?;
    method.balance_start(&mut system, &evaluation)?;
    let mut least_excess = f64::INFINITY;
    let mut stalled_steps = 0;
    let mut iterations = 0;
    let mut converged = false;
    while iterations < max_iterations {
        let Some(excess) = method.step(&mut system, &evaluation)? else { break };
        evaluation = hessian.evaluate(&method.point.x)?;
        iterations += 1;
        let exponent = hessian.equations.observations.residual_exponent();
        cx.finish_iteration(scale::shift(evaluation.loss(), 2 * exponent))?;

        stalled_steps = if excess < least_excess / 2.0 { 0 } else { stalled_steps + 1 };
        least_excess = least_excess.min(excess);
        converged = excess <= allowed(ENOUGH, evaluation.loss());
        if excess <= allowed(AIM, evaluation.loss())
            || (converged && stalled_steps >= STALLED_STEPS)
        {
            break;
        }
    }

    system.describe_fallback(report);
    // The point is still inside the constraints that are active, or outside by rounding.
    let acceptable_loss = evaluation.loss() + allowed(ENOUGH, evaluation.loss());
    let mut x = method.on_active_constraints()?;
    bounds.enforce(&mut x);
    evaluation = hessian.evaluate(&x)?;
    if evaluation.loss() > acceptable_loss {
        x = method.point.x;
        bounds.enforce(&mut x);
        evaluation = hessian.evaluate(&x)?;
    }
    converged &= evaluation.loss() <= acceptable_loss;
    Ok(Refined { x, evaluation, first_loss, iterations, converged })
}

struct Method {
    inequalities: Vec<Inequality>,
    /// For each inequality, the diagonal of `H` at its coefficients.
    curvatures: Vec<f64>,
    point: Point,
}

impl Method {
    /// Each slack is at least the change of a coefficient that would make up its share of `loss`.
    fn new(bounds: &Bounds, x: Vec<f64>, loss: f64, diagonal: &[f64]) -> Result<Self> {
        let share = loss / x.len() as f64;
        let typical = |inequality: &Inequality| share.sqrt() / inequality.least_of(diagonal).sqrt();
        let mut inequalities = bounds.inequalities()?;
        inequalities.retain(|inequality| inequality.slack(&x) < FAR_AWAY * typical(inequality));
        let slacks =
            memory::collect(inequalities.iter().map(|own| own.slack(&x).max(typical(own))))?;
        let multipliers = memory::collect(slacks.iter().map(|slack| share / slack))?;
        let curvatures = memory::collect(inequalities.iter().map(|own| own.least_of(diagonal)))?;
        Ok(Self { inequalities, curvatures, point: Point { x, slacks, multipliers } })
    }

    /// Raises the slacks and multipliers to the sizes that a full step would give them. From too small a
    /// start the steps are short (Nocedal and Wright, Numerical Optimization, section 16.6).
    fn balance_start(&mut self, system: &mut BarrierSystem<'_>, at: &Evaluation) -> Result<()> {
        let mut factorized = system.factorize(&self.inequalities, |most| self.stiffness(most))?;
        let (step, _) = self.newton_step(&mut factorized, at, |_| 0.0)?;
        let Point { slacks, multipliers, .. } = &mut self.point;
        for (values, changes) in [(slacks, step.slacks), (multipliers, step.multipliers)] {
            for (value, change) in values.iter_mut().zip(changes) {
                *value = value.max((*value + change).abs());
            }
        }
        Ok(())
    }

    /// `D`, which is at most `stiffest` times the diagonal of `H`.
    fn stiffness(&self, stiffest: f64) -> Result<Vec<f64>> {
        let Point { slacks, multipliers, .. } = &self.point;
        let own = |k: usize| {
            (slacks[k] / multipliers[k] + (stiffest * self.curvatures[k]).recip()).recip()
        };
        memory::collect((0..slacks.len()).map(own))
    }

    /// Takes one step. Returns how far above the least the loss was before it, or `None` if rounding has made the step useless.
    fn step(&mut self, system: &mut BarrierSystem<'_>, at: &Evaluation) -> Result<Option<f64>> {
        let mut factorized = system.factorize(&self.inequalities, |most| self.stiffness(most))?;
        let (predictor, decrement) = self.newton_step(&mut factorized, at, |_| 0.0)?;

        // The better the predictor does, the less the corrector is held towards the centre.
        let gap = self.gap_after(&predictor, 0.0);
        let predicted_gap = self.gap_after(&predictor, self.longest(&predictor).min(1.0));
        let centre = (predicted_gap / gap).min(1.0).powi(3) * gap / self.inequalities.len() as f64;
        let target = |k: usize| centre - predictor.slacks[k] * predictor.multipliers[k];
        let (corrector, _) = self.newton_step(&mut factorized, at, target)?;

        let parts = [&corrector.x, &corrector.slacks, &corrector.multipliers];
        if !parts.into_iter().all(|part| scale::largest(part).is_finite()) {
            return Ok(None);
        }
        let length = (STEP_SHARE * self.longest(&corrector)).min(1.0);
        add_multiple(&mut self.point.x, length, &corrector.x);
        add_multiple(&mut self.point.slacks, length, &corrector.slacks);
        add_multiple(&mut self.point.multipliers, length, &corrector.multipliers);
        Ok(Some(gap + decrement.abs()))
    }

    /// The step towards the optimality conditions with `sₖyₖ = target(k)`, and its decrement.
    fn newton_step(
        &self,
        factorized: &mut Factorized<'_, '_>,
        at: &Evaluation,
        target: impl Fn(usize) -> f64,
    ) -> Result<(Point, f64)> {
        let Point { x, slacks, multipliers } = &self.point;
        let each = || self.inequalities.iter().enumerate();
        // What `Cx` would have to change by, if the multipliers stayed as they are.
        let shortfalls =
            memory::collect(each().map(|(k, own)| target(k) / multipliers[k] - own.slack(x)))?;
        let mut right_side = memory::collect(at.negative_gradient.iter().copied())?;
        each().for_each(|(k, own)| {
            own.add_row(multipliers[k] + factorized.stiffness[k] * shortfalls[k], &mut right_side)
        });
        let x_step = factorized.solve(&right_side)?;

        let multiplier_steps = memory::collect(
            each().map(|(k, own)| factorized.stiffness[k] * (shortfalls[k] - own.times(&x_step))),
        )?;
        let slack_step =
            |k: usize| (target(k) - slacks[k] * multiplier_steps[k]) / multipliers[k] - slacks[k];
        let slack_steps = memory::collect((0..slacks.len()).map(slack_step))?;
        let decrement = dot(&x_step, &right_side);
        Ok((Point { x: x_step, slacks: slack_steps, multipliers: multiplier_steps }, decrement))
    }

    /// The multiple of `step` at which the first slack or multiplier reaches zero.
    fn longest(&self, step: &Point) -> f64 {
        let values = self.point.slacks.iter().chain(&self.point.multipliers);
        let changes = step.slacks.iter().chain(&step.multipliers);
        let falling = values.zip(changes).filter(|(_, change)| **change < 0.0);
        falling.map(|(value, change)| -value / change).fold(f64::INFINITY, f64::min)
    }

    /// `sᵀy` after this multiple of `step`.
    fn gap_after(&self, step: &Point, length: f64) -> f64 {
        let Point { slacks, multipliers, .. } = &self.point;
        let product = |k: usize| {
            (slacks[k] + length * step.slacks[k]) * (multipliers[k] + length * step.multipliers[k])
        };
        (0..slacks.len()).map(product).sum()
    }

    /// x, with equality wherever that changes the gradient by less than the multiplier.
    fn on_active_constraints(&self) -> Result<Vec<f64>> {
        let Point { x, slacks, multipliers } = &self.point;
        let mut x = memory::collect(x.iter().copied())?;
        for (k, inequality) in self.inequalities.iter().enumerate() {
            if self.curvatures[k] * slacks[k] < multipliers[k] {
                inequality.make_tight(&mut x);
            }
        }
        Ok(x)
    }
}
