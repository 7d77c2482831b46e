//! An array that another crate unpacks from its file, a box at a time.

use std::cell::Cell;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use kronreg::{BlockFormat, ElementType, Layout, Tensor};

use crate::files::Parsed;

/// An array of up to this many bytes is unpacked once, and not again in every pass.
const LOADED_BYTES: f64 = 67_108_864.0;
/// No filter packs more than about 1000 bytes into one, so a file that claims this many times its size is damaged, or
/// has hardly been written. Up to the second number of bytes, that does no harm.
const MOST_EXPANSION: f64 = 2000.0;
const HARMLESS_BYTES: f64 = 1_073_741_824.0;
/// The most bytes of one unpacked chunk or page.
pub const MAX_CHUNK: usize = 1 << 30;

type Read = dyn Fn(&[Range<usize>], &mut [u8]) -> Parsed<()> + Send + Sync;

pub struct Lazy {
    pub shape: Vec<usize>,
    /// Empty where the file has none.
    pub chunk: Vec<usize>,
    pub element: ElementType,
    pub layout: Layout,
    /// As for [`Tensor::from_concurrent_blocks`].
    pub read: Box<Read>,
}

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs another crate's parser, which may panic on a damaged file.
pub fn guarded<T>(parse: impl FnOnce() -> Parsed<T>) -> Parsed<T> {
    static SILENCED: Once = Once::new();
    SILENCED.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                usual(panic);
            }
        }));
    });
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(parse));
    IS_GUARDED.set(was_guarded);
    outcome.unwrap_or_else(|_| Err("the file is damaged".into()))
}

impl Lazy {
    fn bytes(&self) -> f64 {
        self.shape.iter().map(|&length| length as f64).product::<f64>() * self.element.size() as f64
    }

    /// Checks what the array claims against the size of its file.
    pub fn check(&self, file_bytes: usize) -> Parsed<()> {
        if self.bytes() > HARMLESS_BYTES.max(MOST_EXPANSION * file_bytes as f64) {
            return Err(format!(
                "it claims shape {:?}, which a file of {file_bytes} bytes cannot hold",
                self.shape
            ));
        }
        self.tensor().map(drop).map_err(|error| error.to_string())
    }

    pub fn is_small(&self) -> bool {
        self.bytes() <= LOADED_BYTES
    }

    /// All the entries.
    pub fn load(&self) -> Parsed<Vec<u8>> {
        self.read_box(&self.whole())
    }

    fn whole(&self) -> Vec<Range<usize>> {
        self.shape.iter().map(|&length| 0..length).collect()
    }

    fn read_box(&self, ranges: &[Range<usize>]) -> Parsed<Vec<u8>> {
        let length = ranges.iter().map(Range::len).fold(self.element.size(), usize::saturating_mul);
        let mut bytes = Vec::new();
        bytes
            .try_reserve_exact(length)
            .map_err(|_| format!("there is no memory for its {length} bytes"))?;
        bytes.resize(length, 0);
        if length > 0 {
            guarded(|| (self.read)(ranges, &mut bytes))?;
        }
        Ok(bytes)
    }

    /// Whether any entry has these bytes. It reads slabs of whole chunks along the first axis.
    pub fn contains(&self, entry: &[u8]) -> Parsed<bool> {
        let Some(&length) = self.shape.first().filter(|_| self.bytes() > 0.0) else {
            return Ok(false);
        };
        let slice_bytes = self.bytes() as usize / length;
        let step = (LOADED_BYTES as usize / slice_bytes)
            .max(1)
            .next_multiple_of(*self.chunk.first().unwrap_or(&1));
        let mut ranges = self.whole();
        for first in (0..length).step_by(step) {
            ranges[0] = first..length.min(first + step);
            if self.read_box(&ranges)?.chunks_exact(entry.len()).any(|own| own == entry) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn tensor(&self) -> kronreg::Result<Tensor<'_>> {
        let format = BlockFormat {
            shape: &self.shape,
            preferred: &self.chunk,
            element: self.element,
            layout: self.layout,
        };
        Tensor::from_concurrent_blocks(format, |ranges, bytes| {
            Ok(guarded(|| (self.read)(ranges, bytes))?)
        })
    }
}

/// Copies what a crate has read for a box.
pub fn deliver(from: &[u8], to: &mut [u8]) -> Parsed<()> {
    if from.len() != to.len() {
        return Err("the file is damaged: a part of the array has the wrong size".into());
    }
    to.copy_from_slice(from);
    Ok(())
}
