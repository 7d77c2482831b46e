//! A regression's options, checked against each other and against its response.

use crate::error::{Result, ensure};
use crate::least_squares::{Growth, Response, plan};
use crate::options::{Family, Feature, Method, Missing, Options, Tune, conflicts};
use crate::route::RegressionRoute;
use crate::runtime::volume;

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
        (Feature::SampledRegression, is_beyond_least_squares && options.asks_for_sample()),
        (Feature::DenseTerms, is_beyond_least_squares && options.has_dense_terms()),
        (Feature::AskAndTell, growth == Growth::Fixed),
        (Feature::AnyWeights, is_weighted),
        (Feature::Tune, options.tune != Tune::None),
        (Feature::ExactLoss, options.exact_loss),
    ])
}

/// The checks that depend on the response, and on the route that was planned for it.
pub(super) fn check_response(
    response: &Response<'_>,
    options: &Options,
    growth: Growth,
) -> Result<()> {
    let is_tuned = options.tune != Tune::None;
    conflicts::check(&[
        (Feature::SampledRegression, options.asks_for_sample()),
        (Feature::CellWeightsOrPenalties, response.separable_source().is_none() && !is_tuned),
        (Feature::Tune, is_tuned),
        (Feature::DenseTerms, options.has_dense_terms()),
    ])?;
    let Some(source) = response.separable_source().filter(|_| !is_tuned) else { return Ok(()) };
    conflicts::check(&[
        (Feature::Samples, options.samples.is_some()),
        (Feature::BoundScale, options.bound_scale.is_some()),
        (Feature::FixedSample, options.fixes_sample_size() || growth == Growth::Fixed),
        (Feature::ExactRegression, options.method == Method::Exact),
    ])?;
    let entries = volume(source.shape());
    ensure!(
        source.cost().allows_dense_pass() || !options.exact_loss,
        "`exact_loss` would read all {entries:.1e} entries of the response"
    );
    ensure!(
        source.cost().allows_pass() || plan(response, options, growth).is_sampled(),
        "an exact solve would read all {entries:.1e} entries of the response; set `epsilon`, say to 0.1, to solve from a sample"
    );
    Ok(())
}

/// Warnings about the options that are set, but that this route does not read.
pub(super) fn ignored_options(route: RegressionRoute, options: &Options) -> Vec<String> {
    const SAMPLING: [&str; 5] = ["delta", "iteration", "uniform_share", "samples", "bound_scale"];
    let mut warnings = match route {
        RegressionRoute::SampledDirect => {
            options.ignored(&["iteration"], "with method `sketch-direct`")
        }
        _ if route.is_sampled() => Vec::new(),
        _ => options.ignored(&SAMPLING, "where nothing is sampled"),
    };
    if options.tune == Tune::None {
        warnings.extend(options.ignored(&["criterion"], "without `tune`"));
    }
    warnings
}
