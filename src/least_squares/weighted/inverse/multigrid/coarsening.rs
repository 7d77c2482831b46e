//! Which axes each level halves.
//!
//! A sweep smooths the error only along the axes that are strongly coupled. Halving another would lose error that
//! nothing else removes. So where the penalties are unequal, only the strong axes are halved, until they are as weak as the rest.

use crate::least_squares::weighted::system::{Diagonals, Term};
use crate::source::Dims;
use crate::tuning::WeightedTuning;

/// Halving a shorter axis would hardly shorten it.
pub(crate) const SHORTEST_HALVED: usize = 5;
/// A penalty with longer rows than differences of this order is not a difference, and is treated as one of this order.
const HIGHEST_ORDER: usize = 4;

pub(super) struct Coarsening {
    /// For each axis, the mean diagonal entry of its penalty, on the current level; 0 where it has none.
    couplings: Dims<f64>,
    /// What halving the axis divides that by, beside the others: 4 for each order of its differences.
    decays: Dims<f64>,
}

impl Coarsening {
    pub fn new(order: usize, regularizers: &[Term<'_>]) -> Self {
        let mut coarsening =
            Self { couplings: Dims::from_elem(0.0, order), decays: Dims::from_elem(1.0, order) };
        for term in regularizers {
            let Some(axis) = term.number().checked_sub(1) else { continue };
            let gram = term.matrices[axis].expect("a penalty has a matrix");
            // Periodic differences also reach the far end, so the order is taken from a row's nonzeros.
            let mut nonzeros = 0;
            gram.for_each_row(|_, row| nonzeros = nonzeros.max(row.len()));
            let order = (nonzeros / 2).min(HIGHEST_ORDER);
            coarsening.couplings[axis] =
                if order > 0 { term.strength * gram.mean_diagonal() } else { 0.0 };
            coarsening.decays[axis] = 4f64.powi(order as i32);
        }
        coarsening
    }

    /// The axes to halve on the level that has these diagonals.
    pub fn next_axes(&mut self, diagonals: &Diagonals, tuning: &WeightedTuning) -> Dims {
        let last = diagonals.shape.len() - 1;
        // Nothing is smooth along an axis whose indices are not coupled.
        let can_halve =
            |&axis: &usize| diagonals.shape[axis] >= SHORTEST_HALVED && diagonals.band(axis) > 0;
        let mut axes: Dims = (0..=last).filter(can_halve).collect();
        // The sweeps solve along the last axis exactly, so however strong that is, the others are still smoothed.
        let strongest = axes
            .iter()
            .filter(|&&axis| axis != last)
            .map(|&axis| self.couplings[axis])
            .fold(0.0, f64::max);
        axes.retain(|&mut axis| tuning.most_anisotropy * self.couplings[axis] >= strongest);
        axes.iter().for_each(|&axis| self.couplings[axis] /= self.decays[axis]);
        axes
    }
}
