//! Finding an inverse of `H`: the cheapest that works where it is regular, and by a pseudo-inverse where it is not.

use ndarray::{Array2, Axis, aview1};

use super::approximate::{Factorization, Inverse, Iterate};
use super::cholesky::Cholesky;
use super::multigrid::cycle::Multigrid;
use super::plan::{Costs, Preconditioner};
use crate::blas;
use crate::error::Result;
use crate::least_squares::iteration::Convergence;
use crate::least_squares::pseudoinverse::{AccurateProduct, Pseudoinverse};
use crate::least_squares::weighted::system::normal::Hessian;
use crate::least_squares::weighted::system::scaled_terms::{Subspace, map_columns};
use crate::least_squares::weighted::system::separable::Diagonalized;
use crate::options::{Limits, defaults};
use crate::runtime::memory;

/// The most coefficients for which a singular problem gets its pseudo-inverse: a few seconds.
pub(crate) const PSEUDOINVERSE_LIMIT: usize = 2500;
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
    fn direct(inverse: Inverse<'e>) -> Result<Self> {
        Ok(Self { first: inverse.first_solution(None, 1)?, inverse })
    }

    /// The cheapest inverse that finds `H` regular. `None` where `H` is singular to working precision.
    pub fn regular(
        hessian: Hessian<'e>,
        start: Option<&[f64]>,
        limits: Limits,
        seed: u64,
    ) -> Result<Option<Self>> {
        let equations = hessian.equations;
        let costs = Costs::new(
            &equations.observations,
            &equations.axes,
            &equations.ordering,
            equations.data_term.has_table(),
        );
        let prefers_factor =
            costs.direct.is_some() && equations.ordering.work() < hessian.preferred_factor_work;
        let mut iterations = 0;
        for (preconditioner, cost) in costs.iterations_worth_trying() {
            let has_sufficient_data = hessian.has_sufficient_data()?;
            let is_exact = matches!(preconditioner, Preconditioner::Diagonalized)
                && has_sufficient_data
                && equations.axes.iter().all(|axis| axis.has_common_eigenvectors());
            if prefers_factor && !is_exact {
                break;
            }
            let factorization = match preconditioner {
                Preconditioner::Diagonalized => Factorization::Diagonalized(Diagonalized::new(
                    equations.cx,
                    &equations.shape,
                    &hessian.terms,
                    is_exact,
                )?),
                Preconditioner::Multigrid => {
                    match Multigrid::new(equations.cx, hessian.diagonals()?)? {
                        Some(multigrid) => Factorization::Multigrid(multigrid),
                        None => break,
                    }
                }
            };
            let inverse = Inverse::new(hessian.clone(), factorization, limits)?;
            // An iteration may be slower than expected. The next way takes over once it would have been cheaper.
            let break_even = costs.break_even(cost);
            let first = inverse
                .first_solution(start, (limits.max_iterations - iterations).min(break_even))?;
            iterations += first.convergence.iterations;
            let is_accepted = match first.convergence.converged {
                true => {
                    hessian.has_sufficient_ridge()
                        || has_sufficient_data
                        || inverse.is_provably_regular()?
                        || inverse.is_regular(
                            seed,
                            break_even.min(defaults::WEIGHTED_REGRESSION.max_iterations) * 2,
                        )?
                }
                false => iterations >= limits.max_iterations,
            };
            if is_accepted {
                return Ok(Some(Self {
                    inverse,
                    first: Iterate {
                        convergence: Convergence { iterations, ..first.convergence },
                        ..first
                    },
                }));
            } else if first.convergence.converged {
                break;
            }
        }

        if costs.direct.is_none() {
            return Ok(None);
        }
        let Some(factor) = Cholesky::new(equations.cx, hessian.band()?, &equations.ordering)?
        else {
            return Ok(None);
        };
        let inverse = Inverse::new(hessian, Factorization::Cholesky(factor), limits)?;
        if !inverse.is_regular(seed, 1)? {
            return Ok(None);
        }
        let mut chosen = Self::direct(inverse)?;
        chosen.first.convergence.iterations += iterations;
        Ok(Some(chosen))
    }

    /// The inverse of least norm, for a small `H` of any rank.
    pub fn singular(hessian: Hessian<'e>, limits: Limits) -> Result<Self> {
        let mut matrix = hessian.dense()?;
        let mut typical_diagonal = hessian.typical_diagonal()?;
        // Adding multiples of the constraints' own squares changes no solution that meets them, and
        // takes the directions that they determine out of the null space.
        let mut constraints = Array2::zeros((matrix.nrows(), 0));
        if let Some(terms) = &hessian.equations.dense_terms {
            blas::gemm(1.0, terms.block.t(), terms.block.view(), 1.0, matrix.view_mut())?;
            let largest =
                matrix.diag().fold(f64::MIN_POSITIVE.sqrt(), |most, &entry| entry.max(most));
            typical_diagonal
                .iter_mut()
                .filter(|entry| **entry == 0.0)
                .for_each(|entry| *entry = largest);
            let squared_lengths = (terms.normals.pow2()
                / aview1(&typical_diagonal).insert_axis(Axis(1)))
            .sum_axis(Axis(0));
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
        Self::direct(Inverse::new(hessian, Factorization::Pseudo(pseudoinverse), limits)?)
    }

    /// The inverse within a subspace. It takes one pass over the data for each column of the basis.
    pub fn on_subspace(
        hessian: Hessian<'e>,
        subspace: &'e Subspace,
        limits: Limits,
    ) -> Result<Self> {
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
        Self::direct(Inverse::new(
            hessian,
            Factorization::OnSubspace(basis, pseudoinverse),
            limits,
        )?)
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
        self.equations
            .axes
            .iter()
            .try_fold(true, |all, axis| Ok(all && axis.is_well_conditioned()? == Some(true)))
    }

    fn affordable_products(&self) -> usize {
        (PSEUDOINVERSE_PASS_BUDGET / self.equations.observations.cost(&self.equations.shape))
            as usize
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
