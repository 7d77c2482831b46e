//! The paper's `FastFactorMatrixUpdate`, in which each row of a factor has its own sample.

use ndarray::{Array1, Array2, ArrayViewMut1, Axis, aview1};

use super::factor_update::{FactorRegression, RowSampler, Updated};
use crate::blas::Svd;
use crate::error::Result;
use crate::kron::SampledRows;
use crate::least_squares::{Estimate, IterationPlan, Sample, Whitening, size_for_accuracy};
use crate::runtime::{Context, Use, memory, random, volume};
use crate::sampling::Sketch;
use crate::source::chunks;

/// The rows' errors average out over the factor, so each row's upper tail may be at this multiple of ε.
const ROW_EPSILON_MULTIPLE: f64 = 4.0;
/// The samples that are held at a time have at most this many draws in all, and this many rows.
const DRAWS_PER_BATCH: usize = 1 << 19;
const MOST_ROWS_PER_BATCH: usize = 4096;
/// The products with its sampled rows that one row's solve takes, roughly. It decides on threads.
const PRODUCTS_PER_ROW: f64 = 20.0;
/// A singular value of the core's unfolding below this share of the largest is rounding error.
const CORE_ROUNDING: f64 = 1e-13;

impl FactorRegression<'_> {
    /// The paper's `FastFactorMatrixUpdate`.
    ///
    /// Row `a` of the factor is found as `z = Gᵀa`, for which the design matrix is the Kronecker product
    /// `K` itself. A penalty keeps `z` in the range of `Gᵀ`. Each row draws its own rows of `K` by their
    /// leverage scores, and is solved by iteration under one shared preconditioner.
    pub fn fast_factor_matrix_update(&self, epsilon: f64) -> Result<Updated> {
        let cx = self.job.cx;
        let preconditioner = RangePenalty::new(cx, self.unfolded_design()?, self.ridge, epsilon)?;
        let sampler = self.sampler(self.draws_per_row(epsilon))?;
        let plan = IterationPlan::for_sample(epsilon, self.job.options.iteration);

        let mut factor = memory::zeros(self.current.dim())?;
        let mut excess_loss = 0.0;
        let batch = (DRAWS_PER_BATCH / sampler.draws).clamp(1, MOST_ROWS_PER_BATCH);
        for (rows, mut part) in
            chunks(factor.nrows(), batch).zip(factor.axis_chunks_iter_mut(Axis(0), batch))
        {
            let work = PRODUCTS_PER_ROW * sampler.split.cost * rows.len() as f64;
            let samples = self.draw_and_read(&sampler, rows, work)?;
            let solve = |(sample, row): (&SampleOfRow<'_>, _)| {
                sample.solve(&sampler, &preconditioner, plan, row)
            };
            cx.fold(work, samples.iter().zip(part.outer_iter_mut()), solve, |excess| {
                excess_loss += excess
            })?;
        }
        Ok(Updated { factor, excess_loss })
    }

    fn draws_per_row(&self, epsilon: f64) -> usize {
        let (length, rank) = self.current.dim();
        let columns = volume(self.design.shape()) / rank as f64;
        let delta = self.job.options.delta / length as f64;
        let enough = size_for_accuracy(columns, rank as f64, ROW_EPSILON_MULTIPLE * epsilon, delta);
        self.job.options.fibres.unwrap_or(enough as usize)
    }

    /// A sample for each of these rows of the factor. The data is asked for all their entries at once.
    fn draw_and_read<'s>(
        &self,
        sampler: &'s RowSampler<'_>,
        rows: std::ops::Range<usize>,
        work: f64,
    ) -> Result<Vec<SampleOfRow<'s>>> {
        let seed = self.seed;
        let mut sketches = Vec::new();
        let draw = |row: usize| sampler.draw(&Context::serial(), seed.wrapping_add(row as u64));
        self.job.cx.fold(work, rows.clone(), draw, |sketch| sketches.push(sketch))?;
        let mut indices = Vec::new();
        for (sketch, row) in sketches.iter().zip(rows) {
            self.push_indices(&sketch.tuples, row, &mut indices)?;
        }
        let mut values = self.job.x.gather(self.job.cx, &indices)?.into_iter();
        let with_values = |sketch: Sketch<'s>| {
            Ok(SampleOfRow {
                values: memory::collect(values.by_ref().take(sketch.tuples.len()))?,
                sketch,
            })
        };
        sketches.into_iter().map(with_values).collect()
    }
}

/// The rows of `K` that one row of the factor has drawn, and the data at them.
struct SampleOfRow<'s> {
    sketch: Sketch<'s>,
    values: Vec<f64>,
}

impl SampleOfRow<'_> {
    /// Writes the row of the factor, and returns its expected excess loss.
    fn solve(
        &self,
        sampler: &RowSampler<'_>,
        whitening: &RangePenalty,
        plan: IterationPlan,
        mut row: ArrayViewMut1<'_, f64>,
    ) -> Result<f64> {
        let rows = &sampler.rows(&self.sketch)?;
        let weights = &self.sketch.weights()?;
        let sample = Sample { cx: &Context::serial(), whitening, rows, weights, cholesky: None };
        let mut variable = memory::zeros(rows.columns())?;
        let (sketched, _) =
            sample.solve(aview1(&self.values), aview1(&[]), variable.view_mut(), plan)?;
        row.assign(&whitening.row(&variable));
        let leverage = whitening.estimate_leverage(rows, self.sketch.seed)?;
        let unknowns_per_draw = row.len() as f64 / sampler.draws as f64;
        Ok(Estimate::new(&sketched, &self.sketch.counts, &leverage, unknowns_per_draw, 0.0)
            .excess_loss())
    }
}

/// With `Gᵀ = Q S Pᵀ`, the loss is `‖K z − b‖² + λ‖S⁻¹Qᵀz‖² + w‖(I − QQᵀ) z‖²`. Its Hessian is
/// `(1 + w) I` plus a term of low rank, and Woodbury's identity gives the inverse,
/// `(I − QQᵀ) / (1 + w) + Q (I + λS⁻²)⁻¹ Qᵀ`. The whitening is the root of that.
struct RangePenalty {
    svd: Svd,
    data_term: SplitScaling,
    penalties: SplitScaling,
    /// `1 / √(S² + λ)`.
    inverse: Array1<f64>,
}

/// The symmetric matrix that scales each column of `Q` by its own number, and all else by one number.
struct SplitScaling {
    in_range: Array1<f64>,
    outside: f64,
}

impl RangePenalty {
    fn new(cx: &Context, design: Array2<f64>, ridge: f64, epsilon: f64) -> Result<Self> {
        let svd = Svd::truncated(cx, design, |largest| CORE_ROUNDING * largest)?;
        // The paper's weight, (1 + 12 / ε) ‖K N⁺‖², for an orthonormal K.
        let weight = 1.0 + 12.0 / epsilon;
        let sigma = aview1(&svd.sigma);
        let inverse = sigma.mapv(|sigma| sigma.hypot(ridge.sqrt()).recip());
        let data_term =
            SplitScaling { in_range: &sigma * &inverse, outside: (1.0 + weight).sqrt().recip() };
        let penalties = SplitScaling {
            in_range: &inverse * ridge.sqrt(),
            outside: (weight / (1.0 + weight)).sqrt(),
        };
        Ok(Self { svd, data_term, penalties, inverse })
    }

    fn times(&self, scaling: &SplitScaling, vector: &[f64]) -> Array1<f64> {
        let q = &self.svd.u;
        let vector = aview1(vector);
        q.dot(&((&scaling.in_range - scaling.outside) * q.t().dot(&vector)))
            + &vector * scaling.outside
    }

    /// An unbiased estimate of each row's leverage score in the regression on `K Gᵀ`, from its product
    /// with one vector of random signs. Its noise averages out over the rows of the factor.
    fn estimate_leverage(&self, rows: &SampledRows<'_>, seed: u64) -> Result<Vec<f64>> {
        let mut random = random::stream(seed, Use::Projection, 0);
        let signs = random::matrix(&mut random, 1, self.svd.sigma.len())?.signum();
        let probe = self.svd.u.dot(&(&self.data_term.in_range * &signs.row(0)));
        let mut products = rows.apply(&Context::serial(), &probe.to_vec())?;
        products.iter_mut().for_each(|product| *product *= *product);
        Ok(products)
    }

    /// `a = (Gᵀ)⁺ z`.
    fn row(&self, variable: &Array1<f64>) -> Array1<f64> {
        self.svd.v.dot(&(self.svd.u.t().dot(variable) * &self.inverse))
    }
}

impl Whitening for RangePenalty {
    fn data_term(&self, variable: &[f64]) -> Result<Vec<f64>> {
        Ok(self.times(&self.data_term, variable).to_vec())
    }

    fn other_terms(&self, variable: &[f64]) -> Result<Vec<f64>> {
        Ok(self.times(&self.penalties, variable).to_vec())
    }

    fn transpose(&self, data_term: Vec<f64>, other_terms: &[f64]) -> Result<Vec<f64>> {
        Ok((self.times(&self.data_term, &data_term) + self.times(&self.penalties, other_terms))
            .to_vec())
    }
}
