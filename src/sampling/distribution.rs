//! The product distribution over the rows of a Kronecker product.

use ndarray::ArrayView2;
use rand_distr::Distribution;
use rand_distr::weighted::WeightedAliasIndex;

use crate::error::{Result, invalid};
use crate::memory;
use crate::parallel::Context;
use crate::tensor::{Dims, kernel};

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
    fn new(basis: ArrayView2<'_, f64>, uniform_share: f64) -> Result<Self> {
        let rows = basis.to_slice().expect("bases are in C order").chunks_exact(basis.ncols());
        let leverage = memory::collect(rows.map(|row| kernel::dot(row, row)))?;
        let (rank, length) = (leverage.iter().sum::<f64>(), leverage.len());
        let (slope, share) =
            if rank > 0.0 { ((1.0 - uniform_share) / rank, uniform_share) } else { (0.0, 1.0) };
        let floor = share / length as f64;
        let table = WeightedAliasIndex::new(memory::collect(
            leverage.iter().map(|l| slope * l + floor),
        )?)
        .map_err(|cause| invalid!("cannot sample from a factor of {length} rows: {cause}"))?;
        Ok(Self { leverage, slope, floor, table })
    }
}

/// For each mode, a mixture of the leverage scores and the uniform distribution. The uniform part
/// bounds the weight of a row with little leverage, whose residual may still be large.
pub(crate) struct ProductDistribution(Vec<Marginal>);

impl ProductDistribution {
    /// `bases` are orthonormal and in C order.
    pub fn new(cx: &Context, bases: &[ArrayView2<'_, f64>], uniform_share: f64) -> Result<Self> {
        let work = bases.iter().map(|basis| (basis.len() * 4 + basis.nrows() * 100) as f64).sum();
        let mut marginals = Vec::new();
        let build = |basis: &ArrayView2<'_, f64>| Marginal::new(*basis, uniform_share);
        cx.fold(work, bases.iter(), build, |marginal| marginals.push(marginal))?;
        Ok(Self(marginals))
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
