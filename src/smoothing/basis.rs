//! The two ingredients of P-spline smoothing (Eilers and Marx, 1996).

use ndarray::Array2;

use super::splines::Splines;
use crate::error::{Index, Name, Result, ensure, tuple};
use crate::runtime::{Context, into_vec, memory, volume};
use crate::source::{Source, Tensor};

/// The values of `count` B-splines of this `degree` (3 for cubics), with one row for each point.
///
/// The knots are equally spaced, and cut `bounds` into `count − degree` intervals. `None` takes the
/// least and the greatest point. To predict at other points, give the bounds of the fit.
///
/// ```
/// let hats = kronreg::bspline_basis(&vec![0.0, 0.25, 1.0], 3, 1, None)?;
/// assert_eq!(hats, kronreg::ndarray::array![[1.0, 0.0, 0.0], [0.5, 0.5, 0.0], [0.0, 0.0, 1.0]]);
/// # Ok::<(), kronreg::Error>(())
/// ```
pub fn bspline_basis<'a>(
    points: impl Into<Tensor<'a>>,
    count: usize,
    degree: usize,
    bounds: Option<[f64; 2]>,
) -> Result<Array2<f64>> {
    bspline_basis_with(points, count, degree, bounds, false, 0)
}

/// Like [`bspline_basis`], but it gives this `derivative` of the splines, which may be `periodic`.
///
/// Periodic splines cut `bounds` into `count` intervals. The upper bound is the lower one again, and the
/// points may lie outside them.
pub fn bspline_basis_with<'a>(
    points: impl Into<Tensor<'a>>,
    count: usize,
    degree: usize,
    bounds: Option<[f64; 2]>,
    periodic: bool,
    derivative: usize,
) -> Result<Array2<f64>> {
    let source = Source::new(points.into(), Name::Plain("the array of points"))?;
    let shape = source.shape();
    ensure!(
        shape.iter().any(|&length| length as f64 == volume(shape)),
        "the points must be a vector, but have shape {}",
        tuple(shape)
    );
    ensure!(
        degree < count,
        "splines of degree {degree} need a count above that, but it is {count}"
    );
    let (places, length) = relative_places(&source, bounds, periodic)?;

    let splines = Splines { count, degree, is_periodic: periodic };
    let mut basis = memory::zeros((places.len(), count))?;
    for (&place, mut row) in places.iter().zip(basis.outer_iter_mut()) {
        splines.row(place, derivative, length, |column, value| row[column] += value);
    }
    crate::scale::ensure_in_range(&basis, "the basis")?;
    Ok(basis)
}

/// Where each point lies between the bounds, from 0 to 1, and the distance between those.
fn relative_places(
    points: &Source<'_>,
    bounds: Option<[f64; 2]>,
    periodic: bool,
) -> Result<(Vec<f64>, f64)> {
    // 64-bit integers, such as nanosecond timestamps, are measured from the least before rounding.
    let integers = points.wide_integers()?;
    let origin = integers.iter().flatten().min().copied().unwrap_or(0);
    let offsets = match &integers {
        Some(integers) => memory::collect(integers.iter().map(|point| (point - origin) as f64))?,
        None => {
            let (points, _) =
                points.contract_and_measure(&Context::serial(), &points.no_matrices())?;
            into_vec(points)
        }
    };
    let rounded_origin = origin as f64;
    let origin_rounding = (origin - rounded_origin as i128) as f64;
    let [low, high] = match bounds {
        Some(bounds) => bounds.map(|bound| (bound - rounded_origin) - origin_rounding),
        None => {
            offsets.iter().fold([f64::MAX, f64::MIN], |[low, high], &x| [low.min(x), high.max(x)])
        }
    };
    let [shown_low, shown_high] = bounds.unwrap_or([low + rounded_origin, high + rounded_origin]);
    ensure!(
        low < high && (high - low).is_finite(),
        "the bounds, {shown_low} and {shown_high}, must be finite and rising"
    );
    for (number, offset) in offsets.iter().enumerate() {
        // A bound that is a point rounded to `f64` includes that point.
        let point = integers.as_ref().map_or(*offset, |integers| integers[number] as f64);
        ensure!(
            (shown_low..=shown_high).contains(&point) || bounds.is_none() || periodic,
            "point {} is {point}, outside the bounds {shown_low} and {shown_high}",
            Index(number)
        );
    }
    let place = |offset: &f64| {
        let place = (offset - low) / (high - low);
        if periodic { place } else { place.clamp(0.0, 1.0) }
    };
    Ok((memory::collect(offsets.iter().map(place))?, high - low))
}

/// The matrix that takes the differences of this `order` of `count` coefficients. As a penalty,
/// times `√λ`, order 2 draws a spline towards a straight line.
pub fn difference_matrix(count: usize, order: usize) -> Result<Array2<f64>> {
    ensure!(
        order < count,
        "differences of order {order} need a count above that, but it is {count}"
    );
    // Up to this order, the binomial coefficients are exact in floating point.
    const HIGHEST_ORDER: usize = 50;
    ensure!(
        order <= HIGHEST_ORDER,
        "the order of the differences is {order}, but the limit is {HIGHEST_ORDER}"
    );
    let mut matrix = memory::zeros((count - order, count))?;
    for (row, mut line) in matrix.outer_iter_mut().enumerate() {
        line[row + order] = 1.0;
        for k in (0..order).rev() {
            line[row + k] = (-line[row + k + 1] * (k + 1) as f64 / (order - k) as f64).round();
        }
    }
    Ok(matrix)
}

/// Like [`difference_matrix`], for periodic splines: the first coefficient follows the last, so it is square.
pub fn periodic_difference_matrix(count: usize, order: usize) -> Result<Array2<f64>> {
    let open = difference_matrix(count, order)?;
    let mut matrix = memory::zeros((count, count))?;
    for (row, mut line) in matrix.outer_iter_mut().enumerate() {
        (0..=order).for_each(|k| line[(row + k) % count] = open[[0, k]]);
    }
    Ok(matrix)
}
