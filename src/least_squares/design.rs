//! The factors of a least-squares problem: fresh from the caller, or decomposed in advance.

use std::sync::{Arc, OnceLock};

use crate::error::Result;
use crate::kron::{
    FactorInverses, Factors, GramPlan, Grams, Purpose, Spectrum, is_worth_inverting,
};
use crate::runtime::Context;
use crate::source::AxisScales;

/// Factors for many problems, with each decomposition that some problem has needed. Threads may share them.
pub(crate) struct PreparedFactors {
    factors: Factors,
    inverses: OnceLock<Arc<FactorInverses>>,
    spectrum: OnceLock<Arc<Spectrum>>,
    grams: OnceLock<Arc<Grams>>,
}

/// No lock is held during the work, which may be cancelled, or cut off by a `fork`. So two threads may both do it.
fn kept<T>(place: &OnceLock<Arc<T>>, make: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
    if let Some(known) = place.get() {
        return Ok(known.clone());
    }
    let made = Arc::new(make()?);
    Ok(place.get_or_init(|| made).clone())
}

impl PreparedFactors {
    /// Makes what a solve without a ridge needs.
    pub fn new(cx: &Context, factors: Factors) -> Result<Self> {
        let prepared = Self {
            factors,
            inverses: OnceLock::new(),
            spectrum: OnceLock::new(),
            grams: OnceLock::new(),
        };
        let design = Design::Prepared(&prepared);
        let outcome = match prepared
            .factors
            .0
            .iter()
            .any(|factor| is_worth_inverting(factor, &cx.tuning.factors))
        {
            true => design.into_inverses(cx).map(drop),
            false => design.into_spectrum(cx, Purpose::ExactSolve).map(drop),
        };
        // A ridge can still make up for a singular factor.
        outcome.or_else(|error| if error.is_singular() { Ok(()) } else { Err(error) })?;
        Ok(prepared)
    }

    pub fn factors(&self) -> &Factors {
        &self.factors
    }
}

/// The design matrix `K = A₁ ⊗ … ⊗ Aₙ`.
pub(crate) enum Design<'a> {
    Fresh(Factors),
    Prepared(&'a PreparedFactors),
}

impl Design<'_> {
    pub fn factors(&self) -> &Factors {
        match self {
            Self::Fresh(factors) => factors,
            Self::Prepared(prepared) => &prepared.factors,
        }
    }

    pub(super) fn into_factors(self) -> Result<Factors> {
        match self {
            Self::Fresh(factors) => Ok(factors),
            Self::Prepared(prepared) => prepared.factors.try_clone(),
        }
    }

    pub(super) fn try_clone(&self) -> Result<Self> {
        match self {
            Self::Fresh(factors) => factors.try_clone().map(Self::Fresh),
            Self::Prepared(prepared) => Ok(Self::Prepared(prepared)),
        }
    }

    pub(super) fn with_scaled_rows(self, scales: &AxisScales) -> Result<Self> {
        match scales.iter().any(Option::is_some) {
            true => self.into_factors()?.with_scaled_rows(scales).map(Self::Fresh),
            false => Ok(self),
        }
    }

    pub(super) fn into_spectrum(self, cx: &Context, purpose: Purpose) -> Result<Arc<Spectrum>> {
        match self {
            Self::Fresh(factors) => Spectrum::for_purpose(cx, factors, purpose).map(Arc::new),
            Self::Prepared(PreparedFactors { factors, inverses, spectrum, .. }) => {
                kept(spectrum, || {
                    let known = inverses
                        .get()
                        .map_or(vec![None; factors.0.len()], |inverses| inverses.svds());
                    Spectrum::completing(cx, factors, known)
                })
            }
        }
    }

    pub(super) fn into_inverses(self, cx: &Context) -> Result<Arc<FactorInverses>> {
        match self {
            Self::Fresh(factors) => FactorInverses::new(cx, factors).map(Arc::new),
            Self::Prepared(prepared) => {
                kept(&prepared.inverses, || FactorInverses::new(cx, prepared.factors.try_clone()?))
            }
        }
    }

    pub(super) fn grams(&self, cx: &Context, plan: &GramPlan) -> Result<Arc<Grams>> {
        match self {
            Self::Fresh(factors) => Grams::new(cx, factors, plan).map(Arc::new),
            Self::Prepared(prepared) => {
                kept(&prepared.grams, || Grams::new(cx, &prepared.factors, plan))
            }
        }
    }
}
