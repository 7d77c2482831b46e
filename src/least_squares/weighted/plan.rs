//! The planner of the normal equations `H x = r`.
//!
//! It sees only shapes and structure, so that one input has one plan on any machine. Free memory enters only after
//! a route has been refused for want of it.

use std::rc::Rc;

use super::inverse::multigrid::SHORTEST_HALVED;
use super::system::{Axis, Observations, Ordering};
use crate::least_squares::solution::{Query, Scoring};
use crate::route::{BoundsRoute, InverseRoute};
use crate::runtime::volume;
use crate::source::Dims;
use crate::tuning::WeightedTuning;

/// A band or a stencil takes up to three numbers for each of its own, with its table and its set-up.
const BYTES_PER_ENTRY: f64 = 24.0;
/// A diagonalization that is exact is applied to the right side, to a residual, and once more to see that it is done.
const EXACT_APPLICATIONS: f64 = 3.0;

/// What the planner knows of a problem.
#[derive(Clone, Copy)]
pub(super) struct Structure<'s> {
    pub observations: &'s Observations<'s>,
    pub axes: &'s [Rc<Axis>],
    pub ordering: &'s Ordering,
    /// Whether an earlier solve has made the pass that gives the table: the distinct entries of `KᵀWK`.
    pub has_table: bool,
    pub tuning: &'s WeightedTuning,
}

/// One way to invert `H`. Its costs are in multiply-adds within GEMM.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub route: InverseRoute,
    /// What it needs besides a few vectors.
    pub bytes: f64,
    /// With its set-up, for the typical number of iterations.
    cost: f64,
    cost_per_iteration: f64,
    /// After so many iterations it gives way to the next candidate.
    pub most_iterations: usize,
}

/// The routes to try, in order. `too_large` are left out: they have been refused for want of memory.
///
/// If all of them find `H` singular, the caller tries rotated bases, and then a pseudo-inverse if `H` is small.
pub(super) fn plan(
    structure: Structure<'_>,
    query: Query<'_>,
    too_large: &[InverseRoute],
) -> Vec<Candidate> {
    let is_allowed = |candidate: &Candidate| !too_large.contains(&candidate.route);
    let cholesky = structure.cholesky().filter(is_allowed);
    let others =
        [structure.diagonalized(), Some(structure.diagonalized_cg()), structure.multigrid_cg()];
    let mut candidates: Vec<_> = others.into_iter().flatten().filter(is_allowed).collect();
    candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));

    if let Some(cholesky) = cholesky {
        // Where the band would be larger than the data, the cheapest other route comes first even if it is slower.
        // There is one, since `DiagonalizedCg` claims no bytes, and so is never too large.
        let cost_to_beat = match structure.band_entries() > structure.acceptable_entries() {
            true => cholesky.cost.max(candidates[0].cost),
            false => cholesky.cost,
        };
        candidates.retain(|candidate| candidate.cost <= cost_to_beat);
        // An iteration can only estimate the statistics, so exact ones are worth some extra time, and even a large band.
        if structure.ordering.work() < factor_work_for_exact_statistics(query, structure.tuning) {
            candidates.retain(|candidate| candidate.route == InverseRoute::Diagonalized);
        }
        candidates.push(cholesky);
    }

    // An iteration may be slower than expected. It gives way once it has cost its own estimate and the next
    // route's, but not before the iterations that an easy problem takes.
    for number in 1..candidates.len() {
        let next_cost = candidates[number].cost;
        let own = &mut candidates[number - 1];
        let break_even = (own.cost + next_cost) / own.cost_per_iteration;
        own.most_iterations = break_even.max(structure.tuning.separable_iterations) as usize;
    }
    candidates
}

/// The multiply-adds of a Cholesky factor that are worth spending on the statistics that the query asks for.
pub(super) fn factor_work_for_exact_statistics(query: Query<'_>, tuning: &WeightedTuning) -> f64 {
    match query.scoring {
        Scoring::None => 0.0,
        Scoring::ForSearch => tuning.factor_work_in_search,
        Scoring::Full if query.wants_covariance => tuning.factor_work_for_covariance,
        Scoring::ForReml | Scoring::Full => tuning.factor_work_for_statistics,
    }
}

/// How the interior-point method solves its Newton systems. A slow iteration gives way to the Cholesky factor.
pub(super) fn plan_bounds(structure: Structure<'_>) -> BoundsRoute {
    let Structure { axes, ordering, tuning, .. } = structure;
    // A basis is local, as splines are, if each row's nonzeros lie within half of the columns.
    let is_local =
        axes.iter().all(|axis| 2 * axis.band < axis.columns() || axis.columns() < SHORTEST_HALVED);
    match is_local {
        true if ordering.work() <= tuning.factor_work_before_multigrid => BoundsRoute::Cholesky,
        true => BoundsRoute::MultigridCg,
        false if ordering.work() <= tuning.factor_work_before_low_rank => BoundsRoute::Cholesky,
        false => BoundsRoute::LowRankCg,
    }
}

impl Candidate {
    fn new(route: InverseRoute, set_up: f64, iterations: f64, cost_per_iteration: f64) -> Self {
        let cost = set_up + iterations * cost_per_iteration;
        Self { route, bytes: 0.0, cost, cost_per_iteration, most_iterations: usize::MAX }
    }
}

/// The cost of each route. One that does not apply has `None`.
impl Structure<'_> {
    pub fn cholesky(self) -> Option<Candidate> {
        // Each further right-hand side takes two solves, of two triangles each.
        let further_solves = 4.0 * self.band_entries() * (self.observations.sharers - 1) as f64;
        let cost =
            self.table_cost() + self.tuning.cholesky_cost * (self.ordering.work() + further_solves);
        let bytes = BYTES_PER_ENTRY * self.band_entries();
        // LAPACK counts the entries in 32 bits.
        let is_countable = self.band_entries() < i32::MAX.into();
        is_countable
            .then(|| Candidate { bytes, ..Candidate::new(InverseRoute::Cholesky, cost, 0.0, 0.0) })
    }

    fn diagonalized(self) -> Option<Candidate> {
        let is_exact = self.observations.is_separable()
            && self.axes.iter().all(|axis| axis.has_common_eigenvectors());
        is_exact.then(|| self.with_diagonalization(InverseRoute::Diagonalized, EXACT_APPLICATIONS))
    }

    fn diagonalized_cg(self) -> Candidate {
        let Self { observations, tuning, .. } = self;

        let iterations = if observations.is_separable() {
            tuning.separable_iterations
        } else if observations.marginals.has_regions(tuning.region_shortfall) {
            tuning.region_iterations
        } else {
            tuning.scattered_iterations
        };
        self.with_diagonalization(InverseRoute::DiagonalizedCg, iterations)
    }

    fn with_diagonalization(self, route: InverseRoute, iterations: f64) -> Candidate {
        let Self { observations, axes, tuning, .. } = self;
        let shape = self.shape();
        let coupled_axes = axes.iter().filter(|axis| axis.band_with_penalty() > 0);
        let mut set_up: f64 =
            coupled_axes.map(|axis| tuning.eigen_cost * (axis.columns() as f64).powi(3)).sum();
        let mode_products = tuning.mode_product_cost * shape.iter().sum::<usize>() as f64;
        let mut per_iteration = volume(&shape) * (tuning.vector_cost + mode_products);
        // Each iteration also multiplies by `KᵀWK`. If that is a Kronecker product, it costs next to nothing.
        if let Some(product) = self.data_stencil_cost() {
            set_up += self.table_cost();
            per_iteration += product;
        } else if !observations.is_separable() {
            per_iteration += 2.0 * observations.pass_cost(&shape, tuning);
        }
        Candidate::new(route, set_up, iterations, per_iteration * observations.sharers as f64)
    }

    fn multigrid_cg(self) -> Option<Candidate> {
        let Self { axes, tuning, .. } = self;
        // Neighbouring coefficients must belong to neighbouring functions, which a rotation undoes.
        if axes.iter().any(|axis| axis.rotation.is_some() && axis.columns() >= SHORTEST_HALVED) {
            return None;
        }
        let size = volume(&self.shape());
        let points = self.entries_on_all_levels(|band| 2 * band + 1);
        let per_cycle = size * (tuning.cycle_cost + tuning.cycle_point_cost * points);
        let per_iteration = per_cycle * self.observations.sharers as f64;
        let iterations = tuning.multigrid_iterations;
        let candidate =
            Candidate::new(InverseRoute::MultigridCg, self.table_cost(), iterations, per_iteration);
        // A stencil is symmetric along each axis, so only the offsets from 0 to the band are stored.
        let bytes = BYTES_PER_ENTRY * size * self.entries_on_all_levels(|band| band + 1);
        Some(Candidate { bytes, ..candidate })
    }

    /// A product with `KᵀWK` as a stencil. `None` where a Kronecker product, or two passes over the data, are better.
    pub fn data_stencil_cost(self) -> Option<f64> {
        let Self { observations, axes, tuning, .. } = self;
        let shape = self.shape();
        let entries = |count: fn(usize) -> usize| {
            volume(&shape) * axes.iter().map(|axis| count(axis.band) as f64).product::<f64>()
        };
        let product = tuning.stencil_point_cost * entries(|band| 2 * band + 1);
        let is_quicker =
            !observations.is_separable() && product < 2.0 * observations.pass_cost(&shape, tuning);
        (is_quicker && entries(|band| band + 1) <= self.acceptable_entries()).then_some(product)
    }

    /// The pass that gives the distinct entries of `KᵀWK`.
    fn table_cost(self) -> f64 {
        if self.observations.is_separable() || self.has_table {
            return 0.0;
        }
        let pairs: Dims = self.axes.iter().map(|axis| axis.pairs().count()).collect();
        self.observations.pass_cost(&pairs, self.tuning)
    }

    /// The entries of multigrid's stencils for each coefficient of the finest level, if an axis of this band has
    /// `count` of them. On that level a penalty reaches along its own axis only. Coarser stencils are full.
    /// They count as one level on which every axis is halved, which is low where some axes are too short to halve.
    fn entries_on_all_levels(self, count: fn(usize) -> usize) -> f64 {
        let axes = || self.axes.iter();
        let of_data: f64 = axes().map(|axis| count(axis.band) as f64).product();
        let of_penalties: usize =
            axes().map(|axis| count(axis.band_with_penalty()) - count(axis.band)).sum();
        let coarser: f64 =
            axes().map(|axis| count(axis.band_with_penalty()) as f64 / 2.0).product();
        of_data + of_penalties as f64 + coarser
    }

    fn shape(self) -> Dims {
        self.axes.iter().map(|axis| axis.columns()).collect()
    }

    fn band_entries(self) -> f64 {
        volume(&self.shape()) * (self.ordering.width + 1) as f64
    }

    /// The numbers that a route may store without dominating the memory of the call.
    fn acceptable_entries(self) -> f64 {
        self.observations.stored().max(self.tuning.acceptable_entries)
    }
}
