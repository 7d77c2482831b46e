//! The exact solution, `z = fit ∘ Uᵀb`, from one pass over `b`.

use ndarray::Array2;

use super::instance::{Instance, Whitened};
use super::whitening::RidgeWhitening;
use crate::error::Result;
use crate::kron::into_matrix;
use crate::options::Method;
use crate::pass::kernel::squared_norm;
use crate::report::Report;
use crate::runtime::memory;
use crate::scale;

/// `‖b‖² − ‖z‖²` carries a rounding error of about 1e-15 ‖b‖², so below this share of `‖b‖²` it has
/// fewer than six good digits.
const CANCELLED: f64 = 1e-9;

/// Any basis but an explicit one is less exactly orthonormal.
pub(crate) fn cancelled(spectrum: &crate::kron::Spectrum) -> f64 {
    if spectrum.is_explicit() { CANCELLED } else { 1e4 * CANCELLED }
}

pub(crate) fn solve(problem: &Instance<'_>) -> Result<Whitened> {
    let Instance { whitening: RidgeWhitening { cx, spectrum, .. }, form, .. } = *problem;
    let (projection, mut squares) =
        problem.response.contract_and_measure(cx, &form.matrices(spectrum.left_bases()))?;
    let mut z = spectrum.to_singular_vectors(cx, into_matrix(projection, form.count())?)?;
    scale::ensure_in_range(&z, "the response")?;
    problem.filter.multiply(&mut z, |direction| direction.fit);
    if let Some(correction) = problem.correction {
        z = correction.transpose(z, correction.target.view())?;
        squares += squared_norm(&correction.target);
    }

    let loss = if squares.is_finite() { (squares - squared_norm(&z)).max(0.0) } else { squares };
    let mut report = Report::new(Method::Exact, loss);
    let cancelled =
        if problem.correction.is_some() { 1e4 * CANCELLED } else { cancelled(spectrum) };
    report.loss_is_exact = loss > cancelled * squares || squares == 0.0;
    Ok((z, report))
}

/// The loss of any value of the variable, from the residuals themselves, in one more pass.
pub(crate) fn loss(problem: &Instance<'_>, variable: &Array2<f64>) -> Result<f64> {
    let Instance { whitening: RidgeWhitening { cx, spectrum, filter, .. }, form, .. } = *problem;
    let mut fitted = problem.lift(variable.view())?;
    let mut penalized = memory::copy(fitted.view())?;
    filter.multiply(&mut fitted, |direction| direction.fit);
    filter.multiply(&mut penalized, |direction| direction.penalty);
    let left_bases = spectrum.left_bases();
    let fitted = form.shaped(
        spectrum.to_stored_bases(cx, fitted)?,
        left_bases.iter().map(|left_basis| left_basis.ncols()),
    );
    let rows = problem.correction.map(|correction| {
        correction.rows(variable.view()).map(|rows| squared_norm(&(rows - &correction.target)))
    });
    let distance =
        problem.response.squared_distance(cx, fitted.view(), &form.matrices(left_bases))?;
    Ok(distance + squared_norm(&penalized) + rows.transpose()?.unwrap_or(0.0))
}
