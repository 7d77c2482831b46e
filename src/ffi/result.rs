//! `kronreg_result`: named values. One type serves every call, so a binding converts it once.

use std::ffi::{CString, c_char, c_void};

use ndarray::{Array, Array2, ArrayD, ArrayViewMut, Dimension, ShapeBuilder};

use super::pointers::{In, Out, create};
use super::status::{c_string, guard, kronreg_status};
use super::tensor::{kronreg_layout, layout_of};
use crate::Value;
use crate::error::{Error, Result, ensure, invalid};

/// The named values that a call gives: its arrays, and the fields of its report. It owns them and
/// never changes, so threads may share it. Later versions may add fields.
#[derive(Default)]
pub struct kronreg_result(Vec<(CString, Field)>);

enum Field {
    Number(kronreg_kind, f64),
    Text(kronreg_kind, CString),
    Array(ArrayD<f64>),
    Indices(Array2<usize>),
    Bytes(Vec<u8>),
}

/// What a field of a result holds. Skip a field whose kind you do not know.
pub type kronreg_kind = i32;

/// A real number, for `kronreg_result_number`.
pub const KRONREG_NUMBER: kronreg_kind = 1;
/// A whole number, for `kronreg_result_number`.
pub const KRONREG_COUNT: kronreg_kind = 2;
/// 0 or 1, for `kronreg_result_number`.
pub const KRONREG_FLAG: kronreg_kind = 3;
/// A string, for `kronreg_result_text`.
pub const KRONREG_TEXT: kronreg_kind = 4;
/// A list of strings joined by newlines, or "" for none, for `kronreg_result_text`.
pub const KRONREG_LINES: kronreg_kind = 5;
/// An array of doubles, for `kronreg_result_array` and `kronreg_result_copy`.
pub const KRONREG_ARRAY: kronreg_kind = 6;
/// A matrix of indices, for `kronreg_result_indices`.
pub const KRONREG_INDICES: kronreg_kind = 7;

/// Bytes, for `kronreg_result_bytes`.
pub const KRONREG_BYTES: kronreg_kind = 8;

impl kronreg_result {
    pub(super) fn bytes(self, name: &str, bytes: Vec<u8>) -> Self {
        self.with(name, Field::Bytes(bytes))
    }

    fn with(mut self, name: &str, field: Field) -> Self {
        self.0.push((c_string(name), field));
        self
    }

    /// The array must be in C order.
    pub(super) fn array<D: Dimension>(self, name: &str, array: Array<f64, D>) -> Self {
        assert!(array.is_standard_layout());
        self.with(name, Field::Array(array.into_dyn()))
    }

    pub(super) fn array_if_any<D: Dimension>(
        self,
        name: &str,
        array: Option<Array<f64, D>>,
    ) -> Self {
        array.into_iter().fold(self, |result, array| result.array(name, array))
    }

    pub(super) fn indices(self, name: &str, indices: Array2<usize>) -> Self {
        assert!(indices.is_standard_layout());
        self.with(name, Field::Indices(indices))
    }

    pub(super) fn values<'n>(self, values: impl IntoIterator<Item = (&'n str, Value)>) -> Self {
        values.into_iter().fold(self, |result, (name, value)| {
            let field = match value {
                Value::Number(number) => Field::Number(KRONREG_NUMBER, number),
                Value::Count(count) => Field::Number(KRONREG_COUNT, count as f64),
                Value::Flag(flag) => Field::Number(KRONREG_FLAG, flag.into()),
                Value::Text(text) => Field::Text(KRONREG_TEXT, c_string(&text)),
                Value::Numbers(numbers) => Field::Array(ndarray::Array1::from(numbers).into_dyn()),
                Value::Counts(counts) => Field::Array(
                    ndarray::Array1::from_iter(counts.into_iter().map(|count| count as f64))
                        .into_dyn(),
                ),
                Value::Texts(lines) => Field::Text(KRONREG_LINES, c_string(&lines.join("\n"))),
            };
            result.with(name, field)
        })
    }
}

/// Like [`create`], for a result that is one array.
pub(super) fn create_array<D: Dimension>(
    out: Out<*mut kronreg_result>,
    name: &str,
    make: impl FnOnce() -> Result<Array<f64, D>>,
) -> kronreg_status {
    create(out, || Ok(kronreg_result::default().array(name, make()?)))
}

impl In<kronreg_result> {
    /// The field of this name, if `pick` accepts it as `what`.
    fn field<'r, T>(
        &'r self,
        name: &In<c_char>,
        what: &str,
        pick: impl Fn(&'r Field) -> Option<T>,
    ) -> Result<T> {
        let fields = &self.get("result")?.0;
        let name = name.text("name")?;
        let missing = || -> Error {
            let names: Vec<_> = fields.iter().map(|field| field.0.to_string_lossy()).collect();
            invalid!("the result has no field `{name}`; it has {}", names.join(", "))
        };
        let found = fields.iter().find(|field| field.0.as_bytes() == name.as_bytes());
        let found = found.ok_or_else(missing)?;
        pick(&found.1).ok_or_else(|| invalid!("field `{name}` is not {what}"))
    }

    fn array(&self, name: &In<c_char>) -> Result<&ArrayD<f64>> {
        self.field(name, "an array", |f| if let Field::Array(a) = f { Some(a) } else { None })
    }
}

/// The number of fields, or 0 for NULL.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_result_count(result: In<kronreg_result>) -> usize {
    result.optional().map_or(0, |result| result.0.len())
}

/// The name and the kind of field number `index`. The name belongs to the result. Either output
/// may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_result_field(
    result: In<kronreg_result>,
    index: usize,
    mut name: Out<*const c_char>,
    mut kind: Out<kronreg_kind>,
) -> kronreg_status {
    guard(|| {
        let fields = &result.get("result")?.0;
        ensure!(index < fields.len(), "`index` is {index}, but there are {} fields", fields.len());
        name.offer(fields[index].0.as_ptr());
        kind.offer(match fields[index].1 {
            Field::Number(kind, _) | Field::Text(kind, _) => kind,
            Field::Array(_) => KRONREG_ARRAY,
            Field::Indices(_) => KRONREG_INDICES,
            Field::Bytes(_) => KRONREG_BYTES,
        });
        Ok(())
    })
}

/// Reads a number, a count or a flag, such as "loss", "samples" or "converged". A missing field, or
/// one of another kind, is `KRONREG_INVALID_ARGUMENT`, here and in the other readers.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_result_number(
    result: In<kronreg_result>,
    name: In<c_char>,
    mut out: Out<f64>,
) -> kronreg_status {
    let pick = |field: &Field| if let Field::Number(_, x) = field { Some(*x) } else { None };
    guard(|| {
        out.place("out")?.write(result.field(&name, "a number", pick)?);
        Ok(())
    })
}

/// Reads text, such as "method", "route" or "warnings". The string belongs to the result.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_result_text(
    result: In<kronreg_result>,
    name: In<c_char>,
    mut out: Out<*const c_char>,
) -> kronreg_status {
    let pick = |field: &Field| if let Field::Text(_, x) = field { Some(x.as_ptr()) } else { None };
    guard(|| {
        out.place("out")?.write(result.field(&name, "text", pick)?);
        Ok(())
    })
}

/// Views an array, such as "x", which is contiguous and row-major. Its entries and its shape belong
/// to the result. Any output may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_result_array(
    result: In<kronreg_result>,
    name: In<c_char>,
    mut data: Out<*const f64>,
    mut ndim: Out<usize>,
    mut shape: Out<*const usize>,
) -> kronreg_status {
    guard(|| {
        let array = result.array(&name)?;
        data.offer(array.as_ptr());
        ndim.offer(array.ndim());
        shape.offer(array.shape().as_ptr());
        Ok(())
    })
}

/// Copies an array into the caller's buffer in either layout. `length`, the number of doubles at
/// `out`, must equal the array's.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_result_copy(
    result: In<kronreg_result>,
    name: In<c_char>,
    layout: kronreg_layout,
    mut out: Out<f64>,
    length: usize,
) -> kronreg_status {
    guard(|| {
        let array = result.array(&name)?;
        let layout = layout_of(layout)?;
        ensure!(
            length == array.len(),
            "`length` is {length}, but the array has {} entries",
            array.len()
        );
        if length > 0 {
            let shape = array.raw_dim().set_f(layout == crate::Layout::ColumnMajor);
            let target = ArrayViewMut::from_shape(shape, out.places("out", length)?);
            array.assign_to(target.expect("the length was checked"));
        }
        Ok(())
    })
}

/// Views a row-major matrix of indices, such as "rows", with one tuple on each of its lines. The
/// entries belong to the result. Any output may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_result_indices(
    result: In<kronreg_result>,
    name: In<c_char>,
    mut data: Out<*const usize>,
    mut lines: Out<usize>,
    mut columns: Out<usize>,
) -> kronreg_status {
    guard(|| {
        let what = "a matrix of indices";
        let matrix = result
            .field(&name, what, |f| if let Field::Indices(x) = f { Some(x) } else { None })?;
        data.offer(matrix.as_ptr());
        lines.offer(matrix.nrows());
        columns.offer(matrix.ncols());
        Ok(())
    })
}

/// Views bytes, which belong to the result. Either output may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_result_bytes(
    result: In<kronreg_result>,
    name: In<c_char>,
    mut data: Out<*const c_void>,
    mut length: Out<usize>,
) -> kronreg_status {
    guard(|| {
        let bytes = result
            .field(&name, "bytes", |f| if let Field::Bytes(x) = f { Some(x) } else { None })?;
        data.offer(bytes.as_ptr().cast());
        length.offer(bytes.len());
        Ok(())
    })
}

/// Frees the result, and with it every pointer that was read from it. NULL is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn kronreg_result_free(result: Out<kronreg_result>) {
    result.free();
}
