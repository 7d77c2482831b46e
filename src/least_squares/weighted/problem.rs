//! A weighted problem, prepared once and solved at any strengths.

use std::cell::OnceCell;
use std::rc::Rc;

use super::axis::Axis;
use super::inverse::{Inverse, PSEUDOINVERSE_LIMIT, ROUNDING, Solver, Step};
use super::normal::NormalEquations;
use super::observations::Observations;
use super::refinement::Refined;
use crate::error::{Index, Name, Result, ensure, invalid, tuple};
use crate::kron::{Factor, Factors};
use crate::least_squares::solution::{Family, Point};
use crate::options::{Method, Options};
use crate::pass::kernel::dot;
use crate::report::Report;
use crate::runtime::memory::{self, volume};
use crate::runtime::random::{self, Use};
use crate::runtime::threads::Context;
use crate::scale;

/// The bytes for each coefficient that the vectors of an iteration take.
const BYTES_PER_COEFFICIENT: f64 = 80.0;
/// The most numbers that a local basis may take once it is made dense: 512 MB.
const MOST_DENSE_ENTRIES: f64 = 67_108_864.0;
/// The random vectors that estimate the degrees of freedom, where all unit vectors are too many.
const PROBES: usize = 16;
/// The degrees of freedom are exact where a solve for every unit vector takes about a second: up to
/// this many multiply-adds with a Cholesky factor, or this many coefficients with an iteration.
const EXACT_TRACE_WORK: f64 = 1e9;
const EXACT_TRACE_SIZE: usize = 200;

pub(crate) struct WeightedProblem<'a> {
    options: &'a Options<'a>,
    /// Local bases keep their band here, which is quick.
    banded: NormalEquations<'a>,
    /// For when that proves singular: ill-conditioned local bases are rotated like dense ones.
    /// `None` where there are no such bases.
    rotated: OnceCell<Option<NormalEquations<'a>>>,
}

/// The option `penalties`, with one entry for each factor.
fn penalties(cx: &Context, options: &Options, columns: &[usize]) -> Result<Vec<Option<Factor>>> {
    const WANTED: &str =
        "a matrix or none for each factor, such as √strength times a difference matrix";
    let source = |axis: usize| match options.penalties.get(axis) {
        Some(held) => held.source(Name::Numbered("penalty", axis)),
        None => Ok(None),
    };
    let count = options.penalties.len();
    if count == 1
        && let Some(only) = source(0)?
        && (only.shape().len() == 1 || (only.shape()[0] == 1 && columns.len() > 1))
        && only.stored() <= columns.len() as f64
    {
        let numbers = tuple(only.copy(cx)?);
        return Err(invalid!("`penalties` is the numbers {numbers}, but must hold {WANTED}"));
    }
    ensure!(
        [0, columns.len()].contains(&count),
        "`penalties` has {count} matrices, but there are {} factors; it must hold {WANTED}",
        columns.len()
    );
    let penalty = |(axis, &wanted): (usize, &usize)| {
        let Some(source) = source(axis)? else { return Ok(None) };
        let penalty = Factor::new(cx, &source)?;
        let found = penalty.matrix().ncols();
        ensure!(
            found == wanted,
            "penalty {0} has {found} columns, but factor {0} has {wanted}",
            Index(axis)
        );
        Ok(Some(penalty))
    };
    columns.iter().enumerate().map(penalty).collect()
}

impl<'a> WeightedProblem<'a> {
    /// `observe` reads the data. It is called once the other arguments have been checked.
    pub fn new(
        cx: &'a Context,
        factors: Factors,
        options: &'a Options<'a>,
        observe: impl FnOnce(&[usize]) -> Result<Observations<'a>>,
    ) -> Result<Self> {
        let columns = factors.columns();
        let penalties = penalties(cx, options, &columns)?;
        memory::check_available(BYTES_PER_COEFFICIENT * volume(&columns))?;
        let observations = observe(&columns)?;
        let mut axes = Vec::new();
        for ((factor, penalty), marginal) in
            factors.0.into_iter().zip(penalties).zip(&observations.marginals.of_axes)
        {
            axes.push(Rc::new(Axis::new(cx, factor, penalty, marginal)?));
        }
        let banded = NormalEquations::new(cx, Rc::new(observations), axes);
        Ok(Self { options, banded, rotated: OnceCell::new() })
    }

    fn rotated(&self) -> Result<Option<&NormalEquations<'a>>> {
        if let Some(rotated) = self.rotated.get() {
            return Ok(rotated.as_ref());
        }
        let NormalEquations { cx, observations, .. } = &self.banded;
        let needs_table = self.banded.size() <= PSEUDOINVERSE_LIMIT && !observations.is_separable();
        let mut axes = self.banded.axes.clone();
        let mut changed = false;
        for (axis, marginal) in axes.iter_mut().zip(&observations.marginals.of_axes) {
            let columns = axis.columns() as f64;
            let per_row = if needs_table { columns * (columns + 1.0) / 2.0 } else { columns };
            if marginal.len() as f64 * per_row <= MOST_DENSE_ENTRIES && axis.is_ill_conditioned()? {
                *axis = Rc::new(axis.to_rotated(cx, marginal)?);
                changed = true;
            }
        }
        let rotated = changed.then(|| NormalEquations::new(cx, observations.clone(), axes));
        Ok(self.rotated.get_or_init(|| rotated).as_ref())
    }

    /// The first solver that suits `H`, its first step, and the loss of x = 0.
    fn choose_solver(&self, strengths: &[f64]) -> Result<(Solver<'_>, Step, f64)> {
        let at_zero = |equations: &NormalEquations<'_>| {
            equations.hessian(&[]).evaluate(&memory::buffer(&equations.shape)?)
        };
        let mut equations = &self.banded;
        let mut start = at_zero(equations)?;
        let mut found = Solver::regular(equations.hessian(strengths), self.options, &start)?;
        if found.is_none()
            && let Some(rotated) = self.rotated()?
        {
            equations = rotated;
            start = at_zero(equations)?;
            found = Solver::regular(equations.hessian(strengths), self.options, &start)?;
        }
        let hessian = equations.hessian(strengths);
        let dominant_penalty = hessian.has_dominant_penalty();
        if found.is_none() && equations.size() <= PSEUDOINVERSE_LIMIT {
            found = Some(Solver::singular(hessian, self.options, &start)?)
                .filter(|(solver, _)| !dominant_penalty || solver.rank() == equations.size());
        }
        match found {
            Some((solver, step)) => Ok((solver, step, start.loss())),
            None if dominant_penalty => Err(invalid!(
                "the data is lost to rounding beside such strong `penalties`, or leaves part of x undetermined; scale them down"
            )),
            None => Err(invalid!(
                "the observed cells leave part of x undetermined; add `penalties` or a larger `ridge`, or use fewer columns"
            )),
        }
    }
}

impl Family for WeightedProblem<'_> {
    fn at(&self, strengths: &[f64], with_degrees_of_freedom: bool) -> Result<Point> {
        let observations = &self.banded.observations;
        let (solver, step, squares) = self.choose_solver(strengths)?;
        let refined = solver.refine(step, squares)?;

        let exponent = observations.residual_exponent();
        let loss = scale::shift(refined.evaluation.loss(), 2 * exponent);
        let mut report = Report::new(Method::Exact, loss);
        report.iterations = refined.iterations;
        report.converged = refined.converged;
        report.warnings = observations.marginals.warnings()?;
        report.warnings.extend(warnings(&solver, &refined, strengths[0]));
        let mut degrees_of_freedom = f64::NAN;
        if with_degrees_of_freedom {
            degrees_of_freedom = hat_matrix_trace(&solver, &mut report.warnings)?;
        }
        Ok(Point {
            x: solver.hessian.to_given_coefficients(&refined.x)?.insert_axis(ndarray::Axis(1)),
            residual: refined.evaluation.residual,
            exponent,
            degrees_of_freedom,
            cells: observations.marginals.cells,
            report,
        })
    }

    fn units(&self) -> Vec<f64> {
        self.banded.balanced_strengths()
    }
}

fn warnings(solver: &Solver<'_>, refined: &Refined, ridge: f64) -> Vec<String> {
    let equations = solver.hessian.equations;
    let mut warnings = Vec::new();
    if !refined.converged {
        let at_limit = !solver.is_direct() && refined.iterations >= solver.max_iterations();
        warnings.push(match at_limit {
            true => "the iteration stopped before it converged; raise `max_iterations`".into(),
            false => "rounding has left x with few digits; the weights and penalties differ too much in scale".into(),
        });
    }
    // A ridge determines the directions that were cut from the factors: they are zero.
    let given: usize = equations.axes.iter().map(|axis| axis.given_columns()).product();
    let undetermined = if ridge > 0.0 { equations.size() } else { given } - solver.rank();
    if undetermined > 0 {
        warnings.push(format!(
            "{undetermined} directions of x are not determined to working precision, so this is the solution of least norm"
        ));
    }
    if let Inverse::Pseudo(pseudoinverse) = &solver.inverse
        && pseudoinverse.barely_determined > 0
        && solver.hessian.penalty_trace() == 0.0
    {
        warnings.push(format!(
            "{} directions of x are barely determined, so x may be large and have few digits; a `ridge` or `penalties` would steady it",
            pseudoinverse.barely_determined
        ));
    }
    warnings
}

/// `tr(H⁺ KᵀWK)`, as the rank less `tr(H⁺ S)`. It warns where that trace is estimated.
fn hat_matrix_trace(solver: &Solver<'_>, warnings: &mut Vec<String>) -> Result<f64> {
    let NormalEquations { cx, shape, ordering, .. } = solver.hessian.equations;
    let size = solver.hessian.equations.size();
    if solver.hessian.regularizers().is_empty() {
        return Ok(solver.rank() as f64);
    }
    let exact = match solver.inverse {
        Inverse::Pseudo(_) => true,
        // The 50 stands for the work of a solve beside the band.
        Inverse::Cholesky(_) => volume(&[size, size, ordering.width + 50]) <= EXACT_TRACE_WORK,
        Inverse::Diagonalized(_) => size <= EXACT_TRACE_SIZE,
    };
    if !exact {
        warnings.push(format!("the degrees of freedom are estimated from {PROBES} random vectors"));
    }
    let mut trace = 0.0;
    for number in 0..if exact { size } else { PROBES } {
        let mut probe = memory::buffer(&[size])?;
        if exact {
            probe[number] = 1.0;
        } else {
            let mut random = random::stream(solver.options.seed, Use::Probes, 1 + number as u64);
            for (entry, draw) in probe.iter_mut().zip(random::matrix(&mut random, 1, size)?) {
                *entry = draw.signum() / (PROBES as f64).sqrt();
            }
        }
        let mut image = memory::buffer(&[size])?;
        for term in solver.hessian.regularizers() {
            term.add_product(cx, shape, &probe, &mut image)?;
        }
        trace += dot(&probe, &solver.solve(&image, None, ROUNDING, solver.max_iterations())?.x);
        cx.poll(0.0)?;
    }
    Ok((solver.rank() as f64 - trace).max(0.0))
}
