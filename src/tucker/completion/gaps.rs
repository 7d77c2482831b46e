//! Tucker with missing cells or weights: the planned route, which fills the gaps or lists the observed
//! cells, and the warning about a model that leaves the range of the data.

use super::filled_updates::FilledData;
use super::listed;
use crate::error::{Result, ensure};
use crate::options::Options;
use crate::pass::{GapFilling, ValueSummary, WeightMarginals};
use crate::report::Report;
use crate::route::TuckerRoute;
use crate::runtime::{Context, memory};
use crate::sampling::{Draws, ProductDistribution, Sketch};
use crate::scale;
use crate::source::WeightedList;
use crate::tucker::model::Tucker;
use crate::tucker::plan::{GapPattern, ORDINARY_WEIGHTS, Structure, plan};
use crate::tucker::request::Request;
use crate::tucker::state::Job;
use crate::tucker::sweep::CANCELLED;
use crate::weights::Weights;

/// The model is checked at this many cells, half of them drawn where its factors are large.
const CHECKED_CELLS: usize = 4096;
const CHECK_UNIFORM_SHARE: f64 = 0.5;
/// It is far outside the observed range if it leaves that by this many times the range's width.
const FAR_OUTSIDE: f64 = 1.0;

pub(crate) fn decompose_list(
    cx: &Context,
    mut cells: WeightedList,
    request: Request,
    options: &Options,
    report: &mut Report,
) -> Result<Tucker> {
    let marginals = WeightMarginals::of_list(&cells)?;
    report.warn_of(marginals.warnings()?);
    let exponent = scale::extreme_exponent(&[marginals.values.largest()]);
    scale::shift_all(&mut ndarray::aview_mut1(&mut cells.list.values), -exponent);
    let model =
        listed::decompose(cx, cells, exponent, TuckerRoute::ListedAls, request, options, report)?;
    report.warn_of(range_warning(cx, &model, marginals.values, options.seed)?);
    Ok(model)
}

pub(crate) fn decompose_grid(
    job: Job<'_>,
    weights: &Weights<'_>,
    mut request: Request,
    report: &mut Report,
) -> Result<Tucker> {
    let Job { cx, x, options, .. } = job;
    // Such entries are read only once, so not even for the pattern of their gaps.
    if request.can_list_cells && x.cost().entries_are_costly {
        return decompose_list(cx, weights.of_grid(cx, x)?, request, options, report);
    }
    let grid = &weights.grid(x);
    let mut marginals = grid.marginals(cx)?;
    let observed = marginals.values;
    report.warn_of(marginals.warnings()?);
    let gaps = GapPattern {
        observed_cells: observed.cells,
        missing_fraction: 1.0 - marginals.mean_share(),
        has_regions: marginals.has_regions(cx.tuning.gaps.region_shortfall),
        is_weighted: !weights.are_only_gaps(),
        heaviest_weight: marginals.heaviest,
        lightest_slice: marginals.least_slice_share(),
    };
    let route = plan(Structure::Gaps(gaps), &request, options, cx.tuning);
    if route == TuckerRoute::ListedAls {
        return decompose_list(cx, weights.of_grid(cx, x)?, request, options, report);
    }

    ensure!(
        ORDINARY_WEIGHTS.contains(&marginals.heaviest),
        "the heaviest weight is {:e}; scale the weights nearer to 1",
        marginals.heaviest
    );
    x.rescale_if_extreme(observed.largest());
    if x.exponent() != 0 {
        marginals = grid.marginals(cx)?;
    }
    let filling = &GapFilling::new(grid, &marginals)?;
    let observed_squares =
        if gaps.is_weighted { grid.squares(cx)? } else { marginals.values.squares };
    let filled = &x.filled(filling);
    let data = FilledData {
        job: Job { x: filled, ..job.in_double() },
        filling,
        grid,
        gaps,
        observed_squares,
    };
    let model = if route == TuckerRoute::ListedAlsAfterFilling {
        let rough = data.rough_model(request.clone())?;
        for (mode, factor) in request.modes.iter_mut().zip(rough.factors) {
            mode.start = Some(factor);
        }
        let cells = weights.of_grid(cx, x)?;
        listed::decompose(cx, cells, x.exponent(), route, request, options, report)?
    } else {
        data.decompose(cx, request, report)?
    };
    x.count(filled.entries_read() as f64);
    report.warn_of(range_warning(cx, &model, observed, options.seed)?);
    Ok(model)
}

/// A model may take any value where a whole region is not observed. `observed` is in the caller's units.
fn range_warning(
    cx: &Context,
    model: &Tucker,
    observed: ValueSummary,
    seed: u64,
) -> Result<Option<String>> {
    let shape = model.shape();
    let scores = |(factor, &length): (Option<ndarray::ArrayView2<'_, f64>>, &usize)| match factor {
        Some(factor) => {
            let mut factor = memory::copy(factor)?;
            scale::normalize(&mut factor);
            memory::collect(factor.outer_iter().map(|row| row.dot(&row)))
        }
        None => memory::collect((0..length).map(|_| 1.0)),
    };
    let scores = model.matrices().into_iter().zip(&shape).map(scores).collect::<Result<_>>()?;
    let distribution = ProductDistribution::new(cx, scores, CHECK_UNIFORM_SHARE)?;
    let mut sketch =
        Sketch::new(&distribution, Draws::Independent, seed, (0..shape.len()).collect());
    sketch.grow(cx, CHECKED_CELLS)?;
    let values = model.entries_at(cx, sketch.tuples.into_array().view())?;

    // Zero is what a slice with nothing observed gets, and what a ridge shrinks towards.
    let ValueSummary { lowest, highest, .. } = observed;
    let margin = FAR_OUTSIDE * (highest - lowest).max(CANCELLED.sqrt() * observed.largest());
    let excess =
        |value: f64| if value == 0.0 { 0.0 } else { (lowest - value).max(value - highest) };
    let farthest = values.into_iter().max_by(|a, b| excess(*a).total_cmp(&excess(*b)));
    Ok(farthest.filter(|&value| excess(value) > margin).map(|value| {
        format!("the model reaches {value:.3e}, far outside the observed range of {lowest:.3e} to {highest:.3e}; where little is observed, lower ranks or a `ridge` would steady it")
    }))
}
