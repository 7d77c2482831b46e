//! Inverting `H`. The planner lists the ways in the order of their cost, `choice` takes the first that
//! works, and `refinement` wins back the digits that the inverse lacks.

mod approximate;
mod choice;
mod cholesky;
mod diagonalized;
mod difference_penalties;
pub(crate) mod multigrid;

mod refinement;

pub(crate) use approximate::{Factorization, Inverse, Iterate};
pub(crate) use choice::Chosen;
pub(crate) use cholesky::Cholesky;
pub(crate) use diagonalized::Diagonalized;
pub(crate) use refinement::{Refined, Refinement};
