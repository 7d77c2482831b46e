//! How many rows a sampled solve draws.

use crate::error::{Result, ensure};
use crate::least_squares::iteration::IterationPlan;
use crate::least_squares::plan::{Growth, sample_beats_pass};
use crate::least_squares::whitening::{RidgeWhitening, WhitenedProblem};
use crate::options::{Method, Options};
use crate::runtime::{memory, volume};
use crate::sampling::Draws;

/// A stratified sample misses a box on which it expects h hits with a probability below
/// `exp(−(h / this)²)`. That was measured for h from 1.5 to 4, in two and three dimensions.
const HITS_SCALE: f64 = 1.55;
/// A ridge that leaves more than this share of the unknowns would shrink the sample by too little
/// to pay for finding out.
const RIDGE_MATTERS: f64 = 0.8;
/// The baseline's direct solve is refined until this share of the loss is left.
const DIRECT_TOLERANCE: f64 = 1e-12;

/// The bytes that a draw takes: by itself, for each axis, and for each right-hand side.
const BYTES_PER_DRAW: f64 = 96.0;
const BYTES_PER_INDEX: f64 = 24.0;
const BYTES_PER_VALUE: f64 = 16.0;

/// The options of a sampled solve, with nothing left on `auto`.
pub(crate) struct SamplingPlan {
    pub epsilon: f64,
    pub delta: f64,
    pub growth: Growth,
    pub first_draws: usize,
    /// The largest size worth trying.
    pub most_draws: usize,
    pub bytes_per_draw: f64,
    /// Whether the first sample is large enough to meet any feature that matters.
    pub sees_features: bool,
    pub scheme: Draws,
    pub uniform_share: f64,
    pub seed: u64,
    pub iteration: IterationPlan,
    /// Whether the sample's own Hessian is factorized, as the method `sketch-direct` does.
    pub solves_directly: bool,
}

impl SamplingPlan {
    /// `None` where an adaptive sample would cost more than the exact pass.
    pub fn new(
        problem: &WhitenedProblem<'_>,
        options: &Options,
        growth: Growth,
    ) -> Result<Option<Self>> {
        let whitening = &problem.whitening;
        let is_fixed = growth == Growth::Adaptive && options.fixes_sample_size();
        let growth = if is_fixed { Growth::Fixed } else { growth };
        let epsilon = options.sampling_epsilon();
        let delta = options.delta;
        let rank = volume(&whitening.spectrum.ranks());
        let least = LeastSizes::new(whitening, rank, epsilon, delta)?;
        let draws = match (options.samples, options.bound_scale) {
            (Some(samples), _) => samples as f64,
            (_, Some(scale)) => (scale * paper_bound(rank, epsilon, delta)).ceil(),
            _ => least.for_accuracy.max(least.for_features).ceil(),
        };
        let block_rows = whitening.correction.map_or(0, |terms| terms.block_rows);
        let unknowns =
            whitening.correction.map_or(rank, |terms| rank.min(terms.degrees_of_freedom() as f64));
        ensure!(
            draws + block_rows as f64 >= unknowns || options.ridge > 0.0,
            "{draws} samples cannot determine {unknowns} unknowns; take more, or set `ridge`"
        );

        let tuning = &whitening.cx.tuning.sampling;
        let cost = problem.response.cost();
        let pays =
            |draws| sample_beats_pass(whitening.spectrum, cost, options.method, draws, tuning);
        if growth == Growth::Adaptive && !pays(draws) {
            return Ok(None);
        }
        let bytes_per_draw = BYTES_PER_DRAW
            + BYTES_PER_INDEX * whitening.spectrum.ranks().len() as f64
            + BYTES_PER_VALUE * problem.form.count() as f64;
        memory::check_available(draws * bytes_per_draw)?;
        let first_draws = draws as usize;
        let mut most_draws = first_draws;
        while growth == Growth::Adaptive
            && most_draws < tuning.most_growth * first_draws
            && pays(2.0 * most_draws as f64)
        {
            most_draws *= 2;
        }

        let solves_directly = options.method == Method::SketchDirect;
        let mut iteration = IterationPlan::for_sample(epsilon, options.iteration);
        if solves_directly {
            iteration.richardson_step = None;
            iteration.tolerance = DIRECT_TOLERANCE;
        }
        iteration.tolerance = options.tolerance.unwrap_or(iteration.tolerance);
        iteration.max_iterations = options.max_iterations.unwrap_or(iteration.max_iterations);
        Ok(Some(Self {
            epsilon,
            delta,
            growth,
            first_draws,
            most_draws,
            bytes_per_draw,
            sees_features: draws >= least.for_features,
            // The paper's bound is for independent draws.
            scheme: if options.bound_scale.is_some() {
                Draws::Independent
            } else {
                Draws::Stratified
            },
            uniform_share: options.uniform_share,
            seed: options.seed,
            iteration,
            solves_directly,
        }))
    }
}

/// Line 9 of the paper's `FastKroneckerRegression`.
fn paper_bound(rank: f64, epsilon: f64, delta: f64) -> f64 {
    1680.0 * rank * (40.0 * rank).ln() * -delta.ln() / epsilon
}

/// With evenly spread residuals, the excess of `s` draws is near χ²(degrees of freedom) / s. The sample
/// must keep the upper tail of that within half of `epsilon`. It must also see every direction of x,
/// which takes as many draws as collecting `rank` coupons.
pub(crate) fn size_for_accuracy(
    rank: f64,
    degrees_of_freedom: f64,
    epsilon: f64,
    delta: f64,
) -> f64 {
    let tail = -delta.ln();
    let chi_squared = degrees_of_freedom + 2.0 * (degrees_of_freedom * tail).sqrt() + 2.0 * tail;
    let coupons = rank * (rank.ln() + tail).max(1.0);
    2.0 * coupons.max(chi_squared / epsilon)
}

/// No estimate can tell of a feature that the sample has missed. Missing a patch of total leverage L
/// costs an excess of up to L / (1 − L), and `s` draws expect `s L / R` hits on it. So the smallest
/// patch that matters must expect several.
fn size_for_features(rank: f64, epsilon: f64, delta: f64) -> f64 {
    let hits = HITS_SCALE * (-delta.ln()).sqrt();
    hits * rank * (1.0 + epsilon) / epsilon
}

/// The sizes below which a sample is not trusted, whatever its residuals say.
struct LeastSizes {
    for_accuracy: f64,
    for_features: f64,
}

impl LeastSizes {
    /// A ridge makes up for a direction that is seldom seen. The rank then counts only by the largest
    /// share of any row's leverage that the ridge leaves.
    fn new(whitening: &RidgeWhitening<'_>, rank: f64, epsilon: f64, delta: f64) -> Result<Self> {
        let degrees_of_freedom = whitening.degrees_of_freedom();
        let ridge_matters =
            whitening.correction.is_none() && degrees_of_freedom < RIDGE_MATTERS * rank;
        let share = match ridge_matters {
            true => {
                whitening.spectrum.largest_ridge_leverage_share(whitening.cx, whitening.filter)?
            }
            false => 1.0,
        };
        let rank = (share * rank).max(1.0);
        Ok(Self {
            for_accuracy: size_for_accuracy(rank, degrees_of_freedom, epsilon, delta),
            for_features: size_for_features(rank, epsilon, delta),
        })
    }
}
