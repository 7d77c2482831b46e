//! Iterative refinement, for a solve that has squared a condition number.

use ndarray::ArrayD;

use crate::error::Result;
use crate::runtime::Flat;
use crate::scale::largest;

/// More steps would be made only by a solve that has hardly a digit.
const MOST_STEPS: usize = 8;
/// A step that is not below this share of the one before it is rounding error.
const LEAST_PROGRESS: f64 = 0.25;

/// Adds `correction(x)` to `x` until it is as accurate as an orthogonal factorization would make it. `condition` is that
/// of the matrix whose Gram matrix is solved with. Returns an estimate of the relative error that is left.
pub(crate) fn refine(
    x: &mut ArrayD<f64>,
    condition: f64,
    mut correction: impl FnMut(&ArrayD<f64>) -> Result<ArrayD<f64>>,
) -> Result<f64> {
    // Each step multiplies the error by about this.
    let contraction = (f64::EPSILON * condition * condition).min(1.0);
    let mut previous = f64::INFINITY;
    for _ in 0..MOST_STEPS {
        let step = correction(x)?;
        *x += &step;
        let size = largest(step.flat()) / largest(x.flat()).max(f64::MIN_POSITIVE);
        if size * contraction <= f64::EPSILON {
            return Ok(size * contraction);
        }
        if size > LEAST_PROGRESS * previous {
            return Ok(size);
        }
        previous = size;
    }
    Ok(previous)
}
