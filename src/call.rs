//! What every public function does first.

use std::ops::Deref;
use std::time::Instant;

use crate::agreement::{self, Checksum};
use crate::blas::OneThread;
use crate::error::Result;
use crate::options::{Options, Task};
use crate::runtime::{Context, simd};
use crate::source::{Next, Tensor};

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
            context: Context::new(options.threads, options.progress.clone(), options.tuning),
            started: Instant::now(),
            _blas: OneThread::enter(),
        })
    }

    /// Runs a call on `data`. If that is one process's slab, the processes first compare their options and the
    /// checksum of their other `arguments`, and a failure on any of them fails the call on all.
    pub fn on_all_processes<'a, T>(
        mut data: Tensor<'a>,
        options: &Options,
        task: Task,
        arguments: impl FnOnce() -> Checksum,
        run: impl FnOnce(&Self, Tensor<'a>) -> Result<T>,
    ) -> Result<T> {
        let mut team = None;
        let mut simd_place = Ok(simd::place());
        if let Some(slab) = data.slab_mut() {
            simd_place = agreement::agree(slab, arguments().and(task), options);
            team = Some(slab.team.clone());
        }
        let result = simd_place
            .and_then(|place| simd::at_place(place, || run(&Self::begin(options, task)?, data)));
        match team {
            Some(team) => team.share_failure(result, Next::EndCall),
            None => result,
        }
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
