//! Banded matrices: their Cholesky and LU factorizations, and the band of their inverse.

mod cholesky;
mod lu;
mod selected_inverse;
mod shifted;

pub(crate) use cholesky::{Band, BandFactor};
pub(crate) use lu::BandLu;
pub(crate) use shifted::ShiftedBand;
