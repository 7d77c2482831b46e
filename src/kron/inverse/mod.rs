//! Solves with a Kronecker product that need no SVD.
//!
//! Without a ridge, `K⁺ = A₁⁺ ⊗ … ⊗ Aₙ⁺`, so each `factor` takes its own route from the `plan`: one for a `square` matrix, or
//! a QR factorization for a `tall` one. The `product` applies them. With a ridge, the factors' `grams` may be enough.

mod factor;
mod grams;
mod plan;
mod product;
mod refinement;
mod solver;
mod square;
mod tall;

pub(crate) use factor::SINGULAR;
pub(crate) use grams::{Axes, Grams};
pub(crate) use plan::{GramPlan, has_banded_basis, is_worth_inverting, spectrum_cost};
pub(crate) use product::FactorInverses;
pub(crate) use refinement::refine;
