//! The exact solution, `z = fit ∘ Uᵀb`, from one pass over `b`.

use ndarray::ArrayD;

use super::{Instance, Whitened};
use crate::error::Result;
use crate::options::Method;
use crate::report::Report;
use crate::tensor::{kernel, standard};
use crate::{memory, scale};

/// `‖b‖² − ‖z‖²` carries a rounding error of about 1e-15 ‖b‖², so below this share of `‖b‖²` it has
/// fewer than six good digits.
const CANCELLED: f64 = 1e-9;

pub(super) fn solve(problem: &Instance<'_>) -> Result<Whitened> {
    let bases = problem.form.matrices(problem.spectrum.bases());
    let (projection, squares) = problem.response.contract_and_measure(problem.cx, &bases)?;
    let mut z = standard(projection)?;
    scale::ensure_in_range(&z, "the response")?;
    problem.shrinkage.multiply(&mut z, |direction| direction.fit);

    let loss = if squares.is_finite() { (squares - squared_norm(&z)).max(0.0) } else { squares };
    let mut report = Report::new(Method::Exact, loss);
    report.loss_is_exact = loss > CANCELLED * squares || squares == 0.0;
    Ok((z, report))
}

/// The loss of any `z`, from the residuals themselves, in one more pass.
pub(super) fn loss(problem: &Instance<'_>, z: &ArrayD<f64>) -> Result<f64> {
    let (mut fitted, mut penalized) = (memory::copy(z.view())?, memory::copy(z.view())?);
    problem.shrinkage.multiply(&mut fitted, |direction| direction.fit);
    problem.shrinkage.multiply(&mut penalized, |direction| direction.penalty);
    let bases = problem.form.matrices(problem.spectrum.bases());
    Ok(problem.response.squared_distance(problem.cx, fitted.view(), &bases)?
        + squared_norm(&penalized))
}

fn squared_norm(array: &ArrayD<f64>) -> f64 {
    kernel::sum_of_squares(array.as_slice().expect("the array is in C order"))
}
