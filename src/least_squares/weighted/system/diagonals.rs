//! `H` of local bases by its diagonals on the grid of coefficients.
//!
//! `H[i, j]` is zero unless `i` and `j` are near each other on every axis. It is also unchanged when the
//! two are exchanged on any one axis. So for each tuple `a` of distances there is one array, a diagonal,
//! that holds the entry of every such pair at `min(i, j)`, taken axis by axis.

use std::collections::BTreeMap;
use std::rc::Rc;

use ndarray::{Array2, ArrayViewMutD};

use super::axis::Axis;
use super::separable::Term;
use crate::error::Result;
use crate::kron::Factor;
use crate::pass::{add_multiple, prepend_row};
use crate::runtime::{Flat, memory, viewed};
use crate::source::{Block, Dims};

/// For each tuple of distances that occurs, its diagonal in C order.
pub(crate) struct Diagonals {
    pub shape: Dims,
    pub by_distances: BTreeMap<Dims, Vec<f64>>,
}

impl Diagonals {
    pub fn new(shape: &[usize]) -> Self {
        Self { shape: shape.into(), by_distances: BTreeMap::new() }
    }

    pub fn try_clone(&self) -> Result<Self> {
        let mut copy = Self::new(&self.shape);
        for (distances, diagonal) in &self.by_distances {
            copy.at(distances)?.copy_from_slice(diagonal);
        }
        Ok(copy)
    }

    pub fn at(&mut self, distances: &[usize]) -> Result<&mut [f64]> {
        if !self.by_distances.contains_key(distances) {
            self.by_distances.insert(distances.into(), memory::buffer(&self.shape)?);
        }
        Ok(self.by_distances.get_mut(distances).expect("it is there now"))
    }

    /// Adds `KᵀWK` from the table of its distinct entries.
    pub fn add_table(&mut self, axes: &[Rc<Axis>], table: &[f64]) -> Result<()> {
        let pairs: Dims = axes.iter().map(|axis| axis.pairs().count()).collect();
        let table = viewed(&pairs[..], table);
        let shape = self.shape.clone();
        for distances in all_tuples(axes.iter().map(|axis| axis.band + 1).collect()) {
            let length = |axis: usize| shape[axis] - distances[axis];
            let from = table.slice_each_axis(|axis| {
                let axis = axis.axis.index();
                let first = axes[axis].pairs().number(0, distances[axis]);
                (first..first + length(axis)).into()
            });
            let mut to = ArrayViewMutD::from_shape(&shape[..], self.at(&distances)?)
                .expect("the size is the shape's");
            to.slice_each_axis_mut(|axis| (..length(axis.axis.index())).into())
                .scaled_add(1.0, &from);
        }
        Ok(())
    }

    pub fn add_term(&mut self, term: &Term<'_>) -> Result<()> {
        // Row a of each matrix is that axis's diagonal at distance a.
        let of_axis = |(matrix, &length): (&Option<&Factor>, &usize)| {
            let Some(matrix) = matrix else { return Ok(memory::zeros((1, length))? + 1.0) };
            let mut diagonals = memory::zeros((matrix.bandwidth() + 1, length))?;
            matrix.for_each_row(|row, nonzeros| {
                for &(column, value) in nonzeros.iter().filter(|entry| entry.0 >= row) {
                    diagonals[[column - row, row]] = value;
                }
            });
            Ok(diagonals)
        };
        let of_axes: Vec<Array2<f64>> =
            term.matrices.iter().zip(&self.shape).map(of_axis).collect::<Result<_>>()?;
        let mut product = memory::buffer(&self.shape)?;
        for distances in all_tuples(of_axes.iter().map(Array2::nrows).collect()) {
            product[0] = term.strength;
            let mut length = 1;
            for (diagonals, &distance) in of_axes.iter().zip(&distances).rev() {
                length = prepend_row(diagonals.row(distance).flat(), &mut product, length);
            }
            add_multiple(self.at(&distances)?, 1.0, &product);
        }
        Ok(())
    }

    /// The greatest distance on an axis.
    pub fn band(&self, axis: usize) -> usize {
        self.by_distances.keys().map(|distances| distances[axis]).max().unwrap_or(0)
    }
}

/// Every tuple of indices below `counts`.
pub(crate) fn all_tuples(counts: Dims) -> impl Iterator<Item = Dims> {
    let tuples = Block::whole(&counts);
    let order: Dims = (0..counts.len()).collect();
    (0..tuples.len()).map(move |position| tuples.index(&order, position))
}
