//! The factors on one side of the split, and the Kronecker product of their rows.

use crate::pass::Matrix;
use crate::runtime::simd;
use crate::source::Sparse;

#[derive(Clone, Copy)]
pub(super) enum Entries<'a> {
    /// In C order.
    Dense(&'a [f64]),
    Sparse(&'a Sparse),
}

/// Each factor's mode, entries and rank.
pub(super) struct Group<'a> {
    pub factors: Vec<(usize, Entries<'a>, usize)>,
    pub rank: usize,
}

impl<'a> Group<'a> {
    pub fn new(factors: &[Matrix<'a>], modes: &[usize]) -> Self {
        let entries = |factor| match factor {
            Matrix::Dense(dense) => {
                Entries::Dense(dense.to_slice().expect("factors are in C order"))
            }
            Matrix::Sparse { entries, .. } => Entries::Sparse(entries),
        };
        let factors: Vec<_> = modes
            .iter()
            .map(|&mode| (mode, entries(factors[mode]), factors[mode].ncols()))
            .collect();
        Self { rank: factors.iter().map(|factor| factor.2).product(), factors }
    }

    /// Writes the Kronecker product of this side's rows.
    #[inline(always)]
    pub fn write(&self, tuple: &[usize], out: &mut [f64]) {
        let mut length = 1;
        out[0] = 1.0;
        for &(mode, entries, rank) in self.factors.iter().rev() {
            let (tail, copies) = out[..length * rank].split_at_mut(length);
            let mut first = 0.0;
            match entries {
                Entries::Dense(entries) => {
                    let row = &entries[tuple[mode] * rank..][..rank];
                    first = row[0];
                    if length == 1 {
                        copies
                            .iter_mut()
                            .zip(&row[1..])
                            .for_each(|(to, weight)| *to = weight * tail[0]);
                    } else {
                        copies
                            .chunks_exact_mut(length)
                            .zip(&row[1..])
                            .for_each(|(copy, &weight)| scaled(copy, weight, tail));
                    }
                }
                Entries::Sparse(entries) => {
                    copies.fill(0.0);
                    for (column, weight) in entries.row(tuple[mode]) {
                        match column.checked_sub(1) {
                            Some(copy) => scaled(&mut copies[copy * length..], weight, tail),
                            None => first = weight,
                        }
                    }
                }
            }
            tail.iter_mut().for_each(|entry| *entry *= first);
            length *= rank;
        }
    }

    /// The same, without a copy for a single dense factor.
    #[inline(always)]
    pub fn row<'r>(&'r self, tuple: &[usize], scratch: &'r mut [f64]) -> &'r [f64] {
        if let [(mode, Entries::Dense(entries), rank)] = self.factors[..] {
            return &entries[tuple[mode] * rank..][..rank];
        }
        self.write(tuple, scratch);
        scratch
    }

    #[inline(always)]
    pub fn prefetch(&self, tuple: &[usize]) {
        for &(mode, entries, rank) in &self.factors {
            if let Entries::Dense(entries) = entries {
                let row = &entries[tuple[mode] * rank..][..rank];
                row.chunks(8).take(16).for_each(|line| simd::prefetch(line.as_ptr()));
            }
        }
    }
}

#[inline(always)]
fn scaled(out: &mut [f64], weight: f64, entries: &[f64]) {
    out.iter_mut().zip(entries).for_each(|(to, from)| *to = weight * from);
}
