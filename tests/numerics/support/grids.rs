//! Arrays of any order: how to fill, multiply and measure them.

use kronreg::ndarray::{ArrayRef, Axis, Dimension, linalg};

use super::{Grid, Matrix, Vector, transposed};

/// Visits every index in C order.
pub fn each_index(shape: &[usize], visit: &mut dyn FnMut(&[usize])) {
    let mut index = vec![0; shape.len()];
    for _ in 0..shape.iter().product() {
        visit(&index);
        for (i, &length) in index.iter_mut().zip(shape).rev() {
            *i = (*i + 1) % length;
            if *i > 0 {
                break;
            }
        }
    }
}

/// A function of the indices, which it gets as floats.
pub fn tabulate(shape: &[usize], entry: &dyn Fn(&[f64]) -> f64) -> Grid {
    let (mut entries, mut point) = (Vec::new(), vec![0.0; shape.len()]);
    each_index(shape, &mut |index| {
        point.iter_mut().zip(index).for_each(|(at, &i)| *at = i as f64);
        entries.push(entry(&point));
    });
    Grid::from_shape_vec(shape, entries).unwrap()
}

/// `combine` folded over one entry of each vector, such as their outer product or outer sum.
pub fn outer(vectors: &[Vector], combine: fn(f64, f64) -> f64) -> Grid {
    let shape: Vec<usize> = vectors.iter().map(Vector::len).collect();
    let entries = vectors.iter().map(|vector| vector.to_vec()).reduce(|left, right| {
        left.iter().flat_map(|&a| right.iter().map(move |&b| combine(a, b))).collect()
    });
    Grid::from_shape_vec(shape, entries.unwrap()).unwrap()
}

pub fn linspace(first: f64, last: f64, count: usize) -> Vector {
    let fraction = |i: usize| i as f64 / (count.max(2) - 1) as f64;
    (0..count).map(|i| first * (1.0 - fraction(i)) + last * fraction(i)).collect()
}

/// Powers of ten with evenly spaced exponents.
pub fn logspace(first: f64, last: f64, count: usize) -> Vector {
    linspace(first, last, count).mapv(|exponent| 10f64.powf(exponent))
}

/// 0, 1, 2, …
pub fn steps(count: usize) -> Vector {
    (0..count).map(|i| i as f64).collect()
}

pub fn flat<D: Dimension>(array: &ArrayRef<f64, D>) -> Vector {
    array.iter().copied().collect()
}

pub fn reshaped<D: Dimension>(array: &ArrayRef<f64, D>, shape: &[usize]) -> Grid {
    Grid::from_shape_vec(shape, flat(array).to_vec()).unwrap()
}

/// The entries at `index` of one axis, without that axis.
pub fn slice_at(x: &Grid, axis: usize, index: usize) -> Grid {
    x.index_axis(Axis(axis), index).to_owned()
}

/// The matrix whose columns are the fibres along `mode`.
pub fn unfold(x: &Grid, mode: usize) -> Matrix {
    let (length, after) = (x.shape()[mode], x.shape()[mode + 1..].iter().product());
    let boxes = x.to_shape((x.len() / length / after, length, after)).unwrap();
    let entries = flat(&boxes.permuted_axes([1, 0, 2]));
    entries.into_shape_with_order((length, x.len() / length)).unwrap()
}

/// The mode product: every fibre of `x` along `mode`, times `a`.
pub fn along(x: &Grid, a: &Matrix, mode: usize) -> Grid {
    let mut shape = x.shape().to_vec();
    assert_eq!(shape[mode], a.ncols());
    shape[mode] = a.nrows();
    let (before, after) = (shape[..mode].iter().product(), shape[mode + 1..].iter().product());
    let mut y = Grid::zeros(shape);
    let from = x.to_shape((before, a.ncols(), after)).unwrap();
    let mut to = y.view_mut().into_shape_with_order((before, a.nrows(), after)).unwrap();
    if after == 1 {
        let (from, mut to) = (from.index_axis(Axis(2), 0), to.index_axis_mut(Axis(2), 0));
        linalg::general_mat_mul(1.0, &from, &a.t(), 0.0, &mut to);
    } else {
        for (from, mut to) in from.outer_iter().zip(to.outer_iter_mut()) {
            linalg::general_mat_mul(1.0, a, &from, 0.0, &mut to);
        }
    }
    y
}

/// `x ×₁ A₁ … ×ₙ Aₙ`.
pub fn times(x: &Grid, factors: &[Matrix]) -> Grid {
    let first = along(x, &factors[0], 0);
    factors.iter().enumerate().skip(1).fold(first, |x, (mode, a)| along(&x, a, mode))
}

/// `x ×₁ A₁ᵀ … ×ₙ Aₙᵀ`.
pub fn times_transposed(x: &Grid, factors: &[Matrix]) -> Grid {
    times(x, &factors.iter().map(transposed).collect::<Vec<_>>())
}

pub fn squares<D: Dimension>(array: &ArrayRef<f64, D>) -> f64 {
    array.iter().map(|x| x * x).sum()
}

pub fn norm<D: Dimension>(array: &ArrayRef<f64, D>) -> f64 {
    squares(array).sqrt()
}

/// The squared distance between two arrays, in logical order.
pub fn misfit<D: Dimension, E: Dimension>(a: &ArrayRef<f64, D>, b: &ArrayRef<f64, E>) -> f64 {
    assert_eq!(a.len(), b.len());
    let (a, b) = (a.as_standard_layout(), b.as_standard_layout());
    let (a, b) = (a.as_slice().unwrap(), b.as_slice().unwrap());
    // Partial sums keep the rounding of ten million terms far below any tolerance.
    let part =
        |(a, b): (&[f64], &[f64])| a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>();
    a.chunks(4096).zip(b.chunks(4096)).map(part).sum()
}

/// The distance between two arrays, in logical order, over the norm of the second.
pub fn distance<D: Dimension, E: Dimension>(a: &ArrayRef<f64, D>, b: &ArrayRef<f64, E>) -> f64 {
    (misfit(a, b) / squares(b).max(f64::MIN_POSITIVE)).sqrt()
}

/// Unlike `f64::max` it keeps a NaN, which then fails any comparison.
pub fn highest<D: Dimension>(array: &ArrayRef<f64, D>) -> f64 {
    array.iter().fold(f64::NEG_INFINITY, |most, &x| if x > most || x.is_nan() { x } else { most })
}

pub fn lowest<D: Dimension>(array: &ArrayRef<f64, D>) -> f64 {
    array.iter().fold(f64::INFINITY, |least, &x| if x < least || x.is_nan() { x } else { least })
}

/// The largest magnitude.
pub fn largest<D: Dimension>(array: &ArrayRef<f64, D>) -> f64 {
    highest(array).max(-lowest(array))
}

/// The standard deviation of the entries.
pub fn spread(x: &Grid) -> f64 {
    let mean = x.sum() / x.len() as f64;
    (x.iter().map(|x| (x - mean) * (x - mean)).sum::<f64>() / x.len() as f64).sqrt()
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}
