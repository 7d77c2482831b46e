//! The expected magnitude of each entry of an array, from the entries before it. It is found in integers alone, so
//! every machine finds the same.
//!
//! Each entry leaves a local mean, which blends its own magnitude with what was expected of it. An entry is expected
//! to be the weighted mean of those of its predecessors along each axis, each scaled by the ratio of their slices' norms.

use crate::error::Result;
use crate::runtime::{Context, memory};
use crate::source::{Block, Dims};

/// Means are fixed-point numbers, with this many binary digits after the point.
const FRACTION: u32 = 12;
/// They stay below this, so that their weighted sums cannot overflow.
const MOST_MEAN: u64 = 1 << 40;
/// The binary digits after the point of a ratio.
const RATIO_FRACTION: u32 = 8;
/// A slice's level is four times the binary logarithm of its norm. The ratio of neighbours is trusted within these differences.
const LEVEL_DIFFERENCES: (i64, i64) = (-24, 4);
/// 2^(k/4) for k from 0 to 3, as ratios.
const QUARTER_POWERS: [u64; 4] = [256, 304, 362, 431];
/// A context spans half a binary digit of the expected magnitude.
pub(super) const CONTEXTS: usize = 2 * 41;
/// The progress listener is asked after about this many entries.
const POLL_ENTRIES: usize = 1 << 18;

/// The middle of a context's magnitudes. Only the encoder's choices depend on it.
pub(super) fn typical_magnitude(context: usize) -> f64 {
    ((context as f64 + 0.5) / 2.0 - f64::from(FRACTION)).exp2()
}

/// The binary digits of the magnitudes in a context.
pub(super) fn expected_digits(context: usize) -> usize {
    (context / 2).saturating_sub(FRACTION as usize)
}

#[inline]
fn context_of(expected: u64) -> usize {
    let digits = (expected + 1).ilog2();
    (2 * digits + ((2 * (expected + 1)) >> digits & 1) as u32) as usize
}

/// One axis of the array.
pub(super) struct ContextAxis {
    /// From 1 to 16.
    weight: u64,
    /// For each index, the weight times the ratio of its slice's norm to the one before.
    ratios: Vec<u64>,
}

impl ContextAxis {
    /// `levels` has one entry for each index.
    pub fn new(weight: u64, levels: impl ExactSizeIterator<Item = i64>) -> Result<Self> {
        let mut previous = 0;
        let ratio = |level: i64| {
            let difference = (level - std::mem::replace(&mut previous, level))
                .clamp(LEVEL_DIFFERENCES.0, LEVEL_DIFFERENCES.1);
            weight
                * ((2 * QUARTER_POWERS[difference.rem_euclid(4) as usize])
                    >> (1 - difference.div_euclid(4)))
        };
        Ok(Self { weight, ratios: memory::collect(levels.map(ratio))? })
    }
}

/// Calls `visit` for each entry in C order, with its place and its context. It returns the entry's magnitude, or
/// `None` to pass over it. An entry's own magnitude is the `2^-smoothing` part of its local mean.
#[inline]
pub(super) fn walk(
    cx: &Context,
    axes: &[ContextAxis],
    smoothing: u32,
    mut visit: impl FnMut(usize, usize) -> Option<u64>,
) -> Result<()> {
    let shape: Dims = axes.iter().map(|axis| axis.ratios.len()).collect();
    let (last, outer) = axes.split_last().expect("there is an axis");
    let length = last.ratios.len();
    let lines = Block::whole(&shape[..outer.len()]);
    let order: Dims = (0..outer.len()).collect();
    // The means of one slice of the first axis. Until a line is replaced, it holds those of the slice before.
    let mut means = memory::buffer::<u64>(&shape[outer.len().min(1)..])?;
    let mut sums = memory::buffer::<u64>(&[length])?;
    let mut index = lines.origin.clone();
    for line in 0..lines.len() {
        if line % POLL_ENTRIES.div_ceil(length) == 0 {
            cx.poll(line as f64 / lines.len() as f64)?;
        }
        let start = line * length % means.len();
        let mut weight = 0;
        sums.fill(0);
        for axis in (0..outer.len()).filter(|&axis| index[axis] > 0) {
            let stride = if axis == 0 { 0 } else { shape[axis + 1..].iter().product() };
            let ratio = outer[axis].ratios[index[axis]];
            sums.iter_mut()
                .zip(&means[start - stride..])
                .for_each(|(sum, mean)| *sum += ratio * mean);
            weight += outer[axis].weight;
        }

        // Dividing by the total weight is multiplying by this, with 16 digits after the point.
        let reciprocal = |weight: u64| (1u64 << 16).checked_div(weight).unwrap_or(0);
        let mut multiplier = reciprocal(weight);
        let of_all = reciprocal(weight + last.weight);
        let mut previous = 0;
        for (at, ((mean, sum), ratio)) in
            means[start..].iter_mut().zip(&sums).zip(&last.ratios).enumerate()
        {
            let expected = ((((sum + ratio * previous) >> RATIO_FRACTION) * multiplier) >> 16)
                .min(MOST_MEAN - 1);
            let own = visit(line * length + at, context_of(expected));
            let own =
                own.map_or(expected, |magnitude| magnitude.min(MOST_MEAN >> FRACTION) << FRACTION);
            let smoothed = || ((expected << smoothing) - expected + own) >> smoothing;
            previous = if line + at == 0 { own } else { smoothed() };
            *mean = previous;
            multiplier = of_all;
        }
        lines.advance(&order, &mut index);
    }
    Ok(())
}
