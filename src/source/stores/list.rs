//! The cells of a tensor that were observed, as a list.

use crate::error::{Error, ErrorKind, Index, Result, ensure, tuple};
use crate::runtime::memory;
use crate::source::Dims;

pub(crate) const NAN_ADVICE: &str =
    "; to treat NaN as not observed, set option `missing` to `skip`";

/// Observations, whose values are not checked yet. A cell may be observed several times.
#[derive(Default)]
pub(crate) struct List {
    pub shape: Dims,
    /// One tuple after another.
    pub indices: Vec<usize>,
    pub values: Vec<f64>,
}

/// The observations that count, with finite values and a positive weight for each.
#[derive(Default)]
pub(crate) struct WeightedList {
    pub list: List,
    pub weights: Vec<f64>,
}

impl WeightedList {
    pub fn with_capacity(shape: &[usize], count: usize) -> Result<Self> {
        let indices = memory::with_capacity(count * shape.len())?;
        let list = List { shape: shape.into(), indices, values: memory::with_capacity(count)? };
        Ok(Self { list, weights: memory::with_capacity(count)? })
    }

    /// Adds a cell if its weight is positive.
    pub fn push(&mut self, index: &[usize], value: f64, weight: f64) {
        if weight > 0.0 {
            self.list.indices.extend_from_slice(index);
            self.list.values.push(value);
            self.weights.push(weight);
        }
    }
}

impl List {
    /// `rows` are those of the factors.
    pub fn check_grid(&self, rows: &[usize]) -> Result<()> {
        ensure!(
            self.shape[..] == *rows,
            "the factors have {} rows, but the observed cells lie in a grid of {}",
            tuple(rows),
            tuple(&self.shape)
        );
        Ok(())
    }

    /// Fails if the value of a cell that counts is not finite.
    pub fn check_value(value: f64, entry: usize) -> Result<()> {
        if value.is_finite() {
            return Ok(());
        }
        let advice = if value.is_nan() { NAN_ADVICE } else { "" };
        let text = format!("the array of values holds {value} at ({}){advice}", Index(entry));
        Err(Error::new(ErrorKind::NotFinite, text))
    }
}
