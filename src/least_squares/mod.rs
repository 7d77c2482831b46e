//! One prepared least-squares problem, [`LeastSquares`], and the solvers behind it.
//!
//! The loss is `Σ wᵢ (Kx − b)ᵢ² + λ‖x‖² + Σ sₙ‖x ×ₙ Pₙ‖² + ‖Bx − d‖²`, where `x` may be constrained.
//!
//! | solver | for | it reads |
//! |---|---|---|
//! | `spectral` | weights on whole slices at most, and no penalties | all of `b`: once, or twice for the loss of a nearly exact fit |
//! | `complete` | one such problem, where the factors' structure allows a quicker way, or under bounds | the same, and once for each step of refinement |
//! | `sampled` | the same, within `epsilon` | a number of entries that does not grow with `b` |
//! | `weighted` | anything else | all of `b`, several times |

mod bounds;
mod complete;
mod correction;
mod covariance;
mod dense_terms;
mod design;
mod iteration;
mod plan;
mod problem;
mod pseudoinverse;
mod response;
mod sampled;
mod solution;
mod spectral;
mod tucker_core;
mod weighted;
mod whitening;

pub(crate) use bounds::Bounds;
pub(crate) use complete::{Shortcut, solve_complete};
pub(crate) use covariance::Covariance;
pub(crate) use design::{Design, PreparedFactors};
pub(crate) use iteration::IterationPlan;
pub(crate) use plan::{Growth, plan};
pub(crate) use problem::LeastSquares;
pub(crate) use pseudoinverse::Pseudoinverse;
pub(crate) use response::Response;
pub(crate) use sampled::{Estimate, Sample, size_for_accuracy};
pub(crate) use solution::{Estimator, Query, Score, Scoring, Solution, TermScore};
pub(crate) use tucker_core::{improve_core_on_cells, solve_core, solve_core_from_sample};
pub(crate) use weighted::penalties;
pub(crate) use whitening::Whitening;
