//! Observed cells, sorted so that neighbours in the list share rows of the factors.

use super::sampled_rows::SampledRows;
use super::split::Split;
use super::tuples::Tuples;
use crate::error::Result;
use crate::pass::OrthonormalModel;
use crate::runtime::{Context, Flat, memory};
use crate::source::{Dims, WeightedList};

pub(crate) struct SortedCells {
    pub tuples: Tuples,
    pub values: Vec<f64>,
    pub weights: Vec<f64>,
}

impl SortedCells {
    /// Sorted by their indices in `modes`, of which the first counts most.
    pub fn new(cells: &WeightedList, modes: &[usize]) -> Result<Self> {
        let WeightedList { list, weights } = cells;
        let unsorted =
            Tuples { indices: memory::collect(list.indices.iter().copied())?, order: modes.len() };
        let (tuples, origins) = unsorted.sorted(&list.shape, modes)?;
        let sorted = |numbers: &[f64]| memory::collect(origins.iter().map(|&cell| numbers[cell]));
        Ok(Self { tuples, values: sorted(&list.values)?, weights: sorted(weights)? })
    }

    /// The weighted sum of the squared values.
    pub fn squares(&self) -> f64 {
        self.values.iter().zip(&self.weights).map(|(value, weight)| weight * value * value).sum()
    }

    /// The weighted sum of squared residuals of a Tucker model. Every axis has a basis, and the cells are
    /// sorted for `split`.
    pub fn squared_error(
        &self,
        cx: &Context,
        split: &Split,
        OrthonormalModel { bases, core }: &OrthonormalModel,
    ) -> Result<f64> {
        let factors: Dims<_> = bases.all().into_iter().flatten().collect();
        let rows = SampledRows::new(&factors, split, &self.tuples)?;
        let fitted = rows.apply(cx, core.flat())?;
        let square =
            |(cell, fit): (usize, f64)| self.weights[cell] * (self.values[cell] - fit).powi(2);
        Ok(fitted.into_iter().enumerate().map(square).sum())
    }
}
