// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Nameless writes: the device picks the address and tells the client, so it needs no map.
//!
//! Two segments share the flash and its capacity. The *virtual* segment is the ordinary block
//! device, and has a page map. The *physical* segment is reached by names. Writes of both go round
//! the logs of the planes (`parts/stripes.rs`). Garbage collection (`clean.rs`) puts live units back where they
//! were, between new writes (`open_block.rs`). Where a nameless unit must move, its old name works
//! until the client has acknowledged the new one (`remap.rs`). After Chapter 4 of Zhang,
//! *De-indirection for Flash-based Solid State Drives*.
//!
//! # Invariants
//!
//! - A live unit is virtual and in the map, or nameless. Together they are within the capacity.
//! - Each remap entry leads to a live nameless unit with its stamp.
//! - At most one page is part-filled with new writes.
//! - The open blocks' buffers and the notes (`notes.rs`) outlast a power cut. Nothing else does.

mod clean;
pub(crate) mod commands;
mod names;
mod notes;
mod open_block;
mod recover;
mod remap;
mod victim;

use crate::model::{
    flash::Timing,
    interface::Interface,
    parts::{
        blocks::Pool,
        ftl::Ftl,
        pad_timer::PadTimer,
        page_map::PageMap,
        stripes::{self, Stripes},
    },
    prelude::*,
    registry::Gc,
    upcall::Migration,
};
use clean::Segments;
use core::ops::Range;
use notes::Notes;
use open_block::OpenBlock;
use remap::Remap;

pub(crate) use crate::model::parts::policy::Cleaning;

plug_in! {
    ftl {
        NamelessFtl: Nameless, Named, takes [Flash, Buffers, Gc, Pacing, Wear, Victims, Nameless];
        "nameless" "The drive names the data, and the host keeps the names";
    }
    commands {
        16 nameless_write Nameless Writes, data In, descriptors Both => commands::write;
        17 nameless_overwrite Nameless Writes, data In, descriptors Both => commands::overwrite;
        18 physical_read Nameless Reads, data Out, descriptors Both => commands::read;
        19 free Nameless Frees, data Absent, descriptors In => commands::free;
        20 acknowledge Nameless Changes, data Absent, descriptors In => commands::acknowledge;
        21 list Nameless Asks Lists, data Absent, descriptors Out => commands::list;
    }
    effects { no_effect }
    topics {
        Nameless "Nameless writes" {
            settings {
                26 cleaning Cleaning, Choice(Cleaning::NAMES), 0,
                    "Whether garbage collection puts valid units back in place, so that they keep their names, or migrates them.";
                27 hole_wait_us HoleWaitUs, Micros, 10_000 * US,
                    "How long in-place garbage collection waits for writes to fill the holes between valid units before it wastes them.";
                28 remap_entries RemapEntries, Count { min: 1, max: 1 << 18 }, 4096,
                    "The most unacknowledged migrations. Unless given, it grows to two blocks' units.";
            }
            counters {
                38 nameless_writes NamelessWrites "Nameless write and overwrite commands.";
                39 nameless_migrations NamelessMigrations "Nameless units that moved to another address.";
                40 nameless_wasted_pages NamelessWastedPages "Units of flash that were passed over for want of a write.";
            }
            levels {
                78 nameless_free_bytes NamelessFreeBytes "What the two segments of a nameless device can still take.";
                79 nameless_pending NamelessPending "Units whose migration has not been acknowledged.";
                80 nameless_remap_bytes NamelessRemapBytes "The most that the remap table has ever held, at 24 bytes an entry.";
            }
        }
    }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    use Key::{Gc, GcHardBlocks, GcMode, GcStartBlocks, HoleWaitUs, IdleAfterUs};
    let is_in_place = Cleaning::of(config, Key::Cleaning) == Some(Cleaning::InPlace);
    Some(match key {
        _ if config.interface != Interface::Nameless => return None,
        HoleWaitUs if !is_in_place => "with cleaning=migrate",
        GcStartBlocks if is_in_place => {
            "with cleaning=in-place, but to keep more blocks out of use"
        }
        Gc | GcMode | GcHardBlocks | IdleAfterUs if is_in_place => "with cleaning=in-place",
        _ => return None,
    })
}

/// A swap migrates two blocks, and the remap table must be able to take them.
const MAX_UNITS_PER_BLOCK: u64 = 1 << 15;

pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    let is_in_place = Cleaning::of(config, Key::Cleaning) == Some(Cleaning::InPlace);
    let why = "gc has no say in cleaning=in-place, which weighs its own victims; set cleaning=migrate or leave gc out";
    SettingError::refuse(is_in_place && config.gc != Gc::Greedy, why)?;
    let why = "makes a nameless FTL's buffers too large";
    config.limit_block(MAX_UNITS_PER_BLOCK, why)?;
    let least = 2 * config.geometry.units_per_block();
    let why = "is too few to swap two blocks";
    config.settings.grow(Key::RemapEntries, least, why)?;
    Ok(stripes::blocks_needed(config))
}

type OpenBlocks<P> = Array<P, Option<OpenBlock<P>>>;

#[derive(Clone)]
pub(crate) struct NamelessFtl<P: Platform> {
    geometry: Geometry,
    timing: Timing,
    cleaning: Cleaning,
    pad_timer: PadTimer,
    hole_wait: Nanos,
    capacity: u64,
    stripes: Stripes<P>,
    segments: Segments<P>,
    /// One for each plane.
    open_blocks: OpenBlocks<P>,
    notes: Notes<P>,
    /// The live nameless units.
    named: u64,
    /// The plane with a part-filled page.
    part_filled: Option<u64>,
    /// When every page that holds a finished write is on flash.
    programmed: Nanos,
    /// When the records of the present command are.
    recorded: Nanos,
    /// When the holes are given up, unless a write comes first.
    holes_expire: Option<Nanos>,
    /// The units written since holes were last given up, and in the spell before that.
    burst: u64,
    last_burst: u64,
    space_was_low: bool,
}

impl<P: Platform> NamelessFtl<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let geometry = config.geometry;
        let mut open_blocks: OpenBlocks<P> = memory.array::<P, _>(geometry.planes)?;
        for open_block in open_blocks.iter_mut() {
            *open_block = Some(OpenBlock::new(geometry, memory)?);
        }
        Ok(Self {
            geometry,
            timing: config.timing,
            cleaning: Cleaning::of(config, Key::Cleaning).ok_or(Error::Unsupported)?,
            pad_timer: PadTimer::new(config.pad_after),
            hole_wait: Nanos(config.settings.get(Key::HoleWaitUs)),
            capacity: config.units(),
            stripes: Stripes::new(config, memory)?,
            segments: Segments {
                geometry,
                map: PageMap::new(config.units(), memory)?,
                remap: Remap::new(config.settings.get(Key::RemapEntries), memory)?,
            },
            open_blocks,
            notes: Notes::new(memory)?,
            named: 0,
            part_filled: None,
            programmed: Nanos(0),
            recorded: Nanos(0),
            holes_expire: None,
            burst: 0,
            last_burst: 0,
            space_was_low: false,
        })
    }

    #[inline]
    fn open_block_in(open_blocks: &mut OpenBlocks<P>, plane: u64) -> Result<&mut OpenBlock<P>> {
        let open = open_blocks.at_mut(plane)?.as_mut();
        open.ok_or(Error::Corrupt("a plane has no buffer"))
    }

    #[inline]
    fn open_block_mut(&mut self, plane: u64) -> Result<&mut OpenBlock<P>> {
        Self::open_block_in(&mut self.open_blocks, plane)
    }

    #[inline]
    fn open_block(&self, plane: u64) -> Option<&OpenBlock<P>> {
        self.open_blocks.at(plane).ok()?.as_ref()
    }

    #[inline]
    fn plane_of(&self, unit: Physical) -> u64 {
        self.geometry.plane_of(self.geometry.split(unit).0)
    }

    #[inline]
    fn waiting(&self, unit: Physical) -> Option<(&Cell<P::Payload>, Nanos)> {
        self.open_block(self.plane_of(unit))?.waiting(unit)
    }

    /// The OOB of `unit`, if that is live, whether on flash or in a buffer. Inlined, it copies only
    /// the fields that its caller looks at.
    #[inline(always)]
    fn live_oob(&self, flash: &impl Flash<P::Payload>, unit: Physical) -> Option<Oob> {
        if !self.stripes.blocks.is_live(unit) {
            return None;
        }
        match self.waiting(unit) {
            Some((cell, _)) => Some(cell.oob),
            None => flash.inspect(unit),
        }
    }

    /// Reads a live unit.
    #[inline]
    fn fetch(
        &self,
        flash: &mut impl Flash<P::Payload>,
        unit: Physical,
        now: Nanos,
    ) -> Result<(Cell<P::Payload>, Nanos)> {
        match self.waiting(unit) {
            Some((cell, loaded)) => Ok((cell.clone(), loaded.max(now + self.timing.ram))),
            None => flash.read(unit, now),
        }
    }

    /// Raises an event as the free space falls under a 16th, and again only after it was an 8th.
    #[inline]
    fn watch_space(&mut self, flash: &mut impl Flash<P::Payload>) {
        let free = self.free_units();
        let is_low = free < self.capacity / if self.space_was_low { 8 } else { 16 };
        if is_low && !self.space_was_low {
            flash.count(Work::SpaceLow(free));
        }
        self.space_was_low = is_low;
    }

    /// Programs the live pages that wait behind holes, and returns when they are on flash.
    fn give_up_holes(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        self.holes_expire = None;
        self.last_burst = core::mem::take(&mut self.burst);
        (0..self.geometry.planes).try_fold(now, |done, plane| {
            let drained = self.open_block_mut(plane)?.drain(flash, now)?;
            self.close_if_full(flash, plane, now)
                .map(|()| done.max(drained))
        })
    }

    #[inline]
    fn close_if_full(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        plane: u64,
        now: Nanos,
    ) -> Result {
        match self.open_block_mut(plane)?.close_if_full(flash, now)? {
            Some(block) => self.stripes.blocks.close(block, Pool(plane as u32)),
            None => Ok(()),
        }
    }

    /// Puts `cell` into the hole that `plane` has. Returns where, and when its write is finished.
    #[inline(always)]
    fn place(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        plane: u64,
        cell: Cell<P::Payload>,
        now: Nanos,
    ) -> Result<(Physical, Nanos)> {
        let (unit, programmed, is_full) = self.open_block_mut(plane)?.fill(flash, cell, now)?;
        self.stripes.blocks.mark_live(unit)?;
        if let Some(done) = programmed {
            if self.part_filled.take().is_some() {
                self.programmed = self.programmed.max(done);
            }
            self.stripes.move_past(plane);
            if is_full {
                self.close_if_full(flash, plane, now)?;
            }
        } else {
            let is_first = self.part_filled.replace(plane).is_none();
            self.pad_timer.note_write(is_first, now);
        }
        let done = programmed.unwrap_or(now + self.timing.ram);
        if self.cleaning == Cleaning::InPlace {
            self.holes_expire = self.holes_expire.max(Some(done + self.hole_wait));
            self.burst += 1;
        }
        Ok((unit, done))
    }

    #[inline(always)]
    fn invalidate(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Physical,
        superseded: Nanos,
    ) -> Result {
        self.open_block_mut(self.plane_of(unit))?
            .drop_unit(unit, flash.memory())?;
        self.stripes.blocks.invalidate(flash, unit, superseded)
    }

    /// Programs the page that is part-filled, if one is.
    fn pad(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result {
        let Some(plane) = self.part_filled.take() else {
            return Ok(());
        };
        let done = self.open_block_mut(plane)?.pad(flash, now)?;
        self.programmed = self.programmed.max(done);
        self.stripes.move_past(plane);
        self.close_if_full(flash, plane, now)
    }
}

impl<P: Platform> Ftl<P> for NamelessFtl<P> {
    fn read(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        now: Nanos,
    ) -> Result<Option<(Cell<P::Payload>, Nanos)>> {
        self.locate(flash, unit)
            .map(|at| self.fetch(flash, at, now))
            .transpose()
    }

    fn locate(&self, _: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical> {
        self.segments.map.get(unit)
    }

    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        let [cell] = cells else {
            return Err(Error::Corrupt(
                "the drive gathered a page for an FTL that does so itself",
            ));
        };
        let logical = cell.oob.logical;
        if self.free_units() == 0 && self.locate(flash, logical).is_none() {
            return Err(Error::Full);
        }
        self.segments.map.reserve(logical, flash.memory())?;
        let plane = self.make_room(flash, now)?;
        let (unit, done) = self.place(flash, plane, core::mem::take(cell), now)?;
        if let Some(old) = self.segments.map.replace(logical, unit)? {
            self.invalidate(flash, old, done)?;
        }
        self.watch_space(flash);
        Ok(done)
    }

    fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        mut units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        if self.segments.map.first_in(&units).is_none() {
            return Ok(now);
        }
        let done = self.write_record(flash, units.clone(), now)?;
        while let Some(old) = self.segments.map.take_next(&mut units) {
            self.invalidate(flash, old, done)?;
        }
        Ok(done)
    }

    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        self.rebuild(flash, now)
    }

    fn sequence_of(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> u64 {
        self.locate(flash, unit)
            .and_then(|at| self.live_oob(flash, at))
            .map_or(0, |oob| oob.sequence)
    }

    fn flush(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        self.pad(flash, now)?;
        Ok(self.programmed.max(now))
    }

    fn drain(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        if !self.notes.waiting().is_empty() {
            self.write_record(flash, 0..0, now)?;
        }
        Ok(self.give_up_holes(flash, now)?.max(self.programmed))
    }

    #[inline]
    fn next_due(&self) -> Nanos {
        let holes = self.holes_expire.unwrap_or(Nanos::NEVER) + Nanos(1);
        self.part_filled
            .map_or(holes, |_| self.pad_timer.deadline().min(holes))
    }

    fn pause_padding(&mut self, held: &Range<Nanos>) {
        self.pad_timer.pause(held);
    }

    fn advance(&mut self, flash: &mut impl Flash<P::Payload>, then: Nanos, now: Nanos) -> Result {
        let expiry = self.holes_expire.filter(|&expiry| expiry < now);
        let padding = self.part_filled.map(|_| self.pad_timer.deadline());
        let padding = padding.filter(|&deadline| deadline <= now);
        if let Some(first) = padding.into_iter().chain(expiry).min() {
            self.pad(flash, first.max(then))?;
        }
        if let Some(expiry) = expiry {
            self.give_up_holes(flash, expiry.max(then))?;
        }
        Ok(())
    }

    fn set_times(&mut self, config: &Config) {
        self.timing = config.timing;
    }

    fn map_bytes(&self) -> u64 {
        self.segments.map.bytes()
    }

    fn visit_live(&mut self, _: &mut Nand<P>, visit: &mut dyn FnMut(Physical)) -> Result {
        self.stripes.blocks.all_live().for_each(visit);
        Ok(())
    }

    fn check(&self, flash: &impl Flash<P::Payload>) -> Result {
        let open_blocks = self.open_blocks.iter().flatten();
        let held = open_blocks.filter(|block| block.is_open()).count();
        let is_found = |unit| match self.live_oob(flash, unit) {
            Some(oob) if oob.logical == Logical::NAMELESS => {
                let found = self.resolve(flash, self.geometry.name_of(unit, oob.sequence));
                found == Ok(unit)
            }
            Some(oob) => self.locate(flash, oob.logical) == Some(unit),
            None => false,
        };
        let live = self.stripes.blocks.check(flash, held as u64, is_found)?;
        let is_counted = (self.named..=self.capacity).contains(&live);
        ensure(is_counted, "the segments miscount their units")?;
        self.segments.map.check(live - self.named)?;

        let mut pending = 0;
        for entry in self.segments.remap.after(0) {
            let (address, stamp) = (entry.old, entry.stamp);
            let is_live = self.resolve(flash, Name { address, stamp }).is_ok();
            ensure(is_live, "a remap entry leads to a dead unit")?;
            pending += 1;
        }
        let is_counted = pending == self.segments.remap.pending();
        ensure(is_counted, "the remap table miscounts its entries")?;
        self.stripes.check()
    }

    /// The units that the two segments can still take.
    #[inline]
    fn free_units(&self) -> u64 {
        self.capacity
            .saturating_sub(self.named + self.segments.map.in_use())
    }

    fn report(&self, stats: &mut Stats) {
        let free_bytes = self.free_units() * self.geometry.unit_bytes;
        stats.set(Stat::NamelessFreeBytes, free_bytes);
        stats.set(Stat::NamelessPending, self.segments.remap.pending());
        stats.set(Stat::NamelessRemapBytes, self.segments.remap.peak_bytes());
    }

    fn inherit(&mut self, old: &mut Self) {
        core::mem::swap(&mut self.open_blocks, &mut old.open_blocks);
        core::mem::swap(&mut self.notes, &mut old.notes);
        // Readers of the migrations keep their place by it.
        self.segments.remap.continue_after(old.upcall_mark());
    }

    fn is_own_address(&self, address: Logical) -> bool {
        address == Logical::NAMELESS
    }

    fn upcall_mark(&self) -> u64 {
        self.segments.remap.last_ticket()
    }

    fn next_migration(&self, flash: &impl Flash<P::Payload>, after: u64) -> Option<Migration> {
        let entry = self.segments.remap.after(after).next()?;
        let oob = self.live_oob(flash, self.geometry.at_address(entry.current))?;
        let name = Name {
            address: entry.announced,
            stamp: entry.stamp,
        };
        Some(Migration {
            old_address: entry.old,
            unit: Descriptor {
                name,
                ticket: entry.ticket,
                metadata: oob.metadata,
            },
        })
    }
}
