//! What this build is, and what it runs on.

use crate::blas::{self, Threading};
use crate::report::Value;
use crate::runtime::simd;
use crate::runtime::threads::all_threads;

/// The version of the library.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The versions, OpenBLAS's kernel and kind of threading, the SIMD level and the default thread count, each under its
/// name, with `warnings` about anything that costs speed.
pub fn info() -> Vec<(&'static str, Value)> {
    let blas_kernel = blas::kernel_name();
    let simd = simd::level();
    let mut warnings = Vec::new();
    if blas_kernel.eq_ignore_ascii_case("prescott") && simd.starts_with("avx") {
        let cure = if simd == "avx512" { "SkylakeX" } else { "Haswell" };
        warnings.push(format!(
            "OpenBLAS did not recognize this processor and uses slow kernels; set \
             OPENBLAS_CORETYPE={cure} before the program starts"
        ));
    }
    let threading = match blas::threading() {
        Threading::Serial => {
            warnings.push(
                "this OpenBLAS is the serial build, which only one thread can call at a time; build \
                 with the pthread one to use every core"
                    .into(),
            );
            "serial"
        }
        Threading::Pthreads => "pthreads",
        Threading::OpenMp => "openmp",
    };
    vec![
        ("version", Value::Text(VERSION.into())),
        ("openblas", Value::Text(blas::configuration().into())),
        ("openblas_kernel", Value::Text(blas_kernel)),
        ("openblas_linkage", Value::Text(env!("KRONREG_LINKAGE").into())),
        ("openblas_threading", Value::Text(threading.into())),
        ("simd", Value::Text(simd.into())),
        ("threads", Value::Count(all_threads() as u64)),
        ("warnings", Value::Texts(warnings)),
    ]
}
