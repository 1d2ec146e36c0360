// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Bad ranges: bytes whose writes fail, and perhaps their reads too, until they are healed.

use super::{BadRange, Drive, Extent, Medium, MAX_SPOTS};
use crate::model::prelude::*;

plug_in! {
    effects { no_effect }
    topics {
        BadRanges "Faults and power loss" for all {
            settings {
                170 badblocks_once BadblocksOnce Live, Switch, 0,
                    "Whether an unwritable or bad range is healed by the first request that it fails.";
            }
            counters {
                115 faults_writes FaultsWrites "Writes and discards that failed on an unwritable or bad range.";
            }
        }
    }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    (key == Key::BadblocksOnce && !config.interface.has_blocks())
        .then_some("on a drive without logical blocks")
}

impl BadRange {
    fn end(&self) -> u64 {
        self.start.saturating_add(self.len)
    }

    fn overlaps(&self, start: u64, end: u64) -> bool {
        self.start.max(start) < self.end().min(end)
    }

    /// One of the same kind.
    fn over(self, start: u64, end: u64) -> Self {
        let len = end.saturating_sub(start);
        Self { start, len, ..self }
    }
}

/// `slots[..len]` are in the order of their starts, and no two of one kind overlap or adjoin.
#[derive(Clone)]
pub(super) struct BadRanges<P: Platform> {
    slots: Array<P, BadRange>,
    len: usize,
}

impl<P: Platform> BadRanges<P> {
    pub(super) fn new(memory: &mut Memory) -> Result<Self> {
        let slots = memory.array::<P, _>(MAX_SPOTS as u64)?;
        Ok(Self { slots, len: 0 })
    }

    pub(super) fn all(&self) -> &[BadRange] {
        self.slots.get(..self.len).unwrap_or_default()
    }

    pub(super) fn clear(&mut self) {
        self.len = 0;
    }

    /// Takes out the first that `is_wanted`.
    fn take(&mut self, is_wanted: impl Fn(&BadRange) -> bool) -> Option<BadRange> {
        let index = self.all().iter().position(is_wanted)?;
        let range = *self.slots.get(index)?;
        self.slots.copy_within(index + 1..self.len, index);
        self.len -= 1;
        Some(range)
    }

    /// There is room for it. An empty one is left out.
    fn insert(&mut self, range: BadRange) -> Result {
        if range.len > 0 {
            ensure(self.len < self.slots.len(), "a bad range has no room")?;
            let index = self.all().partition_point(|old| old.start <= range.start);
            self.slots.copy_within(index..self.len, index + 1);
            *self.slots.at_mut(index as u64)? = range;
            self.len += 1;
        }
        Ok(())
    }

    /// Joins `new` to its neighbours, or else needs there to be fewer than `most`.
    fn add(&mut self, mut new: BadRange, most: usize) -> Result {
        while let Some(old) = self.take(|old| {
            old.fails_reads == new.fails_reads && old.start <= new.end() && new.start <= old.end()
        }) {
            new = new.over(new.start.min(old.start), new.end().max(old.end()));
        }
        require(self.len < most, Error::TooManySpots)?;
        self.insert(new)
    }

    /// Takes the bytes from `start` to `end` out of all, unless that splits them into over `most`.
    fn heal(&mut self, start: u64, end: u64, most: usize) -> Result {
        let parts = |old: BadRange| [old.over(old.start, start), old.over(end, old.end())];
        let is_hit = |old: &BadRange| old.overlaps(start, end);
        let left = |old: &BadRange| match is_hit(old) {
            true => parts(*old).iter().filter(|part| part.len > 0).count(),
            false => 1,
        };
        let count: usize = self.all().iter().map(left).sum();
        require(count <= most, Error::TooManySpots)?;
        // Those that vanish make the room for those that split.
        while self
            .take(|old| start <= old.start && old.end() <= end)
            .is_some()
        {}
        while let Some(old) = self.take(is_hit) {
            parts(old)
                .into_iter()
                .try_for_each(|part| self.insert(part))?;
        }
        Ok(())
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// The ranges that [`Control::AddBadRange`](super::Control::AddBadRange) has added, from the lowest.
    pub fn bad_ranges(&self) -> impl Iterator<Item = BadRange> + '_ {
        self.bad_ranges.all().iter().copied()
    }

    /// Fails if `extent` may not be written or discarded. Nothing of it has been yet.
    #[inline]
    pub(crate) fn admit_write(&mut self, extent: Extent) -> Result {
        if self.bad_ranges.len > 0 && self.hits_bad_range(extent, false) {
            self.meter.count(Stat::FaultsWrites);
            return Err(Error::Unwritable);
        }
        Ok(())
    }

    /// Fails if `extent` may not be read, whatever it holds.
    #[inline]
    pub(crate) fn admit_read(&mut self, extent: Extent) -> Result {
        if self.bad_ranges.len > 0 && self.hits_bad_range(extent, true) {
            self.meter.count(Stat::FaultsReads);
            return Err(Error::Unreadable);
        }
        self.zones
            .as_ref()
            .map_or(Ok(()), |zones| zones.admit_read(extent))
    }

    #[cold]
    fn hits_bad_range(&mut self, Extent { offset, len }: Extent, is_read: bool) -> bool {
        let is_hit = |range: &BadRange| {
            (range.fails_reads || !is_read) && range.overlaps(offset, offset.saturating_add(len))
        };
        match self.config.settings.get(Key::BadblocksOnce) {
            0 => self.bad_ranges.all().iter().any(is_hit),
            _ => self.bad_ranges.take(is_hit).is_some(),
        }
    }

    /// Checks the bytes of a control, and returns how many bad ranges the spots leave room for.
    fn room_for_range(&self, start: u64, len: u64) -> Result<usize> {
        require(self.config.interface.has_blocks(), Error::Unsupported)?;
        let is_inside = len > 0 && start.saturating_add(len) <= self.config.capacity;
        require(is_inside, Error::OutOfRange)?;
        Ok(MAX_SPOTS - self.read_faults.spots().count())
    }

    pub(super) fn add_bad_range(&mut self, range: BadRange) -> Result {
        let most = self.room_for_range(range.start, range.len)?;
        self.bad_ranges.add(range, most)
    }

    pub(super) fn heal_range(&mut self, start: u64, len: u64) -> Result {
        let most = self.room_for_range(start, len)?;
        self.bad_ranges.heal(start, start + len, most)
    }
}
