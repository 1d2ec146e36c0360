// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Nameless writes: the device picks the address and tells the client, so it needs no map.
//!
//! Two segments share the flash and its capacity. The *virtual* segment is the ordinary block
//! device, and has a page map. The *physical* segment is reached by names. Writes of both go round
//! the logs of the planes (`stripes.rs`). Cleaning (`clean.rs`) puts live units back where they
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
mod names;
mod notes;
mod open_block;
mod recover;
mod remap;

use super::{
    page_map::PageMap,
    stripes::{self, Stripes},
    Ftl,
};
use crate::model::{
    blocks::Pool,
    error::{ensure, At, Error, Result},
    flash::{Cell, Flash, Geometry, Nand, Oob, Timing},
    memory::{Memory, Platform},
    policy::{Cleaning, Gc},
    settings::{Config, Key, SettingError},
    stats::{Stat, Stats, Work},
    types::{Logical, Name, Nanos, Physical},
};
use clean::Segments;
use core::ops::Range;
use notes::Notes;
use open_block::OpenBlock;
use remap::Remap;

/// A swap migrates two blocks, and the remap table must be able to take them.
const MAX_UNITS_PER_BLOCK: u64 = 1 << 15;

pub(super) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    if config.cleaning == Cleaning::InPlace && config.gc != Gc::Greedy {
        let why = "gc has no say in cleaning=in-place, which weighs its own victims; set cleaning=migrate or leave gc out";
        return Err(SettingError::Conflict { why });
    }
    config.limit_block(
        MAX_UNITS_PER_BLOCK,
        "makes a nameless FTL's buffers too large",
    )?;
    let least = 2 * config.geometry.units_per_block();
    config
        .settings
        .grow(Key::RemapEntries, least, "is too few to swap two blocks")?;
    Ok(stripes::blocks_needed(config))
}

type OpenBlocks<P> = <P as Platform>::Array<Option<OpenBlock<P>>>;

pub(crate) struct NamelessFtl<P: Platform> {
    geometry: Geometry,
    timing: Timing,
    cleaning: Cleaning,
    pad_after: Nanos,
    hole_wait: Nanos,
    capacity: u64,
    stripes: Stripes<P>,
    segments: Segments<P>,
    /// One for each plane.
    open_blocks: OpenBlocks<P>,
    notes: Notes<P>,
    /// The live nameless units.
    named: u64,
    /// The plane with a part-filled page, and when that is padded.
    part_filled: Option<(u64, Nanos)>,
    /// When every page that holds a finished write is on flash.
    programmed: Nanos,
    /// When the holes are given up, unless a write comes first.
    holes_expire: Option<Nanos>,
    /// The units written since holes were last given up, and in the spell before that.
    burst: u64,
    last_burst: u64,
    space_was_low: bool,
}

impl<P: Platform> NamelessFtl<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let geometry = config.geometry;
        let mut open_blocks: OpenBlocks<P> = memory.array::<P, _>(geometry.planes)?;
        for open_block in open_blocks.iter_mut() {
            *open_block = Some(OpenBlock::new(geometry, memory)?);
        }
        Ok(Self {
            geometry,
            timing: config.timing,
            cleaning: config.cleaning,
            pad_after: config.pad_after,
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
            holes_expire: None,
            burst: 0,
            last_burst: 0,
            space_was_low: false,
        })
    }

    #[inline]
    fn open_block_in(open_blocks: &mut OpenBlocks<P>, plane: u64) -> Result<&mut OpenBlock<P>> {
        open_blocks
            .at_mut(plane)?
            .as_mut()
            .ok_or(Error::Corrupt("a plane has no buffer"))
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

    /// The OOB of `unit`, if that is live, whether on flash or in a buffer.
    #[inline]
    fn live_oob(&self, flash: &impl Flash<P::Payload>, unit: Physical) -> Option<Oob> {
        let oob = || {
            self.waiting(unit)
                .map(|(cell, _)| cell.oob)
                .or_else(|| flash.inspect(unit))
        };
        self.stripes.blocks.is_live(unit).then(oob)?
    }

    /// Reads a live unit.
    #[inline]
    pub(crate) fn fetch(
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

    /// The units that the two segments can still take.
    #[inline]
    pub(crate) fn free_units(&self) -> u64 {
        self.capacity
            .saturating_sub(self.named + self.segments.map.in_use())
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
    #[inline]
    fn place(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        plane: u64,
        cell: Cell<P::Payload>,
        now: Nanos,
    ) -> Result<(Physical, Nanos)> {
        let (unit, programmed) = self.open_block_mut(plane)?.fill(flash, cell, now)?;
        self.stripes.blocks.mark_live(unit)?;
        if let Some(done) = programmed {
            if self.part_filled.take().is_some() {
                self.programmed = self.programmed.max(done);
            }
            self.stripes.pass(plane);
            self.close_if_full(flash, plane, now)?;
        } else {
            self.part_filled
                .get_or_insert((plane, now + self.pad_after));
        }
        let done = programmed.unwrap_or(now + self.timing.ram);
        if self.cleaning == Cleaning::InPlace {
            self.holes_expire = self.holes_expire.max(Some(done + self.hole_wait));
            self.burst += 1;
        }
        Ok((unit, done))
    }

    #[inline]
    fn kill(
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
        let Some((plane, _)) = self.part_filled.take() else {
            return Ok(());
        };
        self.programmed = self
            .open_block_mut(plane)?
            .pad(flash, now)?
            .max(self.programmed);
        self.stripes.pass(plane);
        self.close_if_full(flash, plane, now)
    }

    pub(crate) fn report(&self, stats: &mut Stats) {
        stats.set(
            Stat::NamelessFreeBytes,
            self.free_units() * self.geometry.unit_bytes,
        );
        stats.set(Stat::NamelessPending, self.segments.remap.pending());
        stats.set(Stat::NamelessRemapBytes, self.segments.remap.peak_bytes());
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
            self.kill(flash, old, done)?;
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
            self.kill(flash, old, done)?;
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
            .map_or(holes, |(_, deadline)| deadline.min(holes))
    }

    fn advance(&mut self, flash: &mut impl Flash<P::Payload>, then: Nanos, now: Nanos) -> Result {
        let expiry = self.holes_expire.filter(|&expiry| expiry < now);
        let padding = self
            .part_filled
            .map(|(_, deadline)| deadline)
            .filter(|&deadline| deadline <= now);
        if let Some(first) = padding.into_iter().chain(expiry).min() {
            self.pad(flash, first.max(then))?;
        }
        if let Some(expiry) = expiry {
            self.give_up_holes(flash, expiry.max(then))?;
        }
        Ok(())
    }

    fn map_bytes(&self) -> u64 {
        self.segments.map.bytes()
    }

    fn check(&self, flash: &impl Flash<P::Payload>) -> Result {
        let held = self
            .open_blocks
            .iter()
            .flatten()
            .filter(|block| block.is_open())
            .count();
        let is_found = |unit| {
            self.live_oob(flash, unit)
                .is_some_and(|oob| match oob.logical {
                    Logical::NAMELESS => {
                        let name = Name {
                            address: self.geometry.address_of(unit),
                            stamp: oob.sequence,
                        };
                        self.resolve(flash, name)
                            .is_ok_and(|(found, _)| found == unit)
                    }
                    logical => self.locate(flash, logical) == Some(unit),
                })
        };
        let live = self.stripes.blocks.check(flash, held as u64, is_found)?;
        ensure(
            (self.named..=self.capacity).contains(&live),
            "the segments miscount their units",
        )?;
        self.segments.map.check(live - self.named)?;

        let mut pending = 0;
        for entry in self.segments.remap.after(0) {
            let old = Name {
                address: entry.old,
                stamp: entry.stamp,
            };
            ensure(
                self.resolve(flash, old).is_ok(),
                "a remap entry leads to a dead unit",
            )?;
            pending += 1;
        }
        ensure(
            pending == self.segments.remap.pending(),
            "the remap table miscounts its entries",
        )?;
        self.stripes.check()
    }
}
