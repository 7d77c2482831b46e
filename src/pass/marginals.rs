//! The sums of the weights over each slice.

use crate::error::{Result, ensure, ordinal};
use crate::runtime::memory;
use crate::scale;
use crate::source::WeightedList;

pub(crate) struct WeightMarginals {
    /// The number of observed cells, and the largest magnitude of their values.
    pub cells: f64,
    pub largest: f64,
    /// For each axis, the total weight of each slice.
    pub of_axes: Vec<Vec<f64>>,
}

impl WeightMarginals {
    pub fn new(shape: &[usize]) -> Result<Self> {
        let of_axes =
            shape.iter().map(|&length| memory::buffer(&[length])).collect::<Result<_>>()?;
        Ok(Self { cells: 0.0, largest: 0.0, of_axes })
    }

    pub fn add(&mut self, WeightedList { list, weights }: &WeightedList) {
        for (index, weight) in list.indices.chunks_exact(self.of_axes.len()).zip(weights) {
            self.of_axes
                .iter_mut()
                .zip(index)
                .for_each(|(marginal, &index)| marginal[index] += weight);
        }
        self.cells += weights.len() as f64;
        self.largest = self.largest.max(scale::largest(&list.values));
    }

    /// Fails if nothing is observed, and warns of each axis that has a slice with nothing.
    pub fn warnings(&self) -> Result<Vec<String>> {
        ensure!(self.cells > 0.0, "no cell is observed");
        let warning = |(axis, marginal): (usize, &Vec<f64>)| {
            let empty = marginal.iter().filter(|&&weight| weight == 0.0).count();
            let length = marginal.len();
            let place = ordinal(axis);
            (empty > 0).then(|| {
                format!(
                    "nothing is observed in {empty} of the {length} slices along the {place} axis"
                )
            })
        };
        Ok(self.of_axes.iter().enumerate().filter_map(warning).collect())
    }
}
