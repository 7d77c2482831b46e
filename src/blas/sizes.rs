//! Sizes as BLAS and LAPACK take them.

use crate::error::{Result, invalid};

/// BLAS and LAPACK count in 32 bits.
pub(super) fn int(size: usize) -> Result<i32> {
    let refuse = |_| invalid!("a dimension of {size} is beyond LAPACK's limit of {}", i32::MAX);
    size.try_into().map_err(refuse)
}
