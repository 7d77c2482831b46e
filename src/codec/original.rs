//! The array that is being compressed: what it holds, and how far a model is from it.

use super::container::{Header, Kind, finish};
use super::elements::Rounding;
use super::gaps::Gaps;
use super::quantized::DecodedModel;
use crate::error::{Result, ensure};
use crate::options::{Missing, Options};
use crate::pass::ValueSummary;
use crate::runtime::{Context, memory, volume};
use crate::scale;
use crate::source::{Block, Dims, ElementType, Layout, Source, Strided, Tiling, axis_order};
use crate::weights::{Cells, Weights};

/// The entries that are compared or copied at a time, which stay in cache.
const PART: usize = 1 << 15;
/// The operations for each compared entry, roughly, for deciding whether threads are worth waking.
const COMPARISON_WORK: f64 = 40.0;
/// The entries that are read at a time when the array is stored as it is.
const STORED_PIECE: usize = 1 << 22;

pub(super) struct Original<'a> {
    x: Source<'a>,
    /// That of a file which holds the entries as they are.
    pub header: Header,
    /// Of the cells that are not NaN. The sum of squares is divided by `4^rounding.exponent`, like every error here.
    pub summary: ValueSummary,
    pub rounding: Rounding,
    pub gaps: Option<Gaps>,
}

impl<'a> Original<'a> {
    pub fn new(cx: &Context, x: Source<'a>, is_boolean: bool) -> Result<Self> {
        ensure!(!x.cost().is_distributed, "compression runs in one process only");
        let element = x.element().unwrap_or(ElementType::F64);
        let shape = Dims::from(x.shape());
        let cells = Cells { grid: &shape, right_hand_sides: None, listed: None };
        let skipping = Weights::new(cx, &Options::new().missing(Missing::Skip), cells)?;
        let mut summary = skipping.grid(&x).marginals(cx)?.values;
        if summary.cells > 0.0 {
            x.rescale_if_extreme(summary.largest());
        }
        if x.exponent() != 0 {
            summary.squares = skipping.grid(&x).squares(cx)?;
        }
        ensure!(
            !is_boolean || (element == ElementType::U8 && summary.highest <= 1.0),
            "with `boolean`, the entries must be bytes that are 0 or 1"
        );
        let gaps = (summary.cells < volume(&shape)).then(|| find_gaps(cx, &x)).transpose()?;
        let rounding = Rounding {
            element,
            exponent: x.exponent(),
            lowest: summary.lowest,
            highest: summary.highest,
        };
        let header = Header { shape, element, is_boolean, kind: Kind::Stored, has_gaps: false };
        Ok(Self { x, header, summary, rounding, gaps })
    }

    /// Whether all entries but NaN are known to be equal. Long integers may differ although their floats do not.
    pub fn is_constant(&self) -> bool {
        let is_long_integer = matches!(self.header.element, ElementType::I64 | ElementType::U64)
            && self.summary.largest() >= f64::from(f64::MANTISSA_DIGITS).exp2();
        self.summary.lowest >= self.summary.highest && !is_long_integer
    }

    /// The difference of the highest and the lowest entry, over `2^rounding.exponent`.
    pub fn range(&self) -> f64 {
        let scaled = |value| scale::shift(value, -self.rounding.exponent);
        scaled(self.summary.highest) - scaled(self.summary.lowest)
    }

    /// A file that holds the entries as they are.
    pub fn stored(&self, cx: &Context) -> Result<Vec<u8>> {
        memory::check_available(self.header.array_bytes())?;
        let mut bytes = self.header.begin(self.header.array_bytes() as usize)?;
        let shape = self.x.shape();
        for piece in
            Tiling::contiguous(shape, &axis_order(shape.len(), Layout::RowMajor), STORED_PIECE)
                .blocks()
        {
            cx.poll(bytes.len() as f64 / self.header.array_bytes())?;
            self.x.with_block(cx, &piece, |view| {
                view.append_little_endian(&mut bytes);
                Ok(())
            })?;
        }
        Ok(finish(bytes))
    }

    /// The squared error of the entries that decompression would give for this model.
    pub fn squared_error(&self, cx: &Context, model: &DecodedModel) -> Result<f64> {
        let order = self.x.begin_pass()?;
        let rounding = self.rounding;
        let mut total = 0.0;
        for piece in model.pieces(self.x.shape(), &order).blocks() {
            let mut values = model.values(cx, &piece, &order)?;
            let parts = Tiling::contiguous(&piece.extents, &order, PART);
            let mut rest = &mut values[..];
            let tasks = parts.blocks().map(|part| {
                (rest.split_off_mut(..part.len()).expect("the parts cover the piece"), part)
            });
            self.x.with_block(cx, &piece, |view| {
                let compare = |(values, part): (&mut [f64], Block)| {
                    let mut bytes = memory::buffer(&[values.len(), rounding.element.size()])?;
                    rounding.write(values, &mut bytes);
                    let shape = [values.len()];
                    let restored =
                        Strided::from_bytes(&bytes, rounding.element, &shape, Layout::RowMajor)?;
                    restored.read(&[0], values);
                    let mut given = view.block(&part).widened(&order)?;
                    scale::shift_all(&mut ndarray::aview_mut1(values), -rounding.exponent);
                    scale::shift_all(&mut ndarray::aview_mut1(&mut given), -rounding.exponent);
                    for (value, given) in values.iter_mut().zip(given) {
                        *value = if given.is_nan() { 0.0 } else { *value - given };
                    }
                    Ok(crate::pass::kernel::sum_of_squares(values))
                };
                cx.fold(COMPARISON_WORK * piece.len() as f64, tasks, compare, |squares| {
                    total += squares
                })
            })?;
        }
        Ok(total)
    }
}

fn find_gaps(cx: &Context, x: &Source<'_>) -> Result<Gaps> {
    let shape = x.shape();
    let order = axis_order(shape.len(), Layout::RowMajor);
    let mut gaps = Gaps::none(volume(shape) as usize)?;
    let cells_in = |block: &Block, view: &Strided<'_>| {
        let cells = block.runs(shape, &order).flatten().zip(view.widened(&order)?);
        Ok(cells.filter(|(_, value)| value.is_nan()).map(|(cell, _)| cell).collect::<Vec<_>>())
    };
    let tiling = Tiling::contiguous(shape, &x.begin_pass()?, PART);
    x.visit_unchecked(cx, &tiling, COMPARISON_WORK, cells_in, |cells| {
        cells.into_iter().for_each(|cell| gaps.insert(cell))
    })?;
    Ok(gaps)
}
