//! Tucker decomposition with gaps or weights.
//!
//! The gaps are either `filled` from the model as each pass reads them, or the observed cells are `listed`.

pub(crate) mod filled;
pub(crate) mod filled_updates;
pub(crate) mod gaps;
pub(crate) mod listed;
pub(crate) mod momentum;
pub(crate) mod row_regressions;
