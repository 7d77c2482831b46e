//! The normal equations: what each `axis` and the `observations` bring to them, and the forms of their
//! matrix `H` (a sum of Kronecker products, a band, diagonals and a stencil).

pub(crate) mod axis;
pub(crate) mod data_term;
pub(crate) mod diagonals;
pub(crate) mod normal;
pub(crate) mod observations;
pub(crate) mod ordering;
pub(crate) mod scaled_terms;
pub(crate) mod separable;
pub(crate) mod stencil;
