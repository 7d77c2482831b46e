//! Solves with a triangular matrix. Halving it again and again leaves nearly all the work to GEMM, which
//! OpenBLAS runs faster than its own TRSM.

use ndarray::{ArrayView2, ArrayViewMut2, Axis, s};

use crate::blas::lanes::{Substitution, scaled, solve_columns, subtract};
use crate::blas::multiply::{gemm, gemv};
use crate::error::Result;

/// A triangle of up to this size is not halved. Its right-hand sides then stay in the L1 cache.
const SMALL: usize = 64;

/// One triangle of a square matrix. The other is not read.
#[derive(Clone, Copy)]
pub(crate) struct Triangular<'a> {
    matrix: ArrayView2<'a, f64>,
    is_lower: bool,
    has_unit_diagonal: bool,
}

impl<'a> Triangular<'a> {
    pub fn upper(matrix: ArrayView2<'a, f64>) -> Self {
        Self { matrix, is_lower: false, has_unit_diagonal: false }
    }

    pub fn lower(matrix: ArrayView2<'a, f64>) -> Self {
        Self { is_lower: true, ..Self::upper(matrix) }
    }

    /// The diagonal counts as ones.
    pub fn unit_lower(matrix: ArrayView2<'a, f64>) -> Self {
        Self { has_unit_diagonal: true, ..Self::lower(matrix) }
    }

    /// The transpose.
    pub fn t(self) -> Self {
        Self { matrix: self.matrix.reversed_axes(), is_lower: !self.is_lower, ..self }
    }

    /// `b = T⁻¹ b`.
    pub fn solve(self, b: ArrayViewMut2<'_, f64>) -> Result<()> {
        let size = b.nrows();
        assert_eq!(self.matrix.dim(), (size, size));
        if size <= SMALL {
            return solve_columns(&self, b);
        }
        let half = (size / 2).next_multiple_of(8);
        let (top, bottom) = b.split_at(Axis(0), half);
        let ((first, mut solved), (second, mut rest)) = match self.is_lower {
            true => ((0..half, top), (half..size, bottom)),
            false => ((half..size, bottom), (0..half, top)),
        };
        let on_diagonal = |range: std::ops::Range<usize>| Self {
            matrix: self.matrix.slice_move(s![range.clone(), range]),
            ..self
        };
        on_diagonal(first.clone()).solve(solved.view_mut())?;
        let coupling = self.matrix.slice(s![second.clone(), first]);
        match solved.ncols() {
            1 => gemv(-1.0, coupling, solved.column(0), rest.column_mut(0))?,
            _ => gemm(-1.0, coupling, solved.view(), 1.0, rest.view_mut())?,
        }
        on_diagonal(second).solve(rest)
    }

    /// `b = b T⁻¹`.
    pub fn solve_rows(self, b: ArrayViewMut2<'_, f64>) -> Result<()> {
        self.t().solve(b.reversed_axes())
    }
}

impl Substitution for Triangular<'_> {
    #[inline(always)]
    fn substitute<const LANES: usize>(&self, rows: &mut [[f64; LANES]]) {
        let size = rows.len();
        for step in 0..size {
            let i = if self.is_lower { step } else { size - 1 - step };
            let mut row = rows[i];
            for k in if self.is_lower { 0..i } else { i + 1..size } {
                subtract(&mut row, self.matrix[[i, k]], &rows[k]);
            }
            rows[i] =
                if self.has_unit_diagonal { row } else { scaled(row, self.matrix[[i, i]].recip()) };
        }
    }
}
