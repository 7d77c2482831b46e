//! A Tucker model in whole numbers, and its place in the stream of decisions.

use ndarray::{Array2, ArrayD, s};

use super::bits::{Coder, Magnitudes};
use super::context::{CONTEXTS, ContextAxis, expected_digits, walk};
use super::factor::QuantizedFactor;
use crate::error::Result;
use crate::pass::expand;
use crate::runtime::{Context, Flat, into_vec, memory, shaped};
use crate::source::{Block, Dims, Tiling, standard};

/// How slowly the local means of the core and of a factor follow their entries. These gave the fewest bytes on
/// images, a video, an ocean climatology and smooth fields.
pub(super) const CORE_SMOOTHING: u32 = 3;
const FACTOR_SMOOTHING: u32 = 2;
/// In a factor, the weights of the same coefficient of the column before, and of the coefficient before.
const COLUMN_WEIGHT: u64 = 2;
const FREQUENCY_WEIGHT: u64 = 4;
/// A level is within this range, so no arithmetic with levels overflows.
pub(super) const MOST_LEVEL: i64 = 232;
/// The values that are computed at a time. Each piece reads the whole core, so it is also some times as large as that.
const PIECE: usize = 1 << 21;
const PIECE_PER_CORE: usize = 8;

pub(super) struct QuantizedModel {
    /// What a 1 in the core stands for.
    pub step: f64,
    /// One for each axis.
    pub factors: Vec<QuantizedFactor>,
    /// In C order.
    pub core: Vec<i64>,
}

impl QuantizedModel {
    /// All zeros, for a decoder to fill in.
    pub fn zeros(shape: &[usize], ranks: &[usize], step: f64) -> Result<Self> {
        let factor = |(&length, &rank): (&usize, &usize)| {
            let numbers = shaped((rank, length), memory::buffer(&[rank, length])?);
            Ok(QuantizedFactor { levels: memory::buffer(&[rank])?, numbers })
        };
        let factors = shape.iter().zip(ranks).map(factor).collect::<Result<_>>()?;
        Ok(Self { step, factors, core: memory::buffer(ranks)? })
    }

    pub fn ranks(&self) -> Dims {
        self.factors.iter().map(|factor| factor.levels.len()).collect()
    }

    /// The slices of a long axis are much alike, so its neighbours count more: from 1 to 8 times.
    pub fn core_axes(&self) -> Result<Vec<ContextAxis>> {
        let highest = self.ranks().into_iter().max().expect("there is an axis");
        let axis = |factor: &QuantizedFactor| {
            let weight = 1 + 7 * factor.levels.len() / highest;
            ContextAxis::new(weight as u64, factor.levels.iter().copied())
        };
        self.factors.iter().map(axis).collect()
    }

    /// Writes the numbers, or replaces them by those that are read.
    pub fn code(&mut self, cx: &Context, coder: &mut impl Coder) -> Result<()> {
        let mut of_levels = Magnitudes::default();
        let mut of_factors = vec![Magnitudes::default(); CONTEXTS];
        for QuantizedFactor { levels, numbers } in &mut self.factors {
            let mut previous = 0;
            for level in levels.iter_mut() {
                previous = (previous + of_levels.code_signed(coder, *level - previous, 0))
                    .clamp(0, MOST_LEVEL);
                *level = previous;
            }
            let length = numbers.ncols();
            let axes = [
                ContextAxis::new(COLUMN_WEIGHT, levels.iter().copied())?,
                ContextAxis::new(FREQUENCY_WEIGHT, (0..length).map(|_| 0))?,
            ];
            let numbers = numbers.flat_mut();
            walk(cx, &axes, FACTOR_SMOOTHING, |place, context| {
                (place % length >= place / length)
                    .then(|| code_entry(coder, &mut of_factors, context, &mut numbers[place]))
            })?;
        }
        let mut of_core = vec![Magnitudes::default(); CONTEXTS];
        walk(cx, &self.core_axes()?, CORE_SMOOTHING, |place, context| {
            Some(code_entry(coder, &mut of_core, context, &mut self.core[place]))
        })
    }

    /// The core and the factors that it stands for.
    pub fn decode(&self, cx: &Context) -> Result<DecodedModel> {
        let core = memory::collect(self.core.iter().map(|&number| self.step * number as f64))?;
        let mut factors = Vec::new();
        let sizes =
            self.factors.iter().map(|own| own.numbers.len() as f64 * own.levels.len() as f64);
        let work = 4.0 * sizes.sum::<f64>();
        let decode = |number: usize| self.factors[number].matrix(&Context::serial());
        cx.fold(work, 0..self.factors.len(), decode, |factor| factors.push(factor))?;
        Ok(DecodedModel { core: shaped(&self.ranks()[..], core), factors })
    }
}

#[inline]
fn code_entry(
    coder: &mut impl Coder,
    distributions: &mut [Magnitudes],
    context: usize,
    entry: &mut i64,
) -> u64 {
    *entry = distributions[context].code_signed(coder, *entry, expected_digits(context));
    entry.unsigned_abs()
}

pub(super) struct DecodedModel {
    pub core: ArrayD<f64>,
    pub factors: Vec<Array2<f64>>,
}

impl DecodedModel {
    /// Its values within a box, with the axes in this `order`, the slowest first.
    pub fn values(&self, cx: &Context, block: &Block, order: &[usize]) -> Result<Vec<f64>> {
        let rows_of = |&axis: &usize| Some(self.factors[axis].slice(s![block.range(axis), ..]));
        let rows: Dims<_> = order.iter().map(rows_of).collect();
        Ok(into_vec(standard(expand(cx, self.core.view().permuted_axes(order), &rows)?)?))
    }

    /// Boxes in which the whole is computed one after another, each one run in `order`.
    pub fn pieces(&self, shape: &[usize], order: &[usize]) -> Tiling {
        Tiling::contiguous(shape, order, PIECE.max(PIECE_PER_CORE * self.core.len()))
    }
}
