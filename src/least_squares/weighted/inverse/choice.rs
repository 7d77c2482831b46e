//! Finding an inverse of `H`: by the first planned route that works where it is regular, and by a pseudo-inverse where it is not.

use ndarray::{Array2, Axis, aview1};

use super::approximate::{Factorization, Inverse, Iterate};
use super::cholesky::Cholesky;
use super::diagonalized::Diagonalized;
use super::multigrid::Multigrid;
use crate::blas;
use crate::error::Result;
use crate::least_squares::pseudoinverse::{AccurateProduct, Pseudoinverse};
use crate::least_squares::solution::Query;
use crate::least_squares::weighted::plan::{Candidate, plan};
use crate::least_squares::weighted::system::{Hessian, NormalEquations, Subspace, map_columns};
use crate::options::defaults;
use crate::report::Report;
use crate::route::{Attempt, Fallback, InverseRoute};
use crate::runtime::memory;

/// The multiply-adds that the pseudo-inverse may spend on passes over the data: about a second.
const PSEUDOINVERSE_PASS_BUDGET: f64 = 3e10;
/// A ridge above this share of the trace of `H` keeps `H` regular by itself.
const SUFFICIENT_RIDGE: f64 = 1e-10;
/// Penalties this many times the rest of `H` can make what the data determines pass for a null space.
const DOMINANT_PENALTY: f64 = 1e7;

/// An inverse, and the first solution that it gave.
pub(crate) struct Chosen<'e> {
    pub inverse: Inverse<'e>,
    pub first: Iterate,
}

impl<'e> Chosen<'e> {
    fn direct(hessian: Hessian<'e>, factorization: Factorization<'e>) -> Result<Self> {
        let inverse = Inverse::new(hessian, factorization)?;
        Ok(Self { first: inverse.first_solution(None, 1)?, inverse })
    }

    /// Tries the planned routes in turn, and adds them to the report. `None` where `H` is singular to working precision.
    pub fn regular(
        hessian: Hessian<'e>,
        query: Query<'_>,
        seed: u64,
        report: &mut Report,
    ) -> Result<Option<Self>> {
        let equations = hessian.equations;
        let start = query.start.map(|x| hessian.to_own_coefficients(x.column(0))).transpose()?;
        let mut trials = Trials { hessian, start, seed, iterations: 0 };
        let mut too_large = Vec::new();
        let mut seems_singular = false;
        let mut candidates = plan(equations.structure(), query, &too_large).into_iter();
        while let Some(candidate) = candidates.next() {
            // Another iteration would fail too. Only the factorization can overrule the last.
            if seems_singular && candidate.route != InverseRoute::Cholesky {
                continue;
            }
            report.took(candidate.route);
            let attempt =
                match equations.observations.has_memory_for(equations.cx, candidate.bytes)? {
                    true => trials.run(candidate)?,
                    false => Attempt::GaveWay(Fallback::OutOfMemory),
                };
            let fallback = match attempt {
                Attempt::Done(chosen) => return Ok(Some(chosen)),
                Attempt::GaveWay(fallback) => fallback,
            };
            report.took(fallback);
            seems_singular |= fallback == Fallback::Singular;
            if fallback == Fallback::OutOfMemory {
                too_large.push(candidate.route);
                candidates = plan(equations.structure(), query, &too_large).into_iter();
            }
        }
        Ok(None)
    }

    /// The inverse of least norm, for a small `H` of any rank.
    pub fn singular(hessian: Hessian<'e>) -> Result<Self> {
        let mut matrix = hessian.dense()?;
        let mut typical_diagonal = hessian.typical_diagonal()?;
        // Adding multiples of the constraints' own squares changes no solution that meets them, and
        // takes the directions that they determine out of the null space.
        let mut constraints = Array2::zeros((matrix.nrows(), 0));
        if let Some(terms) = &hessian.equations.dense_terms {
            blas::gemm(1.0, terms.block.t(), terms.block.view(), 1.0, matrix.view_mut())?;
            let largest =
                matrix.diag().fold(f64::MIN_POSITIVE.sqrt(), |most, &entry| entry.max(most));
            for entry in typical_diagonal.iter_mut().filter(|entry| **entry == 0.0) {
                *entry = largest;
            }
            let squared_lengths =
                (terms.normals.t().pow2() / aview1(&typical_diagonal)).sum_axis(Axis(1));
            constraints = &terms.normals / squared_lengths.sqrt();
            blas::gemm(1.0, constraints.view(), constraints.t(), 1.0, matrix.view_mut())?;
        }
        let times = &|x: &[f64]| {
            let of_constraints = constraints.dot(&constraints.t().dot(&aview1(x)));
            Ok((of_constraints + aview1(&hessian.times_accurately(x)?)).to_vec())
        };
        let accurate = AccurateProduct { times, most: hessian.affordable_products() };
        let pseudoinverse =
            Pseudoinverse::new(hessian.equations.cx, matrix, &typical_diagonal, Some(accurate))?;
        Self::direct(hessian, Factorization::Pseudo(pseudoinverse))
    }

    /// The inverse within a subspace. It takes one pass over the data for each column of the basis.
    pub fn on_subspace(hessian: Hessian<'e>, subspace: &'e Subspace) -> Result<Self> {
        let basis = subspace.basis.view();
        let times = &|y: &[f64]| {
            let image = hessian.times_accurately(&basis.dot(&aview1(y)).to_vec())?;
            Ok(basis.t().dot(&aview1(&image)).to_vec())
        };
        let matrix = map_columns(memory::identity(basis.ncols())?.view(), basis.ncols(), times)?;
        let typical_diagonal = basis.pow2().t().dot(&aview1(&hessian.typical_diagonal()?)).to_vec();
        let accurate = AccurateProduct { times, most: hessian.affordable_products() };
        let pseudoinverse =
            Pseudoinverse::new(hessian.equations.cx, matrix, &typical_diagonal, Some(accurate))?;
        Self::direct(hessian, Factorization::OnSubspace(basis, pseudoinverse))
    }
}

/// One problem, on which one route after another is tried.
struct Trials<'e> {
    hessian: Hessian<'e>,
    start: Option<Vec<f64>>,
    seed: u64,
    /// Those of all the routes so far.
    iterations: usize,
}

impl<'e> Trials<'e> {
    /// Sets a route up, solves with it once, and checks that `H` is regular.
    fn run(&mut self, candidate: Candidate) -> Result<Attempt<Chosen<'e>>> {
        let hessian = &self.hessian;
        let limits = hessian.limits;
        let NormalEquations { cx, shape, ordering, .. } = hessian.equations;
        let factorization = match candidate.route {
            InverseRoute::Diagonalized if !hessian.has_sufficient_data()? => {
                return Ok(Attempt::GaveWay(Fallback::NotDiagonalized));
            }
            InverseRoute::MultigridCg => {
                Multigrid::new(cx, hessian.diagonals()?, hessian.regularizers())?
                    .map(Factorization::Multigrid)
            }
            InverseRoute::Cholesky => {
                Cholesky::new(cx, hessian.band()?, ordering)?.map(Factorization::Cholesky)
            }
            route => {
                let is_exact = route == InverseRoute::Diagonalized;
                let diagonalized = Diagonalized::new(cx, shape, &hessian.terms, is_exact)?;
                Some(Factorization::Diagonalized(diagonalized))
            }
        };
        let Some(factorization) = factorization else {
            return Ok(Attempt::GaveWay(Fallback::Singular));
        };
        let inverse = Inverse::new(hessian.clone(), factorization)?;
        if candidate.route == InverseRoute::Cholesky && !inverse.is_regular(self.seed, 1)? {
            return Ok(Attempt::GaveWay(Fallback::Singular));
        }

        let iterations_left = limits.max_iterations - self.iterations;
        let limit = iterations_left.min(candidate.most_iterations);
        let mut first = inverse.first_solution(self.start.as_deref(), limit)?;
        self.iterations += first.convergence.iterations;
        first.convergence.iterations = self.iterations;
        // At the caller's own limit, an unfinished solution is still the result.
        if !first.convergence.converged && self.iterations < limits.max_iterations {
            return Ok(Attempt::GaveWay(Fallback::SlowIteration));
        }
        // An iteration also converges on a singular matrix.
        if first.convergence.converged
            && !inverse.is_direct()
            && !self.is_regular(&inverse, candidate)?
        {
            return Ok(Attempt::GaveWay(Fallback::Singular));
        }
        Ok(Attempt::Done(Chosen { inverse, first }))
    }

    /// The cheapest evidence comes first. The last is a second solve, which may take twice as long as the first.
    fn is_regular(&self, inverse: &Inverse<'_>, candidate: Candidate) -> Result<bool> {
        let limit = 2 * candidate.most_iterations.min(defaults::WEIGHTED_REGRESSION.max_iterations);
        Ok(self.hessian.has_sufficient_ridge()
            || self.hessian.has_sufficient_data()?
            || inverse.is_provably_regular()?
            || inverse.is_regular(self.seed, limit)?)
    }
}

impl Hessian<'_> {
    pub fn has_dominant_penalty(&self) -> bool {
        let rest = self.data_trace() + self.ridge_trace();
        rest > 0.0 && self.penalty_trace() > DOMINANT_PENALTY * rest
    }

    fn has_sufficient_ridge(&self) -> bool {
        self.ridge_trace() > SUFFICIENT_RIDGE * self.equations.size() as f64 * self.trace()
    }

    /// Whether the data alone keeps `H` regular: `KᵀWK` is a Kronecker product of regular matrices.
    fn has_sufficient_data(&self) -> Result<bool> {
        if !self.equations.observations.is_separable() || self.has_dominant_penalty() {
            return Ok(false);
        }
        let mut axes = self.equations.axes.iter();
        axes.try_fold(true, |all, axis| Ok(all && axis.is_well_conditioned()? == Some(true)))
    }

    fn affordable_products(&self) -> usize {
        let NormalEquations { cx, observations, shape, .. } = self.equations;
        (PSEUDOINVERSE_PASS_BUDGET / observations.pass_cost(shape, &cx.tuning.weighted)) as usize
    }

    /// `H` without any dense block.
    fn dense(&self) -> Result<Array2<f64>> {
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
