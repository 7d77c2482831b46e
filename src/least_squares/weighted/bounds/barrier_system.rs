//! The systems `(H + CᵀDC) x = r` of the interior-point method, where `D` is diagonal and new in each step.
//!
//! A cheap band is factorized. Otherwise conjugate gradients run, with multigrid for local bases and with the
//! [`LeadingPart`] for dense ones. If they fail, the band takes over, where it fits in memory.

use super::inequalities::Inequality;
use super::leading_part::{LeadingInverse, LeadingPart};
use crate::blas::Band;
use crate::error::{Error, Result};
use crate::least_squares::iteration::{IterationPlan, LinearSystem, Operator, minimize};
use crate::least_squares::weighted::inverse::Cholesky;
use crate::least_squares::weighted::inverse::multigrid::Multigrid;
use crate::least_squares::weighted::system::{
    Diagonals, Hessian, NormalEquations, diagonal_of_sum,
};
use crate::pass::{add_multiple, dot};
use crate::report::Report;
use crate::route::{BoundsRoute, Fallback};
use crate::runtime::memory;
use crate::source::Dims;

/// This share of its own diagonal is added to `H`, which may be singular. It damps the steps, but does not move
/// the solution. It is raised by a factor whenever rounding makes the matrix indefinite, up to a limit.
const FIRST_SHIFT: f64 = 1e-15;
const SHIFT_GROWTH: f64 = 10.0;
const LAST_SHIFT: f64 = 1e-6;
/// `D` is at first at most this many times the diagonal of `H`, so that adding it leaves `H` six digits. Under a strong
/// penalty the data needs more, so the limit falls as the shift grows. That damps the steps of the multipliers, but does not move the solution.
const STIFFEST: f64 = 1e10;
/// An iteration lowers its decrement by this factor, which leaves each slack's step good to a percent of the slack.
const REDUCTION: f64 = 1e-10;

pub(crate) struct BarrierSystem<'h> {
    hessian: Hessian<'h>,
    /// That of `H` if the weights are separable, and else roughly so. It is positive.
    pub diagonal: Vec<f64>,
    shift: f64,
    stored: Stored,
    /// Whether an iteration has failed to converge.
    was_slow: bool,
}

/// `H`, or what stands in for it in a preconditioner.
enum Stored {
    Band(Band),
    Diagonals(Diagonals),
    Leading(LeadingPart),
}

enum Solver {
    Direct(Cholesky),
    Multigrid(Multigrid),
    Leading(LeadingInverse),
}

/// The system of one step.
pub(crate) struct Factorized<'s, 'h> {
    system: &'s mut BarrierSystem<'h>,
    inequalities: &'s [Inequality],
    /// `D`.
    pub stiffness: Vec<f64>,
    solver: Solver,
}

/// `CᵀDC`.
#[derive(Clone, Copy)]
struct Added<'s> {
    inequalities: &'s [Inequality],
    stiffness: &'s [f64],
}

impl Added<'_> {
    /// Calls `visit` with the two coefficients and the value of each term of an entry on or below the diagonal,
    /// and with the axis along which the two differ.
    fn visit(self, mut visit: impl FnMut(usize, usize, f64, Option<usize>)) {
        for (&inequality, &stiffness) in self.inequalities.iter().zip(self.stiffness) {
            match inequality {
                Inequality::Limit { at, .. } => visit(at, at, stiffness, None),
                Inequality::Order { low, high, axis } => {
                    visit(low, low, stiffness, None);
                    visit(high, high, stiffness, None);
                    visit(low.max(high), low.min(high), -stiffness, Some(axis));
                }
            }
        }
    }
}

impl<'h> BarrierSystem<'h> {
    pub fn new(hessian: Hessian<'h>, route: BoundsRoute) -> Result<Self> {
        let shape = &hessian.equations.shape;
        let mut diagonal =
            diagonal_of_sum(shape, &hessian.terms, |_, matrix| memory::collect(matrix.diagonal()))?;
        let mean = diagonal.iter().sum::<f64>() / diagonal.len() as f64;
        let for_untouched = if mean > 0.0 { mean } else { 1.0 };
        diagonal.iter_mut().filter(|entry| **entry == 0.0).for_each(|entry| *entry = for_untouched);

        let stored = match route {
            BoundsRoute::Cholesky => Stored::Band(hessian.band()?),
            BoundsRoute::MultigridCg => Stored::Diagonals(hessian.diagonals()?),
            BoundsRoute::LowRankCg => Stored::Leading(LeadingPart::new(&hessian, &diagonal)?),
        };
        Ok(Self { hessian, diagonal, shift: FIRST_SHIFT, stored, was_slow: false })
    }

    pub fn describe_fallback(&self, report: &mut Report) {
        if self.was_slow {
            report.took(Fallback::SlowIteration);
            match self.stored {
                Stored::Band(_) => report.took(BoundsRoute::Cholesky),
                _ => report.took(Fallback::OutOfMemory),
            }
        }
    }

    /// `stiffness` gives `D` under a limit on its ratio to the diagonal of `H`.
    pub fn factorize<'s>(
        &'s mut self,
        inequalities: &'s [Inequality],
        stiffness: impl Fn(f64) -> Result<Vec<f64>>,
    ) -> Result<Factorized<'s, 'h>> {
        let (solver, stiffness) = self.solver(inequalities, stiffness)?;
        Ok(Factorized { system: self, inequalities, stiffness, solver })
    }

    fn solver(
        &mut self,
        inequalities: &[Inequality],
        stiffness: impl Fn(f64) -> Result<Vec<f64>>,
    ) -> Result<(Solver, Vec<f64>)> {
        while self.shift <= LAST_SHIFT {
            let stiffness = stiffness(STIFFEST * FIRST_SHIFT / self.shift)?;
            if let Some(solver) =
                self.solver_if_definite(Added { inequalities, stiffness: &stiffness })?
            {
                return Ok((solver, stiffness));
            }
            self.shift *= SHIFT_GROWTH;
        }
        let text = "rounding has defeated the solver for bounds; add a `ridge`, or make the weights less uneven";
        Err(Error::numerical(text))
    }

    fn solver_if_definite(&self, added: Added<'_>) -> Result<Option<Solver>> {
        let NormalEquations { cx, ordering, shape, .. } = self.hessian.equations;
        let mut on_diagonal =
            memory::collect(self.diagonal.iter().map(|entry| self.shift * entry))?;
        added.visit(|i, j, value, _| on_diagonal[i] += if i == j { value } else { 0.0 });
        Ok(match &self.stored {
            Stored::Band(band) => {
                let mut band = band.try_clone()?;
                let places = ordering.places()?;
                for (&place, value) in places.iter().zip(on_diagonal) {
                    *band.at(place, place) += value;
                }
                added.visit(|i, j, value, _| {
                    *band.at(places[i], places[j]) += if i == j { 0.0 } else { value }
                });
                Cholesky::new(cx, band, ordering)?.map(Solver::Direct)
            }
            Stored::Diagonals(diagonals) => {
                let mut diagonals = diagonals.try_clone()?;
                add_multiple(diagonals.at(&Dims::from_elem(0, shape.len()))?, 1.0, &on_diagonal);
                for axis in
                    (0..shape.len()).filter(|&axis| self.hessian.equations.axes[axis].band > 0)
                {
                    let distances: Dims =
                        (0..shape.len()).map(|other| usize::from(other == axis)).collect();
                    let beside = diagonals.at(&distances)?;
                    added.visit(|_, j, value, along| {
                        beside[j] += if along == Some(axis) { value } else { 0.0 }
                    });
                }
                Multigrid::new(cx, diagonals, self.hessian.regularizers())?.map(Solver::Multigrid)
            }
            Stored::Leading(leading) => leading.inverse_with(&on_diagonal)?.map(Solver::Leading),
        })
    }
}

impl Factorized<'_, '_> {
    pub fn solve(&mut self, right_side: &[f64]) -> Result<Vec<f64>> {
        let first = self.precondition(right_side)?;
        if matches!(self.solver, Solver::Direct(_)) {
            return Ok(first);
        }
        let hessian = &self.system.hessian;
        let cx = hessian.equations.cx;
        let noise = REDUCTION * dot(&first, right_side);
        let plan = IterationPlan::cg(cx.tuning.weighted.most_newton_iterations, 0.0);
        let mut iteration = LinearSystem::new(self, first.len(), 0.0, 0)?;
        let residual = memory::collect(right_side.iter().copied())?;
        let converged =
            minimize(&cx.quiet(), &mut iteration, residual, first, noise, plan)?.converged;
        let x = iteration.x;
        if converged {
            return Ok(x);
        }
        let equations = hessian.equations;
        let band_bytes =
            equations.structure().cholesky().map_or(f64::INFINITY, |cholesky| cholesky.bytes);
        self.system.was_slow = true;
        // An inexact step is still a step, where nothing better fits in memory.
        if !equations.observations.has_memory_for(cx, band_bytes)? {
            return Ok(x);
        }
        self.system.stored = Stored::Band(self.system.hessian.band()?);
        let unchanged = |_| memory::collect(self.stiffness.iter().copied());
        self.solver = self.system.solver(self.inequalities, unchanged)?.0;
        self.precondition(right_side)
    }
}

impl Operator for Factorized<'_, '_> {
    fn times(&self, direction: &[f64]) -> Result<Vec<f64>> {
        let Factorized { system, inequalities, stiffness, solver } = self;
        if let Solver::Multigrid(multigrid) = solver {
            return multigrid.stencil().times(system.hessian.equations.cx, direction);
        }
        let mut image = system.hessian.times(direction)?;
        for (entry, (diagonal, own)) in image.iter_mut().zip(system.diagonal.iter().zip(direction))
        {
            *entry += system.shift * diagonal * own;
        }
        for (inequality, stiffness) in inequalities.iter().zip(stiffness) {
            inequality.add_row(stiffness * inequality.times(direction), &mut image);
        }
        Ok(image)
    }

    fn precondition(&self, right_side: &[f64]) -> Result<Vec<f64>> {
        let cx = self.system.hessian.equations.cx;
        match &self.solver {
            Solver::Direct(factor) => factor.solve(cx, right_side),
            Solver::Multigrid(multigrid) => multigrid.solve(cx, right_side),
            Solver::Leading(inverse) => inverse.solve(right_side),
        }
    }
}
