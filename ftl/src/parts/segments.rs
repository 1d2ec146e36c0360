// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Segments: fixed runs of blocks, and so of planes, that are filled page by page across them and erased together.

use super::store::Io;
use crate::model::prelude::*;

plug_in! {
    topics {
        Segments "Segments" {
            settings {
                87 segment_size SegmentSize Fixed, Size { min: 4 * KIB, max: 128 * MIB, power_of_two: false }, 0,
                    "What ftl=object and ftl=muninn erase together, rounded up to whole blocks. With auto, a block on each plane for object and 1MiB for muninn, or a 128th of the capacity if that is less; and at least 128 units for object and 32 for muninn.";
            }
            counters {
                56 segments_written SegmentsWritten "Segments that `ftl=object` has begun, or `ftl=muninn` has sealed. `gc_victims` counts those collected.";
                57 segments_bytes_copied SegmentsBytesCopied "Valid bytes in the segments that were collected or merged.";
            }
        }
    }
}

const MAX_UNITS: u64 = 1 << 15;

/// Rounds `segment_size`, or else `auto` bytes, up to whole blocks of at least `least` units. Returns its blocks.
pub(crate) fn size(
    config: &mut Config,
    auto: u64,
    least: u64,
) -> Result<u64, SettingError<'static>> {
    config.limit_block(MAX_UNITS / 2, "makes a block too large for a segment")?;
    let unit = config.geometry.unit_bytes;
    let block = config.geometry.units_per_block() * unit;
    let wanted = match config.settings.get(Key::SegmentSize) {
        0 => auto,
        given => given,
    };
    let most = MAX_UNITS * unit / block;
    let blocks = wanted.max(least * unit).div_ceil(block).min(most);
    let bytes = (blocks * block) >> 12 << 12;
    config.settings.put(Key::SegmentSize, Some(bytes));
    Ok(blocks)
}

#[derive(Clone)]
struct Slot<T> {
    /// `None` while it is free.
    user: Option<T>,
    next_free: Link,
}

impl<T> Default for Slot<T> {
    fn default() -> Self {
        Self {
            user: None,
            next_free: Link::NONE,
        }
    }
}

/// A segment in use has a `T`. New ones go out first, and free ones in the order of their return.
///
/// An *address* counts units, segment by segment.
#[derive(Clone)]
pub(crate) struct Segments<P: Platform, T> {
    pub(crate) geometry: Geometry,
    /// The blocks in a segment.
    pub(crate) blocks: u64,
    /// The units in a segment.
    pub(crate) units: u64,
    count: u64,
    slots: Table<P, Slot<T>>,
    /// How many are no longer new.
    pub(crate) used: u64,
    /// The list of those that are free.
    first_free: Link,
    last_free: Link,
    free_count: u64,
}

impl<P: Platform, T: Clone> Segments<P, T> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let geometry = config.geometry;
        let block_bytes = geometry.units_per_block() * geometry.unit_bytes;
        let blocks = config.settings.get(Key::SegmentSize).div_ceil(block_bytes);
        let count = geometry.blocks() / blocks.max(1);
        Ok(Self {
            geometry,
            blocks,
            units: blocks * geometry.units_per_block(),
            count,
            slots: Table::new(count, memory)?,
            used: 0,
            first_free: Link::NONE,
            last_free: Link::NONE,
            free_count: 0,
        })
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.units * self.geometry.unit_bytes
    }

    pub(crate) fn available(&self) -> u64 {
        self.count - self.used + self.free_count
    }

    pub(crate) fn get(&self, segment: u64) -> Option<&T> {
        self.slots.find(segment)?.user.as_ref()
    }

    pub(crate) fn get_mut(&mut self, segment: u64) -> Result<&mut T> {
        let slot = self.slots.find_mut(segment);
        let user = slot.and_then(|slot| slot.user.as_mut());
        user.ok_or(Error::Corrupt("a free segment is in use"))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (u64, &T)> {
        (0..self.used).filter_map(|segment| Some((segment, self.get(segment)?)))
    }

    pub(crate) fn page(&self, address: u64) -> Page {
        let page = self.geometry.page_at(address % self.units);
        Page {
            block: Block(address / self.units * self.blocks + page % self.blocks),
            index: page / self.blocks,
        }
    }

    pub(crate) fn unit(&self, address: u64) -> Physical {
        self.geometry
            .unit_of_page(self.page(address), address % self.geometry.units_per_page)
    }

    fn blocks_of(&self, segment: u64) -> impl DoubleEndedIterator<Item = Block> {
        (segment * self.blocks..(segment + 1) * self.blocks).map(Block)
    }

    /// Takes an erased segment for `user`, with all the memory that filling it needs.
    pub(crate) fn take(&mut self, io: &mut Io<'_, P::Payload>, user: T) -> Result<u64> {
        let is_new = self.used < self.count;
        let segment = if is_new {
            self.used
        } else {
            self.first_free.get().ok_or(Error::Full)?
        };
        self.slots.reserve(segment, io.flash.memory())?;
        self.blocks_of(segment)
            .try_for_each(|block| io.flash.reserve(block))?;
        let slot = self.slots.entry(segment)?;
        slot.user = Some(user);
        if is_new {
            self.used += 1;
        } else {
            (self.first_free, self.free_count) = (slot.next_free, self.free_count - 1);
        }
        Ok(segment)
    }

    /// Erases the last so many `blocks` of `segment` from the end on, after all so far, and frees it.
    pub(crate) fn erase(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        segment: u64,
        blocks: u64,
    ) -> Result<Option<T>> {
        let ready = io.done;
        for block in self.blocks_of(segment).rev().take(blocks as usize) {
            io.done = io.done.max(io.flash.erase(block, ready)?);
        }
        let slot = core::mem::take(self.slots.entry(segment)?);
        match self.last_free.get().filter(|_| self.free_count > 0) {
            Some(last) => self.slots.entry(last)?.next_free = Link::to(segment),
            None => self.first_free = Link::to(segment),
        }
        (self.last_free, self.free_count) = (Link::to(segment), self.free_count + 1);
        Ok(slot.user)
    }

    /// At power-on: the next segment that has been in use, with the address behind its last page that is
    /// not erased. The caller then gives it to [`Segments::readmit`] or [`Segments::erase`].
    pub(crate) fn find_next(&mut self, flash: &mut Nand<P>) -> Result<Option<(u64, u64)>> {
        let segment = self.used;
        let Some((first, _)) = flash.next_block(segment * self.blocks) else {
            return Ok(None);
        };
        let is_next = first.0 / self.blocks == segment && segment < self.count;
        ensure(is_next, "a block is in use before its turn")?;
        self.slots.reserve(segment, flash.memory())?;
        self.used += 1;
        let ends = (0..)
            .zip(self.blocks_of(segment))
            .filter_map(|(position, block)| {
                Some(flash.header(block)?.next_page.checked_sub(1)? * self.blocks + position + 1)
            });
        let units = ends.max().unwrap_or(0) * self.geometry.units_per_page;
        Ok(Some((segment, segment * self.units + units)))
    }

    pub(crate) fn readmit(&mut self, segment: u64, user: T) -> Result {
        self.slots.entry(segment).map(|slot| slot.user = Some(user))
    }
}
