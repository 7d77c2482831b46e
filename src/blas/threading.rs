//! OpenBLAS's global state: its thread count and its work buffers.

use std::ffi::{CStr, c_char, c_int};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, OnceLock, PoisonError};

use crate::error::{Error, Result};
use crate::runtime::{memory, system};

unsafe extern "C" {
    safe fn openblas_get_num_threads() -> c_int;
    safe fn openblas_set_num_threads(count: c_int);
    safe fn openblas_get_parallel() -> c_int;
    safe fn openblas_get_corename() -> *const c_char;
    safe fn openblas_get_config() -> *const c_char;
}

/// How OpenBLAS was built to run in parallel. Each kind is held to one thread in its own way.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Threading {
    /// It has no threads, and no locks on its work buffers, so only one call may run at a time.
    Serial,
    /// It has one thread count for the process.
    Pthreads,
    /// Each call takes the OpenMP thread count of the calling thread.
    OpenMp,
}

pub(crate) fn threading() -> Threading {
    match openblas_get_parallel() {
        0 => Threading::Serial,
        2 => Threading::OpenMp,
        _ => Threading::Pthreads,
    }
}

/// The processor that OpenBLAS chose its kernels for.
pub(crate) fn kernel_name() -> String {
    // SAFETY: OpenBLAS returns a static C string.
    unsafe { CStr::from_ptr(openblas_get_corename()) }.to_string_lossy().into_owned()
}

/// OpenBLAS's version and build options.
pub(crate) fn configuration() -> &'static str {
    static TEXT: OnceLock<String> = OnceLock::new();
    // SAFETY: OpenBLAS returns a static buffer that each call rewrites; it is called only once.
    TEXT.get_or_init(|| unsafe { CStr::from_ptr(openblas_get_config()) }.to_string_lossy().into())
}

/// Keeps the pthread build of OpenBLAS on one thread while any call runs. A Rust program shares its copy with us, and
/// gets its own thread count back afterwards.
pub(crate) struct OneThread {
    counted: bool,
}

/// The number of calls that are counted, and the thread count that the first of them found.
static SHARED: Mutex<(usize, c_int)> = Mutex::new((0, 1));
/// Whether OpenBLAS has ever had threads. Ours has none, so a child of `fork` never meets the lock.
static THREADED: AtomicBool = AtomicBool::new(false);

impl OneThread {
    pub fn enter() -> Self {
        MEMORY_CAP.store(UNKNOWN, SeqCst);
        if threading() == Threading::Pthreads && openblas_get_num_threads() > 1 {
            THREADED.store(true, SeqCst);
        }
        let counted = THREADED.load(SeqCst);
        if counted {
            let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
            if shared.0 == 0 {
                shared.1 = openblas_get_num_threads();
                openblas_set_num_threads(1);
            }
            shared.0 += 1;
        }
        Self { counted }
    }
}

impl Drop for OneThread {
    fn drop(&mut self) {
        if self.counted {
            let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
            shared.0 -= 1;
            if shared.0 == 0 {
                openblas_set_num_threads(shared.1);
            }
        }
    }
}

fn memory_is_capped() -> bool {
    let mut capped = MEMORY_CAP.load(SeqCst);
    if capped == UNKNOWN {
        capped = usize::from(system::mappings_are_limited());
        MEMORY_CAP.store(capped, SeqCst);
    }
    capped == 1
}

/// OpenBLAS maps a buffer of this size for each concurrent call, and keeps it.
const BUFFER_BYTES: usize = 129 << 20;
/// It has at least 50 slots for them, and ends the process when it runs out.
const MAX_CALLS: usize = 48;

/// 0 or 1. It is looked up once in each call, and only if the call enters OpenBLAS.
static MEMORY_CAP: AtomicUsize = AtomicUsize::new(UNKNOWN);
const UNKNOWN: usize = 2;
static CALLS: AtomicUsize = AtomicUsize::new(0);
static MOST_CALLS: AtomicUsize = AtomicUsize::new(0);
static IS_TRYING_TO_MAP: AtomicBool = AtomicBool::new(false);

/// The right to be inside OpenBLAS, on this thread alone.
pub(super) struct Permit {
    /// The calls that were inside as this one entered, with itself.
    calls: usize,
    /// The thread's own OpenMP thread count, to be put back.
    open_mp_threads: Option<c_int>,
}

/// The threads that were inside OpenBLAS at a `fork` do not exist in the child, and never leave.
fn forget_calls_after_fork() {
    extern "C" fn in_child() {
        CALLS.store(0, SeqCst);
        IS_TRYING_TO_MAP.store(false, SeqCst);
    }
    static REGISTERED: AtomicBool = AtomicBool::new(false);
    if !REGISTERED.load(SeqCst) && !REGISTERED.swap(true, SeqCst) {
        system::run_in_child_of_fork(in_child);
    }
}

impl Permit {
    pub fn acquire() -> Result<Self> {
        forget_calls_after_fork();
        let most = if threading() == Threading::Serial { 1 } else { MAX_CALLS };
        let calls = loop {
            match CALLS.fetch_update(SeqCst, SeqCst, |n| (n < most).then_some(n + 1)) {
                Ok(others) => break others + 1,
                Err(_) => std::thread::yield_now(),
            }
        };
        let mut permit = Self { calls, open_mp_threads: None };
        if threading() == Threading::OpenMp {
            let open_mp = system::open_mp().ok_or_else(|| {
                let text =
                    "OpenBLAS uses OpenMP, whose runtime cannot be found; link that dynamically";
                Error::numerical(text)
            })?;
            permit.open_mp_threads = Some((open_mp.get)());
            (open_mp.set)(1);
        }
        // OpenBLAS retries a failed mapping for ever, so see first that one would succeed.
        if memory_is_capped() {
            let bytes = calls.saturating_sub(MOST_CALLS.load(SeqCst)).max(1) * BUFFER_BYTES;
            // Two trials at once could fail where each alone would not.
            while IS_TRYING_TO_MAP.swap(true, SeqCst) {
                std::thread::yield_now();
            }
            let has_room = system::can_map(bytes);
            IS_TRYING_TO_MAP.store(false, SeqCst);
            if !has_room {
                return Err(memory::exhausted(bytes as f64));
            }
        }
        Ok(permit)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        if let Some(threads) = self.open_mp_threads
            && let Some(open_mp) = system::open_mp()
        {
            (open_mp.set)(threads);
        }
        MOST_CALLS.fetch_max(self.calls, SeqCst);
        CALLS.fetch_sub(1, SeqCst);
    }
}
