// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A page map that lies on flash, with a part of it in RAM.
//!
//! After Gupta, Kim and Urgaonkar, *DFTL: A Flash Translation Layer Employing Demand-based Selective
//! Caching of Page-level Address Mappings*. A [`Cache`] says which entries are in RAM. Only those that
//! have changed there are kept here: any other is what its translation page says.
//!
//! # Invariants
//!
//! - A changed entry is in the cache, or its page is *overdue*, and is written at the next trim.

pub(crate) mod aps;
mod cache;
mod jtl;
mod pages;
mod policy;
mod tree;

pub(crate) use cache::{Cache, Caching};

use super::{
    blocks::Blocks,
    copy::{Directory, L2p},
    ftl::ENTRY_BYTES,
    page_map::PageMap,
    scan::Scan,
};
use crate::model::{
    lru::{Chain, Chains},
    prelude::*,
    settings::MapLayout,
};
use core::ops::Range;
use pages::MapPages;
use policy::Victim;

plug_in! {
    topics {
        Ram "Mapping cache" {
            settings {
                43 ram Ram, Size { min: 4 * KIB, max: 4 * GIB, power_of_two: false }, 0,
                    "The mapping cache of an FTL whose map is on flash. With auto, what a hybrid's map takes for dftl and waftl, a 2048th of the capacity and at least 1MiB for object, and a 512th of the capacity for the others; at most 64MiB.";
            }
        }
        FlashMap "Mapping cache" {
            counters {
                30 map_hits MapHits "Look-ups in a map on flash whose entry was in RAM.";
                31 map_misses MapMisses "Those whose entry was not.";
                32 map_reads MapReads "Translation pages read. They count as flash reads too.";
                33 map_programs MapPrograms "The same for programs.";
            }
        }
    }
}

#[derive(Clone)]
pub(crate) struct FlashMap<P: Platform> {
    geometry: Geometry,
    pages: MapPages<P>,
    changed: Chains<P, Link>,
    /// For each translation page, its entries among those.
    chains: Table<P, Chain>,
    overdue: Lru<P>,
    pub(crate) cache: Boxed<P, Cache<P>>,
}

impl<P: Platform> FlashMap<P> {
    /// Its lanes take the pools from `first_pool` on.
    pub(crate) fn new(
        config: &Config,
        caching: Caching,
        first_pool: u64,
        memory: &mut Memory,
    ) -> Result<Self> {
        let (layout, geometry) = (config.map_layout, config.geometry);
        // One write cleans at most a few dozen blocks between two trims.
        let slack = 32 * geometry.units_per_block();
        let cached = config.settings.get(Key::Ram) / ENTRY_BYTES;
        Ok(Self {
            geometry,
            pages: MapPages::new(layout, first_pool, memory)?,
            changed: Chains::new(cached.min(config.units()) + slack, memory)?,
            chains: Table::new(layout.pages, memory)?,
            overdue: Lru::new(slack, memory)?,
            cache: off_stack::<P, _>(|| Cache::new(config, caching, memory))?,
        })
    }

    pub(crate) fn layout(&self) -> MapLayout {
        self.pages.layout
    }

    /// The entry of `unit`, at no cost.
    pub(crate) fn get(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical> {
        match self.changed.get(unit.0) {
            Some(link) => link.get().map(Physical),
            None => self.pages.peek(flash, unit),
        }
    }

    /// Whether any unit of the translation page of `unit` has ever been mapped.
    pub(crate) fn covers(&self, unit: Logical) -> bool {
        self.pages.is_reserved(self.layout().page_of(unit))
    }

    /// Takes what the translation page of `unit` needs, once and for all.
    pub(crate) fn reserve_page(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        unit: Logical,
    ) -> Result {
        let page = self.layout().page_of(unit);
        self.chains.reserve(page, flash.memory())?;
        self.pages.reserve(flash, blocks, page)
    }

    /// Takes the memory for looking up and changing so many entries.
    pub(crate) fn reserve(&mut self, entries: u64, memory: &mut Memory) -> Result {
        self.reserve_changes(entries, memory)?;
        self.cache.reserve(entries, memory)
    }

    fn reserve_changes(&mut self, entries: u64, memory: &mut Memory) -> Result {
        self.changed.reserve(entries, memory)?;
        self.overdue.entries.reserve(entries, memory)
    }

    /// Pays for finding the entry of `unit`, and returns when it is known. It is cached if it `can_load`.
    pub(crate) fn consult(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        can_load: bool,
        is_bulk: bool,
        now: Nanos,
    ) -> Result<Nanos> {
        let is_hit = self.cache.has_entry(unit);
        flash.count(Work::LookUp(is_hit));
        let ready = if is_hit {
            now
        } else {
            self.pages.read(flash, self.layout().page_of(unit), now)?
        };
        if can_load {
            self.cache.use_entry(unit, is_bulk)?;
        }
        Ok(ready)
    }

    /// The same for an entry whose memory has been reserved.
    pub(crate) fn load(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        is_bulk: bool,
        now: Nanos,
    ) -> Result<Nanos> {
        self.consult(flash, unit, true, is_bulk, now)
    }

    /// Whether there is room and memory for caching another entry. Without, a look-up still works.
    pub(crate) fn can_load(&mut self, memory: &mut Memory) -> Result<bool> {
        Ok(!self.cache.is_over() && optional(self.reserve(1, memory))?.is_some())
    }

    /// Changes the entry of `unit`, for which memory has been reserved.
    pub(crate) fn set(&mut self, unit: Logical, target: Option<Physical>) -> Result {
        let page = self.layout().page_of(unit);
        let link = target.map_or(Link::NONE, |at| Link::to(at.0));
        match self.changed.get_mut(unit.0) {
            Some(entry) => *entry = link,
            None => self.changed.push(self.chains.entry(page)?, unit.0, link)?,
        }
        if !self.cache.has_entry(unit) {
            self.overdue.touch(page)?;
        }
        Ok(())
    }

    /// Pays for having all of `page` in RAM.
    pub(crate) fn fetch_page(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        page: u64,
        now: Nanos,
    ) -> Result<Nanos> {
        match self.cache.has_page(page) {
            true => Ok(now),
            false => self.pages.read(flash, page, now),
        }
    }

    /// Writes the fetched `page` with all its changes, and without the entries of `cleared`.
    pub(crate) fn write_page(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        (page, cleared): (u64, Range<u64>),
        ready: Nanos,
    ) -> Result<Nanos> {
        let (chain, entries) = (self.chains.entry(page)?, self.pages.layout.entries);
        let edit = |words: &mut [u64]| {
            while let Some(unit) = chain.oldest() {
                let target = self.changed.remove(chain, unit)?.and_then(Link::get);
                *words.at_mut(unit % entries)? = target.map_or(0, |at| at + 1);
            }
            cleared
                .into_iter()
                .try_for_each(|unit| words.at_mut(unit % entries).map(|word| *word = 0))
        };
        let done = self.pages.write(flash, blocks, page, edit, ready)?;
        self.overdue.remove(page).map(|_| done)
    }

    fn write_back(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        page: u64,
        now: Nanos,
    ) -> Result<Nanos> {
        let ready = self.fetch_page(flash, page, now)?;
        self.write_page(flash, blocks, (page, 0..0), ready)
    }

    /// Evicts from the map until the cache is within its size, or a unit of data has to leave it.
    /// Returns that unit, and when the evictions are done. It needs no memory.
    pub(crate) fn trim(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        now: Nanos,
    ) -> Result<(Option<Logical>, Nanos)> {
        let mut done = now;
        while let Some(page) = self.overdue.oldest() {
            done = done.max(self.write_back(flash, blocks, page, now)?);
        }
        loop {
            done = done.max(match self.cache.evict()? {
                None => return Ok((None, done)),
                Some(Victim::Data(unit)) => return Ok((Some(unit), done)),
                Some(Victim::Entry(unit)) if self.changed.get(unit.0).is_some() => {
                    self.write_back(flash, blocks, self.layout().page_of(unit), now)?
                }
                Some(Victim::Page(page)) if self.chains.get(page).oldest().is_some() => {
                    self.write_page(flash, blocks, (page, 0..0), now)?
                }
                Some(_) => now,
            });
        }
    }

    /// Writes every change, and returns when they are on flash.
    pub(crate) fn drain(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        now: Nanos,
    ) -> Result<Nanos> {
        let first = |map: &Self| map.changed.iter().next().map(|(unit, _)| Logical(unit));
        let mut done = now;
        while let Some(unit) = first(self) {
            P::relax();
            done = done.max(self.write_back(flash, blocks, self.layout().page_of(unit), now)?);
        }
        Ok(done)
    }

    /// At power-on, with the `map` that the scan found: claims the blocks of translation pages.
    pub(crate) fn adopt(
        &mut self,
        flash: &mut Nand<P>,
        blocks: &mut Blocks<P>,
        scan: &mut Scan<P>,
        map: &PageMap<P>,
    ) -> Result {
        self.pages.adopt(flash, blocks, scan, map)
    }

    /// Once all other blocks have been dealt with: brings the translation pages up to `map`.
    pub(crate) fn complete(
        &mut self,
        flash: &mut Nand<P>,
        blocks: &mut Blocks<P>,
        map: &PageMap<P>,
        now: Nanos,
    ) -> Result {
        self.pages.complete(flash, blocks, map, now)?;
        let (mut pages, _) = self.pages.check(&self.geometry)?;
        pages.try_for_each(|page| self.chains.reserve(page, flash.memory()))
    }

    /// The directory, and what the cache has of the map.
    pub(crate) fn bytes(&self) -> u64 {
        self.pages.directory_bytes() + self.cache.map_bytes()
    }

    /// The blocks that it holds.
    pub(crate) fn held(&self) -> u64 {
        self.pages.held()
    }

    /// Whether `unit` is a part of a translation page that the directory finds.
    pub(crate) fn owns(&self, flash: &impl Flash<P::Payload>, unit: Physical) -> bool {
        self.pages.finds(flash, &self.geometry, unit)
    }

    /// Returns the live units of its own pages, and the entries in use.
    pub(crate) fn check(&self, flash: &impl Flash<P::Payload>) -> Result<(u64, u64)> {
        let layout = self.layout();
        let is_in_ram = |(unit, _)| {
            self.cache.is_over()
                || self.cache.has_entry(Logical(unit))
                || self.overdue.contains(layout.page_of(Logical(unit)))
        };
        let are_in_ram = self.changed.iter().all(is_in_ram);
        ensure(are_in_ram, "a changed entry is neither in RAM nor on flash")?;
        let (pages, own) = self.pages.check(&self.geometry)?;
        let units = pages.flat_map(|page| layout.units_of(page));
        let mapped = units.filter_map(|unit| self.get(flash, Logical(unit)));
        Ok((own, mapped.count() as u64))
    }
}

/// Entries that are in RAM change there, and the others are written together, page by page.
impl<P: Platform> Directory<P::Payload> for FlashMap<P> {
    fn reserve_moves(&mut self, memory: &mut Memory) -> Result {
        let entries = 2 * self.geometry.units_per_block() + self.geometry.units_per_page;
        self.reserve_changes(entries, memory)
    }

    fn moved(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        oob: &mut Oob,
        from: Physical,
        to: Physical,
    ) -> Result {
        let old = self.get(flash, oob.logical);
        ensure(old == Some(from), "the map misses a live unit")?;
        self.set(oob.logical, Some(to))
    }
}

impl<P: Platform> L2p<P::Payload> for FlashMap<P> {
    fn remap(
        &mut self,
        flash: &impl Flash<P::Payload>,
        oob: &Oob,
        unit: Physical,
        _: Nanos,
    ) -> Result<Option<Physical>> {
        let old = self.get(flash, oob.logical);
        self.set(oob.logical, Some(unit)).map(|()| old)
    }
}
