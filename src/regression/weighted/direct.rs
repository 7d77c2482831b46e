//! The normal equations as a banded matrix.

use ndarray::{Array2, aview1, s};

use super::axis::Axis;
use super::separable::Term;
use crate::blas::{self, Band, BandFactor};
use crate::error::{Error, ErrorKind, Result};
use crate::memory::{self, volume};
use crate::parallel::Context;
use crate::tensor::Dims;

/// The numbering of the coefficients that makes the band narrowest.
pub(super) struct Ordering {
    shape: Dims,
    strides: Dims,
    pub width: usize,
}

/// One entry of one axis's matrix: its share of the row, of the column and of the place in a table.
type Entry = ([usize; 3], f64);

impl Ordering {
    pub fn new(axes: &[Axis]) -> Self {
        let band = |axis: &Axis| {
            let entries = axis.penalty.iter().flat_map(|penalty| penalty.indexed_iter());
            entries
                .filter(|entry| *entry.1 != 0.0)
                .fold(axis.band, |band, ((i, j), _)| band.max(i.abs_diff(j)))
        };
        let (shape, bands): (Dims, Dims) =
            axes.iter().map(|axis| (axis.columns(), band(axis))).unzip();
        // By an exchange argument, the axis with the least share of itself in the band goes slowest.
        let share = |axis: usize| bands[axis] as f64 / (shape[axis] - 1).max(1) as f64;
        let mut fastest_first: Dims = (0..axes.len()).rev().collect();
        fastest_first.sort_by(|&a, &b| share(b).total_cmp(&share(a)));
        let (mut strides, mut stride) = (shape.clone(), 1);
        for axis in fastest_first {
            (strides[axis], stride) = (stride, stride * shape[axis]);
        }
        Self {
            width: bands.iter().zip(&strides).map(|(band, stride)| band * stride).sum(),
            shape,
            strides,
        }
    }

    pub fn size(&self) -> f64 {
        volume(&self.shape)
    }

    /// For each coefficient in C order, its number in the band.
    fn places(&self) -> Result<Vec<usize>> {
        let place = |flat: usize| {
            let axes = self.shape.iter().zip(&self.strides).rev();
            axes.fold((0, flat), |(place, rest), (length, stride)| {
                (place + rest % length * stride, rest / length)
            })
            .0
        };
        memory::collect((0..self.size() as usize).map(place))
    }

    /// The terms, and `KᵀWK` from the table of its distinct entries if it is not among them.
    pub fn assemble(
        &self,
        axes: &[Axis],
        terms: &[Term<'_>],
        table: Option<&[f64]>,
    ) -> Result<Band> {
        let mut band = Band::zeros(self.size() as usize, self.width)?;
        // For the lists, which hold both halves of the band of each axis, and grow by doubling.
        let listed = |&length: &usize| (length * length.min(2 * self.width + 1)) as f64;
        memory::expect(
            2.0 * size_of::<Entry>() as f64 * self.shape.iter().map(listed).sum::<f64>(),
        )?;
        let entries = |axis: usize, reach: usize, entry: &dyn Fn(usize, usize) -> (usize, f64)| {
            let (length, stride) = (self.shape[axis], self.strides[axis]);
            let pairs = (0..length).flat_map(|j| {
                (j.saturating_sub(reach)..length.min(j + reach + 1)).map(move |i| (i, j))
            });
            let listed =
                pairs.map(|(i, j)| ([i * stride, j * stride, entry(i, j).0], entry(i, j).1));
            listed.filter(|entry| entry.1 != 0.0).collect::<Vec<Entry>>()
        };
        for term in terms {
            let list = |(axis, matrix): (usize, &Option<ndarray::ArrayView2<'_, f64>>)| match matrix
            {
                Some(matrix) => entries(axis, matrix.nrows(), &|i, j| (0, matrix[[i, j]])),
                None => entries(axis, 0, &|_, _| (0, 1.0)),
            };
            add(
                &mut band,
                &term.matrices.iter().enumerate().map(list).collect::<Vec<_>>(),
                &[1.0],
                ([0; 3], term.strength),
            );
        }
        if let Some(table) = table {
            let list = |(number, axis): (usize, &Axis)| {
                let step: usize = axes[number + 1..].iter().map(Axis::pair_count).product();
                entries(number, axis.band, &|i, j| (axis.pair(i, j) * step, 1.0))
            };
            add(
                &mut band,
                &axes.iter().enumerate().map(list).collect::<Vec<_>>(),
                table,
                ([0; 3], 1.0),
            );
        }
        if !band.is_finite() {
            return Err(Error::new(
                ErrorKind::Numerical,
                "the normal equations overflow; rescale the weights or the penalties",
            ));
        }
        Ok(band)
    }
}

/// Adds the lower part of the Kronecker product of the lists.
fn add(band: &mut Band, lists: &[Vec<Entry>], table: &[f64], ([row, column, place], value): Entry) {
    for &([i, j, offset], entry) in &lists[0] {
        let ([i, j, place], value) = ([row + i, column + j, place + offset], value * entry);
        if lists.len() > 1 {
            add(band, &lists[1..], table, ([i, j, place], value));
        } else if i >= j {
            *band.at(i, j) += value * table[place];
        }
    }
}

pub(super) struct Cholesky {
    factor: BandFactor,
    places: Vec<usize>,
}

impl Cholesky {
    /// `None` where the matrix is not positive definite.
    pub fn new(cx: &Context, band: Band, ordering: &Ordering) -> Result<Option<Self>> {
        band.factorize(cx)?
            .map(|factor| Ok(Self { factor, places: ordering.places()? }))
            .transpose()
    }

    pub fn solve(&self, cx: &Context, x: &[f64]) -> Result<Vec<f64>> {
        let mut ordered = memory::buffer(&[x.len()])?;
        self.places.iter().zip(x).for_each(|(&place, x)| ordered[place] = *x);
        self.factor.solve(cx, &mut ordered)?;
        memory::collect(self.places.iter().map(|&place| ordered[place]))
    }
}

/// For a singular matrix: its eigenvectors, those of the null space last.
pub(super) struct Pseudoinverse {
    energies: Vec<f64>,
    pub vectors: Array2<f64>,
}

impl Pseudoinverse {
    pub fn new(mut band: Band, ordering: &Ordering) -> Result<Self> {
        let (places, mut dense) = (ordering.places()?, memory::zeros((band.size, band.size))?);
        for ((i, j), entry) in dense.indexed_iter_mut() {
            let (low, high) = (places[i].min(places[j]), places[i].max(places[j]));
            *entry = if high - low <= band.width { *band.at(high, low) } else { 0.0 };
        }
        let (mut energies, vectors) = blas::eigen(dense.view(), band.size)?;
        let floor = 1e-13 * energies[0];
        energies.retain(|&energy| energy > floor);
        Ok(Self { energies, vectors })
    }

    pub fn rank(&self) -> usize {
        self.energies.len()
    }

    pub fn solve(&self, x: &[f64]) -> Vec<f64> {
        let range = self.vectors.slice(s![.., ..self.rank()]);
        range.dot(&(range.t().dot(&aview1(x)) / aview1(&self.energies))).to_vec()
    }
}
