//! What every public function does first.

use std::ops::Deref;
use std::time::Instant;

use crate::blas::OneThread;
use crate::error::Result;
use crate::options::{Options, Task};
use crate::runtime::threads::Context;

/// A call in progress: its options are valid, and OpenBLAS is on one thread.
pub(crate) struct Call {
    context: Context,
    started: Instant,
    _blas: OneThread,
}

impl Call {
    pub fn begin(options: &Options, task: Task) -> Result<Self> {
        options.validate(task)?;
        Ok(Self {
            context: Context::new(options.threads, options.progress.clone()),
            started: Instant::now(),
            _blas: OneThread::enter(),
        })
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }
}

impl Deref for Call {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.context
    }
}
