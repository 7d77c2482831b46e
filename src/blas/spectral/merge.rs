//! The step of divide and conquer that joins the decompositions of two blocks.
//!
//! In the vectors of its blocks, the whole matrix is a diagonal one plus a term of rank one. Deflation sets aside the
//! vectors that this term hardly couples, and the `secular` equation gives the rest.

use ndarray::{Array2, ArrayViewMut2, Axis, s};

use super::secular::{Secular, Side, Values};
use crate::blas::multiply::gemm;
use crate::blas::parallel::even_step;
use crate::error::Result;
use crate::runtime::{Context, memory};
use crate::scale;

/// Deflation may change the matrix by this share of its norm, as in LAPACK.
const DEFLATION: f64 = 4.0 * f64::EPSILON;
/// The most vectors in a task.
const VECTORS_PER_TASK: usize = 256;

/// The values are in no order. Each vector is a row.
pub(super) struct Decomposition {
    pub values: Vec<f64>,
    /// Empty for a symmetric matrix.
    pub left: Array2<f64>,
    /// Where the matrix has one more column than rows, the last spans its null space.
    pub right: Array2<f64>,
}

/// The whole matrix over `2^exponent`, in the vectors of its blocks.
pub(super) struct Merge {
    d: Vec<f64>,
    z: Vec<f64>,
    exponent: i32,
    /// The last column of the first block.
    middle: usize,
    left: Array2<f64>,
    right: Array2<f64>,
    /// For each vector, whether it has nonzeros up to the middle index, and after it.
    supports: Vec<[bool; 2]>,
}

impl Merge {
    /// `z` is these `multiples` of the first block's last column of vectors, and of the second block's first.
    fn new(
        blocks: &[Decomposition],
        multiples: [f64; 2],
        exponent: i32,
        rows: usize,
    ) -> Result<Self> {
        let middle = blocks[0].right.nrows() - 1;
        let columns = blocks.iter().map(|block| block.right.nrows()).sum();
        let mut left = memory::zeros((rows, rows))?;
        let mut right = memory::zeros((columns, columns))?;
        let mut d = vec![0.0; columns];
        let mut z = Vec::with_capacity(columns);
        for (number, block) in blocks.iter().enumerate() {
            let (first, column) = if number == 0 { (0, middle) } else { (middle + 1, 0) };
            let up_to = |count: usize| s![first..first + count, first..first + count];
            right.slice_mut(up_to(block.right.nrows())).assign(&block.right);
            if !block.left.is_empty() {
                left.slice_mut(up_to(block.left.nrows())).assign(&block.left);
            }
            z.extend(block.right.column(column).iter().map(|entry| entry * multiples[number]));
            d[first..]
                .iter_mut()
                .zip(&block.values)
                .for_each(|(d, &value)| *d = scale::shift(value, -exponent));
        }
        let supports = (0..columns).map(|index| [index <= middle, index > middle]).collect();
        Ok(Self { d, z, exponent, middle, left, right, supports })
    }

    /// The eigendecomposition of a tridiagonal matrix, given that of its blocks. Each has had `|coupling|` taken off the
    /// diagonal entry beside the other.
    pub fn of_tridiagonal(
        cx: &Context,
        blocks: &[Decomposition],
        coupling: f64,
    ) -> Result<Decomposition> {
        let exponent = scale::exponent(largest(blocks, &[coupling]));
        let root = scale::shift(coupling.abs(), -exponent).sqrt();
        let mut merge = Self::new(blocks, [root, root.copysign(coupling)], exponent, 0)?;
        let coupled = merge.deflate_eigenvalues();
        merge.finish(cx, Values::Eigen, &coupled)
    }

    /// The SVD of a bidiagonal matrix, given that of the blocks above and below its middle row. There may be none below.
    pub fn of_bidiagonal(
        cx: &Context,
        blocks: &[Decomposition],
        middle_row: [f64; 2],
    ) -> Result<Decomposition> {
        let largest = largest(blocks, &middle_row);
        let exponent = scale::exponent(largest);
        let rows = 1 + blocks.iter().map(|block| block.values.len()).sum::<usize>();
        let mut merge = Self::new(
            blocks,
            middle_row.map(|entry| scale::shift(entry, -exponent)),
            exponent,
            rows,
        )?;
        merge.left[[merge.middle, merge.middle]] = 1.0;
        let coupled = if largest > 0.0 { merge.deflate_singular_values() } else { Vec::new() };
        merge.d.truncate(rows);
        merge.finish(cx, Values::Singular, &coupled)
    }

    /// Rotates the vectors `from` and `to` so that the entry of `z` at `from` becomes 0.
    fn rotate(&mut self, from: usize, to: usize, sides: &[Side]) {
        let length = self.z[to].hypot(self.z[from]);
        let cosine = self.z[to] / length;
        let sine = self.z[from] / length;
        for side in sides {
            let vectors = if *side == Side::Left { &mut self.left } else { &mut self.right };
            let (cleared, kept) = vectors.multi_slice_mut((s![from, ..], s![to, ..]));
            ndarray::Zip::from(cleared).and(kept).for_each(|cleared, kept| {
                (*cleared, *kept) =
                    (cosine * *cleared - sine * *kept, cosine * *kept + sine * *cleared);
            });
        }
        self.z[from] = 0.0;
        self.z[to] = length;
        self.supports[to] = [0, 1].map(|half| self.supports[to][half] || self.supports[from][half]);
    }

    /// The vectors whose entry of `z` is above this, by rising `d`.
    fn above(&self, negligible: f64) -> Vec<usize> {
        let mut order: Vec<usize> =
            (0..self.z.len()).filter(|&j| self.z[j].abs() > negligible).collect();
        order.sort_by(|&a, &b| self.d[a].total_cmp(&self.d[b]));
        order
    }

    /// Returns the vectors that stay coupled, by rising `d`. The others are eigenvectors already.
    fn deflate_eigenvalues(&mut self) -> Vec<usize> {
        let length = self.z.iter().map(|z| z * z).sum::<f64>().sqrt();
        let mut coupled: Vec<usize> = Vec::new();
        for j in self.above(DEFLATION / length) {
            if let Some(&previous) = coupled.last() {
                let squares = self.z[j].powi(2) + self.z[previous].powi(2);
                let gap = self.d[j] - self.d[previous];
                // This is the entry that the rotation leaves beside the diagonal.
                if (gap * self.z[j] * self.z[previous]).abs() <= DEFLATION * squares {
                    let moved = gap * self.z[previous].powi(2) / squares;
                    self.d[previous] += moved;
                    self.d[j] -= moved;
                    self.rotate(previous, j, &[Side::Right]);
                    coupled.pop();
                }
            }
            coupled.push(j);
        }
        coupled
    }

    /// The same for singular vectors. The middle one comes first, and its `d` is 0.
    fn deflate_singular_values(&mut self) -> Vec<usize> {
        let rows = self.left.nrows();
        let middle = self.middle;
        if self.z[middle].abs() < DEFLATION {
            self.z[middle] = DEFLATION;
        }
        // Each block may have a null vector. One combination of the two is that of the whole.
        if self.z.len() > rows {
            self.rotate(rows, middle, &[Side::Right]);
        }
        let mut coupled = vec![middle];
        for j in self.above(DEFLATION).into_iter().filter(|&j| j != middle) {
            let previous = coupled[coupled.len() - 1];
            if previous != middle && self.d[j] - self.d[previous] <= DEFLATION {
                self.rotate(previous, j, &[Side::Left, Side::Right]);
                coupled.pop();
            }
            coupled.push(j);
        }
        if let Some(&least) = coupled.get(1) {
            self.d[least] = self.d[least].max(DEFLATION / 2.0);
        }
        coupled
    }

    fn finish(mut self, cx: &Context, kind: Values, coupled: &[usize]) -> Result<Decomposition> {
        let mut left = std::mem::take(&mut self.left);
        let mut right = std::mem::take(&mut self.right);
        if !coupled.is_empty() {
            let pick = |numbers: &[f64]| coupled.iter().map(|&j| numbers[j]).collect();
            let secular = Secular::new(cx, kind, pick(&self.d), pick(&self.z))?;
            coupled.iter().zip(&secular.roots).for_each(|(&j, &root)| self.d[j] = root);
            if kind == Values::Singular {
                self.combine(cx, &secular, coupled, Side::Left, &mut left)?;
            }
            self.combine(cx, &secular, coupled, Side::Right, &mut right)?;
        }
        let values = self.d.iter().map(|&value| scale::shift(value, self.exponent)).collect();
        Ok(Decomposition { values, left, right })
    }

    /// Replaces the coupled vectors by their combinations. Most are zero in one half, which GEMM is spared.
    fn combine(
        &self,
        cx: &Context,
        secular: &Secular,
        coupled: &[usize],
        side: Side,
        vectors: &mut Array2<f64>,
    ) -> Result<()> {
        let mut halves = Vec::new();
        for (half, columns) in
            [0..self.middle + 1, self.middle + 1..vectors.ncols()].into_iter().enumerate()
        {
            let places: Vec<usize> =
                (0..coupled.len()).filter(|&place| self.supports[coupled[place]][half]).collect();
            let mut old = memory::zeros((places.len(), columns.len()))?;
            for (mut to, &place) in old.outer_iter_mut().zip(&places) {
                to.assign(&vectors.slice(s![coupled[place], columns.clone()]));
            }
            if !old.is_empty() {
                halves.push((columns, places, old));
            }
        }
        let mut combined = memory::zeros((coupled.len(), vectors.ncols()))?;
        let vector_work = combined.len() as f64 / 2.0;
        let step = even_step(coupled.len(), VECTORS_PER_TASK, vector_work);
        let tasks = combined.axis_chunks_iter_mut(Axis(0), step).enumerate();
        cx.for_each(
            vector_work * coupled.len() as f64,
            tasks,
            |(task, mut new): (usize, ArrayViewMut2<'_, f64>)| {
                let multiples = secular.vectors(side, task * step..task * step + new.nrows())?;
                for (columns, places, old) in &halves {
                    let mut own = memory::zeros((new.nrows(), places.len()))?;
                    for (mut to, from) in own.outer_iter_mut().zip(multiples.outer_iter()) {
                        to.iter_mut().zip(places).for_each(|(to, &place)| *to = from[place]);
                    }
                    gemm(1.0, own.view(), old.view(), 0.0, new.slice_mut(s![.., columns.clone()]))?;
                }
                Ok(())
            },
        )?;
        coupled
            .iter()
            .zip(combined.outer_iter())
            .for_each(|(&j, new)| vectors.row_mut(j).assign(&new));
        Ok(())
    }
}

/// The largest magnitude among the blocks' values and these entries.
fn largest(blocks: &[Decomposition], entries: &[f64]) -> f64 {
    blocks.iter().map(|block| scale::largest(&block.values)).fold(scale::largest(entries), f64::max)
}
