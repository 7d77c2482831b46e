//! Statuses, the thread's last message, and the one panic guard.

use std::cell::{Cell, RefCell};
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, Once};

use crate::error::{Error, ErrorKind, Result};
use crate::runtime::threads::WORKER_NAME;

/// `KRONREG_OK`, or the kind of failure. Later versions may add kinds.
pub type kronreg_status = i32;

/// Success. A solver that stopped at a limit also succeeds: see the field `converged`.
pub const KRONREG_OK: kronreg_status = 0;
/// A pointer, a shape, an option or another argument is not acceptable.
pub const KRONREG_INVALID_ARGUMENT: kronreg_status = 1;
/// An input holds NaN or an infinity.
pub const KRONREG_NOT_FINITE: kronreg_status = 2;
/// The problem needs more memory than can be had.
pub const KRONREG_OUT_OF_MEMORY: kronreg_status = 3;
/// The progress callback asked to stop.
pub const KRONREG_CANCELLED: kronreg_status = 4;
/// The callback that supplies entries returned a value other than 0.
pub const KRONREG_CALLBACK_FAILED: kronreg_status = 5;
/// The result does not fit in a double, or LAPACK did not converge.
pub const KRONREG_NUMERICAL: kronreg_status = 6;
/// A bug in kronreg. The process is unharmed; please report the message.
pub const KRONREG_INTERNAL: kronreg_status = 7;

thread_local! {
    /// The last message, with indices from 0 and from 1.
    static MESSAGES: RefCell<[CString; 2]> = RefCell::default();
    static GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// The message of this thread's latest failed call, or "" before any. It is never NULL, belongs to
/// the library, and lasts until this thread's next failed call.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_last_error() -> *const c_char {
    last_message(0)
}

/// Like `kronreg_last_error`, but with the indices and modes in the message counted from 1, for hosts
/// such as MATLAB, Julia and Fortran.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_last_error_one_based() -> *const c_char {
    last_message(1)
}

fn last_message(base: usize) -> *const c_char {
    MESSAGES.try_with(|messages| messages.borrow()[base].as_ptr()).unwrap_or(c"".as_ptr())
}

pub(super) fn c_string(text: &str) -> CString {
    CString::new(text).or_else(|_| CString::new(text.replace('\0', " "))).unwrap_or_default()
}

/// Runs the body of an exported function, turning its error or panic into a status and a message.
pub(super) fn guard(body: impl FnOnce() -> Result<()>) -> kronreg_status {
    static QUIET: Once = Once::new();
    QUIET.call_once(silence_guarded_panics);
    let outer = GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(body));
    GUARDED.set(outer);
    let (status, messages) = match outcome {
        Ok(Ok(())) => return KRONREG_OK,
        Ok(Err(error)) => (status_of(&error), [0, 1].map(|base| error.message(base))),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown cause");
            let place = PLACE.try_lock().map(|place| place.clone()).unwrap_or_default();
            (KRONREG_INTERNAL, [0, 1].map(|_| format!("internal error in kronreg{place}: {text}")))
        }
    };
    // This fails only while the thread is exiting, when nobody can ask for the message.
    let _ = MESSAGES.try_with(|last| last.replace(messages.map(|text| c_string(&text))));
    status
}

fn status_of(error: &Error) -> kronreg_status {
    match error.kind() {
        ErrorKind::InvalidArgument => KRONREG_INVALID_ARGUMENT,
        ErrorKind::NotFinite => KRONREG_NOT_FINITE,
        ErrorKind::OutOfMemory => KRONREG_OUT_OF_MEMORY,
        ErrorKind::Cancelled => KRONREG_CANCELLED,
        ErrorKind::Callback => KRONREG_CALLBACK_FAILED,
        ErrorKind::Numerical => KRONREG_NUMERICAL,
    }
}

/// Where the latest panic was, which may be on a worker.
static PLACE: Mutex<String> = Mutex::new(String::new());

/// A panic that becomes a status must not also print on the host's standard error.
fn silence_guarded_panics() {
    let previous = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !GUARDED.get() && std::thread::current().name() != Some(WORKER_NAME) {
            previous(panic);
        } else if let (Ok(mut place), Some(location)) = (PLACE.try_lock(), panic.location()) {
            *place = format!(", at {location}");
        }
    }));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status_and_a_message() {
        assert_eq!(guard(|| panic!("at index {}", 7)), KRONREG_INTERNAL);
        // SAFETY: the message is a C string that lasts until the next failure.
        let message = unsafe { std::ffi::CStr::from_ptr(kronreg_last_error()) };
        let message = message.to_str().unwrap();
        assert!(
            message.starts_with("internal error in kronreg, at src/ffi/status.rs:"),
            "{message}"
        );
        assert!(message.ends_with(": at index 7"), "{message}");
        assert_eq!(guard(|| Ok(())), KRONREG_OK);
    }
}
