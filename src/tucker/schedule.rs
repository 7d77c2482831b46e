//! Which modes each pass over the data contracts, and which it then updates.
//!
//! A pass contracts the pivots, which leaves a small tensor. Every other mode is updated from that,
//! so a sweep takes two passes at any order. The choice depends on the shape alone, so that every
//! layout of the same values gets the same result.

use crate::runtime::memory::volume;
use crate::source::{Dims, Source};

/// A pass may leave at most this share of the stored numbers, unless only one mode is left.
const LEFT: f64 = 0.25;

/// And at most this many, which bounds the memory for a huge file, and what processes exchange.
const MOST_LEFT: f64 = 33_554_432.0;

/// What is left can be read several times at little cost, if it is at most this share.
const SMALL: f64 = 0.05;

pub(super) struct Pass {
    pub contracted_modes: Dims,
    pub updates: Dims,
    /// How often the updates may be repeated on what the pass leaves.
    pub rounds: usize,
}

pub(super) struct Schedule {
    /// The modes that have a basis, each with the share of the data that it leaves. The best pivot
    /// comes first.
    candidates: Vec<(usize, f64)>,
    /// The modes to update, the longest unchanged first.
    queue: Dims,
    /// The shares of all cells that a pass may leave, and that count as small.
    room: f64,
    small: f64,
}

impl Schedule {
    /// `ranks` are the modes that have a basis, with its rank.
    pub fn new(x: &Source<'_>, ranks: &[(usize, usize)], free: &[usize]) -> Self {
        let left = |&(axis, rank): &(usize, usize)| rank as f64 / x.shape()[axis] as f64;
        // In multiply-adds for each entry: the pass, and then all the work on what it leaves.
        let cost = |mode: &(usize, usize)| mode.1.max(4) as f64 + 100.0 * left(mode);
        let mut ranks = ranks.to_vec();
        ranks.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
        let candidates = ranks.iter().map(|mode| (mode.0, left(mode))).collect();
        let queue =
            ranks.iter().rev().map(|mode| mode.0).filter(|axis| free.contains(axis)).collect();
        let cells = volume(x.shape());
        let room = (LEFT * x.stored()).min(MOST_LEFT) / cells;
        Self { candidates, queue, room, small: SMALL * x.stored() / cells }
    }

    /// The next pass. There must be a mode to update.
    pub fn peek(&self) -> Pass {
        let mut contracted_modes = Dims::new();
        let mut left = 1.0;
        for &(axis, share) in self.candidates.iter().filter(|mode| mode.0 != self.queue[0]) {
            if left > self.room {
                contracted_modes.push(axis);
                left *= share;
            }
        }
        let mut updates: Dims =
            self.queue.iter().copied().filter(|axis| !contracted_modes.contains(axis)).collect();
        // The next pivot goes last, so that the next pass has it at its best.
        if let Some(next) = self.candidates.iter().find(|mode| updates.contains(&mode.0)) {
            updates.sort_by_key(|&axis| axis == next.0);
        }
        let rounds = if left <= self.small && updates.len() > 1 { 3 } else { 1 };
        Pass { contracted_modes, updates, rounds }
    }

    pub fn advance(&mut self) -> Pass {
        let pass = self.peek();
        self.queue.retain(|axis| !pass.updates.contains(axis));
        self.queue.extend_from_slice(&pass.updates);
        pass
    }

    pub fn free(&self) -> &[usize] {
        &self.queue
    }
}
