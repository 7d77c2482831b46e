//! The SVD of a Kronecker product, `K = (⊗Uₙ)(⊗Σₙ)(⊗Vₙ)ᵀ`, from those of its factors.

use std::sync::Arc;

use ndarray::{Array, Array2, ArrayView2, Dimension};

use super::factor::FactorSvd;
use super::plan::Purpose;
use crate::error::Result;
use crate::kron::factors::decompose_each;
use crate::kron::{Factor, Factors, Form, into_matrix};
use crate::pass::{Matrix, dot, expand};
use crate::report::Report;
use crate::route::{self, Fallback};
use crate::runtime::{Context, Flat, memory};
use crate::scale;
use crate::source::Dims;

/// The square of a number above this does not underflow.
const SAFE_TO_SQUARE: f64 = 1e-150;

/// The rank cut-off is applied to each factor, so the condition numbers do not multiply into it.
///
/// Small quantities are matrices in C order: flat, with one column for each right-hand side.
pub(crate) struct Spectrum(Vec<Arc<FactorSvd>>);

impl Spectrum {
    pub fn new(cx: &Context, factors: Factors) -> Result<Self> {
        Self::for_purpose(cx, factors, Purpose::ExactSolve)
    }

    pub fn for_purpose(cx: &Context, factors: Factors, purpose: Purpose) -> Result<Self> {
        let count = factors.0.len();
        decompose_each(cx, factors.0, |cx, _, factor| FactorSvd::new(cx, factor, count, purpose))
            .map(Self)
    }

    /// The exact one, where some factors have been decomposed already.
    pub fn completing(
        cx: &Context,
        factors: &Factors,
        known: Vec<Option<Arc<FactorSvd>>>,
    ) -> Result<Self> {
        let others = factors.0.iter().zip(&known).filter(|(_, svd)| svd.is_none());
        let others = Factors(others.map(|(factor, _)| factor.try_clone()).collect::<Result<_>>()?);
        let mut others = Self::new(cx, others)?.0.into_iter();
        Ok(Self(known.into_iter().filter_map(|svd| svd.or_else(|| others.next())).collect()))
    }

    /// Adds how each factor was decomposed to the report's route.
    pub fn describe(&self, report: &mut Report) {
        report.took(route::of_factors(self.0.iter().map(|mode| mode.route)));
        if self.0.iter().any(|mode| mode.fell_back) {
            report.took(Fallback::IllConditionedGram);
        }
    }

    /// Decomposes again each factor whose SVD is approximate.
    pub fn make_exact(&mut self, cx: &Context) -> Result<()> {
        for mode in 0..self.0.len() {
            let Some(exact) = self.0[mode].to_exact(cx)?.map(Arc::new) else { continue };
            let rough = self.0[mode].clone();
            self.0
                .iter_mut()
                .filter(|own| Arc::ptr_eq(own, &rough))
                .for_each(|own| *own = exact.clone());
        }
        Ok(())
    }

    /// Decomposes one factor anew, and keeps the others.
    pub fn replace(&mut self, cx: &Context, mode: usize, factor: Array2<f64>) -> Result<()> {
        self.0[mode] = FactorSvd::exact(cx, Factor::Dense(factor))?.into();
        Ok(())
    }

    /// Whether each `Uₙ` is stored explicitly, as it is for dense factors without a sketch.
    pub fn is_explicit(&self) -> bool {
        self.implicit_condition().is_none()
    }

    /// Whether `U` is square, so that it leaves no residual.
    pub fn spans_all(&self) -> bool {
        self.0.iter().all(|mode| mode.spans_axis())
    }

    /// The largest condition number of a factor whose basis is not explicit.
    pub fn implicit_condition(&self) -> Option<f64> {
        self.0.iter().filter_map(|mode| mode.implicit_condition()).reduce(f64::max)
    }

    /// The orthonormal bases `Uₙ` of an explicit spectrum, in C order.
    pub fn bases(&self) -> Dims<ArrayView2<'_, f64>> {
        self.0.iter().map(|mode| mode.basis()).collect()
    }

    /// Each `Uₙ` with its entries squared.
    pub fn squared_bases(&self, cx: &Context) -> Result<Factors> {
        self.0.iter().map(|mode| mode.squared_basis(cx)).collect::<Result<_>>().map(Factors::dense)
    }

    /// A bound, at most 1, on any row's ridge leverage score over its plain one. That ratio is the
    /// mean of the filter factors, weighted by the row's squared entries, and those fall along every axis.
    pub fn largest_ridge_leverage_share(
        &self,
        cx: &Context,
        filter: &RidgeFilter<'_>,
    ) -> Result<f64> {
        let mut filter_factors = memory::collect(filter.filter_factors())?;
        if !self.is_explicit() {
            return Ok(filter_factors[0]);
        }
        for mode in self.0.iter().rev() {
            let shares = mode.most_leading_shares(cx)?;
            filter_factors = memory::collect(
                filter_factors.chunks_exact(shares.len()).map(|line| dot(line, &shares)),
            )?;
        }
        Ok(filter_factors[0].min(1.0))
    }

    /// The leverage scores of each factor. With a `seed`, they may be estimates.
    pub fn leverage(&self, cx: &Context, seed: Option<u64>) -> Result<Vec<Vec<f64>>> {
        self.0.iter().map(|mode| mode.leverage(cx, seed)).collect()
    }

    /// The stored bases: `Uₙ`, or where that is implicit the factor itself. `U c` is their Kronecker product
    /// times `to_stored_bases(c)`.
    pub fn left_bases(&self) -> Dims<Matrix<'_>> {
        self.0.iter().map(|mode| mode.left_basis.matrix()).collect()
    }

    pub fn to_stored_bases(&self, cx: &Context, c: Array2<f64>) -> Result<Array2<f64>> {
        self.multiply(cx, c, |mode| {
            mode.coefficients.as_ref().map(|coefficients| coefficients.view())
        })
    }

    /// The transpose of [`Spectrum::to_stored_bases`].
    pub fn to_singular_vectors(&self, cx: &Context, c: Array2<f64>) -> Result<Array2<f64>> {
        self.multiply(cx, c, |mode| mode.coefficients.as_ref().map(|coefficients| coefficients.t()))
    }

    /// `V c`.
    pub fn combine_right_vectors(&self, cx: &Context, c: Array2<f64>) -> Result<Array2<f64>> {
        self.multiply(cx, c, |mode| Some(mode.v.view()))
    }

    /// `Vᵀx`.
    pub fn to_right_vectors(&self, cx: &Context, x: Array2<f64>) -> Result<Array2<f64>> {
        self.multiply(cx, x, |mode| Some(mode.v.t()))
    }

    /// The product with a Kronecker product, in which a missing matrix is the identity on the rank.
    fn multiply(
        &self,
        cx: &Context,
        c: Array2<f64>,
        matrix: impl Fn(&FactorSvd) -> Option<ArrayView2<'_, f64>>,
    ) -> Result<Array2<f64>> {
        let dim = |mode: &FactorSvd| {
            matrix(mode).map_or((mode.sigma.len(), mode.sigma.len()), |own| own.dim())
        };
        if c.is_empty() {
            return Ok(Array2::zeros((self.0.iter().map(|mode| dim(mode).0).product(), 0)));
        }
        if self.0.iter().all(|mode| matrix(mode).is_none()) {
            return Ok(c);
        }
        let form = Form::with_right_hand_sides(c.ncols());
        let c = form.shaped(c, self.0.iter().map(|mode| dim(mode).1));
        let matrices: Dims<_> = self
            .0
            .iter()
            .map(|mode| matrix(mode))
            .chain(form.right_hand_sides.map(|_| None))
            .collect();
        into_matrix(expand(cx, c.view(), &matrices)?, form.count())
    }

    pub fn rows(&self) -> Dims {
        self.left_bases().iter().map(Matrix::nrows).collect()
    }

    pub fn columns(&self) -> Dims {
        self.0.iter().map(|mode| mode.v.nrows()).collect()
    }

    /// The number of directions kept for each factor, at least 1.
    pub fn ranks(&self) -> Dims {
        self.0.iter().map(|mode| mode.sigma.len()).collect()
    }

    /// The numerical rank of each factor, which may be 0.
    pub fn numerical_ranks(&self) -> Dims {
        self.0.iter().map(|mode| mode.numerical_rank()).collect()
    }

    /// The mean of the squared singular values.
    pub fn mean_squared_singular_value(&self) -> f64 {
        let mean = |mode: &Arc<FactorSvd>| {
            mode.sigma.iter().map(|sigma| sigma * sigma).sum::<f64>() / mode.sigma.len() as f64
        };
        scale::shift(self.0.iter().map(mean).product(), 2 * self.exponent())
    }

    fn exponent(&self) -> i32 {
        self.0.iter().map(|mode| mode.exponent).sum()
    }

    pub fn filter<'s>(&'s self, cx: &'s Context, ridge: f64) -> Result<RidgeFilter<'s>> {
        let own = self.exponent();
        let exponent = if ridge > 0.0 { own.max(scale::exponent(ridge.sqrt())) } else { own };
        let root = scale::shift(ridge.sqrt(), -exponent);
        let mut sigma = memory::buffer::<f64>(&self.ranks())?;
        sigma[0] = scale::shift(1.0, own - exponent);
        let mut filled = 1;
        for mode in self.0.iter().rev() {
            for position in (0..filled * mode.sigma.len()).rev() {
                sigma[position] = sigma[position % filled] * mode.sigma[position / filled];
            }
            filled *= mode.sigma.len();
        }
        // Both are at most 1, so only their squares' underflow needs the slow function.
        let length = |sigma: f64| {
            if sigma.max(root) > SAFE_TO_SQUARE {
                (sigma * sigma + root * root).sqrt()
            } else {
                sigma.hypot(root)
            }
        };
        let direction = |&sigma: &f64| match length(sigma) {
            0.0 => Direction { fit: 0.0, penalty: 1.0, inverse: 0.0 },
            length => {
                Direction { fit: sigma / length, penalty: root / length, inverse: length.recip() }
            }
        };
        let directions = memory::collect(sigma.iter().map(direction))?;
        Ok(RidgeFilter { cx, spectrum: self, directions, exponent })
    }
}

/// One singular direction under a ridge λ, with `h = √(σ² + λ)`.
pub(crate) struct Direction {
    /// σ / h.
    pub fit: f64,
    /// √λ / h.
    pub penalty: f64,
    /// 2ᵉ / h.
    pub inverse: f64,
}

/// The change of variables `z = h ∘ Vᵀx`, which turns the loss into
/// `‖U (fit ∘ z) − b‖² + ‖penalty ∘ z‖²`, whose Hessian is the identity. Working in `z` is the
/// paper's preconditioning by `(KᵀK + λI)⁺`, without squaring any condition number.
pub(crate) struct RidgeFilter<'s> {
    pub cx: &'s Context,
    pub spectrum: &'s Spectrum,
    /// In C order over the ranks.
    pub directions: Vec<Direction>,
    /// The `e` of each direction.
    pub exponent: i32,
}

impl RidgeFilter<'_> {
    /// For a single factor: the ridge solution for each line of `projections`, which holds `Uᵀb`.
    pub fn solve_rows(&self, projections: Array2<f64>) -> Result<Array2<f64>> {
        let mut z = memory::copy(projections.t())?;
        self.multiply(&mut z, |direction| direction.fit);
        memory::copy(self.solution(z)?.t())
    }

    /// `x` from its whitened form `z`.
    pub fn solution(&self, mut z: Array2<f64>) -> Result<Array2<f64>> {
        self.multiply(&mut z, |direction| direction.inverse);
        let mut x = self.spectrum.combine_right_vectors(self.cx, z)?;
        scale::shift_all(&mut x, -self.exponent);
        scale::ensure_in_range(&x, "the solution")?;
        Ok(x)
    }

    /// The transpose of [`RidgeFilter::solution`].
    pub fn unwhiten_transpose(&self, x: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        self.rotated(x, |direction| direction.inverse, -self.exponent)
    }

    /// `z` from `x`.
    pub fn whiten(&self, x: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        self.rotated(x, |d| if d.inverse > 0.0 { d.inverse.recip() } else { 0.0 }, self.exponent)
    }

    /// The part of `x` that no `z` gives.
    pub fn null_part(&self, x: Array2<f64>) -> Result<Array2<f64>> {
        let kept = self.rotated(x.view(), |direction| f64::from(direction.inverse > 0.0), 0)?;
        Ok(x - self.spectrum.combine_right_vectors(self.cx, kept)?)
    }

    /// `2ᵉ by ∘ Vᵀx`.
    fn rotated(
        &self,
        x: ArrayView2<'_, f64>,
        by: fn(&Direction) -> f64,
        exponent: i32,
    ) -> Result<Array2<f64>> {
        let mut z = self.spectrum.to_right_vectors(self.cx, memory::copy(x)?)?;
        self.multiply(&mut z, by);
        scale::shift_all(&mut z, exponent);
        scale::ensure_in_range(&z, "a dense term, on the scale of the factors,")?;
        Ok(z)
    }

    /// Scales an array in C order that is shaped by the ranks, with or without a trailing axis.
    pub fn multiply<D: Dimension>(
        &self,
        array: &mut Array<f64, D>,
        by: impl Fn(&Direction) -> f64,
    ) {
        let right_hand_sides = (array.len() / self.directions.len()).max(1);
        let entries = array.flat_mut();
        for (entries, direction) in entries.chunks_exact_mut(right_hand_sides).zip(&self.directions)
        {
            entries.iter_mut().for_each(|entry| *entry *= by(direction));
        }
    }

    /// The size of an `x` whose `z` is near 1.
    pub fn unit(&self) -> f64 {
        scale::shift(1.0, -self.exponent)
    }

    /// The eigenvalues of the hat matrix, `σ² / (σ² + λ)`.
    pub fn filter_factors(&self) -> impl ExactSizeIterator<Item = f64> {
        self.directions.iter().map(|direction| direction.fit * direction.fit)
    }
}
