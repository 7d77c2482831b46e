//! Everything that the library asks of the operating system: memory limits, huge pages, `fork`, and the
//! OpenMP runtime. Each kind of system has a file with the same functions.
#![allow(unsafe_code)]

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod native;

use std::ffi::{c_int, c_void};
use std::mem::transmute;
use std::sync::OnceLock;

pub(crate) use native::advise_huge_pages;
pub(super) use native::{available_memory, stay_loaded};
pub(crate) use native::{can_map, mappings_are_limited, run_in_child_of_fork};

/// Changes in the child of a `fork`, where the parent's other threads do not exist.
pub(super) fn process_id() -> u32 {
    std::process::id()
}

/// The functions that get and set the calling thread's OpenMP thread count.
pub(crate) struct OpenMp {
    pub get: extern "C" fn() -> c_int,
    pub set: extern "C" fn(c_int),
}

/// They are looked up at run time, since only one kind of OpenBLAS brings an OpenMP runtime.
pub(crate) fn open_mp() -> Option<&'static OpenMp> {
    static FOUND: OnceLock<Option<OpenMp>> = OnceLock::new();
    // SAFETY: the OpenMP standard gives these names these signatures, and a null address is `None`.
    let find = || unsafe {
        let get = native::open_mp_symbol(c"omp_get_max_threads");
        let set = native::open_mp_symbol(c"omp_set_num_threads");
        Some(OpenMp {
            get: transmute::<*mut c_void, Option<extern "C" fn() -> c_int>>(get)?,
            set: transmute::<*mut c_void, Option<extern "C" fn(c_int)>>(set)?,
        })
    };
    FOUND.get_or_init(find).as_ref()
}
