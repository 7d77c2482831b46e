//! A weighted problem, prepared once and solved at any strengths.

use std::cell::OnceCell;
use std::rc::Rc;

use ndarray::Array2;

use super::axis::Axis;
use super::choice::{Chosen, PSEUDOINVERSE_LIMIT};
use super::degrees_of_freedom::hat_matrix_trace;
use super::inverse::{Factorization, Inverse};
use super::normal::NormalEquations;
use super::observations::Observations;
use super::refinement::Refined;
use super::scaled_terms::ScaledTerms;
use crate::error::{Index, Name, Result, ensure, invalid, tuple};
use crate::kron::{Factor, Factors};
use crate::least_squares::dense_terms::{DenseTerms, orthogonal_to};
use crate::least_squares::solution::{Query, Score, Scoring, Solution};
use crate::options::{Method, Options, defaults};
use crate::report::Report;
use crate::runtime::memory::{self, volume};
use crate::runtime::threads::Context;
use crate::source::Dims;
use crate::{blas, scale};

/// The bytes for each coefficient that the vectors of an iteration take.
const BYTES_PER_COEFFICIENT: f64 = 80.0;
/// The most numbers that a local basis may take once it is made dense: 512 MB.
const MOST_DENSE_ENTRIES: f64 = 67_108_864.0;

pub(crate) struct WeightedProblem<'a> {
    options: &'a Options<'a>,
    /// In the caller's coefficients. With a subspace, the block also holds the ridge.
    dense_terms: Option<DenseTerms>,
    /// `M⁺`, for a subspace `M`.
    to_subspace: Option<Array2<f64>>,
    /// Dense factors are rotated here, and local bases keep their band, which is quick.
    equations: NormalEquations<'a>,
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
        && only.cost().pass <= columns.len() as f64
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
        mut dense_terms: Option<DenseTerms>,
        options: &'a Options<'a>,
        observe: &dyn Fn() -> Result<Observations<'a>>,
    ) -> Result<Self> {
        let columns = factors.columns();
        let penalties = penalties(cx, options, &columns)?;
        memory::check_available(BYTES_PER_COEFFICIENT * volume(&columns))?;
        let observations = observe()?;
        let mut axes = Vec::new();
        for ((factor, penalty), marginal) in
            factors.0.into_iter().zip(penalties).zip(&observations.marginals.of_axes)
        {
            axes.push(Rc::new(Axis::new(cx, factor, penalty, marginal, dense_terms.is_some())?));
        }
        let to_subspace = match &mut dense_terms {
            Some(terms) => terms.move_ridge_on_subspace_to_block(cx, options.ridge)?,
            None => None,
        };
        let equations =
            NormalEquations::new(cx, Rc::new(observations), axes, dense_terms.as_ref())?;
        Ok(Self { options, dense_terms, to_subspace, equations, rotated: OnceCell::new() })
    }

    fn rotated(&self) -> Result<Option<&NormalEquations<'a>>> {
        if let Some(rotated) = self.rotated.get() {
            return Ok(rotated.as_ref());
        }
        let NormalEquations { cx, observations, .. } = &self.equations;
        let needs_table =
            self.equations.size() <= PSEUDOINVERSE_LIMIT && !observations.is_separable();
        let mut axes = self.equations.axes.clone();
        let mut changed = false;
        for (axis, marginal) in axes.iter_mut().zip(&observations.marginals.of_axes) {
            let columns = axis.columns() as f64;
            let per_row = if needs_table { columns * (columns + 1.0) / 2.0 } else { columns };
            if marginal.len() as f64 * per_row <= MOST_DENSE_ENTRIES && axis.is_ill_conditioned()? {
                *axis = Rc::new(axis.to_rotated(cx, marginal, self.dense_terms.is_some())?);
                changed = true;
            }
        }
        let rotated = changed
            .then(|| {
                NormalEquations::new(cx, observations.clone(), axes, self.dense_terms.as_ref())
            })
            .transpose()?;
        Ok(self.rotated.get_or_init(|| rotated).as_ref())
    }

    /// The first inverse that suits `H`.
    fn choose_inverse(&self, strengths: &[f64], query: Query<'_>) -> Result<Chosen<'_>> {
        let is_for_search = query.scoring == Scoring::ForSearch;
        let limits = self.options.limits(if is_for_search {
            defaults::SEARCH
        } else {
            defaults::WEIGHTED_REGRESSION
        });
        let mut equations = &self.equations;
        if let Some(ScaledTerms { subspace: Some(subspace), .. }) = &equations.dense_terms {
            return Chosen::on_subspace(equations.hessian(strengths), subspace, limits);
        }
        let mut hessian = equations.hessian(strengths);
        hessian.is_for_search = is_for_search;
        let start = query.start.map(|x| hessian.to_own_coefficients(x.column(0))).transpose()?;
        if let Some(chosen) = Chosen::regular(hessian, start.as_deref(), limits, self.options.seed)?
        {
            return Ok(chosen);
        }
        if let Some(rotated) = self.rotated()? {
            equations = rotated;
            if let Some(chosen) =
                Chosen::regular(rotated.hessian(strengths), None, limits, self.options.seed)?
            {
                return Ok(chosen);
            }
        }

        let hessian = equations.hessian(strengths);
        let has_dominant_penalty = hessian.has_dominant_penalty();
        if equations.size() <= PSEUDOINVERSE_LIMIT {
            let chosen = Chosen::singular(hessian, limits)?;
            if !has_dominant_penalty || chosen.inverse.rank() == equations.size() {
                return Ok(chosen);
            }
        }
        let beyond = match self.dense_terms {
            Some(_) => format!(
                " (above {PSEUDOINVERSE_LIMIT} unknowns, a `block` or `constraints` cannot make up for that)"
            ),
            None => String::new(),
        };
        Err(match has_dominant_penalty {
            true => invalid!(
                "the data is lost to rounding beside such strong `penalties`, or leaves part of x undetermined; scale them down"
            ),
            false => invalid!(
                "the observed cells leave part of x undetermined; add `penalties` or a larger `ridge`, or use fewer columns{beyond}"
            ),
        })
    }

    /// The weighted solver: choose an inverse of `H`, solve with it, and refine.
    pub fn solve(&self, query: Query<'_>) -> Result<Solution> {
        let mut strengths = query.strengths.to_vec();
        if self.to_subspace.is_some() {
            // The ridge is in the block already. Neither a path nor `tune` takes a subspace.
            assert_eq!(strengths[0], self.options.ridge);
            strengths[0] = 0.0;
        }
        let Chosen { inverse, first } = self.choose_inverse(&strengths, query)?;
        let refined = inverse.refine(first)?;

        let mut x =
            inverse.hessian.to_given_coefficients(&refined.x)?.insert_axis(ndarray::Axis(1));
        if let Some(terms) = &self.dense_terms {
            x = orthogonal_to(&terms.normals, x)?;
        }
        let y = self
            .to_subspace
            .as_ref()
            .map(|matrix| blas::product(matrix.view(), x.view()))
            .transpose()?;

        let observations = &self.equations.observations;
        let exponent = observations.residual_exponent();
        let mut report =
            Report::new(Method::Exact, scale::shift(refined.evaluation.loss(), 2 * exponent));
        report.iterations = refined.iterations;
        report.converged = refined.converged;
        report.warnings = observations.marginals.warnings()?;
        report.warnings.extend(warnings(&inverse, &refined, strengths[0]));
        let mut score = None;
        if query.scoring != Scoring::None {
            let degrees_of_freedom =
                hat_matrix_trace(&inverse, query.scoring, self.options.seed, &mut report.warnings)?;
            let cells = observations.marginals.values.cells;
            score = Some(Score {
                scaled_residual: refined.evaluation.residual,
                exponent,
                degrees_of_freedom,
                cells,
            });
        }
        Ok(Solution { x, y, score, report })
    }

    pub fn is_penalized(&self) -> Dims<bool> {
        self.equations.axes.iter().map(|axis| axis.penalty.is_some()).collect()
    }

    pub fn balanced_strengths(&self) -> Vec<f64> {
        self.equations.balanced_strengths()
    }
}

fn warnings(inverse: &Inverse<'_>, refined: &Refined, ridge: f64) -> Vec<String> {
    let equations = inverse.hessian.equations;
    let mut warnings = Vec::new();
    if !refined.converged {
        let at_limit = !inverse.is_direct() && refined.iterations >= inverse.limits.max_iterations;
        warnings.push(match at_limit {
            true => "the iteration stopped before it converged; raise `max_iterations`".into(),
            false => "rounding has left x with few digits; the weights and penalties differ too much in scale".into(),
        });
    }
    let unknowns = match &equations.dense_terms {
        Some(ScaledTerms { subspace: Some(subspace), .. }) => subspace.range.ncols(),
        // A ridge determines the directions that were cut from the factors: they are zero.
        _ if ridge > 0.0 => equations.size(),
        _ => equations.axes.iter().map(|axis| axis.given_columns()).product(),
    };
    let undetermined = unknowns.saturating_sub(inverse.rank());
    if undetermined > 0 {
        warnings.push(format!(
            "{undetermined} directions of x are not determined to working precision, so this is the solution of least norm"
        ));
    }
    if let Factorization::Pseudo(pseudoinverse) = &inverse.factorization
        && pseudoinverse.barely_determined > 0
        && inverse.hessian.penalty_trace() == 0.0
    {
        warnings.push(format!(
            "{} directions of x are barely determined, so x may be large and have few digits; a `ridge` or `penalties` would steady it",
            pseudoinverse.barely_determined
        ));
    }
    warnings
}
