//! Products, leverage scores and row sampling.

use super::options::kronreg_options;
use super::output::kronreg_output;
use super::pointers::{In, Out, create};
use super::result::{create_array, kronreg_result};
use super::status::{guard, kronreg_status};
use super::tensor::kronreg_tensor;

/// Multiplies `x` by K = A_1 (x) ... (x) A_n, without forming it. `x` is shaped or flat, as the
/// response of `kronreg_solve` is, and the result's array "y" is shaped alike.
///
/// `rows` is NULL, or a matrix of whole numbers with one column for each factor. Each of its lines
/// names a row of K, and "y" then has one entry for each. Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_kron_mul(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    x: In<kronreg_tensor>,
    rows: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "y", || {
        let factors = factors.factors(count)?;
        let x = x.tensor("x")?;
        let options = options.or_defaults();
        match rows.optional() {
            None => crate::kron_mul(factors, x, &options),
            Some(_) => crate::kron_mul_rows(factors, x, rows.indices("rows")?.view(), &options),
        }
    })
}

/// Like `kronreg_kron_mul`, but multiplies by the transpose. With `rows`, `x` has one entry for each of their lines,
/// and "y" has one axis for each factor. Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_kron_mul_transpose(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    x: In<kronreg_tensor>,
    rows: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "y", || {
        let factors = factors.factors(count)?;
        let x = x.tensor("x")?;
        let options = options.or_defaults();
        match rows.optional() {
            None => crate::kron_mul_transpose(factors, x, &options),
            Some(_) => {
                crate::kron_mul_transpose_rows(factors, x, rows.indices("rows")?.view(), &options)
            }
        }
    })
}

/// Multiplies every fibre of `x` along axis `mode` by `matrix`, giving the array "y". Free `*out`
/// with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_mode_product(
    x: In<kronreg_tensor>,
    matrix: In<kronreg_tensor>,
    mode: usize,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "y", || {
        crate::mode_product(x.tensor("x")?, matrix.tensor("matrix")?, mode, &options.or_defaults())
    })
}

/// Like `kronreg_kron_mul` without `rows`, but it writes the product to `out`, and allocates nothing of that size. A flat
/// `out` with several vectors is the exception, unless it is row-major.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_kron_mul_into(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    x: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: In<kronreg_output>,
) -> kronreg_status {
    guard(|| {
        let factors = factors.factors(count)?;
        let x = x.tensor("x")?;
        let mut out = out.doubles(factors.iter().copied().chain([x]))?;
        crate::kron_mul_into(factors, x, &mut out, &options.or_defaults())
    })
}

/// The same for `kronreg_kron_mul_transpose`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_kron_mul_transpose_into(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    x: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: In<kronreg_output>,
) -> kronreg_status {
    guard(|| {
        let factors = factors.factors(count)?;
        let x = x.tensor("x")?;
        let mut out = out.doubles(factors.iter().copied().chain([x]))?;
        crate::kron_mul_transpose_into(factors, x, &mut out, &options.or_defaults())
    })
}

/// The same for `kronreg_mode_product`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_mode_product_into(
    x: In<kronreg_tensor>,
    matrix: In<kronreg_tensor>,
    mode: usize,
    options: In<kronreg_options>,
    out: In<kronreg_output>,
) -> kronreg_status {
    guard(|| {
        let x = x.tensor("x")?;
        let matrix = matrix.tensor("matrix")?;
        crate::mode_product_into(
            x,
            matrix,
            mode,
            &mut out.doubles([x, matrix])?,
            &options.or_defaults(),
        )
    })
}

/// The leverage scores of A_1 (x) ... (x) A_n, or with the option "ridge" its ridge leverage scores,
/// as the array "scores". It has one axis for each factor, or, if `rows` is given as for
/// `kronreg_kron_mul`, one entry for each line. Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_leverage_scores(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    rows: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "scores", || {
        let factors = factors.factors(count)?;
        let options = options.or_defaults();
        Ok(match rows.optional() {
            None => crate::leverage_scores(factors, &options)?,
            Some(_) => {
                crate::leverage_scores_rows(factors, rows.indices("rows")?.view(), &options)?
                    .into_dyn()
            }
        })
    })
}

/// Draws `draws` rows of A_1 (x) ... (x) A_n by leverage score, with replacement. The result has the
/// indices "rows", one line for each draw, and the array "weights", 1 / sqrt(draws * probability).
/// Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_sample_rows(
    factors: In<In<kronreg_tensor>>,
    count: usize,
    draws: usize,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        let sample = crate::sample_rows(factors.factors(count)?, draws, &options.or_defaults())?;
        Ok(kronreg_result::default().indices("rows", sample.rows).array("weights", sample.weights))
    })
}
