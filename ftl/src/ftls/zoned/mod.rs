// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The flash of a host-managed zoned device. The zones' conditions are in `drive/zones.rs`.
//!
//! A sequential zone has a fixed number of *slots*, each on its plane. A slot takes an erased block when
//! its first page comes, and gives it back when the zone is reset. So the map has an entry for each
//! block, and nothing is ever cleaned. Conventional zones are page-mapped, as in `ftl=page`.
//!
//! Where a page has several units, a zone's *tail* waits in capacitor-backed RAM until it fills one.
//!
//! # Invariants
//!
//! - A zone's first `pages` pages are programmed, and no others. Its tail is less than a page.
//! - The blocks in slots are held, and none of their units counts as live.

mod layout;
mod recover;

use crate::model::{
    parts::{
        ftl::{Ftl, Waiting, ZoneFill, ENTRY_BYTES},
        logs::Logs,
        page_map::PageMap,
        stripes,
    },
    prelude::*,
    settings::ZoneLayout,
};
use core::ops::Range;

plug_in! {
    ftl {
        ZonedFtl: Zoned, Page, takes [Flash, Buffers, Gc, Pacing, Wear, Victims, Zones];
        "zoned" "Host-managed zones, as in NVMe ZNS";
    }
    effects { no_effect }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    let has_only_sequential = config.zones.is_some_and(|zones| zones.conventional == 0);
    let is_of_collection = [Key::Gc, Key::GcMode, Key::WearLevelling]
        .iter()
        .any(|other| other.topic() == key.topic());
    let is_of_leveller = key
        .topic()
        .users()
        .any(|(owner, _)| owner == Key::WearLevelling);
    (has_only_sequential && (is_of_collection || is_of_leveller || key == Key::SparePercent))
        .then_some(
            "without conventional zones, since no others have garbage collection; see zone_nr_conv",
        )
}

pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    let layout = ZoneLayout::resolve(config)?;
    config.side_blocks = layout.slots_in_plane(&config.geometry);
    config.zones = Some(layout);
    Ok(stripes::blocks_needed(config))
}

#[derive(Clone)]
pub(crate) struct ZonedFtl<P: Platform> {
    geometry: Geometry,
    layout: ZoneLayout,
    ram: Nanos,
    map: PageMap<P>,
    logs: Logs<P>,
    zones: Table<P, ZoneFill>,
    slots: Table<P, Link>,
    held: u64,
    /// Counts the zones that have been begun.
    begun: u16,
    finish_pads: bool,
    /// By their addresses.
    tails: HashTable<P, Cell<P::Payload>>,
    staging: Array<P, Cell<P::Payload>>,
}

impl<P: Platform> ZonedFtl<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let (geometry, layout) = (config.geometry, config.zones.ok_or(Error::Unsupported)?);
        Ok(Self {
            geometry,
            layout,
            ram: config.timing.ram,
            map: PageMap::new(layout.conventional_units(), memory)?,
            logs: Logs::new(config, memory)?,
            zones: Table::new(layout.count, memory)?,
            slots: Table::new(layout.slots(&geometry), memory)?,
            held: 0,
            begun: 0,
            finish_pads: config.settings.get(Key::ZoneFinishPads) != 0,
            tails: HashTable::new(layout.count * geometry.units_per_page, memory)?,
            staging: memory.array::<P, _>(geometry.units_per_page)?,
        })
    }

    fn waits(&self, unit: Logical) -> bool {
        self.tails.find(unit.0).is_some()
    }

    /// The units of the tail of `zone`.
    fn tail(&self, zone: u64) -> Range<u64> {
        let stored = self.zones.get(zone);
        let programmed = stored.pages * self.geometry.units_per_page;
        self.layout.unit(zone, programmed).0..self.layout.unit(zone, stored.units).0
    }

    fn drop_tail(&mut self, zone: u64, memory: &mut Memory) -> Result {
        for unit in self.tail(zone) {
            memory.refund(self.tails.remove(unit)?.unwrap_or_default().footprint());
        }
        Ok(())
    }

    /// Erases the block in `slot` and gives it back. Returns when that is done, if there was one.
    fn free_slot(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        slot: u64,
        now: Nanos,
    ) -> Result<Option<Nanos>> {
        let link = self.slots.find_mut(slot).map(core::mem::take);
        let Some(block) = link.and_then(Link::block) else {
            return Ok(None);
        };
        let blocks = &mut self.logs.stripes.blocks;
        let done = blocks.return_withheld(flash, block, now)?;
        self.held -= 1;
        Ok(Some(done))
    }

    /// Programs the next page of `zone` with its tail and `last`. With `label` the block gets that.
    fn program(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        (zone, label): (u64, Label),
        last: Option<Cell<P::Payload>>,
        now: Nanos,
    ) -> Result<Nanos> {
        let stored = self.zones.entry(zone)?;
        if stored.pages == 0 {
            let stripe = self.layout.stripe(&self.geometry, zone, 0);
            (stored.rotation, self.begun) =
                (stripe.rotation(self.begun), self.begun.wrapping_add(1));
        }
        let (slot, index) =
            self.layout
                .place(&self.geometry, (zone, stored.rotation), stored.pages);
        self.slots.reserve(slot, flash.memory())?;
        let block = match self.slots.get(slot).block() {
            Some(block) => block,
            None => {
                let plane = self.layout.plane_of(&self.geometry, slot);
                let blocks = &mut self.logs.stripes.blocks;
                let block = blocks.take_withheld(flash, plane, Label::Zone)?;
                (*self.slots.entry(slot)?, self.held) = (Link::to(block.0), self.held + 1);
                block
            }
        };
        let tail = self.tail(zone);
        let waiting = tail.filter_map(|unit| self.tails.find(unit).cloned());
        let len = fill_from(&mut self.staging, waiting.chain(last));
        let cells = self.staging.get_mut(..len).unwrap_or_default();
        let done = flash.program(Page { block, index }, cells, now);
        cells.fill(Cell::default());
        let done = done?;
        flash.label(block, label)?;
        self.drop_tail(zone, flash.memory())?;
        let stored = self.zones.entry(zone)?;
        stored.units = stored.pages * self.geometry.units_per_page + len as u64;
        stored.pages += 1;
        Ok(done)
    }

    /// Takes the time of programming the rest of `zone`.
    fn pad(&self, flash: &mut impl Flash<P::Payload>, zone: u64, now: Nanos) -> Result<Nanos> {
        let (stored, geometry) = (self.zones.get(zone), &self.geometry);
        let pages = self.layout.units_of(zone).div_ceil(geometry.units_per_page);
        (stored.pages..pages).try_fold(now, |done, page| {
            P::relax();
            let (slot, row) = self.layout.place(geometry, (zone, stored.rotation), page);
            Ok(done.max(flash.pad(self.layout.plane_of(geometry, slot), row, now)?))
        })
    }

    fn append(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cell: &Cell<P::Payload>,
        now: Nanos,
    ) -> Result<Nanos> {
        let place = self.layout.split(cell.oob.logical);
        let (zone, offset) =
            place.ok_or(Error::Corrupt("a page has units of two kinds of zone"))?;
        let (stored, end) = (self.zones.get(zone), self.layout.units_of(zone));
        let is_next = offset == stored.units && offset < end && !stored.is_finished;
        ensure(is_next, "a unit is not the next of its zone")?;
        self.zones.reserve(zone, flash.memory())?;
        if (offset + 1) % self.geometry.units_per_page == 0 || offset + 1 == end {
            return self.program(flash, (zone, Label::Zone), Some(cell.clone()), now);
        }
        let memory = flash.memory();
        memory.for_flash(|memory| self.tails.reserve(1, memory))?;
        memory.charge(cell.footprint());
        self.tails.insert(cell.oob.logical.0, cell.clone())?;
        self.zones.entry(zone)?.units += 1;
        Ok(now + self.ram)
    }
}

impl<P: Platform> Ftl<P> for ZonedFtl<P> {
    fn read(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        now: Nanos,
    ) -> Result<Option<(Cell<P::Payload>, Nanos)>> {
        if let Some(at) = self.locate(flash, unit) {
            return flash.read(at, now).map(Some);
        }
        let waiting = self.tails.find(unit.0);
        Ok(waiting.map(|cell| (cell.clone(), now + self.ram)))
    }

    fn locate(&self, _: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical> {
        let Some((zone, offset)) = self.layout.split(unit) else {
            return self.map.get(unit);
        };
        let (stored, page) = (self.zones.get(zone), self.geometry.page_at(offset));
        if offset >= stored.units || page >= stored.pages {
            return None;
        }
        let (slot, index) = self
            .layout
            .place(&self.geometry, (zone, stored.rotation), page);
        let block = self.slots.get(slot).block()?;
        let in_page = offset % self.geometry.units_per_page;
        Some(self.geometry.unit_of_page(Page { block, index }, in_page))
    }

    fn gathers(&self, unit: Logical) -> bool {
        self.layout.split(unit).is_some()
    }

    #[inline(never)]
    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        if let [cell] = cells {
            if self.gathers(cell.oob.logical) {
                return self.append(flash, cell, now);
            }
        }
        for cell in cells.iter() {
            self.map.reserve(cell.oob.logical, flash.memory())?;
        }
        self.logs.append((flash, &mut self.map), cells, now)
    }

    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        self.rebuild(flash, now)
    }

    fn sequence_of(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> u64 {
        let on_flash = self.locate(flash, unit).and_then(|at| flash.inspect(at));
        on_flash
            .or(self.tails.find(unit.0).map(|cell| cell.oob))
            .map_or(0, |oob| oob.sequence)
    }

    fn map_bytes(&self) -> u64 {
        self.map.bytes() + self.held * ENTRY_BYTES
    }

    fn check(&self, flash: &impl Flash<P::Payload>) -> Result {
        let mut waiting = 0;
        for (zone, stored) in self.zones.iter().filter(|(_, stored)| stored.units > 0) {
            P::relax();
            for unit in (0..stored.units).map(|offset| self.layout.unit(zone, offset)) {
                let on_flash = self.locate(flash, unit).and_then(|at| flash.inspect(at));
                let is_there = on_flash.map_or(self.waits(unit), |oob| oob.logical == unit);
                ensure(is_there, "a zone has lost a unit")?;
                waiting += u64::from(on_flash.is_none());
            }
        }
        ensure(waiting == self.tails.len(), "a unit waits for no zone")?;
        let is_found = |unit| self.maps_back(flash, unit);
        self.map.check(self.logs.check(flash, self.held, is_found)?)
    }

    fn holds(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> bool {
        self.waits(unit) || self.locate(flash, unit).is_some()
    }

    fn inherit(&mut self, old: &mut Self) {
        core::mem::swap(&mut self.tails, &mut old.tails);
    }

    fn next_waiting(&self, from: u64) -> Option<Waiting<'_, P::Payload>> {
        let first = self.layout.split(Logical(from)).map_or(0, |(zone, _)| zone);
        let zones = core::iter::successors(self.next_used_zone(first), |(zone, _)| {
            self.next_used_zone(zone + 1)
        });
        let unit = zones
            .flat_map(|(zone, _)| self.tail(zone))
            .find(|&unit| unit >= from)?;
        self.tails.find(unit).map(|cell| (unit, 0, cell))
    }

    fn restore_waiting(
        &mut self,
        flash: &mut Nand<P>,
        _: u64,
        cell: Cell<P::Payload>,
        now: Nanos,
    ) -> Result<u64> {
        if cell.is_padding() || !self.gathers(cell.oob.logical) {
            return Err(Error::Unsupported);
        }
        self.append(flash, &cell, now).map(|_| cell.oob.sequence)
    }

    fn next_used_zone(&self, mut from: u64) -> Option<(u64, ZoneFill)> {
        loop {
            from = self.zones.next_reserved(from, self.layout.count)?;
            match self.zones.get(from) {
                stored if stored.units > 0 => return Some((from, stored)),
                _ => from += 1,
            }
        }
    }

    /// Programs a page that says that `zone`, which is not full, takes no more.
    fn finish_zone(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        zone: u64,
        now: Nanos,
    ) -> Result<Nanos> {
        self.zones.reserve(zone, flash.memory())?;
        let pads = self.finish_pads && self.zones.get(zone).units > 0;
        // Without a tail, a unit of zeros says whose page it is.
        let tail = self.tail(zone);
        let oob = Oob::new(Logical(tail.end), 1);
        let last = tail.is_empty().then(|| Cell::new(None, oob));
        let done = self.program(flash, (zone, Label::ZoneEnd), last, now)?;
        self.zones.entry(zone)?.is_finished = true;
        Ok(if pads {
            done.max(self.pad(flash, zone, now)?)
        } else {
            done
        })
    }

    /// Erases the blocks of `zone`. The first goes first, so a cut leaves the zone empty.
    fn reset_zone(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        zone: u64,
        now: Nanos,
    ) -> Result<Nanos> {
        self.drop_tail(zone, flash.memory())?;
        let stored = self
            .zones
            .find_mut(zone)
            .map(core::mem::take)
            .unwrap_or_default();
        let (layout, geometry) = (self.layout, self.geometry);
        let (slots, last) = (
            layout.slots_of(&geometry, zone),
            layout.stripe(&geometry, zone, stored.pages),
        );
        let used = slots.start..slots.end.min(last.first_slot + last.width);
        let (first, mut done) = (layout.place(&geometry, (zone, stored.rotation), 0).0, now);
        for slot in core::iter::once(first).chain(used) {
            P::relax();
            done = done.max(self.free_slot(flash, slot, now)?.unwrap_or(now));
        }
        Ok(done)
    }
}
