//! How mode products are computed: a `chain` of them on each block, and the special cases of tiny
//! tensors, square factors, sparse operands and 32-bit arithmetic.

pub(crate) mod block_shape;
pub(crate) mod chain;
pub(crate) mod dense_matrix;
pub(crate) mod kron_row;
pub(crate) mod output;
pub(crate) mod single;
pub(crate) mod sparse_matrix;
pub(crate) mod sparse_tensor;
pub(crate) mod square;
pub(crate) mod tiny;
