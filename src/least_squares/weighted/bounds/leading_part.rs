//! `H` as its leading eigenvectors and a diagonal, which preconditions it together with any other diagonal.
//!
//! The factors of an inverse problem, such as exponential kernels, have few singular values above the ridge.
//! So this is then nearly `H` itself, and the Woodbury identity inverts it cheaply.

use ndarray::Array2;

use crate::blas;
use crate::error::Result;
use crate::least_squares::weighted::system::{Hessian, NormalEquations};
use crate::pass::{add_multiple, dot, prepend_row};
use crate::runtime::{Flat, memory};
use crate::source::{Block, Dims};

/// The most eigenvectors that are kept. Each step of the interior-point method forms their Gram matrix.
const MOST_VECTORS: usize = 256;
/// The diagonal part is at least this share of the largest eigenvalue, which leaves the Woodbury identity three digits.
const LEAST_DIAGONAL: f64 = 1e-13;

/// `ZᵀZ + diag(rest)`.
pub(crate) struct LeadingPart {
    /// `Z`. Each row is an eigenvector of the separable `KᵀWK`, times the root of its eigenvalue.
    rows: Array2<f64>,
    rest: Vec<f64>,
}

/// The inverse of `ZᵀZ + B`, as `B^(−1/2) (I − Yᵀ (I + Y Yᵀ)⁻¹ Y) B^(−1/2)` with `Y = Z B^(−1/2)`.
pub(crate) struct LeadingInverse {
    inverse_roots: Vec<f64>,
    scaled_rows: Array2<f64>,
    /// The Cholesky factor of `I + Y Yᵀ`.
    factor: Array2<f64>,
}

impl LeadingPart {
    /// `diagonal` is that of `H`.
    pub fn new(hessian: &Hessian<'_>, diagonal: &[f64]) -> Result<Self> {
        let NormalEquations { axes, shape, .. } = hessian.equations;
        let size = diagonal.len();
        let mut eigenvalues = memory::buffer(shape)?;
        eigenvalues[0] = hessian.terms[0].strength;
        let mut vectors = Vec::new();
        let mut filled = 1;
        for axis in axes.iter().rev() {
            let (values, columns) = blas::eigen(axis.gram.to_dense()?.view(), axis.columns())?;
            filled = prepend_row(&values, &mut eigenvalues, filled);
            vectors.push(memory::copy(columns.t())?);
        }

        let mut leading = memory::collect(0..size)?;
        leading.sort_by(|&a, &b| eigenvalues[b].total_cmp(&eigenvalues[a]));
        let floor = LEAST_DIAGONAL * eigenvalues[leading[0]];
        let ridge = hessian.ridge_trace() / size as f64;
        leading.truncate(MOST_VECTORS);
        leading.retain(|&number| eigenvalues[number] > ridge.max(floor));

        let order: Dims = (0..shape.len()).collect();
        let mut rows = memory::zeros((leading.len(), size))?;
        let mut rest = memory::collect(diagonal.iter().copied())?;
        for (mut row, &number) in rows.outer_iter_mut().zip(&leading) {
            let row = row.flat_mut();
            row[0] = eigenvalues[number].sqrt();
            let index = Block::whole(shape).index(&order, number);
            index.iter().rev().zip(&vectors).fold(1, |filled, (&at, vectors)| {
                prepend_row(vectors.row(at).to_slice().expect("C order"), row, filled)
            });
            rest.iter_mut().zip(row).for_each(|(rest, entry)| *rest -= *entry * *entry);
        }
        rest.iter_mut().for_each(|rest| *rest = rest.max(floor));
        Ok(Self { rows, rest })
    }

    /// The inverse of this matrix plus a diagonal one. `None` where rounding has made it indefinite.
    pub fn inverse_with(&self, added: &[f64]) -> Result<Option<LeadingInverse>> {
        let inverse_roots = memory::collect(
            self.rest.iter().zip(added).map(|(rest, added)| (rest + added).sqrt().recip()),
        )?;
        let scaled_rows = memory::copy(self.rows.view())? * ndarray::aview1(&inverse_roots);
        let mut gram = memory::identity(scaled_rows.nrows())?;
        blas::add_gram(scaled_rows.view(), &mut gram)?;
        Ok(blas::cholesky(gram)?.map(|factor| LeadingInverse {
            inverse_roots,
            scaled_rows,
            factor,
        }))
    }
}

impl LeadingInverse {
    pub fn solve(&self, right_side: &[f64]) -> Result<Vec<f64>> {
        let rows = || self.scaled_rows.flat().chunks_exact(right_side.len());
        let mut x =
            memory::collect(right_side.iter().zip(&self.inverse_roots).map(|(r, root)| r * root))?;
        let mut small: Vec<f64> = rows().map(|row| dot(row, &x)).collect();
        blas::solve_cholesky(&self.factor, &mut small);
        rows().zip(small).for_each(|(row, multiple)| add_multiple(&mut x, -multiple, row));
        x.iter_mut().zip(&self.inverse_roots).for_each(|(entry, root)| *entry *= root);
        Ok(x)
    }
}
