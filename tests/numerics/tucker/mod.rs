//! Tucker decomposition and completion.

mod model;
