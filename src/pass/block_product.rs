//! One mode product of one block, on one thread, without unfolding it.

use ndarray::{ArrayView2, ArrayViewMut3, Axis, s};

use super::kernel::{self, Across, Along, Packed};
use crate::blas;
use crate::error::Result;
use crate::runtime::simd;
use crate::source::{Fibres, Sparse, chunks};

/// The greatest ranks for the thin kernels, of a slow axis and of the fastest. Wider products go to
/// GEMM, whose packing then pays for itself. That comes later with the 32 registers of AVX-512,
/// unless the mode is short.
fn thin_ranks(length: usize) -> (usize, usize) {
    if simd::width() == 8 && length >= 32 { (256, 128) } else { (20, 64) }
}

/// The entries of a panel that is widened for the thin kernels, which should stay in L1.
const PANEL: usize = 3 * 1024;
/// The fewest columns that are read side by side, so that rows come in long runs.
const BAND: usize = 1056;
/// The entries of a panel for GEMM.
const WIDE_PANEL: usize = 256 * 1024;

/// Adds the product to `out` in the order (outer, rank, inner). Returns the sum of the data's
/// squares if asked, or else 0.
pub(super) fn across(
    mut fibres: Fibres<'_>,
    factor: ArrayView2<'_, f64>,
    out: &mut [f64],
    squares: bool,
) -> Result<f64> {
    let (outer, length, inner) = fibres.dim();
    let rank = factor.ncols();
    let mut out = ArrayViewMut3::from_shape((outer, rank, inner), out).expect("sized by the plan");
    let thin = rank <= thin_ranks(length).0;
    let (depth, width) = match fibres.distance_in_place() {
        _ if !thin => (256, WIDE_PANEL / length.min(256)),
        // Deep tiles spare the traffic of a large `out`.
        Some(_) if rank > 20 => (if rank > 40 { 64 } else { 32 }, 528),
        Some(_) if inner <= 384 => (32, inner),
        // Rows a multiple of the page size apart share a cache set, which has eight ways.
        Some(distance) if distance % 2048 == 0 => (8, 1536),
        Some(_) if rank <= 4 => (8, 3072),
        Some(_) => (16, 1056),
        None => (32, PANEL / 32),
    };
    let mut sum = 0.0;
    for (p, band) in (0..outer)
        .flat_map(|p| chunks(inner, width * (BAND / width).max(1)).map(move |band| (p, band)))
    {
        let mut part = 0.0;
        for rows in chunks(length, depth) {
            let factor = factor.slice(s![rows.clone(), ..]);
            for columns in
                chunks(band.len(), width).map(|c| band.start + c.start..band.start + c.end)
            {
                let data =
                    fibres.panel(p..p + 1, rows.clone(), columns.clone())?.remove_axis(Axis(0));
                let out = out.slice_mut(s![p, .., columns]);
                if thin {
                    part += simd::run(Across { factor: factor.reborrow(), data, out, squares });
                } else {
                    blas::gemm(1.0, factor.t(), data, 1.0, out)?;
                    part += if squares { squares_by_row(data) } else { 0.0 };
                }
            }
        }
        sum += part;
    }
    Ok(sum)
}

/// As [`across`], for few inner entries, in the order (outer, inner, rank).
pub(super) fn along(
    mut fibres: Fibres<'_>,
    factor: ArrayView2<'_, f64>,
    out: &mut [f64],
    squares: bool,
) -> Result<f64> {
    let (outer, length, inner) = fibres.dim();
    let rank = factor.ncols();
    let thin = rank <= thin_ranks(length).1 || inner > 1;
    // Long runs stream best, but the packed factor should stay in L2, and so should a panel.
    let longest = match fibres.distance_in_place() {
        Some(_) => (16384 / inner).min(4096),
        None => (8 * PANEL / inner.next_multiple_of(12)).max(16),
    };
    let depth = if thin { (24 * 1024 / rank).max(64).min(longest) } else { 256 };
    let depth = length.div_ceil(length.div_ceil(depth.max(1))).next_multiple_of(8).min(length);
    let room = if !thin {
        WIDE_PANEL
    } else if fibres.distance_in_place().is_some() {
        4 * PANEL
    } else {
        PANEL
    };
    // Whole tiles of twelve fibres.
    let height = (room / (depth * inner)).max(1).next_multiple_of(
        12 / [12, 6, 4, 3, 2, 1].into_iter().find(|d| inner % d == 0).unwrap_or(1),
    );
    let mut sum = 0.0;
    for rows in chunks(length, depth) {
        let factor = factor.slice(s![rows.clone(), ..]);
        let packed = thin.then(|| Packed::new(factor, simd::width())).transpose()?;
        let mut part = 0.0;
        for (slabs, out) in chunks(outer, height).zip(out.chunks_mut(height * inner * rank)) {
            let data = fibres.panel(slabs, rows.clone(), 0..inner)?;
            if let Some(factor) = &packed {
                part += simd::run(Along { factor, data, out, squares });
            } else {
                let data = data.remove_axis(Axis(2));
                let out = ndarray::ArrayViewMut2::from_shape((data.nrows(), rank), out);
                blas::gemm(1.0, data, factor, 1.0, out.expect("sized by the plan"))?;
                part += if squares { squares_by_row(data) } else { 0.0 };
            }
        }
        sum += part;
    }
    Ok(sum)
}

fn squares_by_row(data: ArrayView2<'_, f64>) -> f64 {
    let rows = data.rows().into_iter();
    rows.map(|row| kernel::sum_of_squares(row.as_slice().expect("panel rows are contiguous"))).sum()
}

/// As [`across`], or as [`along`] if `rank_last`, with `count` rows of a sparse matrix from `first`
/// on, or with their transpose.
pub(super) fn sparse(
    mut fibres: Fibres<'_>,
    (entries, first, count, transposed): (&Sparse, usize, usize, bool),
    rank_last: bool,
    out: &mut [f64],
    squares: bool,
) -> Result<f64> {
    let (outer, length, inner) = fibres.dim();
    let rank = out.len() / outer / inner;
    let (rank_step, inner_step) = if rank_last { (1, rank) } else { (inner, 1) };
    let depth = if transposed { length } else { 4 * PANEL / inner.min(256) };
    let mut sum = 0.0;
    for (p, out) in out.chunks_exact_mut(rank * inner).enumerate() {
        for (columns, rows) in chunks(inner, 256)
            .flat_map(|c| chunks(length, depth).map(move |rows| (c.clone(), rows)))
        {
            let data = fibres.panel(p..p + 1, rows.clone(), columns.clone())?.remove_axis(Axis(0));
            sum += if squares { data.fold(0.0, |sum, x| sum + x * x) } else { 0.0 };
            for row in if transposed { 0..count } else { rows.clone() } {
                for (column, value) in entries.row(first + row) {
                    let (from, to) =
                        if transposed { (column, row) } else { (row - rows.start, column) };
                    let out = &mut out[to * rank_step + columns.start * inner_step..];
                    match data.row(from).to_slice() {
                        Some(line) if inner_step == 1 => {
                            out.iter_mut().zip(line).for_each(|(to, from)| *to += value * from)
                        }
                        _ => (0..columns.len())
                            .for_each(|q| out[q * inner_step] += value * data[[from, q]]),
                    }
                }
            }
        }
    }
    Ok(sum)
}
