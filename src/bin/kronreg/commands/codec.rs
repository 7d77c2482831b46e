//! `kronreg compress` and `kronreg decompress`.

use std::path::PathBuf;

use kronreg::{Decoder, ElementType, Task};

use crate::failure::Failure;
use crate::files::{Entry, Output, Raw, Reader};
use crate::flags::Flags;
use crate::output::report::Fields;
use crate::selection::Selection;

/// Compress an array to an error bound, or to a number of bytes
#[derive(clap::Args)]
#[command(after_help = "Examples:
  kronreg compress X.npy --max-error 0.01 -o X.krz
  kronreg compress run.h5:/fields/u --psnr 60 -o u.krz")]
pub struct Compress {
    /// The array. NaN comes back where it was
    #[arg(value_name = "FILE")]
    array: PathBuf,
    /// Where to write the bytes. Without it, only the report is printed
    #[arg(short, long, value_name = "FILE.krz")]
    output: Option<PathBuf>,
    #[command(flatten)]
    raw: Raw,
    #[command(flatten)]
    flags: Flags<{ Task::Compression as usize }>,
}

/// Write a compressed array, or a block of it, in its own element type
#[derive(clap::Args)]
#[command(after_help = "Examples:
  kronreg decompress X.krz -o restored.npy
  kronreg decompress X.krz --block 10:20,:,5 -o part.npy")]
pub struct Decompress {
    /// A file from `kronreg compress`
    #[arg(value_name = "FILE.krz")]
    compressed: PathBuf,
    #[command(flatten)]
    selection: Selection,
    /// Where to write the array
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    flags: Flags<{ Task::Product as usize }>,
}

impl Compress {
    pub fn run(self, reader: &Reader) -> Result<Fields, Failure> {
        let array = self.raw.open(reader, &self.array)?;
        let output =
            self.output.as_ref().map(|path| Output::compressed(path, reader)).transpose()?;
        let compressed = self
            .flags
            .run(&Vec::new(), true, |options| kronreg::compress(array.tensor(), options))?;
        output.map(|output| output.bytes(&compressed.bytes)).transpose()?;
        Ok(compressed.fields())
    }
}

impl Decompress {
    pub fn run(self, reader: &Reader) -> Result<Fields, Failure> {
        let bytes = reader.bytes(&self.compressed)?;
        let output = Output::new(&self.output, reader)?;
        let decoder = Decoder::new(&bytes, self.flags.options())
            .map_err(|cause| Failure::bad_file(&self.compressed, cause))?;
        let write = match decoder.element() {
            ElementType::F32 => Self::write::<f32>,
            ElementType::F16 => Self::write::<half::f16>,
            ElementType::I8 => Self::write::<i8>,
            ElementType::I16 => Self::write::<i16>,
            ElementType::I32 => Self::write::<i32>,
            ElementType::I64 => Self::write::<i64>,
            ElementType::U8 => Self::write::<u8>,
            ElementType::U16 => Self::write::<u16>,
            ElementType::U32 => Self::write::<u32>,
            ElementType::U64 => Self::write::<u64>,
            _ => Self::write::<f64>,
        };
        write(&self, &decoder, output)
    }

    fn write<T: Entry>(&self, decoder: &Decoder<'_>, output: Output) -> Result<Fields, Failure> {
        self.selection.write(decoder.shape(), output, |piece| {
            Ok(bytemuck::pod_collect_to_vec::<u8, T>(
                &decoder.block(piece, self.flags.options())?.bytes,
            ))
        })
    }
}
