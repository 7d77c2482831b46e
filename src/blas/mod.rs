//! Safe dense linear algebra: the only calls to CBLAS and LAPACKE.
//!
//! Every size is checked before the call, because OpenBLAS answers a bad one by printing or
//! exiting. Matrices must be finite: some LAPACK routines never return otherwise.
#![allow(unsafe_code)]

mod banded;
mod centrosymmetric;
mod jacobi;
mod lapack;
mod multiply;
mod selected_inverse;
mod sizes;
mod stacked;
mod svd;
mod symmetric;
mod threading;

// These crates hold no code; naming them puts OpenBLAS on the linker's command line.
use {blas_src as _, lapack_src as _, openblas_src as _};

pub(crate) use banded::{Band, BandFactor};
pub(crate) use centrosymmetric::eigenvectors;
pub(crate) use lapack::{Qr, Svd, cholesky, eigen, square_svd};
pub(crate) use multiply::{BlasFloat, add_gram, gemm, product};
pub(crate) use stacked::{Triangle, add_wide_gram, solve_cholesky, stack};
pub(crate) use svd::{JACOBI_COLUMNS, gram_of, null_space, orthonormal, span};
pub(crate) use threading::{OneThread, Threading, configuration, kernel_name, threading};
