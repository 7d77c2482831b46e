//! Higher-order orthogonal iteration: each basis becomes the leading singular vectors of the data
//! projected on the others.

use ndarray::ArrayD;

use super::passes::{LossWithinBases, Rule};
use crate::error::Result;
use crate::pass::{Basis, OrthonormalModel, Unfolding};
use crate::runtime::{Context, memory};
use crate::tucker::canonical;
use crate::tucker::model::Tucker;
use crate::tucker::request::Request;
use crate::tucker::subspace::{IterationLimits, exact};

/// Steps of subspace iteration for one basis. The next sweep goes on from where they end.
const MAX_STEPS: usize = 4;

pub(crate) struct Hooi {
    pub seed: u64,
}

impl Rule for Hooi {
    fn update_basis(
        &mut self,
        x: Unfolding<'_>,
        old: Option<&Basis>,
        negligible: f64,
    ) -> Result<Basis> {
        let old = old.expect("HOOI updates only the modes that have a basis");
        let limits = IterationLimits { max_steps: MAX_STEPS, negligible };
        exact::leading(x, old.rank, Some(old.vectors.view()), self.seed, limits)
    }

    fn update_core(&mut self, _: &Context, _: &ArrayD<f64>) -> Result<LossWithinBases> {
        // The core is the projection itself.
        Ok(LossWithinBases::default())
    }

    fn core_on_bases(&self, _: &Context, projected: &ArrayD<f64>) -> Result<ArrayD<f64>> {
        memory::copy(projected.view())
    }

    fn into_model(
        self: Box<Self>,
        cx: &Context,
        request: Request,
        last: OrthonormalModel,
        exponent: i32,
    ) -> Result<Tucker> {
        canonical::orthogonal(cx, request, last, exponent)
    }
}
