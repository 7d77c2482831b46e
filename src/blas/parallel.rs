//! Products and copies of large matrices, cut into tasks that are short enough to be cancelled.

use std::mem::MaybeUninit;
use std::ops::Range;

use ndarray::{Array2, ArrayD, ArrayView2, ArrayViewMut2, Axis, s};

use super::lanes::assign;
use super::multiply::{add_gram, gemm, gram_of};
use crate::error::Result;
use crate::runtime::{Context, memory, shaped, system};

/// The most multiply-adds in a task: a tenth of a second.
const LONGEST_TASK: f64 = 2e9;
/// A task of a product packs one whole operand for GEMM. With this many rows of the other, that takes a thirtieth of its time.
const ROWS_PER_TASK: usize = 512;
/// With fewer rows than this, the packing would be most of a task.
const FEWEST_ROWS: usize = 32;
/// A task of a tall Gram matrix has this many entries, which stay in the L2 cache, and at least this many rows for each column.
const ENTRIES_PER_TASK: usize = 1 << 15;
const ROWS_PER_COLUMN: usize = 4;
/// A wide Gram matrix is made in strips of this many of its rows, from this many rows of the matrix at a time.
const STRIP: usize = 192;
const STRIP_DEPTH: usize = 2048;

/// An allocator reuses freed memory for arrays of up to 32 MB, and would clear it on one thread. Larger ones get fresh pages.
const CLEARED_BY_TASKS: Range<f64> = 2.5e5..4.2e6;

/// Cuts `length` items into an even number of equal tasks, of at most `most` items that each take `item_work` multiply-adds.
/// Returns the items in a task.
pub(crate) fn even_step(length: usize, most: usize, item_work: f64) -> usize {
    let most = most.min((LONGEST_TASK / item_work) as usize).max(FEWEST_ROWS);
    let tasks = length.div_ceil(most).max(1).next_multiple_of(2);
    // Whole cache lines, so that two tasks seldom write to the same.
    length.div_ceil(tasks).max(1).next_multiple_of(8)
}

/// Like [`memory::zeros`], for a result that all threads will write.
pub(crate) fn parallel_zeros(cx: &Context, shape: &[usize]) -> Result<ArrayD<f64>> {
    if !CLEARED_BY_TASKS.contains(&memory::volume(shape)) {
        return memory::zeros(shape);
    }
    let length = shape.iter().product();
    let mut entries = memory::with_capacity::<f64>(length)?;
    let places = &mut entries.spare_capacity_mut()[..length];
    system::advise_huge_pages(places);
    cx.for_each(8.0 * length as f64, places.chunks_mut(ENTRIES_PER_TASK * 4), |places| {
        places.fill(MaybeUninit::new(0.0));
        Ok(())
    })?;
    // SAFETY: every task has run, so all the entries are written.
    unsafe { entries.set_len(length) };
    Ok(shaped(shape, entries))
}

/// `c = a b + beta c`.
pub(crate) fn parallel_gemm(
    cx: &Context,
    a: ArrayView2<'_, f64>,
    b: ArrayView2<'_, f64>,
    beta: f64,
    mut c: ArrayViewMut2<'_, f64>,
) -> Result<()> {
    let step = even_step(a.nrows(), ROWS_PER_TASK, b.len() as f64);
    let tasks = a.axis_chunks_iter(Axis(0), step).zip(c.axis_chunks_iter_mut(Axis(0), step));
    cx.for_each(a.nrows() as f64 * b.len() as f64, tasks, |(a, c)| gemm(1.0, a, b, beta, c))
}

/// `a b`, in C order.
pub(crate) fn parallel_product(
    cx: &Context,
    a: ArrayView2<'_, f64>,
    b: ArrayView2<'_, f64>,
) -> Result<Array2<f64>> {
    let mut c = memory::zeros((a.nrows(), b.ncols()))?;
    parallel_gemm(cx, a, b, 0.0, c.view_mut())?;
    Ok(c)
}

/// `aᵀ`, in C order.
pub(crate) fn transposed(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let a = a.reversed_axes();
    let mut copy = memory::zeros(a.dim())?;
    let step = even_step(a.nrows(), ROWS_PER_TASK, a.ncols() as f64);
    let tasks = copy.axis_chunks_iter_mut(Axis(0), step).zip(a.axis_chunks_iter(Axis(0), step));
    cx.for_each(16.0 * a.len() as f64, tasks, |(to, from)| {
        assign(to, from);
        Ok(())
    })?;
    Ok(copy)
}

/// The rows of a tall matrix for one task, and the work of a Gram matrix of them all.
pub(super) fn tall_tasks(a: ArrayView2<'_, f64>) -> (usize, f64) {
    let rows = (ENTRIES_PER_TASK / a.ncols()).max(ROWS_PER_COLUMN * a.ncols());
    (rows, a.len() as f64 * (8 + a.ncols()) as f64)
}

/// Whether a Gram matrix is better cut into strips than added up from blocks of rows.
pub(super) fn has_wide_gram(a: ArrayView2<'_, f64>) -> bool {
    a.ncols() > 2 * STRIP
}

/// The upper triangle of `aᵀa`.
pub(crate) fn gram(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    let mut gram = memory::zeros((a.ncols(), a.ncols()))?;
    if has_wide_gram(a) {
        add_wide_gram(cx, a, &mut gram)?;
    } else {
        let (block, work) = tall_tasks(a);
        cx.fold(work, a.axis_chunks_iter(Axis(0), block), gram_of, |part| gram += &part)?;
    }
    Ok(gram)
}

/// Adds `rowsᵀ rows` to the upper triangle of a large `gram`.
pub(crate) fn add_wide_gram(
    cx: &Context,
    rows: ArrayView2<'_, f64>,
    gram: &mut Array2<f64>,
) -> Result<()> {
    for rows in rows.axis_chunks_iter(Axis(0), STRIP_DEPTH) {
        let work = rows.len() as f64 * rows.ncols() as f64;
        cx.for_each(
            work,
            gram.axis_chunks_iter_mut(Axis(0), STRIP).enumerate(),
            |(number, strip)| {
                let first = number * STRIP;
                let count = strip.nrows();
                let (own, later) = rows.slice(s![.., first..]).split_at(Axis(1), count);
                let (mut on_diagonal, beside) =
                    strip.slice_move(s![.., first..]).split_at(Axis(1), count);
                add_gram(own.t(), &mut on_diagonal)?;
                gemm(1.0, own.t(), later, 1.0, beside)
            },
        )?;
    }
    Ok(())
}
