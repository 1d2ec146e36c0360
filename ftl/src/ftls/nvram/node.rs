// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A node of the tree: 64 lines. The first has the wear level of each line, and the second says which line
//! each *slot* is in. A slot that has worn its line more than others moves to the youngest.

use super::{
    heap::{zone, Block, Heap},
    medium::{Bytes, LINE},
};
use crate::model::prelude::*;

/// The size class of a node's block.
pub(super) const CLASS: u8 = 2;
const OWN_LINES: usize = 2;
pub(super) const SLOTS: u64 = (LINE - OWN_LINES) as u64;
/// How many levels a line may be ahead of the youngest.
const SWAP_THRESHOLD: u8 = 4;
/// In place of the first line's own level: the level that its block came with.
const FIRST_LEVEL: u64 = 0;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Node(pub(super) u64);

impl Node {
    pub(super) fn format<P: Platform>(heap: &mut Heap<P>, block: Block) -> Result<Self> {
        heap.medium.write(block.address, 0, &[block.level; LINE])?;
        let offsets: Bytes = core::array::from_fn(|slot| (slot + OWN_LINES) as u8);
        heap.medium.write(block.address + 1, 0, &offsets)?;
        Ok(Self(block.address))
    }

    /// As worn as its oldest line. Returns too whether that is in a later zone than it began in.
    pub(super) fn block<P: Platform>(self, heap: &mut Heap<P>) -> Result<(Block, bool)> {
        let (address, levels) = (self.0, heap.medium.read(self.0)?);
        let level = levels.into_iter().max().unwrap_or(0);
        let has_crossed = zone(level) > zone(*levels.at(FIRST_LEVEL)?);
        Ok((Block { address, level }, has_crossed))
    }

    pub(super) fn read<P: Platform>(self, heap: &mut Heap<P>, slot: u64) -> Result<Bytes> {
        let line = *heap.medium.read(self.0 + 1)?.at(slot)?;
        heap.medium.read(self.0 + u64::from(line))
    }

    /// The same at no cost.
    pub(super) fn peek<P: Platform>(self, heap: &Heap<P>, slot: u64) -> Result<&Bytes> {
        let line = *heap.medium.peek(self.0 + 1)?.at(slot)?;
        heap.medium.peek(self.0 + u64::from(line))
    }

    /// Whether each slot has a line of its own.
    pub(super) fn is_sound<P: Platform>(self, heap: &Heap<P>) -> Result<bool> {
        let offsets = heap.medium.peek(self.0 + 1)?.iter().take(SLOTS as usize);
        let taken = offsets.fold(0, |taken, &line| {
            taken | 1_u64.checked_shl(line.into()).unwrap_or(0)
        });
        Ok(taken == u64::MAX << OWN_LINES)
    }

    /// Returns whether it has raised a level.
    pub(super) fn write<P: Platform>(
        self,
        heap: &mut Heap<P>,
        slot: u64,
        bytes: &Bytes,
    ) -> Result<bool> {
        let mut offsets = heap.medium.read(self.0 + 1)?;
        let line = u64::from(*offsets.at(slot)?);
        heap.medium.write(self.0 + line, 0, bytes)?;
        if !heap.raises_level() {
            return Ok(false);
        }
        let levels = heap.medium.read(self.0)?;
        // At 255 nothing changes any more, so these two lines take a bounded number of writes.
        let Some(level) = levels.at(line)?.checked_add(1) else {
            return Ok(false);
        };
        heap.medium.write(self.0, line as usize, &[level])?;
        let of_slots = levels.into_iter().zip(0..).skip(OWN_LINES);
        let (least, youngest) = of_slots.min().unwrap_or_default();
        if level - least > SWAP_THRESHOLD {
            let other = heap.medium.read(self.0 + youngest)?;
            heap.medium.write(self.0 + youngest, 0, bytes)?;
            heap.medium.write(self.0 + line, 0, &other)?;
            let other_slot = offsets.iter().position(|&at| u64::from(at) == youngest);
            offsets.swap(slot as usize, other_slot.unwrap_or(0));
            heap.medium.write(self.0 + 1, 0, &offsets)?;
            heap.medium.tally.moves += 2;
        }
        Ok(true)
    }
}
