//! Which way a regression is solved, as its options and its response allow.

use crate::error::{Result, ensure};
use crate::least_squares::{Growth, Response};
use crate::options::{Family, Feature, Method, Missing, Options, Tune, conflicts};
use crate::runtime::memory::volume;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    Exact,
    /// From a sample, unless the exact solve turns out cheaper.
    Sampled,
}

/// The checks that need no look at the response.
pub(super) fn check_options(options: &Options, growth: Growth) -> Result<()> {
    let method = options.method;
    ensure!(
        matches!(method, Method::Auto | Method::Exact | Method::Sampled | Method::SketchDirect),
        "method `{method}` is for Tucker; regression takes `exact`, `sampled` or `sketch-direct`"
    );
    let is_weighted =
        !(options.weights.is_empty() && options.mask.is_empty() && options.penalties.is_empty())
            || options.missing == Missing::Skip;
    ensure!(
        options.exposure.is_empty() || options.family == Family::Poisson,
        "`exposure` needs `family` to be `poisson`"
    );
    ensure!(
        options.trials.is_empty() || options.family == Family::Binomial,
        "`trials` needs `family` to be `binomial`"
    );
    let is_beyond_least_squares =
        options.family != Family::Gaussian || options.has_bounds() || options.standard_errors;
    conflicts::check(&[
        (Feature::BeyondLeastSquares, is_beyond_least_squares),
        (Feature::SampledRegression, is_beyond_least_squares && asks_for_sample(options)),
        (Feature::DenseTerms, is_beyond_least_squares && options.has_dense_terms()),
        (Feature::AskAndTell, growth == Growth::Fixed),
        (Feature::AnyWeights, is_weighted),
        (Feature::Tune, options.tune != Tune::None),
        (Feature::ExactLoss, options.exact_loss),
    ])
}

/// `epsilon` alone only allows a sample.
fn asks_for_sample(options: &Options) -> bool {
    options.method != Method::Exact
        && (options.method != Method::Auto || options.fixes_sample_size())
}

impl Route {
    pub fn choose(response: &Response<'_>, options: &Options, growth: Growth) -> Result<Self> {
        let is_exact = options.method == Method::Exact;
        let is_tuned = options.tune != Tune::None;
        let asks_for_sample = asks_for_sample(options);
        conflicts::check(&[
            (Feature::SampledRegression, asks_for_sample),
            (Feature::CellWeightsOrPenalties, response.separable_source().is_none() && !is_tuned),
            (Feature::Tune, is_tuned),
            (Feature::DenseTerms, options.has_dense_terms()),
        ])?;
        let Some(source) = response.separable_source().filter(|_| !is_tuned) else {
            return Ok(Self::Exact);
        };

        conflicts::check(&[
            (Feature::Samples, options.samples.is_some()),
            (Feature::BoundScale, options.bound_scale.is_some()),
            (Feature::FixedSample, options.fixes_sample_size() || growth == Growth::Fixed),
            (Feature::ExactRegression, is_exact),
        ])?;
        let entries = volume(source.shape());
        let allows_pass = source.cost().allows_pass();
        ensure!(
            source.cost().allows_dense_pass() || !options.exact_loss,
            "`exact_loss` would read all {entries:.1e} entries of the response"
        );
        if asks_for_sample || growth == Growth::Fixed || (options.epsilon > 0.0 && !is_exact) {
            return Ok(Self::Sampled);
        }
        ensure!(
            allows_pass,
            "an exact solve would read all {entries:.1e} entries of the response; set `epsilon`, say to 0.1, to solve from a sample"
        );
        Ok(Self::Exact)
    }

    /// Warnings about the options that are set, but that this route does not read.
    pub fn ignored_options(self, options: &Options) -> Vec<String> {
        const SAMPLING: [&str; 5] =
            ["delta", "iteration", "uniform_share", "samples", "bound_scale"];
        let mut warnings = match self {
            Self::Exact => options.ignored(&SAMPLING, "where nothing is sampled"),
            Self::Sampled if options.method == Method::SketchDirect => {
                options.ignored(&["iteration"], "with method `sketch-direct`")
            }
            Self::Sampled => Vec::new(),
        };
        if options.tune == Tune::None {
            warnings.extend(options.ignored(&["criterion"], "without `tune`"));
        }
        warnings
    }
}
