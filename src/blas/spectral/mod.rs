//! Singular values and eigenvalues.
//!
//! LAPACK decomposes a small matrix. It would take a large one on one thread, and in one step that cannot be
//! cancelled. So that is reduced here to a `bidiagonal` or `tridiagonal` matrix by `reflectors`, and the reduced
//! matrix is decomposed by `divide_and_conquer`.

mod bidiagonal;
mod centrosymmetric;
mod divide_and_conquer;
mod gram_svd;
mod jacobi;
mod merge;
mod reflectors;
mod secular;
mod svd;
mod symmetric;
mod tridiagonal;

pub(crate) use centrosymmetric::eigenvectors;
pub(crate) use jacobi::JACOBI_COLUMNS;
pub(crate) use svd::{null_space, orthonormal, span};
pub(crate) use symmetric::{is_symmetric, symmetric_eigen};

pub(crate) use tridiagonal::Tridiagonal;
