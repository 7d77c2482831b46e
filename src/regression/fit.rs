//! The way in: validate, choose a method, and shape the result.

use std::fmt;

use ndarray::{Array2, ArrayD, Axis};

use super::data::{Data, is_weighted, shaped};
use super::plain::Plain;
use super::tune;
use crate::call::Call;
use crate::error::{Result, ensure, tuple};
use crate::kron::{Factors, Form, Spectrum};
use crate::least_squares::{
    Budget, Correction, DenseTerms, Family, Instance, Point, RidgeWhitening, Whitened, wants_sample,
};
use crate::options::{Method, Options, Task, Tune};
use crate::report::Report;
use crate::runtime::memory::volume;
use crate::scale;
use crate::source::{Source, Tensor};

/// The options that only a sampled solve reads.
const SAMPLING_OPTIONS: [&str; 3] = ["delta", "iteration", "uniform_share"];
const NOT_SAMPLED: &str = "where nothing is sampled";

/// The solution of a regression.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The coefficients in C order: one axis for each factor, or flat if the response was, plus
    /// the response's trailing axis if it had one.
    pub x: ArrayD<f64>,
    /// With the option `subspace`, the `y` for which the flat `x` is `M y`.
    pub y: Option<ArrayD<f64>>,
    /// How it was reached, and how good it is.
    pub report: Report,
}

/// Solves `min ‖(A₁ ⊗ … ⊗ Aₙ) x − b‖² + ridge ‖x‖²`, taking the solution of least norm where there
/// are many.
///
/// Factor n belongs to axis n of the response `b`. A flat response lists the entries with the last
/// index running fastest. One extra trailing axis holds several right-hand sides.
///
/// ```
/// use kronreg::{Options, ndarray::array};
/// let line = array![[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]];
/// let constant = array![[1.0], [1.0]];
/// let b = array![[1, 1], [3, 3], [5, 5]];
/// let fit = kronreg::solve([&line, &constant], &b, &Options::new())?;
/// assert!((fit.x[[1, 0]] - 2.0).abs() < 1e-14 && fit.report.loss < 1e-28);
/// # Ok::<(), kronreg::Error>(())
/// ```
pub fn solve<'a, 'b>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    response: impl Into<Tensor<'b>>,
    options: &Options,
) -> Result<Fit> {
    response.into().on_all_processes(|response| {
        let call = Call::begin(options, Task::Regression)?;
        solve_with(&call, Factors::new(&call, factors)?, response, options, false)
    })
}

/// With `once`, the response is read only at one sample, which does not grow.
pub(crate) fn solve_with(
    call: &Call,
    factors: Factors,
    response: Tensor<'_>,
    options: &Options,
    once: bool,
) -> Result<Fit> {
    let mut factors = factors;
    let tuned = options.tune != Tune::None;
    ensure!(
        !once || !(tuned || is_weighted(options)),
        "`ask` and `tell` take no weights, penalties, missing cells or `tune`"
    );
    let (response, form) = match Data::new(call, &mut factors, response, options)? {
        Data::Plain(response, form, _) if !tuned => (response, form),
        data => {
            let columns = factors.columns();
            let form = data.form();
            let point =
                data.with_family(call, factors, options, |family| tuned_point(family, options))?;
            return from_point(call, point, form, &columns, data.entries_read(), options);
        }
    };
    let request = Request::new(call, response, form, options, once)?;
    let may_sketch = (once || wants_sample(options)) && !DenseTerms::given(options);
    let spectrum = Spectrum::approximate(call, factors, may_sketch.then_some(options.seed))?;
    match request.fit(&spectrum)? {
        Some(fit) => Ok(fit),
        None => request.fit_exactly(&spectrum.exact(call)?),
    }
}

fn tuned_point(family: &dyn Family, options: &Options) -> Result<Point> {
    let sampled = wants_sample(&options.clone().epsilon(0.0));
    ensure!(
        !sampled && !DenseTerms::given(options),
        "`tune` takes only `method` `exact`, and no `block`, `constraints` or `subspace`"
    );
    tune::solve_tuned(family, options)
}

fn from_point(
    call: &Call,
    Point { x, mut report, .. }: Point,
    form: Form,
    columns: &[usize],
    entries_read: u64,
    options: &Options,
) -> Result<Fit> {
    report.warnings.extend(options.ignored(&SAMPLING_OPTIONS, NOT_SAMPLED));
    report.finish(entries_read, call.seconds());
    Ok(Fit { x: form.restore(form.shaped(x, columns.iter().copied()))?, y: None, report })
}

/// Factors that are decomposed once, to be solved for many responses and options. It holds no
/// borrow, and may be shared between threads.
pub struct Problem {
    spectrum: Spectrum,
}

impl Problem {
    /// Decomposes the factors. It takes only `threads` and a progress listener.
    pub fn new<'a>(
        factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
        options: &Options,
    ) -> Result<Self> {
        let call = Call::begin(options, Task::Preparation)?;
        Ok(Self { spectrum: Spectrum::new(&call, Factors::new(&call, factors)?)? })
    }

    /// As [`solve`], but for the options `weights`, `mask`, `penalties` and `missing`.
    pub fn solve<'b>(&self, response: impl Into<Tensor<'b>>, options: &Options) -> Result<Fit> {
        response.into().on_all_processes(|response| self.fit(response, options))
    }

    fn fit(&self, response: Tensor<'_>, options: &Options) -> Result<Fit> {
        let call = Call::begin(options, Task::Regression)?;
        ensure!(
            !is_weighted(options),
            "a prepared problem takes no weights, penalties or missing cells; use `solve`"
        );
        let rows = self.spectrum.rows();
        let (response, form) = shaped(response, &rows)?;
        if options.tune != Tune::None {
            let point = tuned_point(
                &Plain::new(&call, &self.spectrum, &response, form, volume(&rows))?,
                options,
            )?;
            return from_point(
                &call,
                point,
                form,
                &self.spectrum.columns(),
                response.entries_read(),
                options,
            );
        }
        let request = Request::new(&call, response, form, options, false)?;
        Ok(request.fit(&self.spectrum)?.expect("a prepared spectrum is not rough"))
    }
}

impl fmt::Debug for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.spectrum.rows();
        let columns = self.spectrum.columns();
        f.debug_struct("Problem").field("rows", &rows).field("columns", &columns).finish()
    }
}

struct Request<'a> {
    call: &'a Call,
    response: Source<'a>,
    form: Form,
    options: &'a Options<'a>,
    once: bool,
}

impl<'a> Request<'a> {
    fn new(
        call: &'a Call,
        response: Source<'a>,
        form: Form,
        options: &'a Options,
        once: bool,
    ) -> Result<Self> {
        ensure!(
            !options.exact_loss || (response.allows_pass() && !once),
            "`exact_loss` would read all {:.1e} entries of the response",
            volume(response.shape())
        );
        Ok(Self { call, response, form, options, once })
    }

    /// `None` where the exact method turns out to be needed, and the spectrum is rough.
    fn fit(&self, spectrum: &Spectrum) -> Result<Option<Fit>> {
        self.with_instance(spectrum, |problem| {
            let budget = Budget::new(problem, self.options, self.once)?;
            let attempt = budget
                .map(|budget| crate::least_squares::sampled::solve(problem, &budget, self.options))
                .transpose()?;
            match attempt.flatten() {
                Some(solution) => self.finish(problem, solution).map(Some),
                None if spectrum.is_approximate() => Ok(None),
                None => {
                    self.finish(problem, crate::least_squares::spectral::solve(problem)?).map(Some)
                }
            }
        })
    }

    fn fit_exactly(&self, spectrum: &Spectrum) -> Result<Fit> {
        self.with_instance(spectrum, |problem| {
            self.finish(problem, crate::least_squares::spectral::solve(problem)?)
        })
    }

    fn with_instance<T>(
        &self,
        spectrum: &Spectrum,
        then: impl FnOnce(&Instance<'_>) -> Result<T>,
    ) -> Result<T> {
        let Self { call: cx, ref response, form, options, .. } = *self;
        let terms = DenseTerms::given(options)
            .then(|| DenseTerms::new(cx, options, &spectrum.columns(), form.count()))
            .transpose()?;
        let on_y = terms.as_ref().is_some_and(|terms| terms.subspace.is_some());
        let filter = &spectrum.filter(if on_y { 0.0 } else { options.ridge })?;
        let correction = terms
            .map(|terms| Correction::new(cx, spectrum, filter, terms, options.ridge))
            .transpose()?;
        then(&Instance {
            whitening: RidgeWhitening { cx, spectrum, filter, correction: correction.as_ref() },
            response,
            form,
        })
    }

    fn finish(&self, problem: &Instance<'_>, (variable, mut report): Whitened) -> Result<Fit> {
        let Instance { whitening: RidgeWhitening { cx, spectrum, filter, .. }, form, response } =
            *problem;
        // An exact solve whose loss cancelled reads an array again unasked, but not a callback.
        let cancelled =
            report.samples == 0 && !response.is_computed() && response.allows_dense_pass();
        if !report.loss_is_exact && (self.options.exact_loss || cancelled) {
            report.loss = crate::least_squares::spectral::loss(problem, &variable)?;
            report.loss_is_exact = true;
        }
        let x = spectrum.solution(cx, filter, problem.lift(variable.view())?)?;
        let (x, y) = match problem.correction {
            Some(correction) => correction.finish(x, variable.view())?,
            None => (x, None),
        };
        scale::ensure_in_range(&x, "the solution")?;

        let ranks = spectrum.numerical_ranks();
        let columns = spectrum.columns();
        if ranks != columns && self.options.ridge == 0.0 && problem.correction.is_none() {
            let columns = tuple(&columns);
            let ranks = tuple(ranks);
            report.warnings.push(format!("the factors have {columns} columns but ranks {ranks}, so this is the solution of least norm"));
        }
        if report.samples == 0
            && let Some(condition) =
                spectrum.implicit_condition().filter(|&condition| condition > 1e4)
        {
            report.warnings.push(format!("a sparse factor has condition {condition:.0e}, so x may have lost twice that many digits; a dense one would lose half"));
        }
        if !self.once && !wants_sample(self.options) {
            report.warnings.extend(self.options.ignored(&SAMPLING_OPTIONS, NOT_SAMPLED));
        } else if self.options.method == Method::SketchDirect {
            report
                .warnings
                .extend(self.options.ignored(&["iteration"], "with method `sketch-direct`"));
        }
        report.finish(response.entries_read(), self.call.seconds());
        let sided = |y: Array2<f64>| {
            if form.right_hand_sides.is_some() {
                y.into_dyn()
            } else {
                y.remove_axis(Axis(1)).into_dyn()
            }
        };
        Ok(Fit { x: form.restore(form.shaped(x, columns))?, y: y.map(sided), report })
    }
}
