// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Retiring addresses, after a trim or an exchange for a physical one. No OOB can be rewritten, so
//! each retirement is logged in a record before it takes effect.

use super::{exceptions::Exceptions, FsdvFtl};
use crate::model::{
    flash::{Note, RecordUpdate, UnitStates, MAX_NOTES},
    parts::blocks::Blocks,
    prelude::*,
};
use core::ops::Range;

/// What it takes to remove a mapping.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Removal {
    /// Nothing: it has been removed, or its data has been replaced.
    Needless,
    /// The unit is where its new address says, and becomes direct.
    InPlace(Physical),
    /// The unit has moved since the host asked, and the new address needs a copy of its own.
    Copy(Physical),
    /// That copy was made before a power cut, and only the old address is left to end.
    Finish,
}

struct Units<'a, P: Platform>(&'a Blocks<P>, &'a Exceptions<P>);

impl<P: Platform> UnitStates for Units<'_, P> {
    fn live(&self, word: u64) -> u64 {
        self.0.live(word)
    }

    fn unsettled(&self, word: u64) -> u64 {
        !self.1.direct_word(word)
    }
}

impl<P: Platform> FsdvFtl<P> {
    /// For a unit as `get_address` has described it.
    pub(super) fn removal(
        &self,
        flash: &impl Flash<P::Payload>,
        unit: &Descriptor,
    ) -> Result<Removal> {
        let (old, new) = (Logical(unit.name.address), Logical(unit.ticket));
        let (names, stamp) = (&self.exceptions, unit.name.stamp);
        let is_same = |&at: &Physical| flash.inspect(at).is_some_and(|oob| oob.sequence == stamp);
        let is_change = new.0 != 0 && new != old;
        let Some(at) = names.mapped(old).filter(|at| is_change && is_same(at)) else {
            return Ok(Removal::Needless);
        };
        if let Some(other) = names.find(flash, new) {
            let oob = flash.inspect(other);
            let is_copy = oob.is_some_and(|oob| oob.metadata.original() == stamp);
            return is_copy.then_some(Removal::Finish).ok_or(Error::Stale);
        }
        match (names.parse(new), names.unit_at(flash, new)) {
            (_, Some(target)) if target == at => Ok(Removal::InPlace(at)),
            // No unit can ever come to lie at such an address.
            (Some((generation, _)), None) if generation < names.birth_of(flash, at) => {
                Ok(Removal::Copy(at))
            }
            _ => Err(Error::Stale),
        }
    }

    /// Ends the addresses for which `choose` gives one. Those with a place keep their unit there,
    /// as a direct one. Returns their number, and when that is durable.
    pub(super) fn retire<F: Flash<P::Payload>, T>(
        &mut self,
        flash: &mut F,
        items: impl IntoIterator<Item = T>,
        now: Nanos,
        choose: impl Fn(&Self, &F, T) -> Option<(Logical, Option<Physical>)>,
    ) -> Result<(u64, Nanos)> {
        let (mut retired, mut done, mut waiting) = (0, now, 0);
        for item in items {
            let chosen = choose(self, flash, item);
            let Some((old, place)) =
                chosen.filter(|&(old, _)| self.exceptions.find(flash, old).is_some())
            else {
                continue;
            };
            place.map_or(Ok(()), |place| {
                self.exceptions.reserve_direct(place, flash.memory())
            })?;
            let new = place.and_then(|place| self.exceptions.physical_address(flash, place));
            *self.notes.at_mut(waiting as u64)? = Note::Retired(old, new);
            (retired, waiting) = (retired + 1, waiting + 1);
            if waiting == MAX_NOTES {
                done = done.max(self.apply_notes(flash, core::mem::take(&mut waiting), now)?);
            }
        }
        if waiting > 0 {
            done = done.max(self.apply_notes(flash, waiting, now)?);
        }
        self.exceptions.shrink(flash.memory());
        Ok((retired, done))
    }

    /// Ends `addresses` together with their data, and returns when that is durable.
    pub(super) fn trim(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        addresses: impl IntoIterator<Item = Logical>,
        now: Nanos,
    ) -> Result<Nanos> {
        let (_, done) = self.retire(flash, addresses, now, |_, _, old| Some((old, None)))?;
        Ok(done)
    }

    /// Records the first `count` notes, and does what they say.
    fn apply_notes(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        count: usize,
        now: Nanos,
    ) -> Result<Nanos> {
        let (discarded, notes) = (0..0, self.notes.get(..count).unwrap_or_default());
        let blocks = &mut self.logs.stripes.blocks;
        let states = Units(blocks, &self.exceptions);
        let done = flash.record(RecordUpdate { discarded, notes }, &states, now)?;
        for note in notes {
            let &Note::Retired(old, new) = note else {
                continue;
            };
            match (self.exceptions.remove(flash, old)?, new) {
                (Some(unit), Some(_)) => self.exceptions.set_direct(unit, true)?,
                (Some(unit), None) => blocks.invalidate(flash, unit, done)?,
                (None, _) => {}
            }
        }
        Ok(done)
    }

    /// The addresses that may be among the logical `units`: those, or the map's if it has fewer.
    /// Removing one does not disturb the walk.
    pub(super) fn walk(&self, units: Range<u64>) -> impl FnMut(&Exceptions<P>) -> Option<Logical> {
        let mut slots = 0..self.exceptions.map.len();
        let by_slot = slots.end < units.end.saturating_sub(units.start);
        let mut rest = units.clone();
        move |exceptions| {
            if by_slot {
                let mut entries = slots.by_ref().rev().filter_map(|at| exceptions.map.at(at));
                let (address, _) = entries.find(|(address, _)| units.contains(address))?;
                Some(Logical(address))
            } else {
                rest.by_ref()
                    .map(Logical)
                    .find(|&address| exceptions.mapped(address).is_some())
            }
        }
    }

    pub(super) fn discard_logical(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        discarded: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        let mut walk = self.walk(discarded.clone());
        let Some(mut address) = walk(&self.exceptions) else {
            return Ok(now);
        };
        let blocks = &mut self.logs.stripes.blocks;
        let (states, notes) = (Units(blocks, &self.exceptions), &[]);
        let done = flash.record(RecordUpdate { discarded, notes }, &states, now)?;
        while let Some(unit) = self.exceptions.remove(flash, address)? {
            blocks.invalidate(flash, unit, done)?;
            address = walk(&self.exceptions).unwrap_or(address);
        }
        self.exceptions.shrink(flash.memory());
        Ok(done)
    }
}
