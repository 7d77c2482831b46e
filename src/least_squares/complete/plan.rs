//! The planner of one exact solve on a complete grid. It reads the factors, but not the response.

use crate::error::Result;
use crate::kron::{Factor, Factors, GramPlan, has_banded_basis, is_worth_inverting, spectrum_cost};
use crate::least_squares::design::Design;
use crate::options::{Options, Precision, Tune};
use crate::route::{FactorRoute, RegressionRoute};
use crate::runtime::{Context, volume};
use crate::source::Cost;
use crate::tuning::{CompleteTuning, Tuning};

/// Up to this condition number of `KᵀK + λI`, a solve with it loses at most two digits more than the SVD, and needs no refinement.
pub(super) const WELL_CONDITIONED: f64 = 1e4;

pub(super) enum Route {
    ByFactors,
    ByGrams(GramPlan),
    /// With the most steps that cost less than the interior point.
    Admm(f64),
}

/// `None` leaves the problem to the route that `least_squares/plan.rs` has given it, which is `general`.
pub(super) fn plan(
    cx: &Context,
    design: &Design<'_>,
    general: RegressionRoute,
    response: Cost,
    options: &Options,
) -> Result<Option<Route>> {
    let tuning = cx.tuning;
    let factors = design.factors();
    let has_tall = factors.0.iter().map(Factor::matrix).any(|a| a.nrows() >= 2 * a.ncols());
    // A sample needs several rows for each unknown, so `epsilon` alone gains nothing without a tall factor.
    let may_sample = general.is_sampled() && (has_tall || options.asks_for_sample());
    // Only tall factors leave much for a pass in 32 bits to gain, and it needs the SVD's orthonormal bases.
    let may_round = options.precision == Precision::Single && has_tall;
    // Only dense bases let a pass skip the zeros of a sparse response.
    let would_read_zeros = response.skips_zeros()
        && factors.0.iter().any(|factor| has_banded_basis(factor, &tuning.factors));
    let needs_spectrum = may_sample
        || options.tune != Tune::None
        || options.has_dense_terms()
        || !response.allows_pass();
    Ok(match options.ridge {
        _ if needs_spectrum => None,
        _ if options.has_bounds() => Some(affordable_admm_steps(factors, response, tuning))
            .filter(|&steps| steps > 0.0)
            .map(Route::Admm),
        _ if (may_round || would_read_zeros) && !must_stay_sparse(factors, tuning) => None,
        _ if !factors.0.iter().any(|factor| is_worth_inverting(factor, &tuning.factors)) => None,
        0.0 => Some(Route::ByFactors),
        ridge => plan_grams(cx, design, ridge, response)?.map(Route::ByGrams),
    })
}

/// Whether some factor is sparse, and too large to be made dense.
pub(super) fn must_stay_sparse(factors: &Factors, tuning: &Tuning) -> bool {
    let is_too_large = |factor: &Factor| {
        matches!(factor, Factor::Sparse(_))
            && factor.matrix().ncols() > tuning.factors.most_columns_made_dense
    };
    factors.0.iter().any(is_too_large)
}

/// The Gram matrices beat the SVDs where one is banded or diagonal, or where the problem is well-conditioned.
fn plan_grams(
    cx: &Context,
    design: &Design<'_>,
    ridge: f64,
    response: Cost,
) -> Result<Option<GramPlan>> {
    let tuning = cx.tuning;
    let factors = design.factors();
    let is_large =
        |factor: &Factor| factor.matrix().ncols() >= tuning.complete.least_columns_for_grams;
    let may_refine = response.second_pass_is_cheap()
        || (response.allows_dense_pass() && must_stay_sparse(factors, tuning));
    if !may_refine || !factors.0.iter().any(is_large) {
        return Ok(None);
    }
    let plan = GramPlan::new(factors, tuning);
    let structured = factors.0.iter().zip(&plan.routes);
    let structured = structured.filter(|(_, route)| {
        matches!(route, FactorRoute::Diagonal | FactorRoute::BandedGramCholesky)
    });
    let saved: f64 = structured.map(|(factor, _)| spectrum_cost(factor, tuning)).sum();
    if saved > tuning.complete.refinement_cost * response.dense_pass {
        return Ok(Some(plan));
    }
    // A prepared SVD serves every ridge, and that of a symmetric factor is no more work than its Gram matrix's.
    let gains = |(factor, &route): (&Factor, &FactorRoute)| {
        route != FactorRoute::Svd && is_large(factor) && !factor.is_symmetric()
    };
    if matches!(design, Design::Prepared(_)) || !factors.0.iter().zip(&plan.routes).any(gains) {
        return Ok(None);
    }
    let tasks = factors
        .0
        .iter()
        .map(|factor| (factor.matrix().nrows() as f64 * factor.matrix().ncols() as f64, factor));
    let extremes = |_: &Context, factor: &Factor| {
        let norm = factor.estimate_norm()?;
        Ok((norm * norm, likely_least_singular_value(factor, norm).powi(2)))
    };
    let extremes = cx.side_by_side(tasks.collect(), extremes)?;
    let largest: f64 = extremes.iter().map(|own| own.0).product();
    let least: f64 = extremes.iter().map(|own| own.1).product();
    Ok((largest <= WELL_CONDITIONED * (least + ridge)).then_some(plan))
}

/// That of a random matrix of this shape and Frobenius norm (Marchenko and Pastur), if the 2-norm is no larger than such
/// a matrix's. Otherwise 0. It is a guess, which the eigenvalues then check.
fn likely_least_singular_value(factor: &Factor, norm: f64) -> f64 {
    let (rows, columns) = factor.matrix().dim();
    let typical = factor.frobenius_norm() / (columns as f64).sqrt();
    let spread = (columns as f64 / rows as f64).sqrt();
    if norm <= typical * (1.0 + spread) { typical * (1.0 - spread).max(0.0) } else { 0.0 }
}

/// What the interior point would cost, less the factors' SVDs, over the cost of a step of ADMM.
fn affordable_admm_steps(factors: &Factors, response: Cost, tuning: &Tuning) -> f64 {
    let CompleteTuning {
        admm_vector_cost,
        admm_product_cost,
        newton_steps,
        newton_vector_cost,
        ..
    } = tuning.complete;
    let columns = factors.columns();
    let size = volume(&columns);
    // The band of the normal equations is narrowest with the axis of the shortest rows slowest.
    let width_with =
        |factor: &Factor| size * factor.row_span() as f64 / factor.matrix().ncols() as f64;
    let width = factors.0.iter().map(width_with).fold(size, f64::min);
    let factorization = (size * width * width).min(tuning.weighted.factor_work_before_multigrid);
    let pass = tuning.weighted.cell_cost * response.dense_pass;
    // Each of Newton's steps makes a factorization, some vector operations and a weighted pass.
    let interior_point = newton_steps * (factorization + newton_vector_cost * size + pass);
    let svd_of = |factor: &Factor| {
        let (rows, columns) = factor.matrix().dim();
        tuning.factors.svd_cost * volume(&[rows, columns, rows.min(columns)])
    };
    let svds: f64 = factors.0.iter().map(svd_of).sum();
    let step = size * (admm_vector_cost + admm_product_cost * columns.iter().sum::<usize>() as f64)
        + tuning.complete.admm_step_cost;
    if must_stay_sparse(factors, tuning) { 0.0 } else { (interior_point - svds) / step }
}
