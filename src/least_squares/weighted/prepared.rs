//! A weighted problem, prepared once and solved at any strengths.

use std::rc::Rc;

use ndarray::Array2;
use once_cell::unsync::OnceCell;

use super::bounds::interior_point;
use super::inverse::{Chosen, Factorization, Inverse, Refined};

use super::sides::Sides;
use super::statistics::scores::add_statistics;
use super::system::{Axis, GivenAxis, Hessian, NormalEquations, Observations, ScaledTerms};
use crate::blas;
use crate::error::{Error, Index, Name, Result, ensure, invalid, tuple};
use crate::kron::{Factor, Factors};
use crate::least_squares::dense_terms::{DenseTerms, orthogonal_to};
use crate::least_squares::{Bounds, Query, Score, Scoring, Solution};
use crate::options::{Method, Options, defaults};
use crate::pass::Grid;
use crate::report::Report;
use crate::route::{Fallback, InverseRoute, RegressionRoute, Stage};
use crate::runtime::{Context, Flat, memory, volume};
use crate::source::Dims;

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
    /// Where the options have bounds: no factor is rotated.
    unrotated: Option<NormalEquations<'a>>,
    /// Where it solves for several right-hand sides. The equations are then those of the first.
    sides: Option<Sides<'a>>,
}

/// The option `penalties`, with one entry for each factor.
pub(crate) fn penalties(
    cx: &Context,
    options: &Options,
    columns: &[usize],
) -> Result<Vec<Option<Factor>>> {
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
        let observations = Rc::new(observe()?);
        let mut unrotated = None;
        if options.has_bounds() {
            let directions = options.monotone.of_axes("monotone", columns.len())?;
            let mut axes = Vec::new();
            for (number, marginal) in observations.marginals.of_axes.iter().enumerate() {
                let factor = factors.0[number].try_clone()?;
                let penalty = penalties[number].as_ref().map(Factor::try_clone).transpose()?;
                // Monotony couples each coefficient with its neighbours.
                let least_band = usize::from(directions[number].unwrap_or(0) != 0);
                let given = GivenAxis { factor, penalty, marginal };
                axes.push(Rc::new(Axis::unrotated(given, least_band)?));
            }
            unrotated = Some(NormalEquations::new(cx, observations.clone(), axes, None)?);
        }
        let keeps_null_space = dense_terms.is_some() || options.standard_errors;
        let mut axes = Vec::new();
        for ((factor, penalty), marginal) in
            factors.0.into_iter().zip(penalties).zip(&observations.marginals.of_axes)
        {
            let given = GivenAxis { factor, penalty, marginal };
            axes.push(Rc::new(Axis::new(cx, given, keeps_null_space)?));
        }
        let to_subspace = match &mut dense_terms {
            Some(terms) => terms.move_ridge_on_subspace_to_block(cx, options.ridge)?,
            None => None,
        };
        let equations = NormalEquations::new(cx, observations, axes, dense_terms.as_ref())?;
        let rotated = OnceCell::new();
        Ok(Self { options, dense_terms, to_subspace, equations, rotated, unrotated, sides: None })
    }

    /// The same problem for all the right-hand sides of `whole`, which have its weights. `None` where they must be solved one by one.
    pub fn for_all_sides(self, whole: Grid<'a>, parts: Vec<Grid<'a>>) -> Result<Option<Self>> {
        let sides = Sides::new(&self.equations, whole, parts)?;
        Ok(sides.is_some().then_some(Self { sides, ..self }))
    }

    fn rotate(&self) -> Result<Option<NormalEquations<'a>>> {
        let NormalEquations { cx, observations, .. } = &self.equations;
        let needs_table = self.equations.size() <= cx.tuning.weighted.largest_pseudoinverse
            && !observations.is_separable();
        let mut axes = self.equations.axes.clone();
        let keeps_null_space = self.dense_terms.is_some() || self.options.standard_errors;
        let mut changed = false;
        for (axis, marginal) in axes.iter_mut().zip(&observations.marginals.of_axes) {
            let columns = axis.columns() as f64;
            let per_row = if needs_table { columns * (columns + 1.0) / 2.0 } else { columns };
            if marginal.len() as f64 * per_row <= MOST_DENSE_ENTRIES && axis.is_ill_conditioned()? {
                *axis = Rc::new(axis.to_rotated(cx, marginal, keeps_null_space)?);
                changed = true;
            }
        }
        let terms = self.dense_terms.as_ref();
        changed.then(|| NormalEquations::new(cx, observations.clone(), axes, terms)).transpose()
    }

    /// The first inverse that suits `H`. The report gets every route that is tried.
    fn choose_inverse(
        &self,
        strengths: &[f64],
        query: Query<'_>,
        report: &mut Report,
    ) -> Result<Chosen<'_>> {
        let is_for_search = matches!(query.scoring, Scoring::ForSearch | Scoring::ForReml);
        let usual = if is_for_search { defaults::SEARCH } else { defaults::WEIGHTED_REGRESSION };
        let limits = self.options.limits(usual);
        let seed = self.options.seed;
        let mut equations = &self.equations;
        let mut hessian = Hessian { limits, ..equations.hessian(strengths) };
        if let Some(ScaledTerms { subspace: Some(subspace), .. }) = &equations.dense_terms {
            report.took(InverseRoute::OnSubspace);
            return Chosen::on_subspace(hessian, subspace);
        }
        let first = Hessian { is_for_search, ..hessian.clone() };
        if let Some(chosen) = Chosen::regular(first, query, seed, report)? {
            return Ok(chosen);
        }
        if let Some(rotated) = self.rotated.get_or_try_init(|| self.rotate())? {
            equations = rotated;
            hessian = Hessian { limits, ..rotated.hessian(strengths) };
            report.took(Fallback::RotatedBases);
            let from_zero = Query { start: None, ..query };
            if let Some(chosen) = Chosen::regular(hessian.clone(), from_zero, seed, report)? {
                return Ok(chosen);
            }
        }

        let has_dominant_penalty = hessian.has_dominant_penalty();
        let largest = equations.cx.tuning.weighted.largest_pseudoinverse;
        if equations.size() <= largest {
            report.took(InverseRoute::Pseudoinverse);
            let chosen = Chosen::singular(hessian)?;
            if !has_dominant_penalty || chosen.inverse.rank() == equations.size() {
                return Ok(chosen);
            }
        }
        if has_dominant_penalty {
            return Err(Error::singular(
                "the data is lost to rounding beside such strong `penalties`, or leaves part of x undetermined; scale them down",
            ));
        }
        let mut text = String::from(
            "the observed cells leave part of x undetermined; add `penalties` or a larger `ridge`, or use fewer columns",
        );
        if self.dense_terms.is_some() {
            text += &format!(
                " (above {largest} unknowns, a `block` or `constraints` cannot make up for that)"
            );
        }
        Err(Error::singular(text))
    }

    /// The weighted solver: choose an inverse of `H`, solve with it, and refine.
    pub fn solve(&self, query: Query<'_>) -> Result<Solution> {
        if let Some(bounds) = query.bounds.first() {
            return self.solve_within(bounds, query.strengths);
        }
        let mut strengths = query.strengths.to_vec();
        if self.to_subspace.is_some() {
            // The ridge is in the block already. Neither a path nor `tune` takes a subspace.
            assert_eq!(strengths[0], self.options.ridge);
            strengths[0] = 0.0;
        }
        let mut report = Report::new(Method::Exact, 0.0);
        report.took(RegressionRoute::Weighted);
        if self.dense_terms.is_some() {
            report.took(Stage::DenseTerms);
        }
        let Chosen { inverse, first } = self.choose_inverse(&strengths, query, &mut report)?;
        let all_refined = match &self.sides {
            Some(sides) => {
                report.took(Stage::SharedInverse);
                let is_rotated = !std::ptr::eq(inverse.hessian.equations, &self.equations);
                sides.solve(&inverse, first, query.start, is_rotated)?
            }
            None => vec![inverse.refine(first)?],
        };
        report.took(Stage::Refinement);
        let mut solutions = Vec::new();
        for refined in &all_refined {
            let mut report = report.clone();
            refined.describe(&self.equations.observations, &mut report)?;
            report.warn_of(warnings(&inverse, refined, strengths[0]));
            solutions.push(self.in_given_coefficients(&inverse.hessian, &refined.x, report)?);
        }
        if query.scoring != Scoring::None {
            add_statistics(&inverse, &all_refined, query, self.options, &mut solutions)?;
        }
        Solution::side_by_side(solutions)
    }

    fn in_given_coefficients(
        &self,
        hessian: &Hessian<'_>,
        x: &[f64],
        report: Report,
    ) -> Result<Solution> {
        let mut x = hessian.to_given_coefficients(x)?.insert_axis(ndarray::Axis(1));
        if let Some(terms) = &self.dense_terms {
            x = orthogonal_to(&terms.normals, x)?;
        }
        let y = self.to_subspace.as_ref().map(|matrix| blas::product(matrix.view(), x.view()));
        Ok(Solution::new(x, y.transpose()?, report))
    }

    fn solve_within(&self, bounds: &Bounds, strengths: &[f64]) -> Result<Solution> {
        let equations = self.unrotated.as_ref().expect("the bounds come from the options");
        let hessian = equations.hessian(strengths);
        let limit = self.options.limits(defaults::INTERIOR_POINT).max_iterations;
        let mut report = Report::new(Method::Exact, 0.0);
        let refined = interior_point::minimize(hessian.clone(), bounds, limit, &mut report)?;
        let mut x = hessian.to_given_coefficients(&refined.x)?;
        // The change of units may have rounded a bound.
        bounds.enforce(x.flat_mut());

        let exponent = equations.observations.residual_exponent();
        refined.describe(&equations.observations, &mut report)?;
        if !refined.converged {
            report.warn(
                "x keeps its bounds, but the loss may not be the least; a `ridge`, or a higher `max_iterations`, would help",
            );
        }
        let mut solution = Solution::new(x.insert_axis(ndarray::Axis(1)), None, report);
        solution.score =
            Some(Score::new(refined.evaluation.residual, exponent, f64::NAN, f64::NAN));
        Ok(solution)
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
        let at_limit =
            !inverse.is_direct() && refined.iterations >= inverse.hessian.limits.max_iterations;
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
