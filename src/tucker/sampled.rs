//! The paper's sublinear `TuckerALS`: each block's ridge regression is solved from a sample.

use ndarray::{Array2, ArrayD, ArrayView2};

use super::als::Als;
use super::bases::Bases;
use super::factor_update::{self, Updated};
use super::model::Tucker;
use super::range_finder::RangeFinder;
use super::request::Request;
use super::singular_vectors::IterationLimits;
use super::{start, sweep};
use crate::error::{Error, Result, ensure};
use crate::kron::{Factors, SampledRows, Spectrum, Split};
use crate::least_squares::{DEFAULT_EPSILON, solve_from_sample};
use crate::options::{CoreUpdate, FactorUpdate, Options};
use crate::report::Report;
use crate::runtime::memory::{self, volume};
use crate::runtime::random::{self, Use};
use crate::runtime::threads::Context;
use crate::sampling::{Design, ProductDistribution, Sketch};
use crate::source::{Dims, Source, standard};
use crate::{blas, scale};

/// The entries on which the error is estimated after each sweep.
const CHECKS: usize = 20_000;

struct State<'a> {
    cx: &'a Context,
    x: &'a Source<'a>,
    options: &'a Options<'a>,
    bases: Bases,
    als: Als,
    /// The excess loss that each block's update may have.
    share: f64,
    /// The number of samples that have been drawn, which makes each one fresh.
    drawn: u64,
    /// The loss that sampling is expected to have added in the updates of this sweep.
    excess: f64,
}

pub(super) fn decompose(
    cx: &Context,
    x: &Source<'_>,
    request: Request,
    options: &Options,
    report: &mut Report,
) -> Result<Tucker> {
    ensure!(
        request.modes.len() == x.shape().len(),
        "the sampled method gives every mode a factor, so it takes no `modes`"
    );
    // A looser bound would leave fewer samples than unknowns.
    let epsilon = if options.epsilon > 0.0 { options.epsilon.min(4.0) } else { DEFAULT_EPSILON };
    let mut bases = first_bases(cx, x, &request, options)?;
    let als = Als::new(cx, x, &request, &mut bases, options.ridge)?;
    // A quarter of epsilon goes to the noise of the samples, and the rest to stopping early.
    let share = epsilon / 4.0 / (request.modes.len() + 1) as f64;
    let mut state = State { cx, x, options, bases, als, share, drawn: 0, excess: 0.0 };
    let tolerance = options.tolerance.unwrap_or(epsilon / 20.0);

    state.update_core(report, true)?;
    let mut before = state.model()?;
    loop {
        state.excess = 0.0;
        for mode in request.modes.iter().filter(|mode| !mode.fixed) {
            state.update_factor(mode.axis)?;
        }
        state.update_core(report, false)?;
        let after = state.model()?;
        let (total, [old, new]) = state.estimate([&before, &after])?;
        let loss = new + after.penalty;
        sweep::record(report, x, total, new, after.penalty);
        report.iterations += 1;
        report.estimated_excess =
            if loss > 1e-24 * total { relative_excess(state.excess, loss) } else { 0.0 };
        report.converged = old + before.penalty - loss <= tolerance * loss || loss <= 1e-24 * total;
        cx.finish_iteration(report.loss)?;
        before = after;
        if report.converged || report.iterations == options.max_iterations.unwrap_or(30) {
            if total == 0.0 {
                report.warnings.push(
                    "every sampled entry is zero; if the tensor is not, use an exact method".into(),
                );
            }
            break;
        }
    }
    report.loss_is_exact = options.exact_loss;
    if options.exact_loss {
        let error = x.squared_distance(cx, before.core.view(), &state.bases.matrices(|_| true))?;
        let total = x.contract_and_measure(cx, &x.no_columns())?.1;
        report.history.pop();
        report.loss_history.pop();
        sweep::record(report, x, total, error, before.penalty);
    }
    state.als.into_model(request, &state.bases)
}

/// `loss / least loss − 1`, for a `loss` that includes `excess`. Both are estimates, so from a very
/// small sample the excess can come out above the loss. The least loss is then taken as 1% of it.
fn relative_excess(excess: f64, loss: f64) -> f64 {
    excess / (loss - excess).max(0.01 * loss)
}

/// From the caller, or from uniform fibres. They also set the scale of the source.
fn first_bases(
    cx: &Context,
    x: &Source<'_>,
    request: &Request,
    options: &Options,
) -> Result<Bases> {
    let through = random::tuples(
        &mut random::stream(options.seed, Use::Start, u32::MAX.into()),
        x.shape(),
        1024,
    )?;
    let largest = scale::largest(&x.gather(cx, &through)?);
    if !(1e-20..1e20).contains(&largest) {
        x.rescale(largest);
    }
    let mut bases = start::given(cx, x, request, options)?;
    let limits = IterationLimits { seed: options.seed, max_steps: 3, negligible: 0.0 };
    for mode in request.modes.iter().filter(|mode| mode.is_free(x.shape())) {
        let basis = match bases.0[mode.axis].take() {
            Some(basis) => basis,
            None => RangeFinder::new(cx, x, mode.axis, mode.rank(), 0.0, limits)?.basis,
        };
        bases.0[mode.axis] = Some(memory::copy(basis.view())?.into());
    }
    Ok(bases)
}

/// A model on orthonormal bases.
struct Model {
    bases: Vec<Array2<f64>>,
    core: ArrayD<f64>,
    penalty: f64,
}

impl State<'_> {
    fn next_seed(&mut self) -> u64 {
        self.drawn += 1;
        rand::Rng::next_u64(&mut random::stream(self.options.seed, Use::Updates, self.drawn))
    }

    fn views(&self) -> Dims<ArrayView2<'_, f64>> {
        self.bases.matrices(|_| true).into_iter().flatten().collect()
    }

    fn model(&self) -> Result<Model> {
        let bases = self.views().into_iter().map(memory::copy).collect::<Result<_>>()?;
        Ok(Model {
            bases,
            core: standard(self.als.expanded(self.cx, |_| true)?)?,
            penalty: self.als.whole_penalty(),
        })
    }

    fn core_samples(&self) -> Option<usize> {
        let rank: f64 = self.views().iter().map(|basis| basis.ncols() as f64).product();
        let draws = self.options.samples.unwrap_or(((rank + 10.0) / self.share) as usize);
        let worth = self.options.samples.is_some() || (draws as f64) < volume(self.x.shape());
        (self.options.core_update == CoreUpdate::Sampled && worth).then_some(draws)
    }

    fn update_core(&mut self, report: &mut Report, first: bool) -> Result<()> {
        let cx = self.cx;
        let x = self.x;
        let Some(draws) = self.core_samples() else {
            let (projected, _) = x.contract_and_measure(cx, &self.bases.matrices(|_| true))?;
            return sweep::Rule::update_core(&mut self.als, cx, &projected).map(drop);
        };
        let seed = self.next_seed();
        let factors = self
            .views()
            .into_iter()
            .enumerate()
            .map(|(axis, basis)| blas::product(basis, self.als.coordinates(axis)));
        let spectrum = Spectrum::new(cx, Factors::dense(factors.collect::<Result<_>>()?))?;
        // Until the factors are balanced, the ridge would head for zero. A trace of it is harmless.
        let ridge = if first { self.als.ridge().min(1e-6) } else { self.als.ridge() };
        let options = self.options.clone().seed(seed).samples(draws).ridge(ridge);
        let (core, excess) = solve_from_sample(&cx.quiet(), &spectrum, x, &options)?;
        self.als.set_core(cx, core)?;
        self.excess += excess;
        report.samples += draws;
        Ok(())
    }

    fn update_factor(&mut self, axis: usize) -> Result<()> {
        let cx = self.cx;
        let x = self.x;
        let seed = self.next_seed();
        let shape = self.x.shape();
        let rank = self.views()[axis].ncols();
        let longest = shape.iter().max().copied().unwrap_or(1);
        // Short fibres are cheap, so more of them are taken.
        let enough =
            ((rank + 1) as f64 / self.share).floor() * (longest / shape[axis]).min(8) as f64;
        let fibres = self.options.fibres.unwrap_or(enough as usize);
        let worth =
            self.options.fibres.is_some() || (fibres as f64) < volume(shape) / shape[axis] as f64;
        let design = self.als.expanded(cx, |other| other != axis)?;
        let views = self.views().to_vec();
        let update = factor_update::Update {
            cx,
            x,
            axis,
            bases: &views,
            design: &design,
            current: &blas::product(views[axis], self.als.coordinates(axis))?,
            ridge: self.als.ridge(),
            seed,
            options: self.options,
        };
        let Updated { factor, excess } = match self.options.factor_update {
            FactorUpdate::Fibres if worth && shape.len() > 1 => {
                update.with_shared_fibres(fibres)?
            }
            FactorUpdate::Rows if worth && shape.len() > 1 => update.row_by_row(self.share)?,
            _ => {
                let (projected, _) =
                    x.contract_and_measure(cx, &self.bases.matrices(|other| other != axis))?;
                let factor = self.als.best_factor(cx, &Source::of(projected.view()), axis)?;
                Updated { factor, excess: 0.0 }
            }
        };
        self.excess += excess;
        self.bases.0[axis] = Some(self.als.set_factor(cx, axis, factor)?.into());
        Ok(())
    }

    /// The data's sum of squares and each model's squared error, all from one fresh sample, so that
    /// their difference is far more exact than either.
    fn estimate(&mut self, models: [&Model; 2]) -> Result<(f64, [f64; 2])> {
        let cx = self.cx;
        let seed = self.next_seed();
        let bases = self.views();
        let distribution = ProductDistribution::of_bases(cx, &bases, 0.5)?;
        let split = Split::cheapest(self.x.shape(), models[0].core.shape(), CHECKS as f64);
        let mut sketch = Sketch::new(&distribution, Design::Independent, seed, split.modes());
        sketch.grow(cx, CHECKS)?;
        let values = self.x.gather(cx, &sketch.tuples.indices)?;
        let weights = sketch.weights()?;
        let error = |model: &Model| {
            let views: Dims<_> = model.bases.iter().map(|basis| basis.view()).collect();
            let fitted = SampledRows::new(&views, &split, &sketch.tuples)?
                .apply(cx, model.core.as_slice().expect("C order"))?;
            Ok::<f64, Error>(
                values
                    .iter()
                    .zip(fitted)
                    .zip(&weights)
                    .map(|((value, fit), weight)| weight * (value - fit).powi(2))
                    .sum(),
            )
        };
        let total = values.iter().zip(&weights).map(|(value, weight)| weight * value * value).sum();
        Ok((total, [error(models[0])?, error(models[1])?]))
    }
}
