// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Page mapping: any unit can lie anywhere, at the price of a map entry for each.
//!
//! Writes go round the logs of the planes (`stripes.rs`). After Zhang, *De-indirection for
//! Flash-based Solid State Drives*, except that cleaning keeps live units on their plane.
//!
//! # Invariants
//!
//! - The map and the live units correspond one to one.

use super::{
    logs::Logs,
    page_map::PageMap,
    slc::{self, SlcCache},
    stripes, Ftl,
};
use crate::model::{
    error::Result,
    flash::{Cell, Flash, Nand},
    memory::{Memory, Platform},
    settings::{Config, Key, SettingError},
    stats::Work,
    types::{Logical, Nanos, Physical},
};
use core::ops::Range;

pub(super) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    config.side_blocks = slc::blocks_in_plane(config);
    Ok(stripes::blocks_needed(config))
}

pub(crate) struct PageFtl<P: Platform> {
    units: u64,
    map: PageMap<P>,
    logs: Logs<P>,
    cache: Option<SlcCache<P>>,
    has_streams: bool,
    idle_blocks: u64,
}

impl<P: Platform> PageFtl<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            units: config.units(),
            map: PageMap::new(config.units(), memory)?,
            logs: Logs::new(config, memory)?,
            cache: (config.side_blocks > 0)
                .then(|| SlcCache::new(config, memory))
                .transpose()?,
            has_streams: config.streams() > 0,
            idle_blocks: config.settings.get(Key::IdleBlocks),
        })
    }

    /// Folds a little of the SLC cache, or else cleans. Returns whether there was anything to do.
    pub(super) fn chore(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<bool> {
        if let Some(cache) = &mut self.cache {
            if cache.fold(flash, &mut self.logs, &mut self.map, now)? {
                return Ok(true);
            }
        }
        self.logs
            .clean_ahead(flash, &mut self.map, self.idle_blocks, now)
    }

    pub(super) fn slc_free_bytes(&self) -> u64 {
        self.cache
            .as_ref()
            .map_or(0, |cache| cache.free_bytes(&self.logs.stripes.blocks))
    }
}

impl<P: Platform> Ftl<P> for PageFtl<P> {
    #[inline]
    fn locate(&self, _: &impl Flash<P::Payload>, unit: Logical) -> Option<Physical> {
        self.map.get(unit)
    }

    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        for cell in cells.iter() {
            self.map.reserve(cell.oob.logical, flash.memory())?;
        }
        if let Some(cache) = &mut self.cache {
            if let Some(done) = cache.write(flash, &mut self.logs, &mut self.map, cells, now)? {
                return Ok(done);
            }
        }
        let done = self
            .logs
            .append((flash, &mut self.map), cells, now, |map, _, oob, unit| {
                map.replace(oob.logical, unit)
            })?;
        if let (true, Some(cell)) = (self.has_streams, cells.first()) {
            flash.count(Work::Streamed(cell.hint.stream, 1));
        }
        Ok(done)
    }

    fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        mut units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        if self.map.first_in(&units).is_none() {
            return Ok(now);
        }
        let blocks = &mut self.logs.stripes.blocks;
        let done = blocks.record_discard(flash, units.clone(), now)?;
        while let Some(old) = self.map.take_next(&mut units) {
            blocks.invalidate(flash, old, done)?;
        }
        Ok(done)
    }

    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        let mut scan = self
            .logs
            .stripes
            .scan(flash, &mut self.map, self.units, now)?;
        if let Some(cache) = &mut self.cache {
            cache.readmit(flash, &mut self.logs.stripes.blocks, &mut scan)?;
        }
        self.logs.readmit(flash, &scan).map(|()| 0)
    }

    fn map_bytes(&self) -> u64 {
        self.map.bytes()
    }

    fn check(&self, flash: &impl Flash<P::Payload>) -> Result {
        let held = self.cache.as_ref().map_or(0, SlcCache::held);
        self.map.check(
            self.logs
                .check(flash, held, |unit| self.maps_back(flash, unit))?,
        )
    }
}
