//! The values that options take, and how each is read from text.

use std::fmt;

/// A value that can be set by name.
pub(super) trait Setting: Sized {
    fn parse(text: &str) -> Option<Self>;
    fn show(&self) -> String;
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
        /// Regression on rows sampled by leverage score.
        Sampled = "sampled",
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
    }
}
