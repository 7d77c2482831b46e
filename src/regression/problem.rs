//! The way in: validate, choose a method, and shape the result.

use std::fmt;

use ndarray::ArrayD;

use super::budget::Budget;
use super::{Instance, exact, sampled};
use crate::call::Call;
use crate::error::{Result, ensure, tuple};
use crate::kron::{Factors, Form, Spectrum};
use crate::memory::volume;
use crate::options::{Options, Task};
use crate::report::Report;
use crate::tensor::{Source, Tensor};

/// The solution of a regression.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The coefficients in C order: one axis for each factor, or flat if the response was, plus
    /// the response's trailing axis if it had one.
    pub x: ArrayD<f64>,
    /// How it was reached, and how good it is.
    pub report: Report,
}

/// Solves `min ‖(A₁ ⊗ … ⊗ Aₙ) x − b‖² + ridge ‖x‖²`, taking the solution of least norm where there
/// are many.
///
/// Factor n belongs to axis n of the response `b`. A flat response lists the entries with the last
/// index running fastest. One extra trailing axis holds several right-hand sides.
///
/// ```
/// use kronreg::{Options, ndarray::array};
/// let line = array![[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]];
/// let constant = array![[1.0], [1.0]];
/// let b = array![[1, 1], [3, 3], [5, 5]];
/// let fit = kronreg::solve([&line, &constant], &b, &Options::new())?;
/// assert!((fit.x[[1, 0]] - 2.0).abs() < 1e-14 && fit.report.loss < 1e-28);
/// # Ok::<(), kronreg::Error>(())
/// ```
pub fn solve<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    response: impl Into<Tensor<'b>>,
    options: &Options,
) -> Result<Fit> {
    let call = Call::begin(options, Task::Regression)?;
    let factors = Factors::new(&call, factors)?;
    let (response, form) = admit(response.into(), &factors.rows())?;
    fit(&call, &Spectrum::new(&call, factors)?, &response, form, options)
}

/// Factors that are decomposed once, to be solved for many responses and options. It holds no
/// borrow, and may be shared between threads.
pub struct Problem {
    spectrum: Spectrum,
}

impl Problem {
    /// Decomposes the factors. Of the options, only `threads` and the progress listener are used.
    pub fn new<'a>(
        factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
        options: &Options,
    ) -> Result<Self> {
        let call = Call::begin(options, Task::Regression)?;
        Ok(Self { spectrum: Spectrum::new(&call, Factors::new(&call, factors)?)? })
    }

    /// As [`solve`].
    pub fn solve<'b>(&self, response: impl Into<Tensor<'b>>, options: &Options) -> Result<Fit> {
        let call = Call::begin(options, Task::Regression)?;
        let (response, form) = admit(response.into(), &self.spectrum.rows())?;
        fit(&call, &self.spectrum, &response, form, options)
    }
}

impl fmt::Debug for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rows, columns) = (self.spectrum.rows(), self.spectrum.columns());
        f.debug_struct("Problem").field("rows", &rows).field("columns", &columns).finish()
    }
}

fn admit<'b>(response: Tensor<'b>, rows: &[usize]) -> Result<(Source<'b>, Form)> {
    Form::of(Source::data(response, "the response")?, rows, "rows")
}

fn fit(
    call: &Call,
    spectrum: &Spectrum,
    response: &Source<'_>,
    form: Form,
    options: &Options,
) -> Result<Fit> {
    let shrinkage = &spectrum.shrinkage(options.ridge)?;
    let problem = Instance { cx: call, spectrum, shrinkage, response, form };
    let budget = Budget::new(&problem, options)?;
    let entries = volume(response.shape());
    ensure!(
        response.allows_pass() || budget.is_some(),
        "an exact solve would read all {entries:.1e} entries of the response; set `epsilon`, \
         say to 0.1, to solve from a sample"
    );
    ensure!(
        response.allows_pass() || !options.exact_loss,
        "`exact_loss` would read all {entries:.1e} entries of the response"
    );

    let attempt = budget.map(|budget| sampled::solve(&problem, &budget, options)).transpose()?;
    let (z, mut report) = match attempt.flatten() {
        Some(solution) => solution,
        None => exact::solve(&problem)?,
    };
    // An exact solve whose loss cancelled reads an array again unasked, but not a callback.
    let cancelled = report.samples == 0 && !response.is_computed();
    if !report.loss_is_exact && (options.exact_loss || cancelled) {
        (report.loss, report.loss_is_exact) = (exact::loss(&problem, &z)?, true);
    }
    let x = form.restore(spectrum.solution(call, shrinkage, z, form)?)?;

    let (ranks, columns) = (spectrum.numerical_ranks(), spectrum.columns());
    if ranks != columns && options.ridge == 0.0 {
        report.warnings.push(format!(
            "the factors have {} columns but ranks {}, so this is the solution of least norm",
            tuple(columns),
            tuple(ranks)
        ));
    }
    report.finish(response.entries_read(), call.seconds());
    Ok(Fit { x, report })
}
