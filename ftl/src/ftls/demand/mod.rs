// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Page mapping on demand: DFTL, and TreeFTL, APS and JTL, which cache data too.
//!
//! Data goes round the logs of the planes as in `ftl=page`, and the map lies on flash (`parts/translation/`).
//! A battery backs the cached data, as Wang supposes, so power-on writes it out.
//!
//! # Invariants
//!
//! - The map and the live units of data correspond one to one.
//! - A cached unit is at least as new as its copy on flash, which stays live until it is replaced.

mod data;

use super::hybrid;
use crate::model::{
    parts::{
        ftl::Ftl,
        logs::Logs,
        page_map::PageMap,
        scan::Scan,
        stripes,
        translation::{Caching, FlashMap},
    },
    prelude::*,
    settings::MapLayout,
};
use core::ops::Range;
use data::Cached;

plug_in! {
    ftl {
        DemandFtl: Block, Demand, takes [Flash, Buffers, Gc, Pacing, Wear, Victims, Ram, FlashMap];
        "dftl" "A page map on flash, with single entries in RAM";
        "treeftl" takes [DataCache] "The same, with translation pages and data in a tree in RAM";
        "aps" takes [DataCache, Aps] "The same, with RAM divided between entries and data as ghost caches suggest";
        "jtl" takes [DataCache] "The same, with half of the RAM for entries and half for data";
    }
    topics {
        DataCache "Mapping cache" {
            counters {
                34 cache_hits CacheHits "Units read or written that were in the FTL's cache of data.";
                35 cache_misses CacheMisses "Those that were not.";
            }
            levels {
                76 cache_bytes CacheBytes "The data in the FTL's cache.";
            }
        }
    }
}

pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    match config.ftl.name {
        "dftl" => config.size_ram(hybrid::map_bytes_at_most(config), 4 << 10)?,
        // Wang's 64 MB for 32 GB.
        _ => config.size_ram(config.capacity / 512, 16 << 10)?,
    }
    config.map_layout = MapLayout::on_flash(config);
    Ok(stripes::blocks_needed(config))
}

#[derive(Clone)]
pub(crate) struct DemandFtl<P: Platform> {
    geometry: Geometry,
    units: u64,
    ram: Nanos,
    logs: Logs<P>,
    map: FlashMap<P>,
    data: HashTable<P, Cached<P::Payload>>,
    most_cached: u64,
    /// The first `leaving` have been evicted, and wait in `data` until they fill a page.
    evicted: Array<P, Logical>,
    leaving: usize,
    staging: Option<Array<P, Cell<P::Payload>>>,
    /// Whether the present read is a long one.
    is_bulk_read: bool,
}

impl<P: Platform> DemandFtl<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let geometry = config.geometry;
        let most_cached =
            config.settings.get(Key::Ram) / geometry.unit_bytes + 8 * geometry.units_per_page;
        let caching = match config.ftl.name {
            "treeftl" => Caching::Tree,
            "aps" => Caching::Aps,
            "jtl" => Caching::Jtl,
            _ => Caching::Entries,
        };
        Ok(Self {
            geometry,
            units: config.units(),
            ram: config.timing.ram,
            logs: Logs::new(config, memory)?,
            map: FlashMap::new(config, caching, geometry.planes, memory)?,
            data: HashTable::new(most_cached, memory)?,
            most_cached,
            evicted: memory.array::<P, _>(geometry.units_per_page)?,
            leaving: 0,
            staging: Some(memory.array::<P, _>(geometry.units_per_page)?),
            is_bulk_read: false,
        })
    }

    /// A request for over half a block is taken for sequential.
    fn is_bulk(&self, bytes: u64) -> bool {
        2 * bytes > self.geometry.units_per_block() * self.geometry.unit_bytes
    }

    /// Programs a page, and maps it. Its entries are looked up, unless they `are_cached` already.
    fn program(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        are_cached: bool,
        now: Nanos,
    ) -> Result<Nanos> {
        for cell in cells.iter() {
            self.map
                .reserve_page(flash, &mut self.logs.stripes.blocks, cell.oob.logical)?;
        }
        self.map.reserve(cells.len() as u64, flash.memory())?;
        let mut ready = now;
        for unit in cells.iter().map(|cell| cell.oob.logical) {
            if !(are_cached && self.map.cache.has_entry(unit)) {
                ready = ready.max(self.map.load(flash, unit, true, now)?);
            }
        }
        let done = self.logs.append((flash, &mut self.map), cells, ready)?;
        cells
            .iter()
            .try_for_each(|cell| self.forget(cell.oob.logical, flash.memory()))?;
        Ok(done)
    }
}

impl<P: Platform> Ftl<P> for DemandFtl<P> {
    #[inline(never)]
    fn read(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        now: Nanos,
    ) -> Result<Option<(Cell<P::Payload>, Nanos)>> {
        let cached = self.data.find(unit.0).map(|cached| cached.cell.clone());
        let (is_bulk, maps_data) = (self.is_bulk_read, self.map.cache.maps_data());
        if cached.is_none() && !self.map.covers(unit) {
            return Ok(None);
        }
        let can_load = self.map.can_load(flash.memory())?;
        let bypasses = is_bulk && maps_data;
        let ready = match cached.is_none() || maps_data {
            true => self.map.consult(flash, unit, can_load, bypasses, now)?,
            false => now,
        };
        if can_load {
            self.map.cache.use_data(unit, false)?;
        }
        if self.map.cache.takes_write(false) {
            flash.count(Work::Cached(cached.is_some()));
        }
        let found = match (cached, self.map.get(flash, unit)) {
            (Some(cell), _) => Some((cell, ready + self.ram)),
            (None, None) => None,
            (None, Some(at)) => {
                let (cell, done) = flash.read(at, ready)?;
                if can_load
                    && self.map.cache.takes_read(is_bulk)
                    && optional(self.data.reserve(1, flash.memory()))?.is_some()
                {
                    self.data.insert(unit.0, Cached::copy_of(&cell, false))?;
                }
                Some((cell, done))
            }
        };
        let trimmed = self.try_trim(flash, now, now)?;
        Ok(found.map(|(cell, done)| (cell, done.max(trimmed))))
    }

    fn locate(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical> {
        self.map.get(flash, unit)
    }

    #[inline(never)]
    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        self.is_bulk_read = false;
        for _ in cells.iter().filter(|cell| cell.hint.is_first) {
            self.map.cache.count_request();
        }
        let trimmed = self.trim(flash, now)?;
        let is_bulk = cells.iter().all(|cell| self.is_bulk(cell.hint.bytes()));
        let done = match self.map.cache.takes_write(is_bulk) {
            true => self.cache(flash, cells, now)?,
            false => self.program(flash, cells, false, now)?,
        };
        let done = self.try_trim(flash, done.max(trimmed), now)?;
        cells.iter_mut().for_each(|cell| cell.payload = None);
        Ok(done)
    }

    #[inline(never)]
    fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        let layout = self.map.layout();
        let (mut recorded, mut done, mut start) = (None, now, units.start);
        while start < units.end {
            let page = layout.page_of(Logical(start));
            let part = start..layout.units_of(page).end.min(units.end);
            start = part.end;
            if !self.map.covers(Logical(part.start)) {
                continue;
            }
            let (ready, mut has_data) = (self.map.fetch_page(flash, page, now)?, false);
            for unit in part.clone().map(Logical) {
                if let Some(old) = self.map.get(flash, unit) {
                    let record =
                        recorded.map_or_else(|| self.record_discard(flash, &units, ready), Ok)?;
                    (recorded, has_data) = (Some(record), true);
                    self.logs.stripes.blocks.invalidate(flash, old, record)?;
                }
            }
            if has_data {
                self.map
                    .write_page(flash, &mut self.logs.stripes.blocks, (page, part), ready)?;
            }
            done = done.max(ready);
        }
        if recorded.is_none() {
            self.discard_cached(&units, flash.memory())?;
        }
        Ok(recorded.map_or(done, |recorded| recorded.max(done)))
    }

    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        // Only power-on has the whole map in RAM.
        let mut scratch = flash.memory().scratch();
        let mut map = PageMap::new(self.units, &mut scratch)?;
        let blocks = &mut self.logs.stripes.blocks;
        let mut scan = Scan::new(flash, blocks, (&mut map, &mut scratch), self.units, now)?;
        self.map.adopt(flash, blocks, &mut scan, &map)?;
        self.logs.readmit(flash, &scan)?;
        self.map
            .complete(flash, &mut self.logs.stripes.blocks, &map, scan.done)?;
        drop(map);

        // What was only read may since have been discarded.
        for index in (0..self.data.len()).rev() {
            if let Some((unit, _)) = self.data.at(index).filter(|(_, cached)| !cached.is_new) {
                self.data.remove(unit)?;
            }
        }
        self.empty_cache(flash, scan.done)?;
        // The table that outlasted the cut is no longer charged to `Memory`, so it is made anew.
        self.data = HashTable::new(self.most_cached, flash.memory())?;
        Ok(0)
    }

    fn drain(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        let done = self.empty_cache(flash, now)?;
        Ok(done.max(self.map.drain(flash, &mut self.logs.stripes.blocks, now)?))
    }

    fn map_bytes(&self) -> u64 {
        self.map.bytes()
    }

    fn visit_live(&mut self, _: &mut Nand<P>, visit: &mut dyn FnMut(Physical)) -> Result {
        self.logs.stripes.blocks.all_live().for_each(visit);
        Ok(())
    }

    fn check(&self, flash: &impl Flash<P::Payload>) -> Result {
        let is_found = |unit| self.map.owns(flash, unit) || self.maps_back(flash, unit);
        let live = self.logs.check(flash, self.map.held(), is_found)?;
        let (own, mapped) = self.map.check(flash)?;
        ensure(live == own + mapped, "the map points at a dead unit")?;
        let is_current = |(unit, cached): (u64, &Cached<_>)| {
            let on_flash = self.sequence_of(flash, Logical(unit));
            if cached.is_new {
                on_flash < cached.cell.oob.sequence
            } else {
                on_flash == cached.cell.oob.sequence
            }
        };
        let are_current = self.data.entries().all(is_current);
        ensure(are_current, "a cached unit is out of date")?;
        let fits = self.data.len() <= self.most_cached;
        ensure(fits, "the cache is too large")
    }

    #[inline(never)]
    fn begin_read(&mut self, bytes: u64) {
        self.is_bulk_read = self.is_bulk(bytes);
        self.map.cache.count_request();
    }

    fn holds(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> bool {
        self.data.find(unit.0).is_some() || self.locate(flash, unit).is_some()
    }

    fn report(&self, stats: &mut Stats) {
        stats.set(Stat::CacheBytes, self.data.len() * self.geometry.unit_bytes);
    }

    fn inherit(&mut self, old: &mut Self) {
        core::mem::swap(&mut self.data, &mut old.data);
    }
}
