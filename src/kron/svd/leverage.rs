//! The leverage scores of one factor, and what else depends on the squared rows of its `U`.

use ndarray::{Array2, ArrayView2};

use super::factor::FactorSvd;
use crate::blas;
use crate::error::Result;
use crate::pass::{Matrix, kernel};
use crate::runtime::{Context, Flat, Use, memory, random};
use crate::source::chunks;

/// The columns of a Johnson-Lindenstrauss projection. It gives each score to about 30%.
const PROJECTED: usize = 24;
/// The rows of `U` in one task.
const ROWS_PER_TASK: usize = 1024;
/// Groups of doubling size cover any rank below 2³² with this many.
const MOST_GROUPS: usize = 33;

impl FactorSvd {
    /// `U` with its entries squared.
    pub fn squared_basis(&self, cx: &Context) -> Result<Array2<f64>> {
        let mut squares = memory::zeros((self.left_basis.matrix().nrows(), self.sigma.len()))?;
        let lines = squares.flat_mut();
        self.map_rows(cx, self.coefficients.as_ref(), lines, |row, squares| {
            squares.iter_mut().zip(row).for_each(|(square, entry)| *square = entry * entry);
        })?;
        Ok(squares)
    }

    /// A row of `U` spreads its squared norm over the singular directions. This is a spread that puts at
    /// least as much on the first k directions, for every k, as any row does. The directions are taken in
    /// groups of doubling size, and each group's share goes to its first. `U` must be explicit.
    pub fn most_leading_shares(&self, cx: &Context) -> Result<Vec<f64>> {
        let left_basis = self.left_basis.matrix();
        let rank = self.sigma.len();
        let groups =
            || (0..).map(|k| (1 << k) / 2..rank.min(1 << k)).take_while(|group| !group.is_empty());
        let part = |rows| {
            let Matrix::Dense(u) = left_basis.rows(rows) else {
                unreachable!("the basis is explicit")
            };
            let mut most = [0f64; MOST_GROUPS];
            let mut sums = [0f64; MOST_GROUPS];
            for row in u.to_slice().expect("bases are in C order").chunks_exact(rank) {
                let mut total = 0.0;
                let mut count = 0;
                for group in groups() {
                    total += kernel::dot(&row[group.clone()], &row[group]);
                    sums[count] = total;
                    count += 1;
                }
                let inverse = total.max(f64::MIN_POSITIVE).recip();
                most.iter_mut()
                    .zip(&sums[..count])
                    .for_each(|(most, sum)| *most = most.max(sum * inverse));
            }
            Ok(most)
        };
        let mut most = [0f64; MOST_GROUPS];
        let work = 4.0 * (left_basis.nrows() * rank) as f64;
        cx.fold(work, chunks(left_basis.nrows(), ROWS_PER_TASK), part, |part| {
            most.iter_mut().zip(part).for_each(|(most, part)| *most = most.max(part));
        })?;
        let mut shares = memory::buffer(&[rank])?;
        let mut before = 0.0;
        for (group, most) in groups().zip(most) {
            shares[group.start] = most - before;
            before = most;
        }
        Ok(shares)
    }

    /// Hands each row of the stored basis times `right` its equal part of `out`.
    fn map_rows(
        &self,
        cx: &Context,
        right: Option<&Array2<f64>>,
        out: &mut [f64],
        fill: impl Fn(&[f64], &mut [f64]) + Sync,
    ) -> Result<()> {
        let left_basis = self.left_basis.matrix();
        let width = out.len() / left_basis.nrows();
        let work = 4.0 * (left_basis.nrows() * self.sigma.len()) as f64;
        let tasks =
            chunks(left_basis.nrows(), ROWS_PER_TASK).zip(out.chunks_mut(ROWS_PER_TASK * width));
        cx.for_each(work, tasks, |(rows, out)| {
            let mut each = |u: ArrayView2<'_, f64>| {
                let rows = u.to_slice().expect("bases are in C order").chunks_exact(u.ncols());
                rows.zip(out.chunks_exact_mut(width)).for_each(|(row, out)| fill(row, out));
            };
            match (left_basis.rows(rows), right) {
                (Matrix::Dense(u), None) => each(u),
                (part, right) => {
                    each(part.times(right.expect("a sparse stored basis has coefficients"))?.view())
                }
            }
            Ok(())
        })
    }

    /// The squared norm of each row of `U`. With a `seed`, a random projection may estimate them.
    pub fn leverage(&self, cx: &Context, seed: Option<u64>) -> Result<Vec<f64>> {
        let left_basis = self.left_basis.matrix();
        let rank = self.sigma.len();
        let projected = match (&self.coefficients, seed) {
            (Some(coefficients), Some(seed)) if rank > 2 * PROJECTED => {
                let signs =
                    random::matrix(&mut random::stream(seed, Use::Projection, 0), rank, PROJECTED)?;
                let projection = signs.signum() / (PROJECTED as f64).sqrt();
                Some(blas::product(coefficients.view(), projection.view())?)
            }
            _ => None,
        };
        let right = projected.as_ref().or(self.coefficients.as_ref());
        let mut scores = memory::buffer(&[left_basis.nrows()])?;
        self.map_rows(cx, right, &mut scores, |row, score| score[0] = kernel::dot(row, row))?;
        Ok(scores)
    }
}
