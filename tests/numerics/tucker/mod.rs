//! Tucker decomposition and completion.

mod bad_input;
mod completion;
mod degenerate;
mod filling;
mod large;
mod measures;
mod methods;
mod model;
mod nonnegative;
mod ranks;
mod sampled;
mod sparse;
