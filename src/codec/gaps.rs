//! The places of NaN, as one bit for each cell in C order.
//!
//! They are stored as the runs in which a cell does or does not differ from the one a fixed distance before it. For a
//! land mask that is the size of a frame, and nothing differs after the first.

use super::bits::{Coder, Magnitudes};
use crate::error::Result;
use crate::runtime::{Context, memory};

const WORD: usize = u64::BITS as usize;

pub(super) struct Gaps {
    words: Vec<u64>,
    cells: usize,
}

impl Gaps {
    pub fn none(cells: usize) -> Result<Self> {
        Ok(Self { words: memory::buffer(&[cells.div_ceil(WORD)])?, cells })
    }

    pub fn has(&self, cell: usize) -> bool {
        self.words[cell / WORD] >> (cell % WORD) & 1 == 1
    }

    pub fn insert(&mut self, cell: usize) {
        self.words[cell / WORD] |= 1 << (cell % WORD);
    }

    /// The bits of the cells that lie `distance` before those of a word. There are none at the distance 0.
    fn before(&self, word: usize, distance: usize) -> u64 {
        let at =
            |back: usize| word.checked_sub(back).map_or(0, |word| u128::from(self.words[word]));
        let pair = at(distance / WORD) << WORD | at(distance / WORD + 1);
        if distance == 0 { 0 } else { (pair >> (WORD - distance % WORD)) as u64 }
    }

    /// The cells at which a new run starts. The first run is of cells that do not differ.
    fn run_starts(&self, distance: usize) -> impl Iterator<Item = usize> {
        let mut carried = 0;
        let starts = (0..self.words.len()).flat_map(move |word| {
            let differs = self.words[word] ^ self.before(word, distance);
            let changes =
                differs ^ (differs << 1 | std::mem::replace(&mut carried, differs >> (WORD - 1)));
            let remaining =
                std::iter::successors(Some(changes), |bits| Some(bits & bits.wrapping_sub(1)));
            remaining
                .take_while(|&bits| bits != 0)
                .map(move |bits| word * WORD + bits.trailing_zeros() as usize)
        });
        starts.take_while(|&cell| cell < self.cells)
    }

    pub fn write(&self, shape: &[usize], coder: &mut impl Coder) {
        let strides = (1..shape.len()).map(|axis| shape[axis..].iter().product());
        let distances = [0].into_iter().chain(strides);
        let distance = distances.min_by_key(|&distance| self.run_starts(distance).count());
        let distance = distance.expect("0 is among them");
        Magnitudes::default().code(coder, distance as u64, 0);
        let mut lengths = [Magnitudes::default(), Magnitudes::default()];
        let mut done = 0;
        for (run, end) in self.run_starts(distance).chain([self.cells]).enumerate() {
            // Only the first run can be empty.
            lengths[run % 2].code(coder, (end - done - usize::from(run > 0)) as u64, 0);
            done = end;
        }
    }

    /// `None` where the runs do not cover the cells, or are more than `most_runs`.
    pub fn read(
        cx: &Context,
        cells: usize,
        most_runs: usize,
        coder: &mut impl Coder,
    ) -> Result<Option<Self>> {
        let mut gaps = Self::none(cells)?;
        let distance = Magnitudes::default().code(coder, 0, 0) as usize;
        let mut lengths = [Magnitudes::default(), Magnitudes::default()];
        let mut done = 0;
        for run in 0..most_runs {
            let length = lengths[run % 2].code(coder, 0, 0) + u64::from(run > 0);
            if length > (cells - done) as u64 {
                break;
            }
            let end = done + length as usize;
            // A stretch lies within one word, and takes nothing from itself.
            while done < end {
                let count = (end - done).min(WORD - done % WORD).min(if distance == 0 {
                    WORD
                } else {
                    distance
                });
                let flipped = if run % 2 == 1 { u64::MAX } else { 0 };
                let stretch = u64::MAX >> (WORD - count) << (done % WORD);
                gaps.words[done / WORD] |= (gaps.before(done / WORD, distance) ^ flipped) & stretch;
                done += count;
                if done.is_multiple_of(WORD << 16) {
                    cx.poll(done as f64 / cells as f64)?;
                }
            }
            if done == cells {
                return Ok(Some(gaps));
            }
        }
        Ok(None)
    }
}
