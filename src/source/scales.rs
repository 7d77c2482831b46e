//! Multiplying the entries of a tensor by a factor for each index of each axis.

use super::tiling::Block;

/// A factor on the entries along each axis, or none.
pub(crate) type AxisScales = Vec<Option<Vec<f64>>>;

/// Multiplies a block's entries, contiguous in `order`. Where a scale is zero, even NaN becomes zero.
pub(crate) fn scale_block(
    scales: &AxisScales,
    block: &Block,
    order: &[usize],
    entries: &mut [f64],
) {
    let mut inner = entries.len();
    for &axis in order {
        inner /= block.extents[axis];
        let Some(Some(scales)) = scales.get(axis) else { continue };
        for (run, &scale) in
            entries.chunks_exact_mut(inner).zip(scales[block.range(axis)].iter().cycle())
        {
            run.iter_mut()
                .for_each(|entry| *entry = if scale == 0.0 { 0.0 } else { *entry * scale });
        }
    }
}
