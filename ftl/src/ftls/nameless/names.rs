// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The physical segment: what can be done with a name.

use super::NamelessFtl;
use crate::model::{flash::Note, prelude::*};

impl<P: Platform> NamelessFtl<P> {
    /// Where the data of `name` is now.
    #[inline(never)]
    pub(super) fn resolve(&self, flash: &impl Flash<P::Payload>, name: Name) -> Result<Physical> {
        require(name.address < self.geometry.units(), Error::OutOfRange)?;
        let unit = self.geometry.at_address(self.segments.remap.follow(name));
        let is_named = |oob: Oob| oob.logical == Logical::NAMELESS && oob.sequence == name.stamp;
        let is_valid = self.live_oob(flash, unit).is_some_and(is_named);
        require(is_valid, Error::Stale).map(|()| unit)
    }

    /// Writes a nameless `cell`, in place of `old` or into free space. The caller has checked that.
    /// Returns its name, and when the write is finished.
    #[inline(always)]
    pub(super) fn write_nameless(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cell: Cell<P::Payload>,
        old: Option<Name>,
        now: Nanos,
    ) -> Result<(Name, Nanos)> {
        let (stamp, plane) = (cell.oob.sequence, self.make_room(flash, now)?);
        let old = old
            .map(|name| self.note_free(flash, name, now))
            .transpose()?;
        let (unit, done) = self.place(flash, plane, cell, now)?;
        self.named += 1;
        if let Some(old) = old {
            self.release_name(flash, old, done)?;
        }
        self.watch_space(flash);
        Ok((self.geometry.name_of(unit, stamp), done))
    }

    /// Frees the unit `name`, which the caller has checked, and any migration of it.
    pub(super) fn free(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        name: Name,
        now: Nanos,
    ) -> Result {
        let unit = self.note_free(flash, name, now)?;
        self.release_name(flash, unit, now)
    }

    /// Returns where the unit is, and its stamp.
    #[inline]
    fn note_free(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        name: Name,
        now: Nanos,
    ) -> Result<(Physical, u64)> {
        // Since the name was checked, its unit can only have migrated, which the remap table would show.
        let unit = match self.segments.remap.find(name.stamp) {
            Some(_) => self.resolve(flash, name)?,
            None => self.geometry.at_address(name.address),
        };
        self.note(flash, Note::Freed(unit, name.stamp), now)
            .map(|()| (unit, name.stamp))
    }

    #[inline]
    fn release_name(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        (unit, stamp): (Physical, u64),
        superseded: Nanos,
    ) -> Result {
        self.segments.remap.forget(stamp)?;
        self.named -= 1;
        self.invalidate(flash, unit, superseded)
    }

    pub(super) fn acknowledge(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: &Descriptor,
        now: Nanos,
    ) -> Result {
        let entry = self.segments.remap.announced(unit.name, unit.ticket)?;
        let at = self.geometry.at_address(entry.current);
        if entry.current == entry.announced
            && !self.open_block_mut(self.plane_of(at))?.settle_unit(at)
        {
            let birth = flash.birth(self.geometry.split(at).0);
            self.note(flash, Note::Acknowledged(at, birth), now)?;
        }
        self.segments.remap.acknowledge(entry)
    }

    /// The live nameless unit at `unit`, if there is one.
    pub(super) fn describe(
        &self,
        flash: &impl Flash<P::Payload>,
        unit: Physical,
    ) -> Option<Descriptor> {
        let oob = self.live_oob(flash, unit)?;
        (oob.logical == Logical::NAMELESS).then(|| Descriptor {
            name: self.geometry.name_of(unit, oob.sequence),
            ticket: 0,
            metadata: oob.metadata,
        })
    }
}
