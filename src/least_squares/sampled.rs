//! The paper's `FastKroneckerRegression`, with a sample that grows until it is seen to be enough.

use ndarray::Array2;

use super::excess::Estimate;
use super::instance::{Instance, Whitened};
use super::iteration::IterationPlan;
use super::sample_size::Budget;
use super::sketched::Sample;
use super::whitening::RidgeWhitening;
use crate::error::Result;
use crate::kron::{SampledRows, Split};
use crate::options::{Iteration, Method, Options};
use crate::pass::Matrix;
use crate::report::Report;
use crate::runtime::memory;
use crate::sampling::{Design, ProductDistribution, Sketch};
use crate::source::Dims;

/// `None` where the sample would have to grow beyond the price of the exact method.
pub(crate) fn solve(
    problem: &Instance<'_>,
    budget: &Budget,
    options: &Options,
) -> Result<Option<Whitened>> {
    let Instance { whitening: RidgeWhitening { cx, spectrum, .. }, response, form } = *problem;
    let distribution = ProductDistribution::new(
        cx,
        spectrum.leverage(cx, Some(options.seed))?,
        options.uniform_share,
    )?;
    let left_bases = spectrum.left_bases();
    let split = Split::cheapest(
        &spectrum.rows(),
        &left_bases.iter().map(Matrix::ncols).collect::<Dims>(),
        budget.draws as f64,
    );
    // The paper's bound is for independent draws.
    let design =
        if options.bound_scale.is_some() { Design::Independent } else { Design::Stratified };
    let mut sketch = Sketch::new(&distribution, design, options.seed, split.modes());
    let mut z = memory::zeros((problem.variables(), form.count()))?;
    let mut values = memory::zeros((0, form.count()))?;
    let direct = options.method == Method::SketchDirect;
    let mut plan =
        IterationPlan::new(budget.epsilon, if direct { Iteration::Cg } else { options.iteration });
    plan.tolerance = options.tolerance.unwrap_or(if direct { 1e-12 } else { plan.tolerance });
    plan.max_iterations = options.max_iterations.unwrap_or(plan.max_iterations);
    let mut report = Report {
        loss_is_exact: false,
        ..Report::new(if direct { Method::SketchDirect } else { Method::Sampled }, 0.0)
    };

    // Stopping at the first sample that passes favours lucky ones, so each gets half of what is left.
    let mut delta = options.delta;
    let settled = loop {
        delta /= 2.0;
        let earlier = sketch.grow(cx, budget.draws.max(2 * sketch.draws))?;
        values = read_new_rows(problem, &sketch, &earlier, &values)?;
        let rows = SampledRows::new(&left_bases, &split, &sketch.tuples)?;
        let weights = sketch.weights()?;
        let leverage = leverage(problem, &distribution, &split, &sketch)?;

        let sample = Sample {
            cx,
            whitening: &problem.whitening,
            rows: &rows,
            weights: &weights,
            factor: None,
        };
        let factor = direct.then(|| sample.factorize(z.nrows())).transpose()?;
        let sample = Sample { factor: factor.as_ref(), ..sample };

        let mut settled = true;
        report.loss = 0.0;
        report.estimated_excess = 0.0;
        report.converged = true;
        for (side, z) in z.columns_mut().into_iter().enumerate() {
            let target = problem
                .correction
                .map_or(ndarray::aview1(&[]), |correction| correction.target.column(side));
            let (sketched, outcome) = sample.solve(values.column(side), target, z, plan)?;
            let degrees_of_freedom = problem.degrees_of_freedom() / sketch.draws as f64;
            let estimate = Estimate::new(
                &sketched,
                &sketch.counts,
                &leverage,
                degrees_of_freedom,
                outcome.decrement,
            );
            report.loss += estimate.least_loss() * (1.0 + estimate.mean_excess());
            report.estimated_excess = report.estimated_excess.max(estimate.mean_excess());
            report.iterations += outcome.iterations;
            report.converged &= outcome.converged;
            settled = settled && estimate.is_within(budget.epsilon, delta, options.seed)?;
        }
        if settled || !report.converged || sketch.draws >= budget.most_draws {
            break settled;
        }
    };

    if !report.converged {
        report.warnings.push(
            "the iteration stopped before reaching `tolerance`; raise `max_iterations`".into(),
        );
    } else if budget.fixed && !(settled && budget.sees_features) {
        report.warnings.push(too_few(&report, budget));
    } else if !budget.fixed && !settled {
        if response.allows_pass() {
            return Ok(None);
        }
        report.converged = false;
        report.warnings.push(too_few(&report, budget));
    }
    report.samples = sketch.draws;
    Ok(Some((z, report)))
}

fn too_few(report: &Report, budget: &Budget) -> String {
    let Budget { epsilon, delta, .. } = budget;
    let excess = report.estimated_excess;
    format!(
        "the sample is too small to vouch for epsilon = {epsilon} at delta = {delta}; the estimated excess is {excess:.2e}"
    )
}

/// The response at every row of the sketch, one column for each side. No entry is read twice.
fn read_new_rows(
    problem: &Instance<'_>,
    sketch: &Sketch<'_>,
    earlier: &[Option<usize>],
    known: &Array2<f64>,
) -> Result<Array2<f64>> {
    let axes = problem.response.shape().len();
    let right_hand_sides = known.ncols();
    let mut indices = memory::buffer(&[earlier.len() - known.nrows(), right_hand_sides, axes])?;
    let new = sketch.tuples.iter().zip(earlier).filter(|(_, earlier)| earlier.is_none());
    for ((tuple, _), indices) in new.zip(indices.chunks_exact_mut(right_hand_sides * axes)) {
        for (side, index) in indices.chunks_exact_mut(axes).enumerate() {
            index.iter_mut().zip(tuple.iter().chain([&side])).for_each(|(to, from)| *to = *from);
        }
    }
    let mut fresh = problem.response.gather(problem.cx, &indices)?.into_iter();
    let mut values = memory::zeros((earlier.len(), right_hand_sides))?;
    let lines = values
        .as_slice_mut()
        .expect("a new array is contiguous")
        .chunks_exact_mut(right_hand_sides);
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
/// bounds it from above, stands in where the ridge hardly matters or the bases are not at hand.
fn leverage(
    problem: &Instance<'_>,
    distribution: &ProductDistribution,
    split: &Split,
    sketch: &Sketch<'_>,
) -> Result<Vec<f64>> {
    let filter_factors = memory::collect(problem.filter.filter_factors())?;
    // A patch takes directions away, on average evenly from all rows.
    let all = filter_factors.iter().sum::<f64>();
    let kept = problem.degrees_of_freedom();
    if all > 0.75 * filter_factors.len() as f64 || !problem.spectrum.is_explicit() {
        let share = if kept < all { kept / all } else { 1.0 };
        return memory::collect(
            sketch.tuples.iter().map(|tuple| share * distribution.leverage(tuple)),
        );
    }
    let squares = problem.spectrum.squared_bases(problem.cx)?;
    SampledRows::new(&squares.views(), split, &sketch.tuples)?.apply(problem.cx, &filter_factors)
}
