//! Products with `K`, with `Kᵀ`, and with chosen rows of them.

use ndarray::{Array2, ArrayD, ArrayView2, Axis};

use super::factors::{Factor, Factors};
use super::form::Form;
use super::sampled_rows::SampledRows;
use super::split::Split;
use super::tuples::Tuples;
use crate::agreement::Checksum;
use crate::call::Call;
use crate::error::{Index, Name, Result, ensure, tuple};
use crate::options::{Options, Task};
use crate::pass::{Matrix, Operands, expand};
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
    let factors: Vec<Tensor<'_>> = factors.into_iter().map(Into::into).collect();
    let arguments = || Checksum::of("kron_mul").and_tensors(&factors);
    Call::on_all_processes(x.into(), options, Task::Product, arguments, |cx, x| {
        let factors = Factors::new(cx, &factors)?;
        let (x, form) = Form::of(Source::new(x, X)?, &factors.columns(), "columns")?;
        form.restore(multiply(cx, &x, &form.matrices(factors.views().into_iter().map(Matrix::t)))?)
    })
}

/// `(A₁ ⊗ … ⊗ Aₙ)ᵀ x`, with `x` shaped as for [`kron_mul`].
pub fn kron_mul_transpose<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    x: impl Into<Tensor<'b>>,
    options: &Options,
) -> Result<ArrayD<f64>> {
    let factors: Vec<Tensor<'_>> = factors.into_iter().map(Into::into).collect();
    let arguments = || Checksum::of("kron_mul_transpose").and_tensors(&factors);
    Call::on_all_processes(x.into(), options, Task::Product, arguments, |cx, x| {
        let factors = Factors::new(cx, &factors)?;
        let (x, form) = Form::of(Source::new(x, X)?, &factors.rows(), "rows")?;
        form.restore(multiply(cx, &x, &form.matrices(factors.views()))?)
    })
}

/// `x ×ₙ matrix`: every fibre along axis `mode` is multiplied by `matrix`.
pub fn mode_product<'a, 'b>(
    x: impl Into<Tensor<'a>>,
    matrix: impl Into<Tensor<'b>>,
    mode: usize,
    options: &Options,
) -> Result<ArrayD<f64>> {
    let matrix = [matrix.into()];
    let arguments = || Checksum::of(("mode_product", mode)).and_tensors(&matrix);
    Call::on_all_processes(x.into(), options, Task::Product, arguments, |cx, x| {
        let x = Source::new(x, X)?;
        let factor = Factor::new(cx, &Source::new(matrix[0].clone(), Name::Plain("the matrix"))?)?;
        let matrix = factor.matrix();
        let shape = x.shape();
        let columns = matrix.ncols();
        ensure!(
            mode < shape.len(),
            "there is no mode {} in x, of shape {}",
            Index(mode),
            tuple(shape)
        );
        ensure!(
            shape[mode] == columns,
            "the matrix has {columns} columns, but axis {} of x has {} entries",
            Index(mode),
            shape[mode]
        );
        let matrices: Dims<_> =
            (0..shape.len()).map(|axis| (axis == mode).then(|| matrix.t())).collect();
        standard(multiply(cx, &x, &matrices)?)
    })
}

const X: Name = Name::Plain("x");

/// Contracts the modes that shrink in a pass over `x`, and then expands the others.
fn multiply(cx: &Context, x: &Source<'_>, matrices: &Operands<'_>) -> Result<ArrayD<f64>> {
    if let Some(result) = x.contract_if_square(cx, matrices)? {
        // An entry of x that is not finite spreads to the result, so x is searched only then.
        return match scale::ensure_in_range(&result, "the product") {
            Ok(()) => Ok(result),
            Err(overflow) => Err(x.largest(cx).err().unwrap_or(overflow)),
        };
    }
    // A sparse matrix can be cut only by its own rows.
    let grows = |a: &Matrix<'_>| match *a {
        Matrix::Dense(a) => a.ncols() > a.nrows(),
        Matrix::Sparse { transposed, .. } => transposed,
    };
    let shrinking: Dims<_> = matrices.iter().map(|a| a.filter(|a| !grows(a))).collect();
    let growing: Dims<_> = matrices.iter().map(|a| Some(a.filter(grows)?.t())).collect();
    let (mut result, _) = x.contract_and_measure(cx, &shrinking)?;
    if growing.iter().any(Option::is_some) {
        result = expand(cx, result.view(), &growing)?;
    }
    scale::ensure_in_range(&result, "the product")?;
    Ok(result)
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
    let factors: Vec<Tensor<'_>> = factors.into_iter().map(Into::into).collect();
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
    let factors: Vec<Tensor<'_>> = factors.into_iter().map(Into::into).collect();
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
    let factors: Vec<Tensor<'_>> = factors.into_iter().map(Into::into).collect();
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
