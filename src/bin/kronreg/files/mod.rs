//! The files that the command reads and writes. docs/command.md gives the formats and their limits.

mod array;
mod cell;
mod hdf5;
mod lazy;
mod mat;
mod mat_hdf5;
pub mod model;
mod names;
mod netcdf;
mod nifti;
mod npy;
mod npz;
mod output;
mod raw;
mod reader;
mod sparse_text;
mod table;
mod text;
mod tiff;

pub use array::{Bytes, Input};
pub use output::{Entry, Output};
pub use raw::Raw;
pub use reader::Reader;
pub use table::LabelRule;
