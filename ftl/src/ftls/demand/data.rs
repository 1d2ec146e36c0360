// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The cache of data: taking units in, and sending them on to flash.

use super::DemandFtl;
use crate::model::{parts::ftl::Ftl, prelude::*};
use core::ops::Range;

#[derive(Clone)]
pub(super) struct Cached<T> {
    pub(super) cell: Cell<T>,
    /// Whether it is not on flash. Otherwise it shares the payload there.
    pub(super) is_new: bool,
}

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self {
            cell: Cell::default(),
            is_new: false,
        }
    }
}

impl<T: Clone> Cached<T> {
    pub(super) fn copy_of(cell: &Cell<T>, is_new: bool) -> Self {
        let cell = cell.clone();
        Self { cell, is_new }
    }
}

impl<P: Platform> DemandFtl<P> {
    /// The place of `unit` among those that have been evicted.
    fn among_leaving(&self, unit: Logical) -> Option<usize> {
        let mut leaving = self.evicted.iter().take(self.leaving);
        leaving.position(|&other| other == unit)
    }

    /// Takes `unit` out of `data`, whatever the cache thinks of it.
    fn remove(&mut self, unit: Logical, memory: &mut Memory) -> Result {
        let Some(cached) = self.data.remove(unit.0)? else {
            return Ok(());
        };
        memory.refund(u64::from(cached.is_new) * cached.cell.footprint());
        if let Some(index) = self.among_leaving(unit) {
            self.leaving -= 1;
            self.evicted.swap(index, self.leaving);
        }
        Ok(())
    }

    pub(super) fn forget(&mut self, unit: Logical, memory: &mut Memory) -> Result {
        self.map.cache.drop_data(unit)?;
        self.remove(unit, memory)
    }

    /// Programs the units that have been evicted.
    fn program_evicted(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        let Some(mut staging) = self.staging.take_if(|_| self.leaving > 0) else {
            return Ok(now);
        };
        let cells = staging.get_mut(..self.leaving).unwrap_or_default();
        for (cell, unit) in cells.iter_mut().zip(self.evicted.iter()) {
            let cached = self.data.find(unit.0);
            *cell = cached.map_or_else(Cell::default, |cached| cached.cell.clone());
        }
        let done = self.program(flash, cells, self.map.cache.maps_data(), now);
        cells.fill_with(Cell::default);
        self.staging = Some(staging);
        done
    }

    /// Puts `unit` on its way out. There is room for that.
    fn evict(&mut self, unit: Logical, memory: &mut Memory) -> Result {
        match self.data.find(unit.0) {
            Some(cached) if !cached.is_new => self.remove(unit, memory),
            Some(_) if self.among_leaving(unit).is_none() => {
                *self.evicted.at_mut(self.leaving as u64)? = unit;
                self.leaving += 1;
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Brings the cache within its size, and returns when what has left it is on flash.
    pub(super) fn trim(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        let mut done = now;
        loop {
            if self.leaving == self.evicted.len() {
                done = done.max(self.program_evicted(flash, now)?);
            }
            let (unit, trimmed) = self.map.trim(flash, &mut self.logs.stripes.blocks, now)?;
            done = done.max(trimmed);
            match unit {
                Some(unit) => self.evict(unit, flash.memory())?,
                None => return Ok(done),
            }
        }
    }

    /// The same after a step that stands. Without memory, the next write tries again and fails.
    pub(super) fn try_trim(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        done: Nanos,
        now: Nanos,
    ) -> Result<Nanos> {
        Ok(optional(self.trim(flash, now))?.map_or(done, |trimmed| trimmed.max(done)))
    }

    pub(super) fn cache(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        self.map.reserve(cells.len() as u64, flash.memory())?;
        self.data.reserve(cells.len() as u64, flash.memory())?;
        let mut ready = now;
        for cell in cells.iter() {
            let unit = cell.oob.logical;
            if self.map.cache.maps_data() {
                ready = ready.max(self.map.load(flash, unit, false, now)?);
            }
            flash.count(Work::Cached(self.data.find(unit.0).is_some()));
            self.remove(unit, flash.memory())?;
            self.map.cache.use_data(unit, true)?;
            flash.memory().charge(cell.footprint());
            self.data.insert(unit.0, Cached::copy_of(cell, true))?;
        }
        Ok(ready + self.ram)
    }

    /// Programs all that is cached, unless the flash has it already.
    pub(super) fn empty_cache(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        now: Nanos,
    ) -> Result<Nanos> {
        let mut done = self.program_evicted(flash, now)?;
        // What is on its way out stays among the first.
        while let Some((unit, cached)) = self.data.at(self.leaving as u64) {
            P::relax();
            let unit = Logical(unit);
            if self.sequence_of(flash, unit) >= cached.cell.oob.sequence {
                self.forget(unit, flash.memory())?;
                continue;
            }
            self.evict(unit, flash.memory())?;
            if self.leaving == self.evicted.len() {
                done = done.max(self.program_evicted(flash, now)?);
                done = done.max(self.trim(flash, now)?);
                done = done.max(self.program_evicted(flash, now)?);
            }
        }
        done = done.max(self.program_evicted(flash, now)?);
        Ok(done.max(self.trim(flash, now)?))
    }

    /// The cached units go with the record, before a cut can come. Power-on would write them out, and
    /// the next power-on would take them for discarded.
    pub(super) fn record_discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        units: &Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        let blocks = &self.logs.stripes.blocks;
        let done = blocks.record_discard(flash, units.clone(), now)?;
        self.discard_cached(units, flash.memory()).map(|()| done)
    }

    pub(super) fn discard_cached(&mut self, units: &Range<u64>, memory: &mut Memory) -> Result {
        if units.end - units.start < self.data.len() {
            let forget = |unit| self.forget(Logical(unit), memory);
            return units.clone().try_for_each(forget);
        }
        for index in (0..self.data.len()).rev() {
            if let Some((unit, _)) = self.data.at(index).filter(|(unit, _)| units.contains(unit)) {
                self.forget(Logical(unit), memory)?;
            }
        }
        Ok(())
    }
}
