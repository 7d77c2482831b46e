//! Seeded random data.

use kronreg::ndarray::{Array, Array2, Dimension, ShapeBuilder};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, Poisson, StandardNormal};

use super::{Grid, Mask, Matrix, Vector, outer, qr, times};

pub struct Random(pub ChaCha8Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn draw<D: Dimension>(
        &mut self,
        shape: impl ShapeBuilder<Dim = D>,
        distribution: impl Distribution<f64>,
    ) -> Array<f64, D> {
        Array::from_shape_simple_fn(shape, || distribution.sample(&mut self.0))
    }

    pub fn normal<D: Dimension>(&mut self, shape: impl ShapeBuilder<Dim = D>) -> Array<f64, D> {
        self.draw(shape, StandardNormal)
    }

    /// Between 0 and 1.
    pub fn uniform<D: Dimension>(&mut self, shape: impl ShapeBuilder<Dim = D>) -> Array<f64, D> {
        self.draw(shape, rand::distr::StandardUniform)
    }

    /// Standard normal entries.
    pub fn grid(&mut self, shape: &[usize]) -> Grid {
        self.normal(shape)
    }

    /// `x` plus normal noise of this standard deviation.
    pub fn noisy(&mut self, mut x: Grid, deviation: f64) -> Grid {
        x.iter_mut().for_each(|x| *x += deviation * self.0.sample::<f64, _>(StandardNormal));
        x
    }

    pub fn counts(&mut self, means: &Grid) -> Grid {
        means.mapv(|mean| self.0.sample(Poisson::new(mean).unwrap()))
    }

    /// Each cell is observed with probability `fraction`.
    pub fn mask(&mut self, shape: &[usize], fraction: f64) -> Mask {
        Mask::from_shape_simple_fn(shape, || self.chance(fraction))
    }

    /// Between 0 and 1 with probability `fraction`, and otherwise 0.
    pub fn weights(&mut self, shape: &[usize], fraction: f64) -> Grid {
        self.uniform(shape).mapv(|weight| if self.chance(fraction) { weight } else { 0.0 })
    }

    pub fn factors(&mut self, shapes: &[(usize, usize)]) -> Vec<Matrix> {
        shapes.iter().map(|&shape| self.normal(shape)).collect()
    }

    pub fn orthonormal(&mut self, rows: usize, columns: usize) -> Matrix {
        qr(&self.normal((rows, columns))).0.as_standard_layout().into_owned()
    }

    /// A normal core times normal factors.
    pub fn low_rank(&mut self, shape: &[usize], ranks: &[usize]) -> Grid {
        let factors: Vec<_> = shape.iter().zip(ranks).map(|(&n, &r)| self.normal((n, r))).collect();
        times(&self.grid(ranks), &factors)
    }

    /// Often zero, constant, of rank 1 or mostly zero.
    pub fn degenerate(&mut self, shape: &[usize]) -> Grid {
        match self.below(7) {
            0 => Grid::zeros(shape),
            1 => Grid::ones(shape),
            2 => {
                let vectors: Vec<Vector> = shape.iter().map(|&n| self.normal(n)).collect();
                outer(&vectors, |a, b| a * b)
            }
            3 => self.grid(shape).mapv(|x| if self.chance(0.2) { x } else { 0.0 }),
            _ => self.grid(shape),
        }
    }

    /// One time in ten, makes an entry NaN or infinite. Returns whether it did.
    pub fn spoil(&mut self, x: &mut Grid) -> bool {
        let is_spoilt = self.chance(0.1);
        if is_spoilt {
            let place = self.below(x.len());
            *x.iter_mut().nth(place).unwrap() =
                self.pick(&[f64::NAN, f64::INFINITY, f64::NEG_INFINITY]);
        }
        is_spoilt
    }

    /// One to three axes, each of one of these lengths.
    pub fn shape(&mut self, lengths: &[usize]) -> Vec<usize> {
        (0..=self.below(3)).map(|_| self.pick(lengths)).collect()
    }

    /// The indices of `count` cells, drawn with replacement.
    pub fn cells(&mut self, count: usize, shape: &[usize]) -> Array2<usize> {
        Array2::from_shape_fn((count, shape.len()), |(_, axis)| self.below(shape[axis]))
    }

    pub fn permutation(&mut self, count: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..count).collect();
        order.shuffle(&mut self.0);
        order
    }

    pub fn below(&mut self, end: usize) -> usize {
        self.0.random_range(0..end)
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }
}
