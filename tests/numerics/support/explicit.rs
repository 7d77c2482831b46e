//! Weighted and penalized regression on the explicit Kronecker product.

use kronreg::Family;
use kronreg::ndarray::{Axis, s};

use super::*;

/// The matrix that applies `p` along one axis of the flat coefficients.
pub fn on_axis(counts: &[usize], axis: usize, p: &Matrix) -> Matrix {
    let mut parts = identities(counts);
    parts[axis] = p.clone();
    kron(&parts)
}

/// Half the gradient of the penalties at `x`.
pub fn penalty_gradient(x: &Grid, penalties: &[Matrix]) -> Grid {
    let terms = penalties.iter().enumerate().map(|(axis, p)| along(x, &gram(p), axis));
    terms.fold(Grid::zeros(x.shape()), |sum, term| sum + term)
}

/// The whole loss as `‖rows x − right‖²`.
pub struct Explicit {
    pub rows: Matrix,
    pub right: Vector,
    /// The first so many rows are those of the data.
    cells: usize,
}

pub struct Solution {
    pub x: Vector,
    pub loss: f64,
    /// The trace of the hat matrix.
    pub freedom: f64,
}

impl Explicit {
    /// A cell of weight 0 may hold anything.
    pub fn new(factors: &[Matrix], b: &Grid, weights: &Grid) -> Self {
        let roots = flat(&weights.broadcast(b.shape()).unwrap()).mapv(f64::sqrt);
        let kept: Vec<usize> = (0..b.len()).filter(|&cell| roots[cell] > 0.0).collect();
        let rows = (kron(factors) * column(&roots)).select(Axis(0), &kept);
        Self { rows, right: (flat(b) * roots).select(Axis(0), &kept), cells: kept.len() }
    }

    /// Adds `‖block x‖²`.
    pub fn block(self, block: &Matrix) -> Self {
        let right = self.right.into_iter().chain(vec![0.0; block.nrows()]).collect();
        Self { rows: stack(&[&self.rows, block]), right, cells: self.cells }
    }

    pub fn ridge(self, ridge: f64) -> Self {
        let unknowns = self.rows.ncols();
        self.block(&(Matrix::eye(unknowns) * ridge.sqrt()))
    }

    /// None, or one for each axis.
    pub fn penalties(self, penalties: &[Matrix]) -> Self {
        let counts = columns_of(penalties);
        let given = penalties.iter().enumerate().filter(|(_, p)| !p.is_empty());
        given.fold(self, |problem, (axis, p)| problem.block(&on_axis(&counts, axis, p)))
    }

    /// For a problem with only one solution.
    pub fn solve(&self) -> Solution {
        let (q, r) = qr(&self.rows);
        let x = flat(&back_substitute(&r, &column(&q.t().dot(&self.right))));
        let loss = misfit(&self.rows.dot(&x), &self.right);
        Solution { x, loss, freedom: squares(&q.slice(s![..self.cells, ..])) }
    }

    pub fn least_norm(&self, cutoff: f64) -> Solution {
        let inverse = pseudo_inverse(&self.rows, cutoff);
        let x = inverse.dot(&self.right);
        let loss = misfit(&self.rows.dot(&x), &self.right);
        let freedom = (&self.rows * &inverse.t()).slice(s![..self.cells, ..]).sum();
        Solution { x, loss, freedom }
    }
}

/// The solution with these weights and no penalty.
pub fn weighted_solution(factors: &[Matrix], b: &Grid, weights: &Grid) -> Vector {
    Explicit::new(factors, b, weights).solve().x
}

/// The diagonal of `K M Kᵀ`.
pub fn quadratic_forms(k: &Matrix, m: &Matrix) -> Vector {
    (k.dot(m) * k).sum_axis(Axis(1))
}

/// The mean and the variance of a cell, where `size` is its exposure or its number of trials.
pub fn moments(family: Family, link: f64, size: f64) -> (f64, f64) {
    match family {
        Family::Poisson => (size * link.exp(), size * link.exp()),
        Family::Binomial => {
            let chance = 1.0 / (1.0 + (-link).exp());
            (size * chance, size * chance * (1.0 - chance))
        }
        _ => (link, 1.0),
    }
}
