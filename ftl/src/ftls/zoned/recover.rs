// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power-on: a zone holds its pages up to the first that is missing or torn, and then its tail.

use super::ZonedFtl;
use crate::model::{
    parts::{
        ftl::ZoneFill,
        scan::{Found, Scan},
    },
    prelude::*,
};

const STRAY: Error = Error::Corrupt("a block of a zone is not in its place");

fn is_of_zone(found: &Found) -> bool {
    found.header.birth > 0 && matches!(found.header.label, Label::Zone | Label::ZoneEnd)
}

impl<P: Platform> ZonedFtl<P> {
    /// Returns the highest sequence number in a tail.
    pub(super) fn rebuild(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        let units = self.layout.conventional_units();
        let mut scan = self.logs.stripes.scan(flash, &mut self.map, units, now)?;
        self.fill_slots(flash, &mut scan)?;
        self.logs.readmit(flash, &scan)?;

        let per_zone = self.layout.blocks_in_zone(&self.geometry);
        let all = self.layout.slots(&self.geometry);
        let mut from = 0;
        while let Some(slot) = self.slots.next_reserved(from, all) {
            let first = slot - slot % per_zone;
            from = first + per_zone;
            let zone = self.layout.conventional + first / per_zone;
            P::relax();
            let stored = self.fill_on_flash(flash, zone);
            if let Some(entry) = self.zones.find_mut(zone) {
                *entry = stored;
            }
            self.trim(flash, zone, stored, scan.done)?;
        }
        self.count_tails(flash)
    }

    /// The first unit of a zone's block says which stripe it is in, and its plane which slot.
    fn fill_slots(&mut self, flash: &mut Nand<P>, scan: &mut Scan<P>) -> Result {
        for index in 0..scan.len() {
            let Some(found) = scan.get(flash, index).filter(is_of_zone) else {
                continue;
            };
            let first = self.geometry.unit(found.block, 0);
            let oob = flash.inspect(first).ok_or(STRAY)?;
            let (zone, offset) = self.layout.split(oob.logical).ok_or(STRAY)?;
            let fits = offset < self.layout.units_of(zone);
            ensure(fits, "a unit is past its zone's capacity")?;
            let page = self.geometry.page_at(offset);
            let stripe = self.layout.stripe(&self.geometry, zone, page);
            let (plane, planes) = (self.geometry.plane_of(found.block), self.geometry.planes);
            let first_plane = self.layout.plane_of(&self.geometry, stripe.first_slot);
            let column = (plane + planes - first_plane) % planes;
            require(column < stripe.width, STRAY)?;
            if page == 0 {
                self.zones.reserve(zone, flash.memory())?;
                self.zones.entry(zone)?.rotation = column as u16;
            }
            let slot = stripe.first_slot + column;
            self.slots.reserve(slot, flash.memory())?;
            let old = core::mem::replace(self.slots.entry(slot)?, Link::to(found.block.0));
            require(old == Link::NONE, STRAY)?;
            self.logs.stripes.blocks.hand_over(plane)?;
            self.held += 1;
            scan.claim(index);
        }
        Ok(())
    }

    /// What `zone` has on flash.
    fn fill_on_flash(&self, flash: &Nand<P>, zone: u64) -> ZoneFill {
        let (mut stored, per_page) = (self.zones.get(zone), self.geometry.units_per_page);
        let rotation = stored.rotation;
        while stored.units == stored.pages * per_page
            && stored.units < self.layout.units_of(zone)
            && !stored.is_finished
        {
            let (slot, index) = self
                .layout
                .place(&self.geometry, (zone, rotation), stored.pages);
            let Some(block) = self.slots.get(slot).block() else {
                break;
            };
            let is_there = |&offset: &u64| {
                let oob = flash.inspect(self.geometry.unit_of_page(Page { block, index }, offset));
                oob.is_some_and(|oob| oob.logical == self.layout.unit(zone, stored.units + offset))
            };
            let room = per_page.min(self.layout.units_of(zone) - stored.units);
            let units = (0..room).take_while(is_there).count() as u64;
            if units == 0 {
                break;
            }
            let header = flash.header(block).unwrap_or_default();
            stored = ZoneFill {
                pages: stored.pages + 1,
                units: stored.units + units,
                is_finished: units < room
                    || header.label == Label::ZoneEnd && header.next_page == index + 1,
                rotation,
            };
        }
        stored
    }

    /// Leaves nothing programmed behind the pages of `zone`: a cut may have torn the next, or have come
    /// in the middle of a reset.
    fn trim(&mut self, flash: &mut Nand<P>, zone: u64, stored: ZoneFill, now: Nanos) -> Result {
        let (rotated, geometry) = ((zone, stored.rotation), self.geometry);
        for slot in self.layout.slots_of(&geometry, zone) {
            if self.layout.first_page_in(&geometry, rotated, slot) >= stored.pages {
                self.free_slot(flash, slot, now)?;
            }
        }
        if stored.is_finished || stored.units == self.layout.units_of(zone) {
            return Ok(());
        }
        let (slot, pages) = self.layout.place(&geometry, rotated, stored.pages);
        let is_torn = |&block: &Block| flash.header(block).unwrap_or_default().next_page > pages;
        if let Some(torn) = self.slots.get(slot).block().filter(is_torn) {
            *self.slots.entry(slot)? = Link::to(self.replace(flash, torn, pages, now)?.0);
        }
        Ok(())
    }

    /// Copies the first `pages` of `torn` to the reserve of its plane, so that the next can be programmed.
    fn replace(
        &mut self,
        flash: &mut Nand<P>,
        torn: Block,
        pages: u64,
        now: Nanos,
    ) -> Result<Block> {
        let blocks = &mut self.logs.stripes.blocks;
        let (block, mut done) = (blocks.take(flash, self.geometry.plane_of(torn))?, now);
        flash.label(block, Label::Unfinished)?;
        for index in 0..pages {
            let (source, mut ready) = (Page { block: torn, index }, now);
            for (offset, cell) in (0..).zip(self.staging.iter_mut()) {
                (*cell, ready) = flash.read(self.geometry.unit_of_page(source, offset), now)?;
            }
            done = flash.program(Page { block, index }, &mut self.staging, ready)?;
        }
        self.staging.fill(Cell::default());
        // The erase is the very next operation, so a cut never leaves both blocks counting.
        flash.label(block, Label::Zone)?;
        blocks.erase(flash, torn, done)?;
        blocks.give_back(flash, torn).map(|()| block)
    }

    fn count_tails(&mut self, flash: &mut Nand<P>) -> Result<u64> {
        let mut sequence = 0;
        for (_, cell) in self.tails.entries() {
            let (zone, _) = self.layout.split(cell.oob.logical).ok_or(STRAY)?;
            self.zones.reserve(zone, flash.memory())?;
            self.zones.entry(zone)?.units += 1;
            sequence = sequence.max(cell.oob.sequence);
        }
        Ok(sequence)
    }
}
