//! Regression with weights on cells, missing cells or penalties, where no SVD diagonalizes the loss.
//!
//! The normal equations are `H x = KᵀWb + Bᵀd`, with `H = KᵀWK + λI + Σ sₙPₙᵀPₙ + BᵀB`. Forming `H`
//! squares the condition number, which is made harmless in three steps:
//!
//! 1. Each factor is scaled. A dense one is also rotated to its singular vectors and cut to its
//!    numerical rank, so that its bad conditioning sits on the diagonal of `H` (`axis`).
//! 2. `H` is inverted approximately: by a banded Cholesky factor, by conjugate gradients with a
//!    `multigrid` or a `separable` preconditioner, or by a pseudo-inverse if it is singular (`choice`, `inverse`).
//! 3. The solution is refined from the residuals of the data itself (`refinement`).
//!
//! A dense block or constraints are a low-rank correction to step 2 (`scaled_terms`). With a subspace
//! `M`, step 2 inverts the small matrix `MᵀHM`. Traces and variances come from the same inverse (`posterior`).
//! Under bounds, an `interior_point` method takes the place of all three steps.

mod bounds;
mod inverse;
mod prepared;
mod statistics;
mod system;

pub(crate) use prepared::{WeightedProblem, penalties};
pub(crate) use system::observations::Observations;
