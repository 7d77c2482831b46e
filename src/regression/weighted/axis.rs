//! What one axis brings to the normal equations.

use ndarray::{Array2, ArrayView2};

use crate::blas::{self, Svd};
use crate::error::{Index, Name, Result, ensure};
use crate::kron::Factor;
use crate::parallel::Context;
use crate::tensor::{Held, Matrix, Sparse, chunks};
use crate::{memory, scale};

pub(super) struct Axis {
    pub factor: Factor,
    /// The most columns by which two nonzeros in a row of the factor lie apart.
    pub band: usize,
    /// The caller's coefficients are these times ours. An ill-conditioned factor is replaced by its
    /// orthonormal basis, since the normal equations would square its condition.
    pub transform: Option<Array2<f64>>,
    /// The caller's identity and `PᵀP`, on our coefficients. The former is `None` if unchanged.
    pub metric: Option<Array2<f64>>,
    pub penalty: Option<Array2<f64>>,
}

/// The nonzeros in a row.
fn row(matrix: Matrix<'_>, row: usize, out: &mut Vec<(usize, f64)>) {
    out.clear();
    match matrix {
        Matrix::Dense(dense) => {
            out.extend(dense.row(row).iter().copied().enumerate().filter(|entry| entry.1 != 0.0))
        }
        Matrix::Sparse { entries, .. } => out.extend(entries.row(row)),
    }
}

/// Calls `visit` with the nonzeros of each row.
fn rows(matrix: Matrix<'_>, mut visit: impl FnMut(usize, &[(usize, f64)])) {
    let mut nonzeros = Vec::new();
    for index in 0..matrix.nrows() {
        row(matrix, index, &mut nonzeros);
        visit(index, &nonzeros);
    }
}

fn gram(matrix: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
    blas::product(matrix.t(), matrix)
}

impl Axis {
    pub fn new(
        cx: &Context,
        mode: usize,
        mut factor: Factor,
        penalty: Option<&Held<'_>>,
    ) -> Result<Self> {
        let (columns, mut band, mut largest) = (factor.matrix().ncols(), 0, 0f64);
        rows(factor.matrix(), |_, row| {
            band = band.max(row.last().map_or(0, |last| last.0 - row[0].0));
            largest = row.iter().fold(largest, |most, entry| most.max(entry.1.abs()));
        });
        ensure!(
            largest == 0.0 || (1e-30..1e30).contains(&largest),
            "factor {} has entries of size {largest:.0e}; with weights or penalties, scale it nearer to 1",
            Index(mode)
        );
        let mut transform = None;
        if let Factor::Dense(dense) = &mut factor
            && 2 * band >= columns
            && dense.nrows() >= columns
        {
            let Svd { u, sigma, v } = Svd::new(cx, dense.view())?;
            if (100.0..1e13).contains(&(sigma[0] / sigma[columns - 1])) {
                (*dense, band) = (memory::copy(u.view())?, columns - 1);
                transform = Some(memory::copy(v.view())? / ndarray::aview1(&sigma));
            }
        }

        let source =
            penalty.map(|held| held.source(Name::Numbered("penalty", mode))).transpose()?.flatten();
        let mut penalty = source.map(|source| source.to_matrix(cx)).transpose()?;
        if let Some(penalty) = &mut penalty {
            let found = penalty.ncols();
            ensure!(
                found == columns,
                "penalty {0} has {found} columns, but factor {0} has {columns}",
                Index(mode)
            );
            if let Some(transform) = &transform {
                *penalty = blas::product(penalty.view(), transform.view())?;
            }
            *penalty = gram(penalty.view())?;
            scale::ensure_in_range(penalty, "the square of a penalty")?;
        }
        Ok(Self {
            factor,
            band,
            metric: transform.as_ref().map(|t| gram(t.view())).transpose()?,
            transform,
            penalty,
        })
    }

    pub fn columns(&self) -> usize {
        self.factor.matrix().ncols()
    }

    /// `Aᵀ diag(weights) A`.
    pub fn gram(&self, weights: &[f64]) -> Result<Array2<f64>> {
        let mut gram = memory::zeros((self.columns(), self.columns()))?;
        match &self.factor {
            Factor::Dense(dense) => {
                for part in chunks(weights.len(), 4096) {
                    let rows = dense.slice_axis(ndarray::Axis(0), part.clone().into());
                    let weighted = memory::copy(rows)?
                        * ndarray::aview1(&weights[part]).insert_axis(ndarray::Axis(1));
                    blas::gemm(1.0, rows.t(), weighted.view(), 1.0, gram.view_mut())?;
                }
            }
            sparse => rows(sparse.matrix(), |index, row| {
                row.iter().for_each(|&(i, a)| {
                    row.iter().for_each(|&(j, b)| gram[[i, j]] += weights[index] * a * b)
                });
            }),
        }
        Ok(gram)
    }

    /// The number of pairs of columns that share a row, at most.
    pub fn pair_count(&self) -> usize {
        self.pair(self.columns() - 1, self.columns() - 1 - self.band) + 1
    }

    /// The number of a pair: the diagonal's come first, and then each band's.
    pub fn pair(&self, i: usize, j: usize) -> usize {
        let apart = i.abs_diff(j);
        apart * self.columns() - apart * apart.saturating_sub(1) / 2 + i.min(j)
    }

    /// For each row, the product of each pair of its entries (Currie, Durbán and Eilers, 2006).
    pub fn squares(&self) -> Result<Factor> {
        let (matrix, mut count) = (self.factor.matrix(), 0);
        let each = |visit: &mut dyn FnMut(usize, usize, f64)| {
            rows(matrix, |index, row| {
                for (number, &(i, a)) in row.iter().enumerate() {
                    row[number..].iter().for_each(|&(j, b)| visit(index, self.pair(i, j), a * b));
                }
            });
        };
        let shape = [matrix.nrows(), self.pair_count()];
        if matches!(self.factor, Factor::Dense(_)) {
            let mut squares = memory::zeros(shape)?;
            each(&mut |index, pair, value| squares[[index, pair]] = value);
            return Ok(Factor::Dense(squares));
        }
        each(&mut |_, _, _| count += 1);
        let (mut places, mut values, mut at) =
            (memory::buffer::<[usize; 2]>(&[count])?, memory::buffer(&[count])?, 0);
        each(&mut |index, pair, value| {
            (places[at], values[at], at) = ([index, pair], value, at + 1)
        });
        Ok(Factor::Sparse(Sparse::new(&shape, &values, |entry, axis| places[entry][axis])?.into()))
    }
}
