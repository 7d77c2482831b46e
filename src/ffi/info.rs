//! What the library says about itself.

use std::ffi::c_char;

use super::pointers::{Out, create};
use super::result::kronreg_result;
use super::status::kronreg_status;
use crate::{Options, Value};

/// The library's version, such as "1.2.3", as a static string.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Describes the build and the machine in the fields "version", "openblas", "openblas_kernel",
/// "openblas_linkage", "openblas_threading" ("pthreads", "openmp" or "serial"), "simd", "threads" and
/// "warnings". Free `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_info(out: Out<*mut kronreg_result>) -> kronreg_status {
    create(out, || Ok(kronreg_result::default().values(crate::info())))
}

/// Describes every option: one text field under each name, with its meaning and its default. Free
/// `*out` with `kronreg_result_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_options_describe(out: Out<*mut kronreg_result>) -> kronreg_status {
    let describe = |option: crate::OptionInfo| {
        let choices = match option.choices {
            [] => String::new(),
            choices => format!(" One of {}.", choices.join(", ")),
        };
        (option.name, Value::Text(format!("{}{choices} Default: {}.", option.help, option.default)))
    };
    create(out, || {
        Ok(kronreg_result::default().values(Options::describe().into_iter().map(describe)))
    })
}
