//! The paper's `TuckerALS`, for methods that see the data only at chosen cells: the sampled method
//! and completion. They differ in how they solve each block's ridge regression.

use ndarray::{Array2, ArrayD, ArrayView2};

use super::als::Als;
use super::passes::Rule;
use crate::blas;
use crate::error::Result;
use crate::kron::{Factors, Spectrum};
use crate::pass::{Bases, OrthonormalModel};
use crate::runtime::Context;
use crate::source::{Dims, standard};
use crate::tucker::request::Request;
use crate::tucker::sweep::{Step, Updates};

/// Until the core and the factors have their scales, the full ridge would drive the model to zero. So a
/// first core from chosen cells gets a ridge of at most this, for data of weight 1 in every cell. An exact
/// first core has the same guard in [`Als`].
const FIRST_RIDGE: f64 = 1e-6;

/// How a method solves the regressions of [`TuckerAls`].
pub(crate) trait BlockSolver {
    /// The factor of `axis` that minimizes the loss, with the rest of the model held.
    fn best_factor(&mut self, model: &AlsModel, axis: usize) -> Result<Array2<f64>>;
    /// The same for the core, under this ridge.
    fn best_core(&mut self, model: &AlsModel, ridge: f64) -> Result<NewCore>;
    /// Measures the model after a sweep.
    fn measure(&mut self, model: &AlsModel) -> Result<Step>;
    /// Is shown the model from which the sweeps start.
    fn begin(&mut self, model: &AlsModel) -> Result<()>;
}

pub(crate) enum NewCore {
    Solved(ArrayD<f64>),
    /// `X` projected on all the bases, from which the exact core follows.
    Projection(ArrayD<f64>),
}

/// A model in which every axis has a factor, kept as an orthonormal basis and coordinates in it.
pub(crate) struct AlsModel {
    pub bases: Bases,
    pub als: Als,
}

impl AlsModel {
    /// The basis of each axis, in C order.
    pub fn views(&self) -> Dims<ArrayView2<'_, f64>> {
        self.bases.all().into_iter().flatten().collect()
    }

    pub fn factor(&self, axis: usize) -> Result<Array2<f64>> {
        blas::product(self.views()[axis], self.als.coordinates(axis))
    }

    /// The SVD of the Kronecker product of the factors.
    pub fn spectrum(&self, cx: &Context) -> Result<Spectrum> {
        let factors = (0..self.bases.0.len()).map(|axis| self.factor(axis));
        Spectrum::new(cx, Factors::dense(factors.collect::<Result<_>>()?))
    }

    /// The same tensor with the bases as its factors, all in C order.
    pub fn orthonormal(&self, cx: &Context) -> Result<OrthonormalModel> {
        let core = standard(self.als.expanded(cx, |_| true)?)?;
        Ok(OrthonormalModel { bases: self.bases.clone(), core })
    }
}

pub(crate) struct TuckerAls<'a, S> {
    cx: &'a Context,
    pub model: AlsModel,
    pub solver: S,
    free_axes: Vec<usize>,
}

impl<'a, S: BlockSolver> TuckerAls<'a, S> {
    /// Finds the first core. `mean_weight` is over all the cells of the grid.
    pub fn new(
        cx: &'a Context,
        model: AlsModel,
        solver: S,
        request: &Request,
        mean_weight: f64,
    ) -> Result<Self> {
        let mut updates = Self { cx, model, solver, free_axes: request.free_axes() };
        updates.update_core(updates.model.als.ridge().min(FIRST_RIDGE * mean_weight))?;
        updates.solver.begin(&updates.model)?;
        Ok(updates)
    }

    fn update_core(&mut self, ridge: f64) -> Result<()> {
        match self.solver.best_core(&self.model, ridge)? {
            NewCore::Solved(core) => self.model.als.set_core(self.cx, core),
            NewCore::Projection(projected) => {
                Rule::update_core(&mut self.model.als, self.cx, &projected).map(drop)
            }
        }
    }
}

impl<S: BlockSolver> Updates for TuckerAls<'_, S> {
    /// One sweep of the paper's `TuckerALS`: each factor in turn, and then the core, is replaced by
    /// the solution of its own ridge regression.
    fn step(&mut self) -> Result<Step> {
        for &axis in &self.free_axes {
            let factor = self.solver.best_factor(&self.model, axis)?;
            let basis = self.model.als.set_factor(self.cx, axis, factor)?;
            self.model.bases.0[axis] = Some(basis.into());
        }
        self.update_core(self.model.als.ridge())?;
        self.solver.measure(&self.model)
    }
}
