//! The files that the command reads and writes. docs/command.md gives the formats and their limits.

mod array;
mod binary;
mod lazy;
pub mod model;
mod names;
mod output;
mod reader;
mod text;

pub use array::{Bytes, Input, Parsed};
pub use binary::raw::Raw;
pub use output::{Entry, Output};
pub use reader::Reader;
pub use text::table::LabelRule;
