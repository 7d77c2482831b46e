//! The factors of a least-squares problem: fresh from the caller, or decomposed in advance.

use std::ops::Deref;

use crate::error::Result;
use crate::kron::{Factors, Purpose, Spectrum};
use crate::runtime::Context;

/// Factors with their SVDs, for many problems. Threads may share them.
pub(crate) struct PreparedFactors {
    factors: Factors,
    spectrum: Spectrum,
}

impl PreparedFactors {
    pub fn new(cx: &Context, factors: Factors) -> Result<Self> {
        Ok(Self { spectrum: Spectrum::new(cx, factors.try_clone()?)?, factors })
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

/// The SVD of a design matrix.
pub(super) enum DesignSpectrum<'a> {
    Own(Spectrum),
    Prepared(&'a Spectrum),
}

impl<'a> Design<'a> {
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

    pub(super) fn into_spectrum(
        self,
        cx: &Context,
        purpose: Purpose,
    ) -> Result<DesignSpectrum<'a>> {
        Ok(match self {
            Self::Fresh(factors) => {
                DesignSpectrum::Own(Spectrum::for_purpose(cx, factors, purpose)?)
            }
            Self::Prepared(prepared) => DesignSpectrum::Prepared(&prepared.spectrum),
        })
    }
}

impl DesignSpectrum<'_> {
    pub fn make_exact(&mut self, cx: &Context) -> Result<()> {
        match self {
            Self::Own(spectrum) => spectrum.make_exact(cx),
            Self::Prepared(_) => Ok(()),
        }
    }
}

impl Deref for DesignSpectrum<'_> {
    type Target = Spectrum;

    fn deref(&self) -> &Spectrum {
        match self {
            Self::Own(spectrum) => spectrum,
            Self::Prepared(spectrum) => spectrum,
        }
    }
}
