//! Solves with `s G + λ I` for one banded `G` and many multiples `s`, each of which has one right-hand side.
//!
//! Several of the matrices are factorized at once, each in its own lane of the SIMD vectors.

use ndarray::{Array2, ArrayViewMut2, Axis, aview_mut2, s};

use crate::blas::lanes::assign;
use crate::error::Result;
use crate::runtime::{Flat, memory, simd};

/// More lanes would be little quicker, and each takes the memory of a band.
const LANES: usize = 4;
type Lanes = [f64; LANES];

/// A positive semidefinite band. Entry (j, k) is `G[j + k, j]`.
pub(crate) struct ShiftedBand(pub Array2<f64>);

impl ShiftedBand {
    pub fn tridiagonal(diagonal: &[f64], off_diagonal: &[f64]) -> Self {
        let entry = |(j, k): (usize, usize)| {
            if k == 0 { diagonal[j] } else { off_diagonal.get(j).copied().unwrap_or(0.0) }
        };
        Self(Array2::from_shape_fn((diagonal.len(), 2), entry))
    }

    /// Gershgorin's bound on the largest eigenvalue.
    pub fn norm_bound(&self) -> f64 {
        let band = &self.0;
        let row_sum = |i: usize| {
            let before = (1..band.ncols().min(i + 1)).map(|k| band[[i - k, k]].abs());
            before.chain(band.row(i).iter().map(|entry| entry.abs())).sum::<f64>()
        };
        (0..band.nrows()).map(row_sum).fold(0.0, f64::max)
    }

    /// Replaces column k of `b` by its solution for `multiples[k]`. Returns whether every matrix was positive definite.
    pub fn solve_columns(
        &self,
        multiples: &[f64],
        shift: f64,
        mut b: ArrayViewMut2<'_, f64>,
    ) -> Result<bool> {
        let (size, length) = self.0.dim();
        assert_eq!(b.dim(), (size, multiples.len()));
        let mut band = memory::buffer::<Lanes>(&[size, length])?;
        let mut rows = memory::buffer::<Lanes>(&[size])?;
        for (mut group, multiples) in
            b.axis_chunks_iter_mut(Axis(1), LANES).zip(multiples.chunks(LANES))
        {
            // The spare lanes of the last group repeat a matrix.
            let multiples: Lanes = std::array::from_fn(|lane| multiples[lane % multiples.len()]);
            let used = s![.., ..group.ncols()];
            assign(aview_mut2(&mut rows).slice_move(used), group.view());
            let is_definite = simd::vectorized!(|| {
                for (to, &entry) in band.iter_mut().zip(self.0.flat()) {
                    *to = multiples.map(|multiple| multiple * entry);
                }
                solve(&mut band, length, shift, &mut rows)
            });
            if !is_definite {
                return Ok(false);
            }
            assign(group.view_mut(), aview_mut2(&mut rows).slice(used));
        }
        Ok(true)
    }
}

#[inline(always)]
fn product(a: Lanes, b: Lanes) -> Lanes {
    std::array::from_fn(|lane| a[lane] * b[lane])
}

#[inline(always)]
fn subtract_product(from: &mut Lanes, a: Lanes, b: Lanes) {
    for lane in 0..LANES {
        from[lane] -= a[lane] * b[lane];
    }
}

/// Factorizes as `L D Lᵀ`, and substitutes. Each column of the band has `length` entries.
#[inline(always)]
fn solve(band: &mut [Lanes], length: usize, shift: f64, rows: &mut [Lanes]) -> bool {
    let mut is_definite = true;
    for j in 0..rows.len() {
        let (column, later) = band[j * length..].split_at_mut(length);
        let pivot = column[0].map(|entry| entry + shift);
        is_definite &= pivot.iter().all(|&pivot| pivot > 0.0);
        let inverse = pivot.map(f64::recip);
        let row = rows[j];
        for (k, later_column) in (1..length).zip(later.chunks_exact_mut(length)) {
            let multiplier = product(column[k], inverse);
            for (to, &from) in later_column.iter_mut().zip(&column[k..]) {
                subtract_product(to, multiplier, from);
            }
            subtract_product(&mut rows[j + k], multiplier, row);
            column[k] = multiplier;
        }
        rows[j] = product(row, inverse);
    }
    for (j, column) in band.chunks_exact(length).enumerate().rev() {
        let mut row = rows[j];
        for (&multiplier, &later) in column[1..].iter().zip(&rows[j + 1..]) {
            subtract_product(&mut row, multiplier, later);
        }
        rows[j] = row;
    }
    is_definite
}
