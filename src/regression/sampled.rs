//! The paper's `FastKroneckerRegression`, with a sample that grows until it is seen to be enough.

use ndarray::Array2;

use super::budget::Budget;
use super::excess::Estimate;
use super::iterate::Plan;
use super::sketched::Sketched;
use super::{Instance, Whitened};
use crate::error::Result;
use crate::kron::{SampledRows, Split};
use crate::memory;
use crate::options::{Iteration, Method, Options};
use crate::report::Report;
use crate::sampling::{ProductDistribution, Sketch, squared_bases};
use crate::tensor::Dims;

/// The sample doubles while the estimated excess is above this share of `epsilon`.
const MARGIN: f64 = 0.6;

/// `None` where the sample would have to grow beyond the price of the exact method.
pub(super) fn solve(
    problem: &Instance<'_>,
    budget: &Budget,
    options: &Options,
) -> Result<Option<Whitened>> {
    let Instance { cx, spectrum, shrinkage, response, form } = *problem;
    let distribution = ProductDistribution::new(cx, &spectrum.bases(), options.uniform_share)?;
    let split = Split::cheapest(&spectrum.rows(), &spectrum.ranks(), budget.draws as f64);
    let mut sketch = Sketch::new(&distribution, options.seed, split.modes());
    let sides = form.sides.unwrap_or(1);
    let (mut z, mut values) =
        (memory::zeros((shrinkage.directions.len(), sides))?, memory::zeros((0, sides))?);
    let (plan, freedom) = (plan(budget.epsilon, options), shrinkage.gains().sum::<f64>());
    let mut report = Report { loss_is_exact: false, ..Report::new(Method::Sampled, 0.0) };

    let settled = loop {
        let earlier = sketch.grow(cx, budget.draws.max(2 * sketch.draws))?;
        values = read_new_rows(problem, &sketch, &earlier, &values)?;
        let rows = SampledRows::new(&spectrum.bases(), &split, &sketch.tuples)?;
        let (weights, leverage) =
            (sketch.weights()?, leverage(problem, &distribution, &split, &sketch)?);

        let mut worst = 0f64;
        (report.loss, report.estimated_excess, report.converged) = (0.0, 0.0, true);
        for (values, mut z) in values.columns().into_iter().zip(z.columns_mut()) {
            let (sketched, outcome) =
                Sketched::solve(problem, &rows, &weights, values.iter().copied(), &mut z, plan)?;
            let freedom = freedom / sketch.draws as f64;
            let estimate =
                Estimate::new(&sketched, &sketch.counts, &leverage, freedom, outcome.gain);
            report.loss += estimate.least_loss * (1.0 + estimate.excess);
            report.estimated_excess = report.estimated_excess.max(estimate.excess);
            report.iterations += outcome.iterations;
            report.converged &= outcome.converged;
            worst = worst.max(estimate.cautious_excess);
        }
        let settled = worst <= MARGIN * budget.epsilon;
        if settled || !report.converged || sketch.draws >= budget.most_draws {
            break settled;
        }
    };

    if !report.converged {
        report.warnings.push(
            "the iteration stopped before reaching `tolerance`; raise `max_iterations`".into(),
        );
    } else if budget.fixed && report.estimated_excess > budget.epsilon {
        report.warnings.push(too_few(&report, budget));
    } else if !budget.fixed && !settled {
        if response.allows_pass() {
            return Ok(None);
        }
        report.converged = false;
        report.warnings.push(too_few(&report, budget));
    }
    report.samples = sketch.draws;
    let shape: Dims = spectrum.ranks().into_iter().chain(form.sides).collect();
    Ok(Some((z.into_shape_with_order(&shape[..]).expect("the size is unchanged"), report)))
}

fn too_few(report: &Report, budget: &Budget) -> String {
    let (excess, epsilon) = (report.estimated_excess, budget.epsilon);
    format!(
        "the sample is too small to vouch for epsilon = {epsilon}; the estimated excess is {excess:.2e}"
    )
}

fn plan(epsilon: f64, options: &Options) -> Plan {
    // The paper's analysis of Richardson's step holds up to ε = 1/4.
    let step = (options.iteration == Iteration::Richardson).then(|| 1.0 - epsilon.min(0.25).sqrt());
    let tolerance = options.tolerance.unwrap_or(epsilon.min(1.0) / 50.0);
    Plan { step, tolerance, max_iterations: options.max_iterations.unwrap_or(200) }
}

/// The response at every row of the sketch, one column for each side. No entry is read twice.
fn read_new_rows(
    problem: &Instance<'_>,
    sketch: &Sketch<'_>,
    earlier: &[Option<usize>],
    known: &Array2<f64>,
) -> Result<Array2<f64>> {
    let (axes, sides) = (problem.response.shape().len(), known.ncols());
    let mut indices = memory::buffer(&[earlier.len() - known.nrows(), sides, axes])?;
    let new = sketch.tuples.iter().zip(earlier).filter(|(_, earlier)| earlier.is_none());
    for ((tuple, _), indices) in new.zip(indices.chunks_exact_mut(sides * axes)) {
        for (side, index) in indices.chunks_exact_mut(axes).enumerate() {
            index.iter_mut().zip(tuple.iter().chain([&side])).for_each(|(to, from)| *to = *from);
        }
    }
    let mut fresh = problem.response.gather(problem.cx, &indices)?.into_iter();
    let mut values = memory::zeros((earlier.len(), sides))?;
    let lines = values.as_slice_mut().expect("a new array is contiguous").chunks_exact_mut(sides);
    for (line, earlier) in lines.zip(earlier) {
        for (side, value) in line.iter_mut().enumerate() {
            *value = earlier.map_or_else(
                || fresh.next().expect("one for each new entry"),
                |row| known[[row, side]],
            );
        }
    }
    Ok(values)
}

/// The ridge leverage score of each row of the sketch. The plain score, which costs nothing and
/// bounds it from above, stands in where the ridge hardly matters.
fn leverage(
    problem: &Instance<'_>,
    distribution: &ProductDistribution,
    split: &Split,
    sketch: &Sketch<'_>,
) -> Result<Vec<f64>> {
    let gains = memory::collect(problem.shrinkage.gains())?;
    if gains.iter().sum::<f64>() > 0.75 * gains.len() as f64 {
        return memory::collect(sketch.tuples.iter().map(|tuple| distribution.leverage(tuple)));
    }
    let squares = squared_bases(problem.spectrum)?;
    SampledRows::new(&squares.views(), split, &sketch.tuples)?.apply(problem.cx, &gains)
}
