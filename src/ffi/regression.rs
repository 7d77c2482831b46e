//! Regression, and `kronreg_problem`.

use super::options::kronreg_options;
use super::pointers::{In, Out, create};
use super::result::kronreg_result;
use super::status::{guard, kronreg_status};
use super::tensor::kronreg_tensor;
use crate::error::{Index, invalid};
use crate::source::Strided;
use crate::{ElementType, Fit, Options, Problem, Tensor};

/// Factors that are decomposed once, to be solved for many responses and options. It keeps no
/// pointer to them and never changes, so threads may share it.
pub struct kronreg_problem(Problem);

impl From<Fit> for kronreg_result {
    fn from(fit: Fit) -> Self {
        Self::default()
            .array("x", fit.x)
            .array_if_any("y", fit.y)
            .array_if_any("standard_errors", fit.standard_errors)
            .array_if_any("posterior", fit.posterior.map(ndarray::Array1::from))
            .values(fit.report.fields())
    }
}

/// Solves min |(A_1 (x) ... (x) A_n) x - b|^2 + ridge |x|^2 for `count` factors, taking the solution
/// of least norm where there are many.
///
/// Factor n belongs to axis n of `response`, or `response` is flat, with the last factor's index
/// running fastest. One extra trailing axis holds several right-hand sides. The result has the
/// array "x", shaped alike, and the report: "method", "route", "loss", "loss_is_exact",
/// "loss_uncertainty", "samples", "entries_read", "iterations", "converged", "estimated_excess",
/// "seconds" and "warnings". Some options add more:
///
/// - "subspace": the array "y".
/// - "tune": the numbers "ridge" and "gcv", and the array "strengths".
/// - "standard_errors": the arrays "standard_errors" and "posterior".
/// - "tune", "standard_errors" or "family": "degrees_of_freedom", "deviance", "dispersion" and
///   "statistics_are_exact".
///
/// Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_solve(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    response: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        let factors = factors.factors(count)?;
        let response = response.tensor("response")?;
        crate::solve(factors, response, &options.or_defaults()).map(Into::into)
    })
}

/// `kronreg_solve` in one call, for contiguous row-major doubles. Factor n is `rows[n]` by
/// `columns[n]`. `b` has the product of the rows as its length, and `x` that of the columns.
/// `epsilon` is 0 for the exact answer. `loss` may be NULL. Nothing is kept, and nothing needs
/// freeing.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_solve_simple(
    factors: In<In<f64>>,
    count: usize,
    rows: In<usize>,
    columns: In<usize>,
    b: In<f64>,
    ridge: f64,
    epsilon: f64,
    mut x: Out<f64>,
    mut loss: Out<f64>,
) -> kronreg_status {
    // SAFETY: the caller vouches for a contiguous array of this shape, for the length of the call.
    let view = |first: *const f64, shape: &[usize]| unsafe {
        Strided::from_raw(first.cast(), ElementType::F64, shape, None).map(Tensor::from_view)
    };
    guard(|| {
        x.place("x")?;
        let rows = rows.per_axis("rows", count)?;
        let columns = columns.per_axis("columns", count)?;
        let factor = |(mode, entries): (usize, &In<f64>)| {
            let first =
                entries.address("").map_err(|_| invalid!("factor {} is NULL", Index(mode)))?;
            view(first, &[rows[mode], columns[mode]])
        };
        let factors = factors.per_axis("factors", count)?.iter().enumerate().map(factor);
        let factors = factors.collect::<crate::Result<Vec<_>>>()?;
        let options = Options::new().ridge(ridge).epsilon(epsilon);
        let fit = crate::solve(factors, view(b.address("b")?, rows)?, &options)?;
        for (place, &value) in x.places("x", fit.x.len())?.iter_mut().zip(&fit.x) {
            place.write(value);
        }
        loss.offer(fit.report.loss);
        Ok(())
    })
}

/// Decomposes `count` factors. It takes only the option "threads" and a progress callback.
/// Free `*out` with `kronreg_problem_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_problem_new(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_problem>,
) -> kronreg_status {
    create(out, || {
        Problem::new(factors.factors(count)?, &options.or_defaults()).map(kronreg_problem)
    })
}

/// Like `kronreg_solve`, with the problem's factors. Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_problem_solve(
    problem: In<kronreg_problem>,
    response: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        let problem = &problem.get("problem")?.0;
        let response = response.tensor("response")?;
        problem.solve(response, &options.or_defaults()).map(Into::into)
    })
}

/// Frees the problem. NULL is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_problem_free(problem: Out<kronreg_problem>) {
    problem.free();
}

/// The entries of the response that a sampled solve with these options needs, as the indices "rows",
/// one line for each. Measure them, and call `kronreg_tell`. Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_ask(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        Ok(kronreg_result::default()
            .indices("rows", crate::ask(factors.factors(count)?, &options.or_defaults())?))
    })
}

/// Solves from the values at the `rows` that `kronreg_ask` gave for the same factors and options.
/// `values` has one entry for each of their lines, or one line of several right-hand sides. Free
/// `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tell(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    rows: In<kronreg_tensor>,
    values: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        let factors = factors.factors(count)?;
        let rows = rows.indices("rows")?;
        crate::tell(factors, rows.view(), values.tensor("values")?, &options.or_defaults())
            .map(Into::into)
    })
}
