//! Substitution on several right-hand sides at once, each in its own lane of the SIMD vectors.
//!
//! A narrow band or a small triangle has too little work in a row for BLAS, whose vectors run along that row.

use ndarray::{ArrayView2, ArrayViewMut2, Axis, aview_mut2, s};

use crate::error::Result;
use crate::runtime::{memory, simd};

/// So many lanes fill the registers, which hides the time that each row waits for the one before it.
const MANY_LANES: usize = 32;
const FEW_LANES: usize = 8;
/// With more rows than this, many lanes would not stay in the L2 cache.
const MOST_ROWS_FOR_MANY: usize = 4096;
/// A copy that transposes takes square tiles of this side, which stay in the L1 cache.
const TILE: usize = 32;

pub(super) trait Substitution {
    /// Replaces each lane by its solution. It must be `#[inline(always)]`, to be compiled for each instruction set.
    fn substitute<const LANES: usize>(&self, rows: &mut [[f64; LANES]]);
}

/// Replaces each column of `b` by its solution. `b` may have any strides.
pub(super) fn solve_columns(system: &impl Substitution, b: ArrayViewMut2<'_, f64>) -> Result<()> {
    match b.dim() {
        (_, ..=2) => in_groups::<1>(system, b),
        (..=MOST_ROWS_FOR_MANY, columns) if columns > 2 * FEW_LANES => {
            in_groups::<MANY_LANES>(system, b)
        }
        _ => in_groups::<FEW_LANES>(system, b),
    }
}

fn in_groups<const LANES: usize>(
    system: &impl Substitution,
    mut b: ArrayViewMut2<'_, f64>,
) -> Result<()> {
    let mut rows = memory::buffer::<[f64; LANES]>(&[b.nrows()])?;
    for mut group in b.axis_chunks_iter_mut(Axis(1), LANES) {
        let used = s![.., ..group.ncols()];
        if group.ncols() < LANES {
            rows.fill([0.0; LANES]);
        }
        assign(aview_mut2(&mut rows).slice_move(used), group.view());
        simd::vectorized!(|| system.substitute(&mut rows));
        assign(group.view_mut(), aview_mut2(&mut rows).slice(used));
    }
    Ok(())
}

/// `row −= multiple × other`.
#[inline(always)]
pub(super) fn subtract<const LANES: usize>(
    row: &mut [f64; LANES],
    multiple: f64,
    other: &[f64; LANES],
) {
    for lane in 0..LANES {
        row[lane] -= multiple * other[lane];
    }
}

/// `row × multiple`.
#[inline(always)]
pub(super) fn scaled<const LANES: usize>(mut row: [f64; LANES], multiple: f64) -> [f64; LANES] {
    for entry in &mut row {
        *entry *= multiple;
    }
    row
}

/// Copies a matrix, quickly even if only one of the two has contiguous rows.
pub(super) fn assign(mut to: ArrayViewMut2<'_, f64>, from: ArrayView2<'_, f64>) {
    if to.ncols() == 1 || (to.strides()[1] == 1) == (from.strides()[1] == 1) {
        return to.assign(&from);
    }
    for (mut to, from) in
        to.axis_chunks_iter_mut(Axis(0), TILE).zip(from.axis_chunks_iter(Axis(0), TILE))
    {
        let tiles =
            to.axis_chunks_iter_mut(Axis(1), TILE).zip(from.axis_chunks_iter(Axis(1), TILE));
        tiles.for_each(|(mut to, from)| to.assign(&from));
    }
}
