// SPDX-License-Identifier: GPL-2.0 OR MIT

//! APS: single entries and written units, each in a partition of the RAM.
//!
//! Behind each partition, a *ghost* remembers what one more step of RAM would have kept. After each
//! interval, a step goes to the partition whose ghost would have saved more flash time. Shim, Seo, Kim
//! and Maeng, *An Adaptive Partitioning Scheme for DRAM-based Cache in Solid State Drives*.

use super::policy::{with_slack, Entries, Policy, Victim, PAIR_BYTES};
use crate::model::{parts::ftl::ENTRY_BYTES, prelude::*};

plug_in! {
    topics {
        Aps "Mapping cache" {
            settings {
                44 aps_interval ApsInterval, Count { min: 1, max: 1 << 32 }, 1000,
                    "The requests after which APS divides its RAM anew.";
            }
        }
    }
}

/// The RAM has about so many steps.
const STEPS: u64 = 64;
/// What a read and a program cost. They are fixed, so that placement does not depend on the timing.
const READ_COST: u64 = 1;
const PROGRAM_COST: u64 = 8;

#[derive(Clone)]
struct Ghost<P: Platform> {
    evicted: Lru<P>,
    capacity: u64,
    /// What its hits in this interval have cost.
    loss: u64,
}

impl<P: Platform> Ghost<P> {
    fn new(capacity: u64, memory: &mut Memory) -> Result<Self> {
        let evicted = Lru::new(capacity + 1, memory)?;
        Ok(Self {
            evicted,
            capacity,
            loss: 0,
        })
    }

    /// It takes all its memory at once, since an eviction must need none.
    fn reserve(&mut self, memory: &mut Memory) -> Result {
        let room = self.capacity + 1 - self.evicted.len();
        self.evicted.entries.reserve(room, memory)
    }

    fn add(&mut self, unit: u64) -> Result {
        self.evicted.touch(unit)?;
        self.evicted.pop_over(self.capacity).map(drop)
    }
}

#[derive(Clone)]
pub(crate) struct Aps<P: Platform> {
    entries: Entries<P>,
    units: Lru<P>,
    entry_ghost: Ghost<P>,
    unit_ghost: Ghost<P>,
    unit_bytes: u64,
    /// In units: the RAM without the ghosts, the partition for data, and a step.
    total: u64,
    for_data: u64,
    step: u64,
    interval: u64,
    requests: u64,
}

impl<P: Platform> Aps<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let (ram, unit_bytes) = (config.settings.get(Key::Ram), config.geometry.unit_bytes);
        let step = (ram / unit_bytes / STEPS).max(1);
        let step_entries = step * unit_bytes / PAIR_BYTES;
        let total = (ram - (step + step_entries) * ENTRY_BYTES) / unit_bytes;
        let mut aps = Self {
            entries: Entries::new(config, memory)?,
            units: Lru::new(with_slack(total, config), memory)?,
            entry_ghost: Ghost::new(step_entries.min(config.units()), memory)?,
            unit_ghost: Ghost::new(step, memory)?,
            unit_bytes,
            total,
            for_data: 0,
            step,
            interval: config.settings.get(Key::ApsInterval),
            requests: 0,
        };
        aps.divide(total / 2);
        Ok(aps)
    }

    /// Each partition keeps a step.
    fn divide(&mut self, for_data: u64) {
        self.for_data = for_data.min(self.total - self.step).max(self.step);
        self.entries.capacity = (self.total - self.for_data) * self.unit_bytes / PAIR_BYTES;
    }

    pub(super) fn count_request(&mut self) {
        self.requests += 1;
        if self.requests % self.interval == 0 {
            let [of_entries, of_units] = [&mut self.entry_ghost, &mut self.unit_ghost]
                .map(|ghost| core::mem::take(&mut ghost.loss));
            self.divide(match of_units.cmp(&of_entries) {
                core::cmp::Ordering::Greater => self.for_data + self.step,
                core::cmp::Ordering::Equal => self.for_data,
                core::cmp::Ordering::Less => self.for_data - self.step,
            });
        }
    }
}

impl<P: Platform> Policy for Aps<P> {
    fn reserve(&mut self, uses: u64, memory: &mut Memory) -> Result {
        self.entry_ghost.reserve(memory)?;
        self.unit_ghost.reserve(memory)?;
        self.entries.reserve(uses, memory)?;
        self.units.entries.reserve(uses, memory)
    }

    fn has_entry(&self, unit: Logical) -> bool {
        self.entries.has_entry(unit)
    }

    /// A miss that comes with a write costs the entry's write-back too.
    fn use_entry(&mut self, unit: Logical, is_bulk: bool) -> Result {
        if self.entry_ghost.evicted.remove(unit.0)? {
            self.entry_ghost.loss += READ_COST + u64::from(is_bulk) * PROGRAM_COST;
        }
        self.entries.use_entry(unit, is_bulk)
    }

    fn use_data(&mut self, unit: Logical, is_write: bool) -> Result {
        if is_write || self.units.contains(unit.0) {
            self.units.touch(unit.0)?;
        }
        let ghost = &mut self.unit_ghost;
        ghost.loss += match is_write {
            true => u64::from(ghost.evicted.remove(unit.0)?) * PROGRAM_COST,
            false => u64::from(ghost.evicted.contains(unit.0)) * READ_COST,
        };
        Ok(())
    }

    fn drop_data(&mut self, unit: Logical) -> Result {
        self.units.remove(unit.0).map(drop)
    }

    fn is_over(&self) -> bool {
        self.entries.is_over() || self.units.len() > self.for_data
    }

    fn evict(&mut self) -> Result<Option<Victim>> {
        if let Some(Victim::Entry(unit)) = self.entries.evict()? {
            self.entry_ghost.add(unit.0)?;
            return Ok(Some(Victim::Entry(unit)));
        }
        let Some(unit) = self.units.pop_over(self.for_data)? else {
            return Ok(None);
        };
        self.unit_ghost.add(unit)?;
        Ok(Some(Victim::Data(Logical(unit))))
    }

    fn map_bytes(&self) -> u64 {
        self.entries.map_bytes()
            + (self.entry_ghost.evicted.len() + self.unit_ghost.evicted.len()) * ENTRY_BYTES
    }
}
