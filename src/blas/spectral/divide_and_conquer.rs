//! The decomposition of a tridiagonal or a bidiagonal matrix by divide and conquer (Cuppen, 1981; Gu and Eisenstat, 1995).

use ndarray::Array2;

use super::merge::{Decomposition, Merge};
use crate::blas::lapack::tridiagonal_pairs;
use crate::error::Result;
use crate::runtime::{Context, memory};

/// The two blocks of a matrix of up to this size are one task each. Those of a larger one take all threads in turn.
const LARGEST_SPLIT_INTO_TASKS: usize = 600;
/// The operations for each square of a small block's size, roughly, for deciding on threads.
const WORK_PER_SQUARE: f64 = 400.0;

/// A diagonal, and the one above it.
type Diagonals<'d> = (&'d [f64], &'d [f64]);

fn of_blocks(
    cx: &Context,
    blocks: Vec<Diagonals<'_>>,
    decompose: fn(&Context, &[f64], &[f64]) -> Result<Decomposition>,
) -> Result<Vec<Decomposition>> {
    let size: usize = blocks.iter().map(|block| block.0.len()).sum();
    if size > LARGEST_SPLIT_INTO_TASKS {
        return blocks
            .into_iter()
            .map(|(diagonal, above)| decompose(cx, diagonal, above))
            .collect();
    }
    let tuning = cx.tuning;
    let mut parts = Vec::new();
    let of_block =
        |(diagonal, above)| decompose(&Context::new(Some(1), None, tuning), diagonal, above);
    cx.fold(WORK_PER_SQUARE * (size * size) as f64, blocks.into_iter(), of_block, |part| {
        parts.push(part)
    })?;
    Ok(parts)
}

/// A term of rank one joins the two halves of a symmetric tridiagonal matrix. LAPACK takes a small one.
pub(super) fn tridiagonal_eigen(
    cx: &Context,
    diagonal: &[f64],
    off_diagonal: &[f64],
) -> Result<Decomposition> {
    if 2 * diagonal.len() <= cx.tuning.factors.least_size_in_steps.max(2) {
        let (values, right) = tridiagonal_pairs(diagonal, off_diagonal)?;
        return Ok(Decomposition { values, left: Array2::zeros((0, 0)), right });
    }
    let half = diagonal.len() / 2;
    let coupling = off_diagonal[half - 1];
    let mut lowered = diagonal.to_vec();
    lowered[half - 1] -= coupling.abs();
    lowered[half] -= coupling.abs();
    let blocks = vec![
        (&lowered[..half], &off_diagonal[..half - 1]),
        (&lowered[half..], &off_diagonal[half..]),
    ];
    Merge::of_tridiagonal(cx, &of_blocks(cx, blocks, tridiagonal_eigen)?, coupling)
}

/// Taking the middle row out of an upper bidiagonal matrix leaves two such blocks, of which the first has one more column
/// than rows. `off_diagonal` is then as long as `diagonal`.
pub(super) fn bidiagonal_svd(
    cx: &Context,
    diagonal: &[f64],
    off_diagonal: &[f64],
) -> Result<Decomposition> {
    if diagonal.is_empty() {
        return Ok(Decomposition {
            values: Vec::new(),
            left: Array2::zeros((0, 0)),
            right: Array2::ones((1, 1)),
        });
    }
    let middle = diagonal.len() / 2;
    let mut blocks = vec![(&diagonal[..middle], &off_diagonal[..middle])];
    blocks.extend(off_diagonal.get(middle + 1..).map(|rest| (&diagonal[middle + 1..], rest)));
    let middle_row = [diagonal[middle], off_diagonal.get(middle).copied().unwrap_or(0.0)];
    Merge::of_bidiagonal(cx, &of_blocks(cx, blocks, bidiagonal_svd)?, middle_row)
}

/// The rows of these numbers.
pub(super) fn in_order(vectors: &Array2<f64>, numbers: &[usize]) -> Result<Array2<f64>> {
    let mut sorted = memory::zeros(vectors.dim())?;
    sorted
        .outer_iter_mut()
        .zip(numbers)
        .for_each(|(mut to, &number)| to.assign(&vectors.row(number)));
    Ok(sorted)
}

/// The places of the values, from that of the greatest magnitude to that of the least.
pub(super) fn by_magnitude(values: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&i, &j| values[j].abs().total_cmp(&values[i].abs()));
    order
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tuning::Tuning;

    /// The entries give distinct values, clusters, a graded spectrum, and exact zeros, so that every kind of deflation occurs.
    #[test]
    fn the_vectors_are_orthonormal_and_give_the_matrix_back() {
        let kinds: [fn(usize) -> [f64; 2]; 6] = [
            |i| [(i as f64).sin(), (3.0 * i as f64).cos()],
            |_| [1.0, 1e-14],
            |i| [1.0 + (i % 5) as f64, if i % 5 == 4 { 1e-9 } else { 1.0 }],
            |i| [0.3f64.powi(i as i32), 0.3f64.powi(i as i32 + 1)],
            |i| [(i % 3) as f64, (i % 4) as f64],
            |_| [0.0, 0.0],
        ];
        static TO_SINGLE_ROWS: Tuning = {
            let mut tuning = Tuning::MEASURED;
            tuning.factors.least_size_in_steps = 0;
            tuning
        };
        let cx = Context::new(Some(1), None, &TO_SINGLE_ROWS);
        for entries in kinds {
            for size in [1, 2, 3, 4, 7, 45] {
                let (diagonal, off_diagonal): (Vec<f64>, Vec<f64>) =
                    (0..size).map(|i| entries(i).into()).unzip();
                let off_diagonal = &off_diagonal[..size - 1];
                let mut a = Array2::from_diag(&ndarray::aview1(&diagonal));
                (1..size).for_each(|j| a[[j - 1, j]] = off_diagonal[j - 1]);
                let svd = bidiagonal_svd(&cx, &diagonal, off_diagonal).unwrap();
                assert_decomposes(&a, &svd.left, &svd);
                (1..size).for_each(|j| a[[j, j - 1]] = off_diagonal[j - 1]);
                let eigen = tridiagonal_eigen(&cx, &diagonal, off_diagonal).unwrap();
                assert_decomposes(&a, &eigen.right, &eigen);
            }
        }
    }

    fn assert_decomposes(
        a: &Array2<f64>,
        left: &Array2<f64>,
        Decomposition { values, right, .. }: &Decomposition,
    ) {
        for vectors in [left, right] {
            assert!(
                (vectors.dot(&vectors.t()) - Array2::<f64>::eye(a.nrows())).pow2().sum() < 1e-27,
                "{a}"
            );
        }
        let error = (&left.t() * &ndarray::aview1(values)).dot(right) - a;
        assert!(error.pow2().sum() <= 1e-28 * a.pow2().sum(), "{a}");
    }
}
