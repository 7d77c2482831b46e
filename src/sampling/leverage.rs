//! Ridge leverage scores, `ℓ(i) = Σₜ σₜ² / (σₜ² + λ) · Πₙ uₙ(iₙ, tₙ)²`. They are the Kronecker
//! product of the squared bases, applied to the filter factors.

use ndarray::{ArrayD, ArrayView2};

use crate::call::Call;
use crate::error::Result;
use crate::kron::{Factors, SampledRows, Spectrum};
use crate::options::{Options, Task};
use crate::pass::expand;
use crate::runtime::{Context, memory, shaped};
use crate::source::{Dims, Tensor};

/// The leverage score of every row of `A₁ ⊗ … ⊗ Aₙ`, with one axis for each factor. With one
/// factor these are the scores of a matrix. With `ridge` they are the ridge leverage scores,
/// the diagonal of `K (KᵀK + λI)⁺ Kᵀ`.
pub fn leverage_scores<'a>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    options: &Options,
) -> Result<ArrayD<f64>> {
    let cx = Call::begin(options, Task::Leverage)?;
    let (squares, filter_factors) = terms(&cx, Factors::new(&cx, factors)?, options.ridge)?;
    let filter_factors = shaped(&squares.columns()[..], filter_factors);
    expand(&cx, filter_factors.view(), &squares.views().into_iter().map(Some).collect::<Dims<_>>())
}

/// Like [`leverage_scores`], but for chosen rows only. `rows` has one column for each factor.
pub fn leverage_scores_rows<'a>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    rows: ArrayView2<'_, usize>,
    options: &Options,
) -> Result<ndarray::Array1<f64>> {
    let cx = Call::begin(options, Task::Leverage)?;
    let (squares, filter_factors) = terms(&cx, Factors::new(&cx, factors)?, options.ridge)?;
    SampledRows::entries(&cx, &squares.views(), &filter_factors, rows).map(Into::into)
}

fn terms(cx: &Context, factors: Factors, ridge: f64) -> Result<(Factors, Vec<f64>)> {
    let spectrum = Spectrum::new(cx, factors)?;
    if ridge > 0.0 {
        let filter_factors = memory::collect(spectrum.filter(cx, ridge)?.filter_factors())?;
        return Ok((spectrum.squared_bases(cx)?, filter_factors));
    }
    // Every filter factor is 1, so the sum splits into one for each factor.
    let column = |scores: Vec<f64>| ndarray::Array1::from(scores).insert_axis(ndarray::Axis(1));
    Ok((Factors::dense(spectrum.leverage(cx, None)?.into_iter().map(column).collect()), vec![1.0]))
}
