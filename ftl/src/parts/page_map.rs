// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A map with an entry for each logical unit that holds data.

use super::{
    copy::{Directory, L2p},
    ftl::ENTRY_BYTES,
};
use crate::model::prelude::*;
use core::ops::Range;

/// About so many, which are 4 MiB, stay in a CPU's cache.
const CACHED_ENTRIES: u64 = 1 << 19;

#[derive(Clone)]
pub(crate) struct PageMap<P: Platform> {
    entries: Table<P, Link>,
    in_use: u64,
}

impl<P: Platform> PageMap<P> {
    pub(crate) fn new(units: u64, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            entries: Table::new(units, memory)?,
            in_use: 0,
        })
    }

    #[inline]
    pub(crate) fn get(&self, unit: Logical) -> Option<Physical> {
        self.entries.get(unit.0).get().map(Physical)
    }

    #[inline]
    pub(crate) fn reserve(&mut self, unit: Logical, memory: &mut Memory) -> Result {
        self.entries.reserve(unit.0, memory)
    }

    /// Points the reserved entry of `unit` at `target`, and returns where it pointed.
    #[inline]
    pub(crate) fn replace(&mut self, unit: Logical, target: Physical) -> Result<Option<Physical>> {
        let old = core::mem::replace(self.entries.entry(unit.0)?, Link::to(target.0)).get();
        self.in_use += u64::from(old.is_none());
        Ok(old.map(Physical))
    }

    /// Clears the first entry in use among `units`, moves `units` past it, and returns where it
    /// pointed.
    pub(crate) fn take_next(&mut self, units: &mut Range<u64>) -> Option<Physical> {
        self.take_next_if(units, |_| true)
    }

    /// The same among the entries that point at a unit that `is_chosen`.
    pub(crate) fn take_next_if(
        &mut self,
        units: &mut Range<u64>,
        is_chosen: impl Fn(Physical) -> bool,
    ) -> Option<Physical> {
        loop {
            let (unit, old) = self.first_in(units)?;
            units.start = unit + 1;
            if is_chosen(old) {
                *self.entries.find_mut(unit)? = Link::NONE;
                self.in_use -= 1;
                return Some(old);
            }
        }
    }

    /// The first entry in use among `units`, and where it points.
    pub(crate) fn first_in(&self, units: &Range<u64>) -> Option<(u64, Physical)> {
        let mut from = units.start;
        loop {
            let unit = self.entries.next_reserved(from, units.end)?;
            match self.get(Logical(unit)) {
                Some(at) => return Some((unit, at)),
                None => from = unit + 1,
            }
        }
    }

    /// Points the reserved entry of `unit` at `copy`, unless it has a newer one. Returns the loser.
    pub(crate) fn keep_newest(
        &mut self,
        unit: Logical,
        copy: Physical,
        sequence_of: impl Fn(Physical) -> u64,
    ) -> Result<Option<Physical>> {
        match self.get(unit) {
            Some(other) if sequence_of(other) > sequence_of(copy) => Ok(Some(copy)),
            _ => self.replace(unit, copy),
        }
    }

    pub(crate) fn in_use(&self) -> u64 {
        self.in_use
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.in_use * ENTRY_BYTES
    }

    /// Checks that the entries in use are as many as the `live` units that they were found for.
    pub(crate) fn check(&self, live: u64) -> Result {
        let links = self.entries.iter().filter_map(|(_, link)| link.get());
        let mapped = links.count() as u64;
        let is_counted = mapped == live && mapped == self.in_use;
        ensure(is_counted, "the map points at a dead unit")
    }
}

impl<P: Platform> Directory<P::Payload> for PageMap<P> {
    /// In a loop this short the cache misses overlap, and in a large map they are half of a copy's cost.
    fn preload(&self, units: impl Iterator<Item = Logical>) {
        if self.in_use > CACHED_ENTRIES {
            for unit in units {
                core::hint::black_box(self.entries.get(unit.0));
            }
        }
    }

    #[inline]
    fn moved(
        &mut self,
        _: &mut impl Flash<P::Payload>,
        oob: &mut Oob,
        from: Physical,
        to: Physical,
    ) -> Result {
        let old = self.replace(oob.logical, to)?;
        ensure(old == Some(from), "the map misses a live unit")
    }
}

impl<P: Platform> L2p<P::Payload> for PageMap<P> {
    #[inline]
    fn remap(
        &mut self,
        _: &impl Flash<P::Payload>,
        oob: &Oob,
        unit: Physical,
        _: Nanos,
    ) -> Result<Option<Physical>> {
        self.replace(oob.logical, unit)
    }
}
