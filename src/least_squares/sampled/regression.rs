//! The paper's `FastKroneckerRegression`, with a sample that grows until it is seen to be enough.

use ndarray::{Array2, aview1};

use super::excess::Estimate;
use super::sample_size::SamplingPlan;
use super::sketched::Sample;
use crate::error::Result;
use crate::kron::{SampledRows, Split};
use crate::least_squares::plan::Growth;
use crate::least_squares::whitening::{RidgeWhitening, WhitenedProblem};
use crate::options::Method;
use crate::pass::Matrix;
use crate::report::Report;
use crate::runtime::{Flat, memory};
use crate::sampling::{ProductDistribution, Sketch};
use crate::source::Dims;

/// The plain leverage scores stand in for the ridge's where that leaves this share of the unknowns.
const WEAK_RIDGE: f64 = 0.75;

/// The paper's `FastKroneckerRegression`.
///
/// Rows of `K` are drawn by their leverage scores, and the problem on those rows is solved by
/// iteration. The paper preconditions that with `(KᵀK + λI)⁺`; here the problem is already in the
/// whitened variable `z`, which is the same thing. The paper fixes the number of rows in advance.
/// Here it doubles until the sample's own residuals show that it is enough.
pub(crate) fn fast_kronecker_regression(
    problem: &WhitenedProblem<'_>,
    plan: &SamplingPlan,
) -> Result<SampledSolution> {
    let RidgeWhitening { cx, spectrum, .. } = problem.whitening;
    let leverage_scores = spectrum.leverage(cx, Some(plan.seed))?;
    let distribution = ProductDistribution::new(cx, leverage_scores, plan.uniform_share)?;

    let mut sample = GrowingSample::new(problem, &distribution, plan)?;
    let mut z = memory::zeros((problem.whitening.variables(), problem.form.count()))?;
    let mut draws = plan.first_draws;
    let mut delta = plan.delta;
    let mut iterations = 0;
    loop {
        // Stopping at the first sample that passes favours lucky ones, so round k is judged at δ / 2ᵏ.
        // These add up to δ. A sample that cannot grow is judged as a first round.
        delta /= 2.0;
        sample.draw_and_read(draws)?;
        let quality = sample.minimize(&mut z, delta)?;
        iterations += quality.iterations;
        let is_last = quality.is_within_epsilon || !quality.converged || draws >= plan.most_draws;
        let next_bytes = 2.0 * draws as f64 * plan.bytes_per_draw;
        let lacked_memory = !is_last && !problem.response.has_memory_for(cx, next_bytes)?;
        if is_last || lacked_memory {
            let quality = Quality { iterations, ..quality };
            return Ok(SampledSolution { z, draws, quality, lacked_memory });
        }
        draws *= 2;
    }
}

pub(crate) struct SampledSolution {
    /// In the whitened variable, with one column for each right-hand side.
    pub z: Array2<f64>,
    draws: usize,
    pub quality: Quality,
    /// Whether it was memory that kept the sample from growing.
    pub lacked_memory: bool,
}

/// What a sample tells of its own solution.
pub(crate) struct Quality {
    /// The estimate of the least loss, and of how far above it this solution's is.
    least_loss: f64,
    pub excess_loss: f64,
    /// The largest ratio of those two among the right-hand sides.
    relative_excess: f64,
    /// Whether the ratio of each right-hand side is at most `epsilon`, with probability `1 − delta`.
    is_within_epsilon: bool,
    iterations: usize,
    converged: bool,
}

impl SampledSolution {
    /// Whether the sample grew as far as the plan allows, and is still too small.
    pub fn has_outgrown(&self, plan: &SamplingPlan) -> bool {
        plan.growth == Growth::Adaptive && self.quality.converged && !self.quality.is_within_epsilon
    }

    pub fn report(&self, plan: &SamplingPlan) -> Report {
        let quality = &self.quality;
        let method = if plan.solves_directly { Method::SketchDirect } else { Method::Sampled };
        let mut report = Report::new(method, quality.least_loss + quality.excess_loss);
        report.loss_is_exact = false;
        report.samples = self.draws;
        report.iterations = quality.iterations;
        report.converged = quality.converged && !self.has_outgrown(plan);
        report.estimated_excess = quality.relative_excess;
        if !quality.converged {
            report
                .warn("the iteration stopped before reaching `tolerance`; raise `max_iterations`");
        } else if !(quality.is_within_epsilon && plan.sees_features) {
            let SamplingPlan { epsilon, delta, .. } = plan;
            report.warn(format!(
                "the sample is too small to vouch for epsilon = {epsilon} at delta = {delta}; the estimated excess is {:.2e}",
                quality.relative_excess
            ));
        }
        report
    }
}

/// The distinct rows that have been drawn so far, and the response at them.
struct GrowingSample<'s> {
    problem: &'s WhitenedProblem<'s>,
    distribution: &'s ProductDistribution,
    plan: &'s SamplingPlan,
    split: Split,
    sketch: Sketch<'s>,
    /// One line for each row, and one column for each right-hand side.
    values: Array2<f64>,
}

impl<'s> GrowingSample<'s> {
    fn new(
        problem: &'s WhitenedProblem<'s>,
        distribution: &'s ProductDistribution,
        plan: &'s SamplingPlan,
    ) -> Result<Self> {
        let (lengths, ranks): (Dims, Dims) =
            problem.whitening.spectrum.left_bases().iter().map(Matrix::dim).unzip();
        let split = Split::cheapest(&lengths, &ranks, plan.first_draws as f64);
        let sketch = Sketch::new(distribution, plan.scheme, plan.seed, split.modes());
        let values = memory::zeros((0, problem.form.count()))?;
        Ok(Self { problem, distribution, plan, split, sketch, values })
    }

    /// Draws until there are `draws` in all, and reads the response at the rows that are new.
    fn draw_and_read(&mut self, draws: usize) -> Result<()> {
        let cx = self.problem.whitening.cx;
        let earlier = self.sketch.grow(cx, draws)?;
        let axes = self.problem.response.shape().len();
        let width = self.values.ncols();
        let mut indices = memory::buffer(&[earlier.len() - self.values.nrows(), width, axes])?;
        let new_rows =
            self.sketch.tuples.iter().zip(&earlier).filter(|(_, earlier)| earlier.is_none());
        for ((row, _), indices) in new_rows.zip(indices.chunks_exact_mut(width * axes)) {
            for (side, index) in indices.chunks_exact_mut(axes).enumerate() {
                // Without a trailing axis, `index` has no place for `side`.
                index.iter_mut().zip(row.iter().chain([&side])).for_each(|(to, from)| *to = *from);
            }
        }
        let mut new_values = self.problem.response.gather(cx, &indices)?.into_iter();

        let mut values = memory::zeros((earlier.len(), width))?;
        let lines = values.flat_mut().chunks_exact_mut(width);
        for (line, earlier) in lines.zip(&earlier) {
            for (side, value) in line.iter_mut().enumerate() {
                *value = match earlier {
                    Some(row) => self.values[[*row, side]],
                    None => new_values.next().expect("one for each new entry"),
                };
            }
        }
        self.values = values;
        Ok(())
    }

    /// Minimizes the loss on the sample, from `z` and into it, and judges the result.
    fn minimize(&self, z: &mut Array2<f64>, delta: f64) -> Result<Quality> {
        let Self { plan, sketch, .. } = self;
        let whitening = &self.problem.whitening;
        let rows = SampledRows::new(&whitening.spectrum.left_bases(), &self.split, &sketch.tuples)?;
        let weights = sketch.weights()?;
        let leverage = self.leverage()?;
        let sample =
            Sample { cx: whitening.cx, whitening, rows: &rows, weights: &weights, cholesky: None };
        let factor = plan.solves_directly.then(|| sample.factorize(z.nrows())).transpose()?;
        let sample = Sample { cholesky: factor.as_ref(), ..sample };
        let unknowns_per_draw = whitening.degrees_of_freedom() / sketch.draws as f64;

        let mut quality = Quality {
            least_loss: 0.0,
            excess_loss: 0.0,
            relative_excess: 0.0,
            is_within_epsilon: plan.growth != Growth::Unjudged,
            iterations: 0,
            converged: true,
        };
        for (side, z) in z.columns_mut().into_iter().enumerate() {
            let target =
                whitening.correction.map_or(aview1(&[]), |terms| terms.target.column(side));
            let (sketched, convergence) =
                sample.solve(self.values.column(side), target, z, plan.iteration)?;
            let decrement = convergence.decrement;
            let estimate =
                Estimate::new(&sketched, &sketch.counts, &leverage, unknowns_per_draw, decrement);
            quality.least_loss += estimate.least_loss();
            quality.excess_loss += estimate.excess_loss();
            quality.relative_excess = quality.relative_excess.max(estimate.mean_excess());
            quality.is_within_epsilon =
                quality.is_within_epsilon && estimate.is_within(plan.epsilon, delta, plan.seed)?;
            quality.iterations += convergence.iterations;
            quality.converged &= convergence.converged;
        }
        Ok(quality)
    }

    /// The ridge leverage score of each row. The plain score costs nothing and bounds it from above,
    /// so it stands in where the ridge hardly matters, or `U` is not stored.
    fn leverage(&self) -> Result<Vec<f64>> {
        let whitening = &self.problem.whitening;
        let filter_factors = memory::collect(whitening.filter.filter_factors())?;
        let unknowns: f64 = filter_factors.iter().sum();
        if unknowns > WEAK_RIDGE * filter_factors.len() as f64 || !whitening.spectrum.is_explicit()
        {
            // Dense terms take directions away, on average evenly from all rows.
            let kept = whitening.degrees_of_freedom();
            let share = if kept < unknowns { kept / unknowns } else { 1.0 };
            return memory::collect(
                self.sketch.tuples.iter().map(|row| share * self.distribution.leverage(row)),
            );
        }
        let squares = whitening.spectrum.squared_bases(whitening.cx)?;
        SampledRows::new(&squares.views(), &self.split, &self.sketch.tuples)?
            .apply(whitening.cx, &filter_factors)
    }
}
