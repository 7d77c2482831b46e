//! Higher-order orthogonal iteration: each basis becomes the leading singular vectors of the data
//! projected on the others.

use ndarray::ArrayD;

use super::bases::Basis;
use super::singular_vectors::{self, IterationLimits};
use super::sweep::Rule;
use crate::error::Result;
use crate::runtime::threads::Context;
use crate::source::Source;

pub(super) struct Hooi {
    pub seed: u64,
}

impl Rule for Hooi {
    fn update(
        &mut self,
        cx: &Context,
        projected: &Source<'_>,
        axis: usize,
        old: Option<&Basis>,
        negligible: f64,
    ) -> Result<Basis> {
        let old = old.expect("HOOI updates only the modes that have a basis");
        let limits = IterationLimits { seed: self.seed, max_steps: 4, negligible };
        singular_vectors::iterate(cx, projected, axis, old.rank, Some(old.vectors.view()), limits)
    }

    fn update_core(&mut self, _: &Context, _: &ArrayD<f64>) -> Result<(f64, f64)> {
        Ok((0.0, 0.0))
    }
}
