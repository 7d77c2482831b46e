//! Choosing how to invert `H`: by cost where it is regular, and by a pseudo-inverse where it is not.

use ndarray::{Array2, Axis, aview1};

use super::direct::Cholesky;
use super::inverse::{Factorization, Inverse, Iterate};
use super::normal::Hessian;
use super::scaled_terms::{Subspace, map_columns};
use super::separable::Diagonalized;
use crate::blas;
use crate::error::Result;
use crate::least_squares::pseudoinverse::{AccurateProduct, Pseudoinverse};
use crate::options::Limits;
use crate::runtime::memory;
use crate::source::Dims;

/// Conjugate gradients typically need this many iterations, so a direct solve that costs less wins.
const TYPICAL_ITERATIONS: f64 = 150.0;
/// A band of up to this many numbers (80 MB) is acceptable even where the data is smaller.
const SMALL_BAND: f64 = 1e7;
/// The factorization and the table of `KᵀWK` take up to three numbers for each one in the band.
const BYTES_PER_BAND_ENTRY: f64 = 24.0;
/// The most coefficients for which a singular problem gets its pseudo-inverse: a few seconds.
pub(super) const PSEUDOINVERSE_LIMIT: usize = 2500;
/// The multiply-adds that the pseudo-inverse may spend on passes over the data: about a second.
const PSEUDOINVERSE_PASS_BUDGET: f64 = 3e10;
/// A ridge above this share of the trace of `H` keeps `H` regular by itself.
const SUFFICIENT_RIDGE: f64 = 1e-10;
/// Penalties this many times the rest of `H` can make what the data determines pass for a null space.
const DOMINANT_PENALTY: f64 = 1e7;

/// Measured costs for each coefficient, in multiply-adds within GEMM. An iteration has its vector
/// operations, and mode products for each column of each axis. Assembling a band costs as much as
/// factorizing one that is wider by the last of these.
const VECTOR_COST: f64 = 100.0;
const MODE_PRODUCT_COST: f64 = 8.0;
const ASSEMBLY_WIDTH: f64 = 40.0;

/// An inverse, and the first solution that it gave.
pub(super) struct Chosen<'e> {
    pub inverse: Inverse<'e>,
    pub first: Iterate,
}

impl<'e> Chosen<'e> {
    fn direct(inverse: Inverse<'e>) -> Result<Self> {
        Ok(Self { first: inverse.first_solution(None, 1)?, inverse })
    }

    /// The cheapest inverse that finds `H` regular. `None` where `H` is singular to working precision.
    pub fn regular(
        mut hessian: Hessian<'e>,
        start: Option<&[f64]>,
        limits: Limits,
        seed: u64,
    ) -> Result<Option<Self>> {
        let equations = hessian.equations;
        let band_size = equations.size() as f64 * (equations.ordering.width + 1) as f64;
        // LAPACK counts in 32 bits.
        let band_fits = band_size < i32::MAX.into()
            && memory::check_available(BYTES_PER_BAND_ENTRY * band_size).is_ok();
        let direct_cost = hessian.direct_cost_in_iterations();
        let direct_wins = band_fits
            && direct_cost < TYPICAL_ITERATIONS
            && band_size <= equations.observations.stored().max(SMALL_BAND);

        let mut iterations = 0;
        if !direct_wins {
            let preconditioner = Diagonalized::new(&equations.shape, &hessian.terms)?;
            let inverse =
                Inverse::new(hessian, Factorization::Diagonalized(preconditioner), limits)?;
            // A large hole can slow the iteration down. The direct solve takes over once it is cheaper.
            let break_even = if band_fits { direct_cost + TYPICAL_ITERATIONS } else { f64::MAX };
            let limit = limits.max_iterations.min(break_even as usize);
            let first = inverse.first_solution(start, limit)?;
            let is_accepted = match first.convergence.converged {
                true => {
                    inverse.hessian.has_sufficient_ridge()
                        || inverse.is_regular(seed, 2 * limit.max(TYPICAL_ITERATIONS as usize))?
                }
                false => first.convergence.iterations >= limits.max_iterations,
            };
            if is_accepted {
                return Ok(Some(Self { inverse, first }));
            }
            iterations = first.convergence.iterations;
            hessian = inverse.hessian;
        }

        if !band_fits {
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
        let trace = self.data_trace() + self.ridge_trace() + self.penalty_trace();
        self.ridge_trace() > SUFFICIENT_RIDGE * self.equations.size() as f64 * trace
    }

    /// The time of a banded Cholesky solve over that of one iteration of conjugate gradients.
    fn direct_cost_in_iterations(&self) -> f64 {
        let equations = self.equations;
        let observations = &equations.observations;
        let size = equations.size() as f64;
        let width = equations.ordering.width as f64;
        let mut iteration =
            size * (VECTOR_COST + MODE_PRODUCT_COST * equations.shape.iter().sum::<usize>() as f64);
        let mut direct = 2.0 * size * width * (width + ASSEMBLY_WIDTH);
        if !observations.is_separable() {
            iteration += 2.0 * observations.cost(&equations.shape);
            if !equations.has_table() {
                let pairs: Dims = equations.axes.iter().map(|axis| axis.pair_count()).collect();
                direct += observations.cost(&pairs);
            }
        }
        direct / iteration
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
