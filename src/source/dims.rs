//! Lists with one entry for each axis.

/// The most axes that a tensor may have.
pub(crate) const MAX_ORDER: usize = 32;

/// One number for each axis.
pub(crate) type Dims<T = usize> = smallvec::SmallVec<[T; 6]>;
