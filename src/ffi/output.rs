//! `kronreg_output`: the caller's own array for a result.

use std::ffi::c_void;
use std::ops::Range;

use ndarray::{ArrayViewMutD, ShapeBuilder};

use super::pointers::{In, Out};
use super::tensor::{element_type, kronreg_layout, kronreg_type, layout_of};
use crate::error::{Result, ensure, tuple};
use crate::runtime::volume;
use crate::{ElementType, Layout, Tensor};

/// A contiguous array of the caller's, which a function that ends in `_into` fills. It must have the result's type and
/// shape, and must not overlap an input. A call that refuses its arguments leaves it as it was. After an overflow or a
/// cancellation, its entries are unspecified.
#[repr(C)]
pub struct kronreg_output {
    /// Aligned for its type.
    pub data: Out<c_void>,
    /// `KRONREG_F64`, except for `kronreg_decompress_into`.
    pub r#type: kronreg_type,
    /// The order of the entries.
    pub layout: kronreg_layout,
    /// The number of axes.
    pub ndim: usize,
    /// The length of each.
    pub shape: In<usize>,
}

/// An output that has been checked.
pub(super) struct Output<'o> {
    pub bytes: &'o mut [u8],
    pub shape: &'o [usize],
    pub layout: Layout,
}

impl In<kronreg_output> {
    /// `inputs` are the addresses of what the call reads.
    pub(super) fn checked(
        &self,
        element: ElementType,
        inputs: impl IntoIterator<Item = Range<usize>>,
    ) -> Result<Output<'_>> {
        let given = self.get("out")?;
        let shape = given.shape.per_axis("out.shape", given.ndim)?;
        let layout = layout_of(given.layout)?;
        let found = element_type(given.r#type)?;
        ensure!(found == element, "`out` holds {found:?}, but the result holds {element:?}");
        let size = volume(shape) * element.size() as f64;
        ensure!(
            size < isize::MAX as f64 / 2.0,
            "`out` has shape {}, which no array has",
            tuple(shape)
        );
        if size == 0.0 {
            return Ok(Output { bytes: &mut [], shape, layout });
        }
        let first = given.data.address("out.data")?.cast::<u8>();
        let own = first.addr()..first.addr().saturating_add(size as usize);
        ensure!(
            inputs.into_iter().all(|input| input.end <= own.start || own.end <= input.start),
            "`out` overlaps an input"
        );
        // SAFETY: the caller of the C function vouches for the entries, and no input lies among them.
        let bytes = unsafe { std::slice::from_raw_parts_mut(first, size as usize) };
        Ok(Output { bytes, shape, layout })
    }

    /// For a result of doubles.
    pub(super) fn doubles<'t>(
        &self,
        inputs: impl IntoIterator<Item = &'t Tensor<'static>>,
    ) -> Result<ArrayViewMutD<'_, f64>> {
        let Output { bytes, shape, layout } =
            self.checked(ElementType::F64, inputs.into_iter().filter_map(Tensor::addresses))?;
        ensure!(!bytes.is_empty(), "`out` is empty: its shape is {}", tuple(shape));
        ensure!(
            bytes.as_ptr().cast::<f64>().is_aligned(),
            "the data of `out` is not aligned for doubles"
        );
        let shape = ndarray::IxDyn(shape).set_f(layout == Layout::ColumnMajor);
        Ok(ArrayViewMutD::from_shape(shape, bytemuck::cast_slice_mut(bytes))
            .expect("the size is the shape's"))
    }
}
