//! Estimating, from the sample alone, how far a sampled solution is from the best.
//!
//! The excess loss is the squared norm of the sampling error in the whitened gradient. That is a sum
//! over the draws, with variance `Σᵢ wᵢ² ℓᵢ rᵢ²` (weight, leverage, residual).

use super::sketched::Sketched;
use crate::scale;

/// The sampled loss is judged without this many of its largest terms, since one outlier that was
/// drawn would otherwise excuse the excess that it causes.
const TRIMMED: usize = 5;
/// A loss below this share of `‖b‖²` is rounding error.
const ROUNDING: f64 = 1e-28;

pub(super) struct Estimate {
    /// Of the least loss, in the caller's units.
    pub least_loss: f64,
    /// The excess as a fraction of the least loss.
    pub excess: f64,
    /// The same against the trimmed loss.
    pub cautious_excess: f64,
}

impl Estimate {
    /// `freedom` is the effective number of unknowns over the number of draws, and `gain` is the
    /// loss that the iteration left ungained.
    pub fn new(
        sketched: &Sketched<'_>,
        counts: &[f64],
        leverage: &[f64],
        freedom: f64,
        gain: f64,
    ) -> Self {
        let (mut misfit, mut variance, mut largest) = (0.0, 0.0, [0.0; TRIMMED]);
        for (row, (weight, residual)) in
            sketched.sample.weights.iter().zip(&sketched.residuals).enumerate()
        {
            let term = weight * residual * residual;
            misfit += term;
            variance += weight / counts[row] * leverage[row] * term;
            if term / counts[row] > largest[0] {
                largest[0] = term / counts[row];
                largest.sort_by(f64::total_cmp);
            }
        }
        // A fit to few rows flatters its own residuals, by the factor 1 − freedom.
        let kept = (1.0 - freedom).max(1e-3);
        let excess = variance / (kept * kept) + gain;
        let least_loss = (misfit + sketched.penalty() - gain).max(0.0) + variance / kept;
        let trimmed = (misfit - largest.iter().sum::<f64>()).max(0.0) + sketched.penalty();
        let at_rounding = least_loss + excess <= ROUNDING * sketched.size;
        let ratio = |loss: f64| if at_rounding { 0.0 } else { (excess / loss).min(f64::MAX) };
        Self {
            least_loss: scale::shift(least_loss, 2 * sketched.exponent),
            excess: ratio(least_loss),
            cautious_excess: ratio(trimmed),
        }
    }
}
