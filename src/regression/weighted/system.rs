//! The normal equations of one problem, as an operator and as a band.

use std::cell::OnceCell;

use ndarray::Array2;

use super::axis::Axis;
use super::direct::Ordering;
use super::observations::Observations;
use super::separable::{Term, add_terms};
use crate::blas;
use crate::error::{Result, ensure};
use crate::kron::Factors;
use crate::memory::{self, volume};
use crate::options::Options;
use crate::parallel::Context;
use crate::tensor::{Census, Dims, Grid, List, Matrix};

pub(in crate::regression) struct System<'a> {
    pub(super) cx: &'a Context,
    pub(super) options: &'a Options<'a>,
    pub(super) observations: Observations<'a>,
    pub(super) census: Census,
    /// The power of two that was taken out of the values.
    pub(super) exponent: i32,
    pub(super) axes: Vec<Axis>,
    pub(super) shape: Dims,
    /// Their Kronecker product is `KᵀWK` for the separable weights with the same marginals.
    grams: Vec<Array2<f64>>,
    pub(super) ordering: Ordering,
    /// The distinct entries of `KᵀWK`, once a direct solve has needed them.
    pub(super) table: OnceCell<Vec<f64>>,
}

impl<'a> System<'a> {
    pub fn of_grid(
        cx: &'a Context,
        factors: Factors,
        grid: Grid<'a>,
        options: &'a Options<'a>,
    ) -> Result<Self> {
        Self::new(cx, factors, options, |_| Observations::of_grid(cx, grid))
    }

    pub fn of_list(
        cx: &'a Context,
        factors: Factors,
        (list, weights): (List, Vec<f64>),
        options: &'a Options<'a>,
    ) -> Result<Self> {
        Self::new(cx, factors, options, |columns| Observations::of_list(list, weights, columns))
    }

    fn new(
        cx: &'a Context,
        factors: Factors,
        options: &'a Options<'a>,
        observe: impl FnOnce(&[usize]) -> Result<(Observations<'a>, Census, i32)>,
    ) -> Result<Self> {
        let (shape, penalties) = (factors.columns(), options.penalties.len());
        ensure!(
            [0, shape.len()].contains(&penalties),
            "`penalties` has {penalties} matrices, but there are {} factors",
            shape.len()
        );
        memory::admit(80.0 * volume(&shape))?;
        let axis = |(mode, factor)| Axis::new(cx, mode, factor, options.penalties.get(mode));
        let axes = factors.0.into_iter().enumerate().map(axis).collect::<Result<Vec<_>>>()?;
        let (observations, census, exponent) = observe(&shape)?;
        census.warnings()?;
        let total: f64 = census.marginals[0].iter().sum();
        ensure!(
            (1e-100..1e100).contains(&total),
            "the weights add up to {total:.0e}; scale them nearer to 1"
        );
        let mut grams = axes
            .iter()
            .zip(&census.marginals)
            .map(|(axis, marginal)| axis.gram(marginal))
            .collect::<Result<Vec<_>>>()?;
        grams[1..].iter_mut().for_each(|gram| *gram /= total);
        Ok(Self {
            cx,
            options,
            observations,
            census,
            exponent,
            ordering: Ordering::new(&axes),
            axes,
            shape,
            grams,
            table: OnceCell::new(),
        })
    }

    pub(super) fn factors(&self) -> Dims<Matrix<'_>> {
        self.axes.iter().map(|axis| axis.factor.matrix()).collect()
    }

    pub(super) fn is_separable(&self) -> bool {
        self.observations.is_separable(&self.census)
    }

    /// The separable likeness of `KᵀWK`, followed by the ridge and each penalty that has strength.
    pub(super) fn terms(&self, strengths: &[f64]) -> Vec<Term<'_>> {
        let term = |(number, &strength): (usize, &f64)| {
            let matrices =
                self.axes.iter().enumerate().map(|(mode, axis)| {
                    if mode + 1 == number { &axis.penalty } else { &axis.metric }
                });
            let present =
                strength > 0.0 && (number == 0 || self.axes[number - 1].penalty.is_some());
            present.then(|| Term {
                strength,
                matrices: matrices
                    .map(|matrix| matrix.as_ref().map(|matrix| matrix.view()))
                    .collect(),
            })
        };
        let data = Term {
            strength: 1.0,
            matrices: self.grams.iter().map(|gram| Some(gram.view())).collect(),
        };
        [data].into_iter().chain(strengths.iter().enumerate().filter_map(term)).collect()
    }

    /// `H x`.
    pub(super) fn apply(&self, terms: &[Term<'_>], x: &[f64]) -> Result<Vec<f64>> {
        let (mut image, terms) = match self.is_separable() {
            true => (memory::buffer(&[x.len()])?, terms),
            false => (self.observations.pull(self.cx, &self.factors(), x, false)?.0, &terms[1..]),
        };
        image.iter_mut().for_each(|entry| *entry = -*entry);
        add_terms(self.cx, &self.shape, terms, x, &mut image).map(|()| image)
    }

    pub(super) fn band(&self, terms: &[Term<'_>]) -> Result<blas::Band> {
        if self.is_separable() {
            return self.ordering.assemble(&self.axes, terms, None);
        }
        if self.table.get().is_none() {
            let squares = Factors(self.axes.iter().map(Axis::squares).collect::<Result<_>>()?);
            let _ = self.table.set(self.observations.contract_weights(self.cx, &squares.views())?);
        }
        self.ordering.assemble(&self.axes, &terms[1..], self.table.get().map(Vec::as_slice))
    }
}
