//! Products of Householder reflectors `I − τ v vᵀ`, applied a block at a time, and the QR factorization by them.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

use crate::blas::dense::{Panel, factorize_by_panels};
use crate::blas::lapack::{clear_below_diagonal, qr_of_panel};
use crate::blas::multiply::{gemm, product};
use crate::blas::parallel::{even_step, transposed};
use crate::error::Result;
use crate::runtime::{Context, memory};

/// This many reflectors are applied at a time, to this many vectors: enough for GEMM's full speed.
const REFLECTORS: usize = 64;
const VECTORS: usize = 512;

/// `Q = H₀ H₁ …`
pub(super) struct Reflectors {
    /// Row k holds the `v` of reflector k beyond its leading 1, which is at index `k + offset`.
    pub lines: Array2<f64>,
    pub offset: usize,
    /// Each `τ`.
    pub scalars: Vec<f64>,
}

impl Reflectors {
    /// Householder's QR of a tall matrix, on all threads. Returns `Q` and `R`.
    pub fn qr(cx: &Context, a: ArrayView2<'_, f64>) -> Result<(Self, Array2<f64>)> {
        let mut lines = transposed(cx, a)?;
        let factorize = |first: usize, mut panel: ArrayViewMut2<'_, f64>| {
            let scalars = qr_of_panel(first, panel.view_mut())?;
            Ok(Some((Block::new(panel.view(), first, &scalars)?, scalars)))
        };
        let update = |panel: &Panel<'_, (Block, Vec<f64>)>, _, later: ArrayViewMut2<'_, f64>| {
            panel.extra.0.multiply_by_transpose(later)
        };
        let panels =
            factorize_by_panels(cx, &mut lines, factorize, update)?.expect("a QR cannot fail");
        let scalars = panels.into_iter().flat_map(|panel| panel.1).collect();
        let mut r = transposed(cx, lines.slice(s![.., ..a.ncols()]))?;
        clear_below_diagonal(&mut r);
        Ok((Self { lines, offset: 0, scalars }, r))
    }

    pub fn in_blocks(&self, cx: &Context) -> Result<Orthogonal> {
        let mut blocks = Vec::new();
        let block = |(number, scalars): (usize, &[f64])| {
            let start = number * REFLECTORS;
            Block::new(
                self.lines.slice(s![start..start + scalars.len(), ..]),
                start + self.offset,
                scalars,
            )
        };
        let work = (REFLECTORS * self.lines.len()) as f64;
        cx.fold(work, self.scalars.chunks(REFLECTORS).enumerate(), block, |block| {
            blocks.push(block)
        })?;
        Ok(Orthogonal(blocks))
    }
}

/// `Q`, ready to be multiplied by. That takes as many operations as if it had been formed.
pub(crate) struct Orthogonal(Vec<Block>);

impl Orthogonal {
    /// Multiplies each row of `vectors` by `Q`, on all threads.
    pub(super) fn multiply_rows(&self, cx: &Context, vectors: &mut Array2<f64>) -> Result<()> {
        let work = REFLECTORS as f64 * vectors.len() as f64;
        let step = even_step(vectors.nrows(), VECTORS, 2.0 * work / vectors.nrows() as f64);
        for block in self.0.iter().rev() {
            cx.for_each(work, vectors.axis_chunks_iter_mut(Axis(0), step), |rows| {
                block.multiply(rows)
            })?;
        }
        Ok(())
    }

    /// `b = Q b`, or `Qᵀb`.
    pub fn multiply(&self, b: ArrayViewMut2<'_, f64>, transposed: bool) -> Result<()> {
        let mut rows = b.reversed_axes();
        match transposed {
            true => {
                self.0.iter().try_for_each(|block| block.multiply_by_transpose(rows.view_mut()))
            }
            false => self.0.iter().rev().try_for_each(|block| block.multiply(rows.view_mut())),
        }
    }
}

/// The product of consecutive reflectors, `I − V T Vᵀ`, which leaves the indices before `first` alone.
struct Block {
    first: usize,
    /// `Vᵀ` and `(V T)ᵀ`.
    vectors: Array2<f64>,
    scaled: Array2<f64>,
}

impl Block {
    /// The leading 1 of the first reflector is at index `first`.
    fn new(lines: ArrayView2<'_, f64>, first: usize, scalars: &[f64]) -> Result<Self> {
        let mut vectors = memory::copy(lines.slice(s![.., first..]))?;
        clear_below_diagonal(&mut vectors);
        vectors.diag_mut().fill(1.0);
        let overlaps = product(vectors.view(), vectors.t())?;
        let mut triangle = memory::zeros(overlaps.dim())?;
        for (k, &scalar) in scalars.iter().enumerate() {
            let column = triangle.slice(s![..k, ..k]).dot(&overlaps.slice(s![k, ..k])) * -scalar;
            triangle.slice_mut(s![..k, k]).assign(&column);
            triangle[[k, k]] = scalar;
        }
        Ok(Self { first, scaled: product(triangle.t(), vectors.view())?, vectors })
    }

    /// Each row is a vector.
    fn multiply(&self, rows: ArrayViewMut2<'_, f64>) -> Result<()> {
        let part = rows.slice_move(s![.., self.first..]);
        let coefficients = product(part.view(), self.vectors.t())?;
        gemm(-1.0, coefficients.view(), self.scaled.view(), 1.0, part)
    }

    fn multiply_by_transpose(&self, rows: ArrayViewMut2<'_, f64>) -> Result<()> {
        let part = rows.slice_move(s![.., self.first..]);
        let coefficients = product(part.view(), self.scaled.t())?;
        gemm(-1.0, coefficients.view(), self.vectors.view(), 1.0, part)
    }
}
