//! What `auto` stands for in `tolerance` and `max_iterations`, for each solver.

use super::table::Options;
use super::value::{CoreUpdate, Criterion, FactorUpdate, Method, Tune};

/// The `epsilon` of a sampled method that was asked for without one.
const EPSILON: f64 = 0.1;

/// An iteration stops when further ones would take less than `tolerance` of the loss off it.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub tolerance: f64,
    pub max_iterations: usize,
    /// Once Tucker's steps gain less than `tolerance` each, they may leave this fraction of the loss in all.
    pub accepted_remainder: f64,
}

impl Limits {
    pub const fn new(tolerance: f64, max_iterations: usize) -> Self {
        Self { tolerance, max_iterations, accepted_remainder: 0.0 }
    }

    pub const fn leaving(self, accepted_remainder: f64) -> Self {
        Self { accepted_remainder, ..self }
    }
}

/// This changes the relative error in its fourth digit, which is not worth another pass.
pub(crate) const HOOI: Limits = Limits::new(5e-4, 100);
/// Under a ridge, the loss still falls slowly while scale moves between the core and the factors.
pub(crate) const ALS: Limits = Limits::new(1e-7, 100);
/// The constraints make each sweep gain less than HOOI's, so it may take many more.
pub(crate) const NONNEGATIVE: Limits = Limits::new(1e-3, 500);
/// Later sweeps fit the observed cells a little better, and the hidden ones no better.
pub(crate) const COMPLETION: Limits = Limits::new(2.5e-3, 100).leaving(0.02);
/// Filling the gaps takes more sweeps than that, each of them far cheaper.
pub(crate) const FILLING: Limits = Limits::new(5e-4, 300).leaving(0.02);
/// Regression with weights or penalties iterates down to rounding.
pub(crate) const WEIGHTED_REGRESSION: Limits = Limits::new(0.0, 5000);

/// A solve that `tune` only scores. The residual then has the eight digits that tell near strengths apart.
pub(crate) const SEARCH: Limits = Limits { tolerance: 1e-14, ..WEIGHTED_REGRESSION };

/// Newton's method for counts takes about five steps, and about 25 to reveal a separation.
pub(crate) const REWEIGHTING: Limits = Limits::new(0.0, 100);
/// The interior-point method for bounds takes 10 to 50 steps.
pub(crate) const INTERIOR_POINT: Limits = Limits::new(0.0, 150);

/// Stopping early uses up a fiftieth of `epsilon`.
pub(crate) fn sampled_regression(epsilon: f64) -> Limits {
    Limits::new(epsilon.min(1.0) / 50.0, 200)
}

/// A decrease below this is of the size of the samples' noise.
pub(crate) fn sampled_tucker(epsilon: f64) -> Limits {
    Limits::new(epsilon / 20.0, 30).leaving(epsilon)
}

impl Options<'_> {
    /// The caller's limits, or where those are `auto` the solver's.
    pub(crate) fn limits(&self, auto: Limits) -> Limits {
        let max_iterations = self.max_iterations.unwrap_or(auto.max_iterations);
        let given = self.tolerance.map(|tolerance| Limits::new(tolerance, max_iterations));
        given.unwrap_or(Limits { max_iterations, ..auto })
    }

    pub(crate) fn has_dense_terms(&self) -> bool {
        let terms = [&self.block, &self.block_response, &self.constraints, &self.subspace];
        terms.iter().any(|term| !term.is_empty())
    }

    pub(crate) fn has_bounds(&self) -> bool {
        self.is_monotone() || !self.lower.is_empty() || !self.upper.is_empty()
    }

    fn is_monotone(&self) -> bool {
        self.monotone.0.iter().any(|&direction| direction != 0)
    }

    pub(crate) fn tunes_by_reml(&self) -> bool {
        self.tune != Tune::None && self.criterion == Criterion::Reml
    }

    /// Whether it asks for something that only the normal equations give.
    pub(crate) fn needs_normal_equations(&self) -> bool {
        !self.penalties.is_empty()
            || self.standard_errors
            || (self.has_bounds() && (self.is_monotone() || self.tune != Tune::None))
            || self.tunes_by_reml()
    }

    pub(crate) fn fixes_sample_size(&self) -> bool {
        self.samples.is_some() || self.bound_scale.is_some()
    }

    /// `epsilon` alone only allows a sample.
    pub(crate) fn asks_for_sample(&self) -> bool {
        self.method != Method::Exact && (self.method != Method::Auto || self.fixes_sample_size())
    }

    pub(crate) fn has_tucker_sampling_options(&self) -> bool {
        self.samples.is_some()
            || self.fibres.is_some()
            || self.core_update != CoreUpdate::Sampled
            || self.factor_update != FactorUpdate::Fibres
    }

    pub(crate) fn sampling_epsilon(&self) -> f64 {
        if self.epsilon > 0.0 { self.epsilon } else { EPSILON }
    }
}
