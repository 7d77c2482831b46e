//! A proof that `H` is regular under difference penalties, for a few products in place of a second solve.
//!
//! Write `H = A + S`, for the penalties `S`. They vanish on the polynomials of low degree, and are at
//! least `σ` on all that is orthogonal to those. If `A` is at least `α` on the polynomials, and couples
//! them to the rest by at most `a`, then no eigenvalue of `H` is below `ασ / (α + σ + a)`.

use std::f64::consts::PI;

use ndarray::{Array2, Axis, aview1};

use super::approximate::Inverse;
use crate::blas;
use crate::error::Result;
use crate::kron::Factor;
use crate::least_squares::iteration::Operator;
use crate::least_squares::weighted::system::map_columns;
use crate::runtime::memory;

/// The bound must exceed this share of the mean diagonal entry, which is a thousand times its rounding.
const LEAST_EIGENVALUE: f64 = 1e-13;
/// With more polynomials than this, their products cost as much as the second solve.
const MOST_POLYNOMIALS: usize = 16;
/// The entries of a difference matrix may be off by this share, from scaling it.
const ENTRY_ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A multiple of the matrix of all differences of one order.
struct Differences {
    order: usize,
    multiple: f64,
    columns: usize,
}

impl Differences {
    fn recognize(matrix: &Factor) -> Option<Self> {
        let (rows, columns) = matrix.matrix().dim();
        let order =
            columns.checked_sub(rows).filter(|order| (1..=MOST_POLYNOMIALS).contains(order))?;
        let mut multiple = 0.0;
        let mut matches = true;
        matrix.for_each_row(|row, nonzeros| {
            if row == 0 {
                multiple = nonzeros.first().map_or(0.0, |entry| entry.1);
            }
            matches &= nonzeros.len() == order + 1;
            let mut binomial = multiple;
            for (k, &(column, value)) in nonzeros.iter().enumerate() {
                matches &=
                    column == row + k && (value - binomial).abs() <= ENTRY_ROUNDING * value.abs();
                binomial *= (k as f64 - order as f64) / (k + 1) as f64;
            }
        });
        matches.then_some(Self { order, multiple, columns })
    }

    /// A bound on the least squared singular value, from those of the first differences that it is a product of.
    fn least_eigenvalue(&self) -> f64 {
        let of_first_differences = 2.0 * (PI / (2 * self.columns) as f64).sin();
        (self.multiple * of_first_differences.powi(self.order as i32)).powi(2)
    }

    /// Columns that span the null space.
    fn polynomials(&self) -> Result<Array2<f64>> {
        let mut powers = memory::zeros((self.columns, self.order))?;
        for ((point, degree), entry) in powers.indexed_iter_mut() {
            *entry = (2.0 * point as f64 / self.columns as f64 - 1.0).powi(degree as i32);
        }
        Ok(powers)
    }
}

impl Inverse<'_> {
    /// False also where the proof does not apply. It needs a difference penalty on every axis.
    pub fn is_provably_regular(&self) -> Result<bool> {
        let equations = self.hessian.equations;
        let mut null_space = Array2::ones((1, 1));
        let mut sigma = f64::MAX;
        for axis in 0..equations.axes.len() {
            let term =
                self.hessian.regularizers().iter().find(|term| term.matrices[axis].is_some());
            let penalty = equations.axes[axis].penalty.as_ref();
            let differences = penalty.and_then(|penalty| Differences::recognize(&penalty.matrix));
            let Some((term, differences)) = term.zip(differences) else { return Ok(false) };
            if equations.dense_terms.is_some()
                || null_space.ncols() * differences.order > MOST_POLYNOMIALS
            {
                return Ok(false);
            }
            sigma = sigma.min(term.strength * differences.least_eigenvalue());
            let basis = blas::span(equations.cx, differences.polynomials()?)?;
            memory::check_allocatable(8.0 * memory::volume(&[null_space.len(), basis.len()]))?;
            null_space = ndarray::linalg::kron(&null_space, &basis);
        }

        let count = null_space.ncols();
        let image = map_columns(null_space.view(), equations.size(), |x| self.times(x))?;
        let (eigenvalues, vectors) =
            blas::eigen(blas::product(null_space.t(), image.view())?.view(), count)?;
        let alpha = eigenvalues[count - 1];
        let least = LEAST_EIGENVALUE * self.hessian.trace() / equations.size() as f64;
        if alpha <= least {
            return Ok(false);
        }
        // The coupling is the greatest ‖An‖² / nᵀAn over the polynomials n.
        let whitening = vectors / aview1(&eigenvalues).sqrt().insert_axis(Axis(0));
        let image_gram = blas::product(image.t(), image.view())?;
        let coupling = blas::eigen(whitening.t().dot(&image_gram).dot(&whitening).view(), 1)?.0[0];
        Ok(alpha / (alpha + sigma + coupling) * sigma > least)
    }
}
