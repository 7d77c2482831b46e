//! The SVD of a matrix from the eigenvectors `V` of its Gram matrix, with `U Σ = A V`.
//!
//! That takes less than half of the usual time, but columns i and j of `U` are orthogonal only to
//! `ε σ₁² / σᵢσⱼ`.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, s};

use super::jacobi;
use super::symmetric::symmetric_eigen;
use crate::blas::lapack::Svd;
use crate::blas::multiply::{gemm, times_vector};
use crate::blas::norm::{estimate_spectral_norm, probe};
use crate::blas::parallel::{gram, parallel_product};
use crate::error::Result;
use crate::runtime::{Context, memory};

/// A Gram matrix whose least eigenvalue is above this share of the largest leaves `u` six digits.
const SIX_DIGITS: f64 = 1e-10;
/// The columns of `U` whose eigenvalues are above this share are orthogonal to about 1e-13.
const ACCURATE: f64 = 1e-3;

/// Beside a dominant eigenvalue, the mean of the others must be this share of it. Their vectors are then orthogonal to its own to about 1e-13.
const LEAST_BESIDE_DOMINANT: f64 = 1e-5;
/// So many steps of power iteration find an eigenvalue that is five times the next.
const POWER_STEPS: usize = 25;

impl Svd {
    /// The product is accurate, but `u` is orthonormal to only six digits. `None` where it would be fewer.
    pub fn approximate(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Option<Self>> {
        let (eigenvalues, v) = symmetric_eigen(cx, gram(cx, a)?.view())?;
        if eigenvalues.iter().any(|&value| value <= SIX_DIGITS * eigenvalues[0]) {
            return Ok(None);
        }
        let sigma: Vec<f64> = eigenvalues.into_iter().map(f64::sqrt).collect();
        let right = memory::copy(v.view())? / aview1(&sigma);
        Ok(Some(Self { u: parallel_product(cx, a, right.view())?, sigma, v }))
    }

    /// As accurate as [`Svd::new`], to a digit or two. The columns of `A V` that belong to small singular values are made
    /// orthogonal to the others, and get an SVD of their own. `None` where those would be too many for it to pay.
    pub fn by_gram(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Option<Self>> {
        if a.nrows() < a.ncols() {
            return Ok(Self::by_gram(cx, a.t())?.map(|Svd { u, sigma, v }| Svd {
                u: v,
                sigma,
                v: u,
            }));
        }
        let gram = gram(cx, a)?;
        let moments = Moments::of(&gram);
        let least_flatness = cx.tuning.factors.least_flatness;
        if jacobi::is_needed(gram.diag().iter().copied()) || moments.sum == 0.0 {
            return Ok(None);
        }
        if moments.flatness() >= least_flatness {
            return Self::from_gram(cx, a, &gram).map(Some);
        }
        let Some((eigenvalue, v)) = dominant_eigenpair(&gram)? else { return Ok(None) };
        let rest = Moments {
            sum: moments.sum - eigenvalue,
            squares: moments.squares - eigenvalue.powi(2),
            ..moments
        };
        match rest.sum / rest.count > LEAST_BESIDE_DOMINANT * eigenvalue
            && rest.flatness() >= least_flatness
        {
            true => Self::beside_dominant(cx, a, v),
            false => Ok(None),
        }
    }

    /// For a matrix in which one singular value, with the right vector `v`, stands far above the others, as it does
    /// where the entries have a mean. That value is lowered to just above the next, and afterwards put back.
    fn beside_dominant(
        cx: &Context,
        a: ArrayView2<'_, f64>,
        v: Array1<f64>,
    ) -> Result<Option<Self>> {
        let image = times_vector(a, v.view())?;
        let sigma = image.dot(&image).sqrt();
        let u = image / sigma;
        let mut lowered = memory::copy(a)?;
        let add = |to: &mut Array2<f64>, multiple| {
            gemm(
                multiple,
                u.view().insert_axis(Axis(1)),
                v.view().insert_axis(Axis(0)),
                1.0,
                to.view_mut(),
            )
        };
        add(&mut lowered, -sigma)?;
        let above_next = 1.5 * estimate_spectral_norm(lowered.view())?;
        add(&mut lowered, above_next)?;
        let mut svd = Self::from_gram(cx, lowered.view(), &gram(cx, lowered.view())?)?;
        // The estimate may have been so short that another value now leads, or lies too near.
        if svd.sigma[1] > 0.9 * above_next {
            return Ok(None);
        }
        svd.sigma[0] = sigma;
        svd.u.column_mut(0).assign(&u);
        svd.v.column_mut(0).assign(&v);
        Ok(Some(svd))
    }

    fn from_gram(cx: &Context, a: ArrayView2<'_, f64>, gram: &Array2<f64>) -> Result<Self> {
        let (eigenvalues, mut v) = symmetric_eigen(cx, gram.view())?;
        let leading = eigenvalues.partition_point(|&value| value > ACCURATE * eigenvalues[0]);
        let mut u = parallel_product(cx, a, v.view())?;
        let (mut large, mut small) = u.view_mut().split_at(Axis(1), leading);
        let mut squares = Array1::<f64>::zeros(leading);
        for row in large.outer_iter() {
            squares.zip_mut_with(&row, |sum, entry| *sum += entry * entry);
        }
        large *= &squares.sqrt().recip();
        // Neighbours in a cluster may have changed places by rounding.
        let mut sigma = squares.sqrt();
        sigma.accumulate_axis_inplace(Axis(0), |&previous, value| *value = value.min(previous));
        let mut sigma = sigma.to_vec();
        if !small.is_empty() {
            // This changes the matrix by about ε σ₁² over the least of the large values.
            let overlaps = parallel_product(cx, large.t(), small.view())?;
            gemm(-1.0, large.view(), overlaps.view(), 1.0, small.view_mut())?;
            let rest = Svd::new(cx, small.view())?;
            small.assign(&rest.u);
            // A tiny singular value has magnified what rounding left of the overlaps.
            let overlaps = parallel_product(cx, large.t(), small.view())?;
            gemm(-1.0, large.view(), overlaps.view(), 1.0, small.view_mut())?;
            let mut right = v.slice_mut(s![.., leading..]);
            let rotated = parallel_product(cx, right.view(), rest.v.view())?;
            right.assign(&rotated);
            let least = sigma[leading - 1];
            sigma.extend(rest.sigma.into_iter().map(|value| value.min(least)));
        }
        Ok(Self { u, sigma, v })
    }
}

/// The sum of a Gram matrix's eigenvalues, and that of their squares.
#[derive(Clone, Copy)]
struct Moments {
    count: f64,
    sum: f64,
    squares: f64,
}

impl Moments {
    /// From an upper triangle.
    fn of(gram: &Array2<f64>) -> Self {
        let diagonal = gram.diag();
        let upper: f64 = gram.outer_iter().map(|row| row.dot(&row)).sum();
        Self {
            count: gram.nrows() as f64,
            sum: diagonal.sum(),
            squares: 2.0 * upper - diagonal.dot(&diagonal),
        }
    }

    /// The squared mean over the mean square. It is at most the share of the eigenvalues that matter.
    fn flatness(self) -> f64 {
        self.sum * self.sum / (self.count * self.squares)
    }
}

/// The largest eigenvalue of an upper triangle and its vector, if power iteration soon finds them to rounding.
fn dominant_eigenpair(gram: &Array2<f64>) -> Result<Option<(f64, Array1<f64>)>> {
    let mut v = probe(gram.nrows())?;
    for _ in 0..POWER_STEPS {
        let image = times_vector(gram.view(), v.view())? + times_vector(gram.t(), v.view())?
            - &gram.diag() * &v;
        let eigenvalue = image.dot(&image).sqrt();
        let next = image / eigenvalue;
        if (&next - &v).pow2().sum().sqrt() <= 10.0 * f64::EPSILON {
            return Ok(Some((eigenvalue, next)));
        }
        v = next;
    }
    Ok(None)
}
