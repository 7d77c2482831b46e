//! Gaussian elimination with partial pivoting, `P A = L U`.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

use super::panels::{Panel, factorize_by_panels};
use super::triangular::Triangular;
use crate::blas::lapack::lu_of_panel;
use crate::blas::multiply::gemm;
use crate::blas::parallel::transposed;
use crate::error::Result;
use crate::runtime::{Context, Flat};

pub(crate) struct Lu {
    /// Row j holds column j of `U` and of `L`.
    columns: Array2<f64>,
    /// Step i exchanged row i with this one.
    pivots: Vec<usize>,
}

/// `pivots` are those of the steps from `first` on.
fn exchange(mut columns: ArrayViewMut2<'_, f64>, first: usize, pivots: &[usize]) {
    for mut column in columns.outer_iter_mut() {
        let entries = column.flat_mut();
        (first..).zip(pivots).for_each(|(row, &pivot)| entries.swap(row, pivot));
    }
}

impl Lu {
    /// `None` where a pivot is zero.
    pub fn new(cx: &Context, a: ArrayView2<'_, f64>) -> Result<Option<Self>> {
        assert!(a.is_square());
        let mut columns = transposed(cx, a)?;
        let update = |panel: &Panel<'_, Vec<usize>>, _, mut later: ArrayViewMut2<'_, f64>| {
            let count = panel.lines.nrows();
            exchange(later.view_mut(), panel.first, panel.extra);
            let (triangle, multipliers) =
                panel.lines.slice(s![.., panel.first..]).split_at(Axis(1), count);
            let (mut top, bottom) =
                later.slice_move(s![.., panel.first..]).split_at(Axis(1), count);
            Triangular::unit_lower(triangle.t()).solve(top.view_mut().reversed_axes())?;
            gemm(-1.0, top.view(), multipliers, 1.0, bottom)
        };
        let Some(of_panels) = factorize_by_panels(cx, &mut columns, lu_of_panel, update)? else {
            return Ok(None);
        };
        // Each panel still lacks the exchanges of the later ones.
        let pivots = of_panels.concat();
        let width = of_panels[0].len();
        let panels = columns.axis_chunks_iter_mut(Axis(0), width).enumerate();
        cx.for_each(8.0 * a.len() as f64, panels, |(number, panel)| {
            let end = number * width + panel.nrows();
            exchange(panel, end, &pivots[end..]);
            Ok(())
        })?;
        Ok(Some(Self { columns, pivots }))
    }

    /// `b = A⁻¹ b`, or `A⁻ᵀ b`.
    pub fn solve(&self, mut b: ArrayViewMut2<'_, f64>, transposed: bool) -> Result<()> {
        let lower = Triangular::unit_lower(self.columns.t());
        let upper = Triangular::upper(self.columns.t());
        let exchanges = self.pivots.iter().copied().enumerate();
        if transposed {
            upper.t().solve(b.view_mut())?;
            lower.t().solve(b.view_mut())?;
            exchange_rows(b, exchanges.rev());
            return Ok(());
        }
        exchange_rows(b.view_mut(), exchanges);
        lower.solve(b.view_mut())?;
        upper.solve(b)
    }
}

/// It goes through `b` in the order of its memory.
fn exchange_rows(
    mut b: ArrayViewMut2<'_, f64>,
    pairs: impl Iterator<Item = (usize, usize)> + Clone,
) {
    if b.strides()[0] == 1 {
        for mut column in b.columns_mut() {
            let entries = column.flat_mut();
            pairs.clone().for_each(|(i, j)| entries.swap(i, j));
        }
        return;
    }
    for (i, j) in pairs.filter(|(i, j)| i != j) {
        let (first, second) = b.multi_slice_mut((s![i, ..], s![j, ..]));
        ndarray::Zip::from(first).and(second).for_each(std::mem::swap);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blas::product;
    use crate::runtime::{Use, random};

    /// The larger size has several panels, of which the last is short.
    #[test]
    fn it_inverts_the_matrix_and_its_transpose_in_either_layout() {
        let mut random = random::stream(0, Use::Start, 0);
        for (size, sides) in [(1, 1), (5, 3), (70, 1), (420, 19)] {
            let a = random::matrix(&mut random, size, size).unwrap();
            let x = random::matrix(&mut random, size, sides).unwrap();
            let lu = Lu::new(&Context::serial(), a.view()).unwrap().unwrap();
            let mut by_rows = product(a.view(), x.view()).unwrap();
            lu.solve(by_rows.view_mut(), false).unwrap();
            let mut by_columns = product(x.t(), a.view()).unwrap().reversed_axes();
            lu.solve(by_columns.view_mut(), true).unwrap();
            assert!((by_rows - &x).pow2().sum() < 1e-18 && (by_columns - &x).pow2().sum() < 1e-18);
        }
    }
}
