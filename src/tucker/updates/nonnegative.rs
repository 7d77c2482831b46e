//! The update rule for a core and factors with no negative entry.
//!
//! A factor is improved a column at a time (HALS; Cichocki and Phan, 2009), and the core by accelerated projected
//! gradients. Neither raises the loss. As in ALS, each factor is `Aₙ = Uₙ Mₙ` with `Uₙ` orthonormal, so the
//! updates need only the projections of the data that HOOI uses.

use ndarray::{Array2, ArrayD, Axis, Zip};

use super::als::ScaledRidge;
use super::passes::{LossWithinBases, Rule};
use crate::error::Result;
use crate::pass::{Bases, Basis, OrthonormalModel, Unfolding, add_multiple, squared_norm};
use crate::runtime::{Context, memory};
use crate::source::{Dims, standard};
use crate::tucker::model::Tucker;
use crate::tucker::products::{Unfolded, contract, views};
use crate::tucker::request::Request;
use crate::{blas, scale};

/// The sweeps over a factor's columns, and the gradient steps on the core, in one update. More would solve each
/// block better than the changes of the others make worthwhile.
const COLUMN_SWEEPS: usize = 10;
const CORE_STEPS: usize = 20;
/// The first core has no good start, and its scale takes some rounds to be shared with the factors.
const FIRST_CORE_STEPS: usize = 300;
const FIRST_BALANCING_ROUNDS: usize = 20;

pub(crate) struct Nonnegative {
    /// For each axis; `None` where it has no factor.
    factors: Vec<Option<Factor>>,
    core: ArrayD<f64>,
    scaled: ScaledRidge,
}

struct Factor {
    /// `Aₙᵀ`, so that each column is contiguous.
    columns: Array2<f64>,
    /// `Mₙ`.
    coordinates: Array2<f64>,
    is_fixed: bool,
}

impl Factor {
    /// With its basis.
    fn new(cx: &Context, columns: Array2<f64>, is_fixed: bool) -> Result<(Self, Basis)> {
        let basis = blas::span(cx, memory::copy(columns.t())?)?;
        let coordinates = blas::product(basis.t(), columns.t())?;
        Ok((Self { columns, coordinates, is_fixed }, basis.into()))
    }
}

impl Nonnegative {
    /// Takes a factor for each of the request's modes, and returns their bases too. The core is zero.
    pub fn new(
        cx: &Context,
        request: &Request,
        first_factors: Vec<Array2<f64>>,
        scaled: ScaledRidge,
    ) -> Result<(Self, Bases)> {
        let mut bases = Bases::none(request.shape.len());
        let mut factors: Vec<_> = request.shape.iter().map(|_| None).collect();
        let mut core_shape = request.shape.clone();

        for (mode, mut first) in request.modes.iter().zip(first_factors) {
            if !mode.fixed {
                scale::normalize(&mut first);
            }
            let (factor, basis) = Factor::new(cx, memory::copy(first.t())?, mode.fixed)?;
            core_shape[mode.axis] = mode.rank();
            factors[mode.axis] = Some(factor);
            bases.0[mode.axis] = Some(basis);
        }

        Ok((Self { factors, core: memory::zeros(&core_shape[..])?, scaled }, bases))
    }

    /// Zero is a local minimum, and a ridge on factors of the wrong scale would head for it. So the first core has none.
    pub fn fit_first_core(&mut self, cx: &Context, projected: &ArrayD<f64>) -> Result<()> {
        self.improve_core(cx, projected, 0.0, FIRST_CORE_STEPS)?;
        for _ in 0..FIRST_BALANCING_ROUNDS {
            (0..self.factors.len()).for_each(|axis| self.balance(axis));
        }
        Ok(())
    }

    /// `core` times the `Mₙ` that are `wanted`.
    fn expanded(
        &self,
        cx: &Context,
        core: &ArrayD<f64>,
        wanted: impl Fn(usize) -> bool,
    ) -> Result<ArrayD<f64>> {
        let transposed = |axis: usize| {
            Some(self.factors[axis].as_ref().filter(|_| wanted(axis))?.coordinates.t())
        };
        contract(cx, core, &(0..core.ndim()).map(transposed).collect::<Dims<_>>())
    }

    fn error(&self, cx: &Context, core: &ArrayD<f64>, projected: &ArrayD<f64>) -> Result<f64> {
        Ok(squared_norm(&(self.expanded(cx, core, |_| true)? - projected)))
    }

    /// Moves scale between each column of a free factor and its slice of the core. Under a ridge their norms
    /// become equal, which costs the least. Without one, the column gets the norm 1.
    fn balance(&mut self, axis: usize) {
        let Some(factor) = self.factors[axis].as_mut().filter(|factor| !factor.is_fixed) else {
            return;
        };
        for (number, mut slice) in self.core.axis_iter_mut(Axis(axis)).enumerate() {
            let mut column = factor.columns.row_mut(number);
            let column_norm = column.dot(&column).sqrt();
            let multiple = match self.scaled.ridge > 0.0 {
                true => {
                    (slice.fold(0.0, |sum, entry| sum + entry * entry).sqrt() / column_norm).sqrt()
                }
                false => column_norm.recip(),
            };
            if multiple.is_normal() {
                column *= multiple;
                factor.coordinates.column_mut(number).mapv_inplace(|entry| multiple * entry);
                slice /= multiple;
            }
        }
    }

    /// Nesterov's method, with a step for each entry from a diagonal matrix that bounds the Hessian.
    fn improve_core(
        &mut self,
        cx: &Context,
        projected: &ArrayD<f64>,
        ridge: f64,
        steps: usize,
    ) -> Result<()> {
        let coordinates: Dims<_> =
            self.factors.iter().map(|own| Some(own.as_ref()?.coordinates.view())).collect();
        let target = standard(contract(cx, projected, &coordinates)?)?;
        let grams =
            coordinates.iter().map(|own| own.map(|own| blas::product(own.t(), own)).transpose());
        let grams = grams.collect::<Result<Vec<_>>>()?;
        let gram_views = views(&grams);

        let mut step_sizes = memory::zeros(target.raw_dim())? + 1.0;
        for (axis, gram) in grams.iter().enumerate() {
            for (mut slice, bound) in
                step_sizes.axis_iter_mut(Axis(axis)).zip(gram.iter().flat_map(diagonal_bound))
            {
                slice *= bound;
            }
        }
        step_sizes.mapv_inplace(|bound| {
            if (bound + ridge).is_normal() { (bound + ridge).recip() } else { 0.0 }
        });

        let mut core = memory::copy(self.core.view())?;
        let mut ahead = memory::copy(self.core.view())?;
        for step in 0..steps {
            let momentum = step as f64 / (step as f64 + 3.0);
            let image = contract(cx, &ahead, &gram_views)?;
            Zip::from(&mut core)
                .and(&mut ahead)
                .and(&image)
                .and(&target)
                .and(&step_sizes)
                .for_each(|entry, ahead, image, target, size| {
                    let next = (*ahead + size * (target - image - ridge * *ahead)).max(0.0);
                    *ahead = next + momentum * (next - *entry);
                    *entry = next;
                });
        }
        // Momentum may overshoot.
        let loss =
            |core| self.error(cx, core, projected).map(|error| error + ridge * squared_norm(core));
        if loss(&core)? <= loss(&self.core)? {
            self.core = core;
        }
        Ok(())
    }
}

/// A diagonal matrix that is at least the Gram matrix: Gershgorin's bound, for columns of norm 1.
fn diagonal_bound(gram: &Array2<f64>) -> Vec<f64> {
    let norms = gram.diag().sqrt();
    let share = |(entry, &norm): (&f64, &f64)| if norm > 0.0 { entry.abs() / norm } else { 0.0 };
    let rows = gram.outer_iter().zip(&norms);
    rows.map(|(row, own)| own * row.iter().zip(&norms).map(share).sum::<f64>()).collect()
}

/// Lowers `tr(A H Aᵀ) − 2 tr(A Bᵀ)` over `A ≥ 0`, one column at a time. `columns` is `Aᵀ`, and `targets` is `Bᵀ`.
fn sweep_columns(
    columns: &mut Array2<f64>,
    hessian: &Array2<f64>,
    targets: &Array2<f64>,
) -> Result<()> {
    let mut best = memory::buffer::<f64>(&[columns.ncols()])?;
    for number in (0..COLUMN_SWEEPS).flat_map(|_| 0..hessian.nrows()) {
        let curvature = hessian[[number, number]];
        if !curvature.is_normal() {
            continue;
        }
        best.copy_from_slice(targets.row(number).to_slice().expect("C order"));
        for (other, column) in
            columns.outer_iter().enumerate().filter(|(other, _)| *other != number)
        {
            add_multiple(&mut best, -hessian[[number, other]], column.to_slice().expect("C order"));
        }
        let entries = columns.row_mut(number).into_iter();
        entries.zip(&best).for_each(|(entry, best)| *entry = (best / curvature).max(0.0));
    }
    Ok(())
}

impl Rule for Nonnegative {
    fn update_basis(&mut self, x: Unfolding<'_>, _: Option<&Basis>, _: f64) -> Result<Basis> {
        let Unfolding { cx, mode: axis, .. } = x;
        let design = self.expanded(cx, &self.core, |other| other != axis)?;
        let targets = memory::copy(x.cross(design.view())?.t())?;
        let fibres = Unfolded::new(design, axis)?.fibres;
        let mut hessian = blas::product(fibres.t(), fibres.view())?;
        hessian.diag_mut().mapv_inplace(|entry| entry + self.scaled.ridge);

        let mut columns = self.factors[axis].take().expect("the axis is a mode").columns;
        sweep_columns(&mut columns, &hessian, &targets)?;
        let (factor, basis) = Factor::new(cx, columns, false)?;
        self.factors[axis] = Some(factor);
        self.balance(axis);
        self.improve_core(cx, &x.contract(basis.view())?, self.scaled.ridge, CORE_STEPS)?;
        Ok(basis)
    }

    /// Each update of a factor has improved the core already, so one more step is enough.
    fn update_core(&mut self, cx: &Context, projected: &ArrayD<f64>) -> Result<LossWithinBases> {
        self.improve_core(cx, projected, self.scaled.ridge, 1)?;
        let free = self.factors.iter().flatten().filter(|factor| !factor.is_fixed);
        let squares = squared_norm(&self.core)
            + free.map(|factor| squared_norm(&factor.columns)).sum::<f64>();
        let ScaledRidge { ridge, fixed_penalty, .. } = self.scaled;
        // Without a ridge, the squares may have overflowed.
        let penalty = if ridge > 0.0 { ridge * squares + fixed_penalty } else { 0.0 };
        Ok(LossWithinBases { error: self.error(cx, &self.core, projected)?, penalty })
    }

    fn core_on_bases(&self, cx: &Context, _: &ArrayD<f64>) -> Result<ArrayD<f64>> {
        self.expanded(cx, &self.core, |_| true)
    }

    fn into_model(
        mut self: Box<Self>,
        _: &Context,
        request: Request,
        _: OrthonormalModel,
        exponent: i32,
    ) -> Result<Tucker> {
        let modes = request.axes();
        let has_ridge = self.scaled.ridge > 0.0;
        let unit = if has_ridge { self.scaled.unit } else { 1.0 };
        let mut factors = Vec::new();
        for mode in request.modes {
            let own = self.factors[mode.axis].as_ref().expect("every mode has a factor");
            factors.push(match mode.start.filter(|_| mode.fixed) {
                Some(given) => given,
                None => memory::copy(own.columns.t())? * unit,
            });
        }
        match has_ridge {
            true => self.core *= unit,
            false => scale::shift_all(&mut self.core, exponent),
        }
        scale::ensure_in_range(&self.core, "the core")?;
        Ok(Tucker { core: self.core, factors, modes })
    }
}
