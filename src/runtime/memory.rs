//! Allocation that fails with an error, where Rust's would abort the host.

use bytemuck::Zeroable;
use ndarray::{Array, ArrayView, Dimension, IntoDimension};

use super::{shaped, system};
use crate::error::{Error, ErrorKind, Result};

/// Asking the system costs as much as filling a megabyte, so needs up to this size are not checked.
const UNCHECKED_BYTES: f64 = 3e7;
/// Up to this size, `malloc` and a fill are quicker than `calloc`, which bypasses the cache of small blocks.
const SMALL_BYTES: f64 = 1024.0;

/// The product of `shape`, as a float so that it cannot overflow.
pub(crate) fn volume(shape: &[usize]) -> f64 {
    shape.iter().map(|&length| length as f64).product()
}

/// The same to the last digit, or `None` where it overflows.
pub(crate) fn exact_volume(shape: &[usize]) -> Option<usize> {
    shape.iter().try_fold(1usize, |total, &length| total.checked_mul(length))
}

/// Refuses a need for more bytes than the process can still have. The kernel might grant them, and
/// then kill the process when they are touched.
pub(crate) fn check_available(bytes: f64) -> Result<()> {
    if bytes <= UNCHECKED_BYTES || bytes <= system::available_memory() {
        Ok(())
    } else {
        Err(exhausted(bytes))
    }
}

pub(crate) fn exhausted(bytes: f64) -> Error {
    let size = match bytes {
        ..1e9 => format!("{:.1} MB", bytes / 1e6),
        ..1e15 => format!("{:.1} GB", bytes / 1e9),
        _ => format!("{bytes:.1e} bytes"),
    };
    Error::new(ErrorKind::OutOfMemory, format!("not enough memory: the problem needs {size} more"))
}

/// A zeroed buffer with room for `shape`.
pub(crate) fn buffer<T: Zeroable>(shape: &[usize]) -> Result<Vec<T>> {
    let bytes = volume(shape) * size_of::<T>() as f64;
    check_available(bytes)?;
    let length = volume(shape) as usize;
    if bytes <= SMALL_BYTES {
        return Ok(std::iter::repeat_with(T::zeroed).take(length).collect());
    }
    let mut data = bytemuck::allocation::try_zeroed_vec(length).map_err(|()| exhausted(bytes))?;
    system::advise_huge_pages(&mut data);
    Ok(data)
}

/// An empty vector with room for `count` items.
pub(crate) fn with_capacity<T>(count: usize) -> Result<Vec<T>> {
    let bytes = count as f64 * size_of::<T>() as f64;
    check_available(bytes)?;
    let mut data = Vec::new();
    data.try_reserve_exact(count).map_err(|_| exhausted(bytes))?;
    Ok(data)
}

/// The items, in a vector.
pub(crate) fn collect<T>(items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
    let mut data = with_capacity(items.len())?;
    data.extend(items);
    Ok(data)
}

/// Fails unless so many bytes could be had now. It goes before code that would abort without them.
pub(crate) fn check_allocatable(bytes: f64) -> Result<()> {
    check_available(bytes)?;
    let mut trial = Vec::<u8>::new();
    let granted = trial.try_reserve_exact(bytes as usize);
    std::hint::black_box(&mut trial);
    granted.map_err(|_| exhausted(bytes))
}

/// A zeroed array in C order.
pub(crate) fn zeros<D: IntoDimension>(shape: D) -> Result<Array<f64, D::Dim>> {
    let shape = shape.into_dimension();
    let data = buffer(shape.slice())?;
    // An empty array too is refused where its other lengths overflow.
    let bytes = shape.slice().iter().fold(8.0, |bytes, &length| bytes * length.max(1) as f64);
    Array::from_shape_vec(shape, data).map_err(|_| exhausted(bytes))
}

pub(crate) fn identity(size: usize) -> Result<ndarray::Array2<f64>> {
    let mut identity = zeros((size, size))?;
    identity.diag_mut().fill(1.0);
    Ok(identity)
}

/// A copy in C order.
pub(crate) fn copy<T: Zeroable + Copy, D: Dimension>(
    view: ArrayView<'_, T, D>,
) -> Result<Array<T, D>> {
    let mut array = shaped(view.raw_dim(), buffer(view.shape())?);
    match (array.as_slice_mut(), view.as_slice()) {
        (Some(to), Some(from)) => to.copy_from_slice(from),
        _ => array.assign(&view),
    }
    Ok(array)
}
