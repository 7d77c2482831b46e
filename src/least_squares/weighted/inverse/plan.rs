//! What each way of inverting `H` is expected to cost, in multiply-adds within GEMM. The coefficients
//! are rough fits to timings, which only have to rank the ways.

use std::rc::Rc;

use super::cholesky::Ordering;
use super::multigrid::cycle::SHORTEST_HALVED;
use crate::least_squares::weighted::system::axis::Axis;
use crate::least_squares::weighted::system::observations::Observations;
use crate::runtime::memory::{self, volume};
use crate::source::Dims;

/// The iterations that each preconditioner typically takes, with those that check that `H` is regular.
/// The diagonalization sees only the marginals of the weights. It is exact on a complete grid with
/// identity bases, nearly so with others, and blind to the shape of a region.
const CLOSED_FORM_ITERATIONS: f64 = 3.0;
const SEPARABLE_ITERATIONS: f64 = 40.0;
const SCATTERED_ITERATIONS: f64 = 150.0;
const REGION_ITERATIONS: f64 = 800.0;
const MULTIGRID_ITERATIONS: f64 = 35.0;
/// A region slows the diagonalization down once some slice lacks this share of its axis's mean weight.
const REGION_SHORTFALL: f64 = 0.3;
/// Each gap costs the diagonalization about one iteration, so up to this many hardly count.
const FEW_GAPS: f64 = 20.0;
/// For each coefficient: an iteration's vector operations, and its mode products for each column of
/// each axis.
const VECTOR_COST: f64 = 100.0;
const MODE_PRODUCT_COST: f64 = 8.0;
/// An eigendecomposition, for each cube of its size.
const EIGEN_COST: f64 = 15.0;
/// Assembling a band costs as much as factorizing one that is wider by this much.
const ASSEMBLY_WIDTH: f64 = 40.0;
/// For each coefficient: a multigrid iteration's line solves and transfers, and its products for each
/// point of the stencil.
const CYCLE_COST: f64 = 2200.0;
const POINT_COST: f64 = 100.0;
/// One product alone, for each point.
const PRODUCT_POINT_COST: f64 = 10.0;

/// A band of up to this many numbers (160 MB) is acceptable even where the data is smaller.
const SMALL_BAND: f64 = 2e7;
/// A band or a stencil takes up to three numbers for each of its own, with its table and its set-up.
const BYTES_PER_ENTRY: f64 = 24.0;

#[derive(Clone, Copy)]
pub(crate) enum Preconditioner {
    Diagonalized,
    Multigrid,
}

#[derive(Clone, Copy)]
pub(crate) struct IterativeCost {
    per_iteration: f64,
    /// With the set-up, for the typical number of iterations.
    total: f64,
}

/// A way that does not apply, or does not fit in memory, has `None`.
pub(crate) struct Costs {
    pub direct: Option<f64>,
    /// Whether the band is so large that it is only a last resort.
    band_is_large: bool,
    diagonalized: IterativeCost,
    multigrid: Option<IterativeCost>,
}

impl Costs {
    /// `has_table` says that the entries of `KᵀWK` are known already.
    pub fn new(
        observations: &Observations<'_>,
        axes: &[Rc<Axis>],
        ordering: &Ordering,
        has_table: bool,
    ) -> Self {
        let shape: &Dims = &axes.iter().map(|axis| axis.columns()).collect();
        let size = volume(shape);
        let is_separable = observations.is_separable();
        let pairs: Dims = axes.iter().map(|axis| axis.pairs().count()).collect();
        let table = if is_separable || has_table { 0.0 } else { observations.cost(&pairs) };

        let width = ordering.width as f64;
        let band = size * (width + 1.0);
        // Each column updates a triangle of the band's width, which the last columns lack. LAPACK counts in 32 bits.
        let direct = (band < i32::MAX.into() && fits(band))
            .then_some(table + 2.0 * (size - width * 2.0 / 3.0) * width * (width + ASSEMBLY_WIDTH));

        let (data_set_up, data_product) = match data_stencil_product(observations, axes) {
            Some(product) => (table, product),
            None if is_separable => (0.0, 0.0),
            None => (0.0, 2.0 * observations.cost(shape)),
        };
        let per_iteration = data_product
            + size * (VECTOR_COST + MODE_PRODUCT_COST * shape.iter().sum::<usize>() as f64);
        let coupled_axes = axes.iter().filter(|axis| axis.band_with_penalty() > 0);
        let set_up: f64 =
            coupled_axes.map(|axis| EIGEN_COST * (axis.columns() as f64).powi(3)).sum();
        let iterations = diagonalized_iterations(observations, axes);
        let diagonalized = IterativeCost {
            per_iteration,
            total: data_set_up + set_up + iterations * per_iteration,
        };

        // Neighbouring coefficients must belong to neighbouring functions, which a rotation undoes.
        let is_local =
            axes.iter().all(|axis| axis.rotation.is_none() || axis.columns() < SHORTEST_HALVED);
        let points = stencil_entries(axes, |band| 2 * band + 1);
        let diagonals = stencil_entries(axes, |band| band + 1);
        let per_iteration = size * (CYCLE_COST + POINT_COST * points);
        let multigrid =
            IterativeCost { per_iteration, total: table + MULTIGRID_ITERATIONS * per_iteration };
        let multigrid = (is_local && fits(size * diagonals)).then_some(multigrid);

        Self {
            direct,
            band_is_large: band > observations.stored().max(SMALL_BAND),
            diagonalized,
            multigrid,
        }
    }

    /// The iterations that are expected to beat the direct solve, the cheapest first.
    pub fn iterations_worth_trying(&self) -> Vec<(Preconditioner, IterativeCost)> {
        let mut ways = vec![(Preconditioner::Diagonalized, self.diagonalized)];
        ways.extend(self.multigrid.map(|cost| (Preconditioner::Multigrid, cost)));
        ways.sort_by(|a, b| a.1.total.total_cmp(&b.1.total));
        let direct = self.direct.unwrap_or(f64::MAX);
        // Beside a large band, the best iteration is tried even if it is the slower.
        let most = if self.band_is_large { direct.max(ways[0].1.total) } else { direct };
        ways.retain(|(_, cost)| cost.total <= most);
        ways
    }

    /// The iterations after which this way has cost its own expected total, and that of the next way. No
    /// way is given up before the iterations that an easy problem takes.
    pub fn break_even(&self, cost: IterativeCost) -> usize {
        let iterative = [Some(self.diagonalized), self.multigrid]
            .into_iter()
            .flatten()
            .map(|other| other.total);
        let next = iterative
            .filter(|&total| total > cost.total)
            .chain(self.direct)
            .fold(f64::MAX, f64::min);
        ((cost.total + next) / cost.per_iteration).max(SEPARABLE_ITERATIONS) as usize
    }
}

fn fits(entries: f64) -> bool {
    memory::check_available(BYTES_PER_ENTRY * entries).is_ok()
}

/// A product with `KᵀWK` as a stencil. `None` where a pass or a Kronecker product is better.
pub(crate) fn data_stencil_product(
    observations: &Observations<'_>,
    axes: &[Rc<Axis>],
) -> Option<f64> {
    let shape: Dims = axes.iter().map(|axis| axis.columns()).collect();
    let entries = |count: fn(usize) -> usize| {
        volume(&shape) * axes.iter().map(|axis| count(axis.band) as f64).product::<f64>()
    };
    let product = PRODUCT_POINT_COST * entries(|band| 2 * band + 1);
    let stored = entries(|band| band + 1);
    let pays = !observations.is_separable() && product < 2.0 * observations.cost(&shape);
    (pays && stored <= observations.stored().max(SMALL_BAND) && fits(stored)).then_some(product)
}

fn diagonalized_iterations(observations: &Observations<'_>, axes: &[Rc<Axis>]) -> f64 {
    let marginals = &observations.marginals;
    let gaps = marginals.all_cells() - marginals.values.cells;
    if observations.is_separable() {
        let is_exact = axes.iter().all(|axis| axis.has_common_eigenvectors());
        if is_exact { CLOSED_FORM_ITERATIONS } else { SEPARABLE_ITERATIONS }
    } else if marginals.has_regions(REGION_SHORTFALL) {
        REGION_ITERATIONS
    } else if (1.0..=FEW_GAPS).contains(&gaps) {
        SEPARABLE_ITERATIONS
    } else {
        SCATTERED_ITERATIONS
    }
}

/// The entries of all the levels' stencils for each coefficient of the finest, if an axis of this band has
/// `count` of them. On the finest level a penalty reaches along its own axis only. Coarser ones are full.
fn stencil_entries(axes: &[Rc<Axis>], count: fn(usize) -> usize) -> f64 {
    let of_data: f64 = axes.iter().map(|axis| count(axis.band) as f64).product();
    let of_penalties = axes.iter().map(|axis| count(axis.band_with_penalty()) - count(axis.band));
    let halved = axes.iter().map(|axis| count(axis.band_with_penalty()) as f64 / 2.0);
    of_data + of_penalties.sum::<usize>() as f64 + halved.product::<f64>()
}
