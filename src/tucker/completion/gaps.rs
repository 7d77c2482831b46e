//! Tucker with missing cells or weights: the choice between filling the gaps and listing the observed
//! cells, and the warning about a model that leaves the range of the data.

use super::filled_updates::FilledData;
use super::listed;
use crate::error::{Result, ensure};
use crate::options::{Method, Options};
use crate::pass::{GapFilling, ValueSummary, WeightMarginals};
use crate::report::Report;
use crate::runtime::memory;
use crate::runtime::threads::Context;
use crate::sampling::{Draws, ProductDistribution, Sketch};
use crate::scale;
use crate::source::{Source, WeightedList};
use crate::tucker::model::Tucker;
use crate::tucker::request::Request;
use crate::tucker::sweep::CANCELLED;
use crate::weights::Weights;

/// Below this share of observed cells, filling takes too many sweeps, and the list is no larger than the data.
const MOSTLY_MISSING: f64 = 0.2;
/// A slice's row of its factor converges as slowly as the slice is light. Filling needs each slice's mean weight
/// to be this share of the heaviest, and that to be of a scale at which no sum leaves the range.
const LIGHT_SLICE: f64 = 0.1;
const ORDINARY_WEIGHTS: std::ops::Range<f64> = 1e-50..1e50;
/// A list of up to this many cells takes milliseconds for a sweep, and needs far fewer sweeps than filling.
const SHORT_LIST: f64 = 1e5;
/// Under a ridge, filling has no momentum. Where it would be slow, a list of up to this size (1 GB) is taken.
const AFFORDABLE_LIST: f64 = 5e6;
/// A region can hold the sweeps in a local minimum once some slice lacks this share of its axis's mean weight.
const REGION_SHORTFALL: f64 = 0.05;
/// The model is checked at this many cells, half of them drawn where its factors are large.
const CHECKED_CELLS: usize = 4096;
const CHECK_UNIFORM_SHARE: f64 = 0.5;
/// It is far outside the observed range if it leaves that by this many times the range's width.
const FAR_OUTSIDE: f64 = 1.0;

/// `x` is not read. It gives the shape, and holds the scale of the values.
pub(crate) fn decompose_list(
    cx: &Context,
    x: &Source<'_>,
    mut cells: WeightedList,
    request: Request,
    options: &Options,
    report: &mut Report,
) -> Result<Tucker> {
    let marginals = WeightMarginals::of_list(&cells)?;
    report.warnings = marginals.warnings()?;
    x.rescale_if_extreme(marginals.values.largest());
    scale::shift_all(&mut ndarray::aview_mut1(&mut cells.list.values), -x.exponent());
    let model = listed::decompose(cx, x, cells, request, options, report)?;
    report.warnings.extend(range_warning(cx, &model, marginals.values, options.seed)?);
    Ok(model)
}

pub(crate) fn decompose_grid(
    cx: &Context,
    x: &Source<'_>,
    weights: &Weights<'_>,
    mut request: Request,
    options: &Options,
    report: &mut Report,
) -> Result<Tucker> {
    let cost = x.cost();
    let can_list = !cost.is_distributed
        && !options.nonnegative
        && request.modes.len() == x.shape().len()
        && request.modes.iter().all(|mode| mode.rank.is_some());
    if can_list && cost.entries_are_costly {
        return decompose_list(cx, x, weights.of_grid(cx, x)?, request, options, report);
    }

    let grid = weights.grid(x);
    let mut marginals = grid.marginals(cx)?;
    let observed = marginals.values;
    report.warnings = marginals.warnings()?;
    let weighted = (!weights.are_only_gaps()).then_some(&grid);
    let weights_suit_filling = ORDINARY_WEIGHTS.contains(&marginals.heaviest)
        && marginals.least_slice_share() >= LIGHT_SLICE;
    ensure!(
        !options.nonnegative || ORDINARY_WEIGHTS.contains(&marginals.heaviest),
        "the heaviest weight is {:e}; scale the weights nearer to 1",
        marginals.heaviest
    );
    if weighted.is_some()
        && !options.nonnegative
        && (observed.cells <= SHORT_LIST || !weights_suit_filling)
    {
        return decompose_list(cx, x, weights.of_grid(cx, x)?, request, options, report);
    }
    x.rescale_if_extreme(observed.largest());
    if x.exponent() != 0 {
        marginals = grid.marginals(cx)?;
    }
    let filling = &GapFilling::new(&grid, &marginals)?;
    let missing_share = 1.0 - marginals.mean_share();
    let data = FilledData {
        cx,
        x: &x.filled(filling),
        filling,
        weighted,
        heaviest: marginals.heaviest,
        observed_squares: weighted.map_or(Ok(marginals.values.squares), |grid| grid.squares(cx))?,
        missing_share,
        has_regions: marginals.has_regions(REGION_SHORTFALL),
    };

    let is_mostly_missing = missing_share > 1.0 - MOSTLY_MISSING;
    let is_slow_under_ridge =
        options.ridge > 0.0 && data.converges_slowly() && observed.cells <= AFFORDABLE_LIST;
    let model =
        if can_list && (is_mostly_missing || is_slow_under_ridge || observed.cells <= SHORT_LIST) {
            if data.grows_ranks(&request, options) && !is_mostly_missing {
                let plain = Options::new().seed(options.seed);
                let rough = data.decompose(
                    &cx.quiet(),
                    request.clone(),
                    &plain,
                    &mut Report::new(Method::Als, 0.0),
                )?;
                request
                    .modes
                    .iter_mut()
                    .zip(rough.factors)
                    .for_each(|(mode, factor)| mode.start = Some(factor));
            }
            listed::decompose(cx, x, weights.of_grid(cx, x)?, request, options, report)?
        } else {
            data.decompose(cx, request, options, report)?
        };
    x.count(data.x.entries_read() as f64);
    report.warnings.extend(range_warning(cx, &model, observed, options.seed)?);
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
