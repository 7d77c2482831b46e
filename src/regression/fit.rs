//! [`solve`] and [`Problem`]: validate the input, choose how to solve, and write the report.

use std::fmt;

use ndarray::{Array2, ArrayD, Axis};

use super::route::{Route, check_options};
use super::tune::solve_tuned;
use crate::call::Call;
use crate::error::Result;
use crate::kron::Factors;
use crate::least_squares::{
    Design, Growth, LeastSquares, PreparedFactors, Query, Response, Scoring, Solution,
};
use crate::options::{Options, Task};
use crate::report::Report;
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
    response.into().on_all_processes(|response| {
        let call = Call::begin(options, Task::Regression)?;
        let design = Design::Fresh(Factors::new(&call, factors)?);
        fit_regression(&call, design, response, options, Growth::Adaptive)
    })
}

/// Factors that are decomposed once, to be solved for many responses and options. It holds no
/// borrow, and may be shared between threads.
pub struct Problem(PreparedFactors);

impl Problem {
    /// Decomposes the factors. It takes only `threads` and a progress listener.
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
        response.into().on_all_processes(|response| {
            let call = Call::begin(options, Task::Regression)?;
            fit_regression(&call, Design::Prepared(&self.0), response, options, Growth::Adaptive)
        })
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
    check_options(options, growth)?;
    let columns = design.factors().columns();
    let response = Response::new(call, &design.factors().rows(), response, options)?;
    let route = Route::choose(&response, options, growth)?;

    let mut problem = LeastSquares::new(call, design, &response, options, route == Route::Sampled)?;
    let found = match route {
        Route::Tuned => Some(solve_tuned(&mut problem, options)?),
        Route::Sampled => problem.solve_from_sample(growth)?,
        Route::Exact => None,
    };
    let Solution { x, y, mut report, .. } = match found {
        Some(solution) => solution,
        None => {
            let strengths = &problem.given_strengths(options.ridge);
            problem.solve(Query { strengths, start: None, scoring: Scoring::None })?
        }
    };

    report.warnings.extend(route.ignored_options(options));
    report.finish(response.entries_read(), call.seconds());
    let form = response.form;
    let shaped_y = |y: Array2<f64>| match form.right_hand_sides {
        Some(_) => y.into_dyn(),
        None => y.remove_axis(Axis(1)).into_dyn(),
    };
    Ok(Fit { x: form.restore(form.shaped(x, columns))?, y: y.map(shaped_y), report })
}
