//! The outer loop of a right-looking factorization, with a look-ahead of one panel.
//!
//! A line is a row of the array, which LAPACK sees as a column. Each step updates all later lines by one factorized
//! panel of lines. Its first task updates the next panel and factorizes it, while the other threads update the rest.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};

use crate::error::Result;
use crate::runtime::Context;

/// The lines of a panel: enough for GEMM's full speed, and few enough that the panels are a small part of the work.
const PANEL: usize = 128;
/// The lines of any other task.
const TASK: usize = 256;

/// Factorized lines, from number `first` on, with whatever else their factorization gave.
pub(in crate::blas) struct Panel<'a, T> {
    pub first: usize,
    pub lines: ArrayView2<'a, f64>,
    pub extra: &'a T,
}

/// Both functions are given lines with the number of the first. Returns what `factorize` gave for each panel, or
/// `None` as soon as it gives that.
pub(in crate::blas) fn factorize_by_panels<T: Send + Sync>(
    cx: &Context,
    array: &mut Array2<f64>,
    factorize: impl Fn(usize, ArrayViewMut2<'_, f64>) -> Result<Option<T>> + Sync,
    update: impl Fn(&Panel<'_, T>, usize, ArrayViewMut2<'_, f64>) -> Result<()> + Sync,
) -> Result<Option<Vec<T>>> {
    let split = |lines: usize| lines.min(PANEL);
    let (count, length) = array.dim();
    let (mut current, mut later) = array.view_mut().split_at(Axis(0), split(count));
    let mut extras = Vec::new();
    let mut latest = factorize(0, current.view_mut())?;
    for first in (0..count).step_by(PANEL) {
        let Some(extra) = latest.take() else { return Ok(None) };
        let next_first = first + current.nrows();
        let (mut next, mut rest) = later.split_at(Axis(0), split(count - next_first));
        if !next.is_empty() {
            let panel = Panel { first, lines: current.view(), extra: &extra };
            let mut tasks = vec![(next_first, next.view_mut())];
            tasks.extend(
                (next_first + PANEL..).step_by(TASK).zip(rest.axis_chunks_iter_mut(Axis(0), TASK)),
            );
            let run = |(number, mut lines): (usize, ArrayViewMut2<'_, f64>)| {
                update(&panel, number, lines.view_mut())?;
                if number == next_first { factorize(number, lines) } else { Ok(None) }
            };
            let work = (PANEL * (count - next_first)) as f64 * (length - first) as f64;
            cx.fold(work, tasks.into_iter(), run, |extra| latest = latest.take().or(extra))?;
        }
        extras.push(extra);
        current = next;
        later = rest;
    }
    Ok(Some(extras))
}
