//! Products with `K`, with `Kᵀ`, and with chosen rows of them.

use ndarray::{Array2, ArrayD, ArrayRef, ArrayView2, Axis, Dimension};

use super::factors::Factors;
use super::form::Form;
use super::product::{Product, X};
use super::sampled_rows::SampledRows;
use super::split::Split;
use super::tuples::Tuples;
use crate::agreement::Checksum;
use crate::call::Call;
use crate::error::{Name, Result, ensure, tuple};
use crate::options::{Options, Task};

use crate::runtime::{Context, Flat, memory, reshaped};
use crate::scale;
use crate::source::{Dims, Source, Tensor, standard};

/// `(A₁ ⊗ … ⊗ Aₙ) x`, as a sequence of mode products.
///
/// `x` has one axis for each factor or is flat, and the result is shaped alike. One extra trailing
/// axis holds several vectors.
///
/// ```
/// use kronreg::ndarray::array;
/// let (a, b) = (array![[1.0, 2.0]], array![[1.0], [10.0]]);
/// let y = kronreg::kron_mul([&a, &b], &array![3.0, 4.0], &Default::default())?;
/// assert_eq!(y, array![11.0, 110.0].into_dyn());
/// # Ok::<(), kronreg::Error>(())
/// ```
pub fn kron_mul<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    x: impl Into<Tensor<'b>>,
    options: &Options,
) -> Result<ArrayD<f64>> {
    Product::Kronecker(collected(factors)).new_array(x.into(), options)
}

/// Like [`kron_mul`], but it writes the result to `out`, which must have its shape.
///
/// If `out` is in C or Fortran order, nothing of its size is allocated. After an overflow or a cancellation, its entries are unspecified.
///
/// ```
/// use kronreg::ndarray::{Array2, array};
/// let a = array![[1.0, 2.0], [0.0, 1.0]];
/// let mut y = Array2::zeros((2, 2));
/// kronreg::kron_mul_into([&a, &a], &Array2::<f64>::eye(2), &mut y, &Default::default())?;
/// assert_eq!(y, a.dot(&a.t()));
/// # Ok::<(), kronreg::Error>(())
/// ```
pub fn kron_mul_into<'a, 'b, D: Dimension>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    x: impl Into<Tensor<'b>>,
    out: &mut ArrayRef<f64, D>,
    options: &Options,
) -> Result<()> {
    Product::Kronecker(collected(factors)).write(x.into(), out.view_mut().into_dyn(), options)
}

/// `(A₁ ⊗ … ⊗ Aₙ)ᵀ x`, with `x` shaped as for [`kron_mul`].
pub fn kron_mul_transpose<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    x: impl Into<Tensor<'b>>,
    options: &Options,
) -> Result<ArrayD<f64>> {
    Product::Transposed(collected(factors)).new_array(x.into(), options)
}

/// Like [`kron_mul_transpose`], with `out` as for [`kron_mul_into`].
pub fn kron_mul_transpose_into<'a, 'b, D: Dimension>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    x: impl Into<Tensor<'b>>,
    out: &mut ArrayRef<f64, D>,
    options: &Options,
) -> Result<()> {
    Product::Transposed(collected(factors)).write(x.into(), out.view_mut().into_dyn(), options)
}

/// `x ×ₙ matrix`: every fibre along axis `mode` is multiplied by `matrix`.
pub fn mode_product<'a, 'b>(
    x: impl Into<Tensor<'a>>,
    matrix: impl Into<Tensor<'b>>,
    mode: usize,
    options: &Options,
) -> Result<ArrayD<f64>> {
    Product::Mode([matrix.into()], mode).new_array(x.into(), options)
}

/// Like [`mode_product`], with `out` as for [`kron_mul_into`].
pub fn mode_product_into<'a, 'b, D: Dimension>(
    x: impl Into<Tensor<'a>>,
    matrix: impl Into<Tensor<'b>>,
    mode: usize,
    out: &mut ArrayRef<f64, D>,
    options: &Options,
) -> Result<()> {
    Product::Mode([matrix.into()], mode).write(x.into(), out.view_mut().into_dyn(), options)
}

fn collected<'a>(factors: impl IntoIterator<Item: Into<Tensor<'a>>>) -> Vec<Tensor<'a>> {
    factors.into_iter().map(Into::into).collect()
}

/// The entries of `(A₁ ⊗ … ⊗ Aₙ) x` at `rows`, by the paper's balanced split.
///
/// `rows` has one line for each entry and one column for each factor. The result has one value for
/// each line, and the trailing axis of `x` if it has one.
pub fn kron_mul_rows<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    x: impl Into<Tensor<'b>>,
    rows: ArrayView2<'_, usize>,
    options: &Options,
) -> Result<ArrayD<f64>> {
    let factors = collected(factors);
    let arguments = || Checksum::of(("kron_mul_rows", Vec::from_iter(rows))).and_tensors(&factors);
    Call::on_all_processes(x.into(), options, Task::Product, arguments, |cx, x| {
        let factors = Factors::new(cx, &factors)?;
        let (x, form) = Form::of(Source::new(x, X)?, &factors.columns(), "columns")?;
        let x = by_right_hand_side(cx, &x, form.right_hand_sides)?;
        let mut result = memory::zeros((rows.nrows(), x.nrows()))?;
        for (x, mut result) in x.outer_iter().zip(result.axis_iter_mut(Axis(1))) {
            let x = x.flat();
            result.assign(&ndarray::aview1(&SampledRows::entries(cx, &factors.views(), x, rows)?));
        }
        scale::ensure_in_range(&result, "the product")?;
        Ok(form.shaped(result, [rows.nrows()]))
    })
}

/// `Σᵢ valuesᵢ · (row i of A₁ ⊗ … ⊗ Aₙ)` over `rows`: the transpose of [`kron_mul_rows`].
///
/// The result has one axis for each factor, and the trailing axis of `values` if it has one.
pub fn kron_mul_transpose_rows<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    values: impl Into<Tensor<'b>>,
    rows: ArrayView2<'_, usize>,
    options: &Options,
) -> Result<ArrayD<f64>> {
    let factors = collected(factors);
    let arguments =
        || Checksum::of(("kron_mul_transpose_rows", Vec::from_iter(rows))).and_tensors(&factors);
    Call::on_all_processes(values.into(), options, Task::Product, arguments, |cx, values| {
        let factors = Factors::new(cx, &factors)?;
        let values = Source::new(values, Name::Plain("the array of values"))?;
        let shape = values.shape();
        let count = rows.nrows();
        ensure!(
            shape.len() <= 2 && shape[0] == count,
            "there are {count} rows, but the values have shape {}",
            tuple(shape)
        );
        let right_hand_sides = shape.get(1).copied();
        let values = by_right_hand_side(cx, &values, right_hand_sides)?;

        let split = Split::cheapest(&factors.rows(), &factors.columns(), count as f64);
        let (tuples, origins) =
            Tuples::checked(rows, &factors.rows())?.sorted(&factors.rows(), &split.modes())?;
        let operator = SampledRows::new(&factors.views(), &split, &tuples)?;
        let shape: Dims = factors.columns().into_iter().chain(right_hand_sides).collect();
        let mut result = memory::zeros(&shape[..])?;
        for (side, values) in values.outer_iter().enumerate() {
            let sum = operator.transpose(cx, |row| values[origins[row]])?;
            let places = result.iter_mut().skip(side).step_by(right_hand_sides.unwrap_or(1));
            places.zip(sum).for_each(|(to, from)| *to = from);
        }
        scale::ensure_in_range(&result, "the product")?;
        Ok(result)
    })
}

/// A finite copy with one contiguous line for each index of the trailing axis.
fn by_right_hand_side(
    cx: &Context,
    source: &Source<'_>,
    right_hand_sides: Option<usize>,
) -> Result<Array2<f64>> {
    let (mut copy, _) = source.contract_and_measure(cx, &source.no_matrices())?;
    if right_hand_sides.is_some() {
        let mut axes: Vec<usize> = (0..copy.ndim()).collect();
        axes.rotate_right(1);
        copy = copy.permuted_axes(axes);
    }
    let dim = (right_hand_sides.unwrap_or(1), copy.len() / right_hand_sides.unwrap_or(1));
    Ok(reshaped(dim, standard(copy)?))
}

/// Predicts at scattered points: entry i is `x` times row i of every factor. Each factor holds its
/// basis functions at the points' coordinates. On a grid, use [`kron_mul`].
pub fn predict_points<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    x: impl Into<Tensor<'b>>,
    options: &Options,
) -> Result<ArrayD<f64>> {
    let factors = collected(factors);
    let rows: Dims =
        factors.iter().map(|factor| factor.shape().first().copied().unwrap_or(0)).collect();
    let count = rows.first().copied().unwrap_or(0);
    ensure!(
        rows.iter().all(|&rows| rows == count),
        "every factor must have one row for each point, but they have {}",
        tuple(&rows)
    );
    memory::check_available(8.0 * count as f64)?;
    let points = ndarray::Array1::from(memory::collect(0..count)?).insert_axis(Axis(1));
    kron_mul_rows(factors, x, points.broadcast((count, rows.len())).expect("one column"), options)
}
