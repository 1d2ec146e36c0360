// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Segments: fixed runs of blocks, and so of planes, that are filled page by page across them and erased together.

use super::store::Io;
use crate::model::{
    error::{ensure, Error, Result},
    flash::{Flash, Geometry, Nand},
    memory::{Memory, Platform},
    settings::{Config, Key, SettingError},
    table::Table,
    types::{Block, Link, Page, Physical},
};

const MAX_UNITS: u64 = 1 << 15;

/// Rounds `segment_size`, or else `auto` bytes, up to whole blocks of at least `least` units. Returns its blocks.
pub(super) fn size(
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
    let blocks = wanted
        .max(least * unit)
        .div_ceil(block)
        .min(MAX_UNITS * unit / block);
    config
        .settings
        .put(Key::SegmentSize, Some((blocks * block) >> 12 << 12));
    Ok(blocks)
}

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
pub(super) struct Segments<P: Platform, T> {
    pub(super) geometry: Geometry,
    pub(super) blocks: u64,
    /// In each.
    pub(super) units: u64,
    count: u64,
    slots: Table<P, Slot<T>>,
    /// How many are no longer new.
    pub(super) used: u64,
    /// The first and the last that is free, and their number.
    free: (Link, Link, u64),
}

impl<P: Platform, T> Segments<P, T> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let geometry = config.geometry;
        let blocks = config
            .settings
            .get(Key::SegmentSize)
            .div_ceil(geometry.units_per_block() * geometry.unit_bytes);
        let count = geometry.blocks() / blocks.max(1);
        Ok(Self {
            geometry,
            blocks,
            units: blocks * geometry.units_per_block(),
            count,
            slots: Table::new(count, memory)?,
            used: 0,
            free: (Link::NONE, Link::NONE, 0),
        })
    }

    pub(super) fn bytes(&self) -> u64 {
        self.units * self.geometry.unit_bytes
    }

    pub(super) fn available(&self) -> u64 {
        self.count - self.used + self.free.2
    }

    pub(super) fn get(&self, segment: u64) -> Option<&T> {
        self.slots.find(segment)?.user.as_ref()
    }

    pub(super) fn get_mut(&mut self, segment: u64) -> Result<&mut T> {
        let user = self
            .slots
            .find_mut(segment)
            .and_then(|slot| slot.user.as_mut());
        user.ok_or(Error::Corrupt("a free segment is in use"))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (u64, &T)> {
        (0..self.used).filter_map(|segment| Some((segment, self.get(segment)?)))
    }

    pub(super) fn page(&self, address: u64) -> Page {
        let page = self.geometry.page_at(address % self.units);
        Page {
            block: Block(address / self.units * self.blocks + page % self.blocks),
            index: page / self.blocks,
        }
    }

    pub(super) fn unit(&self, address: u64) -> Physical {
        self.geometry
            .unit_of_page(self.page(address), address % self.geometry.units_per_page)
    }

    fn blocks_of(&self, segment: u64) -> impl DoubleEndedIterator<Item = Block> {
        (segment * self.blocks..(segment + 1) * self.blocks).map(Block)
    }

    /// Takes an erased segment for `user`, with all the memory that filling it needs.
    pub(super) fn take(&mut self, io: &mut Io<'_, P::Payload>, user: T) -> Result<u64> {
        let is_new = self.used < self.count;
        let segment = if is_new {
            self.used
        } else {
            self.free.0.get().ok_or(Error::Full)?
        };
        self.slots.reserve(segment, io.flash.memory())?;
        self.blocks_of(segment)
            .try_for_each(|block| io.flash.reserve(block))?;
        let slot = self.slots.entry(segment)?;
        slot.user = Some(user);
        if is_new {
            self.used += 1;
        } else {
            (self.free.0, self.free.2) = (slot.next_free, self.free.2 - 1);
        }
        Ok(segment)
    }

    /// Erases the last so many `blocks` of `segment` from the end on, after all so far, and frees it.
    pub(super) fn erase(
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
        match self.free.1.get().filter(|_| self.free.2 > 0) {
            Some(last) => self.slots.entry(last)?.next_free = Link::to(segment),
            None => self.free.0 = Link::to(segment),
        }
        (self.free.1, self.free.2) = (Link::to(segment), self.free.2 + 1);
        Ok(slot.user)
    }

    /// At power-on: the next segment that has been in use, with the address behind its last page that is
    /// not erased. The caller then gives it to [`Segments::readmit`] or [`Segments::erase`].
    pub(super) fn find_next(&mut self, flash: &mut Nand<P>) -> Result<Option<(u64, u64)>> {
        let segment = self.used;
        let Some((first, _)) = flash.next_block(segment * self.blocks) else {
            return Ok(None);
        };
        ensure(
            first.0 / self.blocks == segment && segment < self.count,
            "a block is in use before its turn",
        )?;
        self.slots.reserve(segment, flash.memory())?;
        self.used += 1;
        let ends = (0..)
            .zip(self.blocks_of(segment))
            .filter_map(|(position, block)| {
                Some(flash.header(block)?.next_page.checked_sub(1)? * self.blocks + position + 1)
            });
        Ok(Some((
            segment,
            segment * self.units + ends.max().unwrap_or(0) * self.geometry.units_per_page,
        )))
    }

    pub(super) fn readmit(&mut self, segment: u64, user: T) -> Result {
        self.slots.entry(segment).map(|slot| slot.user = Some(user))
    }
}
