//! The ways to apply `H⁻¹`, the choice among them by cost, and the check that `H` is regular.

use super::direct::Cholesky;
use super::normal::{Evaluation, Hessian};
use super::pseudoinverse::{AccurateProduct, Pseudoinverse};
use super::separable::{Diagonalized, add_multiple};
use crate::error::Result;
use crate::least_squares::iteration::{Convergence, IterationPlan, Quadratic, minimize};
use crate::options::Options;
use crate::pass::kernel::dot;
use crate::runtime::memory;
use crate::runtime::random::{self, Use};
use crate::scale;
use crate::source::Dims;

/// The default limit on the iterations of conjugate gradients.
const MAX_ITERATIONS: usize = 5000;
/// Conjugate gradients typically need this many iterations, so a direct solve that costs less wins.
const TYPICAL_ITERATIONS: f64 = 150.0;
/// A band of up to this many numbers (80 MB) is acceptable even where the data is smaller.
const SMALL_BAND: f64 = 1e7;
/// The most coefficients for which a singular problem gets its pseudo-inverse: a few seconds.
pub(super) const PSEUDOINVERSE_LIMIT: usize = 2500;
/// The multiply-adds that the pseudo-inverse may spend on passes over the data: about a second.
const PSEUDOINVERSE_PASS_BUDGET: f64 = 3e10;
/// `H` counts as regular if a random vector comes back from its image with this relative error.
/// Each step of refinement then wins four digits.
const REGULAR: f64 = 1e-4;
/// A ridge above this share of the trace of `H` keeps `H` regular by itself.
const SUFFICIENT_RIDGE: f64 = 1e-10;
/// Penalties this many times the rest of `H` can make what the data determines pass for a null space.
const DOMINANT_PENALTY: f64 = 1e7;
/// A decrement below this share of the first one is rounding: twelve digits of x.
pub(super) const ROUNDING: f64 = 1e-24;

pub(super) enum Inverse {
    /// A preconditioner for conjugate gradients.
    Diagonalized(Diagonalized),
    Cholesky(Cholesky),
    Pseudo(Pseudoinverse),
}

/// `H` together with a way to invert it.
pub(super) struct Solver<'e> {
    pub hessian: Hessian<'e>,
    pub inverse: Inverse,
    pub options: &'e Options<'e>,
}

/// An approximate solution of `H x = r`.
pub(super) struct Step {
    pub x: Vec<f64>,
    pub outcome: Convergence,
}

impl Hessian<'_> {
    pub fn has_dominant_penalty(&self) -> bool {
        let rest = self.data_trace() + self.ridge_trace();
        rest > 0.0 && self.penalty_trace() > DOMINANT_PENALTY * rest
    }

    fn has_sufficient_ridge(&self) -> bool {
        let trace = self.data_trace() + self.ridge_trace() + self.penalty_trace();
        self.ridge_trace() > SUFFICIENT_RIDGE * self.equations.size() as f64 * trace
    }

    /// The time of a banded Cholesky solve over that of one iteration of conjugate gradients. The
    /// coefficients are measured, in multiply-adds.
    fn direct_cost_in_iterations(&self) -> f64 {
        let equations = self.equations;
        let observations = &equations.observations;
        let size = equations.size() as f64;
        let width = equations.ordering.width as f64;
        let mut iteration = size * (100.0 + 8.0 * equations.shape.iter().sum::<usize>() as f64);
        let mut direct = 2.0 * size * width * (width + 40.0);
        if !observations.is_separable() {
            iteration += 2.0 * observations.cost(&equations.shape);
            if !equations.has_table() {
                let pairs: Dims = equations.axes.iter().map(|axis| axis.pair_count()).collect();
                direct += observations.cost(&pairs);
            }
        }
        direct / iteration
    }

    fn dense(&self) -> Result<ndarray::Array2<f64>> {
        let mut band = self.band()?;
        let places = self.equations.ordering.places()?;
        let mut dense = memory::zeros((band.size, band.size))?;
        for ((i, j), entry) in dense.indexed_iter_mut() {
            let low = places[i].min(places[j]);
            let high = places[i].max(places[j]);
            *entry = if high - low <= band.width { *band.at(high, low) } else { 0.0 };
        }
        Ok(dense)
    }
}

impl<'e> Solver<'e> {
    /// The cheapest solver that finds `H` regular, with its step from `start`. `None` where `H` is
    /// singular to working precision.
    pub fn regular(
        hessian: Hessian<'e>,
        options: &'e Options<'e>,
        start: &Evaluation,
    ) -> Result<Option<(Self, Step)>> {
        let equations = hessian.equations;
        let band_size = equations.size() as f64 * (equations.ordering.width + 1) as f64;
        // LAPACK counts in 32 bits. The factorization and the table take up to three times the band.
        let band_fits =
            band_size < i32::MAX.into() && memory::check_available(24.0 * band_size).is_ok();
        let direct_cost = hessian.direct_cost_in_iterations();
        let direct_wins = band_fits
            && direct_cost < TYPICAL_ITERATIONS
            && band_size <= equations.observations.stored().max(SMALL_BAND);

        let mut hessian = hessian;
        let mut iterations = 0;
        if !direct_wins {
            let inverse =
                Inverse::Diagonalized(Diagonalized::new(&equations.shape, &hessian.terms)?);
            let solver = Self { hessian, inverse, options };
            // A large hole can slow the iteration down. The direct solve takes over once it is cheaper.
            let patience = if band_fits { direct_cost + TYPICAL_ITERATIONS } else { f64::MAX };
            let limit = solver.max_iterations().min(patience as usize);
            let step = solver.first_step(start, limit)?;
            let accepted = match step.outcome.converged {
                true => solver.hessian.has_sufficient_ridge() || solver.is_regular(2 * limit)?,
                false => step.outcome.iterations >= solver.max_iterations(),
            };
            if accepted {
                return Ok(Some((solver, step)));
            }
            iterations = step.outcome.iterations;
            hessian = solver.hessian;
        }

        if !band_fits {
            return Ok(None);
        }
        let Some(factor) = Cholesky::new(equations.cx, hessian.band()?, &equations.ordering)?
        else {
            return Ok(None);
        };
        let solver = Self { hessian, inverse: Inverse::Cholesky(factor), options };
        if !solver.is_regular(1)? {
            return Ok(None);
        }
        let mut step = solver.first_step(start, 1)?;
        step.outcome.iterations += iterations;
        Ok(Some((solver, step)))
    }

    /// The solver of least norm for a small `H` of any rank, with its step from `start`.
    pub fn singular(
        hessian: Hessian<'e>,
        options: &'e Options<'e>,
        start: &Evaluation,
    ) -> Result<(Self, Step)> {
        let equations = hessian.equations;
        let pass_cost = equations.observations.cost(&equations.shape);
        let accurate = AccurateProduct {
            times: &|x| hessian.times_accurately(x),
            most: (PSEUDOINVERSE_PASS_BUDGET / pass_cost) as usize,
        };
        let typical = hessian.typical_diagonal()?;
        let pseudoinverse = Pseudoinverse::new(equations.cx, hessian.dense()?, &typical, accurate)?;
        let solver = Self { hessian, inverse: Inverse::Pseudo(pseudoinverse), options };
        let step = solver.first_step(start, 1)?;
        Ok((solver, step))
    }

    pub fn max_iterations(&self) -> usize {
        self.options.max_iterations.unwrap_or(MAX_ITERATIONS)
    }

    pub fn is_direct(&self) -> bool {
        !matches!(self.inverse, Inverse::Diagonalized(_))
    }

    pub fn rank(&self) -> usize {
        match &self.inverse {
            Inverse::Diagonalized(_) => self.hessian.equations.size(),
            Inverse::Cholesky(factor) => factor.rank(),
            Inverse::Pseudo(pseudoinverse) => pseudoinverse.rank(),
        }
    }

    /// One application of the inverse: `H⁻¹ r` if that is direct, and else roughly so.
    pub fn precondition(&self, right_side: &[f64]) -> Result<Vec<f64>> {
        let cx = self.hessian.equations.cx;
        match &self.inverse {
            Inverse::Diagonalized(inverse) => inverse.solve(cx, right_side),
            Inverse::Cholesky(factor) => factor.solve(cx, right_side),
            Inverse::Pseudo(pseudoinverse) => Ok(pseudoinverse.solve(right_side)),
        }
    }

    fn first_step(&self, start: &Evaluation, limit: usize) -> Result<Step> {
        self.solve(&start.negative_gradient, Some(start.loss()), ROUNDING, limit)
    }

    /// Solves `H x = r` until the decrement is `reduction` of the first, or for `limit` iterations.
    /// If `r` is the negative gradient of the problem's own `loss`, progress is reported, and the
    /// option `tolerance` may end the iteration sooner.
    pub fn solve(
        &self,
        right_side: &[f64],
        loss: Option<f64>,
        reduction: f64,
        limit: usize,
    ) -> Result<Step> {
        let x = self.precondition(right_side)?;
        let decrement = dot(&x, right_side);
        if self.is_direct() {
            return Ok(Step {
                x,
                outcome: Convergence { iterations: 1, converged: true, decrement },
            });
        }
        let mut state = State {
            solver: self,
            x: memory::buffer(&[x.len()])?,
            curvature: 0.0,
            loss: loss.unwrap_or(0.0),
        };
        let tolerance = self.options.tolerance.unwrap_or(0.0);
        let plan = IterationPlan { step: None, max_iterations: limit, tolerance };
        let quiet = self.hessian.equations.cx.quiet();
        let cx = if loss.is_some() { self.hessian.equations.cx } else { &quiet };
        let right_side = memory::collect(right_side.iter().copied())?;
        let outcome = minimize(cx, &mut state, right_side, reduction * decrement, plan)?;
        Ok(Step { x: state.x, outcome })
    }

    /// Whether a random vector comes back from its own image under `H`.
    fn is_regular(&self, limit: usize) -> Result<bool> {
        let mut diagonal = self.hessian.typical_diagonal()?;
        if let Inverse::Cholesky(factor) = &self.inverse {
            for (typical, &actual) in diagonal.iter_mut().zip(&factor.diagonal) {
                *typical = if actual > 0.0 { typical.max(actual) } else { 0.0 };
            }
        } else if diagonal.contains(&0.0) {
            return Ok(false);
        }
        let mut random = random::stream(self.options.seed, Use::Probes, 0);
        let entries = random::matrix(&mut random, 1, diagonal.len())?;
        let unscaled = |(entry, &d): (&f64, &f64)| if d > 0.0 { entry / d.sqrt() } else { 0.0 };
        let probe = memory::collect(entries.iter().zip(&diagonal).map(unscaled))?;
        let mut error = self.solve(&self.hessian.times(&probe)?, None, ROUNDING, limit)?.x;
        add_multiple(&mut error, -1.0, &probe);
        let squared_norm = |x: &[f64]| x.iter().zip(&diagonal).map(|(x, d)| x * d * x).sum::<f64>();
        Ok(squared_norm(&error) <= REGULAR.powi(2) * squared_norm(&probe))
    }
}

/// Conjugate gradients on `H x = r`, from zero.
struct State<'s, 'e> {
    solver: &'s Solver<'e>,
    x: Vec<f64>,
    /// `dᵀHd` for the latest direction `d`.
    curvature: f64,
    loss: f64,
}

impl Quadratic for State<'_, '_> {
    fn hessian_product(&mut self, direction: &[f64]) -> Result<Vec<f64>> {
        let image = self.solver.hessian.times(direction)?;
        self.curvature = dot(direction, &image);
        Ok(image)
    }

    fn precondition(&self, negative_gradient: &[f64]) -> Result<Vec<f64>> {
        self.solver.precondition(negative_gradient)
    }

    fn advance(&mut self, direction: &[f64], step: f64) {
        add_multiple(&mut self.x, step, direction);
        self.loss = (self.loss - step * step * self.curvature).max(0.0);
    }

    fn loss(&self) -> f64 {
        self.loss
    }

    fn shown_loss(&self) -> f64 {
        scale::shift(self.loss, 2 * self.solver.hessian.equations.observations.residual_exponent())
    }
}
