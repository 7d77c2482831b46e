//! Plain ridge regression under every ridge, from one pass over `b`.

use ndarray::Array2;

use crate::error::Result;
use crate::kron::{Form, Spectrum, into_matrix};
use crate::least_squares::{Family, Point};
use crate::options::Method;
use crate::pass::kernel::squared_norm;
use crate::report::Report;
use crate::runtime::memory;
use crate::runtime::threads::Context;
use crate::scale;
use crate::source::Source;

pub(super) struct Plain<'a> {
    cx: &'a Context,
    spectrum: &'a Spectrum,
    /// `Uᵀb`, and what is left of `‖b‖²` beside it, in units of `2^exponent`.
    projection: Array2<f64>,
    outside: f64,
    exponent: i32,
    cells: f64,
}

impl<'a> Plain<'a> {
    pub fn new(
        cx: &'a Context,
        spectrum: &'a Spectrum,
        response: &Source<'_>,
        form: Form,
        cells: f64,
    ) -> Result<Self> {
        let left_bases = form.matrices(spectrum.left_bases());
        let (projection, squares) = response.contract_in_range(cx, &left_bases)?;
        let projection =
            spectrum.to_singular_vectors(cx, into_matrix(projection, form.count())?)?;
        let mut outside = squares - squared_norm(&projection);
        if outside <= crate::least_squares::spectral::cancelled(spectrum) * squares {
            let fitted = spectrum.to_stored_bases(cx, memory::copy(projection.view())?)?;
            let fitted = form
                .shaped(fitted, spectrum.left_bases().iter().map(|left_basis| left_basis.ncols()));
            outside = response.squared_distance(cx, fitted.view(), &left_bases)?;
        }
        Ok(Self { cx, spectrum, projection, outside, exponent: response.exponent(), cells })
    }
}

impl Family for Plain<'_> {
    fn at(&self, strengths: &[f64], _: bool) -> Result<Point> {
        let filter = self.spectrum.filter(strengths[0])?;
        let mut residual = self.outside;
        let mut loss = self.outside;
        for (direction, line) in filter.directions.iter().zip(self.projection.outer_iter()) {
            let energy = line.dot(&line);
            let left = direction.penalty.powi(2);
            residual += left * left * energy;
            loss += left * energy;
        }
        let mut z = memory::copy(self.projection.view())?;
        filter.multiply(&mut z, |direction| direction.fit);
        let mut x = self.spectrum.solution(self.cx, &filter, z)?;
        scale::shift_all(&mut x, self.exponent);
        scale::ensure_in_range(&x, "the solution")?;
        let report = Report::new(Method::Exact, scale::shift(loss, 2 * self.exponent));
        Ok(Point {
            x,
            residual,
            exponent: self.exponent,
            degrees_of_freedom: filter.filter_factors().sum(),
            cells: self.cells,
            report,
        })
    }

    fn units(&self) -> Vec<f64> {
        [self.spectrum.mean_squared_singular_value()]
            .into_iter()
            .chain(self.spectrum.rows().iter().map(|_| 0.0))
            .collect()
    }
}
