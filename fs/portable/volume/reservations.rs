// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Space for data that waits in a page cache. It is promised in RAM, and placed when it is written.

use super::{State, Volume};
use crate::{
    home::{posix, Vec},
    portable::{
        collections::{insert_at, remove_at},
        format::{Pointer, DIRECT, FAN_OUT, LEVELS},
        tree::Node,
        Error, InodeNumber, Result,
    },
};
use core::ops::Range;

/// The reserved ones among a file's direct blocks, or among those of one lowest indirect block.
struct Span {
    first: u64,
    bits: [u64; FAN_OUT.div_ceil(64)],
    /// How many indirect blocks it takes to reach them. All may have to be made.
    depth: u32,
}

/// Those of one file.
#[derive(Default)]
pub(super) struct Reservations {
    /// In their order. None is empty.
    spans: Vec<Span>,
    /// Of data.
    blocks: u64,
}

/// The first block of the span that has `index`.
fn first_of(index: u64) -> u64 {
    index
        .checked_sub(DIRECT as u64)
        .map_or(0, |beyond| index - beyond % FAN_OUT as u64)
}

impl Reservations {
    fn position_of(&self, index: u64) -> Result<usize, usize> {
        self.spans
            .binary_search_by_key(&first_of(index), |span| span.first)
    }

    fn contains(&self, index: u64) -> bool {
        self.position_of(index).is_ok_and(|position| {
            let Span { first, bits, .. } = &self.spans[position];
            (bits[(index - first) as usize / 64] >> ((index - first) % 64)) & 1 != 0
        })
    }

    fn insert(&mut self, index: u64, depth: u32) -> Result {
        let (first, found) = (first_of(index), self.position_of(index));
        if let Err(position) = found {
            insert_at(
                &mut self.spans,
                position,
                Span {
                    first,
                    bits: Default::default(),
                    depth,
                },
            )?;
        }
        let (Ok(position) | Err(position)) = found;
        self.spans[position].bits[(index - first) as usize / 64] |= 1 << ((index - first) % 64);
        self.blocks += 1;
        Ok(())
    }

    /// Returns the space that this gives back.
    fn remove(&mut self, blocks: &Range<u64>) -> u64 {
        let (Ok(start) | Err(start)) = self.position_of(blocks.start);
        let end = self.spans.partition_point(|span| span.first < blocks.end);
        let (before, mut indirect) = (self.blocks, 0);
        for position in (start..end).rev() {
            let span = &mut self.spans[position];
            for (word, first) in span.bits.iter_mut().zip((span.first..).step_by(64)) {
                let from =
                    |block: u64| u64::MAX.checked_shl(block.saturating_sub(first).min(64) as u32);
                let removed =
                    *word & from(blocks.start).unwrap_or(0) & !from(blocks.end).unwrap_or(0);
                *word ^= removed;
                self.blocks -= u64::from(removed.count_ones());
            }
            if span.bits.iter().all(|&word| word == 0) {
                indirect += u64::from(span.depth);
                remove_at(&mut self.spans, position);
            }
        }
        before - self.blocks + indirect
    }
}

impl Volume {
    /// Promises that writing `blocks` back will find space. Returns for how many of the first it
    /// could, and fails only if that is none.
    pub(crate) fn reserve(&mut self, number: InodeNumber, blocks: Range<u64>) -> Result<u64> {
        self.require_changeable()?;
        self.store.trim_cache();
        let mut count = 0;
        for index in blocks {
            match self.reserve_block(number, index) {
                Ok(()) => count += 1,
                Err(error) if count == 0 => return Err(error),
                Err(_) => break,
            }
        }
        Ok(count)
    }

    /// Whether `count` blocks would find space, wherever they are. If they are written at once, they
    /// then need no reservation.
    pub(crate) fn has_room_for(&self, count: u64) -> bool {
        self.store.available() >= count.saturating_mul(1 + u64::from(LEVELS))
    }

    fn reserve_block(&mut self, number: InodeNumber, index: u64) -> Result {
        let reserved = self.reservations.get(number.into());
        let has_span = match reserved {
            Some(reserved) if reserved.contains(index) => return Ok(()),
            Some(reserved) => reserved.position_of(index).is_ok(),
            None => false,
        };
        if self.file(number)?.1.get(&mut self.store, index)? != Pointer::Hole {
            return Ok(());
        }
        let depth = Node::root_of(number, index).map_or(0, |(_, root)| root.depth);
        let cost = 1 + if has_span { 0 } else { u64::from(depth) };
        if self.store.available() < cost
            && self.store.reclaimable() > 0
            && matches!(self.state, State::Writable)
        {
            self.reclaim()?;
        }
        if self.store.available() < cost {
            return Err(Error::Refused(posix::ENOSPC));
        }
        if let Some(reserved) = self.reservations.get_mut(number.into()) {
            reserved.insert(index, depth)?;
        } else {
            let mut reserved = Reservations::default();
            reserved.insert(index, depth)?;
            self.reservations.add(number.into(), reserved)?;
        }
        self.store.reserved += cost;
        Ok(())
    }

    pub(super) fn is_reserved(&self, number: InodeNumber, index: u64) -> bool {
        let reserved = self.reservations.get(number.into());
        reserved.is_some_and(|reserved| reserved.contains(index))
    }

    /// Without the indirect ones.
    pub(super) fn reserved_blocks(&self, number: InodeNumber) -> u64 {
        let reserved = self.reservations.get(number.into());
        reserved.map_or(0, |reserved| reserved.blocks)
    }

    pub(super) fn release_reserved(&mut self, number: InodeNumber, blocks: Range<u64>) {
        if let Some(reserved) = self.reservations.get_mut(number.into()) {
            self.store.reserved -= reserved.remove(&blocks);
            if reserved.spans.is_empty() {
                self.reservations.remove(number.into());
            }
        }
    }

    /// Drops all of a file's reservations.
    pub(crate) fn unreserve(&mut self, number: InodeNumber) {
        self.release_reserved(number, 0..u64::MAX);
    }

    /// Of any file.
    pub(crate) fn has_reservations(&self) -> bool {
        !self.reservations.is_empty()
    }
}
