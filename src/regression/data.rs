//! The door for the response with its weights, and the choice between the plain and weighted solvers.

use std::sync::Arc;

use ndarray::{Array2, Axis};

use super::plain::Plain;
use crate::error::{Result, ensure, tuple};
use crate::kron::{Factors, Form, Spectrum};
use crate::least_squares::{
    DenseTerms, Family, Observations, Point, WeightedProblem, wants_sample,
};
use crate::options::{Method, Missing, Options};
use crate::runtime::memory::{self, volume};
use crate::runtime::threads::Context;
use crate::scale;
use crate::source::{List, Source, Tensor};
use crate::weights::{Cells, Weights};

/// A response in the form of the cheapest solver that can take it.
#[expect(clippy::large_enum_variant, reason = "there is one for each call")]
pub(super) enum Data<'a> {
    /// A whole grid. Any weights of its axes are in the factors and the source. With its cell count.
    Plain(Source<'a>, Form, f64),
    Grid(Source<'a>, Form, Weights<'a>),
    Listed(Arc<List>, Weights<'a>),
}

/// Whether the options need more than the SVD of the factors as they are.
pub(super) fn is_weighted(options: &Options) -> bool {
    !(options.weights.is_empty() && options.mask.is_empty() && options.penalties.is_empty())
        || options.missing == Missing::Skip
}

pub(super) fn shaped<'a>(response: Tensor<'a>, rows: &[usize]) -> Result<(Source<'a>, Form)> {
    Form::of(Source::data(response, "the response")?, rows, "rows")
}

impl<'a> Data<'a> {
    pub fn new(
        cx: &Context,
        factors: &mut Factors,
        response: Tensor<'a>,
        options: &Options<'a>,
    ) -> Result<Self> {
        let rows = factors.rows();
        if let Some(list) = response.list() {
            ensure!(
                list.shape == rows,
                "the factors have {} rows, but the observed cells lie in a grid of {}",
                tuple(&rows),
                tuple(&list.shape)
            );
            let weights = Weights::new(
                cx,
                options,
                Cells { grid: &rows, right_hand_sides: None, listed: Some(list.values.len()) },
            )?;
            return Self::Listed(list, weights).checked(options);
        }
        let (mut source, form) = shaped(response, &rows)?;
        if !is_weighted(options) {
            return Ok(Self::Plain(source, form, volume(&rows)));
        }
        let weights = Weights::new(
            cx,
            options,
            Cells { grid: &rows, right_hand_sides: form.right_hand_sides, listed: None },
        )?;
        if weights.has_cell_weights()
            || !options.penalties.is_empty()
            || weights.skips_any(cx, &source)?
        {
            return Self::Grid(source, form, weights).checked(options);
        }
        let mut cells = volume(&rows);
        let roots = weights
            .axes
            .into_iter()
            .map(|axis| axis.map(|weights| weights.into_iter().map(f64::sqrt).collect::<Vec<_>>()))
            .collect::<Vec<_>>();
        for (factor, roots) in factors.0.iter_mut().zip(&roots) {
            let Some(roots) = roots else { continue };
            factor.scale_rows(roots)?;
            cells = cells / roots.len() as f64
                * roots.iter().filter(|&&root| root > 0.0).count() as f64;
        }
        ensure!(cells > 0.0, "no cell is observed");
        source.weigh(roots);
        Ok(Self::Plain(source, form, cells))
    }

    fn checked(self, options: &Options) -> Result<Self> {
        let what = "weights on cells, missing cells or penalties";
        let allowed =
            options.method == Method::Exact || !wants_sample(&options.clone().epsilon(0.0));
        ensure!(allowed, "with {what}, regression takes only `method` `exact`, and no sample size");
        ensure!(
            !DenseTerms::given(options),
            "`block`, `constraints` and `subspace` cannot go with {what}"
        );
        Ok(self)
    }

    pub fn form(&self) -> Form {
        match self {
            Self::Plain(_, form, _) | Self::Grid(_, form, _) => *form,
            Self::Listed(..) => Form::with_right_hand_sides(1),
        }
    }

    pub fn entries_read(&self) -> u64 {
        match self {
            Self::Plain(source, ..) | Self::Grid(source, ..) => source.entries_read(),
            Self::Listed(list, _) => list.values.len() as u64,
        }
    }

    /// Lends the problem under any strengths.
    pub fn with_family<T>(
        &self,
        cx: &Context,
        factors: Factors,
        options: &Options,
        then: impl FnOnce(&dyn Family) -> Result<T>,
    ) -> Result<T> {
        match self {
            Self::Plain(source, form, cells) => {
                then(&Plain::new(cx, &Spectrum::new(cx, factors)?, source, *form, *cells)?)
            }
            Self::Listed(list, weights) => {
                let (list, weights) = weights.of_list(cx, list)?;
                let observe = |columns: &[usize]| Observations::of_list(list, weights, columns);
                then(&WeightedProblem::new(cx, factors, options, observe)?)
            }
            Self::Grid(source, form, weights) if form.right_hand_sides.is_none() => {
                let observe = |_: &[usize]| Observations::of_grid(cx, weights.grid(source));
                then(&WeightedProblem::new(cx, factors, options, observe)?)
            }
            Self::Grid(source, form, weights) => {
                memory::check_allocatable(4096.0 * form.count() as f64)?;
                let right_hand_sides: Vec<_> = (0..form.count())
                    .map(|side| (source.last_at(side), weights.of_side(side)))
                    .collect();
                let mut problems = Vec::new();
                for (source, weights) in &right_hand_sides {
                    let observe = |_: &[usize]| Observations::of_grid(cx, weights.grid(source));
                    problems.push(WeightedProblem::new(
                        cx,
                        factors.try_clone()?,
                        options,
                        observe,
                    )?);
                }
                let result = then(&Sides(problems));
                right_hand_sides
                    .iter()
                    .for_each(|(side, _)| source.count(side.entries_read() as f64));
                result
            }
        }
    }
}

/// Right-hand sides that each have their own missing cells. Their counts are averaged.
struct Sides<'a>(Vec<WeightedProblem<'a>>);

impl Family for Sides<'_> {
    fn at(&self, strengths: &[f64], with_degrees_of_freedom: bool) -> Result<Point> {
        let mut all = self.0[0].at(strengths, with_degrees_of_freedom)?;
        let count = self.0.len();
        let mut x: Array2<f64> = memory::zeros((all.x.nrows(), count))?;
        x.column_mut(0).assign(&all.x.column(0));
        for (system, mut column) in self.0.iter().zip(x.axis_iter_mut(Axis(1))).skip(1) {
            let Point { x, residual, exponent, degrees_of_freedom, cells, report } =
                system.at(strengths, with_degrees_of_freedom)?;
            column.assign(&x.column(0));
            all.residual += scale::shift(residual, 2 * (exponent - all.exponent));
            all.degrees_of_freedom += degrees_of_freedom;
            all.cells += cells;
            all.report.loss += report.loss;
            all.report.iterations += report.iterations;
            all.report.converged &= report.converged;
            all.report.warnings.extend(report.warnings);
        }
        all.report.warnings.sort();
        all.report.warnings.dedup();
        Ok(Point {
            x,
            degrees_of_freedom: all.degrees_of_freedom / count as f64,
            cells: all.cells / count as f64,
            ..all
        })
    }

    fn units(&self) -> Vec<f64> {
        self.0[0].units()
    }
}
