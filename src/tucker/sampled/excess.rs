//! How far HOOI is from its end after one pass, estimated from sampled fibres.
//!
//! The pass has made every basis the best for the others, except those that it contracted. So fresh fibres of
//! those modes are enough to tell what further sweeps would gain.

use super::factor_update::FactorRegression;
use crate::blas;
use crate::error::Result;
use crate::runtime::{Use, memory, random, volume};
use crate::source::{Dims, standard};
use crate::tucker::products::contract_mode;
use crate::tucker::state::{Job, State};
use crate::tucker::sweep::CANCELLED;

/// The sample's noise adds at most about this share of `epsilon` to the loss, and is then allowed for.
const NOISE_SHARE: f64 = 1.0 / 8.0;
/// All further sweeps are taken to gain this many times what one least-squares update of each mode would.
const GAIN_OF_ALL_SWEEPS: f64 = 2.0;

/// The estimate of loss / least loss − 1, where `modes` are those that the last pass contracted. `None` where
/// a sample that can tell it from `epsilon` would cost as much as a pass.
pub(crate) fn estimate(job: Job<'_>, state: &State<'_>, modes: &[usize]) -> Result<Option<f64>> {
    let Job { cx, x, options, .. } = job;
    let core = standard(memory::copy(state.model.core.view())?)?;
    let draws =
        |axis: usize| (core.shape()[axis] + 1) as f64 / (NOISE_SHARE * options.epsilon.min(1.0));
    let entries: f64 = modes.iter().map(|&axis| draws(axis) * x.shape()[axis] as f64).sum();
    let loss = state.outside();
    let has_digits = loss > CANCELLED * state.squares && !state.needs_double(options.precision);
    if cx.tuning.sweeps.gather_cost * entries > volume(x.shape()) || !has_digits {
        return Ok(None);
    }

    let mut factors = Vec::new();
    for (basis, &length) in state.model.bases.all().iter().zip(x.shape()) {
        factors.push(basis.map_or_else(|| memory::identity(length), memory::copy)?);
    }
    let bases: Dims<_> = factors.iter().map(|factor| factor.view()).collect();
    let mut gain = 0.0;
    for &axis in modes {
        let current = &factors[axis];
        let seed = random::derived_seed(options.seed, Use::Updates, axis as u64);
        let regression =
            FactorRegression { job, axis, bases: &bases, design: &core, current, ridge: 0.0, seed };
        let updated = regression.solve_from_shared_fibres(draws(axis) as usize)?;
        // The gain of a least-squares update is the squared distance by which it moves the model.
        let change = updated.factor - current;
        let metric = blas::product(change.t(), change.view())?;
        let moved = (contract_mode(cx, &core, axis, &metric)? * &core).sum();
        // The sample's noise moves it too, by as much as that is expected to add to the loss.
        gain += (moved - updated.excess_loss).max(0.0);
    }
    let gain = GAIN_OF_ALL_SWEEPS * gain;
    Ok((gain < loss).then(|| gain / (loss - gain)))
}
