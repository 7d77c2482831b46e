//! The flags that say how to read the data where its file does not.

use std::path::{Path, PathBuf};

use kronreg::{Layout, Tensor};

use super::npy;
use crate::failure::Failure;
use crate::files::Parsed;
use crate::files::Reader;
use crate::files::array::{Encoding, Input};

#[derive(clap::Args)]
#[command(next_help_heading = "Raw data and lists of cells")]
pub struct Raw {
    /// The length of each axis of the data, for --dtype or --cells
    #[arg(long, value_delimiter = ',', value_name = "N,...")]
    shape: Vec<usize>,
    /// The data is raw binary of this type, such as float64, uint16 or, big-endian, '>f4'
    #[arg(long, requires_all = ["shape", "order"], value_parser = parse_dtype, value_name = "TYPE")]
    dtype: Option<Encoding>,
    /// In raw data, C has the last index running fastest; F the first, as Fortran and TuckerMPI write
    #[arg(long, requires = "dtype", value_parser = ["C", "F"], ignore_case = true)]
    order: Option<String>,
    /// The data lists values only, and this file has one line of indices, from 0, for each
    #[arg(long, requires_all = ["shape", "unlisted"], conflicts_with = "dtype", value_name = "FILE")]
    cells: Option<PathBuf>,
    /// What the cells that are not listed hold
    #[arg(long, requires = "cells", value_parser = ["zero", "missing"])]
    unlisted: Option<String>,
}

fn parse_dtype(name: &str) -> Parsed<Encoding> {
    let wanted = |_| "it must be a type such as float64, float32, int16, uint8 or '>f8'";
    npy::encoding(&npy::type_code(name).parse().map_err(wanted)?)
}

impl Raw {
    pub fn open(&self, reader: &Reader, path: &Path) -> Result<Input, Failure> {
        let refuse = |cause: String| Failure::bad_file(path, cause);
        if let Some(encoding) = self.dtype {
            let fortran = self.order.as_ref().is_some_and(|order| order.eq_ignore_ascii_case("F"));
            let layout = if fortran { Layout::ColumnMajor } else { Layout::RowMajor };
            return Input::dense(reader.bytes(path)?, encoding, self.shape.clone(), layout)
                .map_err(refuse);
        }
        let Some(cells) = &self.cells else {
            return if self.shape.is_empty() {
                reader.open_data(path)
            } else {
                Err(Failure::bad_input("--shape needs --dtype and --order, or --cells"))
            };
        };
        let indices = reader.open(cells)?;
        let values = reader.open(path)?;
        let is_sparse = self.unlisted.as_deref() == Some("zero");
        let from = if is_sparse { Tensor::from_coordinates } else { Tensor::from_observed };
        from(&self.shape, indices.tensor(), values.tensor())
            .map(Input::Listed)
            .map_err(|error| refuse(format!("with the cells of {}: {error}", cells.display())))
    }
}
