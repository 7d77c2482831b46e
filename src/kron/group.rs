//! The factors on one side of the split, and the Kronecker product of their rows.

use crate::pass::{Matrix, prepend_row, prepend_sparse_row};
use crate::runtime::simd;
use crate::source::Sparse;

#[derive(Clone, Copy)]
pub(super) enum Entries<'a> {
    /// In C order.
    Dense(&'a [f64]),
    Sparse(&'a Sparse),
}

/// The most cache lines of a row that are fetched in advance. The hardware follows a longer one by itself.
const PREFETCHED_LINES: usize = 16;
const ENTRIES_PER_LINE: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    pub mode: usize,
    pub entries: Entries<'a>,
    pub rank: usize,
}

pub(super) struct Group<'a> {
    pub factors: Vec<Member<'a>>,
    /// The product of the factors' ranks.
    pub rank: usize,
}

impl<'a> Group<'a> {
    pub fn new(factors: &[Matrix<'a>], modes: &[usize]) -> Self {
        let member = |&mode: &usize| {
            let entries = match factors[mode] {
                Matrix::Dense(dense) => {
                    Entries::Dense(dense.to_slice().expect("factors are in C order"))
                }
                Matrix::Sparse { entries, .. } => Entries::Sparse(entries),
            };
            Member { mode, entries, rank: factors[mode].ncols() }
        };
        let factors: Vec<_> = modes.iter().map(member).collect();
        Self { rank: factors.iter().map(|factor| factor.rank).product(), factors }
    }

    /// Writes the Kronecker product of this side's rows.
    #[inline(always)]
    pub fn write(&self, tuple: &[usize], out: &mut [f64]) {
        let mut length = 1;
        out[0] = 1.0;
        for &Member { mode, entries, rank } in self.factors.iter().rev() {
            length = match entries {
                Entries::Dense(entries) => {
                    prepend_row(&entries[tuple[mode] * rank..][..rank], out, length)
                }
                Entries::Sparse(entries) => {
                    prepend_sparse_row(entries.row(tuple[mode]), rank, out, length)
                }
            };
        }
    }

    /// That product, without a copy for a single dense factor.
    #[inline(always)]
    pub fn row<'r>(&'r self, tuple: &[usize], scratch: &'r mut [f64]) -> &'r [f64] {
        if let [Member { mode, entries: Entries::Dense(entries), rank }] = self.factors[..] {
            return &entries[tuple[mode] * rank..][..rank];
        }
        self.write(tuple, scratch);
        scratch
    }

    #[inline(always)]
    pub fn prefetch(&self, tuple: &[usize]) {
        for &Member { mode, entries, rank } in &self.factors {
            if let Entries::Dense(entries) = entries {
                let row = &entries[tuple[mode] * rank..][..rank];
                row.chunks(ENTRIES_PER_LINE)
                    .take(PREFETCHED_LINES)
                    .for_each(|line| simd::prefetch(line.as_ptr()));
            }
        }
    }
}
