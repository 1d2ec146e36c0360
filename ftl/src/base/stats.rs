// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a device counts.

use crate::model::{types::Name, upcall::EventKind};
use core::fmt;

pub use crate::model::registry::Stat;

/// Work that only an FTL can name. What it costs in flash operations is counted by the flash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Work {
    /// Garbage collection took a victim, and so many units copied from it.
    Cleaned(u64),
    /// A full sequential log block became a data block.
    SwitchMerge,
    /// A sequential log block was completed with so many units.
    PartialMerge(u64),
    /// So many units of a logical block were gathered into a new block.
    FullMerge(u64),
    /// So many cold units were copied into a worn block.
    WearSwap(u64),
    /// A nameless unit moved.
    Migration,
    /// So many units of flash were passed over.
    Wasted(u64),
    /// The free space has fallen to so many units.
    SpaceLow(u64),
    /// So many units of a log block stayed page-mapped.
    Kept(u64),
    /// A log block was passed over.
    BlockKept,
    /// An entry of the map was looked up, and was in RAM or not.
    LookUp(bool),
    /// A translation page was read.
    MapRead,
    /// A translation page was programmed.
    MapProgram,
    /// A unit was in the cache of data, or not.
    Cached(bool),
    /// So many pages were programmed for this placement stream.
    Streamed(u8, u64),
    /// This has happened to the object whose id is in place of a name.
    Object(EventKind, Name),
    /// So much of what this counts.
    Other(Stat, u64),
}

/// What a placement stream has cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StreamBytes {
    /// In the host's write requests.
    pub written: u64,
    /// In the stream's blocks, with copies and padding.
    pub programmed: u64,
}

/// A value for every [`Stat`]. It displays as lines of name and value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stats([u64; Stat::ALL.len()]);

impl Default for Stats {
    fn default() -> Self {
        Self([0; Stat::ALL.len()])
    }
}

impl Stats {
    /// The value of `stat`.
    #[inline]
    pub fn get(&self, stat: Stat) -> u64 {
        self.0.get(stat.slot()).copied().unwrap_or(0)
    }

    /// Replaces the value of `stat`.
    #[inline]
    pub fn set(&mut self, stat: Stat, value: u64) {
        if let Some(slot) = self.0.get_mut(stat.slot()) {
            *slot = value;
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, stat: Stat, amount: u64) {
        self.set(stat, self.get(stat).saturating_add(amount));
    }

    pub(crate) fn record(&mut self, work: Work) {
        let (event, moved, units) = match work {
            Work::Cleaned(units) => (Stat::GcVictims, Stat::GcUnitsMoved, units),
            Work::SwitchMerge => (Stat::MergesSwitch, Stat::GcUnitsMoved, 0),
            Work::PartialMerge(units) => (Stat::MergesPartial, Stat::GcUnitsMoved, units),
            Work::FullMerge(units) => (Stat::MergesFull, Stat::GcUnitsMoved, units),
            Work::WearSwap(units) => (Stat::WearSwaps, Stat::WearUnitsMoved, units),
            Work::Migration => return self.add(Stat::NamelessMigrations, 1),
            Work::Wasted(units) => return self.add(Stat::NamelessWastedPages, units),
            Work::SpaceLow(_) | Work::Streamed(..) | Work::Object(..) => return,
            Work::Other(stat, amount) => return self.add(stat, amount),
            Work::Kept(units) => {
                self.add(Stat::LogUnitsKept, units);
                return self.add(Stat::GcUnitsMoved, units);
            }
            Work::BlockKept => return self.add(Stat::LogBlocksKept, 1),
            Work::LookUp(true) => return self.add(Stat::MapHits, 1),
            Work::LookUp(false) => return self.add(Stat::MapMisses, 1),
            Work::MapRead => return self.add(Stat::MapReads, 1),
            Work::MapProgram => return self.add(Stat::MapPrograms, 1),
            Work::Cached(true) => return self.add(Stat::CacheHits, 1),
            Work::Cached(false) => return self.add(Stat::CacheMisses, 1),
        };
        self.add(event, 1);
        self.add(moved, units);
    }

    /// What has been counted since `earlier`, with today's levels.
    pub fn since(&self, earlier: &Self) -> Self {
        let mut change = self.clone();
        for &stat in Stat::ALL.iter().filter(|stat| stat.is_counter()) {
            change.set(stat, self.get(stat).saturating_sub(earlier.get(stat)));
        }
        change
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Stat::ALL
            .iter()
            .try_for_each(|&stat| writeln!(f, "{} {}", stat.name(), self.get(stat)))
    }
}
