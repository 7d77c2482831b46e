//! The product distribution over the rows of a Kronecker product.

use ndarray::ArrayView2;
use rand::RngExt;

use super::sobol::{self, Coordinate};
use crate::error::Result;
use crate::runtime::{Context, Use, memory, random};
use crate::source::Dims;

/// The operations that setting up one row, or drawing one index, is worth, for deciding on threads.
const WORK_PER_INDEX: f64 = 100.0;

/// Each task draws this many rows from a random stream of its own.
const DRAWS_PER_TASK: usize = 8192;

/// How the draws of one sample relate to each other. Each alone follows the distribution.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Draws {
    /// Each draw is independent of the others, as in the paper.
    Independent,
    /// Spread evenly over the grid, so that a local feature is not missed by chance.
    Stratified,
}

/// The distribution of one index.
struct Marginal {
    leverage: Vec<f64>,
    /// A row's probability is `slope × leverage + floor`.
    slope: f64,
    floor: f64,
    /// The probability of each row or an earlier one. The last is 1.
    cumulative: Vec<f64>,
    /// Where to start the search for a quantile in each of as many equal parts of [0, 1) as rows.
    guide: Vec<usize>,
}

impl Marginal {
    fn new(leverage: Vec<f64>, uniform_share: f64) -> Result<Self> {
        let length = leverage.len();
        let rank: f64 = leverage.iter().sum();
        let slope = if rank > 0.0 { (1.0 - uniform_share) / rank } else { 0.0 };
        let floor = if rank > 0.0 { uniform_share } else { 1.0 } / length as f64;
        let mut total = 0.0;
        let mut cumulative = memory::collect(leverage.iter().map(|score| {
            total += slope * score + floor;
            total
        }))?;
        cumulative.iter_mut().for_each(|sum| *sum /= total);
        let mut row = 0;
        let guide = memory::collect((0..length).map(|part| {
            while cumulative[row] <= part as f64 / length as f64 {
                row += 1;
            }
            row
        }))?;
        Ok(Self { leverage, slope, floor, cumulative, guide })
    }

    /// The row at this quantile, which is below 1.
    fn row_at(&self, quantile: f64) -> usize {
        let part = ((quantile * self.guide.len() as f64) as usize).min(self.guide.len() - 1);
        let mut row = self.guide[part];
        while self.cumulative[row] <= quantile {
            row += 1;
        }
        row
    }
}

/// For each mode, a mixture of the leverage scores and the uniform distribution. The uniform part
/// bounds the weight of a row with little leverage, whose residual may still be large.
pub(crate) struct ProductDistribution(Vec<Marginal>);

impl ProductDistribution {
    /// From the leverage scores of each factor.
    pub fn new(cx: &Context, scores: Vec<Vec<f64>>, uniform_share: f64) -> Result<Self> {
        let work = scores.iter().map(|scores| WORK_PER_INDEX * scores.len() as f64).sum();
        let mut marginals = Vec::new();
        let marginal = |scores| Marginal::new(scores, uniform_share);
        cx.fold(work, scores.into_iter(), marginal, |marginal| marginals.push(marginal))?;
        Ok(Self(marginals))
    }

    /// From orthonormal bases.
    pub fn of_bases(
        cx: &Context,
        bases: &[ArrayView2<'_, f64>],
        uniform_share: f64,
    ) -> Result<Self> {
        let scores = |basis: &ArrayView2<'_, f64>| {
            memory::collect(basis.outer_iter().map(|row| row.dot(&row)))
        };
        Self::new(cx, bases.iter().map(scores).collect::<Result<_>>()?, uniform_share)
    }

    pub fn lengths(&self) -> Dims {
        self.0.iter().map(|marginal| marginal.leverage.len()).collect()
    }

    pub fn probability(&self, tuple: &[usize]) -> f64 {
        self.0.iter().zip(tuple).map(|(m, &index)| m.slope * m.leverage[index] + m.floor).product()
    }

    pub fn leverage(&self, tuple: &[usize]) -> f64 {
        self.0.iter().zip(tuple).map(|(marginal, &index)| marginal.leverage[index]).product()
    }

    /// Fills `indices` with tuples: the draws of this seed from number `first` on.
    pub fn draw(
        &self,
        cx: &Context,
        scheme: Draws,
        seed: u64,
        first: usize,
        indices: &mut [usize],
    ) -> Result<()> {
        let order = self.0.len();
        let stratified = if scheme == Draws::Stratified { sobol::DIMENSIONS.min(order) } else { 0 };
        let mut keys = random::stream(seed, Use::Scrambling, 0);
        let coordinates: Vec<_> =
            (0..stratified).map(|axis| Coordinate::new(axis, keys.random())).collect();
        let work = WORK_PER_INDEX * indices.len() as f64;
        let tasks = indices.chunks_mut(DRAWS_PER_TASK * order).enumerate();
        cx.for_each(work, tasks, |(task, indices)| {
            let first = first + task * DRAWS_PER_TASK;
            let mut random = random::stream(seed, Use::Rows, first as u64);
            for (axis, marginal) in self.0.iter().enumerate() {
                let mut points = coordinates.get(axis).map(|c| c.points_from(first as u32));
                for index in indices.iter_mut().skip(axis).step_by(order) {
                    // A quantile has 53 binary digits. A stratified point gives the first 32.
                    let mut digits: u64 = random.random();
                    if let Some(point) = points.as_mut().and_then(Iterator::next) {
                        digits = u64::from(point) << 32 | digits >> 32;
                    }
                    *index = marginal.row_at((digits >> 11) as f64 / (1u64 << 53) as f64);
                }
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_probabilities_add_up_to_one_and_leave_out_no_row() {
        let scores = vec![vec![1.0, 0.0, 0.5, 0.5], vec![0.25, 0.75]];
        let distribution = ProductDistribution::new(&Context::serial(), scores, 0.1).unwrap();
        let probabilities: Vec<f64> =
            (0..8).map(|k| distribution.probability(&[k / 2, k % 2])).collect();
        assert!((probabilities.iter().sum::<f64>() - 1.0).abs() < 1e-8);
        assert!(probabilities.iter().all(|&probability| probability > 0.0));
    }
}
