//! The solution at given strengths: refined, measured, and in the caller's coefficients.

use ndarray::{Array1, aview1};

use super::System;
use super::inverse::{Inverse, ROUNDING};
use super::separable::{Term, add_terms, times};
use crate::error::{Error, Result};
use crate::options::Method;
use crate::random::{self, Use};
use crate::regression::tune::{Family, Point};
use crate::report::Report;
use crate::tensor::{Dims, kernel::dot};
use crate::{blas, memory, scale};

/// The random vectors that estimate the degrees of freedom, where all unit vectors are too many.
const PROBES: usize = 16;

impl Family for System<'_> {
    fn at(&self, strengths: &[f64], with_freedom: bool) -> Result<Point> {
        let terms = self.terms(strengths);
        let (inverse, mut x, mut outcome) = self.solve(&terms, strengths[0] > 0.0)?;
        let measure = |x: &[f64]| {
            let (mut pull, residual) = self.observations.pull(self.cx, &self.factors(), x, true)?;
            let mut image = memory::buffer(&[x.len()])?;
            add_terms(self.cx, &self.shape, &terms[1..], x, &mut image)?;
            pull.iter_mut().zip(&image).for_each(|(pull, image)| *pull -= image);
            Ok::<_, Error>((pull, residual, dot(x, &image).max(0.0)))
        };
        let (mut descent, mut residual, mut penalty) = measure(&x)?;
        // Steps from the residuals themselves win back what squaring has lost.
        let (whole, mut before) = (outcome.gain, f64::INFINITY);
        while let Inverse::Cholesky(_) | Inverse::Pseudo(_) = inverse {
            let step = inverse.solve(self.cx, &descent)?;
            let gain = dot(&step, &descent);
            x.iter_mut().zip(step).for_each(|(x, step)| *x += step);
            outcome.iterations += 1;
            if gain <= ROUNDING * whole || gain > before / 16.0 {
                outcome.converged = gain <= 1e-14 * (whole + residual);
                break;
            }
            ((descent, residual, penalty), before) = (measure(&x)?, gain);
        }

        let mut report =
            Report::new(Method::Exact, scale::shift(residual + penalty, 2 * self.exponent));
        (report.iterations, report.converged, report.warnings) =
            (outcome.iterations, outcome.converged, self.census.warnings()?);
        if !outcome.converged {
            report.warnings.push(match inverse {
                Inverse::Diagonalized(_) if outcome.iterations >= self.max_iterations() => "the iteration stopped before it converged; raise `max_iterations`",
                _ => "rounding has left x with few digits; the weights and penalties differ too much in scale",
            }.into());
        }
        if let Inverse::Pseudo(pseudo) = &inverse
            && pseudo.rank() < x.len()
        {
            let free = x.len() - pseudo.rank();
            report.warnings.push(format!(
                "{free} directions of x are not determined to working precision, so this is the solution of least norm"
            ));
        }
        let (freedom, exact) =
            if with_freedom { self.freedom(&terms, &inverse)? } else { (f64::NAN, true) };
        if !exact {
            report
                .warnings
                .push(format!("the degrees of freedom are estimated from {PROBES} random vectors"));
        }
        let x = self.restore(&x, &inverse)?.insert_axis(ndarray::Axis(1));
        Ok(Point {
            x,
            residual,
            exponent: self.exponent,
            freedom,
            cells: self.census.cells,
            report,
        })
    }

    fn units(&self) -> Vec<f64> {
        let ones = vec![1.0; self.axes.len() + 1];
        let trace = |term: &Term<'_>| term.trace(&self.shape);
        let terms = self.terms(&ones);
        let mut units = terms[1..].iter().map(|term| trace(&terms[0]) / trace(term));
        let present = [true].into_iter().chain(self.axes.iter().map(|axis| axis.penalty.is_some()));
        present.map(|present| if present { units.next().unwrap_or(0.0) } else { 0.0 }).collect()
    }
}

impl System<'_> {
    /// `tr(H⁺ KᵀWK)`, as the rank less `tr(H⁺ S)`, and whether that is exact.
    fn freedom(&self, terms: &[Term<'_>], inverse: &Inverse) -> Result<(f64, bool)> {
        let size = self.ordering.size() as usize;
        let (rank, exact) = match inverse {
            Inverse::Pseudo(pseudo) => (pseudo.rank(), true),
            Inverse::Cholesky(_) => {
                (size, (size as f64).powi(2) * (self.ordering.width + 50) as f64 <= 1e9)
            }
            Inverse::Diagonalized(_) => (size, size <= 200),
        };
        if terms.len() == 1 {
            return Ok((rank as f64, true));
        }
        let (mut trace, probes) = (0.0, if exact { size } else { PROBES });
        for number in 0..probes {
            let mut probe = memory::buffer(&[size])?;
            if exact {
                probe[number] = 1.0;
            } else {
                let signs = random::matrix(
                    &mut random::stream(self.options.seed, Use::Probes, 1 + number as u64),
                    1,
                    size,
                )?;
                probe
                    .iter_mut()
                    .zip(signs)
                    .for_each(|(to, sign)| *to = sign.signum() / (PROBES as f64).sqrt());
            }
            let mut image = memory::buffer(&[size])?;
            add_terms(self.cx, &self.shape, &terms[1..], &probe, &mut image)?;
            trace += dot(&probe, &self.iterate(terms, inverse, image, 5000, None)?.0);
            self.cx.poll(0.0)?;
        }
        Ok(((rank as f64 - trace).max(0.0), exact))
    }

    /// The caller's coefficients, with no part in the null space.
    fn restore(&self, x: &[f64], inverse: &Inverse) -> Result<Array1<f64>> {
        let transforms: Dims<_> =
            self.axes.iter().map(|axis| axis.transform.as_ref().map(|t| t.view())).collect();
        let mut x = Array1::from(times(self.cx, &self.shape, &transforms, x)?);
        if let Inverse::Pseudo(pseudo) = inverse
            && pseudo.rank() < x.len()
            && transforms.iter().any(Option::is_some)
        {
            let mut null = memory::copy(pseudo.vectors.slice(ndarray::s![.., pseudo.rank()..]))?;
            for mut column in null.columns_mut() {
                let restored = times(self.cx, &self.shape, &transforms, &column.to_vec())?;
                column.assign(&aview1(&restored));
            }
            let null = blas::span(self.cx, null)?;
            x -= &null.dot(&null.t().dot(&x));
        }
        scale::shift_all(&mut x, self.exponent);
        scale::ensure_in_range(&x, "the solution").map(|()| x)
    }
}
