//! Choosing the paper's balanced split of the factors into a left and a right group.
//!
//! Sampled rows that share their left indices share one line of a GEMM, and then cost one dot
//! product each. GEMM stands in for the paper's fast rectangular multiplication.

use crate::source::Dims;

/// Beyond this order the subsets are too many, and only leading modes are tried.
const ALL_SUBSETS: usize = 10;
/// Measured, in multiply-adds within GEMM: writing and reading an entry of one of its operands; and one
/// term of a row's dot product, which takes twice as long if the row must first be formed.
const OPERAND_COST: f64 = 6.0;
const DOT_COST: f64 = 4.0;

pub(crate) struct Split {
    pub left: Dims,
    pub right: Dims,
    /// For one product, in units of one multiply-add within GEMM.
    pub cost: f64,
}

impl Split {
    /// For `samples` rows of factors with these numbers of rows and columns.
    pub fn cheapest(lengths: &[usize], ranks: &[usize], samples: f64) -> Self {
        let order = lengths.len();
        let rate = |subset: u64| {
            let (left, right): (Dims, Dims) = (0..order).partition(|mode| subset >> mode & 1 == 1);
            let size = |modes: &[usize], of: &[usize]| {
                modes.iter().map(|&m| of[m] as f64).product::<f64>()
            };
            let left_rank = size(&left, ranks);
            let right_rank = size(&right, ranks);
            let places = size(&left, lengths);
            // The expected number of distinct left rows among the samples.
            let distinct = -places * (-samples / places).exp_m1();
            let per_group = left_rank * right_rank + OPERAND_COST * (left_rank + right_rank);
            let per_sample = right_rank * if right.len() > 1 { 2.0 * DOT_COST } else { DOT_COST };
            // Among equals, the right factors should be small enough to stay in cache.
            let fetched: f64 = right.iter().map(|&m| ((lengths[m] * ranks[m]) as f64).ln()).sum();
            Self { left, right, cost: distinct * per_group + samples * (per_sample + fetched) }
        };
        let subsets: Vec<u64> = match order {
            ..=ALL_SUBSETS => (0..(1 << order) - 1).collect(),
            _ => (0..order).map(|count| (1 << count) - 1).collect(),
        };
        let best = subsets.into_iter().map(rate).min_by(|a, b| a.cost.total_cmp(&b.cost));
        best.expect("the empty subset is always tried")
    }

    /// The order in which tuples must be sorted.
    pub fn modes(&self) -> Dims {
        self.left.iter().chain(&self.right).copied().collect()
    }
}
