//! Row sketches: `s` draws, each scaled by `1 / √(s p)`.

use ndarray::{Array1, Array2};

use super::distribution::{Draws, ProductDistribution};
use crate::call::Call;
use crate::error::{Result, ensure};
use crate::kron::{Factors, Spectrum, Tuples};
use crate::options::{Options, Task};
use crate::runtime::{Context, memory};
use crate::source::{Dims, Tensor};

/// Rows drawn with replacement by [`sample_rows`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RowSample {
    /// One line for each draw, and one column for each factor.
    pub rows: Array2<usize>,
    /// `1 / √(s p)` for each of the `s` draws. Rows scaled by these have the Gram matrix `KᵀK` in
    /// expectation.
    pub weights: Array1<f64>,
}

/// Draws `count` rows of `A₁ ⊗ … ⊗ Aₙ` by their leverage scores, mixed for each factor with the
/// option `uniform_share` of the uniform distribution.
pub fn sample_rows<'a>(
    factors: impl IntoIterator<Item: Into<Tensor<'a>>>,
    count: usize,
    options: &Options,
) -> Result<RowSample> {
    let cx = Call::begin(options, Task::Sampling)?;
    ensure!(count > 0, "the number of rows to draw must be 1 or more, but is 0");
    let spectrum = Spectrum::new(&cx, Factors::new(&cx, factors)?)?;
    let distribution =
        ProductDistribution::new(&cx, spectrum.leverage(&cx, None)?, options.uniform_share)?;
    let order = spectrum.rows().len();
    let mut tuples = Tuples { indices: memory::buffer(&[count, order])?, order };
    distribution.draw(&cx, Draws::Independent, options.seed, 0, &mut tuples.indices)?;
    let weight = |tuple| (count as f64 * distribution.probability(tuple)).sqrt().recip();
    let weights = memory::collect(tuples.iter().map(weight))?.into();
    Ok(RowSample { rows: tuples.into_array(), weights })
}

/// A sample that can grow, with repeated draws merged.
pub(crate) struct Sketch<'a> {
    distribution: &'a ProductDistribution,
    pub seed: u64,
    scheme: Draws,
    modes: Dims,
    pub draws: usize,
    /// The distinct rows, sorted by `modes`.
    pub tuples: Tuples,
    /// How often each was drawn.
    pub counts: Vec<f64>,
}

impl<'a> Sketch<'a> {
    pub fn new(
        distribution: &'a ProductDistribution,
        scheme: Draws,
        seed: u64,
        modes: Dims,
    ) -> Self {
        let tuples = Tuples { indices: Vec::new(), order: modes.len() };
        Self { distribution, seed, scheme, modes, draws: 0, tuples, counts: Vec::new() }
    }

    /// Draws until there are `draws` in all. Returns for each distinct row its number before, or
    /// `None` if it is new.
    pub fn grow(&mut self, cx: &Context, draws: usize) -> Result<Vec<Option<usize>>> {
        let known = self.tuples.len();
        let order = self.tuples.order;
        let mut indices = memory::buffer(&[known.saturating_add(draws - self.draws), order])?;
        let (old, new) = indices.split_at_mut(known * order);
        old.copy_from_slice(&self.tuples.indices);
        self.distribution.draw(cx, self.scheme, self.seed, self.draws, new)?;
        let (sorted, origins) =
            Tuples { indices, order }.sorted(&self.distribution.lengths(), &self.modes)?;

        let mut firsts = memory::buffer(&[sorted.len()])?;
        let mut counts = memory::buffer::<f64>(&[sorted.len()])?;
        let mut distinct = 0;
        for (row, &origin) in origins.iter().enumerate() {
            if row == 0 || sorted.get(row).iter().ne(sorted.get(row - 1)) {
                firsts[distinct] = row;
                distinct += 1;
            }
            counts[distinct - 1] += self.counts.get(origin).unwrap_or(&1.0);
        }
        firsts.truncate(distinct);
        counts.truncate(distinct);
        self.tuples = sorted.select(&firsts)?;
        self.counts = counts;
        self.draws = draws;
        // Equal tuples kept their order, so an old row comes first among its equals.
        memory::collect(
            firsts.iter().map(|&row| Some(origins[row]).filter(|&origin| origin < known)),
        )
    }

    /// The weight of each distinct row in a sum of squares: its count over `s p`.
    pub fn weights(&self) -> Result<Vec<f64>> {
        let weight =
            |(tuple, count)| count / (self.draws as f64 * self.distribution.probability(tuple));
        memory::collect(self.tuples.iter().zip(&self.counts).map(weight))
    }
}
