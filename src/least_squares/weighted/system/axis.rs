//! What one axis brings to the normal equations: its factor, its penalty, and their Gram matrices.

use ndarray::{Array1, Array2, ArrayView2, aview1, s};

use crate::blas::{self, Svd};
use crate::error::{Error, Result};
use crate::kron::{Factor, FactorSvd, Pairs};
use crate::pass::Matrix;
use crate::runtime::{Context, memory};
use crate::scale;
use crate::source::chunks;

/// A local basis is left as it is up to this condition number. Cubic B-splines on even points have
/// about 30, and the product over three axes must leave the pseudo-inverse some digits.
const WELL_CONDITIONED: f64 = 1e3;
/// The most columns of a factor whose condition number is worth an eigendecomposition: a few seconds.
const MOST_COLUMNS_TO_EXAMINE: usize = 2500;
/// A penalty counts as blind to a direction that it maps to less than this. Its largest entry is 1.
const PENALTY_ROUNDING: f64 = 1e-13;
/// The rows of a dense factor that are weighted at a time: enough for GEMM to run at full speed.
const ROWS_PER_PRODUCT: usize = 4096;

pub(crate) struct Axis {
    /// The caller's factor over `2^exponent`, times `rotation`.
    pub factor: Factor,
    pub exponent: i32,
    /// The most columns by which two nonzeros in a row of the factor lie apart.
    pub band: usize,
    /// Orthonormal columns. The caller's coefficients are these times ours.
    pub rotation: Option<Array2<f64>>,
    /// `Aᵀ diag(shares) A`, where `shares` is each slice's share of the total weight.
    pub gram: Factor,
    pub penalty: Option<Penalty>,
}

pub(crate) struct Penalty {
    /// The caller's `P` over `2^exponent`, times the rotation of its axis.
    pub matrix: Factor,
    pub exponent: i32,
    /// `PᵀP`.
    pub gram: Factor,
}

impl Penalty {
    fn new(mut matrix: Factor, exponent: i32) -> Result<Self> {
        let exponent = exponent + matrix.scale_to_one()?;
        let matrix = matrix.sparse_if_narrow()?;
        let gram = weighted_gram(&matrix, |_| 1.0)?;
        Ok(Self { matrix, exponent, gram })
    }
}

/// The caller's factor and penalty of one axis.
pub(crate) struct GivenAxis<'m> {
    pub factor: Factor,
    pub penalty: Option<Factor>,
    /// The total weight of each slice along the axis.
    pub marginal: &'m [f64],
}

impl Axis {
    /// With `keeps_null_space`, as dense terms and standard errors need, a rotation drops no direction.
    pub fn new(cx: &Context, given: GivenAxis<'_>, keeps_null_space: bool) -> Result<Self> {
        let marginal = given.marginal;
        let axis = Self::scaled(given)?;
        let is_local = 2 * axis.band < axis.columns() || matches!(axis.factor, Factor::Sparse(_));
        if is_local {
            axis.with_gram(marginal)
        } else {
            axis.to_rotated(cx, marginal, keeps_null_space)
        }
    }

    /// An axis in the caller's own coefficients, as bounds need. Its band is at least `least_band`.
    pub fn unrotated(given: GivenAxis<'_>, least_band: usize) -> Result<Self> {
        let marginal = given.marginal;
        let axis = Self::scaled(given)?;
        Self { band: axis.band.max(least_band).min(axis.columns() - 1), ..axis }.with_gram(marginal)
    }

    /// Its Gram matrix is still to be made.
    fn scaled(GivenAxis { mut factor, penalty, .. }: GivenAxis<'_>) -> Result<Self> {
        let exponent = factor.scale_to_one()?;
        let penalty = penalty.map(|matrix| Penalty::new(matrix, 0)).transpose()?;
        let gram = Factor::Dense(Array2::zeros((0, 0)));
        Ok(Self { band: factor.row_span(), factor, exponent, rotation: None, gram, penalty })
    }

    fn with_gram(self, marginal: &[f64]) -> Result<Self> {
        let factor = self.factor.sparse_if_narrow()?;
        let total: f64 = marginal.iter().sum();
        let gram = weighted_gram(&factor, |row| marginal[row] / total)?;
        Ok(Self { factor, gram, ..self })
    }

    /// Whether this is a local basis that [`Axis::to_rotated`] would help.
    pub fn is_ill_conditioned(&self) -> Result<bool> {
        Ok(self.rotation.is_none() && self.is_well_conditioned()? == Some(false))
    }

    /// `None` where the factor is too wide to find out.
    pub fn is_well_conditioned(&self) -> Result<Option<bool>> {
        let eigenvalues = match self.columns() {
            _ if self.gram.bandwidth() == 0 => memory::collect(self.gram.diagonal())?,
            columns @ ..=MOST_COLUMNS_TO_EXAMINE => {
                blas::eigen(self.gram.to_dense()?.view(), columns)?.0
            }
            _ => return Ok(None),
        };
        let largest = scale::largest(&eigenvalues);
        Ok(Some(eigenvalues.iter().all(|value| value * WELL_CONDITIONED.powi(2) > largest)))
    }

    /// Whether one orthogonal matrix diagonalizes both the Gram matrix and the penalty's, as it does
    /// for an identity basis.
    pub fn has_common_eigenvectors(&self) -> bool {
        let first = self.gram.diagonal().next();
        self.penalty.is_none()
            || (self.gram.bandwidth() == 0
                && self.gram.diagonal().all(|entry| Some(entry) == first))
    }

    /// With `diag(√marginal) A = U Σ Vᵀ` cut to its numerical rank, the coefficients become `Vᵀx`.
    /// The Gram matrix is then `Σ²`, and neither the ridge nor another axis's penalty is changed.
    /// That makes a local basis well-conditioned too, but fills its band.
    pub fn to_rotated(
        &self,
        cx: &Context,
        marginal: &[f64],
        keeps_null_space: bool,
    ) -> Result<Self> {
        let Self { factor, exponent, penalty, .. } = self;
        // Equal weights give roots of exactly 1, and so the very SVD of the unweighted solver.
        let heaviest = scale::largest(marginal);
        let roots = Array1::from(memory::collect(marginal.iter().map(|m| (m / heaviest).sqrt()))?);
        let weighted =
            || Ok::<_, Error>(factor.to_dense()? * roots.view().insert_axis(ndarray::Axis(1)));
        let svd = FactorSvd::exact(cx, Factor::Dense(weighted()?))?;
        let rank = svd.sigma.len();

        // The solution has no part in the null space of the factor, unless the penalty gives it one.
        let mut null_space = match penalty {
            _ if keeps_null_space => memory::copy(blas::null_space(cx, svd.v.t())?.view())?,
            Some(penalty) => penalized_null_space(cx, svd.v.view(), &penalty.matrix)?,
            None => Array2::zeros((svd.v.nrows(), 0)),
        };
        if !null_space.is_empty() {
            refine_null_space(&svd, weighted()?, &mut null_space)?;
        }
        let rotation = memory::copy(blas::stack(svd.v.t(), null_space.t())?.t())?;
        let columns = rotation.ncols();

        let mut rotated = memory::zeros((roots.len(), columns))?;
        let basis = svd.basis();
        for (row, &root) in roots.iter().enumerate().filter(|(_, root)| **root > 0.0) {
            let scaled = &basis.row(row) * &aview1(&svd.sigma) / root;
            rotated.slice_mut(s![row, ..rank]).assign(&scaled);
        }
        let share = heaviest / marginal.iter().sum::<f64>();
        let squares =
            (0..columns).map(|k| svd.sigma.get(k).map_or(0.0, |sigma| share * sigma * sigma));
        let rotate_penalty = |penalty: &Penalty| {
            let matrix = penalty.matrix.matrix().times(&rotation)?;
            Penalty::new(Factor::Dense(matrix), penalty.exponent)
        };
        Ok(Self {
            factor: Factor::Dense(rotated),
            exponent: exponent + svd.exponent,
            band: columns - 1,
            gram: Factor::from_diagonal(squares)?,
            penalty: penalty.as_ref().map(rotate_penalty).transpose()?,
            rotation: Some(rotation),
        })
    }

    /// The furthest apart that two coefficients are coupled in `H`, along this axis.
    pub fn band_with_penalty(&self) -> usize {
        self.band.max(self.penalty.as_ref().map_or(0, |penalty| penalty.gram.bandwidth()))
    }

    pub fn columns(&self) -> usize {
        self.factor.matrix().ncols()
    }

    /// The number of the caller's coefficients along this axis.
    pub fn given_columns(&self) -> usize {
        self.rotation.as_ref().map_or(self.columns(), Array2::nrows)
    }

    pub fn pairs(&self) -> Pairs {
        Pairs { columns: self.columns(), band: self.band }
    }
}

/// An orthonormal basis of the directions that are orthogonal to `row_space`, and that `penalty` sees.
fn penalized_null_space(
    cx: &Context,
    row_space: ArrayView2<'_, f64>,
    penalty: &Factor,
) -> Result<Array2<f64>> {
    let null_space = memory::copy(blas::null_space(cx, row_space.t())?.view())?;
    if null_space.is_empty() {
        return Ok(null_space);
    }
    let image = penalty.matrix().times(&null_space)?;
    let seen = Svd::truncated(cx, image, |_| PENALTY_ROUNDING)?.v;
    blas::product(null_space.view(), seen.view())
}

/// Subtracts `A⁺ A N` from `N`. A rounding error in `N` would otherwise be magnified by the largest
/// column of `A`, although we take `A N` for zero.
fn refine_null_space(
    svd: &FactorSvd,
    factor: Array2<f64>,
    null_space: &mut Array2<f64>,
) -> Result<()> {
    let image = blas::product(factor.view(), null_space.view())?;
    let mut coefficients = blas::product(svd.basis().t(), image.view())?;
    for (mut row, &sigma) in coefficients.outer_iter_mut().zip(&svd.sigma) {
        row *= if sigma > 0.0 { scale::shift(sigma.recip(), -svd.exponent) } else { 0.0 };
    }
    blas::gemm(-1.0, svd.v.view(), coefficients.view(), 1.0, null_space.view_mut())
}

/// `Aᵀ diag(weight) A`.
fn weighted_gram(matrix: &Factor, weight: impl Fn(usize) -> f64) -> Result<Factor> {
    let (rows, columns) = matrix.matrix().dim();
    let band = matrix.row_span();
    if let Matrix::Dense(dense) = matrix.matrix()
        && 2 * band >= columns
    {
        let mut gram = memory::zeros((columns, columns))?;
        for part in chunks(rows, ROWS_PER_PRODUCT) {
            let block = dense.slice(s![part.clone(), ..]);
            let weights = Array1::from_iter(part.map(&weight)).insert_axis(ndarray::Axis(1));
            let weighted = memory::copy(block)? * weights;
            blas::gemm(1.0, block.t(), weighted.view(), 1.0, gram.view_mut())?;
        }
        return Ok(Factor::Dense(gram));
    }
    // Entry (i, j) is kept at (i, band + j − i).
    let mut diagonals = memory::zeros((columns, 2 * band + 1))?;
    matrix.for_each_row(|row, nonzeros| {
        for &(i, a) in nonzeros {
            for &(j, b) in nonzeros {
                diagonals[[i, band + j - i]] += weight(row) * (a * b);
            }
        }
    });
    let mut entries = memory::with_capacity(diagonals.iter().filter(|&&x| x != 0.0).count())?;
    for ((i, place), &value) in diagonals.indexed_iter().filter(|(_, value)| **value != 0.0) {
        entries.push((i, i + place - band, value));
    }
    Factor::from_entries([columns; 2], entries)?.sparse_if_narrow()
}
