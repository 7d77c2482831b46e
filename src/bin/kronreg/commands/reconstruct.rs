//! `kronreg reconstruct`.

use std::path::PathBuf;

use kronreg::{Decoder, Task};

use crate::failure::Failure;
use crate::files::{Output, Reader, model};
use crate::flags::Flags;
use crate::output::report::Fields;
use crate::selection::Selection;

/// Write the tensor that a model stands for, or a block of it
#[derive(clap::Args)]
#[command(after_help = "Examples:
  kronreg reconstruct model.npz -o Xhat.npy
  kronreg reconstruct model.npz --block 10:20,:,5 -o part.npy")]
pub struct Reconstruct {
    /// A model from `kronreg tucker`, or a file from `kronreg compress`
    #[arg(value_name = "MODEL.npz")]
    model: PathBuf,
    #[command(flatten)]
    selection: Selection,
    /// Where to write the tensor, in float64
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    flags: Flags<{ Task::Product as usize }>,
}

impl Reconstruct {
    pub fn run(self, reader: &Reader) -> Result<Fields, Failure> {
        let options = self.flags.options();
        let bytes = reader.bytes(&self.model)?;
        if model::is_compressed(&bytes) {
            let decoder = Decoder::new(&bytes, options)
                .map_err(|cause| Failure::bad_file(&self.model, cause))?;
            let output = Output::new(&self.output, reader)?;
            return self.selection.write(decoder.shape(), output, |piece| {
                let entries = decoder.block(piece, options)?.tensor().to_array()?;
                Ok(entries.into_raw_vec_and_offset().0)
            });
        }
        let model = model::open(bytes).map_err(|cause| Failure::bad_file(&self.model, cause))?;
        self.selection.write(&model.shape(), Output::new(&self.output, reader)?, |piece| {
            Ok(model.block(piece, options)?.into_raw_vec_and_offset().0)
        })
    }
}
