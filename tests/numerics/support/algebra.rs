//! Factorizations of matrices. This program is hardly optimized, so the inner loops run over slices
//! and the rest is left to `ndarray`'s matrix product.

use kronreg::ndarray::{Axis, concatenate, linalg, s};

use super::{Matrix, Vector, squares};

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

fn subtract(from: &mut [f64], multiple: f64, of: &[f64]) {
    from.iter_mut().zip(of).for_each(|(from, of)| *from -= multiple * of);
}

pub fn transposed(a: &Matrix) -> Matrix {
    a.t().as_standard_layout().into_owned()
}

/// The matrices, one above the other.
pub fn stack(parts: &[&Matrix]) -> Matrix {
    concatenate(Axis(0), &parts.iter().map(|part| part.view()).collect::<Vec<_>>()).unwrap()
}

pub fn column(v: &Vector) -> Matrix {
    v.clone().insert_axis(Axis(1))
}

pub fn gram(a: &Matrix) -> Matrix {
    a.t().dot(a)
}

pub fn kron(factors: &[Matrix]) -> Matrix {
    factors.iter().fold(Matrix::ones((1, 1)), |product, factor| linalg::kron(&product, factor))
}

/// Gram-Schmidt by panels, each twice over. The columns must be independent.
pub fn qr(a: &Matrix) -> (Matrix, Matrix) {
    const PANEL: usize = 16;
    let (length, count) = a.dim();
    let mut basis = transposed(a);
    for first in (0..count).step_by(PANEL) {
        let (done, rest) = basis.view_mut().split_at(Axis(0), first);
        let mut panel = rest.slice_move(s![..PANEL.min(count - first), ..]);
        for _ in 0..2 {
            let parts = panel.dot(&done.t());
            linalg::general_mat_mul(-1.0, &parts, &done, 1.0, &mut panel);
            let mut later = panel.as_slice_mut().unwrap();
            while let Some((unit, rest)) = later.split_at_mut_checked(length) {
                let norm = dot(unit, unit).sqrt();
                unit.iter_mut().for_each(|entry| *entry /= norm);
                rest.chunks_mut(length).for_each(|other| subtract(other, dot(unit, other), unit));
                later = rest;
            }
        }
    }
    let r = basis.dot(a).triu(0);
    (basis.reversed_axes(), r)
}

/// `R⁻¹ B` for an upper triangle.
pub fn back_substitute(r: &Matrix, b: &Matrix) -> Matrix {
    let (r, mut sides) = (r.as_standard_layout(), transposed(b));
    for side in sides.as_slice_mut().unwrap().chunks_mut(r.nrows()) {
        for (i, row) in r.as_slice().unwrap().chunks(side.len()).enumerate().rev() {
            side[i] = (side[i] - dot(&row[i + 1..], &side[i + 1..])) / row[i];
        }
    }
    sides.reversed_axes()
}

/// The pseudo-inverse of a matrix whose columns are independent.
pub fn left_inverse(a: &Matrix) -> Matrix {
    let (q, r) = qr(a);
    back_substitute(&r, &Matrix::eye(a.ncols())).dot(&q.t())
}

/// The ridge solution and its loss, by QR of the stacked matrix.
pub fn least_squares(a: &Matrix, b: &Vector, ridge: f64) -> (Vector, f64) {
    let (q, r) = qr(&stack(&[a, &(Matrix::eye(a.ncols()) * ridge.sqrt())]));
    let x = back_substitute(&r, &column(&q.slice(s![..b.len(), ..]).t().dot(b)));
    let x = x.remove_axis(Axis(1));
    let loss = squares(&(a.dot(&x) - b)) + ridge * x.dot(&x);
    (x, loss)
}

/// The lower triangle `L` of a positive definite `L Lᵀ`.
pub struct Cholesky(Vec<Vec<f64>>);

impl Cholesky {
    pub fn new(a: &Matrix) -> Self {
        let mut lower = Self(Vec::new());
        for (i, row) in a.outer_iter().enumerate() {
            let mut row = lower.forward(row.slice(s![..i]).to_vec());
            let pivot = a[[i, i]] - dot(&row, &row);
            assert!(pivot > 0.0, "the matrix is not positive definite");
            row.push(pivot.sqrt());
            lower.0.push(row);
        }
        lower
    }

    fn forward(&self, mut b: Vec<f64>) -> Vec<f64> {
        for (i, row) in self.0.iter().enumerate() {
            b[i] = (b[i] - dot(&row[..i], &b)) / row[i];
        }
        b
    }

    pub fn solve(&self, b: &Vector) -> Vector {
        let mut x = self.forward(b.to_vec());
        for (i, row) in self.0.iter().enumerate().rev() {
            let entry = x[i] / row[i];
            subtract(&mut x[..i], entry, row);
            x[i] = entry;
        }
        x.into()
    }

    pub fn inverse(&self) -> Matrix {
        let mut inverse = Matrix::eye(self.0.len());
        inverse
            .outer_iter_mut()
            .for_each(|mut row| self.solve(&row.to_owned()).assign_to(&mut row));
        inverse
    }

    pub fn log_determinant(&self) -> f64 {
        self.0.iter().map(|row| 2.0 * row[row.len() - 1].ln()).sum()
    }
}

/// The thin decomposition `U diag(values) Vᵀ`, with falling values. The vector of a value that is
/// zero to rounding means nothing.
pub struct Svd {
    pub u: Matrix,
    pub values: Vector,
    pub v: Matrix,
}

/// One-sided Jacobi: pairs of columns are rotated until all are orthogonal.
pub fn svd(a: &Matrix) -> Svd {
    let (length, count) = a.dim();
    if length < count {
        let Svd { u, values, v } = svd(&transposed(a));
        return Svd { u: v, values, v: u };
    }
    // Below each column of A lies that of V, which takes the same rotations.
    let both = stack(&[a, &Matrix::eye(count)]);
    let mut columns: Vec<Vec<f64>> = both.columns().into_iter().map(|c| c.to_vec()).collect();
    let square = |column: &[f64]| dot(&column[..length], column);
    let negligible = 1e-36 * squares(a);
    for sweep in 0.. {
        assert!(sweep < 60, "Jacobi's method does not converge");
        columns.sort_by(|p, q| square(q).total_cmp(&square(p)));
        let mut sizes: Vec<f64> = columns.iter().map(|column| square(column)).collect();
        let mut is_orthogonal = true;
        for (i, j) in (0..count).flat_map(|i| (i + 1..count).map(move |j| (i, j))) {
            if sizes[i].min(sizes[j]) <= negligible {
                continue;
            }
            let [p, q] = columns.get_disjoint_mut([i, j]).unwrap();
            let overlap = dot(&p[..length], q);
            if overlap.abs() > f64::EPSILON * (4.0 * length as f64 * sizes[i] * sizes[j]).sqrt() {
                let cotangent = (sizes[j] - sizes[i]) / (2.0 * overlap);
                let tangent = cotangent.signum() / (cotangent.abs() + cotangent.hypot(1.0));
                let cosine = 1.0 / tangent.hypot(1.0);
                let sine = cosine * tangent;
                for (p, q) in p.iter_mut().zip(q.iter_mut()) {
                    (*p, *q) = (cosine * *p - sine * *q, sine * *p + cosine * *q);
                }
                sizes[i] -= tangent * overlap;
                sizes[j] += tangent * overlap;
                is_orthogonal = false;
            }
        }
        if is_orthogonal {
            break;
        }
    }
    let values: Vector = columns.iter().map(|column| square(column).sqrt()).collect();
    let u = Matrix::from_shape_fn((length, count), |(i, j)| columns[j][i] / values[j].max(1e-300));
    let v = Matrix::from_shape_fn((count, count), |(i, j)| columns[j][length + i]);
    Svd { u, values, v }
}

/// Singular values up to `cutoff` times the largest count as zero.
pub fn pseudo_inverse(a: &Matrix, cutoff: f64) -> Matrix {
    let Svd { u, values, v } = svd(a);
    (v * values.mapv(|value| if value > cutoff * values[0] { 1.0 / value } else { 0.0 }))
        .dot(&u.t())
}

/// An orthonormal basis of the vectors that `a` maps to zero.
pub fn null_space(a: &Matrix) -> Matrix {
    let Svd { values, v, .. } = svd(&stack(&[a, &Matrix::zeros((a.ncols(), a.ncols()))]));
    let rank = values.iter().filter(|&&value| value > 1e-13 * values[0]).count();
    v.slice(s![.., rank..]).to_owned()
}

/// The eigenvalues of `AᵀA`, zeros included, in falling order.
pub fn gram_eigenvalues(a: &Matrix) -> Vector {
    let values = svd(a).values;
    (0..a.ncols()).map(|i| values.get(i).map_or(0.0, |value| value * value)).collect()
}
