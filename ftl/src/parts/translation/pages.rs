// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Translation pages on flash, and the directory that finds them.
//!
//! A translation page takes a flash page, and has the entries that fit a unit. The pages are dealt to
//! *lanes*, each of which is a log on its own plane, with blocks of its own.
//!
//! # Invariants
//!
//! - A lane has over twice the blocks that its pages fill, and one of them is erased. So writing a
//!   page needs no memory, and never sets off the garbage collection of data.

use crate::model::{
    parts::{
        blocks::{Blocks, Frontier, Pool},
        ftl::ENTRY_BYTES,
        page_map::PageMap,
        scan::{Found, Scan},
    },
    prelude::*,
    settings::MapLayout,
};
use core::ops::Range;

fn blocks_for(pages: u64, geometry: &Geometry) -> u64 {
    2 * pages.div_ceil(geometry.pages_per_block) + 1
}

impl MapLayout {
    pub(crate) fn on_flash(config: &Config) -> Self {
        let entries = config.geometry.unit_bytes / ENTRY_BYTES;
        let pages = config.units().div_ceil(entries);
        let lanes = pages.min(config.geometry.planes);
        Self {
            entries,
            pages,
            lanes,
            blocks_in_lane: blocks_for(pages.div_ceil(lanes), &config.geometry),
        }
    }

    pub(crate) fn page_of(&self, unit: Logical) -> u64 {
        unit.0 / self.entries
    }

    pub(crate) fn units_of(&self, page: u64) -> Range<u64> {
        page * self.entries..(page + 1) * self.entries
    }
}

#[derive(Clone, Copy, Default)]
struct Lane {
    pages: u64,
    blocks: u64,
    frontier: Option<Frontier>,
    /// The first of its erased blocks. Each has the next as its owner.
    erased: Link,
    erased_count: u64,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    at: Link,
    /// Whether its lane has room for it.
    is_reserved: bool,
}

#[derive(Clone)]
pub(super) struct MapPages<P: Platform> {
    pub(super) layout: MapLayout,
    /// The closed blocks of each lane are a pool, from this one on.
    first_pool: u32,
    directory: Table<P, Entry>,
    written: u64,
    lanes: Array<P, Lane>,
}

impl Lane {
    fn push<P: Platform>(&mut self, blocks: &mut Blocks<P>, erased: Block) -> Result {
        let next = core::mem::replace(&mut self.erased, Link::to(erased.0));
        self.erased_count += 1;
        blocks.set_owner(erased, next.get().unwrap_or(erased.0))
    }

    fn open<P: Platform>(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &Blocks<P>,
    ) -> Result {
        let block = self.erased.block();
        let block = block.ok_or(Error::Corrupt("a lane has no erased block"))?;
        self.erased = Some(blocks.owner(block))
            .filter(|&next| next != block.0)
            .map_or(Link::NONE, Link::to);
        self.erased_count -= 1;
        self.frontier = Some(Frontier::new(block));
        flash.label(block, Label::Map)
    }
}

impl<P: Platform> MapPages<P> {
    pub(super) fn new(layout: MapLayout, first_pool: u64, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            layout,
            first_pool: first_pool as u32,
            directory: Table::new(layout.pages, memory)?,
            written: 0,
            lanes: memory.array::<P, _>(layout.lanes)?,
        })
    }

    fn pool(&self, lane: u64) -> Pool {
        Pool(self.first_pool + lane as u32)
    }

    pub(super) fn locate(&self, page: u64) -> Option<Physical> {
        self.directory.get(page).at.get().map(Physical)
    }

    pub(super) fn is_reserved(&self, page: u64) -> bool {
        self.directory.get(page).is_reserved
    }

    /// The entry of `unit` as it is on flash, at no cost.
    pub(super) fn peek(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical> {
        let words = flash.words(self.locate(self.layout.page_of(unit))?).ok()?;
        let word = words.at(unit.0 % self.layout.entries).ok()?;
        word.checked_sub(1).map(Physical)
    }

    /// Pays for reading `page`, if it has been written, and returns when it is in RAM.
    pub(super) fn read(
        &self,
        flash: &mut impl Flash<P::Payload>,
        page: u64,
        now: Nanos,
    ) -> Result<Nanos> {
        let Some(at) = self.locate(page) else {
            return Ok(now);
        };
        let (_, done) = flash.read(at, now)?;
        flash.count(Work::MapRead);
        flash.words(at).map(|_| done)
    }

    /// Takes the memory and the blocks that writing `page` will ever need.
    pub(super) fn reserve(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        page: u64,
    ) -> Result {
        if self.is_reserved(page) {
            return Ok(());
        }
        self.directory.reserve(page, flash.memory())?;
        flash.reserve_words(page)?;
        let plane = page % self.layout.lanes;
        let lane = self.lanes.at_mut(plane)?;
        while lane.blocks < blocks_for(lane.pages + 1, blocks.geometry()) || lane.erased_count == 0
        {
            let block = blocks.take(flash, plane)?;
            blocks.hand_over(plane)?;
            lane.blocks += 1;
            lane.push(blocks, block)?;
        }
        lane.pages += 1;
        self.directory.entry(page)?.is_reserved = true;
        Ok(())
    }

    /// All units of its flash page count as live, so that garbage collection ranks blocks by their pages.
    fn update_directory(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        page: u64,
        at: Physical,
        durable: Nanos,
    ) -> Result {
        let old = core::mem::replace(&mut self.directory.entry(page)?.at, Link::to(at.0)).get();
        self.written += u64::from(old.is_none());
        for offset in 0..blocks.geometry().units_per_page {
            blocks.mark_live(Physical(at.0 + offset))?;
            old.map_or(Ok(()), |old| {
                blocks.invalidate(flash, Physical(old + offset), durable)
            })?;
        }
        Ok(())
    }

    /// Programs `page` at the frontier of its lane.
    fn append(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        page: u64,
        edit: impl FnOnce(&mut [u64]) -> Result,
        ready: Nanos,
    ) -> Result<Nanos> {
        let (plane, geometry) = (page % self.layout.lanes, *blocks.geometry());
        let frontier = self.lanes.at(plane)?.frontier;
        let mut frontier = frontier.ok_or(Error::Corrupt("a lane is full"))?;
        let target = frontier.advance();
        let (words, done) = flash.program_words(target, page, ready)?;
        if self.locate(page).is_none() {
            words.fill(0);
        }
        edit(words)?;
        flash.count(Work::MapProgram);
        self.update_directory(flash, blocks, page, geometry.unit_of_page(target, 0), done)?;
        self.lanes.at_mut(plane)?.frontier =
            Some(frontier).filter(|frontier| !frontier.is_full(&geometry));
        if frontier.is_full(&geometry) {
            blocks.close(target.block, self.pool(plane))?;
        }
        Ok(done)
    }

    /// Empties a victim into the block that has just been opened, and makes it an erased one.
    fn clean(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        plane: u64,
        now: Nanos,
    ) -> Result {
        const NO_VICTIM: Error = Error::Corrupt("a lane has no block to collect");
        let mut victim = blocks.emptiest(self.pool(plane)).next().ok_or(NO_VICTIM)?;
        for unit in blocks.units(victim) {
            if blocks.is_live(unit) {
                let page = flash.inspect(unit).ok_or(NO_VICTIM)?.logical.0;
                let ready = self.read(flash, page, now)?;
                self.append(flash, blocks, page, |_| Ok(()), ready)?;
            }
        }
        blocks.withdraw(victim)?;
        blocks.erase(flash, victim, now)?;
        // It changes places with a free block, so that the map wears all blocks as data does.
        if blocks.available(plane) > 0 {
            if let Some(other) = optional(blocks.take(flash, plane))? {
                blocks.give_back(flash, core::mem::replace(&mut victim, other))?;
            }
        }
        self.lanes.at_mut(plane)?.push(blocks, victim)
    }

    /// Writes the reserved `page` as `edit` changes it, and returns when that is on flash. A word is
    /// 0, or one more than the address of its unit.
    pub(super) fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        page: u64,
        edit: impl FnOnce(&mut [u64]) -> Result,
        ready: Nanos,
    ) -> Result<Nanos> {
        let plane = page % self.layout.lanes;
        let lane = self.lanes.at_mut(plane)?;
        if lane.frontier.is_none() {
            lane.open(flash, blocks)?;
            if lane.erased_count == 0 {
                collecting(flash, |flash| self.clean(flash, blocks, plane, ready))?;
            }
        }
        self.append(flash, blocks, page, edit, ready)
    }

    /// The words that `page` should have.
    fn words_in(map: &PageMap<P>, layout: MapLayout, page: u64) -> impl Iterator<Item = u64> + '_ {
        let word = |unit| map.get(Logical(unit)).map_or(0, |at| at.0 + 1);
        layout.units_of(page).map(word)
    }

    /// At power-on: claims the blocks of translation pages, and keeps the pages that agree with `map`.
    pub(super) fn adopt(
        &mut self,
        flash: &mut Nand<P>,
        blocks: &mut Blocks<P>,
        scan: &mut Scan<P>,
        map: &PageMap<P>,
    ) -> Result {
        let (layout, per_page) = (self.layout, blocks.geometry().units_per_page);
        let is_map = |found: &Found| found.header.label == Label::Map && found.header.birth > 0;
        for index in 0..scan.len() {
            let Some(found) = scan.get(flash, index).filter(is_map) else {
                continue;
            };
            let plane = blocks.geometry().plane_of(found.block);
            // After a cut in its garbage collection, a lane has to give up a block to have an erased one.
            let lane = self.lanes.at_mut(plane).ok();
            let Some(lane) = lane.filter(|lane| lane.blocks + 1 < layout.blocks_in_lane) else {
                continue;
            };
            lane.blocks += 1;
            blocks.hand_over(plane)?;
            scan.claim(index);
            P::relax();
            for unit in blocks.units(found.block).step_by(per_page as usize) {
                let (Some(oob), Ok(words)) = (flash.inspect(unit), flash.words(unit)) else {
                    continue;
                };
                let page = oob.logical.0;
                let is_right = words.iter().copied().eq(Self::words_in(map, layout, page));
                flash.read(unit, scan.done)?;
                if is_right && page % layout.lanes == plane {
                    self.directory.reserve(page, flash.memory())?;
                    self.update_directory(flash, blocks, page, unit, scan.done)?;
                }
            }
            blocks.close(found.block, self.pool(plane))?;
        }
        Ok(())
    }

    /// Once all other blocks have been dealt with: writes the pages of `map` that were not kept.
    pub(super) fn complete(
        &mut self,
        flash: &mut Nand<P>,
        blocks: &mut Blocks<P>,
        map: &PageMap<P>,
        now: Nanos,
    ) -> Result {
        let (layout, mut from) = (self.layout, 0);
        while let Some(page) = self.next_written(from..layout.pages) {
            self.reserve(flash, blocks, page)?;
            from = page + 1;
        }
        let mut units = 0..layout.pages * layout.entries;
        while let Some((unit, _)) = map.first_in(&units) {
            P::relax();
            let page = layout.page_of(Logical(unit));
            units.start = layout.units_of(page).end;
            if self.locate(page).is_none() {
                let fill = |words: &mut [u64]| {
                    fill_from(words, Self::words_in(map, layout, page));
                    Ok(())
                };
                self.reserve(flash, blocks, page)?;
                self.write(flash, blocks, page, fill, now)?;
            }
        }
        Ok(())
    }

    fn next_written(&self, mut pages: Range<u64>) -> Option<u64> {
        loop {
            match self.directory.next_reserved(pages.start, pages.end)? {
                page if self.locate(page).is_some() => return Some(page),
                page => pages.start = page + 1,
            }
        }
    }

    pub(super) fn directory_bytes(&self) -> u64 {
        self.written * ENTRY_BYTES
    }

    /// The blocks that it holds.
    pub(super) fn held(&self) -> u64 {
        let held = |lane: &Lane| lane.erased_count + u64::from(lane.frontier.is_some());
        self.lanes.iter().map(held).sum()
    }

    /// Whether the directory leads to the flash page of `unit`.
    pub(super) fn finds(
        &self,
        flash: &impl Flash<P::Payload>,
        geometry: &Geometry,
        unit: Physical,
    ) -> bool {
        let first = Physical(unit.0 - unit.0 % geometry.units_per_page);
        let oob = flash.inspect(first);
        oob.is_some_and(|oob| self.locate(oob.logical.0) == Some(first))
    }

    /// Returns the pages that have been reserved, and the live units of those that have been written.
    pub(super) fn check(
        &self,
        geometry: &Geometry,
    ) -> Result<(impl Iterator<Item = u64> + '_, u64)> {
        let has_room = |lane: &Lane| {
            lane.pages == 0
                || lane.erased_count > 0 && lane.blocks >= blocks_for(lane.pages, geometry)
        };
        ensure(self.lanes.iter().all(has_room), "a lane has too few blocks")?;
        let reserved = self.directory.iter().filter(|(_, entry)| entry.is_reserved);
        let live = self.written * geometry.units_per_page;
        Ok((reserved.map(|(page, _)| page), live))
    }
}
