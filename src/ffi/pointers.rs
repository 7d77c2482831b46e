//! From C's pointers to Rust's references, with a message for each null one.

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;
use std::ops::Range;

use super::status::{guard, kronreg_status};
use crate::error::{Result, ensure, invalid};
use crate::source::MAX_ORDER;

/// A pointer from C to something that is only read. Rust code cannot make one, so having it means
/// that the C caller vouches for it being null or valid.
#[repr(transparent)]
pub struct In<T>(*const T);

/// Like [`In`], but for a place to write to.
#[repr(transparent)]
pub struct Out<T>(*mut T);

impl<T> In<T> {
    pub(super) fn optional(&self) -> Option<&T> {
        // SAFETY: the caller of the C function vouches for the pointer.
        unsafe { self.0.as_ref() }
    }

    pub(super) fn get(&self, name: &str) -> Result<&T> {
        self.optional().ok_or_else(|| invalid!("`{name}` is NULL"))
    }

    /// An array with one entry for each axis or factor.
    pub(super) fn per_axis(&self, name: &str, count: usize) -> Result<&[T]> {
        ensure!(count <= MAX_ORDER, "`{name}` has {count} entries, but the limit is {MAX_ORDER}");
        if count == 0 {
            return Ok(&[]);
        }
        self.get(name)?;
        // SAFETY: the caller of the C function vouches for `count` entries.
        Ok(unsafe { std::slice::from_raw_parts(self.0, count) })
    }

    pub(super) fn address(&self, name: &str) -> Result<*const T> {
        ensure!(!self.0.is_null(), "`{name}` is NULL");
        Ok(self.0)
    }
}

impl In<c_char> {
    pub(super) fn text(&self, name: &str) -> Result<&str> {
        // SAFETY: the caller of the C function vouches for a C string.
        let text = unsafe { CStr::from_ptr(self.address(name)?) };
        text.to_str().map_err(|_| invalid!("`{name}` is not UTF-8: {text:?}"))
    }
}

impl<T> Out<T> {
    pub(super) fn place(&mut self, name: &str) -> Result<&mut MaybeUninit<T>> {
        Ok(&mut self.places(name, 1)?[0])
    }

    /// Writes an output that the caller may decline by passing NULL.
    pub(super) fn offer(&mut self, value: T) {
        if let Ok(place) = self.place("") {
            place.write(value);
        }
    }

    pub(super) fn places(&mut self, name: &str, count: usize) -> Result<&mut [MaybeUninit<T>]> {
        ensure!(!self.0.is_null(), "`{name}` is NULL");
        // SAFETY: the caller of the C function vouches for `count` places.
        Ok(unsafe { std::slice::from_raw_parts_mut(self.0.cast(), count) })
    }

    pub(super) fn address(&self, name: &str) -> Result<*mut T> {
        ensure!(!self.0.is_null(), "`{name}` is NULL");
        Ok(self.0)
    }

    /// A handle that is to be changed.
    pub(super) fn handle(&mut self, name: &str) -> Result<&mut T> {
        // SAFETY: the caller of the C function vouches for a live handle.
        Ok(unsafe { self.place(name)?.assume_init_mut() })
    }

    /// Frees a handle that [`create`] made.
    pub(super) fn free(self) {
        if !self.0.is_null() {
            // SAFETY: the caller of the C function vouches for a live handle, and gives it up.
            drop(unsafe { Box::from_raw(self.0) });
        }
    }
}

/// The body of a function that hands out a new handle.
pub(super) fn create<T>(mut out: Out<*mut T>, make: impl FnOnce() -> Result<T>) -> kronreg_status {
    guard(|| {
        let place = out.place("out")?;
        place.write(Box::into_raw(Box::new(make()?)));
        Ok(())
    })
}

/// A block, from its first index and its length along each axis.
pub(super) fn ranges(
    first: &In<usize>,
    lengths: &In<usize>,
    ndim: usize,
) -> Result<Vec<Range<usize>>> {
    let pairs = first.per_axis("first", ndim)?.iter().zip(lengths.per_axis("lengths", ndim)?);
    Ok(pairs.map(|(&first, &length)| first..first.saturating_add(length)).collect())
}
