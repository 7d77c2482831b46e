//! A square matrix in a form that solves systems.

use ndarray::{Array1, Array2, ArrayViewMut2, ArrayViewMutD, Axis};

use crate::blas::{self, BandFactor, BandLu, Lu, Triangular};
use crate::error::Result;
use crate::pass::change_fibres;
use crate::runtime::Context;

/// A multiply-add of a banded solve takes as long as this many within GEMM.
const BAND_WORK: f64 = 4.0;

pub(super) struct Solver {
    pub method: Method,
    pub size: usize,
    /// The entries in a row of the factorization.
    pub width: usize,
}

pub(super) enum Method {
    /// The reciprocals of the diagonal.
    Diagonal(Array1<f64>),
    Triangular {
        matrix: Array2<f64>,
        is_lower: bool,
    },
    /// The upper triangle `R` of `RᵀR`.
    Cholesky(Array2<f64>),
    Lu(Lu),
    BandLu(BandLu),
    BandCholesky(BandFactor),
}

impl Solver {
    pub fn dense(method: Method, size: usize) -> Self {
        Self { method, size, width: size }
    }

    /// `b = A⁻¹ b`, or `A⁻ᵀ b`.
    fn solve(&self, mut b: ArrayViewMut2<'_, f64>, transposed: bool) -> Result<()> {
        match &self.method {
            Method::Diagonal(reciprocals) => {
                b *= &reciprocals.view().insert_axis(Axis(1));
                Ok(())
            }
            Method::Triangular { matrix, is_lower } => {
                let triangle = if *is_lower {
                    Triangular::lower(matrix.view())
                } else {
                    Triangular::upper(matrix.view())
                };
                if transposed { triangle.t() } else { triangle }.solve(b)
            }
            Method::Cholesky(root) => {
                let root = Triangular::upper(root.view());
                root.t().solve(b.view_mut())?;
                root.solve(b)
            }
            Method::Lu(lu) => lu.solve(b, transposed),
            Method::BandLu(lu) => lu.solve(b, transposed),
            Method::BandCholesky(factor) => factor.solve_columns(b),
        }
    }

    pub fn solve_vector(&self, mut b: Array1<f64>, transposed: bool) -> Result<Array1<f64>> {
        self.solve(b.view_mut().insert_axis(Axis(1)), transposed)?;
        Ok(b)
    }

    /// Solves for every fibre along an axis of a tensor in C order.
    pub fn solve_along(
        &self,
        cx: &Context,
        tensor: ArrayViewMutD<'_, f64>,
        axis: usize,
        transposed: bool,
    ) -> Result<()> {
        let size = self.size as f64;
        let work = size * size.min(BAND_WORK * self.width as f64);
        change_fibres(cx, tensor, axis, work, |_, fibres| self.solve(fibres, transposed))
    }

    /// An estimate of `‖A⁻¹‖₂`.
    pub fn inverse_norm(&self) -> Result<f64> {
        blas::estimate_norm(self.size, |x, transposed| self.solve_vector(x, transposed))
    }
}
