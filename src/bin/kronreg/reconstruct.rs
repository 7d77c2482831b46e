//! `kronreg reconstruct`.

use std::io;
use std::ops::Range;
use std::path::PathBuf;

use kronreg::{Task, Value};

use crate::failure::Failure;
use crate::files::{Output, Reader, model};
use crate::flags::{Flags, HasTask};
use crate::progress::bar;
use crate::report::Fields;

/// The most entries that are computed at a time.
const PIECE: usize = 1 << 23;

/// Write the tensor that a model stands for, or a block of it
#[derive(clap::Args)]
#[command(after_help = "Examples:
  kronreg reconstruct model.npz -o Xhat.npy
  kronreg reconstruct model.npz --block 10:20,:,5 -o part.npy")]
pub struct Reconstruct {
    /// A model from `kronreg tucker`
    #[arg(value_name = "MODEL.npz")]
    model: PathBuf,
    /// For each axis, START:END from 0 with END left out, or one index, which drops the axis
    #[arg(long, value_delimiter = ',', value_parser = Pick::parse, value_name = "RANGE,...")]
    block: Vec<Pick>,
    /// Where to write the tensor
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    flags: Flags<Self>,
}

impl HasTask for Reconstruct {
    const TASK: Task = Task::Product;
}

#[derive(Clone, Copy)]
enum Pick {
    One(usize),
    Span(Option<usize>, Option<usize>),
}

impl Pick {
    fn parse(text: &str) -> Result<Self, std::num::ParseIntError> {
        let end = |text: &str| {
            Some(text.trim()).filter(|text| !text.is_empty()).map(str::parse).transpose()
        };
        match text.split_once(':') {
            Some((start, stop)) => Ok(Self::Span(end(start)?, end(stop)?)),
            None => text.trim().parse().map(Self::One),
        }
    }

    fn within(self, axis: usize, length: usize) -> Result<Range<usize>, Failure> {
        let Range { start, end } = match self {
            Self::One(index) => index..index.saturating_add(1),
            Self::Span(start, end) => start.unwrap_or(0)..end.unwrap_or(length),
        };
        let refuse = || {
            Failure::bad_input(format_args!(
                "--block asks for {start}:{end} of axis {axis}, which has {length} entries"
            ))
        };
        (start < end && end <= length).then_some(start..end).ok_or_else(refuse)
    }
}

impl Reconstruct {
    pub fn run(mut self, reader: &Reader) -> Result<Fields, Failure> {
        let model = model::open(&self.model, reader)?;
        let lengths = model.shape();
        let given = self.block.len();
        if given > lengths.len() {
            return Err(Failure::bad_input(format_args!(
                "--block has {given} ranges, but the model has {} axes",
                lengths.len()
            )));
        }
        self.block.resize(lengths.len(), Pick::Span(None, None));
        let ranges = self
            .block
            .iter()
            .zip(lengths)
            .enumerate()
            .map(|(axis, (pick, length))| pick.within(axis, length));
        let ranges = ranges.collect::<Result<Vec<_>, _>>()?;
        let kept =
            ranges.iter().zip(&self.block).filter(|(_, pick)| matches!(pick, Pick::Span(..)));
        let shape: Vec<u64> = kept.map(|(range, _)| range.len() as u64).collect();
        let entries = shape.iter().try_fold(1u64, |size, &length| {
            size.checked_mul(length).filter(|&size| size < 1 << 56)
        });
        let entries = entries.ok_or_else(|| {
            Failure::bad_input("the tensor is larger than any disk; choose a --block")
        })?;

        let output = Output::new(&self.output, reader)?;
        let shown = bar(entries);
        let lengths: Vec<usize> = shape.iter().map(|&length| length as usize).collect();
        let written = self.flags.run(&Vec::new(), false, |options| {
            Ok(output.pieces("tensor", &lengths, &mut |take| {
                in_pieces(ranges.clone(), &mut |piece| {
                    let values = model.block(piece, options).map_err(io::Error::other)?;
                    shown.inc(values.len() as u64);
                    take(values.as_slice().expect("a block is in C order"))
                })
            }))
        })?;
        shown.finish_and_clear();
        written.map(|()| vec![("shape", Value::Counts(shape))])
    }
}

/// Halves the block along its slowest axis until the pieces are small, which keeps C order.
fn in_pieces(
    mut block: Vec<Range<usize>>,
    write: &mut dyn FnMut(&[Range<usize>]) -> io::Result<()>,
) -> io::Result<()> {
    if block.iter().map(Range::len).product::<usize>() <= PIECE {
        return write(&block);
    }
    let axis = block.iter().position(|range| range.len() > 1).expect("the block is large");
    let mut first = block.clone();
    let middle = block[axis].start.midpoint(block[axis].end);
    first[axis].end = middle;
    block[axis].start = middle;
    in_pieces(first, write)?;
    in_pieces(block, write)
}
