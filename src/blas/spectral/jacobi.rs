//! The one-sided Jacobi SVD. It is as accurate for columns of unequal scale as for equal ones,
//! and on a tiny matrix it is done before LAPACK has checked its arguments.

use ndarray::ArrayView2;

use crate::blas::lapack::Svd;
use crate::error::Result;
use crate::runtime::memory;

/// The widest triangle for which Jacobi's accuracy is worth its time.
pub(crate) const JACOBI_COLUMNS: usize = 256;
/// It is used where the columns' squared norms differ by this factor, which would cost a digit.
const UNEQUAL_SQUARES: f64 = 100.0;
/// Convergence is quadratic, and usually takes fewer than ten sweeps.
const MAX_SWEEPS: usize = 60;
/// A column with less than this share of the sum of squares is taken for zero, and is not rotated.
const NEGLIGIBLE_SQUARES: f64 = 1e-60;

/// Whether a matrix whose columns have these squared norms is one for this method. Any other would lose as many digits as the norms differ.
pub(super) fn is_needed(squares: impl ExactSizeIterator<Item = f64>) -> bool {
    let columns = squares.len();
    let (least, most) = squares.fold((f64::MAX, 0f64), |(a, b), x| (a.min(x), b.max(x)));
    columns <= JACOBI_COLUMNS && most > UNEQUAL_SQUARES * least
}

/// The SVD of a tall or square matrix, or `None` if the rotations do not converge. A column of `u`
/// is zero where its singular value is.
pub(super) fn svd(a: ArrayView2<'_, f64>) -> Result<Option<Svd>> {
    let (rows, columns) = a.dim();
    // Each line holds a column of A V, followed by that column of V.
    let width = rows + columns;
    let mut lines: Vec<f64> = memory::buffer(&[columns, width])?;
    for (index, line) in lines.chunks_exact_mut(width).enumerate() {
        line.iter_mut().zip(a.column(index)).for_each(|(to, from)| *to = *from);
        line[rows + index] = 1.0;
    }
    let squared_norm = |line: &[f64]| line[..rows].iter().map(|x| x * x).sum::<f64>();
    let negligible = lines.chunks_exact(width).map(squared_norm).sum::<f64>() * NEGLIGIBLE_SQUARES;
    if !(0..MAX_SWEEPS).any(|_| !sweep(&mut lines, width, rows, negligible)) {
        return Ok(None);
    }

    let norm = |line| Some(squared_norm(line)).filter(|&x| x > negligible).map_or(0.0, f64::sqrt);
    let mut sorted: Vec<_> = lines.chunks_exact(width).map(|line| (norm(line), line)).collect();
    sorted.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut u = memory::zeros((rows, columns))?;
    let mut v = memory::zeros((columns, columns))?;
    for (index, &(norm, line)) in sorted.iter().enumerate() {
        let scale = if norm > 0.0 { norm.recip() } else { 0.0 };
        u.column_mut(index).iter_mut().zip(line).for_each(|(to, from)| *to = from * scale);
        v.column_mut(index).iter_mut().zip(&line[rows..]).for_each(|(to, from)| *to = *from);
    }
    Ok(Some(Svd { u, sigma: sorted.iter().map(|pair| pair.0).collect(), v }))
}

/// Makes each pair of columns orthogonal in turn. Returns whether any needed it.
fn sweep(lines: &mut [f64], width: usize, rows: usize, negligible: f64) -> bool {
    let tolerance = rows as f64 * f64::EPSILON * f64::EPSILON;
    let mut rotated = false;
    for split in (width..lines.len()).step_by(width) {
        let (before, after) = lines.split_at_mut(split);
        let p = &mut before[split - width..];
        for q in after.chunks_exact_mut(width) {
            let mut pp = 0.0;
            let mut qq = 0.0;
            let mut pq = 0.0;
            for (x, y) in p[..rows].iter().zip(&q[..rows]) {
                pp += x * x;
                qq += y * y;
                pq += x * y;
            }
            if pp <= negligible || qq <= negligible || pq * pq <= tolerance * pp * qq {
                continue;
            }
            let half = (qq - pp) / 2.0;
            let adjacent = half + (half * half + pq * pq).sqrt().copysign(half);
            let inverse = (adjacent * adjacent + pq * pq).sqrt().copysign(half).recip();
            let cosine = adjacent * inverse;
            let sine = pq * inverse;
            for (x, y) in p.iter_mut().zip(q) {
                (*x, *y) = (cosine * *x - sine * *y, sine * *x + cosine * *y);
            }
            rotated = true;
        }
    }
    rotated
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tiny_column_keeps_all_the_digits_of_its_singular_value() {
        // The determinant, 1e-20, is the product of the singular values.
        let a = ndarray::array![[1.0, 1e-20], [1.0, 2e-20]];
        let Svd { u, sigma, v } = svd(a.view()).unwrap().unwrap();
        assert!((sigma[0] * sigma[1] / 1e-20 - 1.0).abs() < 1e-14);
        let product = (u * ndarray::aview1(&sigma)).dot(&v.t());
        assert!((product / a).iter().all(|ratio| (ratio - 1.0).abs() < 1e-14));
    }
}
