//! One factor's SVD, cut to its numerical rank.

use ndarray::{Array2, ArrayView2, s};
use rand::RngExt;

use super::factors::Factor;
use crate::blas::{self, Qr, Svd};
use crate::error::Result;
use crate::pass::{Matrix, kernel};
use crate::runtime::memory;
use crate::runtime::random::{self, Use};
use crate::runtime::threads::Context;
use crate::scale;
use crate::source::{Sparse, chunks};

/// The factor is `2ᵉ U diag(sigma) vᵀ`, with `sigma` below 1. A zero factor keeps one direction,
/// whose `U` and `sigma` are zero.
pub(crate) struct FactorSvd {
    /// `U` itself, or with `coefficients` the factor, where a dense `U` would cost too much.
    pub left_basis: Factor,
    /// `U = carrier × coefficients`.
    pub coefficients: Option<Array2<f64>>,
    pub sigma: Vec<f64>,
    pub v: Array2<f64>,
    pub exponent: i32,
    /// The power of two that was taken out of the carrier.
    outer: i32,
    /// Whether `U` is only roughly orthonormal.
    pub approximate: bool,
    /// The factor, if `U` is rough and the carrier is `U` itself.
    original: Option<Factor>,
}

/// What a decomposition that only has to serve a sampled solve may do to save time.
#[derive(Clone, Copy, Default)]
pub(super) struct Shortcuts {
    /// Decompose a sketch, drawn from this seed.
    pub sketch: Option<u64>,
    /// Decompose the Gram matrix.
    pub gram: bool,
}

/// A sketch has this many rows for each column, which keeps singular values within about 18%.
const SKETCH_ROWS: usize = 32;
/// A direction below the usual cut-off is kept if it is this far above its own rounding error.
const CLEAR_OF_ROUNDING: f64 = 1e3;
/// The columns of a Johnson-Lindenstrauss projection.
const PROJECTED: usize = 24;

impl FactorSvd {
    /// A shortcut is taken only where it is much cheaper.
    pub(super) fn new(cx: &Context, mut factor: Factor, shortcuts: Shortcuts) -> Result<Self> {
        let outer = factor.normalize()?;
        let (rows, columns) = factor.matrix().dim();
        let seed = shortcuts.sketch.filter(|_| sketch_pays(factor.matrix()));
        let squares = shortcuts.gram && rows >= 16 * columns && rows * columns >= 1 << 17;
        let mut approximate = seed.is_some();
        let Svd { u, mut sigma, mut v } = match (&factor, seed) {
            (_, Some(seed)) => Svd::new(cx, sketch(cx, factor.matrix(), seed)?.view())?,
            (Factor::Dense(dense), None) => {
                let quick = if squares { Svd::approximate(cx, dense.view())? } else { None };
                approximate = quick.is_some();
                quick.map_or_else(|| Svd::new(cx, dense.view()), Ok)?
            }
            (Factor::Sparse(sparse), None) if rows < 2 * columns => {
                Svd::new(cx, sparse.dense_rows(0..rows)?.view())?
            }
            (Factor::Sparse(sparse), None) => of_sparse(cx, sparse)?,
        };
        let short = sigma.len();
        let rank = numerical_rank(factor.matrix(), &sigma, &v).max(1);
        v.slice_collapse(s![.., ..rank]);
        sigma.truncate(rank);

        let (left_basis, coefficients, original) = if u.nrows() == rows && seed.is_none() {
            let mut u = if rank < short || !u.is_standard_layout() {
                memory::copy(u.slice(s![.., ..rank]))?
            } else {
                u
            };
            if sigma[0] == 0.0 {
                u.fill(0.0);
            }
            (Factor::Dense(u), None, approximate.then_some(factor))
        } else {
            let inverse: ndarray::Array1<f64> =
                sigma.iter().map(|&x| if x > 0.0 { x.recip() } else { 0.0 }).collect();
            (factor, Some(memory::copy(v.view())? * inverse), None)
        };
        let inner = scale::exponent(sigma[0]);
        sigma.iter_mut().for_each(|value| *value = scale::shift(*value, -inner));
        Ok(Self {
            left_basis,
            coefficients,
            sigma,
            v,
            exponent: outer + inner,
            outer,
            approximate,
            original,
        })
    }

    /// Without a shortcut.
    pub fn exact(cx: &Context, factor: Factor) -> Result<Self> {
        Self::new(cx, factor, Shortcuts::default())
    }

    /// `U`, which must be explicit, as it is for a dense factor without a sketch.
    pub fn basis(&self) -> ArrayView2<'_, f64> {
        match (&self.left_basis, &self.coefficients) {
            (Factor::Dense(basis), None) => basis.view(),
            _ => unreachable!("the basis is explicit"),
        }
    }

    /// The same factor without a shortcut.
    pub fn into_exact(self, cx: &Context) -> Result<Self> {
        if !self.approximate {
            return Ok(self);
        }
        let exact = Self::exact(cx, self.original.unwrap_or(self.left_basis))?;
        Ok(Self { exponent: exact.exponent + self.outer, ..exact })
    }

    /// `U` with its entries squared.
    pub fn squared_basis(&self, cx: &Context) -> Result<Array2<f64>> {
        let mut squares = memory::zeros((self.left_basis.matrix().nrows(), self.sigma.len()))?;
        let lines = squares.as_slice_mut().expect("C order");
        self.map_rows(cx, self.coefficients.as_ref(), lines, |row, squares| {
            squares.iter_mut().zip(row).for_each(|(square, entry)| *square = entry * entry);
        })?;
        Ok(squares)
    }

    /// Shares of the directions that put at least as much on every leading set as any row of an
    /// explicit `U` does. They are judged in groups of doubling size, and given to each one's first.
    pub fn most_leading_shares(&self, cx: &Context) -> Result<Vec<f64>> {
        let left_basis = self.left_basis.matrix();
        let rank = self.sigma.len();
        let groups =
            || (0..).map(|k| (1 << k) / 2..rank.min(1 << k)).take_while(|group| !group.is_empty());
        let part = |rows| {
            let Matrix::Dense(u) = left_basis.rows(rows) else {
                unreachable!("the basis is explicit")
            };
            let mut most = [0f64; 33];
            let mut sums = [0f64; 33];
            for row in u.to_slice().expect("bases are in C order").chunks_exact(rank) {
                let mut total = 0.0;
                let mut count = 0;
                for group in groups() {
                    total += kernel::dot(&row[group.clone()], &row[group]);
                    sums[count] = total;
                    count += 1;
                }
                let inverse = total.max(f64::MIN_POSITIVE).recip();
                most.iter_mut()
                    .zip(&sums[..count])
                    .for_each(|(most, sum)| *most = most.max(sum * inverse));
            }
            Ok(most)
        };
        let mut most = [0f64; 33];
        let work = 4.0 * (left_basis.nrows() * rank) as f64;
        cx.fold(work, chunks(left_basis.nrows(), 1024), part, |part| {
            most.iter_mut().zip(part).for_each(|(most, part)| *most = most.max(part));
        })?;
        let mut shares = memory::buffer(&[rank])?;
        let mut before = 0.0;
        for (group, most) in groups().zip(most) {
            shares[group.start] = most - before;
            before = most;
        }
        Ok(shares)
    }

    /// Hands each row of the carrier times `right` its equal part of `out`.
    fn map_rows(
        &self,
        cx: &Context,
        right: Option<&Array2<f64>>,
        out: &mut [f64],
        fill: impl Fn(&[f64], &mut [f64]) + Sync,
    ) -> Result<()> {
        let left_basis = self.left_basis.matrix();
        let width = out.len() / left_basis.nrows();
        let work = 4.0 * (left_basis.nrows() * self.sigma.len()) as f64;
        let tasks = chunks(left_basis.nrows(), 1024).zip(out.chunks_mut(1024 * width));
        cx.for_each(work, tasks, |(rows, out)| {
            let mut each = |u: ArrayView2<'_, f64>| {
                let rows = u.to_slice().expect("bases are in C order").chunks_exact(u.ncols());
                rows.zip(out.chunks_exact_mut(width)).for_each(|(row, out)| fill(row, out));
            };
            match (left_basis.rows(rows), right) {
                (Matrix::Dense(u), None) => each(u),
                (part, right) => {
                    each(part.times(right.expect("a sparse carrier has coefficients"))?.view())
                }
            }
            Ok(())
        })
    }

    /// The squared norm of each row of `U`. With a `seed`, a random projection may estimate them.
    pub fn leverage(&self, cx: &Context, seed: Option<u64>) -> Result<Vec<f64>> {
        let left_basis = self.left_basis.matrix();
        let rank = self.sigma.len();
        let projected = match (&self.coefficients, seed) {
            (Some(coefficients), Some(seed)) if rank > 2 * PROJECTED => {
                let signs =
                    random::matrix(&mut random::stream(seed, Use::Projection, 0), rank, PROJECTED)?;
                Some(blas::product(
                    coefficients.view(),
                    (signs.signum() / (PROJECTED as f64).sqrt()).view(),
                )?)
            }
            _ => None,
        };
        let right = projected.as_ref().or(self.coefficients.as_ref());
        let mut scores = memory::buffer(&[left_basis.nrows()])?;
        self.map_rows(cx, right, &mut scores, |row, score| score[0] = kernel::dot(row, row))?;
        Ok(scores)
    }
}

/// The number of leading singular values that are not rounding error.
fn numerical_rank(factor: Matrix<'_>, sigma: &[f64], v: &Array2<f64>) -> usize {
    // NumPy's cut-off, except that it stops growing with the long side: rounding does too.
    let (rows, columns) = factor.dim();
    let rounding = f64::EPSILON * rows.max(columns).min(4096).max(sigma.len()) as f64;
    let rank = sigma.partition_point(|&value| value > rounding * sigma[0]);
    if rank == sigma.len() || rows < columns || columns > blas::JACOBI_COLUMNS {
        return rank;
    }
    // A singular value may also be small only because the columns have unequal scales, as an
    // intercept has beside timestamps. Jacobi's method finds it to full accuracy. Its own rounding
    // error is in proportion to the columns that it combines.
    let norms = factor.column_norms();
    let is_genuine = |&direction: &usize| {
        let combined = (&norms * &v.column(direction)).pow2().sum().sqrt();
        // A column that is rounding error beside the others, such as sin(kπ), stays out.
        combined > rounding * sigma[0] && sigma[direction] > CLEAR_OF_ROUNDING * rounding * combined
    };
    rank + (rank..sigma.len()).take_while(is_genuine).count()
}

/// Whether sketching is several times quicker than decomposing, by enough time to notice.
fn sketch_pays(matrix: Matrix<'_>) -> bool {
    let rows = matrix.nrows() as f64;
    let columns = matrix.ncols() as f64;
    let (exact, entries) = match matrix {
        Matrix::Dense(_) => (7.0 * rows * columns * columns, rows * columns),
        Matrix::Sparse { entries, .. } => {
            (20.0 * (entries.values.len() as f64).powi(2) / rows, 2.0 * entries.values.len() as f64)
        }
    };
    exact > 2e9 && exact > 4.0 * (90.0 * entries + 7.0 * SKETCH_ROWS as f64 * columns.powi(3))
}

/// A sparse sign embedding: each row is added to one random row in each quarter of the sketch.
fn sketch(cx: &Context, matrix: Matrix<'_>, seed: u64) -> Result<Array2<f64>> {
    let (rows, columns) = matrix.dim();
    let quarter = SKETCH_ROWS / 4 * columns;
    let mut sketch = memory::zeros((SKETCH_ROWS * columns, columns))?;
    let quarters =
        sketch.as_slice_mut().expect("C order").chunks_exact_mut(quarter * columns).enumerate();
    cx.for_each(f64::MAX, quarters, |(number, lines)| {
        let mut random = random::stream(seed, Use::Embedding, number as u64);
        for row in 0..rows {
            let draw = random.random_range(0..2 * quarter);
            let line = &mut lines[draw / 2 * columns..][..columns];
            let sign = (draw % 2) as f64 - 0.5;
            match matrix {
                Matrix::Dense(dense) => line
                    .iter_mut()
                    .zip(dense.row(row).to_slice().expect("C order"))
                    .for_each(|(to, from)| *to += sign * from),
                Matrix::Sparse { entries, .. } => {
                    entries.row(row).for_each(|(column, value)| line[column] += sign * value)
                }
            }
        }
        Ok(())
    })?;
    Ok(sketch)
}

/// The singular values and right vectors: from the Gram matrix where that loses at most three
/// digits, and otherwise from a QR factorization, a few rows at a time. `u` is not the factor's.
fn of_sparse(cx: &Context, sparse: &Sparse) -> Result<Svd> {
    let rows = sparse.shape[0];
    let columns = sparse.shape[1];
    let mut gram = memory::zeros((columns, columns))?;
    let part = |rows: std::ops::Range<usize>| {
        let mut part = memory::zeros((columns, columns))?;
        for row in rows.map(|row| sparse.row(row)) {
            for (number, (i, a)) in row.clone().enumerate() {
                row.clone().skip(number).for_each(|(j, b)| part[[i, j]] += a * b);
            }
        }
        Ok(part)
    };
    let work = 40.0 * sparse.values.len() as f64;
    cx.fold(work, chunks(rows, (columns * columns).max(1 << 14)), part, |part| gram += &part)?;
    let (eigenvalues, v) = blas::eigen(gram.view(), columns)?;
    if eigenvalues[columns - 1] > 1e-3 * eigenvalues[0] {
        return Ok(Svd {
            u: Array2::zeros((0, 0)),
            sigma: eigenvalues.into_iter().map(f64::sqrt).collect(),
            v,
        });
    }
    let mut triangle = blas::Triangle::new(columns);
    let reduce = |rows| Qr::reduce(sparse.dense_rows(rows)?.view());
    cx.fold(f64::MAX, chunks(rows, (8 * columns).max(1024)), reduce, |part| {
        triangle.add(part.view())
    })?;
    Svd::new(cx, triangle.finish()?.view())
}
