//! The reduction of a symmetric matrix to a tridiagonal one, `A = Q T Qᵀ` (Dongarra, Hammarling and Sorensen, 1989).
//!
//! Each reflector changes the rest of the matrix by `−v wᵀ − w vᵀ`. The changes of a panel of reflectors are kept
//! aside, and then made by GEMM. What remains is one product of the matrix with each `v`, which is bound by memory.

use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use pulp::{Simd, WithSimd};

use super::divide_and_conquer::tridiagonal_eigen;
use super::reflectors::{Orthogonal, Reflectors};
use crate::blas::lapack::{make_reflector, tridiagonal_pairs};
use crate::blas::multiply::{gemm, gemv, times_vector};
use crate::error::{ErrorKind, Result};
use crate::runtime::{Context, Flat, memory, simd};

/// The reflectors of a panel. More would make GEMM quicker, and the corrections for each reflector slower.
const PANEL: usize = 32;
/// The rows in one task of a panel's change.
const STRIP: usize = 128;
/// A product with a vector reads this many rows at a time, and about this many entries in a task.
const ROWS: usize = 4;
const ENTRIES_PER_TASK: usize = 1 << 17;
/// Reading an entry from beyond the L2 cache, in operations, for deciding on threads.
pub(super) const WORK_PER_ENTRY: f64 = 8.0;

pub(crate) struct Tridiagonal {
    pub q: Orthogonal,
    pub diagonal: Vec<f64>,
    pub off_diagonal: Vec<f64>,
}

impl Tridiagonal {
    /// Only the upper triangle is read. It is in C order.
    pub fn new(cx: &Context, mut a: Array2<f64>) -> Result<Self> {
        let size = a.nrows();
        let mut off_diagonal = Vec::new();
        let mut scalars = Vec::new();
        // The matrix lacks the change `−leftᵀ right`. Their rows are `v, w, v, w, …` and `w, v, w, v, …`
        let mut left = memory::zeros((2 * PANEL, size))?;
        let mut right = memory::zeros((2 * PANEL, size))?;
        for k in 0..size {
            let pending = 2 * (k % PANEL);
            if pending == 0 && k > 0 {
                subtract_from_upper(cx, &mut a, k, left.view(), right.view())?;
            }
            gemv(
                -1.0,
                right.slice(s![..pending, k..]).t(),
                left.slice(s![..pending, k]),
                a.slice_mut(s![k, k..]),
            )?;
            if k + 1 == size {
                break;
            }
            let (beta, scalar) = make_reflector(a.slice_mut(s![k, k + 1..]).flat_mut())?;
            let v = a.slice(s![k, k + 1..]);
            let mut w = upper_times(cx, a.slice(s![k + 1.., k + 1..]), v.flat())?;
            let overlaps = times_vector(right.slice(s![..pending, k + 1..]), v)?;
            gemv(-1.0, left.slice(s![..pending, k + 1..]).t(), overlaps.view(), w.view_mut())?;
            w *= scalar;
            let along_v = 0.5 * scalar * w.dot(&v);
            w.scaled_add(-along_v, &v);
            for (row, own, other) in [(pending, v, w.view()), (pending + 1, w.view(), v)] {
                left.slice_mut(s![row, k + 1..]).assign(&own);
                right.slice_mut(s![row, k + 1..]).assign(&other);
            }
            off_diagonal.push(beta);
            scalars.push(scalar);
        }
        let diagonal = a.diag().to_vec();
        Ok(Self {
            diagonal,
            off_diagonal,
            q: Reflectors { lines: a, offset: 1, scalars }.in_blocks(cx)?,
        })
    }

    /// The eigenvalues of `A` in no order, and their vectors as rows.
    pub fn eigenpairs(&self, cx: &Context) -> Result<(Vec<f64>, Array2<f64>)> {
        let (values, mut vectors) = match tridiagonal_eigen(cx, &self.diagonal, &self.off_diagonal)
        {
            // A secular equation may fail to converge, and LAPACK would meet other equations.
            Err(error) if error.kind() == ErrorKind::Numerical => {
                tridiagonal_pairs(&self.diagonal, &self.off_diagonal)?
            }
            other => other.map(|found| (found.values, found.right))?,
        };
        self.q.multiply_rows(cx, &mut vectors)?;
        Ok((values, vectors))
    }
}

/// `a −= leftᵀ right`, in the upper triangle from row `first` on.
fn subtract_from_upper(
    cx: &Context,
    a: &mut Array2<f64>,
    first: usize,
    left: ArrayView2<'_, f64>,
    right: ArrayView2<'_, f64>,
) -> Result<()> {
    let mut rest = a.slice_mut(s![first.., ..]);
    let work = (PANEL * rest.nrows()) as f64 * rest.nrows() as f64;
    cx.for_each(work, rest.axis_chunks_iter_mut(Axis(0), STRIP).enumerate(), |(number, strip)| {
        let start = first + number * STRIP;
        let own = left.slice(s![.., start..start + strip.nrows()]);
        gemm(-1.0, own.t(), right.slice(s![.., start..]), 1.0, strip.slice_move(s![.., start..]))
    })
}

/// The product of a symmetric matrix with `x`, from its upper triangle.
fn upper_times(cx: &Context, a: ArrayView2<'_, f64>, x: &[f64]) -> Result<Array1<f64>> {
    let size = x.len();
    let count = (size * size / 2).div_ceil(ENTRIES_PER_TASK).max(1).next_multiple_of(2);
    // The rows before this one hold that share of the triangle.
    let start =
        |task: usize| size - (size as f64 * (1.0 - task as f64 / count as f64).sqrt()) as usize;
    let of_rows = |task: usize| {
        let first = start(task);
        let mut y = memory::zeros(size - first)?;
        let rows = a.slice(s![first..start(task + 1), first..]);
        simd::run(UpperRows { rows, x: &x[first..], y: y.flat_mut() });
        Ok(y)
    };
    let mut y = memory::zeros(size)?;
    let work = WORK_PER_ENTRY * (size * size / 2) as f64;
    cx.fold(work, 0..count, of_rows, |part| {
        y.slice_mut(s![size - part.len()..]).scaled_add(1.0, &part)
    })?;
    Ok(y)
}

/// Adds what the first rows of an upper triangle, and their mirror images, give to the product. It reads each entry once.
struct UpperRows<'a> {
    rows: ArrayView2<'a, f64>,
    x: &'a [f64],
    y: &'a mut [f64],
}

impl WithSimd for UpperRows<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { rows, x, y } = self;
        let row = |i: usize| {
            rows.index_axis_move(Axis(0), i).to_slice().expect("the rows are contiguous")
        };
        for first in (0..rows.nrows()).step_by(ROWS) {
            let end = rows.nrows().min(first + ROWS);
            // Whole vectors cover the columns from here on. A last, short group of rows takes none.
            let vectors = if end - first == ROWS { (x.len() - end) / S::F64_LANES } else { 0 };
            let split = x.len() - vectors * S::F64_LANES;
            for i in first..end {
                let entries = row(i);
                let mut sum = entries[i] * x[i];
                for j in i + 1..split {
                    sum += entries[j] * x[j];
                    y[j] += entries[j] * x[i];
                }
                y[i] += sum;
            }
            if vectors == 0 {
                continue;
            }
            let entries: [_; ROWS] =
                std::array::from_fn(|k| &S::as_simd_f64s(&row(first + k)[split..]).0[..vectors]);
            let multiples: [_; ROWS] = std::array::from_fn(|k| simd.splat_f64s(x[first + k]));
            let xs = &S::as_simd_f64s(&x[split..]).0[..vectors];
            let ys = &mut S::as_mut_simd_f64s(&mut y[split..]).0[..vectors];
            let mut sums = [simd.splat_f64s(0.0); ROWS];
            for place in 0..vectors {
                let mut y = ys[place];
                for k in 0..ROWS {
                    sums[k] = simd.mul_add_e_f64s(entries[k][place], xs[place], sums[k]);
                    y = simd.mul_add_e_f64s(entries[k][place], multiples[k], y);
                }
                ys[place] = y;
            }
            for k in 0..ROWS {
                y[first + k] += simd.reduce_sum_f64s(sums[k]);
            }
        }
    }
}
