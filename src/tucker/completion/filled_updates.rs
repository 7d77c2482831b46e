//! The updates of completion by filling: those of a complete tensor, whose gaps hold the latest model.
//!
//! The loss on the filled tensor (with weights, plus a constant) bounds that on the observed cells from
//! above, and equals it at the model that fills the gaps.
//! So an update that lowers the one lowers the other: it is the EM algorithm.

use super::momentum::{Momentum, OrthogonalModel};
use crate::error::Result;
use crate::pass::kernel::squared_norm;
use crate::pass::{FillingModel, GapFilling, Grid};
use crate::runtime::memory;
use crate::runtime::threads::Context;
use crate::source::Source;
use crate::tucker::sweep::{Extent, Misfit, Step, Updates};
use crate::tucker::updates::passes::{PassUpdates, Rule};

/// A grid whose gaps are filled as it is read.
#[derive(Clone, Copy)]
pub(crate) struct FilledData<'a> {
    pub cx: &'a Context,
    /// Seen through `filling`.
    pub x: &'a Source<'a>,
    pub filling: &'a GapFilling<'a>,
    /// With weights other than 0 and 1: the data itself, and the heaviest weight. The loss on the filled
    /// tensor is in units of that.
    pub weighted: Option<&'a Grid<'a>>,
    pub heaviest: f64,
    /// The weighted sum of squares, and the share by which the mean weight falls short of the heaviest.
    pub observed_squares: f64,
    pub missing_share: f64,
    /// Whether the gaps form regions, and are not scattered evenly.
    pub has_regions: bool,
}

pub(crate) struct FilledUpdates<'a, R> {
    data: FilledData<'a>,
    pub passes: PassUpdates<'a, R>,
    /// The model that fills the gaps, once a step has been taken.
    pub model: Option<OrthogonalModel>,
    /// With it, a step is a whole sweep, and ends in an extrapolation.
    momentum: Option<Momentum>,
    /// What the error exceeds that on the filled tensor by, at the model that fills it. It is 0 without weights.
    offset: f64,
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
        // With weights, the first step has no loss to be compared with.
        let loss = if data.weighted.is_some() { f64::MAX } else { passes.quick_loss() };
        Self { data: *data, passes, model: None, momentum, offset: 0.0, loss }
    }

    /// Fills the gaps from `model`, makes the next pass, and returns the squared error on the observed cells.
    fn adopt(&mut self, model: OrthogonalModel) -> Result<f64> {
        model.fill_gaps(self.data.filling)?;
        self.passes.state.bases = model.bases.clone();
        self.passes.read_again()?;
        let state = &self.passes.state;
        let FilledData { cx, x, weighted, heaviest, .. } = self.data;
        let on_filled =
            state.squared_error(cx, x)? + squared_norm(&(&model.core - &state.projected));
        let error = match weighted {
            Some(grid) => {
                grid.squared_distance(cx, model.core.view(), &model.bases.matrices(|_| true))?
            }
            None => on_filled,
        };
        self.offset = error - heaviest * on_filled;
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
                core: rule.core_on_bases(self.data.cx, &state.projected)?,
            };
            let error = match self.momentum.take() {
                None => self.adopt(model)?,
                Some(momentum) if extent == (Extent::Pass { ends_sweep: false }) => {
                    self.momentum = Some(momentum);
                    self.adopt(model)?;
                    continue;
                }
                Some(mut momentum) => {
                    let beyond = momentum.extrapolate(self.data.cx, &model)?;
                    let assured = self.data.heaviest * on_filled.error + self.offset;
                    let error = match beyond.map(|beyond| self.adopt(beyond)).transpose()? {
                        // It must do at least as well as the plain step is sure to.
                        Some(error) if error <= assured => error,
                        _ => {
                            momentum.restart();
                            self.adopt(model)?
                        }
                    };
                    self.momentum = Some(momentum);
                    error
                }
            };
            let misfit = Misfit {
                squares: self.data.observed_squares,
                error,
                penalty: self.data.heaviest * on_filled.penalty,
            };
            let previous_loss = std::mem::replace(&mut self.loss, misfit.loss());
            let extent = if self.momentum.is_some() { Extent::WholeSweep } else { extent };
            return Ok(Step { misfit, previous_loss, extent });
        }
    }
}
