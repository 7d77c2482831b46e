//! What a valid value is, in words and as a test.

use super::value::{Modes, PerAxis, Setting};
use crate::error::{Error, Result, invalid};

pub(super) struct Rule<T>(&'static str, fn(&T) -> bool);

impl<T: Setting> Rule<T> {
    pub const ANY: Self = Rule("", |_| true);

    fn refuse(&self, name: &str, value: &str) -> Error {
        let wanted = match T::CHOICES {
            [] => self.0.to_owned(),
            choices => format!("one of {}", choices.join(", ")),
        };
        invalid!("option `{name}` must be {wanted}, but is `{value}`")
    }

    pub fn check(&self, name: &str, value: &T) -> Result<()> {
        if (self.1)(value) { Ok(()) } else { Err(self.refuse(name, &value.show())) }
    }

    pub fn read(&self, name: &str, text: &str, base: usize) -> Result<T> {
        let value = T::parse(text.trim()).and_then(|value| value.counted_from(base));
        value.filter(self.1).ok_or_else(|| self.refuse(name, text))
    }
}

pub(super) const AT_LEAST_ZERO: Rule<f64> =
    Rule("a finite number, 0 or more", |x| (0.0..=f64::MAX).contains(x));
pub(super) const PROBABILITY: Rule<f64> = Rule("above 0 and below 1", |&x| x > 0.0 && x < 1.0);
pub(super) const SHARE: Rule<f64> = Rule("from 0 to 1", |x| (0.0..=1.0).contains(x));
pub(super) const WHOLE: Rule<u64> = Rule("a whole number, 0 or more", |_| true);
pub(super) const COUNT: Rule<Option<usize>> = Rule("a whole number, 1 or more", |&n| n != Some(0));
pub(super) const POSITIVE: Rule<Option<f64>> =
    Rule("a finite number above 0", |x| x.is_none_or(|x| x > 0.0 && x.is_finite()));
pub(super) const FRACTION: Rule<Option<f64>> =
    Rule("0 or more and below 1", |x| x.is_none_or(|x| (0.0..1.0).contains(&x)));

pub(super) const MODES: Rule<Modes> =
    Rule("a list of modes, none of them below the first", |_| true);
pub(super) const DIRECTIONS: Rule<PerAxis<i8>> =
    Rule("1, -1 or 0 for each axis", |list| list.0.iter().all(|x| (-1..=1).contains(x)));
pub(super) const FLAGS: Rule<PerAxis<bool>> = Rule("true or false for each axis", |_| true);
pub(super) const WHOLE_NUMBERS: Rule<PerAxis<usize>> =
    Rule("a whole number, 0 or more, for each axis", |_| true);
pub(super) const AT_LEAST_ZEROS: Rule<PerAxis<f64>> =
    Rule("a finite number, 0 or more, for each axis", |list| list.0.iter().all(AT_LEAST_ZERO.1));
