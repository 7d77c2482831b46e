//! What a solver says about its result.

use crate::error::Warning;
use crate::options::Method;
use crate::route;

/// How a result was reached, and how good it is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The method that produced the result; never `auto`.
    pub method: Method,
    /// The algorithms that ran, in their order, and any fallback. It is for a person: its wording may change.
    pub route: String,
    /// The squared residual or the deviance, plus the penalty, summed over all right-hand sides.
    pub loss: f64,
    /// Whether `loss` was computed from all the data, and not estimated from a sample.
    pub loss_is_exact: bool,
    /// A bound on what 32-bit passes may have changed `loss` by; 0 where it comes from 64-bit ones.
    pub loss_uncertainty: f64,
    /// The number of rows drawn, repeats included.
    pub samples: usize,
    /// The number of entries of the data that were read, counting every pass.
    pub entries_read: u64,
    /// The number of iterations.
    pub iterations: usize,
    /// False where a limit stopped the solver. The result is still usable.
    pub converged: bool,
    /// The estimate of loss / least loss − 1; 0 for an exact method.
    pub estimated_excess: f64,
    /// The wall-clock time of the call.
    pub seconds: f64,
    /// What the caller should know before trusting the result.
    pub warnings: Vec<String>,
    /// For Tucker: ‖X − X̂‖ / ‖X‖, not squared.
    pub relative_error: Option<f64>,
    /// For Tucker: the relative error after each sweep.
    pub history: Vec<f64>,
    /// For Tucker: the loss after each sweep.
    pub loss_history: Vec<f64>,
    /// With the option `tune`: what it chose.
    pub tuned: Option<Tuned>,
    /// With `tune`, `standard_errors` or a `family`: how well the model fits.
    pub statistics: Option<Statistics>,
    /// The warnings so far. [`Report::finish`] words them.
    pub(crate) pending_warnings: Vec<Warning>,
}

/// How well a regression fits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Statistics {
    /// Twice the log-likelihood that an exact fit would gain; for least squares, the weighted squared residual.
    pub deviance: f64,
    /// Pearson's statistic over the observed cells less the degrees of freedom; for least squares, the
    /// variance of the noise. It is NaN where no cell is to spare.
    pub dispersion: f64,
    /// The trace of the hat matrix.
    pub degrees_of_freedom: f64,
    /// False where the degrees of freedom or the standard errors are estimated from random vectors.
    pub are_exact: bool,
}

/// What the option `tune` chose.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tuned {
    /// The ridge.
    pub ridge: f64,
    /// For each axis, the multiple of its squared penalty that is in the loss; 0 where it has none.
    pub strengths: Vec<f64>,
    /// The trace of the hat matrix.
    pub degrees_of_freedom: f64,
    /// The score, as in [`RidgePath::gcv`](crate::RidgePath::gcv).
    pub gcv: f64,
}

/// The value of one field of a [`Report`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A real number.
    Number(f64),
    /// A whole number.
    Count(u64),
    /// True or false.
    Flag(bool),
    /// A word.
    Text(String),
    /// A list of sentences.
    Texts(Vec<String>),
    /// A list of real numbers.
    Numbers(Vec<f64>),
    /// A list of whole numbers.
    Counts(Vec<u64>),
}

impl Report {
    /// The report of a method that is exact, to be filled in.
    pub(crate) fn new(method: Method, loss: f64) -> Self {
        Self {
            method,
            route: String::new(),
            loss,
            loss_is_exact: true,
            loss_uncertainty: 0.0,
            samples: 0,
            entries_read: 0,
            iterations: 0,
            converged: true,
            estimated_excess: 0.0,
            seconds: 0.0,
            warnings: Vec::new(),
            relative_error: None,
            history: Vec::new(),
            loss_history: Vec::new(),
            tuned: None,
            statistics: None,
            pending_warnings: Vec::new(),
        }
    }

    /// Adds a step to the route.
    pub(crate) fn took(&mut self, step: impl AsRef<str>) {
        route::add_step(&mut self.route, step);
    }

    /// Adds a step that came before all the others.
    pub(crate) fn took_first(&mut self, step: impl AsRef<str>) {
        let later = std::mem::take(&mut self.route);
        self.took(step);
        self.took(later);
    }

    /// Adds a warning, unless the report has it already.
    pub(crate) fn warn(&mut self, warning: impl Into<Warning>) {
        let warning = warning.into();
        if !self.pending_warnings.contains(&warning) {
            self.pending_warnings.push(warning);
        }
    }

    pub(crate) fn warn_of(&mut self, warnings: impl IntoIterator<Item: Into<Warning>>) {
        warnings.into_iter().for_each(|warning| self.warn(warning));
    }

    /// Adds one of several solves. A route that many of them take is named once.
    pub(crate) fn include(&mut self, part: Self) {
        if !self.route.contains(&part.route) {
            self.took(part.route);
        }
        self.warn_of(part.pending_warnings);
        self.loss += part.loss;
        self.iterations += part.iterations;
        self.converged &= part.converged;
    }

    /// The last step before a report goes to the caller.
    pub(crate) fn finish(&mut self, seconds: f64) {
        if self.loss.is_infinite() {
            self.warn("the loss is beyond the range of 64-bit floats, though the result is not");
        }
        self.warnings =
            self.pending_warnings.drain(..).map(|warning| warning.to_string()).collect();
        self.seconds = seconds;
    }

    /// Every field under its name, as the command and the other languages show them.
    pub fn fields(&self) -> Vec<(&'static str, Value)> {
        let mut fields = vec![
            ("method", Value::Text(self.method.as_str().into())),
            ("route", Value::Text(self.route.clone())),
            ("loss", Value::Number(self.loss)),
            ("loss_is_exact", Value::Flag(self.loss_is_exact)),
            ("loss_uncertainty", Value::Number(self.loss_uncertainty)),
            ("samples", Value::Count(self.samples as u64)),
            ("entries_read", Value::Count(self.entries_read)),
            ("iterations", Value::Count(self.iterations as u64)),
            ("converged", Value::Flag(self.converged)),
            ("estimated_excess", Value::Number(self.estimated_excess)),
            ("seconds", Value::Number(self.seconds)),
            ("warnings", Value::Texts(self.warnings.clone())),
        ];
        if let Some(error) = self.relative_error {
            fields.extend([
                ("relative_error", Value::Number(error)),
                ("history", Value::Numbers(self.history.clone())),
                ("loss_history", Value::Numbers(self.loss_history.clone())),
            ]);
        }
        if let Some(tuned) = &self.tuned {
            fields.extend([
                ("ridge", Value::Number(tuned.ridge)),
                ("strengths", Value::Numbers(tuned.strengths.clone())),
                ("gcv", Value::Number(tuned.gcv)),
            ]);
        }
        if let Some(statistics) = &self.statistics {
            fields.extend([
                ("degrees_of_freedom", Value::Number(statistics.degrees_of_freedom)),
                ("deviance", Value::Number(statistics.deviance)),
                ("dispersion", Value::Number(statistics.dispersion)),
                ("statistics_are_exact", Value::Flag(statistics.are_exact)),
            ]);
        }
        fields
    }
}
