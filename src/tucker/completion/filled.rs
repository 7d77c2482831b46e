//! Completion through the dense passes, with no copy of the data and no list of its cells.

use super::filled_updates::{FilledData, FilledUpdates};
use super::momentum::{Momentum, OrthogonalModel};
use crate::error::Result;
use crate::options::{Init, Limits, Method, Options, defaults};
use crate::report::Report;
use crate::runtime::threads::Context;
use crate::tucker::canonical;
use crate::tucker::model::Tucker;
use crate::tucker::ranks::error_bound::{self, ErrorBound};
use crate::tucker::ranks::size;
use crate::tucker::request::{Mode, Request};
use crate::tucker::start::Start;
use crate::tucker::subspace::exact;
use crate::tucker::sweep::{self, ROUNDING};
use crate::tucker::updates::als::Als;
use crate::tucker::updates::hooi::Hooi;
use crate::tucker::updates::nonnegative_start;
use crate::tucker::updates::passes::PassUpdates;
use crate::tucker::updates::schedule::Schedule;

/// Each filling shrinks the error in scattered gaps by about their share of the cells. Above this share,
/// that is slow enough for momentum to pay.
const MANY_GAPS: f64 = 0.05;
/// Each stage of growth has ranks this many times the last, and at least one more.
const RANK_GROWTH: f64 = 1.5;
/// A stage need only find the right valley, so it stops early.
const STAGE: Limits = Limits { tolerance: 1e-2, max_iterations: 20 };
/// With `max_error`, each HOSVD has a bound that is smaller than the last by a factor within these.
const QUICKEST_TIGHTENING: f64 = 1e-3;
const SLOWEST_TIGHTENING: f64 = 0.7;

impl<'a> FilledData<'a> {
    /// Whether the plain EM algorithm would take many sweeps.
    pub fn converges_slowly(&self) -> bool {
        self.has_regions || self.missing_share > MANY_GAPS
    }

    /// `listener` is told of each sweep at the full ranks.
    pub fn decompose(
        &self,
        listener: &Context,
        mut request: Request,
        options: &Options,
        report: &mut Report,
    ) -> Result<Tucker> {
        let Self { cx, x, .. } = *self;
        request.method = if options.ridge > 0.0 { Method::Als } else { Method::Hooi };
        if let Some(max_size) = options.max_size {
            size::for_size(cx, x, &mut request, max_size, options.seed)?;
        }
        if options.nonnegative {
            return self.nonnegative(listener, request, options, report);
        }
        let mut start = match options.max_error {
            Some(max_error) => self.start_within_error(&mut request, max_error, options.seed)?,
            None if self.grows_ranks(&request, options) => {
                self.start_from_lower_ranks(&request, options)?
            }
            None => Start::new(cx, x, &request, options)?,
        };
        if options.ridge > 0.0 {
            let als = Als::new(cx, x, &request, &mut start.bases, options.ridge / self.heaviest)?;
            let limits = options.limits(defaults::ALS);
            let passes =
                PassUpdates::new(cx, x, start, Schedule::new(x, &request), als, limits.tolerance)?;
            let mut updates = FilledUpdates::new(self, passes, None);
            sweep::run(listener, x, &mut updates, limits, report)?;
            return updates.passes.rule.into_model(request, &updates.passes.state.bases);
        }
        let model = self.sweep(
            listener,
            start,
            &request,
            options.seed,
            options.limits(defaults::FILLING),
            report,
        )?;
        canonical::orthogonal(cx, x, request, model.bases, model.core)
    }

    /// Without momentum, which would leave the constraints. An unconstrained model fills the gaps first.
    fn nonnegative(
        &self,
        listener: &Context,
        mut request: Request,
        options: &Options,
        report: &mut Report,
    ) -> Result<Tucker> {
        let Self { cx, x, .. } = *self;
        let plain = Options::new().seed(options.seed);
        self.decompose(&cx.quiet(), request.clone(), &plain, &mut Report::new(Method::Als, 0.0))?;
        request.method = Method::Als;
        let (start, rule) =
            nonnegative_start::start(cx, x, &request, options, options.ridge / self.heaviest)?;
        let limits = options.limits(defaults::NONNEGATIVE);
        let passes =
            PassUpdates::new(cx, x, start, Schedule::new(x, &request), rule, limits.tolerance)?;
        let mut updates = FilledUpdates::new(self, passes, None);
        sweep::run(listener, x, &mut updates, limits, report)?;
        updates.passes.rule.into_model(x, request)
    }

    fn sweep(
        &self,
        listener: &Context,
        start: Start<'a>,
        request: &Request,
        seed: u64,
        limits: Limits,
        report: &mut Report,
    ) -> Result<OrthogonalModel> {
        let Self { cx, x, .. } = *self;
        let passes = PassUpdates::new(
            cx,
            x,
            start,
            Schedule::new(x, request),
            Hooi { seed },
            limits.tolerance,
        )?;
        let mut updates =
            FilledUpdates::new(self, passes, self.converges_slowly().then(Momentum::default));
        sweep::run(listener, x, &mut updates, limits, report)?;
        Ok(updates.model.expect("a step has been taken"))
    }

    /// A region that is filled with the mean is itself of low rank, so a model of the full ranks would
    /// fit it, and stay in that local minimum.
    pub fn grows_ranks(&self, request: &Request, options: &Options) -> bool {
        let has_start = request.modes.iter().any(|mode| mode.start.is_some() && !mode.fixed);
        self.has_regions && !has_start && options.init != Init::Random
    }

    /// Fits rank 1, and then ever higher ranks, each from the last.
    fn start_from_lower_ranks(&self, request: &Request, options: &Options) -> Result<Start<'a>> {
        let Self { cx, x, .. } = *self;
        let quiet = cx.quiet();
        let grows = |mode: &Mode| mode.needs_basis(x.shape());
        let highest =
            request.modes.iter().filter(|mode| grows(mode)).map(Mode::rank).max().unwrap_or(1);
        let capped = |cap: usize| {
            let mut stage = Request { method: Method::Hooi, ..request.clone() };
            stage
                .modes
                .iter_mut()
                .filter(|mode| grows(mode))
                .for_each(|mode| mode.rank = Some(mode.rank().min(cap)));
            stage
        };

        let mut cap = 1;
        let mut start = Start::new(cx, x, &capped(cap), options)?;
        while cap < highest {
            let report = &mut Report::new(Method::Hooi, 0.0);
            let mut bases =
                self.sweep(&quiet, start, &capped(cap), options.seed, STAGE, report)?.bases;
            cap = (cap + 1).max((RANK_GROWTH * cap as f64) as usize);
            for mode in capped(cap).modes.iter().filter(|mode| grows(mode)) {
                let basis = bases.0[mode.axis].as_mut().expect("the mode has a basis");
                let shape = (x.shape()[mode.axis], mode.rank());
                *basis = exact::first_vectors(
                    cx,
                    shape,
                    mode.axis,
                    Some(basis.vectors.view()),
                    options.seed,
                )?
                .into();
            }
            start = Start::on_bases(cx, x, bases)?;
        }
        Ok(start)
    }

    /// Sets the ranks by an HOSVD of the filled tensor, whose error bounds that on the observed cells.
    /// Badly filled gaps would take up ranks, so the bound is tightened in steps, each from the last model.
    fn start_within_error(
        &self,
        request: &mut Request,
        max_error: f64,
        seed: u64,
    ) -> Result<Start<'a>> {
        // A model errs in the gaps as it does elsewhere, so they add this share to the next one's error.
        let from_gaps = self.missing_share.sqrt();
        let tightening = (2.0 * from_gaps).clamp(QUICKEST_TIGHTENING, SLOWEST_TIGHTENING);
        let mut bound = 1.0;
        loop {
            bound = if bound * tightening > ROUNDING.sqrt() {
                max_error.max(bound * tightening)
            } else {
                max_error
            };
            request.modes.iter_mut().for_each(|mode| mode.rank = None);
            let start = error_bound::start(
                self.cx,
                self.x,
                request,
                ErrorBound { max_error: bound, squares: Some(self.observed_squares) },
                seed,
            )?;
            let model = OrthogonalModel { bases: start.bases, core: start.projected };
            model.fill_gaps(self.filling)?;
            if bound == max_error {
                return Start::on_bases(self.cx, self.x, model.bases);
            }
        }
    }
}
