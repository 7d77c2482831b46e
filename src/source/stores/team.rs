//! The processes that hold one tensor together. All that they can do together is to sum numbers.
//!
//! Each sum starts with one more number, which says whether the process has failed, and what it is about to send.
//! So no process waits for one that has stopped, and none adds up numbers that mean different things.

use std::sync::Arc;

use crate::error::{CallbackError, Error, ErrorKind, Result, invalid};

pub(crate) type Sum<'a> = dyn Fn(&mut [f64]) -> Result<(), CallbackError> + 'a;

/// The most numbers in one call of the caller's sum, since MPI counts them in 32 bits.
const LONGEST_SUM: usize = 1 << 24;
/// The numbers in which an error is sent: a count of senders, its kind, and the bytes of its message.
const MESSAGE_LENGTH: usize = 1024;
const KINDS: [ErrorKind; 6] = [
    ErrorKind::InvalidArgument,
    ErrorKind::NotFinite,
    ErrorKind::OutOfMemory,
    ErrorKind::Cancelled,
    ErrorKind::Callback,
    ErrorKind::Numerical,
];
/// What a process that has failed announces. It is far above any sum of checksums.
const FAILED: f64 = 1e18;

/// What a process is about to do.
#[derive(Clone, Copy)]
pub(crate) enum Next {
    Sum {
        length: usize,
    },
    /// It has read its own part of the tensor.
    EndPass,
    EndCall,
}

#[derive(Clone)]
pub(crate) struct Team<'a> {
    sum: Arc<Sum<'a>>,
    /// Lower for a slab that comes earlier. Only empty slabs tie.
    pub place: usize,
    /// The number of processes, once they have been counted.
    size: Option<f64>,
    /// What the processes were seen to differ in. It ends the call at the next sum, so that an error in a process's
    /// own arguments, which says more, can come first.
    disagreement: Option<Arc<str>>,
}

/// 30 bits that depend on all of the number's, so that sums of them are exact, and unequal sets hardly ever sum alike.
pub(crate) fn scramble(number: usize) -> f64 {
    let mixed = (number as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
    (mixed.wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 34) as f64
}

impl<'a> Team<'a> {
    pub fn new(sum: Arc<Sum<'a>>, place: usize) -> Self {
        Self { sum, place, size: None, disagreement: None }
    }

    pub fn is_counted(&self) -> bool {
        self.size.is_some()
    }

    pub fn count(&mut self) -> Result<()> {
        let mut size = [1.0];
        self.sum(&mut size)?;
        self.size = Some(size[0]);
        Ok(())
    }

    /// For each number, whether all processes have the same. The numbers should be checksums, or 0 and 1.
    pub fn are_equal(&self, numbers: &[u32]) -> Result<Vec<bool>> {
        let size = self.size.expect("the processes have been counted");
        let mut sums: Vec<f64> = numbers.iter().map(|&number| number.into()).collect();
        self.sum(&mut sums)?;
        Ok(numbers.iter().zip(sums).map(|(&own, sum)| sum == size * f64::from(own)).collect())
    }

    pub fn disagree(&mut self, message: String) {
        self.disagreement = Some(message.into());
    }

    /// Replaces the numbers by their sums over all processes.
    pub fn sum(&self, numbers: &mut [f64]) -> Result<()> {
        self.share_failure(Ok(()), Next::Sum { length: numbers.len() })?;
        self.exchange(numbers)
    }

    /// Fails on every process if it has failed on any, or if they are not all about to do the same.
    pub fn share_failure<T>(&self, result: Result<T>, next: Next) -> Result<T> {
        if result.as_ref().is_err_and(Error::is_shared) {
            return result;
        }
        let intention = match next {
            _ if self.size.is_none() => 0.0,
            Next::EndCall => scramble(0),
            Next::EndPass => scramble(1),
            Next::Sum { length } => scramble(2 + length),
        };
        let has_failed = result.is_err() || self.disagreement.is_some();
        let mut total = [if has_failed { FAILED } else { intention }];
        self.exchange(&mut total)?;
        if total[0] == self.size.unwrap_or(0.0) * intention {
            return result;
        }
        Err(self.earliest_error(result.err())?.shared())
    }

    /// The error of the earliest slab that has one.
    fn earliest_error(&self, own: Option<Error>) -> Result<Error> {
        // A sum can find a minimum a bit at a time.
        let mut speaks = own.is_some();
        for bit in (0..50).rev() {
            let is_low = self.place >> bit & 1 == 0;
            let mut low_speakers = [f64::from(speaks && is_low)];
            self.exchange(&mut low_speakers)?;
            speaks &= low_speakers[0] == 0.0 || is_low;
        }
        let own = own.filter(|_| speaks);
        let mut message = vec![0.0; MESSAGE_LENGTH];
        if let Some(error) = &own {
            message[0] = 1.0;
            message[1] = KINDS.iter().position(|&kind| kind == error.kind()).unwrap_or(0) as f64;
            let bytes = error.text().bytes();
            message[2..].iter_mut().zip(bytes).for_each(|(to, byte)| *to = byte.into());
        }
        self.exchange(&mut message)?;
        let speakers = message[0];
        if speakers == 0.0 {
            let otherwise = "the processes are out of step; each must make the same call, with a `sum` that gives all of them the same bits";
            return Ok(invalid!("{}", self.disagreement.as_deref().unwrap_or(otherwise)));
        }
        let bytes: Vec<u8> = message[1..].iter().map(|number| (number / speakers) as u8).collect();
        let kind = KINDS.get(usize::from(bytes[0])).copied().unwrap_or(ErrorKind::Numerical);
        let text = String::from_utf8_lossy(&bytes[1..]);
        Ok(own.unwrap_or_else(|| Error::new(kind, text.trim_end_matches('\0'))))
    }

    fn exchange(&self, numbers: &mut [f64]) -> Result<()> {
        let outcome = numbers.chunks_mut(LONGEST_SUM).try_for_each(|part| (self.sum)(part));
        outcome.map_err(|cause| Error::callback("the sum over processes", cause).shared())
    }
}
