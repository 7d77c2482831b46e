//! Completion through the dense passes, with no copy of the data and no list of its cells.

use super::filled_updates::{FilledData, FilledUpdates};
use super::momentum::Momentum;
use crate::error::Result;
use crate::options::{Limits, Method, Options, defaults};
use crate::pass::OrthonormalModel;
use crate::report::Report;
use crate::route::{StartRoute, TuckerRoute};
use crate::runtime::Context;
use crate::tucker::model::Tucker;
use crate::tucker::ranks::error_bound::{self, ErrorBound};
use crate::tucker::ranks::size;
use crate::tucker::request::{Mode, Request};
use crate::tucker::state::{Job, State};
use crate::tucker::subspace::iteration;
use crate::tucker::sweep::{self, ROUNDING};
use crate::tucker::updates::{Hooi, PassUpdates, Rule, nonnegative_start};
use crate::tucker::{complete, plan, start};

/// Each stage of growth has ranks this many times the last, and at least one more.
const RANK_GROWTH: f64 = 1.5;
/// A stage need only find the right valley, so it stops early.
const STAGE: Limits = Limits::new(1e-2, 20).leaving(f64::INFINITY);
/// With `max_error`, each HOSVD has a bound that is smaller than the last by a factor within these.
const QUICKEST_TIGHTENING: f64 = 1e-3;
const SLOWEST_TIGHTENING: f64 = 0.7;

impl<'a> FilledData<'a> {
    /// `listener` is told of each sweep at the full ranks.
    pub fn decompose(
        &self,
        listener: &Context,
        mut request: Request,
        report: &mut Report,
    ) -> Result<Tucker> {
        let Self { job, gaps, .. } = *self;
        let Job { cx, x, options, .. } = job;
        let ridge = options.ridge / gaps.heaviest_weight;
        if let Some(max_size) = options.max_size {
            size::choose_ranks(job, &mut request, max_size, report)?;
        }
        let (route, limits) = match options.nonnegative {
            true => (TuckerRoute::Nonnegative, defaults::NONNEGATIVE),
            false if options.ridge > 0.0 => (TuckerRoute::Als, defaults::ALS),
            false => (TuckerRoute::Hooi, defaults::FILLING),
        };
        request.method = if route == TuckerRoute::Hooi { Method::Hooi } else { Method::Als };
        let (state, rule) = if options.nonnegative {
            // An unconstrained model fills the gaps first.
            self.rough_model(request.clone())?;
            nonnegative_start::start(job, &request, ridge, report)?
        } else {
            let mut state = match options.max_error {
                Some(max_error) => self.start_within_error(&mut request, max_error, report)?,
                None if plan::grows_ranks(gaps, &request, options) => {
                    report.took(StartRoute::GrowingRanks);
                    self.start_from_lower_ranks(&request)?
                }
                None => start::with_passes(job, &request, report)?,
            };
            let rule = complete::rule_for(job, &request, &mut state, ridge)?;
            (state, rule)
        };
        report.took(route);
        let (rule, last) =
            self.sweep(listener, &request, state, rule, options.limits(limits), report)?;
        rule.into_model(cx, request, last, x.exponent())
    }

    /// The model without a ridge or constraints, at the default limits. It is left filling the gaps.
    pub fn rough_model(&self, request: Request) -> Result<Tucker> {
        let options = &Options::new().seed(self.job.options.seed);
        let plain = FilledData { job: Job { options, ..self.job }, ..*self };
        plain.decompose(&self.job.cx.quiet(), request, &mut Report::new(Method::Als, 0.0))
    }

    /// Returns the rule, and the model that fills the gaps in the end.
    fn sweep(
        &self,
        listener: &Context,
        request: &Request,
        state: State<'a>,
        rule: Box<dyn Rule>,
        limits: Limits,
        report: &mut Report,
    ) -> Result<(Box<dyn Rule>, OrthonormalModel)> {
        let Self { job, gaps, .. } = *self;
        let route = plan::plan_filling(gaps, request.method != Method::Hooi, &job.cx.tuning.gaps);
        report.took(route);
        let passes = PassUpdates::new(job, request, state, rule, limits.tolerance)?;
        let momentum = (route == TuckerRoute::FillingWithMomentum).then(Momentum::default);
        let mut updates = FilledUpdates::new(self, passes, momentum);
        sweep::run(listener, job.x.exponent(), &mut updates, limits, report)?;
        Ok((updates.passes.rule, updates.model.expect("a step has been taken")))
    }

    /// Fits rank 1, and then ever higher ranks, each from the last.
    fn start_from_lower_ranks(&self, request: &Request) -> Result<State<'a>> {
        let job = self.job;
        let Job { cx, x, options, .. } = job;
        let quiet = cx.quiet();
        let grows = |mode: &Mode| mode.needs_basis(x.shape());
        let highest =
            request.modes.iter().filter(|mode| grows(mode)).map(Mode::rank).max().unwrap_or(1);
        let capped = |cap: usize| {
            let mut stage = Request { method: Method::Hooi, ..request.clone() };
            for mode in stage.modes.iter_mut().filter(|mode| grows(mode)) {
                mode.rank = Some(mode.rank().min(cap));
            }
            stage
        };

        let mut cap = 1;
        let unreported = || Report::new(Method::Hooi, 0.0);
        let mut start = start::with_passes(job, &capped(cap), &mut unreported())?;
        while cap < highest {
            let rule = Box::new(Hooi { seed: options.seed });
            let (_, OrthonormalModel { mut bases, .. }) =
                self.sweep(&quiet, &capped(cap), start, rule, STAGE, &mut unreported())?;
            cap = (cap + 1).max((RANK_GROWTH * cap as f64) as usize);
            for mode in capped(cap).modes.iter().filter(|mode| grows(mode)) {
                let basis = bases.0[mode.axis].as_mut().expect("the mode has a basis");
                let x = x.unfolding(cx, mode.axis);
                let earlier = Some(basis.vectors.view());
                *basis = iteration::first_vectors(x, mode.rank(), earlier, options.seed)?.into();
            }
            start = State::read(job, bases, &[])?;
        }
        Ok(start)
    }

    /// Sets the ranks by an HOSVD of the filled tensor, whose error bounds that on the observed cells.
    /// Badly filled gaps would take up ranks, so the bound is tightened in steps, each from the last model.
    fn start_within_error(
        &self,
        request: &mut Request,
        max_error: f64,

        report: &mut Report,
    ) -> Result<State<'a>> {
        // A model errs in the gaps as it does elsewhere, so they add this share to the next one's error.
        let from_gaps = self.gaps.missing_fraction.sqrt();
        let tightening = (2.0 * from_gaps).clamp(QUICKEST_TIGHTENING, SLOWEST_TIGHTENING);
        let mut bound = 1.0;
        loop {
            let tighter = bound * tightening;
            bound = if tighter > ROUNDING.sqrt() { max_error.max(tighter) } else { max_error };
            request.modes.iter_mut().for_each(|mode| mode.rank = None);
            let stage = ErrorBound { max_error: bound, squares: Some(self.observed_squares) };
            // Only the last HOSVD is part of the route.
            let stage_report = &mut Report::new(Method::Hosvd, 0.0);
            let State { model, .. } = error_bound::start(self.job, request, stage, stage_report)?;
            self.filling.set_model(&model)?;
            if bound == max_error {
                report.took(&stage_report.route);
                return State::read(self.job, model.bases, &[]);
            }
        }
    }
}
