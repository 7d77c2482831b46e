//! Regression with weights on cells, missing cells or penalties, where no SVD diagonalizes the loss.
//!
//! The normal equations `(KᵀWK + S) x = KᵀWb`, with `S = λI + Σ PₙᵀPₙ`, are solved by conjugate
//! gradients. The preconditioner is either their banded Cholesky factor, which makes that a direct
//! solve with refinement, or a diagonalization of the nearest separable problem.

mod axis;
mod direct;
mod inverse;
mod observations;
mod point;
mod separable;
mod system;

pub(super) use system::System;
