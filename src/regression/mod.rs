//! Kronecker regression: `min ‖(A₁ ⊗ … ⊗ Aₙ) x − b‖² + λ‖x‖²`.
//!
//! Both methods work in the whitened variable of [`Shrinkage`](crate::kron::Shrinkage). The exact
//! one needs a single pass over `b`; the sampled one reads a number of entries that does not grow
//! with the size of `b`.

mod along;
mod budget;
mod data;
mod exact;
mod excess;
mod iterate;
mod measure;
mod patch;
mod plain;
mod problem;
mod sampled;
mod sketched;
mod terms;
mod tune;
mod validate;
mod weighted;
mod whitening;

use ndarray::Array2;

use crate::kron::Form;
use crate::report::Report;
use crate::tensor::Source;
pub(crate) use along::{improve_on_cells, solve_along, solve_from_sample};
pub(crate) use budget::{DEFAULT_EPSILON, sample_size};
pub(crate) use excess::Estimate;
pub(crate) use iterate::Plan;
pub use measure::{ask, tell};
pub(crate) use problem::solve_with;
pub use problem::{Fit, Problem, solve};
pub(crate) use sketched::Sample;
pub use validate::{RidgePath, leave_one_out, ridge_path};
use whitening::Change;
pub(crate) use whitening::Whitening;

/// One validated problem, as the methods see it.
struct Instance<'a> {
    change: Change<'a>,
    /// Has one axis for each factor, and the trailing axis that `form` names.
    response: &'a Source<'a>,
    form: Form,
}

impl<'a> std::ops::Deref for Instance<'a> {
    type Target = Change<'a>;

    fn deref(&self) -> &Change<'a> {
        &self.change
    }
}

/// The whitened solution, with one column for each right-hand side, and its report.
type Whitened = (Array2<f64>, Report);
