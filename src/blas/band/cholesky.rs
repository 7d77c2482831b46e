//! Cholesky's factorization of a banded matrix.
//!
//! A long band is eliminated from both ends at once. The two halves share a middle block, as wide as
//! the band, and what they leave of it is factored last.

use cblas_sys::{CblasColMajor, CblasLower, CblasNoTrans, CblasNonUnit, CblasTrans, cblas_dtbsv};
use lapacke::Layout::ColumnMajor;
use ndarray::{Array2, ArrayViewMut2, Axis, s};

use crate::blas::dense::Triangular;
use crate::blas::lanes::{Substitution, scaled, solve_columns, subtract};
use crate::blas::lapack::cholesky;
use crate::blas::multiply::add_gram;
use crate::blas::sizes::int;
use crate::blas::stacked::solve_cholesky;
use crate::blas::threading::Permit;
use crate::error::Result;
use crate::runtime::{Context, memory};
use crate::scale;

/// A band is factorized from both ends at once if it is this wide, and this many times as long. Below
/// that, joining the halves costs more than a second thread saves.
const WIDE_BAND: usize = 32;
const LENGTH_PER_WIDTH: usize = 8;

/// The lower band of a symmetric matrix.
pub(crate) struct Band {
    /// The leading rows and columns, then the trailing ones in reverse. Each ends in the middle
    /// block. A short band has only the first.
    pub(super) halves: Vec<Half>,
    pub size: usize,
    /// The number of diagonals below the main one.
    pub width: usize,
}

/// The Cholesky factor of a [`Band`].
pub(crate) struct BandFactor {
    /// With an identity in place of the middle block.
    pub(super) band: Band,
    /// Empty where there is one half.
    pub(super) middle: Array2<f64>,
}

/// LAPACK's storage of a lower band, a column at a time.
pub(super) struct Half {
    pub entries: Vec<f64>,
    pub size: usize,
    pub width: usize,
}

impl Band {
    pub fn zeros(size: usize, width: usize) -> Result<Self> {
        assert!(width < size);
        let is_halved = width >= WIDE_BAND && size >= LENGTH_PER_WIDTH * width;
        let first = if is_halved { (size + width) / 2 } else { size };
        let sizes = [Some(first), (first < size).then(|| size - first + width)];
        memory::check_available(8.0 * memory::volume(&[size, width + 1]))?;
        let half = |size| {
            let entries = memory::buffer(&[size, width + 1])?;
            int(entries.len()).map(|_| Half { entries, size, width })
        };
        Ok(Self {
            halves: sizes.into_iter().flatten().map(half).collect::<Result<_>>()?,
            size,
            width,
        })
    }

    /// Entry (i, j), for `j ≤ i ≤ j + width`.
    pub fn at(&mut self, i: usize, j: usize) -> &mut f64 {
        match i < self.halves[0].size {
            true => self.halves[0].at(i, j),
            false => self.halves[1].at(self.size - 1 - j, self.size - 1 - i),
        }
    }

    pub fn try_clone(&self) -> Result<Self> {
        memory::check_available(8.0 * memory::volume(&[self.size, self.width + 1]))?;
        let copy = |half: &Half| {
            Ok(Half { entries: memory::collect(half.entries.iter().copied())?, ..*half })
        };
        Ok(Self { halves: self.halves.iter().map(copy).collect::<Result<_>>()?, ..*self })
    }

    pub fn is_finite(&self) -> bool {
        self.halves.iter().all(|half| scale::largest(&half.entries).is_finite())
    }

    /// `None` where the matrix is not positive definite.
    pub fn factorize(mut self, cx: &Context) -> Result<Option<BandFactor>> {
        let shared = if self.halves.len() == 2 { self.width } else { 0 };
        let mut middle = memory::zeros((shared, shared))?;
        // Both halves start with the whole middle block, so it is taken off their sum once.
        if let [first, second] = &mut self.halves[..] {
            for (i, j) in lower(shared) {
                let entry = *first.in_middle(i, j);
                middle[[j, i]] = -entry;
                *second.in_middle(shared - 1 - j, shared - 1 - i) = entry;
            }
        }
        let work = memory::volume(&[self.size, self.width, self.width]);
        let mut definite = true;
        let factorize = |(number, half): (usize, &mut Half)| {
            let definite = half.factorize()?;
            definite.then(|| half.take_middle(shared, number == 1)).transpose()
        };
        cx.fold(work, self.halves.iter_mut().enumerate(), factorize, |left| match left {
            Some(left) => middle += &left,
            None => definite = false,
        })?;
        let middle = if definite { cholesky(middle)? } else { None };
        Ok(middle.map(|middle| BandFactor { band: self, middle }))
    }
}

impl BandFactor {
    /// The operations of a solve for one vector.
    pub fn solve_work(&self) -> f64 {
        8.0 * memory::volume(&[self.band.size, self.band.width + 1])
    }

    /// The same as [`BandFactor::solve`] for every column of `b`, on one thread.
    pub fn solve_columns(&self, mut b: ArrayViewMut2<'_, f64>) -> Result<()> {
        let Band { halves, size, width } = &self.band;
        assert_eq!(b.nrows(), *size);
        let [first, second] = &halves[..] else {
            solve_columns(&Forward(&halves[0]), b.view_mut())?;
            return solve_columns(&Backward(&halves[0]), b);
        };
        // The middle block's factor is an identity in each half, so each only subtracts from it, or reads it.
        let middle = s![first.size - width..first.size, ..];
        let trailing = s![size - second.size..;-1, ..];
        solve_columns(&Forward(first), b.slice_axis_mut(Axis(0), (..first.size).into()))?;
        solve_columns(&Forward(second), b.slice_mut(trailing))?;
        let root = Triangular::upper(self.middle.view());
        root.t().solve(b.slice_mut(middle))?;
        root.solve(b.slice_mut(middle))?;
        solve_columns(&Backward(first), b.slice_axis_mut(Axis(0), (..first.size).into()))?;
        solve_columns(&Backward(second), b.slice_mut(trailing))
    }

    /// `x = H⁻¹ x`.
    pub fn solve(&self, cx: &Context, x: &mut [f64]) -> Result<()> {
        let Band { halves, size, width } = &self.band;
        assert_eq!(x.len(), *size);
        if let [only] = &halves[..] {
            return only.divide(x, false).and_then(|()| only.divide(x, true));
        }
        let (first, rest) = x.split_at_mut(halves[0].size);
        let mut second = memory::buffer(&[halves[1].size])?;
        let own = first.len() - width;
        second.iter_mut().zip(rest.iter().rev()).for_each(|(to, from)| *to = *from);
        let both = |parts: [&mut [f64]; 2], transposed| {
            cx.for_each(self.solve_work(), halves.iter().zip(parts), |(half, x)| {
                half.divide(x, transposed)
            })
        };
        both([first, &mut second], false)?;
        first[own..].iter_mut().zip(second.iter().rev()).for_each(|(to, from)| *to += from);
        solve_cholesky(&self.middle, &mut first[own..]);
        second.iter_mut().rev().zip(&first[own..]).for_each(|(to, from)| *to = *from);
        both([first, &mut second], true)?;
        rest.iter_mut().rev().zip(second).for_each(|(to, from)| *to = from);
        Ok(())
    }
}

/// Substitution with `L`, and with `Lᵀ`.
struct Forward<'h>(&'h Half);
struct Backward<'h>(&'h Half);

impl Substitution for Forward<'_> {
    #[inline(always)]
    fn substitute<const LANES: usize>(&self, rows: &mut [[f64; LANES]]) {
        let Half { entries, width, .. } = self.0;
        for i in 0..rows.len() {
            let mut row = rows[i];
            for j in i.saturating_sub(*width)..i {
                subtract(&mut row, entries[j * width + i], &rows[j]);
            }
            rows[i] = scaled(row, entries[i * width + i].recip());
        }
    }
}

impl Substitution for Backward<'_> {
    #[inline(always)]
    fn substitute<const LANES: usize>(&self, rows: &mut [[f64; LANES]]) {
        let Half { entries, width, .. } = self.0;
        for (j, column) in entries.chunks_exact(width + 1).enumerate().rev() {
            let mut row = rows[j];
            for (&entry, later) in column[1..].iter().zip(&rows[j + 1..]) {
                subtract(&mut row, entry, later);
            }
            rows[j] = scaled(row, column[0].recip());
        }
    }
}

/// The places (i, j) of a lower triangle.
pub(super) fn lower(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(move |j| (j..size).map(move |i| (i, j)))
}

impl Half {
    pub fn at(&mut self, i: usize, j: usize) -> &mut f64 {
        &mut self.entries[j * self.width + i]
    }

    pub fn in_middle(&mut self, i: usize, j: usize) -> &mut f64 {
        let start = self.size - self.width;
        self.at(start + i, start + j)
    }

    /// Returns whether the matrix is positive definite.
    fn factorize(&mut self) -> Result<bool> {
        let n = int(self.size)?;
        let width = int(self.width)?;
        let _permit = Permit::acquire()?;
        // SAFETY: there are `width + 1` entries for each of the n columns.
        let status = unsafe {
            lapacke::dpbtrf_work(ColumnMajor, b'L', n, width, &mut self.entries, width + 1)
        };
        Ok(status == 0)
    }

    /// Puts an identity in place of the middle block's factor, and returns the upper triangle of the
    /// matrix that it stood for. `size` is the width, or 0 where there is no such block.
    fn take_middle(&mut self, size: usize, reversed: bool) -> Result<Array2<f64>> {
        let mut factor = memory::zeros((size, size))?;
        let mut left = memory::zeros((size, size))?;
        for (i, j) in lower(size) {
            factor[[i, j]] = std::mem::replace(self.in_middle(i, j), f64::from(i == j));
        }
        if size > 0 {
            add_gram(factor.slice(s![..;if reversed { -1 } else { 1 }, ..]), &mut left)?;
        }
        Ok(left)
    }

    /// `x = L⁻¹ x`, or `L⁻ᵀ x`.
    fn divide(&self, x: &mut [f64], transposed: bool) -> Result<()> {
        assert_eq!(x.len(), self.size);
        let n = int(self.size)?;
        let width = int(self.width)?;
        let _permit = Permit::acquire()?;
        let transpose = if transposed { CblasTrans } else { CblasNoTrans };
        // SAFETY: there are `width + 1` entries for each of the n columns, and `x` has n.
        #[rustfmt::skip]
        unsafe {
            cblas_dtbsv(
                CblasColMajor, CblasLower, transpose, CblasNonUnit, n, width,
                self.entries.as_ptr(), width + 1, x.as_mut_ptr(), 1,
            );
        };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Diagonally dominant, and unlike its own reverse.
    fn entry(i: usize, j: usize) -> f64 {
        if i == j { 90.0 + (i % 7) as f64 } else { ((3 * i.max(j) + i.min(j)) as f64).sin() }
    }

    #[test]
    fn it_inverts_the_product_from_one_end_or_two() {
        let cx = Context::new(Some(2), None, &crate::tuning::Tuning::MEASURED);
        for (size, width, halves) in [(1, 0, 1), (300, 40, 1), (320, 40, 2), (1001, 33, 2)] {
            let mut band = Band::zeros(size, width).unwrap();
            let mut x = vec![0.0; size];
            assert_eq!(band.halves.len(), halves);
            for (i, j) in lower(size).filter(|(i, j)| i - j <= width) {
                *band.at(i, j) = entry(i, j);
                x[i] += entry(i, j) * (j as f64).cos();
                x[j] += f64::from(i != j) * entry(i, j) * (i as f64).cos();
            }
            let factor = band.factorize(&cx).unwrap().unwrap();
            let mut columns = Array2::from_shape_fn((size, 11), |(i, _)| x[i]);
            factor.solve(&cx, &mut x).unwrap();
            factor.solve_columns(columns.view_mut()).unwrap();
            for x in [x, columns.column(0).to_vec(), columns.column(10).to_vec()] {
                assert!(x.iter().zip(0..).all(|(x, i)| (x - f64::from(i).cos()).abs() < 1e-14));
            }
        }
    }

    #[test]
    fn the_selected_inverse_has_the_entries_that_solves_give() {
        let cx = Context::new(Some(2), None, &crate::tuning::Tuning::MEASURED);
        for (size, width) in [(1, 0), (50, 0), (50, 3), (60, 59), (300, 40), (333, 40)] {
            let mut band = Band::zeros(size, width).unwrap();
            let within = || lower(size).filter(|(i, j)| i - j <= width);
            within().for_each(|(i, j)| *band.at(i, j) = entry(i, j));
            let factor = band.factorize(&cx).unwrap().unwrap();
            let mut columns = Array2::<f64>::eye(size);
            for mut column in columns.outer_iter_mut() {
                factor.solve(&cx, column.as_slice_mut().unwrap()).unwrap();
            }
            let mut selected = factor.selected_inverse(&cx).unwrap();
            assert!(within().all(|(i, j)| (*selected.at(i, j) - columns[[i, j]]).abs() < 1e-16));
        }
    }

    #[test]
    fn definite_halves_do_not_make_a_definite_whole() {
        for (coupling, definite) in [(0.7, true), (0.8, false), (1.1, false)] {
            let mut band = Band::zeros(320, 40).unwrap();
            (0..320).for_each(|i| *band.at(i, i) = 1.0);
            *band.at(160, 130) = coupling;
            *band.at(190, 160) = coupling;
            assert_eq!(band.factorize(&Context::serial()).unwrap().is_some(), definite);
        }
    }
}
