//! Regression with weights on cells, missing cells or penalties, where no SVD diagonalizes the loss.
//!
//! The normal equations are `H x = KᵀWb + Bᵀd`, with `H = KᵀWK + λI + Σ sₙPₙᵀPₙ + BᵀB`. Forming `H`
//! squares the condition number, which is made harmless in three steps:
//!
//! 1. Each factor is scaled. A dense one is also rotated to its singular vectors and cut to its
//!    numerical rank, so that its bad conditioning sits on the diagonal of `H` (`system/axis.rs`).
//! 2. `H` is inverted approximately, by the first route of the `plan` that works (`inverse`).
//! 3. The solution is refined from the residuals of the data itself (`inverse/refinement.rs`).
//!
//! `prepared` runs those steps. A dense block or constraints are a low-rank correction to step 2. With a
//! subspace `M`, step 2 inverts the small matrix `MᵀHM`. Traces and variances come from the same inverse
//! (`statistics`). Under `bounds`, an interior-point method takes the place of all three steps.
//! Several right-hand `sides` with the same weights share steps 1 and 2.

mod bounds;
mod inverse;
mod plan;
mod prepared;
mod sides;
mod statistics;
mod system;

pub(crate) use prepared::{WeightedProblem, penalties};
pub(crate) use system::Observations;
