//! [`solve`] and [`Problem`]: validate the input, run the planned route, and write the report.

use std::fmt;

use ndarray::ArrayD;

use super::checks::{check_options, check_response, ignored_options};
use super::counts::Counts;
use super::estimate::estimate;
use super::posterior::Posterior;
use super::reweighting::Reweighting;
use crate::agreement::Checksum;
use crate::call::Call;
use crate::error::Result;
use crate::kron::{Factors, Form, Places};
use crate::least_squares::{
    Bounds, Design, Growth, LeastSquares, PreparedFactors, Response, Shortcut, Solution, plan,
    solve_complete,
};
use crate::options::{Family, Options, Task};
use crate::report::Report;
use crate::route::{Attempt, RegressionRoute};
use crate::source::Tensor;

/// The solution of a regression.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The coefficients in C order: one axis for each factor, or flat if the response was, plus
    /// the response's trailing axis if it had one.
    pub x: ArrayD<f64>,
    /// With the option `subspace`, the `y` for which the flat `x` is `M y`.
    pub y: Option<ArrayD<f64>>,
    /// With the option `standard_errors`, those of `K x` on the scale of the link. They are shaped like the
    /// response, or for a list of cells like its values.
    pub standard_errors: Option<ArrayD<f64>>,
    /// With the same option, what [`prediction_errors`](crate::prediction_errors) needs of the covariance
    /// of `x`. The layout of the numbers is private.
    pub posterior: Option<Vec<f64>>,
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
    let factors: Vec<Tensor<'_>> = factors.into_iter().map(Into::into).collect();
    let arguments = || Checksum::default().and_tensors(&factors);
    let run = |call: &Call, response| {
        let design = Design::Fresh(Factors::new(call, &factors)?);
        fit_regression(call, design, response, options, Growth::Adaptive)
    };
    Call::on_all_processes(response.into(), options, Task::Regression, arguments, run)
}

/// Factors that are decomposed once, to be solved for many responses and options. It holds no
/// borrow, and may be shared between threads.
pub struct Problem(PreparedFactors);

impl Problem {
    /// Decomposes the factors for a solve without a ridge. It takes only `threads` and a progress listener.
    ///
    /// A ridge, a sample, `tune` or bounds need the factors' SVDs. The first such solve makes them, and they are kept.
    pub fn new<'a>(
        factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
        options: &Options,
    ) -> Result<Self> {
        let call = Call::begin(options, Task::Preparation)?;
        PreparedFactors::new(&call, Factors::new(&call, factors)?).map(Self)
    }

    /// Like [`solve`], with every option. Weights, gaps and penalties change the matrix that must be
    /// factorized, so with those the preparation saves no time.
    pub fn solve<'b>(&self, response: impl Into<Tensor<'b>>, options: &Options) -> Result<Fit> {
        let arguments = || Checksum::of("prepared").and_tensors(&self.0.factors().tensors());
        let design = Design::Prepared(&self.0);
        let run = |call: &Call, b| fit_regression(call, design, b, options, Growth::Adaptive);
        Call::on_all_processes(response.into(), options, Task::Regression, arguments, run)
    }
}

impl fmt::Debug for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let factors = self.0.factors();
        f.debug_struct("Problem")
            .field("rows", &factors.rows())
            .field("columns", &factors.columns())
            .finish()
    }
}

/// With [`Growth::Fixed`], as for ask and tell, the response is read only at one sample.
pub(crate) fn fit_regression(
    call: &Call,
    design: Design<'_>,
    response: Tensor<'_>,
    options: &Options,
    growth: Growth,
) -> Result<Fit> {
    let mut fit = fit_with_open_report(call, design, response, options, growth)?;
    fit.report.finish(call.seconds());
    Ok(fit)
}

/// The same, for a job that adds to the report, and then finishes it.
pub(crate) fn fit_with_open_report(
    call: &Call,
    design: Design<'_>,
    response: Tensor<'_>,
    options: &Options,
    growth: Growth,
) -> Result<Fit> {
    check_options(options, growth)?;
    let rows = design.factors().rows();
    let columns = design.factors().columns();
    let list = response.list();
    let for_errors = options.standard_errors.then(|| design.factors().try_clone()).transpose()?;
    let bounds = |form: Form| Bounds::of_options(call, options, &columns, form.right_hand_sides);

    let (solution, form, route, entries_read) = if options.family == Family::Gaussian {
        let response = Response::new(call, &rows, response, options)?;
        check_response(&response, options, growth)?;
        let bounds = bounds(response.form)?;
        let route = plan(&response, options, growth);
        let shortcut = match growth {
            Growth::Adaptive => solve_complete(call, design, &response, &bounds, route, options)?,
            _ => Shortcut::Declined(design, None),
        };
        let solution = match shortcut {
            Shortcut::Solved(solution) => solution,
            Shortcut::Declined(design, fallback) => {
                let mut problem = LeastSquares::new(call, design, &response, options, growth)?;
                let (mut solution, fallback) = match problem.solve_from_sample()? {
                    Some(Attempt::Done(solution)) => (solution, fallback),
                    Some(Attempt::GaveWay(fallback)) => {
                        (estimate(&mut problem, options, &bounds)?, Some(fallback))
                    }
                    None => (estimate(&mut problem, options, &bounds)?, fallback),
                };
                fallback.inspect(|fallback| solution.report.took_first(fallback));
                solution
            }
        };
        (solution, response.form, route, response.entries_read())
    } else {
        let counts = Counts::new(call, &rows, response, options)?;
        let bounds = bounds(counts.form)?;
        let mut problem = Reweighting::new(call, design.factors(), &counts, options)?;
        let solution = estimate(&mut problem, options, &bounds)?;
        (solution, counts.form, RegressionRoute::Weighted, counts.len() as u64)
    };

    let Solution { x, y, covariances, mut report, .. } = solution;
    let mut standard_errors = None;
    let mut posterior = None;
    if let Some(factors) = for_errors {
        let own = Posterior { covariances, has_trailing_axis: form.right_hand_sides.is_some() };
        let places = list.as_deref().map_or(Places::Grid, Places::Listed);
        standard_errors = Some(form.restore(own.standard_errors(call, &factors, places)?)?);
        posterior = Some(own.pack()?);
    }
    report.warn_of(ignored_options(route, options));
    report.entries_read = entries_read;
    let y = y.map(|y| form.shaped(y.as_standard_layout().into_owned(), [y.nrows()]));
    let x = form.restore(form.shaped(x, columns))?;
    Ok(Fit { x, y, standard_errors, posterior, report })
}
