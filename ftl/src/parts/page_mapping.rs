// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A whole page-mapped FTL, for others to build on: a map in RAM, logs with garbage collection, and
//! those of transactions, static allocation, streams, idle work and the SLC cache that the FTL `takes`.
//!
//! Writes go round the logs of the planes (`stripes.rs`). After Zhang, *De-indirection for
//! Flash-based Solid State Drives*, except that garbage collection keeps live units on their plane.
//!
//! # Invariants
//!
//! - The map leads to all live units, and to no others.

use super::{
    allocation::StaticAllocation,
    ftl::Ftl,
    logs::Logs,
    sharing::{Change, ShareTable, SharingMap},
    slc::{self, SlcCache},
    stripes,
};
use crate::model::prelude::*;
use core::ops::Range;

plug_in! {
    checks { check_settings }
    topics {
        Idle "Garbage collection" {
            settings {
                78 idle_blocks IdleBlocks, Count { min: 0, max: 1024 }, 0,
                    "The erased blocks that background garbage collection gets ready on each plane.";
            }
            counters {
                50 gc_idle_victims GcIdleVictims "The part of `gc_victims` that was collected while the drive was idle.";
            }
        }
        Streams "Placement streams" {
            settings {
                80 write_streams WriteStreams Fixed, Count { min: 0, max: 32 }, 0,
                    "The placement streams, beside the one for writes that name none.";
            }
        }
    }
}

pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
    config.require(Key::WriteStreams, "write_streams needs ftl=page")?;
    config.require(Key::IdleBlocks, "idle_blocks needs ftl=page")
}

pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    config.side_blocks = slc::blocks_in_plane(config);
    Ok(stripes::blocks_needed(config))
}

#[derive(Clone)]
pub(crate) struct PageMapping<P: Platform> {
    map: SharingMap<P>,
    logs: Logs<P>,
    cache: Option<SlcCache<P>>,
    allocation: Option<StaticAllocation<P>>,
    has_streams: bool,
    idle_blocks: u64,
}

impl<P: Platform> PageMapping<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            map: SharingMap::new(config, memory)?,
            logs: Logs::new(config, memory)?,
            cache: (config.side_blocks > 0)
                .then(|| SlcCache::new(config, memory))
                .transpose()?,
            allocation: StaticAllocation::new(config, memory)?,
            has_streams: config.streams() > 0,
            idle_blocks: config.settings.get(Key::IdleBlocks),
        })
    }

    /// Programs a page of `cells`, the first of which is for `unit`. Their entries have been reserved.
    #[inline(always)]
    fn program(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        (unit, cells): (Logical, &mut [Cell<P::Payload>]),
        now: Nanos,
    ) -> Result<Nanos> {
        if let Some(allocation) = &self.allocation {
            self.logs.stripes.move_to(allocation.plane_of(unit));
        }
        if let Some(cache) = &mut self.cache {
            if let Some(done) = cache.write(flash, &mut self.logs, &mut self.map, cells, now)? {
                return Ok(done);
            }
        }
        let done = self.logs.append((flash, &mut self.map), cells, now)?;
        if let (true, Some(cell)) = (self.has_streams, cells.first()) {
            flash.count(Work::Streamed(cell.hint.stream, 1));
        }
        Ok(done)
    }

    /// Programs any number of `cells` without their addresses, and returns when all are on flash.
    fn program_nameless(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        mut cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        let (per_page, mut done) = (self.logs.stripes.blocks.geometry().units_per_page, now);
        while let Some(first) = cells.first().map(|cell| cell.oob.logical) {
            let fits = |cell: &&Cell<_>| !self.starts_page(first, cell.oob.logical);
            let len = cells
                .iter()
                .take(per_page as usize)
                .take_while(fits)
                .count();
            let page;
            (page, cells) = cells.split_at_mut(len);
            page.iter_mut()
                .for_each(|cell| cell.oob.logical = Logical::NAMELESS);
            done = done.max(self.program(flash, (first, page), now)?);
            P::relax();
        }
        Ok(done)
    }
}

impl<P: Platform> Ftl<P> for PageMapping<P> {
    #[inline]
    fn locate(&self, _: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical> {
        self.map.pages.get(unit)
    }

    #[inline]
    fn starts_page(&self, previous: Logical, unit: Logical) -> bool {
        let allocation = self.allocation.as_ref();
        allocation.is_some_and(|own| own.plane_of(previous) != own.plane_of(unit))
    }

    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        for cell in cells.iter() {
            self.map.pages.reserve(cell.oob.logical, flash.memory())?;
        }
        let first = cells.first().map(|cell| cell.oob.logical);
        self.program(flash, (first.unwrap_or_default(), cells), now)
    }

    fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        self.map
            .discard(flash, &mut self.logs.stripes.blocks, units, now)
    }

    fn commit(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        changes: &[Change],
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        require(
            self.logs.stripes.has_room_for(cells.len() as u64),
            Error::NoSpare,
        )?;
        let Some(plan) = self.map.plan(flash, changes, cells)? else {
            return Ok(now);
        };
        let written = self.program_nameless(flash, cells, now);
        let blocks = &mut self.logs.stripes.blocks;
        let committed = written.and_then(|ready| self.map.commit(flash, blocks, &plan, ready));
        if committed.is_err() {
            // After a power cut the tables may be half changed, but they are made anew.
            let _ = self.map.roll_back(flash, blocks, cells);
        }
        committed
    }

    #[inline]
    fn share_table(&self) -> Option<&ShareTable<P>> {
        self.map.table()
    }

    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        let stripes = &mut self.logs.stripes;
        let mut scan = self.map.recover(flash, &mut stripes.blocks, now)?;
        if let Some(cache) = &mut self.cache {
            cache.readmit(flash, &mut stripes.blocks, &mut scan)?;
        }
        self.logs.readmit(flash, &scan).map(|()| 0)
    }

    fn map_bytes(&self) -> u64 {
        self.map.bytes()
    }

    fn stream_room(&self, stream: u8) -> u64 {
        self.logs.room_of(stream)
    }

    fn check(&self, flash: &impl Flash<P::Payload>) -> Result {
        let held = self.cache.as_ref().map_or(0, SlcCache::held);
        let is_found = |unit| self.maps_back(flash, unit);
        self.map
            .check(flash, self.logs.check(flash, held, is_found)?)
    }

    /// Folds a little of the SLC cache, or else collects garbage.
    fn idle_work(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<bool> {
        if let Some(cache) = &mut self.cache {
            if cache.fold(flash, &mut self.logs, &mut self.map, now)? {
                return Ok(true);
            }
        }
        self.logs
            .clean_ahead(flash, &mut self.map, self.idle_blocks, now)
    }

    fn report(&self, stats: &mut Stats) {
        stats.set(Stat::SharedUnits, self.map.shared_units());
        if let Some(cache) = &self.cache {
            let free = cache.free_bytes(&self.logs.stripes.blocks);
            stats.set(Stat::SlcFreeBytes, free);
        }
    }
}
