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
mod problem;
mod sampled;
mod sketched;

use ndarray::ArrayD;

use crate::kron::{Form, Shrinkage, Spectrum};
use crate::parallel::Context;
use crate::report::Report;
use crate::tensor::Source;
pub(crate) use along::solve_along;
pub use problem::{Fit, Problem, solve};

/// One validated problem, as the methods see it.
struct Instance<'a> {
    cx: &'a Context,
    spectrum: &'a Spectrum,
    shrinkage: &'a Shrinkage,
    /// Has one axis for each factor, and the trailing axis that `form` names.
    response: &'a Source<'a>,
    form: Form,
}

/// The whitened solution, shaped by the ranks and in C order, and its report.
type Whitened = (ArrayD<f64>, Report);
