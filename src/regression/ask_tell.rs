//! Ask and tell, for entries of `b` that are measured elsewhere.

use std::cell::RefCell;

use ndarray::{Array2, ArrayView2};

use super::fit::{Fit, fit_regression};
use crate::call::Call;
use crate::error::{ErrorKind, Index, Name, Result, ensure, invalid, tuple};
use crate::kron::{Factors, Tuples};
use crate::least_squares::{Design, Growth};
use crate::options::{Options, Task};
use crate::runtime::memory;
use crate::source::{Dims, Source, Tensor};

/// The entries of `b` that a sampled solve with these options needs: one line of indices for each.
/// Measure them, and hand the values to [`tell`].
///
/// The sample does not grow. If `tell` warns that it was too small, ask again with more `samples`:
/// with the same `seed`, the earlier rows are among the new ones.
///
/// ```
/// use kronreg::{Options, ndarray::Array2};
/// let line = Array2::from_shape_fn((1000, 2), |(i, power)| (i as f64).powi(power as i32));
/// let options = Options::new().epsilon(0.1);
/// let rows = kronreg::ask([&line, &line], &options)?;
/// let values: Vec<f64> = rows.outer_iter().map(|at| (at[0] + 2 * at[1]) as f64).collect();
/// let fit = kronreg::tell([&line, &line], rows.view(), &values, &options)?;
/// assert!((fit.x[[0, 1]] - 2.0).abs() < 1e-9);
/// # Ok::<(), kronreg::Error>(())
/// ```
pub fn ask<'a>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    options: &Options,
) -> Result<Array2<usize>> {
    let call = Call::begin(options, Task::Regression)?;
    let factors = Factors::new(&call, factors)?;
    let indices = RefCell::new(Vec::new());
    let lengths = factors.rows();
    let recorder = Tensor::from_fn(&lengths, |batch, values| {
        indices.borrow_mut().try_reserve(batch.len())?;
        indices.borrow_mut().extend(batch);
        values.fill(0.0);
        Ok(())
    });
    // The rows do not depend on the right-hand sides, whose number is not known yet.
    let mut options = options.clone();
    options.block_response.clear();
    fit_regression(&call, Design::Fresh(factors), recorder, &options, Growth::Fixed).map_err(
        |error| match error.kind() {
            // The recorder fails only for want of memory.
            ErrorKind::Callback => memory::exhausted(16.0 * indices.borrow().len() as f64),
            _ => error,
        },
    )?;
    Ok(Tuples { indices: indices.into_inner(), order: lengths.len() }.into_array())
}

/// Solves from the entries that [`ask`] named, with the same factors and options. `values` has one
/// entry for each line of `rows`, or one line of several right-hand sides. The lines may come in
/// any order, and those that were not asked for are ignored.
pub fn tell<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    rows: ArrayView2<'_, usize>,
    values: impl Into<Tensor<'b>>,
    options: &Options,
) -> Result<Fit> {
    let call = Call::begin(options, Task::Regression)?;
    let factors = Factors::new(&call, factors)?;
    let values = Source::new(values.into(), Name::Plain("the array of values"))?;
    let lengths = factors.rows();
    let count = rows.nrows();
    let shape = Dims::from(values.shape());
    ensure!(
        shape.len() <= 2 && shape[0] == count,
        "there are {count} rows, but the values have shape {}",
        tuple(&shape)
    );
    let values =
        if shape.len() == 1 { values.unflatten(&[count, 1])? } else { values }.to_matrix(&call)?;
    let order = lengths.len();
    let (sorted, origins) =
        Tuples::checked(rows, &lengths)?.sorted(&lengths, &(0..order).collect::<Dims>())?;
    let sorted = memory::collect(sorted.iter())?;
    let lacking = RefCell::new(None);

    let known = Tensor::from_fn(&[&lengths, &shape[1..]].concat(), |batch, out| {
        for (index, out) in batch.outer_iter().zip(out) {
            let index: Dims = index.iter().copied().collect();
            let Ok(line) = sorted.binary_search(&&index[..order]) else {
                lacking.replace(Some(tuple(index[..order].iter().copied().map(Index))));
                return Err("a value is lacking".into());
            };
            *out = values[[origins[line], index.get(order).copied().unwrap_or(0)]];
        }
        Ok(())
    });
    let fit = fit_regression(&call, Design::Fresh(factors), known, options, Growth::Fixed);
    lacking.take().map_or(fit, |row| {
        Err(invalid!(
            "there is no value for row {row}; give `tell` the factors and options that `ask` had"
        ))
    })
}
