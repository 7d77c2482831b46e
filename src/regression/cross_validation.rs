//! Judging a ridge: a path of many, and leave-one-out residuals.

use ndarray::{Array2, ArrayD};

use super::fit::solve;
use crate::agreement::Checksum;
use crate::call::Call;
use crate::error::{Error, Index, Result, ensure, tuple};
use crate::kron::{Factors, Form, kron_mul};
use crate::least_squares::{
    Design, Estimator, Growth, LeastSquares, Query, Response, Scoring, Solution,
};
use crate::options::{Method, Options, Task};
use crate::report::{Report, Value};
use crate::runtime::{Context, Flat, memory};
use crate::sampling::leverage_scores;
use crate::scale;
use crate::source::{Dims, Source, Tensor, standard};

/// A residual is divided by one less its cell's leverage score. Above this, it is left without digits.
const FULL_LEVERAGE: f64 = 1.0 - 1e-9;

/// The solutions for several ridges. Every list has one entry for each.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RidgePath {
    /// The ridges, in the order given.
    pub ridges: Vec<f64>,
    /// The solutions, along one more axis at the front.
    pub x: ArrayD<f64>,
    /// The squared residual plus the penalties.
    pub loss: Vec<f64>,
    /// The squared residual alone, with the weights.
    pub residual: Vec<f64>,
    /// The trace of the hat matrix.
    pub degrees_of_freedom: Vec<f64>,
    /// The generalized cross-validation score, `n residual / (n − degrees of freedom)²` for n
    /// observed cells. The least is the best.
    pub gcv: Vec<f64>,
    /// The algorithms that the solves took, as in [`Report::route`].
    pub route: String,
    /// False where any solve stopped at a limit.
    pub converged: bool,
    /// The number of entries of the data that were read, counting every pass.
    pub entries_read: u64,
    /// What the caller should know before trusting the result.
    pub warnings: Vec<String>,
}

impl RidgePath {
    /// Every field but `x` under its name, as the command and the other languages show them.
    pub fn fields(&self) -> Vec<(&'static str, Value)> {
        let lists = [
            ("ridges", &self.ridges),
            ("loss", &self.loss),
            ("residual", &self.residual),
            ("degrees_of_freedom", &self.degrees_of_freedom),
            ("gcv", &self.gcv),
        ];
        let rest = [
            ("route", Value::Text(self.route.clone())),
            ("converged", Value::Flag(self.converged)),
            ("entries_read", Value::Count(self.entries_read)),
            ("warnings", Value::Texts(self.warnings.clone())),
        ];
        let lists = lists.map(|(name, list)| (name, Value::Numbers(list.clone())));
        lists.into_iter().chain(rest).collect()
    }
}

/// The exact solution of [`solve`]'s problem for each of `ridges`. Without weights on cells, missing cells or
/// penalties, they all come from one pass over the response.
pub fn ridge_path<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    response: impl Into<Tensor<'b>>,
    ridges: &[f64],
    options: &Options,
) -> Result<RidgePath> {
    let factors: Vec<Tensor<'_>> = factors.into_iter().map(Into::into).collect();
    let arguments = || Checksum::of(ridges).and_tensors(&factors);
    Call::on_all_processes(response.into(), options, Task::Path, arguments, |call, response| {
        path(call, &factors, response, ridges, options)
    })
}

fn path(
    cx: &Call,
    factors: &[Tensor<'_>],
    response: Tensor<'_>,
    ridges: &[f64],
    options: &Options,
) -> Result<RidgePath> {
    ensure!(!ridges.is_empty(), "there are no ridges");
    for (number, ridge) in ridges.iter().enumerate() {
        ensure!(
            (0.0..=f64::MAX).contains(ridge),
            "ridge {} is {ridge}, but must be a finite number, 0 or more",
            Index(number)
        );
    }
    let factors = Factors::new(cx, factors)?;
    let response = Response::new(cx, &factors.rows(), response, options)?;
    let shape: Dims =
        [ridges.len()].into_iter().chain(response.form.restored(&factors.columns())).collect();
    let mut path =
        RidgePath { ridges: ridges.into(), x: memory::zeros(&shape[..])?, ..RidgePath::default() };

    let mut problem =
        LeastSquares::new(cx, Design::Fresh(factors), &response, options, Growth::Adaptive)?;
    let mut all_solves = Report::new(Method::Exact, 0.0);
    let mut previous_x: Option<Array2<f64>> = None;
    for (number, &ridge) in ridges.iter().enumerate() {
        cx.poll(number as f64 / ridges.len() as f64)?;
        let strengths = &problem.given_strengths(ridge);
        let start = previous_x.as_ref().map(|matrix| matrix.view());
        let Solution { x, score, report, .. } =
            problem.solve(Query { start, scoring: Scoring::Full, ..Query::at(strengths) })?;
        let score = score.expect("the query was scored");
        path.x.flat_mut()[number * x.len()..].iter_mut().zip(&x).for_each(|(to, from)| *to = *from);
        path.gcv.push(score.gcv());
        path.loss.push(report.loss);
        path.residual.push(score.residual());
        path.degrees_of_freedom.push(score.degrees_of_freedom);
        all_solves.include(report);
        previous_x = Some(x);
    }
    all_solves.finish(cx.seconds());
    let Report { route, converged, warnings, .. } = all_solves;
    Ok(RidgePath { route, converged, warnings, entries_read: response.entries_read(), ..path })
}

/// For each cell of the response, its value less the prediction of a fit to all the others, under
/// the option `ridge`. The result is shaped as the response is.
pub fn leave_one_out<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    response: impl Into<Tensor<'b>>,
    options: &Options,
) -> Result<ArrayD<f64>> {
    let factors: Vec<Tensor<'_>> = factors.into_iter().map(Into::into).collect();
    let arguments = || Checksum::default().and_tensors(&factors);
    Call::on_all_processes(response.into(), options, Task::Leverage, arguments, |call, response| {
        left_out_residuals(call, &factors, response, options)
    })
}

fn left_out_residuals(
    cx: &Context,
    factors: &[Tensor<'_>],
    response: Tensor<'_>,
    options: &Options,
) -> Result<ArrayD<f64>> {
    let scores = leverage_scores(factors, options)?;
    let (source, form) =
        Form::of(Source::data(response.clone(), "the response")?, scores.shape(), "rows")?;
    let fitted =
        kron_mul(factors, &solve(factors, response, options)?.x, &options.clone().ridge(0.0))?;
    if let Some((index, _)) = scores.indexed_iter().find(|(_, score)| **score > FULL_LEVERAGE) {
        let cell = tuple(ndarray::Dimension::slice(&index).iter().copied().map(Index));
        return Err(Error::numerical(format!(
            "only cell {cell} itself determines its fit, so it cannot be left out; raise `ridge`"
        )));
    }
    let mut residuals = standard(source.copy(cx)?)?;
    let spare = scores.iter().flat_map(|score| std::iter::repeat_n(1.0 - score, form.count()));
    for ((value, fitted), spare) in residuals.iter_mut().zip(&fitted).zip(spare) {
        *value = (*value - fitted) / spare;
    }
    scale::ensure_in_range(&residuals, "a residual")?;
    form.restore(residuals)
}
