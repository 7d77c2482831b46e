//! Safe dense linear algebra: the only calls to CBLAS and LAPACKE.
//!
//! Every size is checked before the call, because OpenBLAS answers a bad one by printing or
//! exiting. Matrices must be finite: some LAPACK routines never return otherwise.
#![allow(unsafe_code)]

mod banded;
mod jacobi;
mod lapack;
mod multiply;
mod runtime;
mod stacked;
mod svd;

// These crates hold no code; naming them puts OpenBLAS on the linker's command line.
use {blas_src as _, lapack_src as _, openblas_src as _};

pub(crate) use banded::{Band, BandFactor};
pub(crate) use lapack::{Qr, cholesky, eigen, square_svd};
pub(crate) use multiply::{add_gram, gemm, product};
pub(crate) use runtime::{OneThread, Threading, configuration, kernel_name, threading};
pub(crate) use stacked::{Triangle, add_wide_gram, solve_cholesky, stack};
pub(crate) use svd::{JACOBI_COLUMNS, Svd, null_space, orthonormal, span};

use crate::error::{Result, invalid};

/// BLAS and LAPACK count in 32 bits.
fn int(size: usize) -> Result<i32> {
    let refuse = |_| invalid!("a dimension of {size} is beyond LAPACK's limit of {}", i32::MAX);
    size.try_into().map_err(refuse)
}
