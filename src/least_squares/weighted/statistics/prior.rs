//! The eigenvectors and eigenvalues of `S`, the sum of the ridge and the penalties.
//!
//! To REML, `S` is the precision of a prior on x. Each term acts along one axis, so a Kronecker product of
//! each penalty's eigenvectors diagonalizes them all.

use std::rc::Rc;

use ndarray::Array2;

use crate::error::{Index, Result, ensure};
use crate::least_squares::weighted::system::{Axis, Penalty, Term, diagonal_of_sum, kron_times};
use crate::pass::Matrix;
use crate::runtime::{Context, memory};
use crate::source::Dims;
use crate::{blas, scale};

/// The most columns of a penalty that is decomposed: some seconds.
const MOST_COLUMNS: usize = 5000;
/// An eigenvalue below this share of the largest belongs to the null space. It is computed as `‖Pv‖²`, which
/// has far less rounding error than an eigenvalue of `PᵀP`.
const NULL_SHARE: f64 = 1e-18;

pub(crate) struct Prior {
    shape: Dims,
    /// `None` for an axis without a penalty.
    axes: Vec<Option<PenaltySpectrum>>,
}

struct PenaltySpectrum {
    values: Vec<f64>,
    vectors: Array2<f64>,
}

impl PenaltySpectrum {
    fn new(penalty: &Penalty, axis: usize) -> Result<Self> {
        let (rows, columns) = penalty.matrix.matrix().dim();
        ensure!(
            columns <= MOST_COLUMNS,
            "penalty {} has {columns} columns, but `reml` takes at most {MOST_COLUMNS}; use `gcv`",
            Index(axis)
        );
        let vectors = blas::eigenvectors(penalty.gram.to_dense()?.view())?;
        let image = penalty.matrix.matrix().times(&memory::copy(vectors.view())?)?;
        let mut values = image.pow2().sum_axis(ndarray::Axis(0)).to_vec();
        let negligible = NULL_SHARE * scale::largest(&values);
        let mut descending: Vec<usize> = (0..columns).collect();
        descending.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
        for (rank, column) in descending.into_iter().enumerate() {
            if rank >= rows || values[column] <= negligible {
                values[column] = 0.0;
            }
        }
        Ok(Self { values, vectors })
    }
}

impl Prior {
    pub fn new(axes: &[Rc<Axis>]) -> Result<Self> {
        let spectrum = |(number, axis): (usize, &Rc<Axis>)| {
            axis.penalty.as_ref().map(|penalty| PenaltySpectrum::new(penalty, number)).transpose()
        };
        Ok(Self {
            shape: axes.iter().map(|axis| axis.columns()).collect(),
            axes: axes.iter().enumerate().map(spectrum).collect::<Result<_>>()?,
        })
    }

    /// `tr(S⁺ Sⱼ)` for each term `Sⱼ` of `S`. They add up to its rank.
    pub fn traces(&self, terms: &[Term<'_>]) -> Result<Vec<f64>> {
        let eigenvalues = |terms: &[Term<'_>]| {
            diagonal_of_sum(&self.shape, terms, |axis, _| {
                Ok(self.axes[axis].as_ref().expect("the axis has a penalty").values.clone())
            })
        };
        let of_sum = eigenvalues(terms)?;
        let share = |(own, &total): (f64, &f64)| if total > 0.0 { own / total } else { 0.0 };
        let trace = |term| Ok(eigenvalues(term)?.into_iter().zip(&of_sum).map(share).sum());
        terms.chunks(1).map(trace).collect()
    }

    /// The combination of the eigenvectors with these coefficients.
    pub fn combine(&self, cx: &Context, coefficients: &[f64]) -> Result<Vec<f64>> {
        let vectors: Dims<Option<Matrix<'_>>> =
            self.axes.iter().map(|axis| Some(axis.as_ref()?.vectors.view().into())).collect();
        kron_times(cx, &self.shape, &vectors, coefficients)
    }
}
