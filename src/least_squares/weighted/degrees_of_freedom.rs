//! The trace of the hat matrix: exactly, or by Hutchinson's estimator.

use super::inverse::{DECREMENT_ROUNDING, Factorization, Inverse};
use super::normal::NormalEquations;
use crate::error::Result;
use crate::least_squares::solution::Scoring;
use crate::pass::kernel::dot;
use crate::runtime::memory::{self, volume};
use crate::runtime::random::{self, Use};

/// The random vectors that estimate the degrees of freedom, where all unit vectors are too many.
const PROBES: usize = 16;
/// A search takes only as many as have this many entries in all, since the estimate's relative error
/// falls with their length as it does with their number.
const SEARCH_PROBE_ENTRIES: usize = 32_000;
/// A solve for a random vector stops at this share of its first decrement, far below the estimate's noise.
const PROBE_REDUCTION: f64 = 1e-9;
/// The degrees of freedom are exact where a solve for every unit vector takes about a second: up to
/// this many multiply-adds with a Cholesky factor, or this many coefficients with an iteration.
const EXACT_TRACE_WORK: f64 = 1e9;
const EXACT_TRACE_SIZE: usize = 200;
/// The work of a solve outside the band, as that of so many more diagonals.
const SOLVE_OVERHEAD: usize = 50;

/// `tr(H⁺ KᵀWK)`, as the rank less `tr(H⁺ S)`. It warns where that trace is estimated.
pub(super) fn hat_matrix_trace(
    inverse: &Inverse<'_>,
    scoring: Scoring,
    seed: u64,
    warnings: &mut Vec<String>,
) -> Result<f64> {
    let NormalEquations { cx, shape, ordering, .. } = inverse.hessian.equations;
    let size = inverse.hessian.equations.size();
    if inverse.hessian.regularizers().is_empty() {
        return Ok(inverse.rank() as f64);
    }
    if let Factorization::Diagonalized(diagonalized) = &inverse.factorization
        && let Some(degrees_of_freedom) = diagonalized.exact_degrees_of_freedom
    {
        return Ok(degrees_of_freedom);
    }
    let exact = match inverse.factorization {
        Factorization::Pseudo(_) | Factorization::OnSubspace(..) => true,
        Factorization::Cholesky(_) => {
            volume(&[size, size, ordering.width + SOLVE_OVERHEAD]) <= EXACT_TRACE_WORK
        }
        Factorization::Diagonalized(_) | Factorization::Multigrid(_) => size <= EXACT_TRACE_SIZE,
    };
    if !exact {
        warnings.push(format!("the degrees of freedom are estimated from {PROBES} random vectors"));
    }
    let probes = match scoring {
        Scoring::ForSearch => SEARCH_PROBE_ENTRIES.div_ceil(size).min(PROBES),
        _ => PROBES,
    };
    let reduction = if exact { DECREMENT_ROUNDING } else { PROBE_REDUCTION };
    let mut trace = 0.0;
    for number in 0..if exact { size } else { probes } {
        let mut probe = memory::buffer(&[size])?;
        if exact {
            probe[number] = 1.0;
        } else {
            let mut random = random::stream(seed, Use::Probes, 1 + number as u64);
            for (entry, draw) in probe.iter_mut().zip(random::matrix(&mut random, 1, size)?) {
                *entry = draw.signum() / (probes as f64).sqrt();
            }
        }
        let mut image = memory::buffer(&[size])?;
        for term in inverse.hessian.regularizers() {
            term.add_product(cx, shape, &probe, &mut image)?;
        }
        trace +=
            dot(&probe, &inverse.solve(&image, None, reduction, inverse.limits.max_iterations)?.x);
        cx.poll(0.0)?;
    }
    Ok((inverse.rank() as f64 - trace).max(0.0))
}
