//! Mode products and solves on a whole tensor in memory, one axis at a time.
//!
//! The tensor is in C order, and stays so. Each task takes a panel of the fibres along the axis, as the columns of a matrix.

use ndarray::{
    ArrayD, ArrayView2, ArrayView3, ArrayViewD, ArrayViewMut2, ArrayViewMut3, ArrayViewMutD, Axis,
    s,
};

use crate::blas;
use crate::error::Result;
use crate::pass::kernel::{MOST_TERMS, Outer};
use crate::pass::matrix::Matrices;
use crate::runtime::{Context, memory, reshaped, simd, volume};
use crate::source::{Dims, chunks};

/// A panel has this many fibres, enough for GEMM's full speed, or if they are short this many entries, which stay in the L2 cache.
const FIBRES: usize = 256;
const ENTRIES: usize = 1 << 15;
/// A row of a result that is this long is nearly all whole tiles of our own kernel.
const LONG_ROW: usize = 256;
/// Reading and writing an entry, in multiply-adds.
const COPY_WORK: f64 = 16.0;

/// What an array holds before a result is written to it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Contents {
    Zeros,
    Anything,
}

/// The lengths before an axis, of the axis, and after it.
fn around(shape: &[usize], axis: usize) -> (usize, usize, usize) {
    (shape[..axis].iter().product(), shape[axis], shape[axis + 1..].iter().product())
}

/// The fibres of a panel are a run of columns within one slab, or all those of several slabs.
#[derive(Clone, Copy)]
struct Panels {
    slabs: usize,
    columns: usize,
}

impl Panels {
    fn new((outer, length, inner): (usize, usize, usize), fibre_work: f64) -> Self {
        let most = FIBRES.max(ENTRIES / length);
        let fibres = blas::even_step(outer * inner, most, fibre_work);
        match inner > fibres {
            true if outer == 1 => Self { slabs: 1, columns: fibres },
            true => Self { slabs: 1, columns: inner.div_ceil(inner.div_ceil(fibres)) },
            // A slab that is wide enough is a matrix as it lies.
            false if 4 * inner >= FIBRES => Self { slabs: 1, columns: inner },
            false => Self { slabs: fibres / inner, columns: inner },
        }
    }

    /// Each panel, with the number of its first fibre.
    fn cut(
        self,
        mut tensor: ArrayViewMut3<'_, f64>,
    ) -> Result<Vec<(usize, ArrayViewMut3<'_, f64>)>> {
        let (outer, _, inner) = tensor.dim();
        let mut panels =
            memory::with_capacity(outer.div_ceil(self.slabs) * inner.div_ceil(self.columns))?;
        for slabs in chunks(outer, self.slabs) {
            let (mut own, later) = tensor.split_at(Axis(0), slabs.len());
            for columns in chunks(inner, self.columns) {
                let (panel, rest) = own.split_at(Axis(2), columns.len());
                panels.push((slabs.start * inner + columns.start, panel));
                own = rest;
            }
            tensor = later;
        }
        Ok(panels)
    }
}

/// A panel's fibres as the columns of a view, if they are evenly spaced.
fn as_matrix<S: ndarray::RawData>(
    panel: ndarray::ArrayBase<S, ndarray::Ix3>,
) -> Result<ndarray::ArrayBase<S, ndarray::Ix2>, ndarray::ArrayBase<S, ndarray::Ix3>> {
    match panel.dim() {
        (1, _, _) => Ok(panel.remove_axis(Axis(0))),
        (_, _, 1) => Ok(panel.remove_axis(Axis(2)).reversed_axes()),
        _ => Err(panel),
    }
}

/// The same as a copy.
fn gathered(panel: ArrayView3<'_, f64>) -> Result<ndarray::Array2<f64>> {
    let (slabs, length, columns) = panel.dim();
    Ok(reshaped((length, slabs * columns), memory::copy(panel.permuted_axes([1, 0, 2]))?))
}

/// Lets `change` work on a panel as a matrix.
fn change_panel(
    panel: ArrayViewMut3<'_, f64>,
    change: impl FnOnce(ArrayViewMut2<'_, f64>) -> Result<()>,
) -> Result<()> {
    let mut panel = match as_matrix(panel) {
        Ok(matrix) => return change(matrix),
        Err(panel) => panel,
    };
    let (slabs, length, columns) = panel.dim();
    let mut matrix = gathered(panel.view())?;
    change(matrix.view_mut())?;
    panel.assign(&reshaped((length, slabs, columns), matrix).permuted_axes([1, 0, 2]));
    Ok(())
}

/// Changes the fibres along an axis in place. `change` is given some of them as the columns of a matrix, and the
/// number of the first in C order. It takes `fibre_work` multiply-adds for each.
pub(crate) fn change_fibres(
    cx: &Context,
    tensor: ArrayViewMutD<'_, f64>,
    axis: usize,
    fibre_work: f64,
    change: impl Fn(usize, ArrayViewMut2<'_, f64>) -> Result<()> + Sync,
) -> Result<()> {
    let dim = around(tensor.shape(), axis);
    let work = (dim.0 * dim.2) as f64 * fibre_work + COPY_WORK * tensor.len() as f64;
    let panels =
        Panels::new(dim, fibre_work).cut(tensor.into_shape_with_order(dim).expect("C order"))?;
    cx.for_each(work, panels.into_iter(), |(first, panel)| {
        change_panel(panel, |fibres| change(first, fibres))
    })
}

/// `to = from ×ₙ matrixᵀ`.
fn product_along(
    cx: &Context,
    from: ArrayViewD<'_, f64>,
    axis: usize,
    matrix: ArrayView2<'_, f64>,
    to: ArrayViewMutD<'_, f64>,
    contents: Contents,
) -> Result<()> {
    // GEMM need not clear zeros.
    let kept = f64::from(contents == Contents::Zeros);
    let (outer, length, inner) = around(from.shape(), axis);
    let new_length = matrix.ncols();
    let from = from.into_shape_with_order((outer, length, inner)).expect("C order");
    let to = to.into_shape_with_order((outer, new_length, inner)).expect("C order");
    // With few fibres, the rows of the result make better tasks.
    if outer == 1 && new_length > inner {
        return blas::parallel_gemm(
            cx,
            matrix.t(),
            from.remove_axis(Axis(0)),
            kept,
            to.remove_axis(Axis(0)),
        );
    }
    let fibre_work = matrix.len() as f64;
    let work = (outer * inner) as f64 * fibre_work + COPY_WORK * to.len() as f64;
    let panels = Panels::new((outer, length.max(new_length), inner), fibre_work).cut(to)?;
    if inner == 1 && length <= MOST_TERMS && new_length >= LONG_ROW {
        let right = memory::copy(matrix)?;
        return cx.for_each(work, panels.into_iter(), |(first, to)| {
            let out = to.remove_axis(Axis(2));
            let left = from.slice(s![first..first + out.nrows(), .., 0]);
            simd::run(Outer { left: left.reborrow(), right: right.view(), out: out.reborrow() });
            Ok(())
        });
    }
    cx.for_each(work, panels.into_iter(), |(first, to)| {
        let (slabs, _, columns) = to.dim();
        let from = from.slice(s![
            first / inner..first / inner + slabs,
            ..,
            first % inner..first % inner + columns
        ]);
        change_panel(to, |to| match as_matrix(from) {
            Ok(fibres) => blas::gemm(1.0, matrix.t(), fibres, kept, to),
            Err(panel) => blas::gemm(1.0, matrix.t(), gathered(panel)?.view(), kept, to),
        })
    })
}

/// The axes that have a matrix, in the order of the least work. Among equals, the fastest in memory comes last.
///
/// Exchanging two neighbours shows that the order is by `1 / old length − 1 / new length`.
fn cheapest_order<'m>(matrices: &Matrices<'m>) -> Dims<(usize, ArrayView2<'m, f64>)> {
    let mut steps: Dims<_> =
        matrices.iter().enumerate().filter_map(|(axis, matrix)| Some((axis, (*matrix)?))).collect();
    let growth = |matrix: &ArrayView2<'_, f64>| {
        (matrix.nrows() as f64).recip() - (matrix.ncols() as f64).recip()
    };
    steps.sort_by(|a, b| growth(&a.1).total_cmp(&growth(&b.1)));
    steps
}

pub(crate) fn contracted_shape(shape: &[usize], matrices: &Matrices<'_>) -> Dims {
    shape
        .iter()
        .zip(matrices)
        .map(|(&length, matrix)| matrix.map_or(length, |matrix| matrix.ncols()))
        .collect()
}

/// The entries before the last step of [`contract_whole_into`].
pub(crate) fn entries_before_last(shape: &[usize], matrices: &Matrices<'_>) -> f64 {
    let result = volume(&contracted_shape(shape, matrices));
    cheapest_order(matrices)
        .last()
        .map_or(result, |(_, matrix)| result / matrix.ncols() as f64 * matrix.nrows() as f64)
}

/// Writes a tensor times the transpose of each matrix to `out`. Both are in C order. Square matrices need no
/// intermediate array: their products are made within `out`.
pub(crate) fn contract_whole_into(
    cx: &Context,
    tensor: ArrayViewD<'_, f64>,
    matrices: &Matrices<'_>,
    mut out: ArrayViewMutD<'_, f64>,
    contents: Contents,
) -> Result<()> {
    let steps = cheapest_order(matrices);
    if steps.is_empty() {
        out.assign(&tensor);
        return Ok(());
    }
    let into_out = steps.iter().rposition(|(_, matrix)| !matrix.is_square()).unwrap_or(0);
    let mut latest: Option<ArrayD<f64>> = None;
    for (number, &(axis, matrix)) in steps.iter().enumerate() {
        let from = latest.as_ref().map_or(tensor.view(), |latest| latest.view());
        if number < into_out {
            let mut shape = Dims::from(from.shape());
            shape[axis] = matrix.ncols();
            let mut to = blas::parallel_zeros(cx, &shape)?;
            product_along(cx, from, axis, matrix, to.view_mut(), Contents::Zeros)?;
            latest = Some(to);
        } else if number == into_out {
            product_along(cx, from, axis, matrix, out.view_mut(), contents)?;
        } else {
            change_fibres(cx, out.view_mut(), axis, matrix.len() as f64, |_, fibres| {
                // The copy keeps the panel's layout, so that it is a plain one.
                let old = match fibres.strides()[0] {
                    1 => memory::copy(fibres.t())?.reversed_axes(),
                    _ => memory::copy(fibres.view())?,
                };
                blas::gemm(1.0, matrix.t(), old.view(), 0.0, fibres)
            })?;
        }
    }
    Ok(())
}
