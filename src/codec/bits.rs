//! Binary decisions with adaptive probabilities, and whole numbers made of them. All arithmetic here is on integers.
//!
//! Encoding and decoding are one piece of code: a [`Coder`] is given the value to write, and returns the value
//! that was written or read.

use std::borrow::Borrow;
use std::num::NonZeroU32;

use constriction::UnwrapInfallible;
use constriction::stream::model::{DecoderModel, EncoderModel, EntropyModel};
use constriction::stream::queue::{DefaultRangeDecoder, DefaultRangeEncoder};
use constriction::stream::{Decode, Encode};

/// Probabilities are whole multiples of 2 to minus this power.
const PRECISION: usize = 16;
const ONE: u32 = 1 << PRECISION;
/// No decision is taken to be surer than this share short of 1. So each costs some bits, which bounds the work
/// that a short file can ask for.
const LEAST_PROBABILITY: u32 = 16;
pub(super) const MOST_DECISIONS_PER_BYTE: f64 = 32_768.0;
/// A probability moves towards each outcome by 1 / (outcomes seen + 2), until it has seen this many.
const MEMORY: u32 = 254;
/// The most binary digits of a magnitude.
pub(super) const MOST_DIGITS: usize = 62;
/// Steps further than this from the expected number of digits share their probability.
const DISTINCT_STEPS: usize = 4;

pub(super) trait Coder {
    /// One of `2^digits` equally likely values, for up to 16 digits.
    fn uniform(&mut self, value: u32, digits: usize) -> u32;
    /// `zero` is the probability of false.
    fn binary(&mut self, value: bool, zero: u32) -> bool;

    #[inline]
    fn adaptive(&mut self, value: bool, probability: &mut Probability) -> bool {
        let of_zero = (probability.zero >> 8).clamp(LEAST_PROBABILITY, ONE - LEAST_PROBABILITY);
        let value = self.binary(value, of_zero);
        probability.update(value);
        value
    }

    /// The lowest `digits` binary digits of `value`, the least significant group first.
    fn digits(&mut self, value: u64, digits: usize) -> u64 {
        let group = |first: usize| {
            let count = (digits - first).min(PRECISION);
            u64::from(self.uniform((value >> first) as u32 & ((1 << count) - 1), count)) << first
        };
        (0..digits).step_by(PRECISION).map(group).sum()
    }
}

/// Of one decision in one context.
#[derive(Clone, Copy)]
pub(super) struct Probability {
    /// Of false, with eight more digits than the coder takes.
    zero: u32,
    seen: u32,
}

impl Default for Probability {
    fn default() -> Self {
        Self { zero: ONE << 7, seen: 0 }
    }
}

impl Probability {
    #[inline]
    fn update(&mut self, value: bool) {
        let distance = if value { self.zero } else { (ONE << 8) - self.zero };
        let step =
            if self.seen == MEMORY { distance / (MEMORY + 2) } else { distance / (self.seen + 2) };
        self.zero = if value { self.zero - step } else { self.zero + step };
        self.seen = MEMORY.min(self.seen + 1);
    }
}

/// The distribution of whole numbers in one context.
#[derive(Clone, Default)]
pub(super) struct Magnitudes {
    is_longer: Probability,
    /// Whether to take another step, downwards or upwards.
    goes_on: [[Probability; DISTINCT_STEPS]; 2],
    second_digit: [Probability; 2],
}

impl Magnitudes {
    /// The number of digits is found in steps from the `expected` one. The digits after the leading 1 follow.
    #[inline]
    pub fn code(&mut self, coder: &mut impl Coder, value: u64, expected: usize) -> u64 {
        let wanted = (u64::BITS - value.leading_zeros()) as usize;
        let is_longer = coder.adaptive(wanted > expected, &mut self.is_longer);
        let (mut digits, last) =
            if is_longer { (expected + 1, MOST_DIGITS) } else { (expected, 0) };
        let goes_on = &mut self.goes_on[usize::from(is_longer)];
        let mut steps = 0;
        while digits != last && coder.adaptive(digits != wanted, &mut goes_on[steps]) {
            digits = if is_longer { digits + 1 } else { digits - 1 };
            steps = (steps + 1).min(DISTINCT_STEPS - 1);
        }
        let Some(rest) = digits.checked_sub(2) else { return digits as u64 };
        let second =
            coder.adaptive(value >> rest & 1 == 1, &mut self.second_digit[usize::from(is_longer)]);
        (2 + u64::from(second)) << rest | coder.digits(value, rest)
    }

    /// A sign follows any magnitude but 0.
    #[inline]
    pub fn code_signed(&mut self, coder: &mut impl Coder, value: i64, expected: usize) -> i64 {
        let magnitude = self.code(coder, value.unsigned_abs(), expected) as i64;
        if magnitude != 0 && coder.uniform((value < 0).into(), 1) == 1 {
            -magnitude
        } else {
            magnitude
        }
    }
}

/// Two outcomes, which part at this cumulative probability.
struct Binary(u32);
/// So many binary digits.
struct Uniform(usize);

fn nonzero(probability: u32) -> NonZeroU32 {
    NonZeroU32::new(probability).expect("every outcome is possible")
}

impl Binary {
    fn interval(&self, symbol: u32) -> (u32, NonZeroU32) {
        if symbol == 0 { (0, nonzero(self.0)) } else { (self.0, nonzero(ONE - self.0)) }
    }

    fn symbol_at(&self, quantile: u32) -> u32 {
        (quantile >= self.0).into()
    }
}

impl Uniform {
    fn interval(&self, symbol: u32) -> (u32, NonZeroU32) {
        (symbol << (PRECISION - self.0), nonzero(ONE >> self.0))
    }

    fn symbol_at(&self, quantile: u32) -> u32 {
        quantile >> (PRECISION - self.0)
    }
}

macro_rules! entropy_models {
    ($($model:ty),*) => {$(
        impl EntropyModel<PRECISION> for $model {
            type Symbol = u32;
            type Probability = u32;
        }

        impl EncoderModel<PRECISION> for $model {
            #[inline]
            fn left_cumulative_and_probability(&self, symbol: impl Borrow<u32>) -> Option<(u32, NonZeroU32)> {
                Some(self.interval(*symbol.borrow()))
            }
        }

        impl DecoderModel<PRECISION> for $model {
            #[inline]
            fn quantile_function(&self, quantile: u32) -> (u32, u32, NonZeroU32) {
                let symbol = self.symbol_at(quantile);
                let (left, probability) = self.interval(symbol);
                (symbol, left, probability)
            }
        }
    )*};
}

entropy_models!(Binary, Uniform);

#[derive(Default)]
pub(super) struct BitWriter(DefaultRangeEncoder);

impl BitWriter {
    pub fn finish(self) -> Vec<u32> {
        self.0.into_compressed().unwrap_infallible()
    }
}

impl Coder for BitWriter {
    #[inline]
    fn uniform(&mut self, value: u32, digits: usize) -> u32 {
        self.0.encode_symbol(value, Uniform(digits)).expect("every value is possible");
        value
    }

    #[inline]
    fn binary(&mut self, value: bool, zero: u32) -> bool {
        self.0.encode_symbol(u32::from(value), Binary(zero)).expect("both values are possible");
        value
    }
}

pub(super) struct BitReader {
    decoder: DefaultRangeDecoder,
    /// Whether the words are ones that no encoder writes. All further values are then 0.
    pub has_failed: bool,
}

impl BitReader {
    pub fn new(words: Vec<u32>) -> Self {
        Self {
            decoder: DefaultRangeDecoder::from_compressed(words).unwrap_infallible(),
            has_failed: false,
        }
    }

    #[inline]
    fn read(
        &mut self,
        model: impl DecoderModel<PRECISION, Symbol = u32, Probability = u32>,
    ) -> u32 {
        self.decoder.decode_symbol(model).unwrap_or_else(|_| {
            self.has_failed = true;
            0
        })
    }
}

impl Coder for BitReader {
    #[inline]
    fn uniform(&mut self, _: u32, digits: usize) -> u32 {
        self.read(Uniform(digits))
    }

    #[inline]
    fn binary(&mut self, _: bool, zero: u32) -> bool {
        self.read(Binary(zero)) == 1
    }
}
