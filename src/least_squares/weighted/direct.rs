//! The normal equations as a banded matrix, and its Cholesky factor.

use std::rc::Rc;

use super::axis::Axis;
use super::separable::Term;
use crate::blas::{Band, BandFactor};
use crate::error::{Error, ErrorKind, Result};
use crate::kron::Factor;
use crate::runtime::memory::{self, volume};
use crate::runtime::threads::Context;
use crate::source::Dims;

/// The numbering of the coefficients that makes the band narrowest.
pub(super) struct Ordering {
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
        let origin = |value| Entry { row: 0, column: 0, place: 0, value };
        for term in terms {
            let lists: Vec<_> =
                (0..axes.len()).map(|axis| self.entries(axis, term.matrices[axis])).collect();
            add_kronecker_product(&mut band, &lists, &[1.0], origin(term.strength));
        }
        if let Some(table) = table {
            let lists: Vec<_> =
                (0..axes.len()).map(|axis| self.table_entries(axes, axis)).collect();
            add_kronecker_product(&mut band, &lists, table, origin(1.0));
        }
        if !band.is_finite() {
            let text = "the normal equations overflow; rescale the weights or the penalties";
            return Err(Error::new(ErrorKind::Numerical, text));
        }
        Ok(band)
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
        let table_stride: usize = axes[number + 1..].iter().map(|a| a.pair_count()).product();
        let mut entries = Vec::new();
        for j in 0..axis.columns() {
            for i in j.saturating_sub(axis.band)..axis.columns().min(j + axis.band + 1) {
                let place = axis.pair(i, j) * table_stride;
                entries.push(Entry { row: i * stride, column: j * stride, place, value: 1.0 });
            }
        }
        entries
    }
}

/// Adds the lower triangle of the Kronecker product of the lists, each entry times its place in `table`.
fn add_kronecker_product(band: &mut Band, lists: &[Vec<Entry>], table: &[f64], outer: Entry) {
    for own in &lists[0] {
        let entry = Entry {
            row: outer.row + own.row,
            column: outer.column + own.column,
            place: outer.place + own.place,
            value: outer.value * own.value,
        };
        if lists.len() > 1 {
            add_kronecker_product(band, &lists[1..], table, entry);
        } else if entry.row >= entry.column {
            *band.at(entry.row, entry.column) += entry.value * table[entry.place];
        }
    }
}

pub(super) struct Cholesky {
    factor: BandFactor,
    places: Vec<usize>,
    /// The diagonal of `H`. Where it is zero, nothing touches the coefficient, which is left at zero.
    pub diagonal: Vec<f64>,
}

impl Cholesky {
    /// `None` where the matrix, less its zero rows and columns, is not positive definite.
    pub fn new(cx: &Context, mut band: Band, ordering: &Ordering) -> Result<Option<Self>> {
        let places = ordering.places()?;
        let diagonal = memory::collect(places.iter().map(|&place| *band.at(place, place)))?;
        for (&place, _) in places.iter().zip(&diagonal).filter(|(_, entry)| **entry == 0.0) {
            *band.at(place, place) = 1.0;
        }
        Ok(band.factorize(cx)?.map(|factor| Self { factor, places, diagonal }))
    }

    pub fn rank(&self) -> usize {
        self.diagonal.iter().filter(|&&entry| entry > 0.0).count()
    }

    pub fn solve(&self, cx: &Context, x: &[f64]) -> Result<Vec<f64>> {
        let mut ordered = memory::buffer(&[x.len()])?;
        self.places.iter().zip(x).for_each(|(&place, x)| ordered[place] = *x);
        self.factor.solve(cx, &mut ordered)?;
        memory::collect(self.places.iter().map(|&place| ordered[place]))
    }
}
