//! One factor's ridge regression, `min ‖K Gᵀ Aᵀ − X₍ₙ₎ᵀ‖² + λ‖A‖²`, from samples of the rows of `K`,
//! the Kronecker product of the other modes' orthonormal bases. A row of `K` belongs to a fibre of `X`.

use ndarray::{Array1, Array2, ArrayD, ArrayView2, Axis, s};

use crate::blas;
use crate::error::{Result, ensure};
use crate::kron::{Factors, SampledRows, Spectrum, Split, Tuples};
use crate::runtime::{Context, memory};
use crate::sampling::{Draws, ProductDistribution, Sketch};
use crate::source::{Dims, chunks};
use crate::tucker::products::Unfolded;
use crate::tucker::state::Job;

/// The entries of the sampled fibres that are held at a time: 8 MB.
const ENTRIES_PER_BATCH: usize = 1 << 20;

pub(crate) struct FactorRegression<'a> {
    pub job: Job<'a>,
    pub axis: usize,
    /// Of every axis, in C order.
    pub bases: &'a [ArrayView2<'a, f64>],
    /// `G`: the core on the other modes' bases.
    pub design: &'a ArrayD<f64>,
    /// The factor before this update.
    pub current: &'a Array2<f64>,
    pub ridge: f64,
    pub seed: u64,
}

pub(crate) struct Updated {
    pub factor: Array2<f64>,
    /// The loss that sampling is expected to add to that of the exact update: the trace of the
    /// sandwich covariance, `Σ wᵢ² ℓᵢ rᵢ²` (weight, leverage, residual).
    pub excess_loss: f64,
}

/// Draws a fixed number of rows of `K` by their leverage scores.
pub(crate) struct RowSampler<'a> {
    other_bases: Dims<ArrayView2<'a, f64>>,
    distribution: ProductDistribution,
    pub split: Split,
    pub draws: usize,
}

impl RowSampler<'_> {
    pub fn draw(&self, cx: &Context, seed: u64) -> Result<Sketch<'_>> {
        let mut sketch =
            Sketch::new(&self.distribution, Draws::Independent, seed, self.split.modes());
        sketch.grow(cx, self.draws)?;
        Ok(sketch)
    }

    pub fn rows<'s>(&'s self, sketch: &'s Sketch<'_>) -> Result<SampledRows<'s>> {
        SampledRows::new(&self.other_bases, &self.split, &sketch.tuples)
    }
}

impl<'a> FactorRegression<'a> {
    pub fn sampler(&self, draws: usize) -> Result<RowSampler<'a>> {
        let rank = self.current.ncols();
        ensure!(
            draws >= rank || self.ridge > 0.0,
            "{draws} fibres cannot determine a factor of rank {rank}; take more, or set `ridge`"
        );
        let mut other_bases = Dims::from(self.bases);
        other_bases.remove(self.axis);
        let Job { cx, options, .. } = self.job;
        let distribution = ProductDistribution::of_bases(cx, &other_bases, options.uniform_share)?;
        let (lengths, ranks): (Dims, Dims) = other_bases.iter().map(|basis| basis.dim()).unzip();
        let split = Split::cheapest(&lengths, &ranks, draws as f64);
        Ok(RowSampler { other_bases, distribution, split, draws })
    }

    /// `Gᵀ`, with one column for each column of the factor.
    pub fn unfolded_design(&self) -> Result<Array2<f64>> {
        Ok(Unfolded::new(memory::copy(self.design.view())?, self.axis)?.fibres)
    }

    /// Appends the sampled rows of `K` as indices of the data, at `index` of this mode.
    pub fn push_indices(
        &self,
        tuples: &Tuples,
        index: usize,
        indices: &mut Vec<usize>,
    ) -> Result<()> {
        let needed = tuples.len() * (tuples.order + 1);
        indices.try_reserve(needed).map_err(|_| memory::exhausted(8.0 * needed as f64))?;
        for (before, after) in tuples.iter().map(|tuple| tuple.split_at(self.axis)) {
            indices.extend(before.iter().chain([&index]).chain(after));
        }
        Ok(())
    }

    /// One sample of whole fibres serves every row of the factor, which leaves one small direct solve.
    pub fn solve_from_shared_fibres(&self, draws: usize) -> Result<Updated> {
        let cx = self.job.cx;
        let sampler = self.sampler(draws)?;
        let sketch = sampler.draw(cx, self.seed)?;
        let rows = sampler.rows(&sketch)?;
        let root_weights = Array1::from(sketch.weights()?).sqrt();

        // The sampled and weighted rows of `K Gᵀ`, and their SVD.
        let design = self.unfolded_design()?;
        let mut sampled = memory::zeros((root_weights.len(), design.ncols()))?;
        for (mut column, coefficients) in sampled.columns_mut().into_iter().zip(design.columns()) {
            column.assign(&(Array1::from(rows.apply(cx, &coefficients.to_vec())?) * &root_weights));
        }
        let spectrum = Spectrum::new(cx, Factors::dense(vec![memory::copy(sampled.view())?]))?;
        let filter_factors = Array1::from_iter(spectrum.filter(cx, self.ridge)?.filter_factors());
        let weighted_leverage = spectrum.bases()[0].pow2().dot(&filter_factors);
        let weighted_basis =
            memory::copy(spectrum.bases()[0])? * root_weights.view().insert_axis(Axis(1));

        let mut indices = Vec::new();
        self.push_indices(&sketch.tuples, 0, &mut indices)?;
        let order = self.bases.len();
        let length = self.current.nrows();
        let mut projections = memory::zeros((length, weighted_basis.ncols()))?;
        let mut excess_loss = 0.0;
        for batch in chunks(sampled.nrows(), (ENTRIES_PER_BATCH / length).max(1)) {
            let through = &indices[batch.start * order..batch.end * order];
            let mut fibres = self.job.x.fibres(cx, self.axis, through)?;
            let basis_rows = weighted_basis.slice(s![batch.clone(), ..]);
            blas::gemm(1.0, fibres.t(), basis_rows, 1.0, projections.view_mut())?;
            // The residuals are those of the current factor, since the fibres are not kept.
            fibres *= &root_weights.slice(s![batch.clone()]).insert_axis(Axis(1));
            let design_rows = sampled.slice(s![batch.clone(), ..]);
            blas::gemm(-1.0, design_rows, self.current.t(), 1.0, fibres.view_mut())?;
            for (row, residuals) in batch.zip(fibres.outer_iter()) {
                excess_loss +=
                    weighted_leverage[row] / sketch.counts[row] * residuals.dot(&residuals);
            }
        }
        Ok(Updated {
            factor: spectrum.filter(cx, self.ridge)?.solve_rows(projections)?,
            excess_loss,
        })
    }
}
