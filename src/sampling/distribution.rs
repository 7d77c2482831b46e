//! The product distribution over the rows of a Kronecker product.

use ndarray::ArrayView2;
use rand_distr::Distribution;
use rand_distr::weighted::WeightedAliasIndex;

use crate::error::{Result, invalid};
use crate::memory;
use crate::parallel::Context;
use crate::tensor::Dims;

/// Each task draws this many rows from a random stream of its own.
const DRAWS_PER_TASK: usize = 8192;

struct Marginal {
    leverage: Vec<f64>,
    /// A row's probability is `slope × leverage + floor`.
    slope: f64,
    floor: f64,
    table: WeightedAliasIndex<f64>,
}

impl Marginal {
    fn new(leverage: Vec<f64>, uniform_share: f64) -> Result<Self> {
        let (rank, length) = (leverage.iter().sum::<f64>(), leverage.len());
        let (slope, share) =
            if rank > 0.0 { ((1.0 - uniform_share) / rank, uniform_share) } else { (0.0, 1.0) };
        let floor = share / length as f64;
        let weights = memory::collect(leverage.iter().map(|l| slope * l + floor))?;
        memory::expect(8.0 * length as f64)?;
        let table = WeightedAliasIndex::new(weights)
            .map_err(|cause| invalid!("cannot sample from a factor of {length} rows: {cause}"))?;
        Ok(Self { leverage, slope, floor, table })
    }
}

/// For each mode, a mixture of the leverage scores and the uniform distribution. The uniform part
/// bounds the weight of a row with little leverage, whose residual may still be large.
pub(crate) struct ProductDistribution(Vec<Marginal>);

impl ProductDistribution {
    /// From the leverage scores of each factor.
    pub fn new(cx: &Context, scores: Vec<Vec<f64>>, uniform_share: f64) -> Result<Self> {
        let (work, mut marginals) =
            (scores.iter().map(|scores| 100.0 * scores.len() as f64).sum(), Vec::new());
        cx.fold(
            work,
            scores.into_iter(),
            |scores| Marginal::new(scores, uniform_share),
            |marginal| marginals.push(marginal),
        )?;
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

    /// Fills `indices` with independent tuples. Each `round` of one seed gives fresh ones.
    pub fn draw(&self, cx: &Context, seed: u64, round: u64, indices: &mut [usize]) -> Result<()> {
        let (order, work) = (self.0.len(), 100.0 * indices.len() as f64);
        cx.for_each(
            work,
            indices.chunks_mut(DRAWS_PER_TASK * order).enumerate(),
            |(task, indices)| {
                let mut random = crate::random::stream(
                    seed,
                    crate::random::Use::Rows,
                    round << 32 | task as u64,
                );
                for (index, marginal) in indices.iter_mut().zip(self.0.iter().cycle()) {
                    *index = marginal.table.sample(&mut random);
                }
                Ok(())
            },
        )
    }
}
