// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Zones that have failed: they are read-only or offline until they are restored.
//!
//! The FTL knows nothing of it, and keeps their data.

use super::{rules, Condition, Zones};
use crate::model::{
    drive::{Drive, Extent, Medium},
    prelude::*,
};

impl Condition {
    /// Whether it is read-only or offline.
    pub fn has_failed(self) -> bool {
        matches!(self, Self::ReadOnly | Self::Offline)
    }

    /// Fails unless a zone can be written and managed in it.
    #[inline]
    pub(super) fn admit_change(self) -> Result {
        match self {
            Self::ReadOnly => Err(rules::READ_ONLY),
            Self::Offline => Err(rules::OFFLINE),
            _ => Ok(()),
        }
    }
}

impl<P: Platform> Zones<P> {
    /// Fails if any of `extent` is offline.
    #[inline]
    pub(in crate::model::drive) fn admit_read(&self, Extent { offset, len }: Extent) -> Result {
        if self.offline == 0 || len == 0 {
            return Ok(());
        }
        (offset / self.layout.size..(offset + len).div_ceil(self.layout.size))
            .filter_map(|zone| self.failed.get(zone))
            .filter(|&condition| condition == Condition::Offline)
            .try_for_each(Condition::admit_change)
    }

    fn next_failed(&self, mut from: u64) -> Option<(u64, Condition)> {
        loop {
            from = self.failed.next_reserved(from, self.layout.count)?;
            match self.failed.get(from) {
                Some(condition) => return Some((from, condition)),
                None => from += 1,
            }
        }
    }

    /// At power-on, over the conditions that the zones' data gives them.
    pub(super) fn recover_failed(&mut self, memory: &mut Memory) -> Result {
        let mut from = 0;
        while let Some((zone, condition)) = self.next_failed(from) {
            self.states.reserve(zone, memory)?;
            self.set(zone, condition)?;
            from = zone + 1;
        }
        Ok(())
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// The number and the condition of the first zone from `from` on that is read-only or offline.
    pub fn next_failed_zone(&self, from: u64) -> Option<(u64, Condition)> {
        self.zones.as_ref()?.next_failed(from)
    }

    /// The number of the zone that has the byte at `offset`, if that can fail.
    fn fallible_zone_at(&mut self, offset: u64) -> Result<u64> {
        let (index, zone) = self.zone_at(offset)?;
        let conventional = Error::Zone("a conventional zone cannot be read-only or offline");
        require(zone.condition != Condition::Conventional, conventional).map(|()| index)
    }

    /// Makes the zone that has the byte at `offset` read-only or offline.
    pub(in crate::model::drive) fn fail_zone(
        &mut self,
        offset: u64,
        condition: Condition,
    ) -> Result {
        let index = self.fallible_zone_at(offset)?;
        let zones = self.zones.as_deref_mut().ok_or(Error::Unsupported)?;
        let memory = self.flash.memory();
        zones.states.reserve(index, memory)?;
        memory.for_flash(|memory| zones.failed.reserve(index, memory))?;
        *zones.failed.entry(index)? = Some(condition);
        zones.set(index, condition)
    }

    /// Resets that zone if it has failed, and returns when that is done.
    pub(in crate::model::drive) fn restore_zone(&mut self, offset: u64) -> Result<Nanos> {
        let index = self.fallible_zone_at(offset)?;
        if self.zones()?.failed.get(index).is_none() {
            return Ok(self.now);
        }
        self.check_power()?;
        self.begin_change()?;
        *self.zones()?.failed.entry(index)? = None;
        self.reset_zone(index)
    }
}
