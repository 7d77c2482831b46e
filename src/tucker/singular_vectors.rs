//! The leading left singular vectors of one mode's unfolding.

use ndarray::{Array2, ArrayView2, s};

use super::bases::Basis;
use super::products::only;
use crate::blas::{self, orthonormal, span};
use crate::error::Result;
use crate::runtime::threads::Context;
use crate::runtime::{memory, random};
use crate::source::Source;

/// Below this share of the whole, a squared singular value has too few digits left in a Gram matrix.
pub(super) const GRAM_FLOOR: f64 = 1e-10;
/// The longest side that is squared where iterating would also do.
pub(super) const LONGEST_SQUARED: usize = 2048;

/// Squared singular values, descending, with their vectors on the unfolding's short side.
pub(super) struct SquaredSvd {
    pub eigenvalues: Vec<f64>,
    pub vectors: Array2<f64>,
}

impl SquaredSvd {
    /// At least `count` values, or all that there are. `finest` gives, from them and the total, the
    /// least energy that must be told from zero.
    pub fn new(
        cx: &Context,
        x: &Source<'_>,
        mode: usize,
        count: usize,
        finest: impl Fn(&[f64], f64) -> f64,
    ) -> Result<Self> {
        Self::of_gram(cx, x, mode, x.gram(cx, mode)?, count, finest)
    }

    /// The same, for a cut at `rank`, given the Gram matrix.
    pub fn for_cut(
        cx: &Context,
        x: &Source<'_>,
        mode: usize,
        gram: Array2<f64>,
        (rank, count): (usize, usize),
    ) -> Result<Self> {
        let truncates = rank < gram.nrows();
        // Squaring blurs what is cut off, unless all that is kept stands far above the rounding.
        let finest = |eigenvalues: &[f64], total: f64| match truncates {
            true if eigenvalues[rank - 1] < 0.01 * total => {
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
        eigenvalues.iter_mut().for_each(|energy| *energy = energy.max(0.0));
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
    let singular = SquaredSvd::for_cut(cx, x, mode, x.gram(cx, mode)?, (rank, rank))?;
    Ok(singular.basis(cx, x, mode, rank)?.into())
}

/// How hard an iteration tries.
#[derive(Clone, Copy)]
pub(super) struct IterationLimits {
    pub seed: u64,
    pub max_steps: usize,
    /// Stop after a step that gains less energy than this.
    pub negligible: f64,
}

/// The vectors that are iterated. The spare ones speed up the convergence of the others.
pub(super) fn width(rank: usize) -> usize {
    (rank + 4 + rank / 16).next_multiple_of(4)
}

/// Orthonormal columns: those of `start`, and random ones after them.
pub(super) fn first_vectors(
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

/// Subspace iteration from `start`, whose captured energy it never lowers, or from random vectors.
pub(super) fn iterate(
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
        if eigenvalues[rank - 1] <= GRAM_FLOOR * eigenvalues[0] && side <= LONGEST_SQUARED {
            return Ok(SquaredSvd::precise(cx, x, mode)?.basis(cx, x, mode, rank)?.into());
        }
        let image = blas::product(image.view(), rotation.view())?;
        // The image of a Ritz vector of energy θ has the squared norm θ² + ‖residual‖², and the
        // step gains about 2 ‖residual‖² / θ.
        let decrease = |(image, &energy): (ndarray::ArrayView1<'_, f64>, &f64)| {
            (2.0 * (image.dot(&image) / energy - energy)).max(0.0)
        };
        let decrease: f64 =
            image.columns().into_iter().zip(&eigenvalues[..rank]).map(decrease).sum();
        vectors = span(cx, image)?;
        if decrease <= limits.negligible + 1e-14 * eigenvalues[0] && step > 0
            || decrease < limits.negligible
        {
            break;
        }
    }
    Ok(Basis { vectors, rank })
}
