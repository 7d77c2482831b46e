//! A row of a Kronecker product, built from the last factor's row to the first.

use crate::pass::kernel::add_multiple;

/// Replaces the first `length` entries of `product` by the Kronecker product of `row` with them.
/// Returns the new length.
#[inline(always)]
pub(crate) fn prepend_row(row: &[f64], product: &mut [f64], length: usize) -> usize {
    let (old, copies) = product.split_at_mut(length);
    if let [only] = *old {
        copies.iter_mut().zip(&row[1..]).for_each(|(to, weight)| *to = weight * only);
    } else {
        for (copy, weight) in copies.chunks_exact_mut(length).zip(&row[1..]) {
            copy.iter_mut().zip(&*old).for_each(|(to, from)| *to = weight * from);
        }
    }
    old.iter_mut().for_each(|entry| *entry *= row[0]);
    length * row.len()
}

/// Like [`prepend_row`], for a row of `columns` entries that is given by its nonzeros.
#[inline(always)]
pub(crate) fn prepend_sparse_row(
    nonzeros: impl Iterator<Item = (usize, f64)>,
    columns: usize,
    product: &mut [f64],
    length: usize,
) -> usize {
    let (old, copies) = product[..length * columns].split_at_mut(length);
    copies.fill(0.0);
    let mut first = 0.0;
    for (column, weight) in nonzeros {
        match column.checked_sub(1) {
            Some(copy) => add_multiple(&mut copies[copy * length..], weight, old),
            None => first = weight,
        }
    }
    old.iter_mut().for_each(|entry| *entry *= first);
    length * columns
}
