// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The SLC cache: extra blocks on each plane that hold one bit in a cell.
//!
//! Writes go there while there is room, and straight to the logs when there is none. In idle time the
//! oldest block of each plane is *folded*: its live units are written to the logs, and it is erased.
//!
//! # Invariants
//!
//! - A plane has at most its side blocks in the cache. The closed ones are in the pool after the logs'.

use super::{
    blocks::{Blocks, Frontier, Pool},
    copy::L2p,
    logs::Logs,
    scan::{Found, Scan},
};
use crate::model::prelude::*;

plug_in! {
    checks { check_settings }
    effects { no_effect }
    topics {
        Slc "SLC cache" {
            settings {
                75 slc_cache SlcCache Fixed, Size { min: 0, max: 256 * GIB, power_of_two: false }, 0,
                    "What extra blocks hold at one bit a cell. They take writes first, and are emptied while the drive is idle.";
                76 slc_read_us SlcReadUs Timing, Micros, 25 * US,
                    "read_us for those blocks.";
                77 slc_program_us SlcProgramUs Timing, Micros, 200 * US,
                    "program_us for those blocks.";
            }
            counters {
                51 slc_programs SlcPrograms "Pages programmed in the SLC cache.";
                52 slc_units_folded SlcUnitsFolded "Units that were copied out of it.";
            }
            levels {
                86 slc_free_bytes SlcFreeBytes "What the SLC cache can still take.";
            }
        }
    }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    let is_time = matches!(key, Key::SlcReadUs | Key::SlcProgramUs);
    (is_time && config.settings.get(Key::SlcCache) == 0).then_some("without an slc_cache")
}

pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
    config.require(Key::SlcCache, "slc_cache needs ftl=page")?;
    let has = |key| config.settings.get(key) > 0;
    let why = "slc_cache needs cells of more than one bit; set cell=mlc, tlc or qlc";
    SettingError::refuse(has(Key::SlcCache) && !has(Key::Cell), why)?;
    let why = "an slc_cache would mix the write_streams; take one of them";
    SettingError::refuse(has(Key::SlcCache) && has(Key::WriteStreams), why)
}

fn pages_in_block(config: &Config) -> u64 {
    (config.geometry.pages_per_block / config.bits_per_cell()).max(1)
}

pub(crate) fn blocks_in_plane(config: &Config) -> u64 {
    let row = config.geometry.planes * pages_in_block(config) * config.geometry.page_bytes();
    config.settings.get(Key::SlcCache).div_ceil(row)
}

#[derive(Clone)]
pub(crate) struct SlcCache<P: Platform> {
    geometry: Geometry,
    pages_in_block: u64,
    /// For each plane, the block being filled.
    frontiers: Array<P, Option<Frontier>>,
    /// A page that is being folded.
    staging: Array<P, Cell<P::Payload>>,
}

impl<P: Platform> SlcCache<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            geometry: config.geometry,
            pages_in_block: pages_in_block(config),
            frontiers: memory.array::<P, _>(config.geometry.planes)?,
            staging: memory.array::<P, _>(config.geometry.units_per_page)?,
        })
    }

    fn pool(&self, plane: u64) -> Pool {
        Pool((self.geometry.planes + plane) as u32)
    }

    /// Programs a page, if the plane whose turn it is has room.
    #[inline(never)]
    pub(crate) fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logs: &mut Logs<P>,
        map: &mut impl L2p<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Option<Nanos>> {
        let plane = logs.stripes.plane()?;
        let blocks = &mut logs.stripes.blocks;
        let mut frontier = match *self.frontiers.at(plane)? {
            Some(frontier) => frontier,
            None if blocks.withheld(plane) == 0 => return Ok(None),
            None => Frontier::new(blocks.take_withheld(flash, plane, Label::Slc)?),
        };
        let done = logs.program((flash, map), frontier.advance(), cells, now)?;
        flash.count(Work::Other(Stat::SlcPrograms, 1));
        *self.frontiers.at_mut(plane)? = Some(frontier);
        if frontier.0.index == self.pages_in_block {
            self.close(&mut logs.stripes.blocks, plane)?;
        }
        logs.stripes.move_past(plane);
        Ok(Some(done))
    }

    fn close(&mut self, blocks: &mut Blocks<P>, plane: u64) -> Result {
        let open = self.frontiers.at_mut(plane)?.take();
        open.map_or(Ok(()), |open| blocks.close(open.0.block, self.pool(plane)))
    }

    /// On each plane, folds a page or erases a block that has been folded. Returns whether any had one.
    pub(crate) fn fold(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logs: &mut Logs<P>,
        map: &mut impl L2p<P::Payload>,
        now: Nanos,
    ) -> Result<bool> {
        let mut has_worked = false;
        for plane in 0..self.geometry.planes {
            let blocks = &mut logs.stripes.blocks;
            if blocks.oldest(self.pool(plane)).is_none() {
                self.close(blocks, plane)?;
            }
            let Some(block) = blocks.oldest(self.pool(plane)) else {
                continue;
            };
            has_worked = true;
            if blocks.live_units(block) == 0 {
                blocks.withdraw(block)?;
                blocks.return_withheld(flash, block, now)?;
            } else {
                let folded = self.fold_page(flash, logs, map, block, now);
                self.staging.fill(Cell::default());
                folded?;
            }
        }
        Ok(has_worked)
    }

    /// A copy keeps its sequence number, and power-on prefers it to the one in the cache.
    fn fold_page(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logs: &mut Logs<P>,
        map: &mut impl L2p<P::Payload>,
        block: Block,
        now: Nanos,
    ) -> Result {
        let blocks = &logs.stripes.blocks;
        let (mut from, mut len, mut ready) = (self.geometry.unit(block, 0).0, 0, now);
        let live = blocks.live_units(block) as usize;
        for cell in self.staging.iter_mut().take(live) {
            let Some(unit) = blocks.next_live(from) else {
                break;
            };
            (*cell, ready) = flash.read(unit, now)?;
            (from, len) = (unit.0 + 1, len + 1);
        }
        let cells = self.staging.get_mut(..len).unwrap_or_default();
        logs.append((flash, map), cells, ready)?;
        flash.count(Work::Other(Stat::SlcUnitsFolded, len as u64));
        Ok(())
    }

    /// At power-on: claims the blocks of the cache, all as closed.
    pub(crate) fn readmit(
        &mut self,
        flash: &Nand<P>,
        blocks: &mut Blocks<P>,
        scan: &mut Scan<P>,
    ) -> Result {
        let is_cache = |found: &Found| found.has_data() && found.header.label == Label::Slc;
        for index in 0..scan.len() {
            if let Some(found) = scan.get(flash, index).filter(is_cache) {
                let plane = self.geometry.plane_of(found.block);
                blocks.hand_over(plane)?;
                blocks.close(found.block, self.pool(plane))?;
                scan.claim(index);
            }
        }
        Ok(())
    }

    pub(crate) fn held(&self) -> u64 {
        self.frontiers.iter().flatten().count() as u64
    }

    pub(crate) fn free_bytes(&self, blocks: &Blocks<P>) -> u64 {
        let planes = 0..self.geometry.planes;
        let erased: u64 = planes.map(|plane| blocks.withheld(plane)).sum();
        let open = self.frontiers.iter().flatten();
        let used: u64 = open.map(|frontier| frontier.0.index).sum();
        ((erased + self.held()) * self.pages_in_block - used) * self.geometry.page_bytes()
    }
}
