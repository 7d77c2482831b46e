//! The banded Cholesky factor of `H`.

use ndarray::ArrayView1;

use crate::blas::{Band, BandFactor};
use crate::error::Result;
use crate::least_squares::weighted::system::Ordering;
use crate::runtime::{Context, memory};

/// As many as one reading of the factor serves.
const VECTORS_PER_TASK: usize = 32;

pub(crate) struct Cholesky {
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

    /// The entries of `H⁺` within the band.
    pub fn selected_inverse(&self, cx: &Context) -> Result<Band> {
        let mut inverse = self.factor.selected_inverse(cx)?;
        for (&place, _) in
            self.places.iter().zip(&self.diagonal).filter(|(_, entry)| **entry == 0.0)
        {
            *inverse.at(place, place) = 0.0;
        }
        Ok(inverse)
    }

    pub fn solve(&self, cx: &Context, x: &[f64]) -> Result<Vec<f64>> {
        let mut ordered = memory::buffer(&[x.len()])?;
        self.places.iter().zip(x).for_each(|(&place, x)| ordered[place] = *x);
        self.factor.solve(cx, &mut ordered)?;
        memory::collect(self.places.iter().map(|&place| ordered[place]))
    }

    /// The same for several vectors, which is far quicker than one after another.
    pub fn solve_all(&self, cx: &Context, vectors: &[&[f64]]) -> Result<Vec<Vec<f64>>> {
        let solve = |vectors: &[&[f64]]| {
            let mut ordered = memory::zeros((vectors.len(), self.places.len()))?;
            for (mut line, vector) in ordered.outer_iter_mut().zip(vectors) {
                self.places.iter().zip(*vector).for_each(|(&place, x)| line[place] = *x);
            }
            self.factor.solve_columns(ordered.view_mut().reversed_axes())?;
            let restored = |line: ArrayView1<'_, f64>| {
                memory::collect(self.places.iter().map(|&place| line[place]))
            };
            ordered.outer_iter().map(restored).collect::<Result<Vec<_>>>()
        };
        let mut solutions = Vec::new();
        let work = self.factor.solve_work() * vectors.len() as f64;
        cx.fold(work, vectors.chunks(VECTORS_PER_TASK), solve, |own| solutions.extend(own))?;
        Ok(solutions)
    }
}
