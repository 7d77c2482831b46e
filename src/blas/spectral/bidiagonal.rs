//! The reduction of a square matrix to an upper bidiagonal one, `A = Q B Pᵀ`.
//!
//! Step k clears column k by a reflector `u` from the left, and row k by a reflector `v` from the right. That changes
//! the rest of the matrix by `−u yᵀ − x vᵀ`, and a panel of such changes is made at once, by GEMM. `y` needs the
//! product `Aᵀu`, and `x` the product `A v`. Both come from one reading of `A` (Howell, Demmel, Fulton, Hammarling and
//! Marmol, 2008), because an entry of `y` gives that of `v` at once, but for its scale.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut1, Axis, s};

use super::reflectors::Reflectors;
use super::tridiagonal::WORK_PER_ENTRY;
use crate::blas::lapack::make_reflector;
use crate::blas::multiply::{gemm, gemv, times_vector};
use crate::blas::parallel::{even_step, transposed};
use crate::error::Result;
use crate::runtime::{Context, Flat, memory};

/// The steps of a panel.
const PANEL: usize = 32;
/// The most columns in one task.
const COLUMNS_PER_TASK: usize = 256;
/// This many entries are multiplied twice while they stay in the L2 cache.
const CACHED_ENTRIES: usize = 1 << 14;
/// A row whose norm is below this is taken for zero, since its products could underflow. The matrix is within 1e±50.
const NEGLIGIBLE: f64 = 1e-120;

pub(super) struct Bidiagonal {
    pub q: Reflectors,
    pub p: Reflectors,
    pub diagonal: Vec<f64>,
    pub off_diagonal: Vec<f64>,
}

impl Bidiagonal {
    pub fn new(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Self> {
        let size = a.nrows();
        let mut columns = transposed(cx, a)?;
        let mut p =
            Reflectors { lines: memory::zeros((size - 1, size))?, offset: 1, scalars: Vec::new() };
        let mut scalars = Vec::new();
        let mut diagonal = Vec::new();
        let mut off_diagonal = Vec::new();
        // The matrix lacks the change `−leftᵀ right`. Their rows are `u, x, u, x, …` and `y, v, y, v, …`
        let mut left = memory::zeros((2 * PANEL, size))?;
        let mut right = memory::zeros((2 * PANEL, size))?;
        for k in 0..size {
            let pending = 2 * (k % PANEL);
            if pending == 0 && k > 0 {
                subtract_from_rest(cx, &mut columns, k, left.view(), right.view())?;
            }
            let earlier_left = left.slice(s![..pending, k..]);
            gemv(
                -1.0,
                earlier_left.t(),
                right.slice(s![..pending, k]),
                columns.slice_mut(s![k, k..]),
            )?;
            let (beta, scalar) = make_reflector(columns.slice_mut(s![k, k..]).flat_mut())?;
            diagonal.push(beta);
            scalars.push(scalar);
            if k + 1 == size {
                break;
            }

            let u = columns.slice(s![k, k..]);
            let later = columns.slice(s![k + 1.., k..]);
            let earlier_right = right.slice(s![..pending, k + 1..]);
            let mut y =
                times_vector(earlier_right.t(), times_vector(earlier_left, u)?.view())? * -scalar;
            let mut row = p.lines.slice_mut(s![k, k + 1..]);
            row.assign(&later.column(0));
            gemv(-1.0, earlier_right.t(), earlier_left.column(0), row.view_mut())?;
            let mut x = reflect_and_multiply(cx, later, u, scalar, y.view_mut(), row.view_mut())?;
            left.slice_mut(s![pending, k..]).assign(&u);
            right.slice_mut(s![pending, k + 1..]).assign(&y);

            // `v` is the row less `β e₁`, over its first entry. So `A v` follows from `A` times the row.
            let first_entry = row[0];
            let (beta, scalar) = make_reflector(row.flat_mut())?;
            let scalar = if beta.abs() < NEGLIGIBLE { 0.0 } else { scalar };
            x.scaled_add(-beta, &later.row(0));
            x *= if scalar == 0.0 { 0.0 } else { scalar / (first_entry - beta) };
            let overlaps = times_vector(right.slice(s![..=pending, k + 1..]), row.view())?;
            gemv(-scalar, left.slice(s![..=pending, k..]).t(), overlaps.view(), x.view_mut())?;
            left.slice_mut(s![pending + 1, k..]).assign(&x);
            right.slice_mut(s![pending + 1, k + 1..]).assign(&row);
            off_diagonal.push(beta);
            p.scalars.push(scalar);
        }
        Ok(Self { q: Reflectors { lines: columns, offset: 0, scalars }, p, diagonal, off_diagonal })
    }
}

/// `A −= leftᵀ right`, in the rows and columns from `first` on.
fn subtract_from_rest(
    cx: &Context,
    columns: &mut Array2<f64>,
    first: usize,
    left: ArrayView2<'_, f64>,
    right: ArrayView2<'_, f64>,
) -> Result<()> {
    let mut rest = columns.slice_mut(s![first.., first..]);
    let left = left.slice(s![.., first..]);
    let right = right.slice(s![.., first..]);
    let work = left.len() as f64 * rest.nrows() as f64;
    let step = even_step(rest.nrows(), COLUMNS_PER_TASK, left.len() as f64);
    let tasks = rest.axis_chunks_iter_mut(Axis(0), step).zip(right.axis_chunks_iter(Axis(1), step));
    cx.for_each(work, tasks, |(columns, right)| gemm(-1.0, right.t(), left, 1.0, columns))
}

/// Adds `τ Aᵀu` to `y`, subtracts `y` from `row`, and returns `A` times that row.
fn reflect_and_multiply(
    cx: &Context,
    columns: ArrayView2<'_, f64>,
    u: ArrayView1<'_, f64>,
    scalar: f64,
    mut y: ArrayViewMut1<'_, f64>,
    mut row: ArrayViewMut1<'_, f64>,
) -> Result<Array1<f64>> {
    let step = even_step(columns.nrows(), COLUMNS_PER_TASK, u.len() as f64);
    let group = (CACHED_ENTRIES / u.len()).max(1).next_multiple_of(4);
    let entries =
        y.axis_chunks_iter_mut(Axis(0), step).zip(row.axis_chunks_iter_mut(Axis(0), step));
    let tasks = columns.axis_chunks_iter(Axis(0), step).zip(entries);
    let mut product = memory::zeros(u.len())?;
    let of_task = |(columns, (mut y, mut row)): (
        ArrayView2<'_, f64>,
        (ArrayViewMut1<'_, f64>, ArrayViewMut1<'_, f64>),
    )| {
        let mut part = memory::zeros(u.len())?;
        let entries =
            y.axis_chunks_iter_mut(Axis(0), group).zip(row.axis_chunks_iter_mut(Axis(0), group));
        for (columns, (mut y, mut row)) in columns.axis_chunks_iter(Axis(0), group).zip(entries) {
            gemv(scalar, columns, u, y.view_mut())?;
            row -= &y;
            gemv(1.0, columns.t(), row.view(), part.view_mut())?;
        }
        Ok(part)
    };
    cx.fold(WORK_PER_ENTRY * columns.len() as f64, tasks, of_task, |part| product += &part)?;
    Ok(product)
}
