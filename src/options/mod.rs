//! The option table. Each option has one name, one default and one validation, all defined here.

mod value;

use std::ops::ControlFlow;
use std::sync::Arc;

use crate::error::{Error, Result, ensure, invalid};
use crate::progress::{Listener, Progress};
use value::Setting;
pub use value::{Iteration, Method, Missing};

/// A kind of call that takes options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Task {
    /// [`solve`](crate::solve).
    Regression,
    /// [`kron_mul`](crate::kron_mul) and the other products.
    Product,
    /// [`leverage_scores`](crate::leverage_scores).
    Leverage,
    /// [`sample_rows`](crate::sample_rows).
    Sampling,
}

impl Task {
    fn noun(self) -> &'static str {
        match self {
            Task::Regression => "regression",
            Task::Product => "a product",
            Task::Leverage => "leverage scores",
            Task::Sampling => "row sampling",
        }
    }
}

/// The description of one option, for building a help text or a user interface.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OptionInfo {
    /// The name that [`Options::set`] takes.
    pub name: &'static str,
    /// What the option means.
    pub help: String,
    /// The default, as text that [`Options::set`] takes.
    pub default: String,
    /// The words that the value may be; empty for a number.
    pub choices: &'static [&'static str],
    /// The calls to which the option applies.
    pub tasks: &'static [Task],
}

/// What a valid value is, in words and as a test.
struct Rule<T>(&'static str, fn(&T) -> bool);

impl<T: Setting> Rule<T> {
    const ANY: Self = Rule("", |_| true);

    fn refuse(&self, name: &str, value: &str) -> Error {
        let wanted = match T::CHOICES {
            [] => self.0.to_owned(),
            choices => format!("one of {}", choices.join(", ")),
        };
        invalid!("option `{name}` must be {wanted}, but is `{value}`")
    }

    fn check(&self, name: &str, value: &T) -> Result<()> {
        if (self.1)(value) { Ok(()) } else { Err(self.refuse(name, &value.show())) }
    }

    fn read(&self, name: &str, text: &str) -> Result<T> {
        T::parse(text.trim()).filter(self.1).ok_or_else(|| self.refuse(name, text))
    }
}

const AT_LEAST_ZERO: Rule<f64> =
    Rule("a finite number, 0 or more", |x| (0.0..=f64::MAX).contains(x));
const PROBABILITY: Rule<f64> = Rule("above 0 and below 1", |&x| x > 0.0 && x < 1.0);
const SHARE: Rule<f64> = Rule("from 0 to 1", |x| (0.0..=1.0).contains(x));
const WHOLE: Rule<u64> = Rule("a whole number, 0 or more", |_| true);
const COUNT: Rule<Option<usize>> = Rule("a whole number, 1 or more", |&n| n != Some(0));
const POSITIVE: Rule<Option<f64>> =
    Rule("a finite number above 0", |x| x.is_none_or(|x| x > 0.0 && x.is_finite()));
const FRACTION: Rule<Option<f64>> =
    Rule("0 or more and below 1", |x| x.is_none_or(|x| (0.0..1.0).contains(&x)));

macro_rules! options {
    ($($(#[doc = $doc:literal])+
       $name:ident($argument:ty): $type:ty = $default:expr, $rule:expr, [$($task:ident),+];)*) => {
        /// The settings of a call. Values are checked when they are used, and an option that does
        /// not apply to the call is an error.
        ///
        /// ```
        /// let mut options = kronreg::Options::new().ridge(1e-3).epsilon(0.1);
        /// options.set("seed", "7")?;
        /// # Ok::<(), kronreg::Error>(())
        /// ```
        #[derive(Clone, Debug)]
        pub struct Options {
            $(pub(crate) $name: $type,)*
            pub(crate) progress: Option<Listener>,
        }

        impl Options {
            /// The defaults.
            pub fn new() -> Self {
                Self { $($name: $default,)* progress: None }
            }

            $($(#[doc = $doc])+
            #[must_use]
            pub fn $name(mut self, value: $argument) -> Self {
                self.$name = value.into();
                self
            })*

            /// Sets an option by name. A failure changes nothing.
            pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
                match name {
                    $(stringify!($name) => self.$name = $rule.read(name, value)?,)*
                    _ => return Err(unknown(name)),
                }
                Ok(())
            }

            /// Describes every option.
            pub fn describe() -> Vec<OptionInfo> {
                let defaults = Self::new();
                vec![$(OptionInfo {
                    name: stringify!($name),
                    help: concat!($($doc),+).trim().to_owned(),
                    default: defaults.$name.show(),
                    choices: <$type as Setting>::CHOICES,
                    tasks: &[$(Task::$task),+],
                }),*]
            }

            pub(crate) fn validate(&self, task: Task) -> Result<()> {
                let defaults = Self::new();
                $(if self.$name != defaults.$name {
                    let name = stringify!($name);
                    $rule.check(name, &self.$name)?;
                    let applies = [$(Task::$task),+].contains(&task);
                    ensure!(applies, "option `{name}` does not apply to {}", task.noun());
                })*
                Ok(())
            }
        }
    };
}

options! {
    /// The strength of the L2 penalty, lambda.
    ridge(f64): f64 = 0.0, AT_LEAST_ZERO, [Regression, Leverage];
    /// The accepted excess loss, as a fraction of the least loss. 0 asks for the exact answer.
    epsilon(f64): f64 = 0.0, AT_LEAST_ZERO, [Regression];
    /// The accepted probability of missing `epsilon`.
    delta(f64): f64 = 0.01, PROBABILITY, [Regression];
    /// The algorithm. `auto` takes the cheapest that meets the request. A sampled method named
    /// without `epsilon` takes 0.1.
    method(Method): Method = Method::Auto, Rule::ANY, [Regression];
    /// A fixed number of rows to sample. `auto` grows the sample until it meets `epsilon`.
    samples(usize): Option<usize> = None, COUNT, [Regression];
    /// Sample this multiple of the paper's bound, 1680 R ln(40 R) ln(1/delta) / epsilon rows for R
    /// unknowns. The paper's experiments use 1e-5.
    bound_scale(f64): Option<f64> = None, POSITIVE, [Regression];
    /// The share of uniform sampling that is mixed into each factor's leverage scores. The paper
    /// uses 0.
    uniform_share(f64): f64 = 0.1, SHARE, [Regression, Sampling];
    /// How the sampled problem is solved.
    iteration(Iteration): Iteration = Iteration::Cg, Rule::ANY, [Regression];
    /// The only source of randomness.
    seed(u64): u64 = 0, WHOLE, [Regression, Sampling];
    /// The number of threads. `auto` uses every core. The result does not depend on it.
    threads(usize): Option<usize> = None, COUNT, [Regression, Product, Leverage, Sampling];
    /// The most iterations on one sample. `auto` is 200.
    max_iterations(usize): Option<usize> = None, COUNT, [Regression];
    /// Stop iterating when the loss still to gain is below this fraction of the loss. `auto` is
    /// epsilon / 50.
    tolerance(f64): Option<f64> = None, FRACTION, [Regression];
    /// After a sampled solve, read all the data once to report the exact loss.
    exact_loss(bool): bool = false, Rule::ANY, [Regression];
    /// What NaN in the data means.
    missing(Missing): Missing = Missing::Reject, Rule::ANY, [Regression];
}

impl Options {
    /// Calls `listener` after every iteration, and about every 50 ms in between, always on the
    /// calling thread. [`ControlFlow::Break`] ends the call with
    /// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    #[must_use]
    pub fn progress(
        mut self,
        listener: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.progress = Some(Listener(Arc::new(listener)));
        self
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

fn unknown(name: &str) -> Error {
    let lower = name.to_lowercase();
    if ["lambda", "alpha"].contains(&lower.as_str()) {
        return invalid!("unknown option `{name}`; did you mean `ridge`?");
    }
    let likeness = |info: &OptionInfo| strsim::jaro_winkler(&lower, info.name);
    let all = Options::describe();
    let nearest = all.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    invalid!("unknown option `{name}`; did you mean `{}`?", nearest.map_or("", |info| info.name))
}
