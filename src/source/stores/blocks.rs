//! A tensor of which the caller reads any box on request, such as an array in a chunked file.
//!
//! It is read in large boxes that are made of whole chunks, so that a pass unpacks each chunk once.

use std::ops::Range;
use std::sync::Arc;

use ndarray::ArrayView2;

use super::callback::Callback;
use super::element::ElementType;
use super::strided::{Layout, Strided, axis_order};
use crate::error::{CallbackError, Error, Name, Result, ensure, tuple};
use crate::runtime::{Context, memory, volume};
use crate::source::{Block, Dims, Tiling};

/// A box has at most this many bytes, unless one chunk has more. Each thread holds one.
const BOX_BYTES: f64 = 16_777_216.0;
/// The same where a pass needs whole fibres. A box may then cut through every chunk, so few are better.
const WHOLE_FIBRES_BYTES: f64 = 134_217_728.0;
/// A gather reads boxes of about this many bytes: enough to hide an interpreter's overhead.
const GATHER_BYTES: f64 = 1_048_576.0;
/// The operations for reading one entry, roughly, for deciding whether threads are worth waking.
const READ_WORK: f64 = 50.0;

/// What [`Tensor::from_blocks`](crate::Tensor::from_blocks) must know of a tensor.
#[derive(Clone, Copy, Debug)]
pub struct BlockFormat<'s> {
    /// The length of each axis.
    pub shape: &'s [usize],
    /// The shape of the boxes that are cheapest to read, such as a file's chunks. Empty for no preference.
    pub preferred: &'s [usize],
    /// The type in which entries are written, in the machine's byte order.
    pub element: ElementType,
    /// The order in which the entries of a box are written.
    pub layout: Layout,
}

type Outcome = Result<(), CallbackError>;
type Concurrent<'a> = dyn Fn(&[Range<usize>], &mut [u8]) -> Outcome + Send + Sync + 'a;
type Serial<'a> = dyn Fn(&[Range<usize>], &mut [u8]) -> Outcome + 'a;

#[derive(Clone)]
pub(crate) enum BlockReader<'a> {
    /// It runs on the calling thread only.
    Serial(Arc<Serial<'a>>),
    Concurrent(Arc<Concurrent<'a>>),
}

#[derive(Clone)]
pub(crate) struct Blocks<'a> {
    pub grid: ChunkGrid,
    reader: BlockReader<'a>,
}

#[derive(Clone)]
pub(crate) struct ChunkGrid {
    pub shape: Dims,
    chunk: Dims,
    pub element: ElementType,
    pub layout: Layout,
}

impl ChunkGrid {
    /// Boxes of up to about `bytes`, each a whole number of `unit`s. They grow towards `wanted` first, and then
    /// from the fastest axis to the slowest.
    fn boxes(&self, unit: &[usize], wanted: &[usize], bytes: f64) -> Tiling {
        let order = axis_order(self.shape.len(), self.layout);
        let mut extents = Dims::from(unit);
        for goal in [wanted, &self.shape] {
            for &axis in order.iter().rev() {
                let room =
                    bytes / self.element.size() as f64 / volume(&extents) * extents[axis] as f64;
                let units = (room as usize / unit[axis]).min(goal[axis].div_ceil(unit[axis]));
                extents[axis] = extents[axis].max((units * unit[axis]).min(self.shape[axis]));
            }
        }
        Tiling::of_extents(&self.shape, &order, extents)
    }

    /// Reads a box, and shows it to `then`.
    fn with_box<T>(
        &self,
        read: &Serial<'_>,
        name: Name,
        block: &Block,
        then: impl FnOnce(&Strided<'_>) -> Result<T>,
    ) -> Result<T> {
        // Words, so that the caller may take the bytes as entries of its type.
        let length = block.len() * self.element.size();
        let mut words = memory::buffer::<u64>(&[length.div_ceil(size_of::<u64>())])?;
        let bytes = &mut bytemuck::cast_slice_mut(&mut words)[..length];
        let ranges: Vec<_> = (0..self.shape.len()).map(|axis| block.range(axis)).collect();
        read(&ranges, bytes).map_err(|source| Error::callback(name, source))?;
        then(&Strided::from_bytes(bytes, self.element, &block.extents, self.layout)?)
    }
}

impl<'a> Blocks<'a> {
    pub fn new(format: BlockFormat<'_>, reader: BlockReader<'a>) -> Result<Self> {
        let BlockFormat { shape, preferred, element, layout } = format;
        ensure!(
            preferred.is_empty() || (preferred.len() == shape.len() && !preferred.contains(&0)),
            "the preferred box has shape {}, but must have a positive length for each of {} axes",
            tuple(preferred),
            shape.len()
        );
        ensure!(
            volume(shape) * (element.size() as f64) < isize::MAX as f64,
            "shape {} is too large",
            tuple(shape)
        );
        let chunk = (0..shape.len())
            .map(|axis| preferred.get(axis).map_or(1, |&own| own.min(shape[axis].max(1))));
        Ok(Self {
            grid: ChunkGrid { shape: shape.into(), chunk: chunk.collect(), element, layout },
            reader,
        })
    }

    fn read(&self) -> &Serial<'a> {
        match &self.reader {
            BlockReader::Serial(read) => &**read,
            BlockReader::Concurrent(read) => &**read,
        }
    }

    pub fn with_box<T>(
        &self,
        name: Name,
        block: &Block,
        then: impl FnOnce(&Strided<'_>) -> Result<T>,
    ) -> Result<T> {
        self.grid.with_box(self.read(), name, block, then)
    }

    /// The entries whose last index is `last`, without that axis.
    #[expect(clippy::arc_with_non_send_sync, reason = "C threads clone a tensor that they share")]
    pub fn last_at(&self, last: usize) -> Self {
        let mut grid = self.grid.clone();
        grid.shape.pop();
        grid.chunk.pop();
        let whole = self.clone();
        let read = move |ranges: &[Range<usize>], bytes: &mut [u8]| {
            whole.read()(&[ranges, std::slice::from_ref(&(last..last + 1))].concat(), bytes)
        };
        Self { grid, reader: BlockReader::Serial(Arc::new(read)) }
    }

    /// Single entries, for the few views that have no boxes.
    #[expect(clippy::arc_with_non_send_sync, reason = "C threads clone a tensor that they share")]
    pub fn callback(&self) -> Callback<'a> {
        let blocks = self.clone();
        let entries = move |indices: ArrayView2<'_, usize>, values: &mut [f64]| {
            let starts = memory::collect(indices.iter().copied())?;
            blocks.gather(&Context::serial(), Name::Plain("a box"), &starts, (0, 1), values)?;
            Ok(())
        };
        Callback::new(&self.grid.shape, Arc::new(entries))
    }

    /// The boxes that a pass in these tiles reads.
    fn boxes_for(&self, tiling: &Tiling) -> Tiling {
        match tiling.whole {
            true => self.grid.boxes(&tiling.extents, &self.grid.chunk, WHOLE_FIBRES_BYTES),
            false => self.grid.boxes(&self.grid.chunk, &tiling.extents, BOX_BYTES),
        }
    }

    /// The parts into which those boxes cut the tiles, in the order of a visit.
    pub fn parts(&self, tiling: &Tiling) -> Vec<Block> {
        let boxes = self.boxes_for(tiling);
        boxes.blocks().flat_map(|outer| tiling.parts_within(&outer)).collect()
    }

    /// Maps each of the parts, and adds the results in order. `work` is for each entry.
    pub fn visit<T: Send>(
        &self,
        cx: &Context,
        name: Name,
        tiling: &Tiling,
        work: f64,
        map: impl Fn(&Block, &Strided<'_>) -> Result<T> + Sync,
        mut add: impl FnMut(T) + Send,
    ) -> Result<()> {
        let grid = &self.grid;
        let boxes = self.boxes_for(tiling);
        let map_part = |outer: &Block, view: &Strided<'_>, part: Block| {
            map(&part, &view.block(&part.relative_to(outer)))
        };
        if let (BlockReader::Concurrent(read), false) = (&self.reader, tiling.whole) {
            let map_box = |outer: Block| {
                let parts = tiling.parts_within(&outer);
                grid.with_box(&**read, name, &outer, |view| {
                    parts.map(|part| map_part(&outer, view, part)).collect()
                })
            };
            let add_all = |results: Vec<T>| results.into_iter().for_each(&mut add);
            let work = (work + READ_WORK) * volume(&grid.shape);
            return cx.fold(work, boxes.blocks(), map_box, add_all);
        }
        // A box of whole fibres is too large for each thread to hold one, with all its results.
        boxes.blocks().try_for_each(|outer| {
            let parts = tiling.parts_within(&outer);
            let work = work * outer.len() as f64;
            self.with_box(name, &outer, |view| {
                cx.fold(work, parts, |part| map_part(&outer, view, part), &mut add)
            })
        })
    }

    /// Fills `values` with the runs of `length` entries along `mode` that start at the tuples of `starts`. It
    /// reads no chunk twice, and returns the number of entries that it has read.
    pub fn gather(
        &self,
        cx: &Context,
        name: Name,
        starts: &[usize],
        (mode, length): (usize, usize),
        values: &mut [f64],
    ) -> Result<f64> {
        let grid = &self.grid;
        let order = grid.shape.len();
        let mut line = Dims::from_elem(1, order);
        line[mode] = length;
        let boxes = grid.boxes(&grid.chunk, &line, GATHER_BYTES);
        let run = |number: usize| Block {
            origin: starts[number * order..][..order].into(),
            extents: line.clone(),
        };
        // For each part of each run: the number of its box, that of the run, and where the part lies along the mode.
        let count = starts.len() / order;
        let mut pieces = memory::with_capacity(
            count * (length.div_ceil(boxes.extents[mode]) + usize::from(length > 1)),
        )?;
        for number in 0..count {
            let parts = boxes.parts_within(&run(number));
            pieces.extend(parts.map(|part| (boxes.number_of(&part), number, part.range(mode))));
        }
        pieces.sort_unstable_by_key(|piece| (piece.0, piece.1));
        let groups: Vec<_> = pieces.chunk_by(|a, b| a.0 == b.0).collect();

        let longest_piece = length.min(boxes.extents[mode]);
        let part_of = |(_, number, along): &(usize, usize, Range<usize>)| {
            let mut part = run(*number);
            part.origin[mode] = along.start;
            part.extents[mode] = along.len();
            part
        };
        let read_group = |read: &Serial<'_>, group: usize| {
            let pieces = groups[group];
            let outer = pieces.iter().map(part_of).reduce(|a, b| a.joined(&b));
            let outer = outer.expect("a group is not empty");
            let mut found = memory::buffer(&[pieces.len(), longest_piece])?;
            grid.with_box(read, name, &outer, |view| {
                let axes = axis_order(order, grid.layout);
                for (piece, found) in pieces.iter().zip(found.chunks_exact_mut(longest_piece)) {
                    view.block(&part_of(piece).relative_to(&outer))
                        .read(&axes, &mut found[..piece.2.len()]);
                }
                Ok(())
            })?;
            Ok((group, outer, found))
        };
        let mut entries_read = 0.0;
        let mut store = |(group, outer, found): (usize, Block, Vec<f64>)| {
            entries_read += outer.len() as f64;
            for ((_, number, along), found) in
                groups[group].iter().zip(found.chunks_exact(longest_piece))
            {
                let first = number * length + along.start - starts[number * order + mode];
                values[first..][..along.len()].copy_from_slice(&found[..along.len()]);
            }
        };
        match &self.reader {
            BlockReader::Concurrent(read) => {
                let work = READ_WORK * groups.len() as f64 * volume(&boxes.extents);
                cx.fold(work, 0..groups.len(), |group| read_group(&**read, group), store)?;
            }
            BlockReader::Serial(read) => {
                for group in 0..groups.len() {
                    cx.poll(group as f64 / groups.len() as f64)?;
                    store(read_group(&**read, group)?);
                }
            }
        }
        Ok(entries_read)
    }
}
