//! GEMM, SYRK and TRSM on strided views.

use cblas_sys::{
    CBLAS_LAYOUT, CBLAS_TRANSPOSE, CblasNoTrans, CblasNonUnit, CblasRight, CblasRowMajor,
    CblasTrans, CblasUpper, cblas_dgemm, cblas_dsyrk, cblas_dtrsm, cblas_sgemm,
};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, CowArray, Ix2};

use super::sizes::int;
use super::threading::Permit;
use crate::error::Result;
use crate::runtime::float::Float;
use crate::runtime::{Flat, memory, simd};

/// The distance between rows, if BLAS can read the view as a row-major matrix.
fn row_distance<T>(view: &ArrayView2<'_, T>) -> Option<i32> {
    let (rows, columns) = view.dim();
    let strides = view.strides();
    let distance = if rows > 1 { strides[0] } else { columns.max(1) as isize };
    let fits = (columns <= 1 || strides[1] == 1) && distance >= columns.max(1) as isize;
    distance.try_into().ok().filter(|_| fits)
}

/// A matrix as BLAS takes it, copied only if its strides are of no use.
struct Operand<'a, T> {
    data: CowArray<'a, T, Ix2>,
    transpose: CBLAS_TRANSPOSE,
    distance: i32,
}

impl<'a, T: Float> Operand<'a, T> {
    fn new(view: ArrayView2<'a, T>) -> Result<Self> {
        Ok(match (row_distance(&view), row_distance(&view.t())) {
            (Some(distance), _) => Self { data: view.into(), transpose: CblasNoTrans, distance },
            (_, Some(distance)) => Self { data: view.into(), transpose: CblasTrans, distance },
            _ => {
                let data = memory::copy(view)?.into();
                let distance = int(view.ncols().max(1))?;
                Self { data, transpose: CblasNoTrans, distance }
            }
        })
    }
}

#[rustfmt::skip]
type GemmRoutine<T> = unsafe extern "C" fn(
    CBLAS_LAYOUT, CBLAS_TRANSPOSE, CBLAS_TRANSPOSE, i32, i32, i32,
    T, *const T, i32, *const T, i32, T, *mut T, i32,
);

/// A type that BLAS multiplies.
pub(crate) trait BlasFloat: Float {
    const GEMM: GemmRoutine<Self>;
}

impl BlasFloat for f64 {
    const GEMM: GemmRoutine<Self> = cblas_dgemm;
}

impl BlasFloat for f32 {
    const GEMM: GemmRoutine<Self> = cblas_sgemm;
}

/// `c = alpha a b + beta c`.
pub(crate) fn gemm<T: BlasFloat>(
    alpha: T,
    a: ArrayView2<'_, T>,
    b: ArrayView2<'_, T>,
    beta: T,
    mut c: ArrayViewMut2<'_, T>,
) -> Result<()> {
    assert_eq!((a.nrows(), b.ncols(), a.ncols()), (c.nrows(), c.ncols(), b.nrows()));
    if c.is_empty() {
        return Ok(());
    }
    let Some(distance) = row_distance(&c.view()) else {
        if row_distance(&c.t()).is_some() {
            return gemm(alpha, b.t(), a.t(), beta, c.reversed_axes());
        }
        int(c.ncols())?;
        let mut packed = memory::copy(c.view())?;
        gemm(alpha, a, b, beta, packed.view_mut())?;
        c.assign(&packed);
        return Ok(());
    };
    let m = int(c.nrows())?;
    let n = int(c.ncols())?;
    let k = int(a.ncols())?;
    let a = Operand::new(a)?;
    let b = Operand::new(b)?;
    let _permit = Permit::acquire()?;
    // SAFETY: the shapes agree, and each distance describes its view.
    #[rustfmt::skip]
    unsafe {
        T::GEMM(
            CblasRowMajor, a.transpose, b.transpose, m, n, k,
            alpha, a.data.as_ptr(), a.distance, b.data.as_ptr(), b.distance,
            beta, c.as_mut_ptr(), distance,
        );
    };
    Ok(())
}

/// `a b`, in C order.
pub(crate) fn product(a: ArrayView2<'_, f64>, b: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let mut c = memory::zeros((a.nrows(), b.ncols()))?;
    gemm(1.0, a, b, 1.0, c.view_mut())?;
    Ok(c)
}

/// Adds `a aᵀ` to the upper triangle of `gram`, which is in C order.
pub(crate) fn add_gram(a: ArrayView2<'_, f64>, gram: &mut Array2<f64>) -> Result<()> {
    assert!(gram.dim() == (a.nrows(), a.nrows()) && gram.is_standard_layout());
    let n = int(a.nrows())?;
    let k = int(a.ncols())?;
    let a = Operand::new(a)?;
    let _permit = Permit::acquire()?;
    // SAFETY: `gram` is n×n and contiguous, and the distance describes `a`.
    #[rustfmt::skip]
    unsafe {
        cblas_dsyrk(
            CblasRowMajor, CblasUpper, a.transpose, n, k,
            1.0, a.data.as_ptr(), a.distance, 1.0, gram.as_mut_ptr(), n.max(1),
        );
    };
    Ok(())
}

/// `b = b r⁻¹`, for an upper triangle `r`. Both are in C order.
pub(super) fn divide_by_triangle(mut b: ArrayViewMut2<'_, f64>, r: &Array2<f64>) -> Result<()> {
    assert!(r.dim() == (b.ncols(), b.ncols()) && r.is_standard_layout() && b.is_standard_layout());
    if b.ncols() <= NARROW {
        let b = b.flat_mut();
        simd::vectorized!(|| substitute(b, r));
        return Ok(());
    }
    let m = int(b.nrows())?;
    let n = int(b.ncols())?;
    let _permit = Permit::acquire()?;
    // SAFETY: `r` is n×n and `b` is m×n, both contiguous.
    #[rustfmt::skip]
    unsafe {
        cblas_dtrsm(
            CblasRowMajor, CblasRight, CblasUpper, CblasNoTrans, CblasNonUnit, m, n,
            1.0, r.as_ptr(), n.max(1), b.as_mut_ptr(), n.max(1),
        );
    };
    Ok(())
}

/// Up to this width, OpenBLAS's TRSM spends most of its time in scalar code.
const NARROW: usize = 128;

/// Forward substitution, with each vector running across neighbouring rows of `b`.
#[inline(always)]
fn substitute(b: &mut [f64], r: &Array2<f64>) {
    const ROWS: usize = 32;
    let width = r.ncols();
    let mut columns = vec![[0.0; ROWS]; width];
    for panel in b.chunks_mut(ROWS * width) {
        for (lane, row) in panel.chunks_exact(width).enumerate() {
            columns.iter_mut().zip(row).for_each(|(column, entry)| column[lane] = *entry);
        }
        for j in 0..width {
            let mut column = columns[j];
            for (k, earlier) in columns[..j].iter().enumerate() {
                let weight = r[[k, j]];
                column.iter_mut().zip(earlier).for_each(|(to, from)| *to -= weight * from);
            }
            let inverse = r[[j, j]].recip();
            columns[j].iter_mut().zip(column).for_each(|(to, from)| *to = from * inverse);
        }
        for (lane, row) in panel.chunks_exact_mut(width).enumerate() {
            row.iter_mut().zip(&columns).for_each(|(entry, column)| *entry = column[lane]);
        }
    }
}
