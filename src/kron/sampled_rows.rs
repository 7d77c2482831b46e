//! Chosen rows `K̃` of a Kronecker product as an operator: the paper's sparse Kronecker product.
//! The s × R matrix is never formed.
//!
//! With `x` as a matrix `X` (left ranks by right ranks), row `(l, r)` gives `lᵀ X r`. One GEMM makes
//! `lᵀ X` for each distinct `l`, and a dot product finishes each row. The transpose runs backwards.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};

use super::group::{Entries, Group, Member};
use super::sparse_rows::SparseRows;
use super::split::Split;
use super::tuples::Tuples;
use crate::blas;
use crate::error::Result;
use crate::pass::{Matrix, Operand, add_multiple, kernel};
use crate::runtime::{Context, Flat, memory, simd, viewed};
use crate::source::{Dims, chunks};

/// The rows are cut into this many tasks, within these bounds on the rows of each. Each task's share of
/// a transposed product must be summed, so few are better.
const WANTED_TASKS: usize = 8;
const FEWEST_ROWS_PER_TASK: usize = 512;
const MOST_ROWS_PER_TASK: usize = 8192;
/// One GEMM has operands of this many entries, which stay in the L2 cache, and at least this many rows.
const GEMM_ENTRIES: usize = 16384;
const FEWEST_GEMM_ROWS: usize = 64;
/// How many rows ahead the right factors' rows are fetched.
const LOOK_AHEAD: usize = 8;

/// Coefficients are flat, with the last factor's index running fastest.
pub(crate) struct SampledRows<'a> {
    left: Group<'a>,
    right: Group<'a>,
    tuples: &'a Tuples,
    /// For each entry of `X` in C order, its place in the flat coefficients.
    places: Vec<usize>,
    work: f64,
    /// Where that is quicker than the split.
    sparse: Option<SparseRows<'a>>,
}

impl<'a> SampledRows<'a> {
    /// The factors are in C order. The tuples should be sorted by [`Split::modes`], for speed.
    pub fn new<'m: 'a>(
        factors: &[impl Operand<'m>],
        split: &Split,
        tuples: &'a Tuples,
    ) -> Result<Self> {
        let factors: &Dims<Matrix<'m>> = &factors.iter().map(|&factor| factor.into()).collect();
        let ranks: Dims = factors.iter().map(|factor| factor.ncols()).collect();
        let mut places = memory::buffer::<usize>(&ranks)?;
        let mut filled = 1;
        for &mode in split.modes().iter().rev() {
            let stride: usize = ranks[mode + 1..].iter().product();
            for position in filled..filled * ranks[mode] {
                places[position] = places[position - filled] + stride;
            }
            filled *= ranks[mode];
        }
        let left = Group::new(factors, &split.left);
        let right = Group::new(factors, &split.right);
        let sparse = SparseRows::new(&left, &right, split.cost / tuples.len() as f64);
        Ok(Self { left, right, tuples, places, work: 4.0 * split.cost, sparse })
    }

    /// The entries of `K x` at the caller's `rows`, in the caller's order.
    pub fn entries<'m>(
        cx: &Context,
        factors: &[impl Operand<'m>],
        x: &[f64],
        rows: ArrayView2<'_, usize>,
    ) -> Result<Vec<f64>> {
        let factors: &Dims<Matrix<'_>> = &factors.iter().map(|&factor| factor.into()).collect();
        let (lengths, ranks): (Dims, Dims) = factors.iter().map(Matrix::dim).unzip();
        let split = Split::cheapest(&lengths, &ranks, rows.nrows() as f64);
        let (tuples, origins) =
            Tuples::checked(rows, &lengths)?.sorted(&lengths, &split.modes())?;
        let mut entries = memory::buffer(&[origins.len()])?;
        let sorted = SampledRows::new(factors, &split, &tuples)?.apply(cx, x)?;
        origins.into_iter().zip(sorted).for_each(|(origin, value)| entries[origin] = value);
        Ok(entries)
    }

    pub fn columns(&self) -> usize {
        self.places.len()
    }

    /// One row of `K̃`.
    pub fn row(&self, row: usize) -> Result<Vec<f64>> {
        let mut halves = memory::buffer(&[self.left.rank + self.right.rank])?;
        let mut entries = memory::buffer(&[self.columns()])?;
        let (left, right) = halves.split_at_mut(self.left.rank);
        self.left.write(self.tuples.get(row), left);
        self.right.write(self.tuples.get(row), right);
        for (places, left) in self.places.chunks_exact(right.len()).zip(left) {
            places.iter().zip(&*right).for_each(|(&place, right)| entries[place] = *left * right);
        }
        Ok(entries)
    }

    /// The first column of `K̃`.
    pub fn first_column(&self) -> Result<Vec<f64>> {
        let entry = |row: usize, entries, rank| match entries {
            Entries::Dense(entries) => entries[row * rank],
            Entries::Sparse(entries) => {
                entries.row(row).next().filter(|entry| entry.0 == 0).map_or(0.0, |entry| entry.1)
            }
        };
        let factors = || self.left.factors.iter().chain(&self.right.factors);
        let product = |tuple: &[usize]| {
            factors()
                .map(|&Member { mode, entries, rank }| entry(tuple[mode], entries, rank))
                .product()
        };
        memory::collect(self.tuples.iter().map(product))
    }

    /// `y = K̃ x`.
    pub fn apply(&self, cx: &Context, x: &[f64]) -> Result<Vec<f64>> {
        Ok(self.products(cx, Some(x), None::<fn(usize, f64) -> f64>)?.0)
    }

    /// `K̃ᵀ v`, where `v` is given by row number.
    pub fn transpose(&self, cx: &Context, v: impl Fn(usize) -> f64 + Sync) -> Result<Vec<f64>> {
        Ok(self.products(cx, None, Some(|row, _| v(row)))?.1)
    }

    /// `y = K̃ x`, and `K̃ᵀ v` where `v` is given by row number and `y` there, reading each row once.
    pub fn apply_and_transpose(
        &self,
        cx: &Context,
        x: &[f64],
        v: impl Fn(usize, f64) -> f64 + Sync,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        self.products(cx, Some(x), Some(v))
    }

    fn products(
        &self,
        cx: &Context,
        x: Option<&[f64]>,
        v: Option<impl Fn(usize, f64) -> f64 + Sync>,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let dim = (self.left.rank, self.right.rank);
        let x =
            x.map(|x| memory::collect(self.places.iter().map(|&place| x[place]))).transpose()?;
        let x = x.as_deref().map(|x| viewed(dim, x));
        let mut y = memory::buffer(&[self.tuples.len()])?;
        let mut total = memory::buffer::<f64>(&[self.places.len()])?;
        let step = (y.len() / WANTED_TASKS).clamp(FEWEST_ROWS_PER_TASK, MOST_ROWS_PER_TASK);
        let tasks = chunks(y.len(), step).zip(y.chunks_mut(step));
        let task = |(rows, y)| match &self.sparse {
            Some(sparse) => sparse.task(self.tuples, rows, x, v.as_ref(), y),
            None => self.task(rows, x, v.as_ref(), y),
        };
        cx.fold(self.work, tasks, task, |part| {
            self.places.iter().zip(&part).for_each(|(&place, part)| total[place] += part);
        })?;
        Ok((y, total))
    }

    /// Returns these rows' share of the transposed product, as a matrix like `X`.
    fn task(
        &self,
        rows: Range<usize>,
        x: Option<ArrayView2<'_, f64>>,
        v: Option<&impl Fn(usize, f64) -> f64>,
        y: &mut [f64],
    ) -> Result<Array2<f64>> {
        let left = &self.left;
        let right = &self.right;
        let tuples = self.tuples;
        let same_left = |a: usize, b: usize| {
            left.factors.iter().all(|own| tuples.get(a)[own.mode] == tuples.get(b)[own.mode])
        };
        let mut starts: Vec<usize> =
            rows.clone().filter(|&row| row == rows.start || !same_left(row - 1, row)).collect();
        starts.push(rows.end);
        let groups = starts.len() - 1;
        let height = (GEMM_ENTRIES / left.rank.max(right.rank)).max(FEWEST_GEMM_ROWS).min(groups);

        let mut share = memory::zeros((if v.is_some() { left.rank } else { 0 }, right.rank))?;
        let mut lefts = memory::zeros((height, left.rank))?;
        let mut lines = memory::zeros((height, right.rank))?;
        let mut scratch = memory::buffer(&[right.rank])?;
        let mut sum = memory::buffer(&[right.rank])?;
        for batch in chunks(groups, height) {
            let starts = &starts[batch.start..=batch.end];
            let mut lefts = lefts.slice_mut(s![..batch.len(), ..]);
            let mut lines = lines.slice_mut(s![..batch.len(), ..]);
            simd::vectorized!(|| {
                let outs = lefts.flat_mut().chunks_exact_mut(left.rank);
                for (out, &start) in outs.zip(starts) {
                    left.write(tuples.get(start), out);
                }
            });
            if let Some(x) = x {
                blas::gemm(1.0, lefts.view(), x, 0.0, lines.view_mut())?;
            }
            // Each line comes in as lᵀ X, and leaves as the sum of v r over its group.
            simd::vectorized!(|| {
                let lines = lines.flat_mut().chunks_exact_mut(right.rank);
                for (line, group) in lines.zip(starts.windows(2)) {
                    sum.fill(0.0);
                    for row in group[0]..group[1] {
                        right.prefetch(tuples.get((row + LOOK_AHEAD).min(rows.end - 1)));
                        let r = right.row(tuples.get(row), &mut scratch);
                        let value = if x.is_some() { kernel::dot(line, r) } else { 0.0 };
                        y[row - rows.start] = value;
                        if let Some(v) = v {
                            let weight = v(row, value);
                            add_multiple(&mut sum, weight, r);
                        }
                    }
                    line.copy_from_slice(&sum);
                }
            });
            if v.is_some() {
                blas::gemm(1.0, lefts.t(), lines.view(), 1.0, share.view_mut())?;
            }
        }
        Ok(share)
    }
}
