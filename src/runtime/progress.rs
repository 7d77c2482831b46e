//! Telling the caller how a long call is going, and hearing a request to stop.

use std::cell::Cell;
use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind, Result};

/// The state of a running call, as given to [`Options::progress`](crate::Options::progress).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The iterations or sweeps that are finished.
    pub iteration: usize,
    /// How much of the current step is done, from 0 to 1.
    pub fraction: f64,
    /// The loss after the latest iteration, or NaN before the first.
    pub loss: f64,
}

type ProgressFn = dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Listener(pub Arc<ProgressFn>);

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Listener")
    }
}

/// The least time between two calls within one iteration.
const INTERVAL: Duration = Duration::from_millis(50);

/// Not `Sync`, so the compiler sees to it that the listener runs on the calling thread alone.
pub(crate) struct Monitor {
    listener: Listener,
    state: Cell<Progress>,
    last_told: Cell<Instant>,
    /// Once it has said to stop, the listener is not asked again.
    is_cancelled: Cell<bool>,
}

impl Monitor {
    pub fn new(listener: Listener) -> Self {
        let state = Progress { iteration: 0, fraction: 0.0, loss: f64::NAN };
        Self {
            listener,
            state: Cell::new(state),
            last_told: Cell::new(Instant::now()),
            is_cancelled: Cell::new(false),
        }
    }

    pub fn poll(&self, fraction: f64) -> Result<()> {
        if self.last_told.get().elapsed() < INTERVAL && !self.is_cancelled.get() {
            return Ok(());
        }
        self.tell(Progress { fraction, ..self.state.get() })
    }

    pub fn finish_iteration(&self, loss: f64) -> Result<()> {
        self.tell(Progress { iteration: self.state.get().iteration + 1, fraction: 1.0, loss })
    }

    fn tell(&self, state: Progress) -> Result<()> {
        if !self.is_cancelled.get() {
            self.state.set(state);
            self.is_cancelled.set((self.listener.0)(&state).is_break());
            self.last_told.set(Instant::now());
        }
        if self.is_cancelled.get() { Err(cancelled()) } else { Ok(()) }
    }
}

pub(super) fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "cancelled by the progress callback")
}
