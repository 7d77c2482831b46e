//! Rows of a Kronecker product of sparse factors, by their nonzeros alone.
//!
//! At scattered points no two rows share a half, so the balanced split would spend a whole product with `X` on each.

use std::ops::Range;

use ndarray::{Array2, ArrayView2};

use super::group::{Entries, Group, Member};
use super::tuples::Tuples;
use crate::error::Result;
use crate::runtime::{Flat, memory};
use crate::source::Sparse;

/// A nonzero of a row costs as much as this many multiply-adds within GEMM.
const NONZERO_COST: f64 = 40.0;

pub(super) struct SparseRows<'a> {
    /// The mode, the entries and the rank of each factor, the slowest in `X` first.
    factors: Vec<(usize, &'a Sparse, usize)>,
    /// The shape of `X`.
    dim: (usize, usize),
}

impl<'a> SparseRows<'a> {
    /// `None` unless every factor is sparse, and a row then costs less than `cost_per_row`.
    pub fn new(left: &Group<'a>, right: &Group<'a>, cost_per_row: f64) -> Option<Self> {
        let sparse = |&Member { mode, entries, rank }: &Member<'a>| match entries {
            Entries::Sparse(entries) => Some((mode, entries, rank)),
            Entries::Dense(_) => None,
        };
        let factors: Vec<_> =
            left.factors.iter().chain(&right.factors).map(sparse).collect::<Option<_>>()?;
        let per_row =
            factors.iter().map(|(_, own, _)| own.values.len() as f64 / own.shape[0] as f64);
        let nonzeros: f64 = per_row.product();
        (NONZERO_COST * nonzeros < cost_per_row)
            .then_some(Self { factors, dim: (left.rank, right.rank) })
    }

    /// Writes these rows of the product with `x` to `y`, and returns their share of the transposed product with `v`.
    pub fn task(
        &self,
        tuples: &Tuples,
        rows: Range<usize>,
        x: Option<ArrayView2<'_, f64>>,
        v: Option<&impl Fn(usize, f64) -> f64>,
        y: &mut [f64],
    ) -> Result<Array2<f64>> {
        let mut share = memory::zeros(if v.is_some() { self.dim } else { (0, 0) })?;
        let sums = share.flat_mut();
        let x = x.map(|x| x.to_slice().expect("C order"));
        let mut nonzeros: Vec<(usize, f64)> = Vec::new();
        let mut longer = Vec::new();
        for (row, y) in rows.zip(y) {
            nonzeros.clear();
            nonzeros.push((0, 1.0));
            for &(mode, entries, rank) in &self.factors {
                longer.clear();
                for &(place, value) in &nonzeros {
                    let own = entries.row(tuples.get(row)[mode]);
                    longer
                        .extend(own.map(|(column, entry)| (place * rank + column, value * entry)));
                }
                std::mem::swap(&mut nonzeros, &mut longer);
            }
            *y = x.map_or(0.0, |x| nonzeros.iter().map(|&(place, value)| x[place] * value).sum());
            if let Some(v) = v {
                let weight = v(row, *y);
                nonzeros.iter().for_each(|&(place, value)| sums[place] += weight * value);
            }
        }
        Ok(share)
    }
}
