//! The normal equations: what each `axis` and the `observations` bring to them, and the forms of their
//! matrix `H` (a sum of Kronecker products, a band, diagonals and a stencil).

mod axis;
mod data_term;
mod diagonals;
mod normal;
mod observations;
mod ordering;
mod scaled_terms;
mod separable;
mod stencil;

pub(crate) use axis::{Axis, GivenAxis, Penalty};
pub(crate) use data_term::Residuals;
pub(crate) use diagonals::Diagonals;
pub(crate) use normal::{Evaluation, Hessian, NormalEquations, transposed_times};
pub(crate) use observations::Observations;
pub(crate) use ordering::Ordering;
pub(crate) use scaled_terms::{ScaledTerms, Subspace, Woodbury, map_columns};
pub(crate) use separable::{Term, diagonal_of_sum, kron_times};
pub(crate) use stencil::Stencil;
