//! Kronecker regression: `min ‖(A₁ ⊗ … ⊗ Aₙ) x − b‖² + λ‖x‖²`.
//!
//! Both methods work in the whitened variable of [`Shrinkage`](crate::kron::Shrinkage). The exact
//! one needs a single pass over `b`; the sampled one reads a number of entries that does not grow
//! with the size of `b`.

mod along;
mod budget;
mod exact;
mod excess;
mod iterate;
mod measure;
mod patch;
mod problem;
mod sampled;
mod sketched;
mod terms;
mod whitening;

use ndarray::Array2;

use crate::kron::{Form, Shrinkage, Spectrum};
use crate::parallel::Context;
use crate::report::Report;
use crate::tensor::Source;
pub(crate) use along::{solve_along, solve_from_sample};
pub(crate) use budget::{DEFAULT_EPSILON, sample_size};
pub(crate) use iterate::Plan;
pub use measure::{ask, tell};
pub use problem::{Fit, Problem, solve};
pub(crate) use sketched::Sample;
pub(crate) use whitening::Whitening;

/// One validated problem, as the methods see it.
struct Instance<'a> {
    cx: &'a Context,
    spectrum: &'a Spectrum,
    shrinkage: &'a Shrinkage,
    patch: Option<&'a patch::Patch>,
    /// Has one axis for each factor, and the trailing axis that `form` names.
    response: &'a Source<'a>,
    form: Form,
}

/// The whitened solution, with one column for each right-hand side, and its report.
type Whitened = (Array2<f64>, Report);
