//! From an orthonormal Tucker model to whole numbers, at a given squared error.

use ndarray::{Array2, ArrayD, ArrayViewD, Axis};

use super::context::{CONTEXTS, typical_magnitude, walk};
use super::factor::{QuantizedFactor, cosine_transform};
use super::quantized::{CORE_SMOOTHING, MOST_LEVEL, QuantizedModel};
use crate::blas;
use crate::error::Result;
use crate::pass::{contract_by_axes, squared_norm};
use crate::runtime::{Context, Flat, memory};
use crate::tucker::Tucker;

/// The squared error, in squared steps, that one bit is worth. At high rates it is ln 2 / 6.
const BIT_WORTH: f64 = 0.12;
/// For the first guess of the step: an entry below this share of it becomes 0.
const ROUGH_THRESHOLD: f64 = 0.75;
/// That guess looks at about this many entries.
const SAMPLE: usize = 1 << 14;
/// It finds the binary logarithm of the step to this, which is well within `NEAR`.
const STEP_RESOLUTION: f64 = 0.001;
/// A slice is dropped if what it explains is worth fewer bits than this for each number of its column.
const BITS_PER_NUMBER: f64 = 1.0;
/// The step is adjusted until the squared error is between this share and all of what is allowed.
const NEAR: f64 = 0.98;
/// Two or three adjustments are usual; the error of a tiny core may never settle.
const MOST_ADJUSTMENTS: usize = 8;
/// The step is at least the largest entry over 2 to this power. A finer one would be below the precision of an `f64`.
const FLOAT_DIGITS: f64 = 52.0;

pub(super) struct Quantizer {
    core: ArrayD<f64>,
    /// For each axis, the cosine coefficients of the factor's columns, one in each row.
    transformed: Vec<Array2<f64>>,
}

impl Quantizer {
    /// The model has an orthonormal factor for every axis, and its core is divided by `2^exponent`.
    pub fn new(model: Tucker, exponent: i32) -> Result<Self> {
        let (mut core, factors) = model.into_parts();
        crate::scale::shift_all(&mut core, -exponent);
        let transformed = factors.iter().map(|factor| cosine_transform(factor.t(), false));
        Ok(Self { core, transformed: transformed.collect::<Result<_>>()? })
    }

    /// Whole numbers whose squared distance from the model is just under `allowed`, and that distance.
    pub fn quantize(&self, cx: &Context, allowed: f64) -> Result<(QuantizedModel, f64)> {
        let entries = self.core.flat();
        let largest = crate::scale::largest(entries).max(f64::MIN_POSITIVE.sqrt());
        let step = rough_step(entries, allowed, largest);
        let mut factors = Vec::new();
        let mut overlaps = Vec::new();
        let tasks = self.transformed.iter().zip(self.levels(step));
        let work =
            self.transformed.iter().map(|own| 8.0 * own.len() as f64 * own.nrows() as f64).sum();
        let of_axis = |(transformed, levels): (&Array2<f64>, Vec<i64>)| {
            let kept = transformed.slice(ndarray::s![..levels.len(), ..]);
            let factor = QuantizedFactor::new(&Context::serial(), kept, levels)?;
            let decoded = factor.transformed(&Context::serial())?;
            Ok((blas::product(transformed.view(), decoded.t())?, factor))
        };
        cx.fold(work, tasks, of_axis, |(overlap, factor)| {
            overlaps.push(overlap);
            factors.push(factor);
        })?;

        // Projecting the model on the rounded factors gives the best core for them.
        let views: Vec<_> = overlaps.iter().map(|overlap| overlap.view()).collect();
        let core = contract_by_axes(cx, self.core.view(), &views)?;
        let lost = self.lost_to_factors(&core, &factors, step);
        let mut model = QuantizedModel { step, factors, core: memory::buffer(core.shape())? };
        let left = (allowed - lost).max(allowed / 4.0);
        let error = adjust_step(cx, &mut model, core.view(), left, largest)?;
        Ok((model, lost + error))
    }

    /// The squared error that rounding the factors has made: ‖G‖² − ‖G′‖² for the projected core G′. If that difference
    /// has cancelled, it is estimated as step² / 12 for each number.
    fn lost_to_factors(&self, core: &ArrayD<f64>, factors: &[QuantizedFactor], step: f64) -> f64 {
        const CANCELLED: f64 = 1e-13;
        let squares = squared_norm(&self.core);
        let difference = squares - squared_norm(core);
        if difference > CANCELLED * squares {
            return difference;
        }
        let beyond_span =
            |own: &QuantizedFactor| (own.numbers.len() - own.levels.len().pow(2)) as f64;
        step.powi(2) / 12.0 * factors.iter().map(beyond_span).sum::<f64>()
    }

    /// For each axis, the levels of the columns that are worth their bits at this step.
    fn levels(&self, step: f64) -> Vec<Vec<i64>> {
        // In squared steps, what coding an entry takes off the error, less the worth of its bits.
        let gains = self.core.mapv(|entry| ((entry / step).powi(2) - 1.0).max(0.0));
        let of_axis = |(axis, transformed): (usize, &Array2<f64>)| {
            let gains: Vec<f64> = gains.axis_iter(Axis(axis)).map(|slice| slice.sum()).collect();
            let is_kept = |column: usize| {
                gains[column] > BIT_WORTH * BITS_PER_NUMBER * (transformed.ncols() - column) as f64
            };
            let rank = (0..gains.len()).rposition(is_kept).map_or(1, |last| last + 1);
            let level =
                |gain: &f64| ((4.0 * gain.sqrt().log2()).round() as i64).clamp(0, MOST_LEVEL);
            gains[..rank].iter().map(level).collect()
        };
        self.transformed.iter().enumerate().map(of_axis).collect()
    }
}

/// The step at which plain rounding, with a dead zone, has about this squared error.
fn rough_step(entries: &[f64], allowed: f64, largest: f64) -> f64 {
    // The stride is odd and seldom shares a factor with the ranks.
    let stride = (entries.len() / SAMPLE) * 2 + 1;
    let error_at = |step: f64| {
        let own = |entry: &f64| {
            if entry.abs() < ROUGH_THRESHOLD * step { entry * entry } else { step * step / 12.0 }
        };
        stride as f64 * entries.iter().step_by(stride).map(own).sum::<f64>()
    };
    let mut step = 2.0 * largest;
    // A bisection on the binary logarithm of the step.
    let mut interval = (FLOAT_DIGITS + 1.0) / 2.0;
    while interval > STEP_RESOLUTION {
        if error_at(step / interval.exp2()) > allowed {
            step /= interval.exp2();
        }
        interval /= 2.0;
    }
    step
}

/// Quantizes the core with the step at which its squared error, which is returned, is just under `allowed`.
fn adjust_step(
    cx: &Context,
    model: &mut QuantizedModel,
    core: ArrayViewD<'_, f64>,
    allowed: f64,
    largest: f64,
) -> Result<f64> {
    let entries = core.flat();
    let aim = (1.0 + NEAR) / 2.0 * allowed;
    // Plain rounding has another error, but one that changes with the step in much the same way.
    let mut plain_error = aim;
    let mut error = 0.0;
    for _ in 0..MOST_ADJUSTMENTS {
        model.step = rough_step(entries, plain_error, largest);
        error = round_core(cx, model, entries)?;
        if (NEAR * allowed..=allowed).contains(&error) || error == 0.0 {
            break;
        }
        plain_error *= aim / error;
    }
    Ok(error)
}

/// Rounds each entry to the multiple of the step that has the least error plus worth of its bits.
fn round_core(cx: &Context, model: &mut QuantizedModel, entries: &[f64]) -> Result<f64> {
    // Magnitudes are roughly geometric, so each further step costs the same bits. The first also costs a sign.
    let thresholds: [[f64; 2]; CONTEXTS] = std::array::from_fn(|context| {
        let bits = (1.0 + typical_magnitude(context).recip()).log2();
        let of_sign = 1.0 - (-bits).exp2();
        [0.5 + BIT_WORTH * (bits + of_sign) / 2.0, 0.5 + (BIT_WORTH * bits / 2.0).min(0.25)]
    });
    let per_step = model.step.recip();
    let mut error = 0.0;
    walk(cx, &model.core_axes()?, CORE_SMOOTHING, |place, context| {
        let steps = entries[place].abs() * per_step;
        let [first, later] = thresholds[context];
        let magnitude = if steps < first { 0 } else { ((steps + 1.0 - later) as i64).max(1) };
        error += (steps - magnitude as f64).powi(2);
        model.core[place] = if entries[place] < 0.0 { -magnitude } else { magnitude };
        Some(magnitude as u64)
    })?;
    Ok(error * model.step * model.step)
}
