//! `H` as a banded matrix.

use std::rc::Rc;

use super::axis::Axis;
use super::separable::Term;
use crate::blas::Band;
use crate::error::{Error, Result};
use crate::kron::Factor;
use crate::runtime::{memory, volume};
use crate::source::Dims;

/// The numbering of the coefficients that makes the band narrowest.
pub(crate) struct Ordering {
    shape: Dims,
    strides: Dims,
    /// The number of diagonals below the main one.
    pub width: usize,
}

/// One entry of one axis's matrix. The sums of these offsets over the axes give the row and the
/// column of an entry of the Kronecker product, and its place in the table of `KᵀWK`.
#[derive(Clone, Copy)]
struct Entry {
    row: usize,
    column: usize,
    place: usize,
    value: f64,
}

impl Ordering {
    pub fn new(axes: &[Rc<Axis>]) -> Self {
        let shape: Dims = axes.iter().map(|axis| axis.columns()).collect();
        let bands: Dims = axes.iter().map(|axis| axis.band_with_penalty()).collect();
        // By an exchange argument, the axis with the least share of itself in the band goes slowest.
        let share = |axis: usize| bands[axis] as f64 / (shape[axis] - 1).max(1) as f64;
        let mut fastest_first: Dims = (0..axes.len()).rev().collect();
        fastest_first.sort_by(|&a, &b| share(b).total_cmp(&share(a)));
        let mut strides = shape.clone();
        let mut stride = 1;
        for axis in fastest_first {
            strides[axis] = stride;
            stride *= shape[axis];
        }
        let width = bands.iter().zip(&strides).map(|(band, stride)| band * stride).sum();
        Self { shape, strides, width }
    }

    fn size(&self) -> usize {
        volume(&self.shape) as usize
    }

    /// For each coefficient in C order, its number in the band.
    pub fn places(&self) -> Result<Vec<usize>> {
        let place = |mut flat: usize| {
            let mut place = 0;
            for (length, stride) in self.shape.iter().zip(&self.strides).rev() {
                place += flat % length * stride;
                flat /= length;
            }
            place
        };
        memory::collect((0..self.size()).map(place))
    }

    /// The sum of the terms, and of `KᵀWK` if the table of its distinct entries is given.
    pub fn assemble(
        &self,
        axes: &[Rc<Axis>],
        terms: &[Term<'_>],
        table: Option<&[f64]>,
    ) -> Result<Band> {
        let mut band = Band::zeros(self.size(), self.width)?;
        // Each axis lists both halves of its band, in a vector that grows by doubling.
        let listed = |&length: &usize| (length * length.min(2 * self.width + 1)) as f64;
        let listed: f64 = self.shape.iter().map(listed).sum();
        memory::check_allocatable(2.0 * size_of::<Entry>() as f64 * listed)?;
        for term in terms {
            self.visit_term(term, |i, j, value| *band.at(i, j) += value);
        }
        if let Some(table) = table {
            self.visit_table(axes, |i, j, place| *band.at(i, j) += table[place]);
        }
        if !band.is_finite() {
            let text = "the normal equations overflow; rescale the weights or the penalties";
            return Err(Error::numerical(text));
        }
        Ok(band)
    }

    /// The multiply-adds of a Cholesky factorization, roughly.
    pub fn work(&self) -> f64 {
        let width = self.width as f64;
        (self.size() as f64 - width * 2.0 / 3.0) * width * width
    }

    /// Calls `visit` with the row, the column and the value of each nonzero in a term's lower triangle.
    pub fn visit_term(&self, term: &Term<'_>, mut visit: impl FnMut(usize, usize, f64)) {
        let lists: Vec<_> =
            (0..self.shape.len()).map(|axis| self.entries(axis, term.matrices[axis])).collect();
        let origin = Entry { row: 0, column: 0, place: 0, value: term.strength };
        visit_kronecker_product(&lists, origin, &mut |entry| {
            visit(entry.row, entry.column, entry.value)
        });
    }

    /// The same for `KᵀWK`, with each entry's place in the table for its value.
    pub fn visit_table(&self, axes: &[Rc<Axis>], mut visit: impl FnMut(usize, usize, usize)) {
        let lists: Vec<_> = (0..axes.len()).map(|axis| self.table_entries(axes, axis)).collect();
        let origin = Entry { row: 0, column: 0, place: 0, value: 1.0 };
        visit_kronecker_product(&lists, origin, &mut |entry| {
            visit(entry.row, entry.column, entry.place)
        });
    }

    /// The nonzeros of a matrix on one axis, or of the identity.
    fn entries(&self, axis: usize, matrix: Option<&Factor>) -> Vec<Entry> {
        let stride = self.strides[axis];
        let entry = |i, j, value| Entry { row: i * stride, column: j * stride, place: 0, value };
        let Some(matrix) = matrix else {
            return (0..self.shape[axis]).map(|i| entry(i, i, 1.0)).collect();
        };
        let mut entries = Vec::new();
        matrix.for_each_row(|j, nonzeros| {
            entries.extend(nonzeros.iter().map(|&(i, value)| entry(i, j, value)));
        });
        entries
    }

    /// The pairs of columns of one factor that share a row.
    fn table_entries(&self, axes: &[Rc<Axis>], number: usize) -> Vec<Entry> {
        let axis = &axes[number];
        let stride = self.strides[number];
        let table_stride: usize = axes[number + 1..].iter().map(|a| a.pairs().count()).product();
        let mut entries = Vec::new();
        for j in 0..axis.columns() {
            for i in j.saturating_sub(axis.band)..axis.columns().min(j + axis.band + 1) {
                let place = axis.pairs().number(i, j) * table_stride;
                entries.push(Entry { row: i * stride, column: j * stride, place, value: 1.0 });
            }
        }
        entries
    }
}

/// Visits the lower triangle of the Kronecker product of the lists.
fn visit_kronecker_product(lists: &[Vec<Entry>], outer: Entry, visit: &mut impl FnMut(Entry)) {
    for own in &lists[0] {
        let entry = Entry {
            row: outer.row + own.row,
            column: outer.column + own.column,
            place: outer.place + own.place,
            value: outer.value * own.value,
        };
        if lists.len() > 1 {
            visit_kronecker_product(&lists[1..], entry, visit);
        } else if entry.row >= entry.column {
            visit(entry);
        }
    }
}
