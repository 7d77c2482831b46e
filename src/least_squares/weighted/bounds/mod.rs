//! Least squares under bounds and monotony, by an interior-point method.

pub(crate) mod barrier_system;
pub(crate) mod inequalities;
pub(crate) mod interior_point;
pub(crate) mod leading_part;
