//! The options of every call.

pub(crate) mod conflicts;
pub(crate) mod defaults;
mod machinery;
mod rule;
mod table;
mod value;

pub(crate) use conflicts::Feature;
pub(crate) use defaults::Limits;
pub use machinery::{OptionInfo, OptionKind, Task};
pub use table::Options;
pub use value::{
    CoreUpdate, Criterion, FactorUpdate, Family, Init, Iteration, Method, Missing, Precision, Tune,
};
