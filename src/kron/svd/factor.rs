//! One factor's SVD, cut to its numerical rank.

use ndarray::{Array2, ArrayView2, s};

use super::plan::{Purpose, may_be_rough, plan};
use super::tall::{sign_embedding, svd_by_gram, svd_by_qr};
use crate::blas::{self, Svd};
use crate::error::Result;
use crate::kron::factors::Factor;
use crate::pass::Matrix;
use crate::route::FactorRoute;
use crate::runtime::{Context, memory};
use crate::scale;

/// The factor is `2ᵉ U diag(sigma) vᵀ`, with `sigma` below 1. A zero factor keeps one direction,
/// whose `U` and `sigma` are zero.
pub(crate) struct FactorSvd {
    /// `U` itself, or with `coefficients` the factor, where a dense `U` would cost too much.
    pub left_basis: Factor,
    /// `U = left_basis × coefficients`.
    pub coefficients: Option<Array2<f64>>,
    pub sigma: Vec<f64>,
    pub v: Array2<f64>,
    pub exponent: i32,
    /// The power of two that was taken out of the factor before its SVD.
    pub outer: i32,
    /// Whether `U` is only roughly orthonormal.
    pub approximate: bool,
    /// The factor, if `U` is approximate and `left_basis` is `U` itself.
    original: Option<Factor>,
    pub route: FactorRoute,
    /// Whether that was through a Gram matrix which proved too ill-conditioned.
    pub fell_back: bool,
}

/// A direction below the usual cut-off is kept if it is this far above its own rounding error.
const CLEAR_OF_ROUNDING: f64 = 1e3;
/// NumPy's cut-off grows with the long side. Rounding does not go on growing, so ours stops at this.
const LONGEST_SIDE_COUNTED: usize = 4096;

impl FactorSvd {
    /// `count` is the number of factors in the product.
    pub fn new(cx: &Context, mut factor: Factor, count: usize, purpose: Purpose) -> Result<Self> {
        let outer = factor.normalize()?;
        let rows = factor.matrix().nrows();
        let tuning = &cx.tuning.factors;
        let mut route = plan(&factor, count, purpose, tuning);
        let is_rough = route == FactorRoute::GramEigen
            && may_be_rough(factor.matrix(), count, purpose, tuning);
        let is_sketched = route == FactorRoute::SketchedSvd;
        if !is_sketched && route != FactorRoute::SparseGram {
            factor = Factor::Dense(factor.into_dense()?);
        }
        let planned = match (route, &factor, purpose) {
            (FactorRoute::SketchedSvd, _, Purpose::Sampling { seed }) => {
                Some(Svd::new(cx, sign_embedding(cx, factor.matrix(), seed)?.view())?)
            }
            (_, Factor::Sparse(sparse), _) => svd_by_gram(cx, sparse)?,
            (FactorRoute::GramEigen, Factor::Dense(dense), _) if is_rough => {
                Svd::approximate(cx, dense.view())?
            }
            (FactorRoute::GramEigen, Factor::Dense(dense), _) => Svd::by_gram(cx, dense.view())?,
            (FactorRoute::SymmetricEigen, Factor::Dense(dense), _) => {
                Svd::of_symmetric(cx, dense.view())?
            }
            (_, Factor::Dense(dense), _) => Some(Svd::new(cx, dense.view())?),
        };
        let approximate = is_sketched || (is_rough && planned.is_some());
        // The exact eigenvector routes decline by a look at the entries, before any real work.
        let fell_back = planned.is_none() && (is_rough || route == FactorRoute::SparseGram);
        if planned.is_none() && !fell_back {
            route = FactorRoute::Svd;
        }
        let Svd { u, mut sigma, mut v } = match (planned, &factor) {
            (Some(svd), _) => svd,
            (None, Factor::Dense(dense)) => Svd::new(cx, dense.view())?,
            (None, Factor::Sparse(sparse)) => svd_by_qr(cx, sparse)?,
        };
        let short = sigma.len();
        let rank = numerical_rank(factor.matrix(), &sigma, &v).max(1);
        v.slice_collapse(s![.., ..rank]);
        sigma.truncate(rank);

        let mut coefficients = None;
        let mut original = None;
        let left_basis = if u.nrows() == rows && !is_sketched {
            let is_as_wanted = rank == short && u.is_standard_layout();
            let mut u = if is_as_wanted { u } else { memory::copy(u.slice(s![.., ..rank]))? };
            if sigma[0] == 0.0 {
                u.fill(0.0);
            }
            original = approximate.then_some(factor);
            Factor::Dense(u)
        } else {
            let inverse: ndarray::Array1<f64> =
                sigma.iter().map(|&x| if x > 0.0 { x.recip() } else { 0.0 }).collect();
            coefficients = Some(memory::copy(v.view())? * inverse);
            factor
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
            route,
            fell_back,
        })
    }

    /// Accurate enough for an exact solve.
    pub fn exact(cx: &Context, factor: Factor) -> Result<Self> {
        Self::new(cx, factor, 1, Purpose::ExactSolve)
    }

    /// `U`, which must be explicit, as it is for a dense factor without a sketch.
    pub fn basis(&self) -> ArrayView2<'_, f64> {
        match (&self.left_basis, &self.coefficients) {
            (Factor::Dense(basis), None) => basis.view(),
            _ => unreachable!("the basis is explicit"),
        }
    }

    /// The factor decomposed again, if `U` is approximate.
    pub fn to_exact(&self, cx: &Context) -> Result<Option<Self>> {
        if !self.approximate {
            return Ok(None);
        }
        let factor = self.original.as_ref().unwrap_or(&self.left_basis).try_clone()?;
        Ok(Some(Self::exact(cx, factor)?.times_power_of_two(self.outer)))
    }

    pub fn times_power_of_two(self, exponent: i32) -> Self {
        Self { exponent: self.exponent + exponent, outer: self.outer + exponent, ..self }
    }

    pub fn numerical_rank(&self) -> usize {
        if self.sigma[0] > 0.0 { self.sigma.len() } else { 0 }
    }

    /// Whether `U` is square, so that it leaves no residual.
    pub fn spans_axis(&self) -> bool {
        self.numerical_rank() == self.left_basis.matrix().nrows() && self.coefficients.is_none()
    }

    /// The condition number, if `U` is not stored.
    pub fn implicit_condition(&self) -> Option<f64> {
        self.coefficients.as_ref().map(|_| self.sigma[0] / self.sigma[self.sigma.len() - 1])
    }
}

/// A singular value below this share of the largest is rounding error.
pub(crate) fn rank_cutoff(rows: usize, columns: usize) -> f64 {
    f64::EPSILON * rows.max(columns).min(LONGEST_SIDE_COUNTED).max(rows.min(columns)) as f64
}

/// The number of leading singular values that are not rounding error.
fn numerical_rank(factor: Matrix<'_>, sigma: &[f64], v: &Array2<f64>) -> usize {
    let (rows, columns) = factor.dim();
    let rounding = rank_cutoff(rows, columns);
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
