//! Cholesky's factorization of a banded matrix.

use lapacke::Layout::ColumnMajor;

use super::int;
use super::runtime::Permit;
use crate::error::Result;
use crate::memory;

/// The lower band of a symmetric matrix, or its Cholesky factor, a column at a time.
pub(crate) struct Band {
    entries: Vec<f64>,
    pub size: usize,
    /// The number of diagonals below the main one.
    pub width: usize,
}

impl Band {
    pub fn zeros(size: usize, width: usize) -> Result<Self> {
        assert!(width < size);
        let entries = memory::buffer(&[size, width + 1])?;
        int(entries.len())?;
        Ok(Self { entries, size, width })
    }

    /// Entry (i, j), for `j ≤ i ≤ j + width`.
    pub fn at(&mut self, i: usize, j: usize) -> &mut f64 {
        &mut self.entries[j * self.width + i]
    }

    pub fn is_finite(&self) -> bool {
        crate::scale::largest(&self.entries).is_finite()
    }

    /// `None` where the matrix is not positive definite.
    pub fn factorize(mut self) -> Result<Option<Self>> {
        let (n, width, _permit) = (int(self.size)?, int(self.width)?, Permit::acquire()?);
        // SAFETY: there are `width + 1` entries for each of the n columns.
        let status = unsafe {
            lapacke::dpbtrf_work(ColumnMajor, b'L', n, width, &mut self.entries, width + 1)
        };
        Ok((status == 0).then_some(self))
    }

    /// `x = H⁻¹ x`, by the factor.
    pub fn solve(&self, x: &mut [f64]) -> Result<()> {
        assert_eq!(x.len(), self.size);
        let (n, width, _permit) = (int(self.size)?, int(self.width)?, Permit::acquire()?);
        // SAFETY: as above, and `x` is one column of n.
        unsafe {
            lapacke::dpbtrs_work(ColumnMajor, b'L', n, width, 1, &self.entries, width + 1, x, n)
        };
        Ok(())
    }
}
