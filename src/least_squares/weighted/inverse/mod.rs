//! Inverting `H`. The planner lists the ways in the order of their cost, `choice` takes the first that
//! works, and `refinement` wins back the digits that the inverse lacks.

pub(crate) mod approximate;
pub(crate) mod choice;
pub(crate) mod cholesky;
pub(crate) mod diagonalized;
pub(crate) mod difference_penalties;
pub(crate) mod multigrid;

pub(crate) mod refinement;
