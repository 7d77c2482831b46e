//! One factor's pseudo-inverse, by its planned route, or by the SVD where a check of that route fails.

use std::sync::Arc;

use super::plan::{is_worth_inverting, plan};
use super::solver::{Method, Solver};
use super::square::{bound_by_dominance, factorize, is_backward_stable, norm_bound};
use super::tall::Tall;
use crate::error::{Error, Index, Result};
use crate::kron::factors::Factor;
use crate::kron::structure::Reach;
use crate::kron::svd::factor::{FactorSvd, rank_cutoff};
use crate::route::{FactorRoute, Fallback};
use crate::runtime::Context;

/// A condition estimate may be short. So a factor takes the SVD if its estimate is within this multiple of the rank cut-off.
const RANK_MARGIN: f64 = 100.0;
/// Solves with the factors' own Gram matrices lose the product of their condition numbers, beyond what QR would.
/// They may lose this much in all, and a single dense factor this much.
pub(super) const MOST_LOST: f64 = 100.0;
const MOST_LOST_BY_ONE: f64 = 10.0;
/// A factor with short rows stays sparse up to these condition numbers, and iterative refinement wins back what
/// it loses. One that was given dense has the alternative of QR at no cost in memory.
const MOST_FOR_BAND_IF_DENSE: f64 = 100.0;
const MOST_FOR_BAND_IF_SPARSE: f64 = 1e6;
/// Beyond this condition number a solve has no digit, so a problem that is too large for the SVD is refused.
pub(crate) const SINGULAR: f64 = 0.1 / f64::EPSILON;

pub(super) enum Form {
    Square(Solver),
    Tall(Tall),
    /// That of its transpose.
    Wide(Tall),
    Svd(Arc<FactorSvd>),
}

pub(super) struct FactorInverse {
    pub form: Form,
    /// The power of two that was taken out of the factor. An SVD keeps its own.
    pub exponent: i32,
    pub route: FactorRoute,
    pub fallback: Option<Fallback>,
    /// The condition estimate of a factor that would have taken the SVD, but for its size.
    pub unjudged_condition: Option<f64>,
}

/// The factor comes back if it needs the SVD, with the cause.
type Outcome = Result<FactorInverse, (Factor, Option<Fallback>)>;

impl FactorInverse {
    /// `mode` is the factor's number among `count`.
    pub fn new(cx: &Context, mut factor: Factor, mode: usize, count: usize) -> Result<Self> {
        let exponent = factor.divide_by_power(factor.moderating_exponent(count))?;
        let (rows, columns) = factor.matrix().dim();
        let trial = Trial { cx, mode, count, cutoff: rank_cutoff(rows, columns) };
        let outcome = match rows.cmp(&columns) {
            _ if !is_worth_inverting(&factor, &cx.tuning.factors) => Err((factor, None)),
            std::cmp::Ordering::Equal => trial.square(factor)?,
            std::cmp::Ordering::Greater => trial.tall(factor, Form::Tall)?,
            std::cmp::Ordering::Less => trial
                .tall(factor.transposed(cx)?, Form::Wide)?
                .map_err(|(_, cause)| (factor, cause)),
        };
        let (factor, cause) = match outcome {
            Ok(inverse) => return Ok(Self { exponent, ..inverse }),
            Err(declined) => declined,
        };
        let svd = FactorSvd::exact(cx, factor)?.times_power_of_two(exponent);
        let fallback = cause.or(svd.fell_back.then_some(Fallback::IllConditionedGram));
        Ok(Self { fallback, ..Self::by(svd.route, Form::Svd(svd.into())) })
    }

    fn by(route: FactorRoute, form: Form) -> Self {
        Self { form, exponent: 0, route, fallback: None, unjudged_condition: None }
    }
}

/// The routes other than the SVD, on one factor.
struct Trial<'c> {
    cx: &'c Context,
    mode: usize,
    count: usize,
    cutoff: f64,
}

impl Trial<'_> {
    fn is_doubtful(&self, condition: f64) -> bool {
        condition.is_nan() || RANK_MARGIN * condition * self.cutoff >= 1.0
    }

    fn must_stay_banded(&self, factor: &Factor, route: FactorRoute) -> bool {
        matches!(factor, Factor::Sparse(_))
            && matches!(
                route,
                FactorRoute::Diagonal | FactorRoute::BandedLu | FactorRoute::BandedGramCholesky
            )
            && factor.matrix().ncols() > self.cx.tuning.factors.most_columns_made_dense
    }

    fn singular(&self) -> Error {
        let mode = Index(self.mode);
        Error::singular(format!(
            "factor {mode} is singular to working precision, and too large for the SVD that would give the solution of least norm; add a `ridge`"
        ))
    }

    fn square(&self, factor: Factor) -> Result<Outcome> {
        let reach = factor.reach();
        let mut route = plan(&factor, reach, &self.cx.tuning.factors);
        if route == FactorRoute::Triangular {
            return self.triangular(factor, reach);
        }
        let mut solver = factorize(self.cx, &factor, route, reach)?;
        let mut fallback = None;
        if solver.is_none() && route == FactorRoute::Cholesky {
            route = FactorRoute::Lu;
            fallback = Some(Fallback::NotDefinite);
            solver = factorize(self.cx, &factor, route, reach)?;
        }
        let must_stay = self.must_stay_banded(&factor, route);
        let Some(solver) = solver else {
            return if must_stay {
                Err(self.singular())
            } else {
                Ok(Err((factor, Some(Fallback::DoubtfulRank))))
            };
        };
        let norm = norm_bound(&factor, reach);
        if bound_by_dominance(&factor, reach).is_some_and(|bound| !self.is_doubtful(norm * bound)) {
            return Ok(Ok(FactorInverse {
                fallback,
                ..FactorInverse::by(route, Form::Square(solver))
            }));
        }
        let condition = norm * solver.inverse_norm()?;
        let cause = match is_backward_stable(&factor, &solver, norm)? {
            false if condition.is_finite() => Some(Fallback::PivotGrowth),
            _ => self.is_doubtful(condition).then_some(Fallback::DoubtfulRank),
        };
        match cause {
            Some(_) if !must_stay => Ok(Err((factor, cause))),
            Some(cause) if cause == Fallback::PivotGrowth || condition > SINGULAR => {
                Err(self.singular())
            }
            _ => {
                let unjudged_condition = cause.map(|_| condition);
                Ok(Ok(FactorInverse {
                    fallback,
                    unjudged_condition,
                    ..FactorInverse::by(route, Form::Square(solver))
                }))
            }
        }
    }

    /// The factor is its own factorization. A zero on its diagonal makes the condition estimate infinite.
    fn triangular(&self, factor: Factor, reach: Reach) -> Result<Outcome> {
        let norm = factor.frobenius_norm();
        let matrix = factor.into_dense()?;
        let size = matrix.nrows();
        let solver = Solver::dense(Method::Triangular { matrix, is_lower: reach.above == 0 }, size);
        let is_doubtful = self.is_doubtful(norm * solver.inverse_norm()?);
        Ok(match solver.method {
            Method::Triangular { matrix, .. } if is_doubtful => {
                Err((Factor::Dense(matrix), Some(Fallback::DoubtfulRank)))
            }
            _ => Ok(FactorInverse::by(FactorRoute::Triangular, Form::Square(solver))),
        })
    }

    /// `form` says whether the factor is this matrix or its transpose.
    fn tall(&self, factor: Factor, form: fn(Tall) -> Form) -> Result<Outcome> {
        let reach @ Reach { span, .. } = factor.reach();
        let route = plan(&factor, reach, &self.cx.tuning.factors);
        let is_sparse = matches!(factor, Factor::Sparse(_));
        let mut fallback = None;
        if route == FactorRoute::BandedGramCholesky {
            let most = if is_sparse { MOST_FOR_BAND_IF_SPARSE } else { MOST_FOR_BAND_IF_DENSE };
            let must_stay = self.must_stay_banded(&factor, route);
            match Tall::banded(self.cx, &factor, span)? {
                Some(tall) if tall.basis_condition <= most && !self.is_doubtful(tall.condition) => {
                    return Ok(Ok(FactorInverse::by(route, form(tall))));
                }
                Some(tall) if must_stay && tall.basis_condition.powi(2) < SINGULAR => {
                    let condition = tall.condition;
                    let may_stall = tall.basis_condition > most;
                    let form = form(tall);
                    // The refinement of a tall factor reports its own error, and that of a wide one does not.
                    let needs_warning =
                        self.is_doubtful(condition) || (may_stall && matches!(form, Form::Wide(_)));
                    return Ok(Ok(FactorInverse {
                        unjudged_condition: needs_warning.then_some(condition),
                        ..FactorInverse::by(route, form)
                    }));
                }
                _ if must_stay => return Err(self.singular()),
                _ => fallback = Some(Fallback::IllConditionedGram),
            }
        }
        let (rows, columns) = factor.matrix().dim();
        if is_sparse && rows >= 2 * columns {
            return Ok(Err((factor, fallback.map(|_| Fallback::DoubtfulRank))));
        }
        let most_for_own_basis = MOST_LOST.powf((self.count as f64).recip()).min(MOST_LOST_BY_ONE);
        Ok(
            match Tall::dense(self.cx, factor.into_dense()?, most_for_own_basis, |own| {
                self.is_doubtful(own)
            })? {
                Ok(tall) => {
                    Ok(FactorInverse { fallback, ..FactorInverse::by(tall.route, form(tall)) })
                }
                Err(dense) => Err((Factor::Dense(dense), Some(Fallback::DoubtfulRank))),
            },
        )
    }
}
