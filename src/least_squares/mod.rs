//! One prepared least-squares problem, and its solvers.

mod correction;
mod dense_terms;
mod excess;
mod instance;
mod iteration;
mod sample_size;
pub(crate) mod sampled;
mod sketched;
mod solution;
pub(crate) mod spectral;
mod tucker_core;
mod weighted;
mod whitening;

pub(crate) use correction::Correction;
pub(crate) use dense_terms::DenseTerms;
pub(crate) use excess::Estimate;
pub(crate) use instance::{Instance, Whitened};
pub(crate) use iteration::IterationPlan;
pub(crate) use sample_size::{Budget, DEFAULT_EPSILON, sample_size, wants_sample};
pub(crate) use sketched::Sample;
pub(crate) use solution::{Family, Point};
pub(crate) use tucker_core::{improve_on_cells, solve_along, solve_from_sample};
pub(crate) use weighted::{Observations, WeightedProblem};
pub(crate) use whitening::{RidgeWhitening, Whitening};
