//! The data's part of the loss, `Σ wᵢ (Kx − b)ᵢ²`, and its matrix `KᵀWK`, read as seldom as possible.

use std::cell::RefCell;
use std::rc::Rc;

use once_cell::unsync::OnceCell;

use super::axis::Axis;
use super::diagonals::Diagonals;
use super::observations::Observations;
use super::separable::Term;
use super::stencil::Stencil;
use crate::error::Result;
use crate::kron::Factors;
use crate::pass::{Matrix, add_multiple, dot};
use crate::runtime::{Context, memory};
use crate::source::Dims;

/// An update from an earlier pass is used while it is at least this share of the terms that cancel in it,
/// which leaves it twelve digits.
const LEAST_UNCANCELLED: f64 = 1e-4;

/// What the residuals `r` of some `x` give.
#[derive(Clone)]
pub(crate) struct Residuals {
    /// `KᵀWr`.
    pub negative_gradient: Vec<f64>,
    /// `rᵀWr`.
    pub squares: f64,
}

pub(crate) struct DataTerm<'a> {
    cx: &'a Context,
    observations: Rc<Observations<'a>>,
    axes: Vec<Rc<Axis>>,
    shape: Dims,
    /// The distinct entries of `KᵀWK`, once they have been needed.
    table: OnceCell<Vec<f64>>,
    /// `KᵀWK`, where a product with it is cheaper than a pass.
    stencil: OnceCell<Stencil>,
    has_stencil: bool,
    /// The `x` of the latest pass that [`DataTerm::updated_residuals`] has made, and what it gave.
    anchor: RefCell<Option<(Vec<f64>, Residuals)>>,
}

impl<'a> DataTerm<'a> {
    pub fn new(
        cx: &'a Context,
        observations: Rc<Observations<'a>>,
        axes: Vec<Rc<Axis>>,
        has_stencil: bool,
    ) -> Self {
        Self {
            cx,
            shape: axes.iter().map(|axis| axis.columns()).collect(),
            has_stencil,
            observations,
            axes,
            table: OnceCell::new(),
            stencil: OnceCell::new(),
            anchor: RefCell::new(None),
        }
    }

    /// `KᵀWK` for the separable weights that have the same marginals as the true ones.
    pub fn separable(&self) -> Term<'_> {
        let matrices = self.axes.iter().map(|axis| Some(&axis.gram)).collect();
        Term { strength: self.observations.total_weight(), matrices }
    }

    pub fn has_table(&self) -> bool {
        self.table.get().is_some()
    }

    pub fn table(&self) -> Result<&[f64]> {
        let table = self.table.get_or_try_init(|| {
            let row_tensors = self.axes.iter().map(|axis| axis.pairs().products(&axis.factor));
            let row_tensors = Factors(row_tensors.collect::<Result<_>>()?);
            self.observations.contract_weights(self.cx, &row_tensors.views(), None)
        });
        Ok(table?)
    }

    pub fn diagonals(&self) -> Result<Diagonals> {
        let mut diagonals = Diagonals::new(&self.shape);
        match self.observations.is_separable() {
            true => diagonals.add_term(&self.separable())?,
            false => diagonals.add_table(&self.axes, self.table()?)?,
        }
        Ok(diagonals)
    }

    /// `KᵀWK x`.
    pub fn times(&self, x: &[f64]) -> Result<Vec<f64>> {
        if self.has_stencil {
            let stencil = self.stencil.get_or_try_init(|| Stencil::new(&self.diagonals()?))?;
            return stencil.times(self.cx, x);
        }
        let mut image = memory::buffer(&[x.len()])?;
        match self.observations.is_separable() {
            true => self.separable().add_product(self.cx, &self.shape, x, &mut image)?,
            false => add_multiple(&mut image, -1.0, &self.residuals(x, false)?.negative_gradient),
        }
        Ok(image)
    }

    /// From one pass. Without `data`, the response counts as zero.
    pub fn residuals(&self, x: &[f64], data: bool) -> Result<Residuals> {
        let factors: Dims<Matrix<'_>> = self.axes.iter().map(|axis| axis.factor.matrix()).collect();
        let (negative_gradient, squares) =
            self.observations.gradient(self.cx, &factors, x, data)?;
        Ok(Residuals { negative_gradient, squares })
    }

    /// A random vector whose covariance is `KᵀWK`.
    pub fn noise(&self, seed: u64) -> Result<Vec<f64>> {
        let factors: Dims<Matrix<'_>> = self.axes.iter().map(|axis| axis.factor.matrix()).collect();
        self.observations.contract_weights(self.cx, &factors, Some(seed))
    }

    /// Like [`DataTerm::residuals`], but from an earlier pass and the quadratic form, where that is
    /// accurate and quicker. It cannot serve refinement, which must see past the rounding of `KᵀWK`.
    pub fn updated_residuals(&self, x: &[f64]) -> Result<Residuals> {
        if !self.can_update() {
            return self.residuals(x, true);
        }
        if let Some(anchor) = &*self.anchor.borrow()
            && let Some(residuals) = self.update(anchor, x)?
        {
            return Ok(residuals);
        }
        let residuals = self.residuals(x, true)?;
        memory::check_allocatable(2.0 * size_of_val(x) as f64)?;
        self.anchor.replace(Some((x.to_vec(), residuals.clone())));
        Ok(residuals)
    }

    /// Whether a product with `KᵀWK` is quicker than a pass.
    pub fn can_update(&self) -> bool {
        self.has_stencil || self.observations.is_separable()
    }

    /// The residuals of `x` from those of an earlier one. `None` where too much would cancel.
    pub fn update(
        &self,
        (earlier_x, earlier): &(Vec<f64>, Residuals),
        x: &[f64],
    ) -> Result<Option<Residuals>> {
        let step = memory::collect(x.iter().zip(earlier_x).map(|(new, old)| new - old))?;
        let image = self.times(&step)?;
        let squares =
            earlier.squares - 2.0 * dot(&earlier.negative_gradient, &step) + dot(&step, &image);
        let mean_diagonal = self.separable().trace(&self.shape) / x.len() as f64;
        if squares > LEAST_UNCANCELLED * (earlier.squares + mean_diagonal * dot(&step, &step)) {
            let gradient =
                earlier.negative_gradient.iter().zip(image).map(|(old, change)| old - change);
            return Ok(Some(Residuals { negative_gradient: memory::collect(gradient)?, squares }));
        }
        Ok(None)
    }
}
