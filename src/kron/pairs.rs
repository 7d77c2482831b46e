//! The pairs of a factor's columns that can share a row.
//!
//! `KᵀWK` has one distinct entry for each tuple of such pairs, and the variance of a fitted value needs the
//! covariance at the same tuples (Currie, Durbán and Eilers, 2006).

use super::factors::Factor;
use crate::error::Result;
use crate::runtime::memory;

#[derive(Clone, Copy)]
pub(crate) struct Pairs {
    pub columns: usize,
    /// The most by which the two columns lie apart. It is below `columns`.
    pub band: usize,
}

impl Pairs {
    pub fn count(self) -> usize {
        self.number(self.columns - 1, self.columns - 1 - self.band) + 1
    }

    /// The diagonal's pairs come first, and then each band's.
    pub fn number(self, i: usize, j: usize) -> usize {
        let apart = i.abs_diff(j);
        apart * self.columns - apart * apart.saturating_sub(1) / 2 + i.min(j)
    }

    /// For each row of `factor`, the product of each pair of its entries.
    pub fn products(self, factor: &Factor) -> Result<Factor> {
        let shape = [factor.matrix().nrows(), self.count()];
        let each_product = |visit: &mut dyn FnMut(usize, usize, f64)| {
            factor.for_each_row(|row, nonzeros| {
                for (number, &(i, a)) in nonzeros.iter().enumerate() {
                    for &(j, b) in nonzeros[number..].iter().take_while(|(j, _)| j - i <= self.band)
                    {
                        visit(row, self.number(i, j), a * b);
                    }
                }
            });
        };
        if matches!(factor, Factor::Dense(_)) {
            let mut products = memory::zeros(shape)?;
            each_product(&mut |row, pair, value| products[[row, pair]] = value);
            return Ok(Factor::Dense(products));
        }
        let mut count = 0;
        each_product(&mut |_, _, _| count += 1);
        let mut entries = memory::with_capacity(count)?;
        each_product(&mut |row, pair, value| entries.push((row, pair, value)));
        Factor::from_entries(shape, entries)
    }
}
