//! The product with factors that change the size little, one whole GEMM for each.
//!
//! A pass cuts the data into blocks, which pays only if little comes out of each. Here the tensor is a
//! matrix whose rows are its first axis. Each product moves that axis to the end, so after the last, all
//! are back in order.

use ndarray::{ArrayD, ArrayView2, ArrayViewD, Axis, CowArray, Ix2};

use crate::error::Result;
use crate::pass::matrix::Operands;
use crate::runtime::{Context, Flat, into_vec, memory, shaped, viewed, volume};
use crate::source::{Dims, Source, Strided, standard};
use crate::tuning::ProductTuning;
use crate::{blas, scale};

/// Neighbouring factors are merged up to this many rows. Their product is then still bound by memory.
const MERGED_ROWS: usize = 16;
/// Each GEMM is cut into an even number of tasks, up to this many. Each packs the whole factor, so it has
/// about this many rows at least, or half as many as the factor has columns.
const TASKS: usize = 16;
const FEWEST_TASK_ROWS: usize = 256;

impl Source<'_> {
    /// Like [`Source::contract`], in C order. `None` unless the matrices are all dense and nearly square.
    pub fn contract_if_square(
        &self,
        cx: &Context,
        matrices: &Operands<'_>,
    ) -> Result<Option<ArrayD<f64>>> {
        let factors = square_factors(self.shape(), matrices, &cx.tuning.products)
            .filter(|_| !self.cost().skips_zeros());
        let Some(factors) = factors else { return Ok(None) };
        let in_place = self.array().filter(|_| self.exponent() == 0 && self.is_as_stored());
        let entries = match in_place.and_then(Strided::as_slice) {
            Some(entries) => {
                self.count(entries.len() as f64);
                rotating_products(cx, entries, &factors)?
            }
            None => {
                let copy = standard(self.copy(cx)?)?;
                rotating_products(cx, copy.flat(), &factors)?
            }
        };
        let shape: Dims =
            matrices.iter().map(|matrix| matrix.map_or(1, |matrix| matrix.ncols())).collect();
        Ok(Some(shaped(&shape[..], entries)))
    }
}

/// `core` times the transpose of a matrix along every axis, in C order.
pub(crate) fn contract_by_axes(
    cx: &Context,
    core: ArrayViewD<'_, f64>,
    matrices: &[ArrayView2<'_, f64>],
) -> Result<ArrayD<f64>> {
    let copy = core.as_slice().is_none().then(|| memory::copy(core.view())).transpose()?;
    let entries = copy.as_ref().map_or(core.as_slice(), |copy| copy.as_slice()).expect("C order");
    let shape: Dims = matrices.iter().map(|matrix| matrix.ncols()).collect();
    Ok(shaped(&shape[..], rotating_products(cx, entries, matrices)?))
}

fn square_factors<'m>(
    shape: &[usize],
    matrices: &Operands<'m>,
    tuning: &ProductTuning,
) -> Option<Vec<ArrayView2<'m, f64>>> {
    if volume(shape) < tuning.fewest_entries_for_gemms {
        return None;
    }
    let is_nearly_square = |(rows, columns): (usize, usize)| {
        rows.max(columns) <= tuning.most_square_aspect * rows.min(columns)
    };
    let changed =
        matrices.iter().zip(shape).filter(|(matrix, length)| matrix.is_some() || **length > 1);
    let dense = changed.map(|(matrix, _)| (*matrix)?.dense().filter(|a| is_nearly_square(a.dim())));
    dense.collect::<Option<Vec<_>>>().filter(|factors| factors.len() >= 2)
}

fn rotating_products(
    cx: &Context,
    entries: &[f64],
    factors: &[ArrayView2<'_, f64>],
) -> Result<Vec<f64>> {
    let mut latest: Option<Vec<f64>> = None;
    let mut spare: Option<Vec<f64>> = None;
    for factor in merged(factors) {
        let from = latest.as_deref().unwrap_or(entries);
        let fibres = from.len() / factor.nrows();
        let from = viewed((factor.nrows(), fibres), from);
        // GEMM need not clear a new buffer.
        let (buffer, kept_share) =
            match spare.filter(|spare| spare.len() == fibres * factor.ncols()) {
                Some(spare) => (spare, 0.0),
                None => (into_vec(blas::parallel_zeros(cx, &[fibres, factor.ncols()])?), 1.0),
            };
        let mut to = shaped((fibres, factor.ncols()), buffer);
        let least_rows = FEWEST_TASK_ROWS.max(factor.ncols() / 2);
        let tasks = (fibres / least_rows).clamp(2, TASKS).next_multiple_of(2);
        let step = fibres.div_ceil(tasks);
        let tasks =
            from.axis_chunks_iter(Axis(1), step).zip(to.axis_chunks_iter_mut(Axis(0), step));
        cx.for_each(2.0 * (fibres * factor.len()) as f64, tasks, |(from, to)| {
            blas::gemm(1.0, from.t(), factor.view(), kept_share, to)
        })?;
        spare = latest.replace(into_vec(to));
    }
    Ok(latest.expect("there is a factor"))
}

fn merged<'m>(factors: &[ArrayView2<'m, f64>]) -> Vec<CowArray<'m, f64, Ix2>> {
    let mut merged: Vec<CowArray<'m, f64, Ix2>> = Vec::new();
    for &factor in factors {
        // Entries of an extreme scale could leave the range when multiplied by each other.
        let is_ordinary = |a: ArrayView2<'_, f64>| {
            scale::extreme_exponent(&a.iter().copied().collect::<Vec<_>>()) == 0
        };
        match merged.last_mut() {
            Some(last)
                if last.nrows() * factor.nrows() <= MERGED_ROWS
                    && is_ordinary(last.view())
                    && is_ordinary(factor) =>
            {
                *last = ndarray::linalg::kron(last, &factor).into();
            }
            _ => merged.push(factor.into()),
        }
    }
    merged
}
