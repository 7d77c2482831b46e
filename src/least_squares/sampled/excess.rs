//! Estimating, from the sample alone, how far a sampled solution is from the best.
//!
//! In the whitened variable, the excess loss is `‖g‖²`, where `g` is the sampling error of the
//! gradient. That is a sum over the draws, so it is nearly Gaussian, with the sandwich covariance
//! `C = Σᵢ wᵢ² rᵢ² uᵢuᵢᵀ` (weight, residual, whitened row). The mean of the excess is `tr C`. By
//! Laurent and Massart (2000), it is above `tr C + 2 ‖C‖_F √t + 2 ‖C‖₂ t` with probability at most
//! `e⁻ᵗ`. A local feature puts most of `C` in one or two directions, and that bound far above the mean.
//!
//! `C` is itself estimated, so the probability is too; `benches/guarantee.py` measures it. The formula is
//! for independent draws. Stratified ones have less variance, so for them it errs on the safe side.

use super::sketched::Sketched;
use crate::error::Result;
use crate::pass::sum_of_squares;
use crate::runtime::{Use, memory, random};
use crate::scale;

/// The sampled loss is judged without this many of its largest terms, since one outlier that was
/// drawn would otherwise excuse the excess that it causes.
const TRIMMED: usize = 5;
/// A loss below this share of `‖b‖²` is rounding error.
const ROUNDING: f64 = 1e-28;
/// The sample's Hessian approximates the identity. With 2 R ln R rows, its norm stays below this.
const SAMPLE_HESSIAN_NORM: f64 = 2.0;
/// This floor keeps the estimate finite for a sample of no more rows than unknowns.
const LEAST_SHRINKAGE: f64 = 1e-3;
/// Steps of the power method on `C`. They fall short of `‖C‖₂` only where many eigenvalues are near
/// it, and then the excess is close to its mean.
const POWER_STEPS: usize = 3;

/// For one right-hand side. The private fields are in the scale of the sketched problem.
pub(crate) struct Estimate<'a> {
    sketched: &'a Sketched<'a>,
    /// How often each row was drawn.
    counts: &'a [f64],
    /// A fit to few rows shrinks its own residuals by this factor.
    shrinkage: f64,
    /// `tr C`.
    trace: f64,
    /// How far the iteration stopped above the sample's own minimum.
    decrement: f64,
    /// The largest `wᵢ rᵢ²` of one draw.
    largest_term: f64,
    least_loss: f64,
    trimmed_loss: f64,
}

impl<'a> Estimate<'a> {
    /// `unknowns_per_draw` is the effective number of unknowns over the number of draws.
    pub fn new(
        sketched: &'a Sketched<'a>,
        counts: &'a [f64],
        leverage: &[f64],
        unknowns_per_draw: f64,
        decrement: f64,
    ) -> Self {
        let mut misfit = 0.0;
        let mut variance = 0.0;
        let mut largest = [0.0; TRIMMED];
        let rows = sketched.sample.weights.iter().zip(&sketched.residuals);
        for (row, (weight, residual)) in rows.enumerate() {
            let term = weight * residual * residual;
            misfit += term;
            variance += weight / counts[row] * leverage[row] * term;
            if term / counts[row] > largest[0] {
                largest[0] = term / counts[row];
                largest.sort_by(f64::total_cmp);
            }
        }
        let shrinkage = (1.0 - unknowns_per_draw).max(LEAST_SHRINKAGE);
        Self {
            sketched,
            counts,
            shrinkage,
            // Once for the shrunken residuals, and once because the sample's own Hessian is inverted:
            // for s draws and R unknowns, the excess goes as R / (s − R), not R / s.
            trace: variance / shrinkage.powi(2),
            decrement,
            largest_term: largest[TRIMMED - 1],
            // The sample's own minimum lies below the least loss by about the variance.
            least_loss: (misfit + sketched.penalty() - decrement).max(0.0) + variance / shrinkage,
            trimmed_loss: (misfit - largest.iter().sum::<f64>()).max(0.0) + sketched.penalty(),
        }
    }

    fn is_rounding(&self) -> bool {
        self.least_loss + self.trace + self.decrement <= ROUNDING * self.sketched.loss_at_zero
    }

    /// In the caller's units.
    pub fn least_loss(&self) -> f64 {
        scale::shift(self.least_loss, 2 * self.sketched.exponent)
    }

    /// The expected excess, in the caller's units.
    pub fn excess_loss(&self) -> f64 {
        let excess = if self.is_rounding() { 0.0 } else { self.trace + self.decrement };
        scale::shift(excess, 2 * self.sketched.exponent)
    }

    /// The expected excess, as a fraction of the least loss.
    pub fn mean_excess(&self) -> f64 {
        match self.is_rounding() {
            true => 0.0,
            false => ((self.trace + self.decrement) / self.least_loss).min(f64::MAX),
        }
    }

    /// Whether the excess is at most `epsilon` of the least loss, with probability `1 − delta`.
    pub fn is_within(&self, epsilon: f64, delta: f64, seed: u64) -> Result<bool> {
        let holds = |norm: f64| {
            // ‖C‖_F² is at most ‖C‖₂ tr C.
            let tail = -delta.ln() * norm.min(self.trace);
            let quantile = self.trace + 2.0 * (self.trace * tail).sqrt() + 2.0 * tail;
            quantile + self.decrement <= epsilon * self.trimmed_loss
        };
        // C is at most the largest term times the sample's Hessian, which often settles it for free.
        let norm_bound = SAMPLE_HESSIAN_NORM * self.largest_term / self.shrinkage.powi(2);
        if self.is_rounding() || holds(norm_bound) {
            return Ok(true);
        }
        Ok(holds(0.0) && holds(self.covariance_norm(seed)?))
    }

    /// `‖C‖₂`, by the power method from a draw of the multiplier bootstrap, whose covariance is `C`.
    fn covariance_norm(&self, seed: u64) -> Result<f64> {
        let Sketched { sample, residuals, .. } = self.sketched;
        let root = |row: usize| sample.weights[row] * residuals[row] / self.counts[row].sqrt();
        let roots = memory::collect((0..residuals.len()).map(root))?;
        let signs = random::matrix(&mut random::stream(seed, Use::Bootstrap, 0), 1, roots.len())?;
        let no_other_terms = memory::buffer(&[self.sketched.unsampled_rows()])?;
        let draw = sample.rows.transpose(sample.cx, |row| signs[[0, row]].signum() * roots[row])?;
        let mut vector = sample.whitening.transpose(draw, &no_other_terms)?;
        let mut norm = sum_of_squares(&vector).sqrt();
        for _ in 0..POWER_STEPS {
            vector.iter_mut().for_each(|entry| *entry /= norm.max(f64::MIN_POSITIVE));
            let coefficients = sample.whitening.data_term(&vector)?;
            let weigh = |row: usize, fit: f64| roots[row] * roots[row] * fit;
            let (_, image) = sample.rows.apply_and_transpose(sample.cx, &coefficients, weigh)?;
            vector = sample.whitening.transpose(image, &no_other_terms)?;
            norm = sum_of_squares(&vector).sqrt();
        }
        Ok(norm / self.shrinkage.powi(2))
    }
}
