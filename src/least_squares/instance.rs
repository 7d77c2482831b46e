//! One validated problem.

use ndarray::Array2;

use super::whitening::RidgeWhitening;
use crate::kron::Form;
use crate::report::Report;
use crate::source::Source;

/// One validated problem, as the methods see it.
pub(crate) struct Instance<'a> {
    pub whitening: RidgeWhitening<'a>,
    /// Has one axis for each factor, and the trailing axis that `form` names.
    pub response: &'a Source<'a>,
    pub form: Form,
}

impl<'a> std::ops::Deref for Instance<'a> {
    type Target = RidgeWhitening<'a>;

    fn deref(&self) -> &RidgeWhitening<'a> {
        &self.whitening
    }
}

/// The whitened solution, with one column for each right-hand side, and its report.
pub(crate) type Whitened = (Array2<f64>, Report);
