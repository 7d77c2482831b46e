//! Solves with `H = A₁ᵀA₁ ⊗ … ⊗ AₙᵀAₙ + λI`, for any ridge λ.
//!
//! The eigenvectors of each Gram matrix diagonalize `H`. One axis may instead have a band `G`: its Gram matrix as it is, or the
//! tridiagonal form of that. Each fibre along that axis then has the matrix `s G + λI`, where `s` is the product of the other axes' eigenvalues.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use ndarray::{Array2, ArrayD, Axis};

use super::plan::GramPlan;
use crate::blas::{self, ShiftedBand, Tridiagonal};
use crate::error::Result;
use crate::kron::factors::{Factor, Factors, decompose_each};
use crate::kron::svd::factor::FactorSvd;
use crate::pass::{Matrix, change_fibres, expand, prepend_row};
use crate::route::{self, FactorRoute};
use crate::runtime::{Context, Flat, into_vec, memory};
use crate::scale;
use crate::source::Dims;

/// Every tensor here is in C order, with an axis for each factor, and perhaps one more for right-hand sides.
pub(crate) struct Grams {
    /// Each factor that had to be scaled or made sparse. Their product is the caller's over `2^exponent`.
    changed: Vec<Option<Factor>>,
    pub exponent: i32,
    axes: Vec<Gram>,
    routes: Dims<FactorRoute>,
}

enum Gram {
    Diagonalized(Arc<Eigen>),
    /// With the reduction that has made it, if the Gram matrix was not banded.
    Banded(ShiftedBand, Option<Arc<Tridiagonal>>),
}

/// The axes whose spread of eigenvalues counts. Any other is taken at its largest eigenvalue.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Axes {
    All,
    WithoutSvd,
}

struct Eigen {
    values: Vec<f64>,
    /// As rows; `None` is the identity. They may leave out a null space, in which `x` has no part.
    vectors: Option<Array2<f64>>,
}

impl Eigen {
    fn by_svd(cx: &Context, factor: &Factor) -> Result<Self> {
        let FactorSvd { sigma, v, exponent, .. } = FactorSvd::exact(cx, factor.try_clone()?)?;
        let values = sigma.into_iter().map(|sigma| scale::shift(sigma, exponent).powi(2)).collect();
        Ok(Self { values, vectors: Some(v.reversed_axes()) })
    }

    fn of_reduced(cx: &Context, reduced: &Tridiagonal) -> Result<Self> {
        let (values, vectors) = reduced.eigenpairs(cx)?;
        Ok(Self {
            values: values.into_iter().map(|value| value.max(0.0)).collect(),
            vectors: Some(vectors),
        })
    }
}

/// The tridiagonal form of the factor's Gram matrix.
fn reduce(cx: &Context, factor: &Factor) -> Result<Tridiagonal> {
    let Factor::Dense(dense) = factor else {
        let size = factor.matrix().ncols();
        let mut gram = memory::zeros((size, size))?;
        factor.for_each_row(|_, nonzeros| {
            for (number, &(i, a)) in nonzeros.iter().enumerate() {
                nonzeros[number..].iter().for_each(|&(j, b)| gram[[i, j]] += a * b);
            }
        });
        return Tridiagonal::new(cx, gram);
    };
    Tridiagonal::new(cx, blas::gram(cx, dense.view())?)
}

impl Grams {
    pub fn new(cx: &Context, given: &Factors, plan: &GramPlan) -> Result<Self> {
        let mut grams = Self {
            changed: Vec::new(),
            exponent: 0,
            axes: Vec::new(),
            routes: plan.routes.clone(),
        };
        for (factor, span) in given.0.iter().zip(&plan.spans) {
            let exponent = factor.moderating_exponent(given.0.len());
            let mut changed = match span {
                Some(_) => Some(factor.to_sparse()?),
                None => (exponent != 0).then(|| factor.try_clone()).transpose()?,
            };
            changed.iter_mut().try_for_each(|factor| factor.divide_by_power(exponent).map(drop))?;
            grams.exponent += exponent;
            grams.changed.push(changed);
        }
        let factors = grams.factors(given);
        let is_reduced = |route: &FactorRoute| {
            matches!(route, FactorRoute::GramEigen | FactorRoute::GramTridiagonal)
        };
        let dense = factors
            .iter()
            .zip(&plan.routes)
            .filter(|(_, route)| is_reduced(route))
            .map(|(factor, _)| *factor);
        let mut reductions =
            decompose_each(cx, dense.collect(), |cx, _, factor| reduce(cx, factor))?.into_iter();
        let mut axes: Vec<Gram> = Vec::new();
        for (axis, (factor, &route)) in factors.iter().zip(&plan.routes).enumerate() {
            let band = || factor.banded_gram(plan.spans[axis].unwrap_or(0));
            let reduced = is_reduced(&route).then(|| reductions.next()).flatten();
            let is_twin = |&other: &usize| plan.routes[other] == route && factors[other] == *factor;
            let twin = (0..axis).find(is_twin).map(|other| &axes[other]);
            axes.push(match (route, reduced, twin) {
                (_, _, Some(Gram::Diagonalized(eigen))) => Gram::Diagonalized(eigen.clone()),
                (FactorRoute::GramTridiagonal, Some(reduced), _) => Gram::Banded(
                    ShiftedBand::tridiagonal(&reduced.diagonal, &reduced.off_diagonal),
                    Some(reduced),
                ),
                (_, Some(reduced), _) => {
                    Gram::Diagonalized(Eigen::of_reduced(cx, &reduced)?.into())
                }
                (FactorRoute::Diagonal, ..) => {
                    Gram::Diagonalized(Eigen { values: into_vec(band()?), vectors: None }.into())
                }
                (FactorRoute::BandedGramCholesky, ..) => Gram::Banded(ShiftedBand(band()?), None),
                _ => Gram::Diagonalized(Eigen::by_svd(cx, factor)?.into()),
            });
        }
        Ok(Self { axes, ..grams })
    }

    /// The factors whose Gram matrices these are. `given` are the caller's.
    pub fn factors<'f>(&'f self, given: &'f Factors) -> Vec<&'f Factor> {
        self.changed
            .iter()
            .zip(&given.0)
            .map(|(changed, given)| changed.as_ref().unwrap_or(given))
            .collect()
    }

    pub fn route(&self) -> String {
        route::of_factors(self.routes.iter().copied())
    }

    fn band(&self) -> Option<(usize, &ShiftedBand, Option<&Tridiagonal>)> {
        self.axes.iter().enumerate().find_map(|(axis, gram)| match gram {
            Gram::Banded(band, reduced) => Some((axis, band, reduced.as_deref())),
            Gram::Diagonalized(_) => None,
        })
    }

    fn diagonalized(&self) -> impl DoubleEndedIterator<Item = &Eigen> {
        self.axes.iter().filter_map(|gram| {
            if let Gram::Diagonalized(eigen) = gram { Some(&**eigen) } else { None }
        })
    }

    /// The least and the largest eigenvalue of `H`, roughly. The least is 0 where rounding has made it indefinite.
    pub fn extreme_eigenvalues(&self, cx: &Context, ridge: f64, axes: Axes) -> Result<(f64, f64)> {
        let least_of = |(gram, &route): (&Gram, &FactorRoute)| match gram {
            Gram::Banded(..) => 1.0,
            Gram::Diagonalized(own) if route == FactorRoute::Svd && axes == Axes::WithoutSvd => {
                scale::largest(&own.values)
            }
            Gram::Diagonalized(own) => own.values.iter().copied().fold(f64::MAX, f64::min),
        };
        let least: f64 = self.axes.iter().zip(&self.routes).map(least_of).product();
        let largest: f64 = self.diagonalized().map(|own| scale::largest(&own.values)).product();
        let Some((_, band, _)) = self.band() else { return Ok((least + ridge, largest + ridge)) };
        let inverse_norm = blas::estimate_norm(band.0.nrows(), |mut x, _| {
            cx.poll(0.0)?;
            if !band.solve_columns(&[least], ridge, x.view_mut().insert_axis(Axis(1)))? {
                x.fill(f64::INFINITY);
            }
            Ok(x)
        })?;
        Ok((inverse_norm.recip(), largest * band.norm_bound() + ridge))
    }

    /// `H⁻¹` times a tensor. `None` where rounding has made `H` indefinite.
    pub fn solve(
        &self,
        cx: &Context,
        tensor: &ArrayD<f64>,
        ridge: f64,
    ) -> Result<Option<ArrayD<f64>>> {
        let vectors = |axis: usize| match self.axes.get(axis)? {
            Gram::Diagonalized(eigen) => Some(Matrix::from(eigen.vectors.as_ref()?.t())),
            Gram::Banded(..) => None,
        };
        let vectors: Dims<_> = (0..tensor.ndim()).map(vectors).collect();
        let transposes: Dims<_> = vectors.iter().map(|own| own.map(Matrix::t)).collect();
        let mut rotated = expand(cx, tensor.view(), &transposes)?;

        // One for each entry, or for each fibre along the banded axis.
        let band = self.band();
        let mut products =
            memory::buffer(&[rotated.len() / band.map_or(1, |(_, band, _)| band.0.nrows())])?;
        let sides = tensor.shape().get(self.axes.len()).copied().unwrap_or(1);
        products[..sides].fill(1.0);
        self.diagonalized()
            .rev()
            .fold(sides, |filled, own| prepend_row(&own.values, &mut products, filled));

        let is_definite = AtomicBool::new(true);
        match band {
            None => rotated
                .flat_mut()
                .iter_mut()
                .zip(&products)
                .for_each(|(entry, product)| *entry /= product + ridge),
            Some((axis, band, reduced)) => {
                let (size, width) = band.0.dim();
                let rotations = reduced.map_or(0, |_| 2 * size);
                let work = size as f64
                    * (cx.tuning.weighted.cholesky_cost * (width * (width + 8)) as f64
                        + rotations as f64);
                change_fibres(cx, rotated.view_mut(), axis, work, |first, mut fibres| {
                    let multiples = &products[first..first + fibres.ncols()];
                    reduced
                        .map_or(Ok(()), |reduced| reduced.q.multiply(fibres.view_mut(), true))?;
                    is_definite.fetch_and(
                        band.solve_columns(multiples, ridge, fibres.view_mut())?,
                        Relaxed,
                    );
                    reduced.map_or(Ok(()), |reduced| reduced.q.multiply(fibres, false))
                })?;
            }
        }
        is_definite.into_inner().then(|| expand(cx, rotated.view(), &vectors)).transpose()
    }
}
