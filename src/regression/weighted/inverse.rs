//! Choosing the preconditioner, solving, and checking that the solution is the only one.

use ndarray::{Array1, aview1};

use super::System;
use super::axis::Axis;
use super::direct::{Cholesky, Pseudoinverse};
use super::separable::{Diagonalized, Term};
use crate::error::{Error, Result, invalid};
use crate::parallel::Context;
use crate::random::{self, Use};
use crate::regression::iterate::{Outcome, Plan, Quadratic, minimize};
use crate::tensor::{Dims, kernel::dot};
use crate::{memory, scale};

/// The most coefficients for which a singular problem gets its solution of least norm.
const PSEUDOINVERSE_LIMIT: f64 = 2500.0;
/// The errors of a probe up to which `H` counts as regular, and a swamped solve as converged.
const REGULAR: f64 = 1e-4;
const ENOUGH_DIGITS: f64 = 1e-7;
/// A gain below this share of the first is rounding.
pub(super) const ROUNDING: f64 = 1e-24;

pub(super) enum Inverse {
    Diagonalized(Diagonalized),
    Cholesky(Cholesky),
    Pseudo(Pseudoinverse),
}

impl Inverse {
    pub(super) fn solve(&self, cx: &Context, x: &[f64]) -> Result<Vec<f64>> {
        match self {
            Self::Diagonalized(inverse) => inverse.solve(cx, x),
            Self::Cholesky(inverse) => inverse.solve(cx, x),
            Self::Pseudo(inverse) => Ok(inverse.solve(x)),
        }
    }
}

impl System<'_> {
    pub(super) fn max_iterations(&self) -> usize {
        self.options.max_iterations.unwrap_or(5000)
    }

    /// The time of a direct solve in iterations, and the numbers in its band.
    fn direct_price(&self) -> (f64, f64) {
        let (size, width) = (self.ordering.size(), self.ordering.width as f64);
        let small = size * (100.0 + 8.0 * self.shape.iter().sum::<usize>() as f64);
        let (iteration, table) = match self.is_separable() {
            true => (small, 0.0),
            false => (
                small + 2.0 * self.observations.cost(&self.shape),
                self.observations.cost(&self.axes.iter().map(Axis::pair_count).collect::<Dims>()),
            ),
        };
        (
            (2.0 * size * width * (width + 40.0)
                + if self.table.get().is_some() { 0.0 } else { table })
                / iteration,
            size * (width + 1.0),
        )
    }

    /// Minimizes `xᵀHx − 2 xᵀ descent`, from zero. A direct inverse needs one step.
    pub(super) fn iterate(
        &self,
        terms: &[Term<'_>],
        inverse: &Inverse,
        descent: Vec<f64>,
        limit: usize,
        loss: Option<f64>,
    ) -> Result<(Vec<f64>, Outcome)> {
        if !matches!(inverse, Inverse::Diagonalized(_)) {
            let x = inverse.solve(self.cx, &descent)?;
            let gain = dot(&x, &descent);
            return Ok((x, Outcome { iterations: 1, converged: true, gain }));
        }
        let mut state = State {
            system: self,
            terms,
            inverse,
            x: memory::buffer(&[descent.len()])?,
            curvature: 0.0,
            loss: loss.unwrap_or(0.0),
        };
        let noise = ROUNDING * dot(&descent, &state.precondition(&descent)?);
        let plan = Plan {
            step: None,
            max_iterations: limit,
            tolerance: self.options.tolerance.unwrap_or(0.0),
        };
        let quiet = self.cx.quiet();
        let outcome = minimize(
            if loss.is_some() { self.cx } else { &quiet },
            &mut state,
            descent,
            noise,
            plan,
        )?;
        Ok((state.x, outcome))
    }

    /// The relative error with which a random vector comes back from its own image.
    fn probe(&self, terms: &[Term<'_>], inverse: &Inverse, limit: usize) -> Result<f64> {
        let probe = random::matrix(
            &mut random::stream(self.options.seed, Use::Probes, 0),
            1,
            self.ordering.size() as usize,
        )?
        .into_raw_vec_and_offset()
        .0;
        let (found, _) = self.iterate(terms, inverse, self.apply(terms, &probe)?, limit, None)?;
        let error = Array1::from(found) - aview1(&probe);
        Ok((error.dot(&error) / dot(&probe, &probe)).sqrt())
    }

    /// Whether the ridge alone keeps `H` far from singular, and whether the penalties so outweigh
    /// the data and the ridge that what those determine could pass for a null space.
    fn balance(&self, terms: &[Term<'_>], ridged: bool) -> (bool, bool) {
        let trace =
            |terms: &[Term<'_>]| terms.iter().map(|term| term.trace(&self.shape)).sum::<f64>();
        let (own, penalties) = terms.split_at(1 + usize::from(ridged));
        (
            trace(&own[1..]) > 1e-10 * self.ordering.size() * trace(terms),
            trace(own) > 0.0 && trace(penalties) > 1e7 * trace(own),
        )
    }

    /// Solves by the cheapest preconditioner that converges to a unique solution.
    pub(super) fn solve(
        &self,
        terms: &[Term<'_>],
        ridged: bool,
    ) -> Result<(Inverse, Vec<f64>, Outcome)> {
        let (pull, size) = self.observations.pull(
            self.cx,
            &self.factors(),
            &memory::buffer(&self.shape)?,
            true,
        )?;
        let run = |inverse: Inverse, limit| {
            let (x, outcome) = self.iterate(
                terms,
                &inverse,
                memory::collect(pull.iter().copied())?,
                limit,
                Some(size),
            )?;
            Ok::<_, Error>((inverse, x, outcome))
        };
        let ((iterations, numbers), most) = (self.direct_price(), self.max_iterations());
        let possible = numbers < i32::MAX.into() && memory::admit(24.0 * numbers).is_ok();
        let (mut spent, (regular, swamped)) = (0, self.balance(terms, ridged));
        if !(possible && iterations < 150.0 && numbers <= self.observations.stored().max(1e7)) {
            let limit = if possible { most.min(iterations as usize + 150) } else { most };
            let mut found =
                run(Inverse::Diagonalized(Diagonalized::new(&self.shape, terms)?), limit)?;
            let Outcome { converged, iterations, .. } = found.2;
            if (converged && regular) || (!converged && iterations >= most) {
                return Ok(found);
            }
            let error = if converged { self.probe(terms, &found.0, 2 * limit)? } else { f64::NAN };
            if error <= REGULAR {
                found.2.converged = !swamped || error <= ENOUGH_DIGITS;
                return Ok(found);
            }
            spent = found.2.iterations;
        }
        let factor = if possible {
            Cholesky::new(self.cx, self.band(terms)?, &self.ordering)?.map(Inverse::Cholesky)
        } else {
            None
        };
        let inverse = match factor {
            Some(factor) if self.probe(terms, &factor, 1)? <= REGULAR => factor,
            _ if swamped => {
                return Err(invalid!(
                    "the data is lost to rounding beside such strong `penalties`, or leaves part of x undetermined; scale them down"
                ));
            }
            _ if self.ordering.size() <= PSEUDOINVERSE_LIMIT => {
                Inverse::Pseudo(Pseudoinverse::new(self.band(terms)?, &self.ordering)?)
            }
            _ => {
                return Err(invalid!(
                    "the observed cells leave part of x undetermined; add `penalties` or a larger `ridge`, or use fewer columns",
                ));
            }
        };
        let mut found = run(inverse, 1)?;
        found.2.iterations += spent;
        Ok(found)
    }
}

struct State<'a, 's, 't> {
    system: &'a System<'s>,
    terms: &'a [Term<'t>],
    inverse: &'a Inverse,
    x: Vec<f64>,
    /// Along the latest direction.
    curvature: f64,
    loss: f64,
}

impl Quadratic for State<'_, '_, '_> {
    fn curvature(&mut self, direction: &[f64]) -> Result<Vec<f64>> {
        let image = self.system.apply(self.terms, direction)?;
        self.curvature = dot(direction, &image);
        Ok(image)
    }

    fn precondition(&self, descent: &[f64]) -> Result<Vec<f64>> {
        self.inverse.solve(self.system.cx, descent)
    }

    fn advance(&mut self, direction: &[f64], step: f64) {
        self.x.iter_mut().zip(direction).for_each(|(x, direction)| *x += step * direction);
        self.loss = (self.loss - step * step * self.curvature).max(0.0);
    }

    fn loss(&self) -> f64 {
        self.loss
    }

    fn shown_loss(&self) -> f64 {
        scale::shift(self.loss, 2 * self.system.exponent)
    }
}
