//! A mode's basis from all of its fibres.
//!
//! It comes from the Gram matrix, or from subspace iteration where that would be large. Both square the singular
//! values, so each gives way to a QR factorization where it sees that it has lost the small ones.

use ndarray::{Array2, ArrayD, ArrayView2, s};

use super::iteration::{self, EIGENVALUE_ROUNDING, RitzStep};
use crate::blas::{self, orthonormal, span};
use crate::error::Result;
use crate::pass::Basis;
use crate::runtime::{Context, memory};
use crate::source::Source;
use crate::tucker::products::contract_mode;

/// Below this share of the whole, a squared singular value has too few digits left in a Gram matrix.
pub(crate) const GRAM_FLOOR: f64 = 1e-10;

/// If every kept eigenvalue is above this share of their sum, the kept vectors are accurate however
/// little is cut off.
const WELL_ABOVE_ROUNDING: f64 = 0.01;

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

/// The leading `rank` vectors to rounding, from the Gram matrix of `x`.
pub(crate) fn from_gram(
    cx: &Context,
    x: &Source<'_>,
    mode: usize,
    gram: Array2<f64>,
    rank: usize,
) -> Result<Basis> {
    let truncates = rank < gram.nrows();
    let finest = |eigenvalues: &[f64], total: f64| match truncates {
        true if eigenvalues[rank - 1] < WELL_ABOVE_ROUNDING * total => {
            total - eigenvalues.iter().sum::<f64>()
        }
        _ => total,
    };
    Ok(SquaredSvd::of_gram(cx, x, mode, gram, rank, finest)?.basis(cx, x, mode, rank)?.into())
}

/// When subspace iteration stops.
#[derive(Clone, Copy)]
pub(crate) struct IterationLimits {
    pub max_steps: usize,
    /// Stop once further steps are expected to lower the squared error by less than this.
    pub negligible: f64,
}

/// The leading `rank` vectors within the limits, from `start` or from random vectors. They are no worse than `start`.
pub(crate) fn leading(
    cx: &Context,
    x: &Source<'_>,
    (mode, rank): (usize, usize),
    start: Option<ArrayView2<'_, f64>>,
    seed: u64,
    limits: IterationLimits,
) -> Result<Basis> {
    let width = iteration::width(rank);
    // The Gram matrix then costs no more than one step.
    if x.short_side(mode) <= 2 * width {
        return from_gram(cx, x, mode, x.gram(cx, mode)?, rank);
    }
    let vectors = iteration::first_vectors(cx, (x.shape()[mode], width), mode, start, seed)?;
    let projected = contract_mode(cx, x, mode, vectors.view())?;
    iterate(cx, x, mode, Basis { vectors, rank }, projected, limits)
}

/// Subspace iteration on a basis that has spare vectors. `projected` is `x` contracted with all of them.
pub(crate) fn iterate(
    cx: &Context,
    x: &Source<'_>,
    mode: usize,
    Basis { mut vectors, rank }: Basis,
    projected: ArrayD<f64>,
    limits: IterationLimits,
) -> Result<Basis> {
    let mut first_projection = Some(projected);
    for number in 0..limits.max_steps {
        let projected = first_projection
            .take()
            .map_or_else(|| contract_mode(cx, x, mode, vectors.view()), Ok)?;
        let step = RitzStep::new(cx, x, mode, &vectors, &projected)?;
        let has_lost_digits = step.values[rank - 1] <= GRAM_FLOOR * step.values[0];
        if has_lost_digits && x.short_side(mode) <= cx.tuning.bases.largest_gram {
            return Ok(SquaredSvd::precise(cx, x, mode)?.basis(cx, x, mode, rank)?.into());
        }
        let rounding = if number > 0 { EIGENVALUE_ROUNDING * step.values[0] } else { 0.0 };
        let is_last = step.remaining_gain(rank) < limits.negligible + rounding;
        vectors = span(cx, step.images)?;
        if is_last {
            break;
        }
    }
    Ok(Basis { vectors, rank })
}
