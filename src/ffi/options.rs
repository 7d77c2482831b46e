//! `kronreg_options`: the option table, set by name.

use std::borrow::Cow;
use std::ffi::{c_char, c_void};
use std::ops::ControlFlow;

use super::pointers::{In, Out, create};
use super::status::{guard, kronreg_status};
use super::tensor::kronreg_tensor;
use crate::{Options, Progress};

/// The settings of a call. Wherever one is taken, NULL means the defaults. Threads may share one
/// while nobody sets it.
pub struct kronreg_options {
    options: Options<'static>,
}

impl kronreg_options {
    /// What the caller calls the first mode.
    fn base(&self) -> usize {
        usize::from(self.options.is_one_based)
    }

    fn set(&mut self, name: &str, value: &str) -> crate::Result<()> {
        self.options.set_counting_from(self.base(), name, value)
    }
}

/// Is told how a call is going: the iterations that are finished, the fraction of the current step
/// that is done, and the latest loss, which is NaN before the first iteration. Returns 0 to go on,
/// or anything else to end the call with `KRONREG_CANCELLED`.
pub type kronreg_progress_fn = Option<
    unsafe extern "C" fn(user: *mut c_void, iteration: usize, fraction: f64, loss: f64) -> i32,
>;

/// Makes options with every default. Free `*out` with `kronreg_options_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_options_new(out: Out<*mut kronreg_options>) -> kronreg_status {
    create(out, || Ok(kronreg_options { options: Options::new() }))
}

/// Like `kronreg_options_new`, but for hosts such as MATLAB, Julia and Fortran: the values of options that
/// name modes, such as "modes" and "fixed", count from 1, as do the default coordinates of
/// `kronreg_smooth`. Arguments and results still count from 0.
/// A "mask" or "weights" with fewer axes than the data is repeated along the last axes, as in those
/// languages, and not along the first.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_options_new_one_based(out: Out<*mut kronreg_options>) -> kronreg_status {
    let options = Options { is_one_based: true, ..Options::new() };
    create(out, || Ok(kronreg_options { options }))
}

/// Sets any option from text, such as "method" to "sampled", "ridge" to "1e-3" or "modes" to
/// "0,2". Both strings are copied. An unknown name or a bad value is `KRONREG_INVALID_ARGUMENT`, and
/// changes nothing.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_options_set(
    mut options: Out<kronreg_options>,
    name: In<c_char>,
    value: In<c_char>,
) -> kronreg_status {
    guard(|| options.handle("options")?.set(name.text("name")?, value.text("value")?))
}

/// Like `kronreg_options_set`, but takes a number. A flag takes 0 or 1.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_options_set_number(
    mut options: Out<kronreg_options>,
    name: In<c_char>,
    value: f64,
) -> kronreg_status {
    let is_whole = value.fract() == 0.0 && value.abs() < 1e19;
    let text = if is_whole { format!("{value}") } else { format!("{value:?}") };
    guard(|| options.handle("options")?.set(name.text("name")?, &text))
}

/// Sets an option whose value is one array or a list of them, such as "start". A NULL among `arrays`
/// means none for that axis, and a `count` of 0 restores the default. The handles may be freed at
/// once, but the data that they view is borrowed, for as long as calls use the options.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_options_set_arrays(
    mut options: Out<kronreg_options>,
    name: In<c_char>,
    arrays: In<In<kronreg_tensor>>,
    count: usize,
) -> kronreg_status {
    guard(|| {
        let handle = options.handle("options")?;
        let arrays = arrays.per_axis("arrays", count)?;
        let arrays =
            arrays.iter().map(|array| array.optional().map(|array| &array.0).into()).collect();
        handle.options.set_arrays_counting_from(handle.base(), name.text("name")?, arrays)
    })
}

/// Has `progress` called after every iteration, and about every 50 ms in between. NULL removes it.
/// `user` is passed through, and stays the caller's.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_options_set_progress(
    mut options: Out<kronreg_options>,
    progress: kronreg_progress_fn,
    user: *mut c_void,
) -> kronreg_status {
    let user = user.expose_provenance();
    guard(|| {
        let options = &mut options.handle("options")?.options;
        options.progress = None;
        if let Some(progress) = progress {
            *options =
                options.clone().progress(move |&Progress { iteration, fraction, loss, .. }| {
                    let user = std::ptr::with_exposed_provenance_mut(user);
                    // SAFETY: the caller vouches for the function and its pointer.
                    match unsafe { progress(user, iteration, fraction, loss) } {
                        0 => ControlFlow::Continue(()),
                        _ => ControlFlow::Break(()),
                    }
                });
        }
        Ok(())
    })
}

/// Frees the options. NULL is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_options_free(options: Out<kronreg_options>) {
    options.free();
}

impl In<kronreg_options> {
    pub(super) fn or_defaults(&self) -> Cow<'_, Options<'static>> {
        self.optional().map_or_else(Cow::default, |options| Cow::Borrowed(&options.options))
    }
}
