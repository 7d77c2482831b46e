//! The usual factors and penalties, and the forms in which data and options reach the library.

use kronreg::ndarray::{Array2, ArrayD, ArrayRef, Dimension, s};
use kronreg::{Method, Missing, Options, Tensor};

use super::{Grid, Mask, Matrix, Vector, each_index, steps};

pub fn by(method: Method) -> Options<'static> {
    Options::new().method(method)
}

/// NaN marks a cell that was not observed.
pub fn skipping() -> Options<'static> {
    Options::new().missing(Missing::Skip)
}

/// Gives one number for all entries of an option that takes an array.
pub fn with_number<'a>(mut options: Options<'a>, name: &str, number: f64) -> Options<'a> {
    options.set(name, &number.to_string()).unwrap();
    options
}

/// B-splines of this degree on evenly spaced points.
pub fn splines_of_degree(points: usize, count: usize, degree: usize) -> Matrix {
    kronreg::bspline_basis(&steps(points), count, degree, None).unwrap()
}

/// Cubic B-splines for each axis, from its numbers of points and of splines.
pub fn splines(shapes: &[(usize, usize)]) -> Vec<Matrix> {
    shapes.iter().map(|&(points, count)| splines_of_degree(points, count, 3)).collect()
}

pub fn identities(shape: &[usize]) -> Vec<Matrix> {
    shape.iter().map(|&length| Matrix::eye(length)).collect()
}

/// The Vandermonde matrix, with the highest power first.
pub fn powers(points: &Vector, count: usize) -> Matrix {
    Matrix::from_shape_fn((points.len(), count), |(i, j)| points[i].powi((count - 1 - j) as i32))
}

pub fn differences(count: usize, order: usize) -> Matrix {
    (0..order).fold(Matrix::eye(count), |d, _| &d.slice(s![1.., ..]) - &d.slice(s![..-1, ..]))
}

/// A penalty for each factor: `scale` times the differences of this order.
pub fn roughness(factors: &[Matrix], order: usize, scale: f64) -> Vec<Matrix> {
    factors.iter().map(|a| differences(a.ncols(), order) * scale).collect()
}

/// A matrix without rows, which the library takes for none.
pub fn no_rows(columns: usize) -> Matrix {
    Matrix::zeros((0, columns))
}

pub fn rows_of(factors: &[Matrix]) -> Vec<usize> {
    factors.iter().map(Matrix::nrows).collect()
}

pub fn columns_of(factors: &[Matrix]) -> Vec<usize> {
    factors.iter().map(Matrix::ncols).collect()
}

pub fn mask_where(shape: &[usize], is_seen: &dyn Fn(&[usize]) -> bool) -> Mask {
    let mut seen = Vec::new();
    each_index(shape, &mut |index| seen.push(is_seen(index)));
    Mask::from_shape_vec(shape, seen).unwrap()
}

/// The weights that a mask stands for.
pub fn indicator(seen: &Mask) -> Grid {
    seen.mapv(f64::from)
}

/// `x` with `filler` at the cells that were not observed.
pub fn hidden(x: &Grid, seen: &Mask, filler: f64) -> Grid {
    assert_eq!(x.shape(), seen.shape());
    let entries = x.iter().zip(seen).map(|(&x, &seen)| if seen { x } else { filler });
    Grid::from_shape_vec(x.shape(), entries.collect()).unwrap()
}

/// `x` with NaN at the cells that were not observed.
pub fn holed(x: &Grid, seen: &Mask) -> Grid {
    hidden(x, seen, f64::NAN)
}

pub fn not_nan(x: &Grid) -> Mask {
    x.mapv(|x| !x.is_nan())
}

pub fn nan_as_zero(x: &Grid) -> Grid {
    x.mapv(|x| if x.is_nan() { 0.0 } else { x })
}

/// The observed entries, in C order.
pub fn picked(x: &Grid, seen: &Mask) -> Vector {
    x.iter().zip(seen).filter(|cell| *cell.1).map(|cell| *cell.0).collect()
}

pub fn entries_at(x: &Grid, cells: &Array2<usize>) -> Vector {
    cells.outer_iter().map(|index| x[&index.to_vec()[..]]).collect()
}

/// Indices in a type that a `Tensor` can borrow.
pub fn as_u64(cells: &Array2<usize>) -> Array2<u64> {
    cells.mapv(|index| index as u64)
}

fn indices(seen: &Mask) -> Array2<u64> {
    let (mut flags, mut indices) = (seen.iter(), Vec::new());
    each_index(seen.shape(), &mut |index| {
        if flags.next() == Some(&true) {
            indices.extend(index);
        }
    });
    as_u64(&Array2::from_shape_vec((indices.len() / seen.ndim(), seen.ndim()), indices).unwrap())
}

/// The list of the observed cells.
pub fn listed(x: &Grid, seen: &Mask) -> Tensor<'static> {
    Tensor::from_observed(x.shape(), &indices(seen), &picked(x, seen)).unwrap()
}

/// The list of the entries that are not zero.
pub fn sparse<D: Dimension>(x: &ArrayRef<f64, D>) -> Tensor<'static> {
    let x = x.to_owned().into_dyn();
    let kept = x.mapv(|x| x != 0.0);
    Tensor::from_coordinates(x.shape(), &indices(&kept), &picked(&x, &kept)).unwrap()
}

/// A tensor whose entries are computed on demand.
pub fn function<'a>(shape: &[usize], entry: impl Fn(&[usize]) -> f64 + 'a) -> Tensor<'a> {
    Tensor::from_fn(shape, move |indices, values| {
        let (order, indices) = (indices.ncols(), indices.as_standard_layout());
        let indices = indices.as_slice().unwrap().chunks(order);
        values.iter_mut().zip(indices).for_each(|(value, index)| *value = entry(index));
        Ok(())
    })
}

pub fn callback(x: &Grid) -> Tensor<'_> {
    function(x.shape(), |index| x[index])
}

pub fn column_major(x: &Grid) -> Grid {
    x.t().as_standard_layout().into_owned().reversed_axes()
}

/// `x` in 32 bits, and the values that those hold.
pub fn in_single(x: &Grid) -> (ArrayD<f32>, Grid) {
    let single = x.mapv(|x| x as f32);
    let values = single.mapv(f64::from);
    (single, values)
}
