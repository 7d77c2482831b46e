//! Triangular factorizations of dense matrices. They run on all threads, and can be cancelled between their steps.

mod cholesky;
mod cholesky_qr;
mod lu;
mod panels;
mod triangular;

pub(crate) use cholesky::parallel_cholesky;
pub(crate) use cholesky_qr::CholeskyQr;
pub(crate) use lu::Lu;
pub(super) use panels::{Panel, factorize_by_panels};
pub(crate) use triangular::Triangular;
