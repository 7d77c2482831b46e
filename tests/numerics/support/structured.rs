//! Random factors of a given structure or condition number.

use kronreg::ndarray::s;

use super::*;

impl Random {
    /// Its singular values fall evenly from 1 to `1 / condition`, on a logarithmic scale.
    pub fn conditioned(&mut self, rows: usize, columns: usize, condition: f64) -> Matrix {
        let rank = rows.min(columns);
        let scaled = self.orthonormal(rows, rank) * logspace(0.0, -condition.log10(), rank);
        scaled.dot(&self.orthonormal(columns, rank).t())
    }

    /// Symmetric to the last bit, with these eigenvalues.
    pub fn symmetric(&mut self, eigenvalues: &Vector) -> Matrix {
        let vectors = self.orthonormal(eigenvalues.len(), eigenvalues.len());
        let product = (&vectors * eigenvalues).dot(&vectors.t());
        (&product + &transposed(&product)) / 2.0
    }

    /// Square and well-conditioned, with so many diagonals below and above the main one.
    pub fn banded(&mut self, size: usize, below: usize, above: usize) -> Matrix {
        let mut a = self.normal((size, size));
        for ((i, j), entry) in a.indexed_iter_mut() {
            *entry = match i <= j + below && j <= i + above {
                true if i == j => {
                    *entry + entry.signum() * 2.0 * ((below + above) as f64).sqrt().max(0.5)
                }
                true => *entry,
                false => 0.0,
            };
        }
        a
    }

    /// Tall, with `width` neighbouring nonzeros in each row.
    pub fn local(&mut self, rows: usize, columns: usize, width: usize) -> Matrix {
        let mut a = Matrix::zeros((rows, columns));
        for (i, mut row) in a.outer_iter_mut().enumerate() {
            let centre = i * columns / rows;
            let first = centre.min(columns - width);
            row.slice_mut(s![first..first + width]).assign(&self.normal(width));
            row[centre] += 3.0 * row[centre].signum();
        }
        a
    }
}

/// Wilkinson's matrix, which is well-conditioned, but whose entries double at every step of partial pivoting.
pub fn growing_pivots(size: usize) -> Matrix {
    Matrix::from_shape_fn((size, size), |(i, j)| match j {
        _ if j == i || j == size - 1 => 1.0,
        _ if j < i => -1.0,
        _ => 0.0,
    })
}
