//! The values that options take, and how each is read from text.

use std::fmt;

use crate::error::{Name, Result, ensure};
use crate::runtime::Context;
use crate::source::{MAX_ORDER, Source, Tensor};

/// A value that can be set by name.
pub(super) trait Setting: Sized {
    fn parse(text: &str) -> Option<Self>;
    fn show(&self) -> String;
    /// The value, where the caller calls the first mode `base`.
    fn counted_from(self, _base: usize) -> Option<Self> {
        Some(self)
    }
    /// The words that the value may be, where it is one of a few.
    const CHOICES: &'static [&'static str] = &[];
}

impl Setting for f64 {
    fn parse(text: &str) -> Option<Self> {
        text.parse().ok()
    }
    fn show(&self) -> String {
        if *self == 0.0 || (1e-4..1e15).contains(&self.abs()) {
            format!("{self}")
        } else {
            format!("{self:e}")
        }
    }
}

impl Setting for u64 {
    /// Also takes `1e4` and `3.0`, since some hosts have only floats.
    fn parse(text: &str) -> Option<Self> {
        let whole = |value: &f64| value.fract() == 0.0 && (0.0..=2f64.powi(53)).contains(value);
        text.parse().ok().or_else(|| text.parse().ok().filter(whole).map(|value| value as u64))
    }
    fn show(&self) -> String {
        self.to_string()
    }
}

impl Setting for usize {
    fn parse(text: &str) -> Option<Self> {
        <u64 as Setting>::parse(text)?.try_into().ok()
    }
    fn show(&self) -> String {
        self.to_string()
    }
}

impl Setting for bool {
    const CHOICES: &'static [&'static str] = &["false", "true"];
    fn parse(text: &str) -> Option<Self> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        }
    }
    fn show(&self) -> String {
        self.to_string()
    }
}

/// `auto` leaves the choice to the library.
impl<T: Setting> Setting for Option<T> {
    fn parse(text: &str) -> Option<Self> {
        if text == "auto" { Some(None) } else { T::parse(text).map(Some) }
    }
    fn show(&self) -> String {
        self.as_ref().map_or_else(|| "auto".into(), T::show)
    }
}

/// A list of modes, or `None` for the default.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Modes(pub Option<Vec<usize>>);

impl From<&[usize]> for Modes {
    fn from(modes: &[usize]) -> Self {
        Self(Some(modes.into()))
    }
}

impl Setting for Modes {
    fn parse(text: &str) -> Option<Self> {
        let modes = text.split_terminator(',').map(|mode| usize::parse(mode.trim()));
        if text == "auto" {
            Some(Self(None))
        } else {
            modes.collect::<Option<_>>().map(Some).map(Self)
        }
    }
    fn show(&self) -> String {
        let list = |modes: &Vec<usize>| modes.iter().map(usize::show).collect::<Vec<_>>().join(",");
        self.0.as_ref().map_or_else(|| "auto".into(), list)
    }
    fn counted_from(mut self, base: usize) -> Option<Self> {
        for mode in self.0.iter_mut().flatten() {
            *mode = mode.checked_sub(base)?;
        }
        Some(self)
    }
}

/// One value for each axis, or one for all. It is empty for the default.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PerAxis<T>(pub Vec<T>);

impl<T: Copy> From<&[T]> for PerAxis<T> {
    fn from(values: &[T]) -> Self {
        Self(values.into())
    }
}

impl<T: Copy> PerAxis<T> {
    /// The value for each of `order` axes, or `None` for the default.
    pub fn of_axes(&self, name: &str, order: usize) -> Result<Vec<Option<T>>> {
        let count = self.0.len();
        ensure!(
            [0, 1, order].contains(&count),
            "option `{name}` has {count} entries, but there are {order} axes"
        );
        Ok((0..order).map(|axis| self.0.get(axis).or(self.0.first()).copied()).collect())
    }
}

impl<T: Setting> Setting for PerAxis<T> {
    fn parse(text: &str) -> Option<Self> {
        let values = text.split_terminator(',').filter(|_| text != "auto");
        values.map(|value| T::parse(value.trim())).collect::<Option<_>>().map(Self)
    }
    fn show(&self) -> String {
        let values: Vec<_> = self.0.iter().map(T::show).collect();
        if values.is_empty() { "auto".into() } else { values.join(",") }
    }
}

impl Setting for i8 {
    fn parse(text: &str) -> Option<Self> {
        let number = <f64 as Setting>::parse(text)?;
        Some(number as i8).filter(|&whole| f64::from(whole) == number)
    }
    fn show(&self) -> String {
        self.to_string()
    }
}

/// A few numbers as the text of an option, since a host's lists of modes are arrays.
pub(super) fn spell(arrays: Vec<Tensor<'_>>, name: Name) -> Result<String> {
    let mut numbers = Vec::new();
    for array in arrays.into_iter().filter(|array| !array.shape().contains(&0)) {
        let array = Source::new(array, name)?;
        ensure!(array.cost().pass <= MAX_ORDER as f64, "{name} does not take so large an array");
        numbers.extend(array.to_vec(&Context::serial())?.iter().map(f64::show));
    }
    Ok(numbers.join(","))
}

macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name { $($(#[$about])* $variant,)* }

        impl $name {
            /// The word for this value in the other languages.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $word,)* }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }

        impl Setting for $name {
            const CHOICES: &'static [&'static str] = &[$($word),*];
            fn parse(text: &str) -> Option<Self> {
                match text.replace('_', "-").as_str() {
                    $($word => Some(Self::$variant),)*
                    _ => None,
                }
            }
            fn show(&self) -> String {
                self.as_str().into()
            }
        }
    };
}

choice! {
    /// The algorithm.
    Method {
        /// The cheapest one that meets the request.
        Auto = "auto",
        /// Regression in one pass over the response.
        Exact = "exact",
        /// Regression, or Tucker's ALS, on rows sampled by leverage score.
        Sampled = "sampled",
        /// Regression on the same sample by a direct solve, after Diao et al. A slow baseline.
        SketchDirect = "sketch-direct",
        /// Tucker by higher-order orthogonal iteration.
        Hooi = "hooi",
        /// Tucker by alternating least squares, with a ridge on the core and every factor.
        Als = "als",
        /// Tucker by the sequentially truncated higher-order SVD.
        Hosvd = "hosvd",
    }
}

choice! {
    /// How Tucker's factors are first chosen.
    Init {
        /// From sampled fibres, or as `hosvd` where the data turns out to be unlike the sample.
        Auto = "auto",
        /// By the sequentially truncated higher-order SVD.
        Hosvd = "hosvd",
        /// At random.
        Random = "random",
    }
}

choice! {
    /// How the sampled problem is solved.
    Iteration {
        /// Preconditioned conjugate gradients.
        Cg = "cg",
        /// The paper's preconditioned Richardson iteration, with step 1 − √ε.
        Richardson = "richardson",
    }
}

choice! {
    /// What NaN in the data means.
    Missing {
        /// It is an error.
        Reject = "reject",
        /// The cell was not observed.
        Skip = "skip",
    }
}

choice! {
    /// The arithmetic of the passes over the data. Results are 64-bit floats in either case.
    Precision {
        /// The result has the accuracy of 64-bit arithmetic.
        Double = "double",
        /// Passes may multiply in 32 bits, where that is quicker.
        Single = "single",
    }
}

choice! {
    /// How the sampled Tucker method updates the core.
    CoreUpdate {
        /// From sampled entries.
        Sampled = "sampled",
        /// From a pass over the data.
        Exact = "exact",
    }
}

choice! {
    /// How the sampled Tucker method updates a factor.
    FactorUpdate {
        /// From one sample of fibres that all its rows share.
        Fibres = "fibres",
        /// By the paper's `FastFactorMatrixUpdate`, with a sample for each row.
        Rows = "rows",
        /// From a pass over the data.
        Exact = "exact",
    }
}

choice! {
    /// Which strengths are chosen from the data.
    Tune {
        /// Nothing.
        None = "none",
        /// The ridge.
        Ridge = "ridge",
        /// A strength for each penalty.
        Penalties = "penalties",
        /// Both.
        All = "all",
    }
}

choice! {
    /// What `tune` minimizes.
    Criterion {
        /// `gcv` in a regression, and `reml` in [`smooth`](crate::smooth).
        Auto = "auto",
        /// Generalized cross-validation.
        Gcv = "gcv",
        /// The negative restricted log-likelihood.
        Reml = "reml",
        /// Akaike's information criterion.
        Aic = "aic",
        /// The Bayesian information criterion.
        Bic = "bic",
    }
}

choice! {
    /// The distribution of the response.
    Family {
        /// Least squares.
        Gaussian = "gaussian",
        /// Counts, with the log link.
        Poisson = "poisson",
        /// Numbers of successes, with the logit link.
        Binomial = "binomial",
    }
}
