//! Gaussian elimination with partial pivoting in a band.

use lapacke::Layout::ColumnMajor;
use ndarray::ArrayViewMut2;

use crate::blas::lanes::{Substitution, scaled, solve_columns, subtract};
use crate::blas::sizes::int;
use crate::blas::threading::Permit;
use crate::error::Result;
use crate::runtime::memory;

/// LAPACK's storage, a column at a time. Exchanges of rows can widen the upper band by the lower one.
pub(crate) struct BandLu {
    entries: Vec<f64>,
    below: usize,
    /// The diagonals above the main one that are stored.
    above: usize,
    /// Those of them that `U` may fill.
    reach: usize,
    /// Step i exchanged row i with this one, counted from 1.
    pivots: Vec<i32>,
}

impl BandLu {
    /// A square matrix of zeros, with so many diagonals below and above the main one.
    pub fn zeros(size: usize, below: usize, above: usize) -> Result<Self> {
        let entries = memory::buffer(&[size, 2 * below + above + 1])?;
        int(entries.len())?;
        Ok(Self {
            entries,
            below,
            above: below + above,
            reach: above,
            pivots: memory::buffer(&[size])?,
        })
    }

    #[inline(always)]
    fn place(&self, i: usize, j: usize) -> usize {
        j * (self.below + self.above) + self.above + i
    }

    /// Entry (i, j), which must be within the band.
    pub fn set(&mut self, i: usize, j: usize, value: f64) {
        let place = self.place(i, j);
        self.entries[place] = value;
    }

    /// `None` where a pivot is zero.
    pub fn factorize(mut self) -> Result<Option<Self>> {
        let n = int(self.pivots.len())?;
        let below = int(self.below)?;
        let above = int(self.reach)?;
        let distance = int(self.below + self.above + 1)?;
        let _permit = Permit::acquire()?;
        // SAFETY: each of the n columns has room for the band and its fill, and there are n pivots.
        let status = unsafe {
            lapacke::dgbtrf_work(
                ColumnMajor,
                n,
                n,
                below,
                above,
                &mut self.entries,
                distance,
                &mut self.pivots,
            )
        };
        let longest_exchange = self.pivots.iter().zip(1..).map(|(pivot, row)| pivot - row).max();
        self.reach += longest_exchange.unwrap_or(0) as usize;
        Ok((status == 0).then_some(self))
    }

    /// `b = A⁻¹ b`, or `A⁻ᵀ b`.
    pub fn solve(&self, b: ArrayViewMut2<'_, f64>, transposed: bool) -> Result<()> {
        assert_eq!(b.nrows(), self.pivots.len());
        if transposed { solve_columns(&Transposed(self), b) } else { solve_columns(self, b) }
    }

    /// Those of step j, for the rows after j.
    #[inline(always)]
    fn multipliers(&self, j: usize) -> &[f64] {
        &self.entries[self.place(j + 1, j)..][..self.below]
    }
}

impl Substitution for BandLu {
    #[inline(always)]
    fn substitute<const LANES: usize>(&self, rows: &mut [[f64; LANES]]) {
        let size = rows.len();
        for (j, &pivot) in self.pivots.iter().enumerate() {
            if pivot as usize - 1 != j {
                rows.swap(j, pivot as usize - 1);
            }
            let row = rows[j];
            for (later, &multiplier) in rows[j + 1..].iter_mut().zip(self.multipliers(j)) {
                subtract(later, multiplier, &row);
            }
        }
        for i in (0..size).rev() {
            let mut row = rows[i];
            for j in (i + 1..size.min(i + 1 + self.reach)).rev() {
                subtract(&mut row, self.entries[self.place(i, j)], &rows[j]);
            }
            rows[i] = scaled(row, self.entries[self.place(i, i)].recip());
        }
    }
}

struct Transposed<'a>(&'a BandLu);

impl Substitution for Transposed<'_> {
    #[inline(always)]
    fn substitute<const LANES: usize>(&self, rows: &mut [[f64; LANES]]) {
        let lu = self.0;
        for j in 0..rows.len() {
            let mut row = rows[j];
            let first = j.saturating_sub(lu.reach);
            for (earlier, &entry) in rows[first..j].iter().zip(&lu.entries[lu.place(first, j)..]) {
                subtract(&mut row, entry, earlier);
            }
            rows[j] = scaled(row, lu.entries[lu.place(j, j)].recip());
        }
        for (j, &pivot) in lu.pivots.iter().enumerate().rev() {
            let mut row = rows[j];
            for (later, &multiplier) in rows[j + 1..].iter().zip(lu.multipliers(j)) {
                subtract(&mut row, multiplier, later);
            }
            rows[j] = row;
            rows.swap(j, pivot as usize - 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;

    /// The diagonal is small, so that rows are exchanged.
    #[test]
    fn it_inverts_the_matrix_and_its_transpose() {
        for (size, below, above) in [(1, 0, 0), (9, 1, 1), (12, 3, 2), (7, 0, 2), (6, 1, 0)] {
            let a = Array2::from_shape_fn((size, size), |(i, j)| {
                match i <= j + below && j <= i + above {
                    true => {
                        (1.0 + (3 * i + 7 * j * j) as f64).sin() * if i == j { 0.5 } else { 1.0 }
                    }
                    false => 0.0,
                }
            });
            let mut band = BandLu::zeros(size, below, above).unwrap();
            a.indexed_iter()
                .filter(|entry| *entry.1 != 0.0)
                .for_each(|((i, j), &value)| band.set(i, j, value));
            let lu = band.factorize().unwrap().unwrap();
            for (mut identity, transposed) in [(a.clone(), false), (a.t().to_owned(), true)] {
                lu.solve(identity.view_mut(), transposed).unwrap();
                assert!((identity - Array2::<f64>::eye(size)).pow2().sum() < 1e-20);
            }
        }
    }
}
