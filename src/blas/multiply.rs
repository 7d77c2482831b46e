//! GEMM, GEMV and SYRK on strided views.

use cblas_sys::{
    CBLAS_LAYOUT, CBLAS_TRANSPOSE, CblasNoTrans, CblasRowMajor, CblasTrans, CblasUpper,
    cblas_dgemm, cblas_dgemv, cblas_dsyrk, cblas_sgemm,
};
use ndarray::{
    Array1, Array2, ArrayRef2, ArrayView1, ArrayView2, ArrayViewMut1, ArrayViewMut2, CowArray, Ix2,
};

use super::sizes::int;
use super::threading::Permit;
use crate::error::Result;
use crate::runtime::float::Float;
use crate::runtime::memory;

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

/// `y += alpha a x`. Neither vector may run backwards through memory.
pub(super) fn gemv(
    alpha: f64,
    a: ArrayView2<'_, f64>,
    x: ArrayView1<'_, f64>,
    mut y: ArrayViewMut1<'_, f64>,
) -> Result<()> {
    assert_eq!(a.dim(), (y.len(), x.len()));
    if a.is_empty() {
        return Ok(());
    }
    let step = |vector: ArrayView1<'_, f64>| {
        assert!(vector.len() == 1 || vector.strides()[0] > 0);
        int(vector.strides()[0].max(1) as usize)
    };
    let x_step = step(x)?;
    let y_step = step(y.view())?;
    let a = Operand::new(a)?;
    let (rows, columns) =
        if matches!(a.transpose, CblasNoTrans) { a.data.dim() } else { a.data.t().dim() };
    let m = int(rows)?;
    let n = int(columns)?;
    let _permit = Permit::acquire()?;
    // SAFETY: the shapes agree, `a` is stored as m×n, and each distance or step describes its view.
    #[rustfmt::skip]
    unsafe {
        cblas_dgemv(
            CblasRowMajor, a.transpose, m, n, alpha, a.data.as_ptr(), a.distance,
            x.as_ptr(), x_step, 1.0, y.as_mut_ptr(), y_step,
        );
    };
    Ok(())
}

/// `a x`.
pub(crate) fn times_vector(a: ArrayView2<'_, f64>, x: ArrayView1<'_, f64>) -> Result<Array1<f64>> {
    let mut y = memory::zeros(a.nrows())?;
    gemv(1.0, a, x, y.view_mut())?;
    Ok(y)
}

/// Adds `a aᵀ` to the upper triangle of `gram`, whose rows are contiguous.
pub(crate) fn add_gram(a: ArrayView2<'_, f64>, gram: &mut ArrayRef2<f64>) -> Result<()> {
    assert_eq!(gram.dim(), (a.nrows(), a.nrows()));
    let n = int(a.nrows())?;
    let k = int(a.ncols())?;
    let distance = row_distance(&gram.view()).expect("the rows are contiguous");
    let a = Operand::new(a)?;
    let _permit = Permit::acquire()?;
    // SAFETY: `gram` is n×n, and each distance describes its view.
    #[rustfmt::skip]
    unsafe {
        cblas_dsyrk(
            CblasRowMajor, CblasUpper, a.transpose, n, k,
            1.0, a.data.as_ptr(), a.distance, 1.0, gram.as_mut_ptr(), distance,
        );
    };
    Ok(())
}

/// The upper triangle of `rowsᵀ rows`.
pub(crate) fn gram_of(rows: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let mut gram = memory::zeros((rows.ncols(), rows.ncols()))?;
    add_gram(rows.t(), &mut gram).map(|()| gram)
}
