//! Plain linear algebra that shares nothing with the library.

use kronreg::ndarray::{
    Array, Array1, Array2, ArrayD, ArrayRef, Axis, Dimension, ShapeBuilder, concatenate, linalg, s,
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub struct Random(pub ChaCha8Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn normal<D: Dimension>(&mut self, shape: impl ShapeBuilder<Dim = D>) -> Array<f64, D> {
        Array::from_shape_simple_fn(shape, || self.0.sample(StandardNormal))
    }

    pub fn factors(&mut self, shapes: &[(usize, usize)]) -> Vec<Array2<f64>> {
        shapes.iter().map(|&shape| self.normal(shape)).collect()
    }
}

pub fn kron(factors: &[Array2<f64>]) -> Array2<f64> {
    factors.iter().fold(Array2::ones((1, 1)), |product, factor| linalg::kron(&product, factor))
}

pub fn flat<D: Dimension>(array: &ArrayRef<f64, D>) -> Array1<f64> {
    array.iter().copied().collect()
}

/// Gram-Schmidt, twice over. The columns must be independent.
pub fn qr(a: &Array2<f64>) -> (Array2<f64>, Array2<f64>) {
    let mut q = a.clone();
    let mut r = Array2::zeros((a.ncols(), a.ncols()));
    for j in 0..a.ncols() {
        let mut column = q.column(j).to_owned();
        for i in (0..j).chain(0..j) {
            let part = q.column(i).dot(&column);
            column.scaled_add(-part, &q.column(i));
            r[[i, j]] += part;
        }
        r[[j, j]] = column.dot(&column).sqrt();
        q.column_mut(j).assign(&(column / r[[j, j]]));
    }
    (q, r)
}

/// The ridge solution and its loss, by QR of the stacked matrix.
pub fn least_squares(a: &Array2<f64>, b: &Array1<f64>, ridge: f64) -> (Array1<f64>, f64) {
    let (q, r) = qr(&concatenate![Axis(0), a.view(), Array2::eye(a.ncols()) * ridge.sqrt()]);
    let mut x = q.slice(s![..b.len(), ..]).t().dot(b);
    for i in (0..x.len()).rev() {
        x[i] = (x[i] - r.slice(s![i, i + 1..]).dot(&x.slice(s![i + 1..]))) / r[[i, i]];
    }
    let loss = squares(&(a.dot(&x) - b)) + ridge * x.dot(&x);
    (x, loss)
}

/// `x ×₁ A₁ … ×ₙ Aₙ`, through unfoldings.
pub fn times(x: &ArrayD<f64>, factors: &[Array2<f64>]) -> ArrayD<f64> {
    factors.iter().fold(x.clone(), |x, factor| {
        let unfolded = x.to_shape((factor.ncols(), x.len() / factor.ncols())).unwrap();
        let shape = [&x.shape()[1..], &[factor.nrows()]].concat();
        ArrayD::from_shape_vec(shape, flat(&unfolded.t().dot(&factor.t())).to_vec()).unwrap()
    })
}

pub fn squares<D: Dimension>(array: &ArrayRef<f64, D>) -> f64 {
    array.iter().map(|x| x * x).sum()
}

/// The distance between two arrays, in logical order, over the norm of the second.
pub fn distance<D: Dimension, E: Dimension>(a: &ArrayRef<f64, D>, b: &ArrayRef<f64, E>) -> f64 {
    assert_eq!(a.len(), b.len());
    (squares(&(flat(a) - flat(b))) / squares(b).max(f64::MIN_POSITIVE)).sqrt()
}

#[track_caller]
pub fn assert_close<D: Dimension, E: Dimension>(
    a: &ArrayRef<f64, D>,
    b: &ArrayRef<f64, E>,
    tolerance: f64,
) {
    let distance = distance(a, b);
    assert!(distance <= tolerance, "the relative distance is {distance:e}");
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(
    result: kronreg::Result<T>,
    kind: kronreg::ErrorKind,
    words: &str,
) {
    let error = result.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}
