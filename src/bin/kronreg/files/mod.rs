//! The files that the command reads and writes. docs/command.md gives the formats and their limits.

mod array;
mod cell;
mod mat;
pub mod model;
mod names;
mod npy;
mod npz;
mod output;
mod raw;
mod reader;
mod table;
mod text;

pub use array::Input;
pub use output::Output;
pub use raw::Raw;
pub use reader::Reader;
pub use table::LabelRule;
