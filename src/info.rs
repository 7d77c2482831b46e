//! What this build is, and what it runs on.

use crate::report::Value;
use crate::{blas, parallel, simd};

/// The version of the library.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The versions, the OpenBLAS kernel, the SIMD level and the default thread count, each under its
/// name, with `warnings` about anything that costs speed.
pub fn info() -> Vec<(&'static str, Value)> {
    let (blas_kernel, simd) = (blas::kernel_name(), simd::level());
    let mut warnings = Vec::new();
    if blas_kernel.eq_ignore_ascii_case("prescott") && simd.starts_with("avx") {
        let cure = if simd == "avx512" { "SkylakeX" } else { "Haswell" };
        warnings.push(format!(
            "OpenBLAS did not recognize this processor and uses slow kernels; set \
             OPENBLAS_CORETYPE={cure} before the program starts"
        ));
    }
    vec![
        ("version", Value::Text(VERSION.into())),
        ("openblas", Value::Text(blas::configuration().into())),
        ("openblas_kernel", Value::Text(blas_kernel)),
        ("openblas_linkage", Value::Text(env!("KRONREG_LINKAGE").into())),
        ("simd", Value::Text(simd.into())),
        ("threads", Value::Count(parallel::all_threads() as u64)),
        ("warnings", Value::Texts(warnings)),
    ]
}
