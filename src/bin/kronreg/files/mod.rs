//! The files that the command reads and writes. docs/command.md gives the formats and their limits.

mod array;
mod binary;
mod lazy;
pub mod model;
mod names;
mod output;
mod reader;
mod text;

pub use array::{Bytes, Input};
pub use binary::raw::Raw;
pub use output::{Entry, Output};
pub use reader::Reader;
pub use text::table::LabelRule;

/// The error says what is wrong with the file. The caller adds its name.
pub type Parsed<T> = Result<T, String>;
