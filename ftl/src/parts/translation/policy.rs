// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The replacement policy of a mapping cache, and the plainest one: DFTL's LRU list of single entries.

use crate::model::prelude::*;

/// A cached entry holds its logical and its physical address.
pub(super) const PAIR_BYTES: u64 = 8;

/// What has to leave RAM.
pub(super) enum Victim {
    Entry(Logical),
    /// A whole translation page.
    Page(u64),
    Data(Logical),
}

/// A method that takes memory has had it reserved. A cache may be over its size until it is trimmed.
pub(super) trait Policy {
    /// Takes the memory for so many uses.
    fn reserve(&mut self, uses: u64, memory: &mut Memory) -> Result;

    fn has_entry(&self, unit: Logical) -> bool;

    /// Notes a use of the entry of `unit`. If that `is_bulk`, its data passes the cache by.
    fn use_entry(&mut self, unit: Logical, is_bulk: bool) -> Result;

    /// Notes a read of `unit`, or a write, which puts it into the cache.
    fn use_data(&mut self, _unit: Logical, _is_write: bool) -> Result {
        Ok(())
    }

    /// Notes that the data of `unit` is not in RAM.
    fn drop_data(&mut self, _unit: Logical) -> Result {
        Ok(())
    }

    fn is_over(&self) -> bool;

    /// Takes something out, if it is over its size.
    fn evict(&mut self) -> Result<Option<Victim>>;

    fn map_bytes(&self) -> u64;
}

/// DFTL's cached mapping table: the entries that were used last.
#[derive(Clone)]
pub(crate) struct Entries<P: Platform> {
    entries: Lru<P>,
    pub(super) capacity: u64,
}

impl<P: Platform> Entries<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let capacity = config.settings.get(Key::Ram) / PAIR_BYTES;
        let entries = Lru::new(with_slack(capacity, config), memory)?;
        Ok(Self { entries, capacity })
    }
}

/// The most that a table for `capacity` units holds or reserves, before it is trimmed.
pub(super) fn with_slack(capacity: u64, config: &Config) -> u64 {
    capacity.min(config.units()) + 8 * config.geometry.units_per_page
}

impl<P: Platform> Policy for Entries<P> {
    fn reserve(&mut self, uses: u64, memory: &mut Memory) -> Result {
        self.entries.entries.reserve(uses, memory)
    }

    fn has_entry(&self, unit: Logical) -> bool {
        self.entries.contains(unit.0)
    }

    fn use_entry(&mut self, unit: Logical, _: bool) -> Result {
        self.entries.touch(unit.0).map(drop)
    }

    fn is_over(&self) -> bool {
        self.entries.len() > self.capacity
    }

    fn evict(&mut self) -> Result<Option<Victim>> {
        let oldest = self.entries.pop_over(self.capacity)?;
        Ok(oldest.map(Logical).map(Victim::Entry))
    }

    fn map_bytes(&self) -> u64 {
        self.entries.len() * PAIR_BYTES
    }
}
