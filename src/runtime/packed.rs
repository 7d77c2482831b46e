//! A structure as one vector of numbers, which any language can hold, store and hand back.
//!
//! The vector starts with a tag, which says what it is and how it is laid out. A new layout gets a new tag.

use super::memory;
use crate::error::{Error, Result, invalid};

pub(crate) struct Packer(Vec<f64>);

impl Packer {
    pub fn new(tag: usize) -> Self {
        Self(vec![tag as f64])
    }

    pub fn number(&mut self, number: f64) -> Result<()> {
        self.numbers(&[number])
    }

    pub fn count(&mut self, count: usize) -> Result<()> {
        self.number(count as f64)
    }

    pub fn numbers(&mut self, numbers: &[f64]) -> Result<()> {
        let bytes = size_of_val(numbers) as f64;
        self.0.try_reserve(numbers.len()).map_err(|_| memory::exhausted(bytes))?;
        self.0.extend_from_slice(numbers);
        Ok(())
    }

    pub fn finish(self) -> Vec<f64> {
        self.0
    }
}

/// It trusts nothing that it reads.
pub(crate) struct Unpacker<'a> {
    rest: &'a [f64],
    /// What the vector should be, for the message.
    what: &'static str,
}

impl<'a> Unpacker<'a> {
    pub fn new(packed: &'a [f64], tag: usize, what: &'static str) -> Result<Self> {
        let mut unpacker = Self { rest: packed, what };
        unpacker.count(tag..=tag)?;
        Ok(unpacker)
    }

    pub fn damaged(&self) -> Error {
        invalid!("the array is not {}, or it has been changed", self.what)
    }

    /// As many numbers as an array of this shape has.
    pub fn numbers(&mut self, shape: &[usize]) -> Result<&'a [f64]> {
        let count = memory::exact_volume(shape).ok_or_else(|| self.damaged())?;
        let numbers = self.rest.split_off(..count);
        numbers
            .filter(|numbers| numbers.iter().all(|x| x.is_finite()))
            .ok_or_else(|| self.damaged())
    }

    pub fn number(&mut self) -> Result<f64> {
        Ok(self.numbers(&[1])?[0])
    }

    pub fn count(&mut self, allowed: std::ops::RangeInclusive<usize>) -> Result<usize> {
        let number = self.number()?;
        let count = number as usize;
        (count as f64 == number && allowed.contains(&count))
            .then_some(count)
            .ok_or_else(|| self.damaged())
    }

    pub fn flag(&mut self) -> Result<bool> {
        Ok(self.count(0..=1)? == 1)
    }

    pub fn is_finished(&self) -> bool {
        self.rest.is_empty()
    }
}
