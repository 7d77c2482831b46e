//! Ridge regression through the SVD of the factors, `K = U Σ Vᵀ`: the paper's `KronMatMul` route.
//!
//! One pass over `b` gives `Uᵀb`. Every ridge then has the solution `V (Σ² + λ)⁺ Σ Uᵀb`.

use std::sync::Arc;

use ndarray::{Array2, IxDyn};

use super::correction::Correction;
use super::dense_terms::{Coefficients, DenseTerms};
use super::plan::Growth;
use super::sampled::{SamplingPlan, fast_kronecker_regression};
use super::solution::{Query, Score, Scoring, Solution};
use super::whitening::{Parts, RidgeWhitening, WhitenedProblem};
use crate::error::{Result, tuple};
use crate::kron::{Form, Spectrum, into_matrix};
use crate::options::{Method, Options, Precision};
use crate::pass::{Measure, PassOptions, Reduced, SINGLE_FLOOR, squared_norm};
use crate::report::Report;
use crate::route::{Attempt, Fallback, RegressionRoute, Stage};
use crate::runtime::{Context, memory};
use crate::scale;
use crate::source::{Dims, Source};

/// `‖b‖² − ‖Uᵀb‖²` carries a rounding error of about 1e-15 ‖b‖², so below this share of `‖b‖²` it has
/// fewer than six good digits.
pub(super) const CANCELLED: f64 = 1e-9;
/// The same where `U` is not stored, as for a sparse factor, and so is less exactly orthonormal.
const CANCELLED_IF_IMPLICIT: f64 = 1e-5;
/// A sparse factor loses digits as the square of its condition number: above this, more than half.
const WORST_SPARSE_CONDITION: f64 = 1e4;

/// The data in the left singular vectors of the factors.
pub(super) struct Projection {
    /// `Uᵀb`, with one column for each right-hand side.
    pub coefficients: Array2<f64>,
    /// `‖b‖²`.
    pub squares: f64,
    /// The share of `squares` by which a 32-bit pass may have changed the loss.
    rounding: f64,
    /// `‖b − UUᵀb‖²`, if it has been computed from the residuals, or is known to be zero.
    outside: Option<f64>,
}

impl Projection {
    /// There is one factor for each of `modes`. The other axes of `data` hold right-hand sides.
    pub fn new(
        cx: &Context,
        spectrum: &Spectrum,
        modes: &[usize],
        data: &Source<'_>,
        pass: PassOptions,
    ) -> Result<Self> {
        let mut bases = Dims::from_elem(None, data.shape().len());
        for (&mode, basis) in modes.iter().zip(spectrum.left_bases()) {
            bases[mode] = Some(basis);
        }
        let Reduced { array: product, source_squares: squares, rounding, .. } =
            data.project(cx, &bases, pass)?;
        let axes = modes_first(modes, bases.len());
        let right_hand_sides = axes[modes.len()..].iter().map(|&axis| data.shape()[axis]).product();
        let product = into_matrix(product.permuted_axes(IxDyn(&axes)), right_hand_sides)?;
        let coefficients = spectrum.to_singular_vectors(cx, product)?;
        scale::ensure_in_range(&coefficients, data.name())?;
        let outside = (spectrum.spans_all() && rounding == 0.0).then_some(0.0);
        Ok(Self { coefficients, squares, rounding, outside })
    }

    /// The minimizer in the whitened variable, whose Hessian is the identity: `fit ∘ Uᵀb`.
    pub fn whitened_solution(&self, whitening: &RidgeWhitening<'_>) -> Result<Array2<f64>> {
        let mut z = memory::copy(self.coefficients.view())?;
        whitening.filter.multiply(&mut z, |direction| direction.fit);
        match whitening.correction {
            Some(correction) => correction.transpose(z, correction.target.view()),
            None => Ok(z),
        }
    }

    /// The data's squared distance from the range of `K`. It may have cancelled to rounding error.
    pub fn outside(&self) -> f64 {
        self.outside.unwrap_or_else(|| unexplained(self.squares, squared_norm(&self.coefficients)))
    }
}

/// What is left of a sum of squares, which may have overflowed, once `explained` is taken from it.
pub(super) fn unexplained(squares: f64, explained: f64) -> f64 {
    if squares.is_finite() { (squares - explained).max(0.0) } else { squares }
}

/// All the axes: the modes in their order, and then the others.
pub(super) fn modes_first(modes: &[usize], order: usize) -> Dims {
    modes.iter().copied().chain((0..order).filter(|axis| !modes.contains(axis))).collect()
}

pub(super) struct SpectralProblem<'a> {
    pub cx: &'a Context,
    pub spectrum: Arc<Spectrum>,
    pub response: &'a Source<'a>,
    pub form: Form,
    /// The number of cells of positive weight.
    pub observed: f64,
    pub terms: Option<DenseTerms>,
    pub options: &'a Options<'a>,
    /// Made by the first exact solve.
    pub projection: Option<Projection>,
}

impl SpectralProblem<'_> {
    pub fn balanced_strengths(&self) -> Vec<f64> {
        let mut strengths = vec![0.0; 1 + self.spectrum.ranks().len()];
        strengths[0] = self.spectrum.mean_squared_singular_value();
        strengths
    }

    pub fn solve(&mut self, query: Query<'_>) -> Result<Solution> {
        let is_scored = query.scoring != Scoring::None;
        let mut projection = match self.projection.take() {
            Some(projection) => projection,
            None => {
                // One that is shared was prepared in advance, and is exact.
                if let Some(spectrum) = Arc::get_mut(&mut self.spectrum) {
                    spectrum.make_exact(self.cx)?;
                }
                let modes: Dims = (0..self.spectrum.ranks().len()).collect();
                // Scores need all their digits, and a basis that is not stored would magnify the rounding.
                let is_single = self.options.precision == Precision::Single
                    && !is_scored
                    && self.spectrum.is_explicit();
                let precision = if is_single { Precision::Single } else { Precision::Double };
                // Scores are compared with each other, so their squares must be in range.
                let measure = if is_scored { Measure::SquaresInRange } else { Measure::Squares };
                let pass = PassOptions::whole(measure, precision);
                Projection::new(self.cx, &self.spectrum, &modes, self.response, pass)?
            }
        };
        let solution = self.with_whitening(query.strengths[0], |problem| {
            self.solve_exactly(problem, &mut projection, query)
        });
        self.projection = Some(projection);
        solution
    }

    fn solve_exactly(
        &self,
        problem: &WhitenedProblem<'_>,
        projection: &mut Projection,
        query: Query<'_>,
    ) -> Result<Solution> {
        let is_scored = query.scoring != Scoring::None;
        let z = projection.whitened_solution(&problem.whitening)?;
        let Parts { fitted, penalty } = problem.whitening.parts(&z)?;
        let inside = squared_norm(&(fitted - &projection.coefficients));

        // A score needs the digits of the residual alone, and a report only those of the whole loss.
        let needed = projection.outside() + if is_scored { 0.0 } else { inside + penalty };
        let share = if self.spectrum.is_explicit() { CANCELLED } else { CANCELLED_IF_IMPLICIT };
        let is_rounded = projection.rounding > 0.0;
        let share = if is_rounded { SINGLE_FLOOR } else { share };
        let has_digits = needed > share * projection.squares || projection.squares == 0.0;
        // Stored data is read again unasked, unless the caller has chosen speed over digits. Entries that
        // must be computed are not.
        let cost = self.response.cost();
        let reads_again = match is_rounded {
            true => self.options.exact_loss,
            false => {
                !has_digits && (is_scored || self.options.exact_loss || cost.second_pass_is_cheap())
            }
        };
        if reads_again && projection.outside.is_none() {
            projection.outside =
                Some(problem.residual(memory::copy(projection.coefficients.view())?)?);
        }

        let exponent = self.response.exponent();
        let scaled_residual = projection.outside() + inside;
        let mut report =
            Report::new(Method::Exact, scale::shift(scaled_residual + penalty, 2 * exponent));
        self.describe(RegressionRoute::Spectral, &mut report);
        if is_rounded {
            report.took(Stage::SinglePrecision);
        }
        if projection.outside.is_some() && (is_rounded || !self.spectrum.spans_all()) {
            report.took(Stage::ResidualPass);
        }
        report.loss_is_exact = has_digits || projection.outside.is_some();
        if is_rounded && projection.outside.is_none() {
            report.loss_uncertainty = projection.rounding * projection.squares;
        }
        if let Some(condition) =
            self.spectrum.implicit_condition().filter(|&c| c > WORST_SPARSE_CONDITION)
        {
            report.warn(format!("a sparse factor has condition {condition:.0e}, so x may have lost {:.0} digits; a dense one would lose half as many", 2.0 * condition.log10()));
        }
        let degrees_of_freedom = problem.whitening.degrees_of_freedom();
        let score = Score::new(scaled_residual, exponent, degrees_of_freedom, self.observed);
        let solution = self.unwhiten(problem, &z, query.strengths[0], report)?;
        Ok(Solution { score: is_scored.then_some(score), ..solution })
    }

    /// `route` is a sampled one.
    pub fn solve_from_sample(
        &self,
        route: RegressionRoute,
        growth: Growth,
    ) -> Result<Attempt<Solution>> {
        let ridge = self.options.ridge;
        self.with_whitening(ridge, |problem| {
            let Some(plan) = SamplingPlan::new(problem, self.options, growth)? else {
                return Ok(Attempt::GaveWay(Fallback::PassIsCheaper));
            };
            let sampled = fast_kronecker_regression(problem, &plan)?;
            if sampled.has_outgrown(&plan) && self.response.cost().allows_pass() {
                return Ok(Attempt::GaveWay(match sampled.lacked_memory {
                    true => Fallback::OutOfMemory,
                    false => Fallback::SampleOutgrown,
                }));
            }
            let mut report = sampled.report(&plan);
            self.describe(route, &mut report);
            if sampled.lacked_memory {
                report.took(Fallback::OutOfMemory);
            }
            if self.options.exact_loss {
                let Parts { fitted, penalty } = problem.whitening.parts(&sampled.z)?;
                report.loss = problem.residual(fitted)? + penalty;
                report.loss_is_exact = true;
            }
            self.unwhiten(problem, &sampled.z, ridge, report).map(Attempt::Done)
        })
    }

    fn describe(&self, route: RegressionRoute, report: &mut Report) {
        self.spectrum.describe(report);
        if self.terms.is_some() {
            report.took(Stage::DenseTerms);
        }
        report.took(route);
    }

    /// Calls `then` with the problem in the variable that whitens it under this ridge.
    fn with_whitening<T>(
        &self,
        ridge: f64,
        then: impl FnOnce(&WhitenedProblem<'_>) -> Result<T>,
    ) -> Result<T> {
        let Self { cx, response, form, .. } = *self;
        let spectrum = &*self.spectrum;
        // With a subspace the ridge acts on y, so it is part of the correction.
        let has_subspace = self.terms.as_ref().is_some_and(|terms| terms.subspace.is_some());
        let filter = &spectrum.filter(cx, if has_subspace { 0.0 } else { ridge })?;
        let correct = |terms| Correction::new(filter, terms, ridge);
        let correction = self.terms.as_ref().map(correct).transpose()?;
        let whitening = RidgeWhitening::new(filter, correction.as_ref());
        then(&WhitenedProblem { whitening, response, form })
    }

    /// The solution in the caller's coefficients.
    fn unwhiten(
        &self,
        problem: &WhitenedProblem<'_>,
        z: &Array2<f64>,
        ridge: f64,
        mut report: Report,
    ) -> Result<Solution> {
        let Coefficients { mut x, y } = problem.whitening.coefficients(z)?;
        scale::shift_all(&mut x, self.response.exponent());
        scale::ensure_in_range(&x, "the solution")?;
        if ridge == 0.0 && self.terms.is_none() {
            report.warn_of(least_norm_warning(
                &self.spectrum.columns(),
                &self.spectrum.numerical_ranks(),
            ));
        }
        Ok(Solution::new(x, y, report))
    }
}

pub(super) fn least_norm_warning(columns: &[usize], ranks: &[usize]) -> Option<String> {
    let is_deficient = ranks != columns;
    is_deficient.then(|| {
        format!(
            "the factors have {} columns but ranks {}, so this is the solution of least norm",
            tuple(columns),
            tuple(ranks)
        )
    })
}
