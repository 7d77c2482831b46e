//! From the bytes of [`compress`](super::compress) back to an array, or to any block of it.

use std::fmt;
use std::ops::Range;

use super::bits::{BitReader, MOST_DECISIONS_PER_BYTE};
use super::container::{Body, Header, Kind, damaged};
use super::elements::{Rounding, to_native_order};
use super::gaps::Gaps;
use super::quantized::{DecodedModel, QuantizedModel};
use crate::call::Call;
use crate::error::{Result, ensure};
use crate::options::{Options, Task};
use crate::runtime::{Context, memory, volume};
use crate::scale;
use crate::source::{Block, Dims, ElementType, Layout, Tensor, axis_order};
use crate::tucker::Tucker;

/// The entries that one task rounds, and the operations for each, roughly.
const ENTRIES_PER_TASK: usize = 1 << 16;
const ROUNDING_WORK: f64 = 20.0;

/// An array in its own element type.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Decompressed {
    /// The length of each axis.
    pub shape: Vec<usize>,
    /// That of the array which was compressed.
    pub element: ElementType,
    /// The entries in C order, and in the machine's byte order.
    pub bytes: Vec<u8>,
}

impl Decompressed {
    /// A view of it, as input or for [`Tensor::to_array`].
    pub fn tensor(&self) -> Tensor<'_> {
        Tensor::from_bytes(&self.bytes, self.element, &self.shape, Layout::RowMajor)
            .expect("the fields agree")
    }
}

/// The array that [`compress`](crate::compress) was given, within its bound.
pub fn decompress(bytes: &[u8], options: &Options) -> Result<Decompressed> {
    let decoder = Decoder::new(bytes, options)?;
    decoder.block(&decoder.shape().iter().map(|&length| 0..length).collect::<Vec<_>>(), options)
}

/// Compressed data that has been checked and unpacked as far as its model, so that any blocks can be taken from it.
pub struct Decoder<'a> {
    header: Header,
    contents: Contents<'a>,
    gaps: Option<Gaps>,
}

enum Contents<'a> {
    Stored(&'a [u8]),
    Constant(&'a [u8]),
    Model(DecodedModel, Rounding),
}

impl<'a> Decoder<'a> {
    /// Fails if the bytes are cut off or have been changed. It takes only `threads` and a progress listener.
    pub fn new(bytes: &'a [u8], options: &Options) -> Result<Self> {
        let call = Call::begin(options, Task::Product)?;
        let (header, mut body) = Header::open(bytes)?;
        if header.kind == Kind::Stored {
            let is_whole = body.0.len() as f64 == header.array_bytes() && !header.has_gaps;
            return is_whole
                .then_some(Self { contents: Contents::Stored(body.0), header, gaps: None })
                .ok_or_else(damaged);
        }
        let can_be_nan =
            matches!(header.element, ElementType::F16 | ElementType::F32 | ElementType::F64);
        if header.shape.is_empty() || header.shape.contains(&0) || (header.has_gaps && !can_be_nan)
        {
            return Err(damaged());
        }

        let most_decisions = MOST_DECISIONS_PER_BYTE * bytes.len() as f64;
        let entry = (header.kind == Kind::Constant)
            .then(|| body.bytes(header.element.size()))
            .transpose()?;
        let model =
            entry.is_none().then(|| empty_model(&header, &mut body, most_decisions)).transpose()?;
        let mut reader = BitReader::new(body.words()?);
        let read_gaps = || {
            Gaps::read(&call, volume(&header.shape) as usize, most_decisions as usize, &mut reader)?
                .ok_or_else(damaged)
        };
        let gaps = header.has_gaps.then(read_gaps).transpose()?;
        let contents = match model {
            Some((mut model, rounding)) => {
                model.code(&call, &mut reader)?;
                let model = model.decode(&call)?;
                // The factors are orthonormal, so no value exceeds the core's norm.
                let is_finite = crate::pass::squared_norm(&model.core).is_finite();
                is_finite.then_some(Contents::Model(model, rounding)).ok_or_else(damaged)?
            }
            None => Contents::Constant(entry.expect("there is an entry or a model")),
        };
        (!reader.has_failed).then_some(Self { header, contents, gaps }).ok_or_else(damaged)
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.header.shape
    }

    /// The type of the entries.
    pub fn element(&self) -> ElementType {
        self.header.element
    }

    /// Whether they were compressed with the option `boolean`.
    pub fn is_boolean(&self) -> bool {
        self.header.is_boolean
    }

    /// The Tucker model, whose values have not been rounded to the element type and have no gaps. There is none
    /// where the entries were stored as they are, or are all equal.
    pub fn model(&self) -> Result<Option<Tucker>> {
        let Contents::Model(model, rounding) = &self.contents else { return Ok(None) };
        let mut core = memory::copy(model.core.view())?;
        scale::shift_all(&mut core, rounding.exponent);
        Tucker::new(&core, &model.factors, None).map(Some)
    }

    /// The entries within one range for each axis. The others are not computed.
    pub fn block(&self, ranges: &[Range<usize>], options: &Options) -> Result<Decompressed> {
        let call = Call::begin(options, Task::Product)?;
        let Header { shape, element, .. } = &self.header;
        let block = Block::checked(ranges, shape, true)?;
        let size = element.size();
        memory::check_available(volume(&block.extents) * size as f64)?;
        let mut bytes = memory::buffer(&[block.len(), size])?;
        if !bytes.is_empty() {
            self.fill(&call, &block, Layout::RowMajor, &mut bytes)?;
        }
        Ok(Decompressed { shape: block.extents.into_vec(), element: *element, bytes })
    }

    /// The same entries, written to `out` in their own type and in the machine's byte order. `out` must have just their size.
    pub fn block_into(
        &self,
        ranges: &[Range<usize>],
        layout: Layout,
        out: &mut [u8],
        options: &Options,
    ) -> Result<()> {
        let call = Call::begin(options, Task::Product)?;
        let block = Block::checked(ranges, self.shape(), true)?;
        let needed = volume(&block.extents) * self.element().size() as f64;
        ensure!(
            out.len() as f64 == needed,
            "`out` has {} bytes, but the block has {needed}",
            out.len()
        );
        if out.is_empty() { Ok(()) } else { self.fill(&call, &block, layout, out) }
    }

    fn fill(&self, cx: &Context, block: &Block, layout: Layout, bytes: &mut [u8]) -> Result<()> {
        let Header { shape, element, .. } = &self.header;
        let size = element.size();
        let order = axis_order(shape.len(), layout);
        let mut rest = &mut *bytes;
        let mut next = |entries: usize| {
            rest.split_off_mut(..entries * size).expect("the parts cover the block")
        };
        match &self.contents {
            Contents::Stored(all) => {
                stored_runs(block, shape, layout).for_each(|run| {
                    next(run.len()).copy_from_slice(&all[run.start * size..run.end * size])
                });
                to_native_order(bytes, *element);
            }
            Contents::Constant(entry) => {
                bytes.chunks_exact_mut(size).for_each(|own| own.copy_from_slice(entry));
                to_native_order(bytes, *element);
            }
            Contents::Model(model, rounding) => {
                for mut piece in model.pieces(&block.extents, &order).blocks() {
                    let origins = piece.origin.iter_mut().zip(&block.origin);
                    origins.for_each(|(own, outer)| *own += outer);
                    let mut values = model.values(cx, &piece, &order)?;
                    let tasks = values
                        .chunks_mut(ENTRIES_PER_TASK)
                        .zip(next(piece.len()).chunks_mut(ENTRIES_PER_TASK * size));
                    cx.for_each(ROUNDING_WORK * piece.len() as f64, tasks, |(values, bytes)| {
                        rounding.write(values, bytes);
                        Ok(())
                    })?;
                }
            }
        }
        if let Some(gaps) = &self.gaps {
            let mut nan = vec![0; size];
            Rounding { element: *element, exponent: 0, lowest: 0.0, highest: 0.0 }
                .write(&mut [f64::NAN], &mut nan);
            let cells =
                stored_runs(block, shape, layout).flatten().zip(bytes.chunks_exact_mut(size));
            cells
                .filter(|(cell, _)| gaps.has(*cell))
                .for_each(|(_, entry)| entry.copy_from_slice(&nan));
        }
        Ok(())
    }
}

/// The places of a block's entries among all those in C order, as runs, in the order that `layout` gives the block.
fn stored_runs<'b>(
    block: &'b Block,
    shape: &'b [usize],
    layout: Layout,
) -> impl Iterator<Item = Range<usize>> + 'b {
    let order = axis_order(shape.len(), layout);
    let length = match layout {
        Layout::RowMajor => block.runs(shape, &order).next().map_or(1, |run| run.len()),
        Layout::ColumnMajor => 1,
    };
    (0..block.len()).step_by(length).map(move |position| {
        let index = block.index(&order, position);
        let start = index.iter().zip(shape).fold(0, |start, (at, length)| start * length + at);
        start..start + length
    })
}

/// Reads the fields before a model's decisions, and makes room for its numbers.
fn empty_model(
    header: &Header,
    body: &mut Body<'_>,
    most_decisions: f64,
) -> Result<(QuantizedModel, Rounding)> {
    let step = body.number()?;
    let lowest = body.number()?;
    let highest = body.number()?;
    let exponent = i16::from_le_bytes(body.take()?).into();
    let ranks = header.shape.iter().map(|_| body.count()).collect::<Result<Dims>>()?;
    let axes = || ranks.iter().zip(&header.shape);
    // Over half of a factor's numbers are stored, and each takes a decision.
    let numbers =
        volume(&ranks) + axes().map(|(&rank, &length)| volume(&[rank, length])).sum::<f64>();
    if lowest > highest
        || axes().any(|(rank, &length)| !(1..=length).contains(rank))
        || numbers > 2.0 * most_decisions
    {
        return Err(damaged());
    }
    // The numbers are held as integers, and again as floats.
    memory::check_available(2.0 * 8.0 * numbers)?;
    let rounding = Rounding { element: header.element, exponent, lowest, highest };
    Ok((QuantizedModel::zeros(&header.shape, &ranks, step)?, rounding))
}

impl fmt::Debug for Decoder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder")
            .field("shape", &self.shape())
            .field("element", &self.element())
            .finish_non_exhaustive()
    }
}
