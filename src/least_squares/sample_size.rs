//! How many rows to sample, and when the exact pass is the better buy.

use super::instance::Instance;
use crate::error::{Result, ensure};
use crate::kron::Split;
use crate::options::{Method, Options};
use crate::runtime::memory::{self, volume};

/// The `epsilon` of a sampled method that was asked for without one.
pub(crate) const DEFAULT_EPSILON: f64 = 0.1;
/// An adaptive sample grows to at most this multiple of its first size.
const MAX_GROWTH: usize = 32;
/// A stratified sample misses a box on which it expects h hits with a probability below
/// `exp(−(h / this)²)`. That was measured for h from 1.5 to 4, in two and three dimensions.
const HITS_SCALE: f64 = 1.55;
/// A ridge that leaves more than this share of the unknowns would shrink the sample by too little
/// to pay for finding out.
const RIDGE_MATTERS: f64 = 0.8;

pub(crate) struct Budget {
    pub epsilon: f64,
    pub delta: f64,
    /// The size of the first sample.
    pub draws: usize,
    /// The largest size worth trying; equal to `draws` for a fixed sample.
    pub most_draws: usize,
    pub fixed: bool,
    /// Whether the first sample is large enough to meet any feature that matters.
    pub sees_features: bool,
}

/// Whether the options ask for a sample, or at least allow one.
pub(crate) fn wants_sample(options: &Options) -> bool {
    let sized = options.samples.is_some() || options.bound_scale.is_some();
    options.method != Method::Exact
        && (options.method != Method::Auto || options.epsilon > 0.0 || sized)
}

impl Budget {
    /// `None` where the exact method is to be used. With `once`, the first sample is the only one.
    pub fn new(problem: &Instance<'_>, options: &Options, once: bool) -> Result<Option<Self>> {
        let method = options.method;
        let fixed = once || options.samples.is_some() || options.bound_scale.is_some();
        ensure!(
            options.samples.is_none() || options.bound_scale.is_none(),
            "options `samples` and `bound_scale` both set the sample size; give only one"
        );
        ensure!(
            matches!(method, Method::Auto | Method::Exact | Method::Sampled | Method::SketchDirect),
            "method `{method}` is for Tucker; regression takes `exact`, `sampled` or `sketch-direct`"
        );
        ensure!(
            !(fixed && method == Method::Exact),
            "a sample is asked for, but `method` is `exact`"
        );
        if !once && !wants_sample(options) {
            ensure!(
                problem.response.allows_pass(),
                "an exact solve would read all {:.1e} entries of the response; set `epsilon`, say to 0.1, to solve from a sample",
                volume(problem.response.shape())
            );
            return Ok(None);
        }

        let epsilon = if options.epsilon > 0.0 { options.epsilon } else { DEFAULT_EPSILON };
        let rank = volume(&problem.spectrum.ranks());
        let delta = options.delta;
        let sizes = LeastSizes::new(problem, rank, epsilon, delta)?;
        let draws = match (options.samples, options.bound_scale) {
            (Some(samples), _) => samples as f64,
            (_, Some(scale)) => (scale * paper_bound(rank, epsilon, options.delta)).ceil(),
            _ => sizes.for_accuracy.max(sizes.for_features).ceil(),
        };
        let blocked = problem.correction.map_or(0, |correction| correction.block_rows);
        let unknowns = problem
            .correction
            .map_or(rank, |correction| rank.min(correction.degrees_of_freedom() as f64));
        ensure!(
            draws + blocked as f64 >= unknowns || options.ridge > 0.0,
            "{draws} samples cannot determine {unknowns} unknowns; take more, or set `ridge`"
        );
        if !fixed && !pays(problem, method, draws) {
            return Ok(None);
        }
        let bytes_per_draw =
            (96 + 24 * problem.spectrum.rows().len()) as f64 + 16.0 * problem.form.count() as f64;
        let fits = |draws: f64| memory::check_available(draws * bytes_per_draw);
        fits(draws)?;

        let mut most_draws = draws as usize;
        let draws = draws as usize;
        let worth =
            |draws: usize| pays(problem, method, draws as f64) && fits(draws as f64).is_ok();
        while !fixed && most_draws < MAX_GROWTH * draws && worth(2 * most_draws) {
            most_draws *= 2;
        }
        let sees_features = draws as f64 >= sizes.for_features;
        Ok(Some(Self { epsilon, delta, draws, most_draws, fixed, sees_features }))
    }
}

/// Line 9 of the paper's `FastKroneckerRegression`.
fn paper_bound(rank: f64, epsilon: f64, delta: f64) -> f64 {
    1680.0 * rank * (40.0 * rank).ln() * -delta.ln() / epsilon
}

/// The excess loss is near χ²(freedom) / s, where a ridge makes the effective number of unknowns
/// less than the rank. The sample must keep that one's upper tail within half of `epsilon`, and
/// must also see every direction, since no estimate can tell that one was missed.
pub(crate) fn sample_size(rank: f64, degrees_of_freedom: f64, epsilon: f64, delta: f64) -> f64 {
    let tail = -delta.ln();
    let accurate = 2.0
        * (degrees_of_freedom + 2.0 * (degrees_of_freedom * tail).sqrt() + 2.0 * tail)
        / epsilon;
    accurate.max(2.0 * rank * (rank.ln() + tail)).max(2.0 * rank)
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
    fn new(problem: &Instance<'_>, rank: f64, epsilon: f64, delta: f64) -> Result<Self> {
        let degrees_of_freedom = problem.degrees_of_freedom();
        let ridge_matters =
            problem.correction.is_none() && degrees_of_freedom < RIDGE_MATTERS * rank;
        let share = match ridge_matters {
            true => problem.spectrum.coherence(problem.cx, problem.filter)?,
            false => 1.0,
        };
        let rank = (share * rank).max(1.0);
        Ok(Self {
            for_accuracy: sample_size(rank, degrees_of_freedom, epsilon, delta),
            for_features: size_for_features(rank, epsilon, delta),
        })
    }
}

/// Whether a sample of this size is better than reading everything.
fn pays(problem: &Instance<'_>, method: Method, draws: f64) -> bool {
    let lengths = problem.spectrum.rows();
    let ranks = problem.spectrum.ranks();
    let rows = volume(&lengths);
    if !problem.response.allows_pass() {
        return true;
    }
    if method != Method::Auto || problem.response.is_computed() {
        return draws < rows;
    }
    // In multiply-adds within GEMM, as measured; a solve takes about twelve products.
    let right_hand_sides = problem.form.right_hand_sides.unwrap_or(1) as f64;
    let exact = rows * right_hand_sides * (4 + ranks.iter().min().unwrap_or(&0)) as f64;
    let products = 12.0 * right_hand_sides * Split::cheapest(&lengths, &ranks, draws).cost;
    products + 2500.0 * draws + 500.0 * (lengths.iter().sum::<usize>() as f64) < exact
}
