//! A Tucker model with orthonormal factors, which is what passes project on and fill gaps from.

use ndarray::{Array2, ArrayD, ArrayView2, s};

use crate::source::Dims;

/// `core ×₁ U₁ … ×ₙ Uₙ`. An axis without a basis is whole in the core.
#[derive(Clone)]
pub(crate) struct OrthonormalModel {
    pub bases: Bases,
    pub core: ArrayD<f64>,
}

/// Orthonormal columns.
#[derive(Clone)]
pub(crate) struct Basis {
    /// Columns beyond the rank are the next best directions, kept to speed up the next update.
    pub vectors: Array2<f64>,
    pub rank: usize,
}

impl Basis {
    pub fn view(&self) -> ArrayView2<'_, f64> {
        self.vectors.slice(s![.., ..self.rank])
    }
}

impl From<Array2<f64>> for Basis {
    fn from(vectors: Array2<f64>) -> Self {
        Self { rank: vectors.ncols(), vectors }
    }
}

/// One for each axis. `None` leaves the axis whole: it has no factor, or not yet, or one of full rank.
#[derive(Clone, Default)]
pub(crate) struct Bases(pub Vec<Option<Basis>>);

impl Bases {
    pub fn none(order: usize) -> Self {
        Self((0..order).map(|_| None).collect())
    }

    /// The basis of each axis.
    pub fn all(&self) -> Dims<Option<ArrayView2<'_, f64>>> {
        self.matrices(|_| true)
    }

    /// The bases of the axes that are `wanted`.
    pub fn matrices(&self, wanted: impl Fn(usize) -> bool) -> Dims<Option<ArrayView2<'_, f64>>> {
        let bases = self.0.iter().enumerate();
        bases
            .map(|(axis, basis)| basis.as_ref().filter(|_| wanted(axis)).map(Basis::view))
            .collect()
    }
}
