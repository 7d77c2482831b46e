//! `kronreg_tensor`: borrowed input.

use std::ffi::c_void;
use std::ops::Range;

use ndarray::{Array2, ArrayView2};

use super::pointers::{In, Out, create};
use super::status::kronreg_status;
use crate::error::{Index, Result, invalid};
use crate::source::{Dims, Strided};
use crate::{BlockFormat, ElementType, Layout, Tensor};

/// Input data: a view of the caller's array, a callback that computes entries, or a sparse tensor.
/// Factors are tensors with two axes. It never changes, so threads may share it.
pub struct kronreg_tensor(pub(super) Tensor<'static>);

/// How each entry of an array is stored, in the machine's byte order.
pub type kronreg_type = i32;

/// `double`.
pub const KRONREG_F64: kronreg_type = 1;
/// `float`.
pub const KRONREG_F32: kronreg_type = 2;
/// `int8_t`.
pub const KRONREG_I8: kronreg_type = 3;
/// `uint8_t`, or a one-byte boolean.
pub const KRONREG_U8: kronreg_type = 4;
/// `int16_t`.
pub const KRONREG_I16: kronreg_type = 5;
/// `uint16_t`.
pub const KRONREG_U16: kronreg_type = 6;
/// `int32_t`.
pub const KRONREG_I32: kronreg_type = 7;
/// `uint32_t`.
pub const KRONREG_U32: kronreg_type = 8;
/// `int64_t`, rounded to the nearest double.
pub const KRONREG_I64: kronreg_type = 9;
/// `uint64_t`, rounded to the nearest double.
pub const KRONREG_U64: kronreg_type = 10;
/// An IEEE half-precision float.
pub const KRONREG_F16: kronreg_type = 11;

/// The order of a contiguous array's entries in memory.
pub type kronreg_layout = i32;

/// The last index runs fastest, as in C and NumPy.
pub const KRONREG_ROW_MAJOR: kronreg_layout = 1;
/// The first index runs fastest, as in Fortran, MATLAB and Julia.
pub const KRONREG_COLUMN_MAJOR: kronreg_layout = 2;

pub(super) fn layout_of(tag: kronreg_layout) -> Result<Layout> {
    match tag {
        KRONREG_ROW_MAJOR => Ok(Layout::RowMajor),
        KRONREG_COLUMN_MAJOR => Ok(Layout::ColumnMajor),
        _ => Err(invalid!("`layout` is {tag}, which is not a kronreg_layout")),
    }
}

/// Computes `count` entries. `indices` holds `count` tuples of `ndim` indices, one tuple after
/// another, and entry k goes to `values[k]`. Returns 0, or anything else to fail the call with
/// `KRONREG_CALLBACK_FAILED`. The same index must give the same value each time.
pub type kronreg_entries_fn = Option<
    unsafe extern "C" fn(
        user: *mut c_void,
        indices: *const usize,
        count: usize,
        ndim: usize,
        values: *mut f64,
    ) -> i32,
>;

/// Replaces `count` numbers, at most 2^24, by their sums over all processes, with the same bits on
/// each, as `MPI_Allreduce` does. Returns 0, or anything else to fail the call.
pub type kronreg_sum_fn =
    Option<unsafe extern "C" fn(user: *mut c_void, numbers: *mut f64, count: usize) -> i32>;

pub(super) fn element_type(tag: kronreg_type) -> Result<ElementType> {
    Ok(match tag {
        KRONREG_F64 => ElementType::F64,
        KRONREG_F32 => ElementType::F32,
        KRONREG_F16 => ElementType::F16,
        KRONREG_I8 => ElementType::I8,
        KRONREG_U8 => ElementType::U8,
        KRONREG_I16 => ElementType::I16,
        KRONREG_U16 => ElementType::U16,
        KRONREG_I32 => ElementType::I32,
        KRONREG_U32 => ElementType::U32,
        KRONREG_I64 => ElementType::I64,
        KRONREG_U64 => ElementType::U64,
        _ => return Err(invalid!("`type` is {tag}, which is not a kronreg_type")),
    })
}

/// Views an array with `ndim` axes, at most 32. Entry (i, j, ...) is
/// `data[i * strides[0] + j * strides[1] + ...]`: strides count entries, not bytes, and may be
/// negative or 0. NULL `strides` means row-major.
///
/// `shape` and `strides` are copied. `data` is borrowed: it is never written, and must stay valid
/// and unchanged while a call uses the tensor. An empty array is refused by the call that gets it.
/// Free `*out` with `kronreg_tensor_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tensor_new(
    data: In<c_void>,
    r#type: kronreg_type,
    ndim: usize,
    shape: In<usize>,
    strides: In<isize>,
    out: Out<*mut kronreg_tensor>,
) -> kronreg_status {
    create(out, || {
        let element = element_type(r#type)?;
        let shape = shape.per_axis("shape", ndim)?;
        let strides = strides.optional().map(|_| strides.per_axis("strides", ndim)).transpose()?;
        let first = if shape.contains(&0) { std::ptr::null() } else { data.address("data")? };
        // SAFETY: the caller vouches for the entries for as long as a call uses them.
        let view = unsafe { Strided::from_raw(first.cast(), element, shape, strides) }?;
        Ok(kronreg_tensor(Tensor::from_view(view)))
    })
}

/// Makes a tensor whose entries `entries` computes on demand, so that it need never exist. The
/// product of the shape may be beyond 2^64. `user` is passed through, and stays the caller's.
/// Free `*out` with `kronreg_tensor_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tensor_new_callback(
    entries: kronreg_entries_fn,
    user: *mut c_void,
    ndim: usize,
    shape: In<usize>,
    out: Out<*mut kronreg_tensor>,
) -> kronreg_status {
    create(out, || {
        let entries = entries.ok_or_else(|| invalid!("`entries` is NULL"))?;
        let call = move |indices: ArrayView2<'_, usize>, values: &mut [f64]| {
            let indices = indices.as_standard_layout();
            let count = values.len();
            // SAFETY: there are `count` tuples and values, and the caller vouches for the function.
            outcome(unsafe { entries(user, indices.as_ptr(), count, ndim, values.as_mut_ptr()) })
        };
        Ok(kronreg_tensor(Tensor::from_fn(shape.per_axis("shape", ndim)?, call)))
    })
}

/// Writes the box that has these `lengths`, from the indices `first` on, to `entries`: contiguous, and in the
/// type and the layout of the tensor. Returns 0, or anything else to fail the call with
/// `KRONREG_CALLBACK_FAILED`. The same box must have the same entries each time.
pub type kronreg_block_fn = Option<
    unsafe extern "C" fn(
        user: *mut c_void,
        ndim: usize,
        first: *const usize,
        lengths: *const usize,
        entries: *mut c_void,
    ) -> i32,
>;

/// Makes a tensor that `read` supplies a box at a time, so that it need not fit in memory. `preferred` is the
/// shape of the boxes that are cheapest to read, such as a file's chunks, or NULL. Unless `concurrent` is 0,
/// `read` may run on several threads at once. `user` is passed through, and stays the caller's. Free `*out`
/// with `kronreg_tensor_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tensor_new_blocks(
    read: kronreg_block_fn,
    user: *mut c_void,
    r#type: kronreg_type,
    layout: kronreg_layout,
    ndim: usize,
    shape: In<usize>,
    preferred: In<usize>,
    concurrent: i32,
    out: Out<*mut kronreg_tensor>,
) -> kronreg_status {
    let user = user.expose_provenance();
    create(out, || {
        let read = read.ok_or_else(|| invalid!("`read` is NULL"))?;
        let format = BlockFormat {
            shape: shape.per_axis("shape", ndim)?,
            preferred: preferred.per_axis("preferred", ndim).unwrap_or_default(),
            element: element_type(r#type)?,
            layout: layout_of(layout)?,
        };
        let call = move |ranges: &[Range<usize>], bytes: &mut [u8]| {
            let (first, lengths): (Dims, Dims) =
                ranges.iter().map(|range| (range.start, range.len())).unzip();
            let user = std::ptr::with_exposed_provenance_mut(user);
            // SAFETY: there is room for the box, and the caller vouches for the function.
            outcome(unsafe {
                read(user, ndim, first.as_ptr(), lengths.as_ptr(), bytes.as_mut_ptr().cast())
            })
        };
        let from =
            if concurrent == 0 { Tensor::from_blocks } else { Tensor::from_concurrent_blocks };
        from(format, call).map(kronreg_tensor)
    })
}

/// Makes a sparse matrix of `rows` by `columns`, from compressed rows (`KRONREG_ROW_MAJOR`, CSR) or
/// compressed columns (`KRONREG_COLUMN_MAJOR`, CSC). Row or column k has the `indices` and `values`
/// from `starts[k]` up to `starts[k + 1]`, all counted from 0, in any order; repeated cells are
/// added. The three may have any element types, and are copied. Free `*out` with
/// `kronreg_tensor_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tensor_new_compressed(
    rows: usize,
    columns: usize,
    layout: kronreg_layout,
    starts: In<kronreg_tensor>,
    indices: In<kronreg_tensor>,
    values: In<kronreg_tensor>,
    out: Out<*mut kronreg_tensor>,
) -> kronreg_status {
    create(out, || {
        let starts = starts.tensor("starts")?;
        let indices = indices.tensor("indices")?;
        let values = values.tensor("values")?;
        Tensor::from_compressed([rows, columns], layout_of(layout)?, starts, indices, values)
            .map(kronreg_tensor)
    })
}

/// Makes a sparse tensor, whose other entries are zeros. `indices` is a matrix of whole numbers, with
/// one line for each of `values` and `ndim` columns; repeated cells are added. All is copied. Free
/// `*out` with `kronreg_tensor_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tensor_new_coordinates(
    ndim: usize,
    shape: In<usize>,
    indices: In<kronreg_tensor>,
    values: In<kronreg_tensor>,
    out: Out<*mut kronreg_tensor>,
) -> kronreg_status {
    create(out, || {
        let shape = shape.per_axis("shape", ndim)?;
        Tensor::from_coordinates(shape, indices.tensor("indices")?, values.tensor("values")?)
            .map(kronreg_tensor)
    })
}

/// Like `kronreg_tensor_new_coordinates`, but the other entries are unknown, and a cell that is listed
/// twice was observed twice. It serves as the data of a regression or of a Tucker decomposition.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tensor_new_observed(
    ndim: usize,
    shape: In<usize>,
    indices: In<kronreg_tensor>,
    values: In<kronreg_tensor>,
    out: Out<*mut kronreg_tensor>,
) -> kronreg_status {
    create(out, || {
        let shape = shape.per_axis("shape", ndim)?;
        Tensor::from_observed(shape, indices.tensor("indices")?, values.tensor("values")?)
            .map(kronreg_tensor)
    })
}

/// Makes the array `local` this process's slab of a larger tensor, whose `axis` has `length` entries,
/// of which the slab holds those from `first` on. It may hold none. Every process then makes the
/// same call with the same other arguments, and gets the same result, or the same error. `local` may
/// be freed at once, but its data is borrowed. Free `*out` with `kronreg_tensor_free`.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tensor_new_slab(
    local: In<kronreg_tensor>,
    axis: usize,
    first: usize,
    length: usize,
    sum: kronreg_sum_fn,
    user: *mut c_void,
    out: Out<*mut kronreg_tensor>,
) -> kronreg_status {
    create(out, || {
        let sum = sum.ok_or_else(|| invalid!("`sum` is NULL"))?;
        let call = move |numbers: &mut [f64]| {
            // SAFETY: there are so many numbers, and the caller vouches for the function.
            outcome(unsafe { sum(user, numbers.as_mut_ptr(), numbers.len()) })
        };
        local.tensor("local")?.clone().into_slab(axis, first, length, call).map(kronreg_tensor)
    })
}

fn outcome(code: i32) -> Result<(), crate::CallbackError> {
    if code == 0 { Ok(()) } else { Err(format!("it returned {code}").into()) }
}

/// Frees the handle, and not the data that it views. NULL is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_tensor_free(tensor: Out<kronreg_tensor>) {
    tensor.free();
}

impl In<kronreg_tensor> {
    pub(super) fn tensor(&self, name: &str) -> Result<&Tensor<'static>> {
        Ok(&self.get(name)?.0)
    }

    /// A matrix of whole numbers, of any element type, with one index tuple on each line.
    pub(super) fn indices(&self, name: &str) -> Result<Array2<usize>> {
        self.tensor(name)?.to_indices()
    }
}

impl In<In<kronreg_tensor>> {
    pub(super) fn factors(&self, count: usize) -> Result<Vec<&Tensor<'static>>> {
        let handles = self.per_axis("factors", count)?.iter().enumerate();
        let null = |mode| invalid!("factor {} is NULL", Index(mode));
        handles.map(|(mode, handle)| Ok(&handle.optional().ok_or_else(|| null(mode))?.0)).collect()
    }
}
