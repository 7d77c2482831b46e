//! The leading left singular vectors of one mode's unfolding.

use ndarray::{Array2, ArrayView2, s};

use crate::blas::{self, orthonormal, span};
use crate::error::Result;
use crate::runtime::threads::Context;
use crate::runtime::{memory, random};
use crate::source::Source;
use crate::tucker::bases::Basis;
use crate::tucker::products::only;

/// Below this share of the whole, a squared singular value has too few digits left in a Gram matrix.
pub(crate) const GRAM_FLOOR: f64 = 1e-10;
/// The longest side that is squared where iterating would also do.
pub(crate) const LONGEST_SQUARED: usize = 2048;

/// An eigenvalue of a Gram matrix is uncertain by this share of the largest.
pub(crate) const EIGENVALUE_ROUNDING: f64 = 1e-14;
/// If every kept eigenvalue is above this share of their sum, the kept vectors are accurate however
/// little is cut off.
const WELL_ABOVE_ROUNDING: f64 = 0.01;
/// Subspace iteration takes this many vectors beyond the rank, and one more for so many of the rank.
/// The total is rounded up to the width of a SIMD register.
const SPARE_VECTORS: usize = 4;
const RANKS_PER_SPARE_VECTOR: usize = 16;
const REGISTER_WIDTH: usize = 4;

/// Squared singular values, descending, with their vectors on the unfolding's short side.
pub(crate) struct SquaredSvd {
    pub eigenvalues: Vec<f64>,
    pub vectors: Array2<f64>,
}

impl SquaredSvd {
    /// At least `count` values, or all that there are. From them and the sum of all, `finest` gives
    /// the least sum of squares that must be told from zero.
    pub fn new(
        cx: &Context,
        x: &Source<'_>,
        mode: usize,
        count: usize,
        finest: impl Fn(&[f64], f64) -> f64,
    ) -> Result<Self> {
        Self::of_gram(cx, x, mode, x.gram(cx, mode)?, count, finest)
    }

    /// `count` values from the Gram matrix, accurate enough to tell the error of keeping `rank`.
    pub fn for_truncation(
        cx: &Context,
        x: &Source<'_>,
        mode: usize,
        gram: Array2<f64>,
        rank: usize,
        count: usize,
    ) -> Result<Self> {
        let truncates = rank < gram.nrows();
        let finest = |eigenvalues: &[f64], total: f64| match truncates {
            true if eigenvalues[rank - 1] < WELL_ABOVE_ROUNDING * total => {
                total - eigenvalues[..rank].iter().sum::<f64>()
            }
            _ => total,
        };
        Self::of_gram(cx, x, mode, gram, count, finest)
    }

    fn of_gram(
        cx: &Context,
        x: &Source<'_>,
        mode: usize,
        gram: Array2<f64>,
        count: usize,
        finest: impl Fn(&[f64], f64) -> f64,
    ) -> Result<Self> {
        let total = gram.diag().sum();
        let count = count.min(gram.nrows());
        let (mut eigenvalues, vectors) = blas::eigen(gram.view(), count)?;
        if finest(&eigenvalues, total) < GRAM_FLOOR * total {
            return Self::precise(cx, x, mode);
        }
        eigenvalues.iter_mut().for_each(|value| *value = value.max(0.0));
        Ok(Self { eigenvalues, vectors })
    }

    /// Every value, to the rounding of the data, for about four times the work.
    pub fn precise(cx: &Context, x: &Source<'_>, mode: usize) -> Result<Self> {
        let svd = blas::square_svd(x.triangle(cx, mode)?.view())?;
        Ok(Self {
            eigenvalues: svd.sigma.iter().map(|sigma| sigma * sigma).collect(),
            vectors: svd.v,
        })
    }

    /// The leading left vectors, completed to `rank` orthonormal columns where there are fewer.
    pub fn basis(
        &self,
        cx: &Context,
        x: &Source<'_>,
        mode: usize,
        rank: usize,
    ) -> Result<Array2<f64>> {
        let length = x.shape()[mode];
        let known = rank.min(self.vectors.ncols());
        let vectors = self.vectors.slice(s![.., ..known]);
        if vectors.nrows() == length {
            return orthonormal(cx, vectors);
        }
        let mut columns = memory::zeros((length, rank))?;
        columns.slice_mut(s![.., ..known]).assign(&x.unfolding_times(cx, mode, vectors)?);
        span(cx, columns)
    }
}

/// The leading vectors to rounding.
pub(crate) fn direct(cx: &Context, x: &Source<'_>, mode: usize, rank: usize) -> Result<Basis> {
    let singular = SquaredSvd::for_truncation(cx, x, mode, x.gram(cx, mode)?, rank, rank)?;
    Ok(singular.basis(cx, x, mode, rank)?.into())
}

/// Whether the least of the `kept` eigenvalues is lost to squaring, and the unsquared SVD affordable.
pub(crate) fn needs_precise_svd(x: &Source<'_>, mode: usize, kept: &[f64]) -> bool {
    kept[kept.len() - 1] <= GRAM_FLOOR * kept[0] && x.short_side(mode) <= LONGEST_SQUARED
}

/// When subspace iteration stops.
#[derive(Clone, Copy)]
pub(crate) struct IterationLimits {
    pub seed: u64,
    pub max_steps: usize,
    /// Stop after a step that lowers the squared error by less than this.
    pub negligible: f64,
}

/// The number of vectors that are iterated. The spare ones speed up the convergence of the others.
pub(crate) fn width(rank: usize) -> usize {
    (rank + SPARE_VECTORS + rank / RANKS_PER_SPARE_VECTOR).next_multiple_of(REGISTER_WIDTH)
}

/// Orthonormal columns: those of `start`, and random ones after them.
pub(crate) fn first_vectors(
    cx: &Context,
    (length, width): (usize, usize),
    mode: usize,
    start: Option<ArrayView2<'_, f64>>,
    seed: u64,
) -> Result<Array2<f64>> {
    if let Some(start) = start.filter(|start| start.ncols() >= width) {
        return memory::copy(start.slice(s![.., ..width]));
    }
    let mut random = random::stream(seed, random::Use::Subspace, mode as u64);
    let mut vectors = random::matrix(&mut random, length, width)?;
    start.inspect(|start| vectors.slice_mut(s![.., ..start.ncols()]).assign(start));
    orthonormal(cx, vectors.view())
}

/// Subspace iteration from `start`, whose error it never raises, or from random vectors.
pub(crate) fn iterate(
    cx: &Context,
    x: &Source<'_>,
    mode: usize,
    rank: usize,
    start: Option<ArrayView2<'_, f64>>,
    limits: IterationLimits,
) -> Result<Basis> {
    let length = x.shape()[mode];
    let side = x.short_side(mode);
    let width = width(rank);
    if side <= 2 * width {
        return direct(cx, x, mode, rank);
    }
    let mut vectors = first_vectors(cx, (length, width), mode, start, limits.seed)?;
    for step in 0..limits.max_steps {
        let along = x.contract(cx, &only(x.shape().len(), mode, vectors.view()))?;
        let image = x.cross(cx, mode, along.view())?;
        let (eigenvalues, rotation) =
            blas::eigen(blas::product(vectors.t(), image.view())?.view(), width)?;
        if needs_precise_svd(x, mode, &eigenvalues[..rank]) {
            return Ok(SquaredSvd::precise(cx, x, mode)?.basis(cx, x, mode, rank)?.into());
        }
        let image = blas::product(image.view(), rotation.view())?;
        // The image of a Ritz vector with the value θ has the squared norm θ² + ‖residual‖², and the
        // step lowers the squared error by about 2 ‖residual‖² / θ.
        let decrease = |(image, &value): (ndarray::ArrayView1<'_, f64>, &f64)| {
            (2.0 * (image.dot(&image) / value - value)).max(0.0)
        };
        let decrease: f64 =
            image.columns().into_iter().zip(&eigenvalues[..rank]).map(decrease).sum();
        vectors = span(cx, image)?;
        let rounding = if step > 0 { EIGENVALUE_ROUNDING * eigenvalues[0] } else { 0.0 };
        if decrease < limits.negligible + rounding {
            break;
        }
    }
    Ok(Basis { vectors, rank })
}
