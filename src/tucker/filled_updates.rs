//! The updates of completion by filling: those of a complete tensor, whose gaps hold the latest model.
//!
//! The loss on the filled tensor bounds that on the observed cells from above, and equals it at the model
//! that fills the gaps. So an update that lowers the one lowers the other: it is the EM algorithm.

use super::momentum::{Momentum, OrthogonalModel};
use super::pass_updates::{PassUpdates, Rule};
use super::sweep::{Extent, Misfit, Step, Updates};
use crate::error::Result;
use crate::pass::kernel::squared_norm;
use crate::pass::{FillingModel, GapFilling};
use crate::runtime::memory;
use crate::runtime::threads::Context;
use crate::source::Source;

/// A grid whose gaps are filled as it is read.
#[derive(Clone, Copy)]
pub(super) struct FilledData<'a> {
    pub cx: &'a Context,
    /// Seen through `filling`.
    pub x: &'a Source<'a>,
    pub filling: &'a GapFilling<'a>,
    /// The sum of squares of the observed cells, and the share of all cells that is not observed.
    pub observed_squares: f64,
    pub missing_share: f64,
    /// Whether the gaps form regions, and are not scattered evenly.
    pub has_regions: bool,
}

pub(super) struct FilledUpdates<'a, R> {
    cx: &'a Context,
    /// Seen through `filling`.
    x: &'a Source<'a>,
    filling: &'a GapFilling<'a>,
    pub passes: PassUpdates<'a, R>,
    /// The model that fills the gaps, once a step has been taken.
    pub model: Option<OrthogonalModel>,
    /// With it, a step is a whole sweep, and ends in an extrapolation.
    momentum: Option<Momentum>,
    observed_squares: f64,
    loss: f64,
}

impl OrthogonalModel {
    pub fn fill_gaps(&self, filling: &GapFilling<'_>) -> Result<()> {
        let factors = self
            .bases
            .matrices(|_| true)
            .into_iter()
            .map(|basis| basis.map(memory::copy).transpose());
        filling.set_model(FillingModel {
            core: memory::copy(self.core.view())?,
            factors: factors.collect::<Result<_>>()?,
        });
        Ok(())
    }
}

impl<'a, R: Rule> FilledUpdates<'a, R> {
    pub fn new(
        data: &FilledData<'a>,
        passes: PassUpdates<'a, R>,
        momentum: Option<Momentum>,
    ) -> Self {
        let FilledData { cx, x, filling, observed_squares, .. } = *data;
        Self {
            cx,
            x,
            filling,
            loss: passes.quick_loss(),
            passes,
            model: None,
            momentum,
            observed_squares,
        }
    }

    /// Fills the gaps from `model`, makes the next pass, and returns the squared error on the observed cells.
    fn adopt(&mut self, model: OrthogonalModel) -> Result<f64> {
        model.fill_gaps(self.filling)?;
        self.passes.state.bases = model.bases.clone();
        self.passes.read_again()?;
        let state = &self.passes.state;
        let error =
            state.squared_error(self.cx, self.x)? + squared_norm(&(&model.core - &state.projected));
        self.model = Some(model);
        Ok(error)
    }
}

impl<R: Rule> Updates for FilledUpdates<'_, R> {
    fn step(&mut self) -> Result<Step> {
        loop {
            let Step { misfit: on_filled, extent, .. } = self.passes.step()?;
            let PassUpdates { rule, state, .. } = &self.passes;
            let model = OrthogonalModel {
                bases: state.bases.clone(),
                core: rule.core_on_bases(self.cx, &state.projected)?,
            };
            let error = match self.momentum.take() {
                None => self.adopt(model)?,
                Some(momentum) if extent == (Extent::Pass { ends_sweep: false }) => {
                    self.momentum = Some(momentum);
                    self.adopt(model)?;
                    continue;
                }
                Some(mut momentum) => {
                    let beyond = momentum.extrapolate(self.cx, &model)?;
                    let error = match beyond.map(|beyond| self.adopt(beyond)).transpose()? {
                        // It must do at least as well as the plain step is sure to.
                        Some(error) if error <= on_filled.error => error,
                        _ => {
                            momentum.restart();
                            self.adopt(model)?
                        }
                    };
                    self.momentum = Some(momentum);
                    error
                }
            };
            let misfit =
                Misfit { squares: self.observed_squares, error, penalty: on_filled.penalty };
            let previous_loss = std::mem::replace(&mut self.loss, misfit.loss());
            let extent = if self.momentum.is_some() { Extent::WholeSweep } else { extent };
            return Ok(Step { misfit, previous_loss, extent });
        }
    }
}
