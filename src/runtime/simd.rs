//! The choice of instruction set, which is made at run time.

use std::cell::Cell;
use std::sync::OnceLock;

use pulp::{Arch, Simd, WithSimd};

/// An instruction set under its name.
pub(crate) type Level = (&'static str, Arch);

/// The name of every instruction set, on any machine.
pub(crate) const NAMES: [&str; 4] = ["avx512", "avx2", "neon", "scalar"];

/// The instruction sets of this machine, best first.
pub(crate) fn available() -> Vec<Level> {
    let mut levels = Vec::new();
    #[cfg(target_arch = "x86_64")]
    {
        levels.extend(pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))));
        levels.extend(pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))));
    }
    #[cfg(target_arch = "aarch64")]
    levels.push(("neon", Arch::new()));
    levels.push(("scalar", Arch::Scalar));
    levels
}

/// The instruction sets that this process may use, best first: from the one that `KRONREG_SIMD` names if the machine
/// has it, or else all.
pub(crate) fn allowed() -> &'static [Level] {
    static ALLOWED: OnceLock<Vec<Level>> = OnceLock::new();
    ALLOWED.get_or_init(|| {
        let mut levels = available();
        let wanted = std::env::var("KRONREG_SIMD").unwrap_or_default();
        levels.split_off(levels.iter().position(|level| level.0 == wanted).unwrap_or(0))
    })
}

thread_local! {
/// The place in [`allowed`] of the instruction set that this thread uses.
static PLACE: Cell<usize> = const { Cell::new(0) };
}

pub(crate) fn place() -> usize {
    PLACE.get()
}

/// Runs `work` with the instruction set at this place in [`allowed`]. Processes that share a tensor must all use
/// the same, since it decides the rounding of a pass and the layout of its result.
pub(crate) fn at_place<T>(place: usize, work: impl FnOnce() -> T) -> T {
    struct Restore(usize);
    impl Drop for Restore {
        fn drop(&mut self) {
            PLACE.set(self.0);
        }
    }
    let _restore = Restore(PLACE.replace(place));
    work()
}

fn chosen() -> Level {
    allowed()[place()]
}

/// The name of the instruction set in use.
pub(crate) fn level() -> &'static str {
    chosen().0
}

/// Runs a kernel with the instruction set in use.
pub(crate) fn run<K: WithSimd>(kernel: K) -> K::Output {
    chosen().1.dispatch(kernel)
}

/// Calls a closure, which the compiler may vectorize for this machine.
macro_rules! vectorized {
    (|| $code:expr) => {
        $crate::runtime::simd::run_inlined(
            #[inline(always)]
            || $code,
        )
    };
}
pub(crate) use vectorized;

/// `code` is compiled for each instruction set only if it is `#[inline(always)]`, which `vectorized!` sees to.
#[inline(always)]
pub(crate) fn run_inlined<R>(code: impl FnMut() -> R) -> R {
    // As an `FnOnce`, the closure would be called through a shim that is not inlined.
    struct Code<F>(F);
    impl<R, F: FnMut() -> R> WithSimd for Code<F> {
        type Output = R;
        #[inline(always)]
        fn with_simd<S: Simd>(mut self, _: S) -> R {
            (self.0)()
        }
    }
    run(Code(code))
}

/// The number of `f64` in a vector.
pub(crate) fn width() -> usize {
    struct Width;
    impl WithSimd for Width {
        type Output = usize;
        fn with_simd<S: Simd>(self, _: S) -> usize {
            S::F64_LANES
        }
    }
    run(Width)
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    fetch::<3>(address.cast());
}

/// The same, into L2 only.
#[inline(always)]
pub(crate) fn prefetch_far<T>(address: *const T) {
    fetch::<2>(address.cast());
}

#[inline(always)]
#[allow(unsafe_code)]
fn fetch<const LOCALITY: i32>(address: *const u8) {
    // SAFETY: a prefetch never faults.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<LOCALITY>(address.cast())
    };
    let _ = address;
}
