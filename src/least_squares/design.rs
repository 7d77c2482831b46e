//! The factors of a least-squares problem: fresh from the caller, or decomposed in advance.

use std::sync::Arc;

use crate::error::Result;
use crate::kron::{Factors, Purpose, Spectrum};
use crate::runtime::Context;

/// Factors with their SVDs, for many problems. Threads may share them.
pub(crate) struct PreparedFactors {
    factors: Factors,
    spectrum: Arc<Spectrum>,
}

impl PreparedFactors {
    pub fn new(cx: &Context, factors: Factors) -> Result<Self> {
        Ok(Self { spectrum: Spectrum::new(cx, factors.try_clone()?)?.into(), factors })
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

    pub(super) fn into_spectrum(self, cx: &Context, purpose: Purpose) -> Result<Arc<Spectrum>> {
        match self {
            Self::Fresh(factors) => Spectrum::for_purpose(cx, factors, purpose).map(Arc::new),
            Self::Prepared(prepared) => Ok(prepared.spectrum.clone()),
        }
    }
}
