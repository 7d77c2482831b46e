//! Which way a regression is solved, as its options and its response allow.

use crate::error::{Result, ensure};
use crate::least_squares::{Growth, Response};
use crate::options::{Feature, Method, Missing, Options, Tune, conflicts};
use crate::runtime::memory::volume;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    Exact,
    /// From a sample, unless the exact solve turns out cheaper.
    Sampled,
    /// Exactly, at strengths that cross-validation chooses.
    Tuned,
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
    conflicts::check(&[
        (Feature::AskAndTell, growth == Growth::Fixed),
        (Feature::AnyWeights, is_weighted),
        (Feature::Tune, options.tune != Tune::None),
        (Feature::ExactLoss, options.exact_loss),
    ])
}

impl Route {
    pub fn choose(response: &Response<'_>, options: &Options, growth: Growth) -> Result<Self> {
        let is_exact = options.method == Method::Exact;
        let is_tuned = options.tune != Tune::None;
        // `epsilon` alone only allows a sample. These ask for one.
        let asks_for_sample =
            !is_exact && (options.method != Method::Auto || options.fixes_sample_size());
        conflicts::check(&[
            (Feature::SampledRegression, asks_for_sample),
            (Feature::CellWeightsOrPenalties, response.separable_source().is_none()),
            (Feature::Tune, is_tuned),
            (Feature::DenseTerms, options.has_dense_terms()),
        ])?;
        let Some(source) = response.separable_source().filter(|_| !is_tuned) else {
            return Ok(if is_tuned { Self::Tuned } else { Self::Exact });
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
        match self {
            Self::Exact | Self::Tuned => options.ignored(&SAMPLING, "where nothing is sampled"),
            Self::Sampled if options.method == Method::SketchDirect => {
                options.ignored(&["iteration"], "with method `sketch-direct`")
            }
            Self::Sampled => Vec::new(),
        }
    }
}
