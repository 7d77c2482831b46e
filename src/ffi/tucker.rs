//! Tucker decomposition, and reading from a model.

use ndarray::Array2;

use super::options::kronreg_options;
use super::output::kronreg_output;
use super::pointers::{In, Out, create, ranges};
use super::result::{create_array, kronreg_result};
use super::status::{guard, kronreg_status};
use super::tensor::kronreg_tensor;
use crate::{Decomposition, Result, Tucker, Value};

/// Decomposes `x` as a core times one factor for each mode.
///
/// `ranks` has `count` entries: one for each mode, or one for all. `count` is 0 where the option
/// "max_error", "max_size" or "start" sets the ranks. The result has the arrays "core", "factor_0",
/// "factor_1" and so on; the indices "modes", one line with the axis of each factor; the report of
/// `kronreg_solve`; the numbers "relative_error" and "compression_ratio"; and the arrays "history"
/// and "loss_history". Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tucker(
    x: In<kronreg_tensor>,
    ranks: In<usize>,
    count: usize,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create(out, || {
        let x = x.tensor("x")?;
        let ranks = ranks.per_axis("ranks", count)?;
        let Decomposition { model, report } = crate::tucker(x, ranks, &options.or_defaults())?;
        let modes =
            Array2::from_shape_fn((1, model.modes().len()), |(_, number)| model.modes()[number]);
        let ratio = ("compression_ratio", Value::Number(model.compression_ratio()));
        let (core, factors) = model.into_parts();
        let mut result = kronreg_result::default().array("core", core);
        for (number, factor) in factors.into_iter().enumerate() {
            result = result.array(&format!("factor_{number}"), factor);
        }
        Ok(result.indices("modes", modes).values(report.fields()).values([ratio]))
    })
}

fn model(
    core: &In<kronreg_tensor>,
    factors: &In<In<kronreg_tensor>>,
    modes: &In<usize>,
    count: usize,
) -> Result<Tucker> {
    let modes = modes.optional().map(|_| modes.per_axis("modes", count)).transpose()?;
    Tucker::new(core.tensor("core")?, factors.factors(count)?, modes)
}

/// Computes the tensor that a model stands for, or a block of it, as the array "y".
///
/// The model is `core` and `count` factors, of which factor k belongs to axis `modes[k]`. NULL
/// `modes` means one factor for each axis. `first` and `lengths` have `ndim` entries, one for each
/// axis, and `ndim` is 0 for the whole tensor. Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tucker_reconstruct(
    core: In<kronreg_tensor>,
    factors: In<In<kronreg_tensor>>,
    modes: In<usize>,
    count: usize,
    first: In<usize>,
    lengths: In<usize>,
    ndim: usize,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "y", || {
        let model = model(&core, &factors, &modes, count)?;
        let options = options.or_defaults();
        let ranges = ranges(&first, &lengths, ndim)?;
        if ndim == 0 { model.reconstruct(&options) } else { model.block(&ranges, &options) }
    })
}

/// Like `kronreg_tucker_reconstruct`, but it writes the tensor or the block to `out`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tucker_reconstruct_into(
    core: In<kronreg_tensor>,
    factors: In<In<kronreg_tensor>>,
    modes: In<usize>,
    count: usize,
    first: In<usize>,
    lengths: In<usize>,
    ndim: usize,
    options: In<kronreg_options>,
    out: In<kronreg_output>,
) -> kronreg_status {
    guard(|| {
        let model = model(&core, &factors, &modes, count)?;
        let options = options.or_defaults();
        let ranges = ranges(&first, &lengths, ndim)?;
        let mut out =
            out.doubles(factors.factors(count)?.into_iter().chain([core.tensor("core")?]))?;
        if ndim == 0 {
            model.reconstruct_into(&mut out, &options)
        } else {
            model.block_into(&ranges, &mut out, &options)
        }
    })
}

/// Computes single entries of a model, given as for `kronreg_tucker_reconstruct`, as the array "y".
/// `indices` is a matrix of whole numbers, with one line for each entry and one column for each
/// axis. Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tucker_entries(
    core: In<kronreg_tensor>,
    factors: In<In<kronreg_tensor>>,
    modes: In<usize>,
    count: usize,
    indices: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "y", || {
        let model = model(&core, &factors, &modes, count)?;
        model.entries(indices.indices("indices")?.view(), &options.or_defaults())
    })
}

/// Finds the array "core" that best fits new data `x` on the factors of a model, given as for
/// `kronreg_tucker_reconstruct`. It takes the option "ridge". Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tucker_project(
    core: In<kronreg_tensor>,
    factors: In<In<kronreg_tensor>>,
    modes: In<usize>,
    count: usize,
    x: In<kronreg_tensor>,
    options: In<kronreg_options>,
    out: Out<*mut kronreg_result>,
) -> kronreg_status {
    create_array(out, "core", || {
        model(&core, &factors, &modes, count)?.project(x.tensor("x")?, &options.or_defaults())
    })
}
