//! The flag `--block`, and writing that block a piece at a time.

use std::io;
use std::ops::Range;

use crate::failure::Failure;
use crate::files::{Entry, Output};
use crate::output::progress::bar;
use crate::output::report::{Fields, shape_field};

/// The most entries that are computed at a time.
const PIECE: usize = 1 << 23;

#[derive(clap::Args)]
pub struct Selection {
    /// For each axis, START:END from 0 with END left out, or one index, which drops the axis
    #[arg(long, value_delimiter = ',', value_parser = Pick::parse, value_name = "RANGE,...")]
    block: Vec<Pick>,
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

impl Selection {
    /// Writes the block of a tensor of these `lengths`. `entries` gives those of any part, in C order.
    pub fn write<T: Entry>(
        &self,
        lengths: &[usize],
        output: Output,
        entries: impl Fn(&[Range<usize>]) -> kronreg::Result<Vec<T>>,
    ) -> Result<Fields, Failure> {
        let given = self.block.len();
        if given > lengths.len() {
            let text =
                format!("--block has {given} ranges, but the model has {} axes", lengths.len());
            return Err(Failure::bad_input(text));
        }
        let mut ranges = Vec::new();
        let mut shape = Vec::new();
        for (axis, &length) in lengths.iter().enumerate() {
            let pick = self.block.get(axis);
            let range = pick.map_or(Ok(0..length), |pick| pick.within(axis, length))?;
            shape.extend((!matches!(pick, Some(Pick::One(_)))).then_some(range.len()));
            ranges.push(range);
        }
        let count = shape.iter().try_fold(1u64, |size, &length| {
            size.checked_mul(length as u64).filter(|&size| size < 1 << 56)
        });
        let shown = bar(count.ok_or_else(|| {
            Failure::bad_input("the tensor is larger than any disk; choose a --block")
        })?);
        let written = output.pieces("tensor", &shape, &mut |take| {
            in_pieces(ranges.clone(), &mut |piece| {
                let values = entries(piece).map_err(io::Error::other)?;
                shown.inc(values.len() as u64);
                take(&values)
            })
        });
        shown.finish_and_clear();
        written.map(|()| shape_field(&shape))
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
