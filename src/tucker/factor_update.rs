//! One factor's ridge regression, `min ‖K Gᵀ Aᵀ − X₍ₙ₎ᵀ‖² + λ‖A‖²`, from samples of the rows of `K`,
//! the Kronecker product of the other modes' orthonormal bases.

use ndarray::{Array1, Array2, ArrayD, ArrayView2, ArrayViewMut1, Axis, aview1, s};

use super::unfolded::Unfolded;
use crate::blas::{self, Svd};
use crate::error::{Result, ensure};
use crate::kron::{Factors, SampledRows, Spectrum, Split, Tuples};
use crate::least_squares::{Estimate, IterationPlan, Sample, Whitening, sample_size};
use crate::options::Options;
use crate::runtime::memory::{self, volume};
use crate::runtime::random::{self, Use};
use crate::runtime::threads::Context;
use crate::sampling::{Design, ProductDistribution, Sketch};
use crate::source::{Dims, Source, chunks};

pub(super) struct Update<'a> {
    pub cx: &'a Context,
    pub x: &'a Source<'a>,
    pub axis: usize,
    /// Of every axis, in C order.
    pub bases: &'a [ArrayView2<'a, f64>],
    /// `G`: the core on the other modes' bases.
    pub design: &'a ArrayD<f64>,
    /// The factor before this update.
    pub current: &'a Array2<f64>,
    pub ridge: f64,
    pub seed: u64,
    pub options: &'a Options<'a>,
}

pub(super) struct Updated {
    pub factor: Array2<f64>,
    /// The loss that sampling is expected to add to that of the exact update: the trace of the
    /// sandwich covariance, `Σ wᵢ² ℓᵢ rᵢ²` (weight, leverage, residual).
    pub excess: f64,
}

/// The other bases, their product distribution and split, and `Gᵀ`.
type Parts<'a> = (Dims<ArrayView2<'a, f64>>, ProductDistribution, Split, Array2<f64>);

impl<'a> Update<'a> {
    fn parts(&self, draws: usize) -> Result<Parts<'a>> {
        let mut others = Dims::from(self.bases);
        let rank = self.design.len_of(Axis(self.axis));
        ensure!(
            draws >= rank || self.ridge > 0.0,
            "{draws} fibres cannot determine a factor of rank {rank}; take more, or set `ridge`"
        );
        others.remove(self.axis);
        let distribution =
            ProductDistribution::of_bases(self.cx, &others, self.options.uniform_share)?;
        let (lengths, ranks): (Dims, Dims) = others.iter().map(|basis| basis.dim()).unzip();
        let design = Unfolded::new(memory::copy(self.design.view())?, self.axis)?.fibres;
        Ok((others, distribution, Split::cheapest(&lengths, &ranks, draws as f64), design))
    }

    /// Appends the sampled rows of `K` as indices of the data, at `index` of this mode.
    fn push_indices(&self, tuples: &Tuples, index: usize, indices: &mut Vec<usize>) -> Result<()> {
        let needed = tuples.len() * (tuples.order + 1);
        indices.try_reserve(needed).map_err(|_| memory::exhausted(8.0 * needed as f64))?;
        for (before, after) in tuples.iter().map(|tuple| tuple.split_at(self.axis)) {
            indices.extend(before.iter().chain([&index]).chain(after));
        }
        Ok(())
    }

    /// One sample of whole fibres serves every row of the factor, which leaves one small direct solve.
    pub fn with_shared_fibres(&self, draws: usize) -> Result<Updated> {
        let cx = self.cx;
        let (others, distribution, split, design) = self.parts(draws)?;
        let mut sketch = Sketch::new(&distribution, Design::Independent, self.seed, split.modes());
        sketch.grow(cx, draws)?;
        let rows = SampledRows::new(&others, &split, &sketch.tuples)?;
        let roots = Array1::from(sketch.weights()?).sqrt();
        let mut sampled = memory::zeros((roots.len(), design.ncols()))?;
        for (mut column, coefficients) in sampled.columns_mut().into_iter().zip(design.columns()) {
            column.assign(&(Array1::from(rows.apply(cx, &coefficients.to_vec())?) * &roots));
        }
        let spectrum = Spectrum::new(cx, Factors::dense(vec![memory::copy(sampled.view())?]))?;
        let filter_factors = Array1::from_iter(spectrum.filter(self.ridge)?.filter_factors());
        let weighted_leverage = spectrum.bases()[0].pow2().dot(&filter_factors);
        let basis = memory::copy(spectrum.bases()[0])? * roots.view().insert_axis(Axis(1));

        let mut through = Vec::new();
        let order = self.bases.len();
        let length = self.x.shape()[self.axis];
        self.push_indices(&sketch.tuples, 0, &mut through)?;
        let mut projections = memory::zeros((length, basis.ncols()))?;
        let mut excess = 0.0;
        for part in chunks(basis.nrows(), ((1 << 20) / length).max(1)) {
            let mut fibres =
                self.x.fibres(cx, self.axis, &through[part.start * order..part.end * order])?;
            blas::gemm(
                1.0,
                fibres.t(),
                basis.slice_axis(Axis(0), part.clone().into()),
                1.0,
                projections.view_mut(),
            )?;
            // The residuals are those of the current factor, since the fibres are not kept.
            fibres *= &roots.slice(s![part.clone()]).insert_axis(Axis(1));
            let design = sampled.slice(s![part.clone(), ..]);
            blas::gemm(-1.0, design, self.current.t(), 1.0, fibres.view_mut())?;
            for (row, residuals) in part.zip(fibres.outer_iter()) {
                excess += weighted_leverage[row] / sketch.counts[row] * residuals.dot(&residuals);
            }
        }
        Ok(Updated { factor: spectrum.solve_rows(cx, projections, self.ridge)?, excess })
    }

    /// The paper's `FastFactorMatrixUpdate`: each row has its own sample, and is solved for
    /// `z = Gᵀ a`, with a penalty that keeps `z` in the range of `Gᵀ`.
    pub fn row_by_row(&self, epsilon: f64) -> Result<Updated> {
        let cx = self.cx;
        let length = self.x.shape()[self.axis];
        let rank = self.design.len_of(Axis(self.axis));
        let unknowns = volume(self.design.shape()) / rank as f64;
        let enough =
            sample_size(unknowns, rank as f64, 4.0 * epsilon, self.options.delta / length as f64);
        let draws = self.options.fibres.unwrap_or(enough as usize);
        let (others, distribution, split, design) = self.parts(draws)?;
        let penalized = Penalized::new(cx, design, self.ridge, epsilon)?;
        let plan = IterationPlan::new(epsilon, self.options.iteration);

        let mut factor = memory::zeros((length, rank))?;
        let seed = self.seed;
        let batch = ((1 << 19) / draws).clamp(1, 4096);
        let mut excess = 0.0;
        for (rows, mut part) in
            chunks(length, batch).zip(factor.axis_chunks_iter_mut(Axis(0), batch))
        {
            let mut sketches = Vec::new();
            let work = split.cost * 20.0 * rows.len() as f64;
            let draw = |row: usize| {
                let mut sketch = Sketch::new(
                    &distribution,
                    Design::Independent,
                    seed.wrapping_add(row as u64),
                    split.modes(),
                );
                sketch.grow(&Context::serial(), draws).map(|_| sketch)
            };
            cx.fold(work, rows.clone(), draw, |sketch| sketches.push(sketch))?;
            let mut indices = Vec::new();
            sketches.iter().zip(rows).try_for_each(|(sketch, row)| {
                self.push_indices(&sketch.tuples, row, &mut indices)
            })?;
            let values = self.x.gather(cx, &indices)?;

            let mut unread = &values[..];
            let tasks = sketches.iter().map(move |sketch| {
                (sketch, unread.split_off(..sketch.tuples.len()).expect("one value for each row"))
            });
            let solve_row =
                |((sketch, values), mut row): ((&Sketch<'_>, &[f64]), ArrayViewMut1<'_, f64>)| {
                    let rows = SampledRows::new(&others, &split, &sketch.tuples)?;
                    let weights = sketch.weights()?;
                    let sample = Sample {
                        cx: &Context::serial(),
                        whitening: &penalized,
                        rows: &rows,
                        weights: &weights,
                        factor: None,
                    };
                    let mut variable = memory::zeros(rows.columns())?;
                    let (sketched, _) =
                        sample.solve(aview1(values), aview1(&[]), variable.view_mut(), plan)?;
                    row.assign(&penalized.row(&variable));
                    let leverage = penalized.estimate_leverage(&rows, sketch.seed)?;
                    let unknowns_per_draw = rank as f64 / draws as f64;
                    let estimate =
                        Estimate::new(&sketched, &sketch.counts, &leverage, unknowns_per_draw, 0.0);
                    Ok(estimate.mean_excess() * estimate.least_loss())
                };
            cx.fold(work, tasks.zip(part.outer_iter_mut()), solve_row, |part| excess += part)?;
        }
        Ok(Updated { factor, excess })
    }
}

/// With `Gᵀ = Q S Pᵀ`, the loss is `‖K z − b‖² + λ‖S⁻¹Qᵀz‖² + w‖(I − QQᵀ) z‖²`. Its Hessian is
/// `(1 + w) I` plus a term of low rank, and Woodbury's identity gives the inverse,
/// `(I − QQᵀ) / (1 + w) + Q (I + λS⁻²)⁻¹ Qᵀ`. The whitening is the root of that.
struct Penalized {
    svd: Svd,
    /// The coefficients of the fit and of the penalties: along each column of `Q`, and across them.
    fit: (Array1<f64>, f64),
    rest: (Array1<f64>, f64),
    /// `1 / √(S² + λ)`.
    inverse: Array1<f64>,
}

impl Penalized {
    fn new(cx: &Context, design: Array2<f64>, ridge: f64, epsilon: f64) -> Result<Self> {
        let svd = Svd::truncated(cx, design, |largest| 1e-13 * largest)?;
        // The paper's weight, (1 + 12 / ε) ‖K N⁺‖², for an orthonormal K.
        let weight = 1.0 + 12.0 / epsilon;
        let sigma = aview1(&svd.sigma);
        let inverse = sigma.mapv(|sigma| sigma.hypot(ridge.sqrt()).recip());
        let fit = (&sigma * &inverse, (1.0 + weight).sqrt().recip());
        let rest = (&inverse * ridge.sqrt(), (weight / (1.0 + weight)).sqrt());
        Ok(Self { svd, fit, rest, inverse })
    }

    fn times(&self, (along, across): &(Array1<f64>, f64), vector: &[f64]) -> Array1<f64> {
        let q = &self.svd.u;
        q.dot(&((along - *across) * q.t().dot(&aview1(vector)))) + &aview1(vector) * *across
    }

    /// An unbiased estimate of each row's leverage score in the regression on `K Gᵀ`, from its product
    /// with one vector of random signs. Its noise averages out over the rows of the factor.
    fn estimate_leverage(&self, rows: &SampledRows<'_>, seed: u64) -> Result<Vec<f64>> {
        let mut random = random::stream(seed, Use::Projection, 0);
        let signs = random::matrix(&mut random, 1, self.svd.sigma.len())?.signum();
        let probe = self.svd.u.dot(&(&self.fit.0 * &signs.row(0)));
        let mut products = rows.apply(&Context::serial(), &probe.to_vec())?;
        products.iter_mut().for_each(|product| *product *= *product);
        Ok(products)
    }

    /// `a = (Gᵀ)⁺ z`.
    fn row(&self, variable: &Array1<f64>) -> Array1<f64> {
        self.svd.v.dot(&(self.svd.u.t().dot(variable) * &self.inverse))
    }
}

impl Whitening for Penalized {
    fn fit(&self, variable: &[f64]) -> Result<Vec<f64>> {
        Ok(self.times(&self.fit, variable).to_vec())
    }

    fn rest(&self, variable: &[f64]) -> Result<Vec<f64>> {
        Ok(self.times(&self.rest, variable).to_vec())
    }

    fn transpose(&self, fit: Vec<f64>, rest: &[f64]) -> Result<Vec<f64>> {
        Ok((self.times(&self.fit, &fit) + self.times(&self.rest, rest)).to_vec())
    }
}
