// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the map journal says, in RAM: for each stamp in it, the addresses that lead to that unit.

use crate::model::{hash_table::HashTable, parts::page_map::PageMap, prelude::*};
use core::{iter::successors, ops::Range};

const NOT_HELD: Error = Error::Corrupt("the share table misses a stamp");

/// An address that the journal has or had.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    /// Where in the journal its latest run starts, if that maps it.
    pub(super) run: Link,
    /// 0 once it has been overwritten or discarded.
    pub(super) stamp: u64,
    /// The other addresses with that stamp.
    previous: Link,
    next: Link,
}

/// A live unit whose addresses are in the journal.
#[derive(Clone, Copy, Default)]
pub(super) struct Shared {
    /// None until a transaction's write has been programmed.
    pub(super) at: Link,
    first: Link,
    /// During a commit, with those that are about to join.
    pub(super) sharers: u64,
}

#[derive(Clone)]
pub(crate) struct ShareTable<P: Platform> {
    pub(super) entries: Table<P, Entry>,
    /// By their stamps.
    pub(super) units: HashTable<P, Shared>,
    addresses: u64,
}

impl<P: Platform> ShareTable<P> {
    pub(super) fn new((logical, physical): (u64, u64), memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            entries: Table::new(logical, memory)?,
            // A commit reserves one for each address that it changes.
            units: HashTable::new(physical + logical, memory)?,
            addresses: 0,
        })
    }

    pub(super) fn addresses(&self) -> u64 {
        self.addresses
    }

    pub(super) fn shared(&self) -> u64 {
        self.addresses.saturating_sub(self.units.len())
    }

    /// The addresses that lead to the unit with `stamp`, if the journal has them.
    pub(crate) fn sharers(&self, stamp: u64) -> impl Iterator<Item = Logical> + '_ {
        let first = self.units.find(stamp).and_then(|unit| unit.first.get());
        successors(first, |&unit| self.entries.get(unit).next.get()).map(Logical)
    }

    /// Whether the journal leads from `unit` to the data with `stamp`.
    pub(crate) fn leads_to(&self, unit: Logical, stamp: u64) -> bool {
        self.entries.get(unit.0).stamp == stamp
    }

    /// Those of `units` that may have an entry.
    pub(super) fn next_entry(&self, units: &mut Range<u64>) -> Option<u64> {
        let unit = self.entries.next_reserved(units.start, units.end)?;
        units.start = unit + 1;
        Some(unit)
    }

    /// Whether a journal that begins at `start` maps any of `units`.
    pub(super) fn is_in_journal(&self, units: &Range<u64>, start: u64) -> bool {
        let mut units = units.clone();
        core::iter::from_fn(|| self.next_entry(&mut units))
            .any(|unit| self.entries.get(unit).run.get() >= Some(start))
    }

    /// Counts one more sharer of the unit with `stamp`, which is `at` there unless it is known.
    pub(super) fn expect(&mut self, stamp: u64, at: Link) -> Result {
        let mut unit = self.units.get(stamp).unwrap_or(Shared {
            at,
            ..Shared::default()
        });
        unit.sharers += 1;
        self.units.insert(stamp, unit).map(drop)
    }

    /// Makes `unit`, which has no stamp, a sharer that was expected. Returns where its data is.
    pub(super) fn join(&mut self, unit: u64, stamp: u64) -> Result<Physical> {
        let shared = self.units.find_mut(stamp).ok_or(NOT_HELD)?;
        let next = core::mem::replace(&mut shared.first, Link::to(unit));
        let at = shared.at.get().map(Physical).ok_or(NOT_HELD)?;
        if let Some(next) = next.get() {
            self.entries.entry(next)?.previous = Link::to(unit);
        }
        let entry = self.entries.entry(unit)?;
        (entry.stamp, entry.previous, entry.next) = (stamp, Link::NONE, next);
        self.addresses += 1;
        Ok(at)
    }

    /// Notes that `unit` leads to `old` no more. Returns that, unless other addresses still do.
    pub(super) fn leave(&mut self, unit: u64, old: Option<Physical>) -> Result<Option<Physical>> {
        let Entry {
            stamp,
            previous,
            next,
            ..
        } = self.entries.get(unit);
        if stamp == 0 {
            return Ok(old);
        }
        self.entries.entry(unit)?.stamp = 0;
        self.addresses -= 1;
        let shared = self.units.find_mut(stamp).ok_or(NOT_HELD)?;
        match previous.get() {
            Some(previous) => self.entries.entry(previous)?.next = next,
            None => shared.first = next,
        }
        if let Some(next) = next.get() {
            self.entries.entry(next)?.previous = previous;
        }
        shared.sharers -= 1;
        if shared.sharers > 0 {
            return Ok(None);
        }
        self.units.remove(stamp).map(|_| old)
    }

    /// Notes that the data with this OOB, new or a copy, is `at` there. Returns the unit that this leaves dead.
    #[inline(never)]
    pub(super) fn place(
        &mut self,
        pages: &mut PageMap<P>,
        (unit, stamp): (Logical, u64),
        at: Physical,
    ) -> Result<Option<Physical>> {
        let Some(shared) = self.units.find_mut(stamp) else {
            let old = pages.replace(unit, at)?;
            return self.leave(unit.0, old);
        };
        let old = core::mem::replace(&mut shared.at, Link::to(at.0));
        for sharer in self.sharers(stamp) {
            pages.replace(sharer, at)?;
        }
        Ok(old.get().map(Physical))
    }

    pub(super) fn check(&self, flash: &impl Flash<P::Payload>, pages: &PageMap<P>) -> Result {
        let (start, mut addresses) = (flash.journal()?.start, 0);
        for (stamp, shared) in self.units.entries() {
            let at = shared.at.get().map(Physical);
            let oob = at.and_then(|at| flash.inspect(at));
            let is_there = oob.is_some_and(|oob| oob.sequence == stamp);
            ensure(is_there, "a shared unit is not where the table has it")?;
            let is_sound = |unit: &Logical| {
                let entry = self.entries.get(unit.0);
                entry.stamp == stamp && entry.run.get() >= Some(start) && pages.get(*unit) == at
            };
            let sharers = self.sharers(stamp).take_while(is_sound).count() as u64;
            let is_counted = sharers > 0 && sharers == shared.sharers;
            ensure(is_counted, "a shared unit miscounts its addresses")?;
            addresses += sharers;
        }
        let is_counted = addresses == self.addresses;
        ensure(is_counted, "the share table miscounts its addresses")?;
        self.units.check()
    }
}
