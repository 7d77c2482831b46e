//! Splines, prediction and cross-validation.

use super::options::kronreg_options;
use super::pointers::{In, Out, create};
use super::result::{create_array, kronreg_result};
use super::status::kronreg_status;
use super::tensor::kronreg_tensor;
use crate::runtime::into_vec;

/// Solves the problem of `kronreg_solve` exactly, for each entry of the vector `ridges`. The array "x" has one more
/// axis at the front. The arrays "ridges", "loss", "residual", "degrees_of_freedom" and "gcv" have
/// one entry for each ridge; "route", "converged", "entries_read" and "warnings" cover them all. Free `*out`
/// with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_ridge_path(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    response: In<kronreg_tensor>,
    ridges: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        let factors = factors.factors(count)?;
        let ridges = ridges.tensor("ridges")?;
        let ridges =
            if ridges.shape().contains(&0) { Vec::new() } else { into_vec(ridges.to_array()?) };
        let response = response.tensor("response")?;
        let path = crate::ridge_path(factors, response, &ridges, &options.or_defaults())?;
        Ok(kronreg_result::default().values(path.fields()).array("x", path.x))
    })
}

/// For each cell of `response`, its value less the prediction of a fit to all the others under the
/// option "ridge", as the array "residuals". Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_leave_one_out(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    response: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "residuals", || {
        let factors = factors.factors(count)?;
        crate::leave_one_out(factors, response.tensor("response")?, &options.or_defaults())
    })
}

/// Predicts at scattered points: entry i of the array "y" is `x` times row i of every factor. On a
/// grid, use `kronreg_kron_mul`. Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_predict_points(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    x: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "y", || {
        crate::predict_points(factors.factors(count)?, x.tensor("x")?, &options.or_defaults())
    })
}

/// The values of `count` B-splines of this `degree` (3 for cubics) at the vector `points`, as the
/// array "matrix", with one row for each point. The knots are equally spaced between the two numbers
/// at `bounds`, or for NULL between the least and the greatest point. Free `*out` with
/// `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_bspline_basis(
    points: In<kronreg_tensor>,
    count: usize,
    degree: usize,
    bounds: In<f64>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    kronreg_bspline_basis_with(points, count, degree, bounds, 0, 0, out)
}

/// Like `kronreg_bspline_basis`, but it gives this `derivative` of the splines. Unless `periodic` is 0,
/// the upper bound is the lower one again, and the points may lie outside them.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_bspline_basis_with(
    points: In<kronreg_tensor>,
    count: usize,
    degree: usize,
    bounds: In<f64>,
    periodic: i32,
    derivative: usize,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "matrix", || {
        let bounds = bounds.per_axis("bounds", 2).ok().map(|bounds| [bounds[0], bounds[1]]);
        let points = points.tensor("points")?;
        crate::bspline_basis_with(points, count, degree, bounds, periodic != 0, derivative)
    })
}

/// The array "matrix" that takes the differences of this `order` of `count` coefficients, for the
/// option "penalties". Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_difference_matrix(
    count: usize,
    order: usize,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "matrix", || crate::difference_matrix(count, order))
}

/// Like `kronreg_difference_matrix`, for periodic splines: the first coefficient follows the last.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_periodic_difference_matrix(
    count: usize,
    order: usize,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "matrix", || crate::periodic_difference_matrix(count, order))
}

/// The array "standard_errors" of the predictions that `kronreg_kron_mul` gives for these factors, or with
/// the option "scattered" `kronreg_predict_points`. `posterior` is that array of a solve with the option
/// "standard_errors". Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_prediction_errors(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    posterior: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "standard_errors", || {
        let posterior = posterior.tensor("posterior")?;
        crate::prediction_errors(factors.factors(count)?, posterior, &options.or_defaults())
    })
}

/// Smooths `data`, in which NaN is a gap, by penalized splines whose numbers and strengths it chooses.
///
/// The result has the arrays "values" and "standard_errors", shaped like `data`; "splines"; "model", for
/// `kronreg_predict_smooth`; and the report of `kronreg_solve`. With the option "family", the values are on
/// the scale of the link, and "means" holds the rates or probabilities. Free `*out` with
/// `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_smooth(
    data: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        let smooth = crate::smooth(data.tensor("data")?, &options.or_defaults())?;
        Ok(kronreg_result::default()
            .values(smooth.fields())
            .array("values", smooth.values)
            .array("standard_errors", smooth.standard_errors)
            .array_if_any("means", smooth.means)
            .array("model", ndarray::Array1::from(smooth.model)))
    })
}

/// The arrays "values", "standard_errors" and any "means" of a `model` from `kronreg_smooth`, on the grid of
/// `count` vectors of coordinates. It takes the options "derivative" and "scattered". Free `*out` with
/// `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_predict_smooth(
    coordinates: In<In<kronreg_tensor>>,
    count: usize,
    model: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        let coordinates = coordinates.factors(count)?;
        let prediction =
            crate::predict_smooth(model.tensor("model")?, coordinates, &options.or_defaults())?;
        Ok(kronreg_result::default()
            .array("values", prediction.values)
            .array("standard_errors", prediction.standard_errors)
            .array_if_any("means", prediction.means))
    })
}
