//! An approximate inverse of `H`, direct or iterative, and the check that it is a good one.

use ndarray::{ArrayView2, aview1};

use super::cholesky::Cholesky;
use super::diagonalized::Diagonalized;
use super::multigrid::Multigrid;
use crate::error::Result;
use crate::least_squares::iteration::{
    Convergence, IterationPlan, LinearSystem, Operator, minimize,
};
use crate::least_squares::pseudoinverse::Pseudoinverse;
use crate::least_squares::weighted::system::{Evaluation, Hessian, ScaledTerms, Woodbury};
use crate::pass::{add_multiple, dot};
use crate::runtime::{Context, Use, memory, random};

/// `H` counts as regular if a random vector comes back from its image with this relative error.
/// Each step of refinement then wins four digits.
const REGULAR: f64 = 1e-4;
/// An iteration for that vector lowers its decrement by these factors in turn, which together reach
/// rounding. The first is usually enough.
const PROBE_REDUCTIONS: [f64; 3] = [1e-10, 1e-4, 1e-10];
/// A decrement below this share of the first one is rounding: twelve digits of x.
pub(crate) const DECREMENT_ROUNDING: f64 = 1e-24;

pub(crate) enum Factorization<'e> {
    /// These two are preconditioners for conjugate gradients, unless the first is exact.
    Diagonalized(Diagonalized),
    Multigrid(Multigrid),
    Cholesky(Cholesky),
    Pseudo(Pseudoinverse),
    /// The pseudo-inverse of `MᵀHM`, for the basis `M` of a subspace.
    OnSubspace(ArrayView2<'e, f64>, Pseudoinverse),
}

/// `H` together with a way to invert it.
pub(crate) struct Inverse<'e> {
    pub hessian: Hessian<'e>,
    pub factorization: Factorization<'e>,
    /// For the dense terms that the factorization leaves out.
    woodbury: Option<Woodbury>,
}

/// An approximate solution of `H x = r`.
pub(crate) struct Iterate {
    pub x: Vec<f64>,
    pub convergence: Convergence,
}

impl Factorization<'_> {
    fn solve(&self, cx: &Context, right_side: &[f64]) -> Result<Vec<f64>> {
        match self {
            Self::Diagonalized(preconditioner) => preconditioner.solve(cx, right_side),
            Self::Multigrid(preconditioner) => preconditioner.solve(cx, right_side),
            Self::Cholesky(factor) => factor.solve(cx, right_side),
            Self::Pseudo(pseudoinverse) => Ok(pseudoinverse.solve(right_side)),
            Self::OnSubspace(basis, pseudoinverse) => {
                let y = pseudoinverse.solve(&basis.t().dot(&aview1(right_side)).to_vec());
                Ok(basis.dot(&aview1(&y)).to_vec())
            }
        }
    }
}

impl<'e> Inverse<'e> {
    pub fn new(hessian: Hessian<'e>, factorization: Factorization<'e>) -> Result<Self> {
        let cx = hessian.equations.cx;
        let woodbury = |terms: &ScaledTerms| {
            // A pseudo-inverse has the block in it already.
            let block_rows = match factorization {
                Factorization::Pseudo(_) | Factorization::OnSubspace(..) => 0,
                _ => terms.block.nrows(),
            };
            let block = terms.block.slice(ndarray::s![..block_rows, ..]);
            Woodbury::new(cx, block, terms.normals.view(), |row| factorization.solve(cx, row))
        };
        let woodbury = hessian.equations.dense_terms.as_ref().map(woodbury).transpose()?;
        Ok(Self { hessian, factorization, woodbury })
    }

    pub fn is_direct(&self) -> bool {
        match &self.factorization {
            Factorization::Diagonalized(diagonalized) => diagonalized.is_exact,
            Factorization::Multigrid(_) => false,
            _ => true,
        }
    }

    pub fn rank(&self) -> usize {
        match &self.factorization {
            Factorization::Diagonalized(_) | Factorization::Multigrid(_) => {
                self.hessian.equations.size()
            }
            Factorization::Cholesky(factor) => factor.rank(),
            Factorization::Pseudo(pseudoinverse) | Factorization::OnSubspace(_, pseudoinverse) => {
                pseudoinverse.rank()
            }
        }
    }

    /// `gᵀH⁻¹g` for the negative gradient `g`: what a step would take off the loss.
    fn decrement(&self, at: &Evaluation) -> Result<f64> {
        Ok(dot(&self.precondition(&at.negative_gradient)?, &at.negative_gradient))
    }

    /// Solves the normal equations once. An iteration begins at `start` if that is better than zero.
    pub fn first_solution(&self, start: Option<&[f64]>, limit: usize) -> Result<Iterate> {
        let start = start.filter(|_| !self.is_direct());
        let at_start = start.map(|start| self.hessian.evaluate(start)).transpose()?;
        self.solution_from(self.hessian.equations.at_zero()?, start.zip(at_start.as_ref()), limit)
    }

    /// The same for any right-hand side, given its evaluations.
    pub fn solution_from(
        &self,
        at_zero: &Evaluation,
        start: Option<(&[f64], &Evaluation)>,
        limit: usize,
    ) -> Result<Iterate> {
        if let Some((start, at_start)) = start {
            let head_start = self.decrement(at_zero)? / self.decrement(at_start)?;
            if head_start > 1.0 {
                let reduction = (DECREMENT_ROUNDING * head_start).min(1.0);
                let gradient = &at_start.negative_gradient;
                let mut iterate = self.solve(gradient, Some(at_start.loss()), reduction, limit)?;
                add_multiple(&mut iterate.x, 1.0, start);
                return Ok(iterate);
            }
        }
        self.solve(&at_zero.negative_gradient, Some(at_zero.loss()), DECREMENT_ROUNDING, limit)
    }

    /// [`Operator::precondition`] for several vectors. There are no dense terms.
    pub fn precondition_all(&self, right_sides: &[&[f64]]) -> Result<Vec<Vec<f64>>> {
        match &self.factorization {
            Factorization::Cholesky(factor) if right_sides.len() > 1 => {
                factor.solve_all(self.hessian.equations.cx, right_sides)
            }
            _ => right_sides.iter().map(|right_side| self.precondition(right_side)).collect(),
        }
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
    ) -> Result<Iterate> {
        let x = self.precondition(right_side)?;
        let decrement = dot(&x, right_side);
        if self.is_direct() {
            let convergence = Convergence { iterations: 1, converged: true, decrement };
            return Ok(Iterate { x, convergence });
        }
        let exponent = self.hessian.equations.observations.residual_exponent();
        let mut system = LinearSystem::new(self, x.len(), loss.unwrap_or(0.0), exponent)?;
        let plan = IterationPlan::cg(limit, self.hessian.limits.tolerance);
        let quiet = self.hessian.equations.cx.quiet();
        let cx = if loss.is_some() { self.hessian.equations.cx } else { &quiet };
        let right_side = memory::collect(right_side.iter().copied())?;
        let convergence = minimize(cx, &mut system, right_side, x, reduction * decrement, plan)?;
        Ok(Iterate { x: system.x, convergence })
    }

    /// Whether a random vector comes back from its own image under `H`, within `limit` iterations.
    pub fn is_regular(&self, seed: u64, limit: usize) -> Result<bool> {
        let mut diagonal = self.hessian.typical_diagonal()?;
        // A Cholesky factor leaves a coefficient that nothing touches at zero, unless dense terms might.
        let mut allows_untouched = false;
        if let Factorization::Cholesky(factor) = &self.factorization {
            for (typical, &actual) in diagonal.iter_mut().zip(&factor.diagonal) {
                *typical = if actual > 0.0 { typical.max(actual) } else { 0.0 };
            }
            allows_untouched = self.woodbury.is_none();
        }
        if !allows_untouched && diagonal.contains(&0.0) {
            return Ok(false);
        }
        let entries = random::matrix(&mut random::stream(seed, Use::Probes, 0), 1, diagonal.len())?;
        let unscaled = |(entry, &d): (&f64, &f64)| if d > 0.0 { entry / d.sqrt() } else { 0.0 };
        let mut probe = memory::collect(entries.iter().zip(&diagonal).map(unscaled))?;
        let squared_norm = |x: &[f64]| x.iter().zip(&diagonal).map(|(x, d)| x * d * x).sum::<f64>();
        let size = squared_norm(&probe);
        self.hessian.project(&mut probe);
        let mut error = probe;
        for reduction in PROBE_REDUCTIONS {
            let step = self.solve(&self.times(&error)?, None, reduction, limit)?.x;
            add_multiple(&mut error, -1.0, &step);
            let is_small = squared_norm(&error) <= REGULAR.powi(2) * size;
            if is_small || self.is_direct() {
                return Ok(is_small);
            }
        }
        Ok(false)
    }
}

impl Operator for Inverse<'_> {
    /// `H x`, projected. With a stencil, it does not read the data.
    fn times(&self, x: &[f64]) -> Result<Vec<f64>> {
        let Factorization::Multigrid(multigrid) = &self.factorization else {
            return self.hessian.times(x);
        };
        let image = multigrid.stencil().times(self.hessian.equations.cx, x)?;
        Ok(self.hessian.with_dense_terms(x, image))
    }

    /// One application of the factorization: `H⁻¹ r` if that is direct, and else roughly so.
    fn precondition(&self, right_side: &[f64]) -> Result<Vec<f64>> {
        let mut x = self.factorization.solve(self.hessian.equations.cx, right_side)?;
        self.woodbury.iter().for_each(|woodbury| woodbury.correct(&mut x));
        self.hessian.project(&mut x);
        Ok(x)
    }
}
