// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The SLC cache of `ftl=page`: extra blocks on each plane that hold one bit in a cell.
//!
//! Writes go there while there is room, and straight to the logs when there is none. In idle time the
//! oldest block of each plane is *folded*: its live units are written to the logs, and it is erased.
//!
//! # Invariants
//!
//! - A plane has at most its side blocks in the cache. The closed ones are in the pool after the logs'.

use super::{logs::Logs, page_map::PageMap, scan::Scan};
use crate::model::{
    blocks::{Blocks, Frontier, Pool},
    error::{At, Result},
    flash::{Cell, Flash, Geometry, Label, Nand},
    memory::{Memory, Platform},
    settings::{Config, Key},
    stats::{Stat, Work},
    types::{Block, Nanos},
};

fn pages_in_block(config: &Config) -> u64 {
    (config.geometry.pages_per_block / config.bits_per_cell()).max(1)
}

pub(super) fn blocks_in_plane(config: &Config) -> u64 {
    let row = config.geometry.planes * pages_in_block(config) * config.geometry.page_bytes();
    config.settings.get(Key::SlcCache).div_ceil(row)
}

pub(super) struct SlcCache<P: Platform> {
    geometry: Geometry,
    pages_in_block: u64,
    /// For each plane, the block being filled.
    frontiers: P::Array<Option<Frontier>>,
    /// A page that is being folded.
    staging: P::Array<Cell<P::Payload>>,
}

impl<P: Platform> SlcCache<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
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
    pub(super) fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logs: &mut Logs<P>,
        map: &mut PageMap<P>,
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
        let done = logs.program(
            (flash, map),
            frontier.advance(),
            cells,
            now,
            |map, _, oob, unit| map.replace(oob.logical, unit),
        )?;
        flash.count(Work::Other(Stat::SlcPrograms, 1));
        *self.frontiers.at_mut(plane)? = Some(frontier);
        if frontier.0.index == self.pages_in_block {
            self.close(&mut logs.stripes.blocks, plane)?;
        }
        logs.stripes.pass(plane);
        Ok(Some(done))
    }

    fn close(&mut self, blocks: &mut Blocks<P>, plane: u64) -> Result {
        let open = self.frontiers.at_mut(plane)?.take();
        open.map_or(Ok(()), |open| blocks.close(open.0.block, self.pool(plane)))
    }

    /// On each plane, folds a page or erases a block that has been folded. Returns whether any had one.
    pub(super) fn fold(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logs: &mut Logs<P>,
        map: &mut PageMap<P>,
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
        map: &mut PageMap<P>,
        block: Block,
        now: Nanos,
    ) -> Result {
        let blocks = &logs.stripes.blocks;
        let (mut from, mut len, mut ready) = (self.geometry.unit(block, 0).0, 0, now);
        for cell in self
            .staging
            .iter_mut()
            .take(blocks.live_units(block) as usize)
        {
            let Some(unit) = blocks.next_live(from) else {
                break;
            };
            (*cell, ready) = flash.read(unit, now)?;
            (from, len) = (unit.0 + 1, len + 1);
        }
        let cells = self.staging.get_mut(..len).unwrap_or_default();
        logs.append((flash, map), cells, ready, |map, _, oob, unit| {
            map.replace(oob.logical, unit)
        })?;
        flash.count(Work::Other(Stat::SlcUnitsFolded, len as u64));
        Ok(())
    }

    /// At power-on: claims the blocks of the cache, all as closed.
    pub(super) fn readmit(
        &mut self,
        flash: &Nand<P>,
        blocks: &mut Blocks<P>,
        scan: &mut Scan<P>,
    ) -> Result {
        for index in 0..scan.len() {
            let found = scan.get(flash, index);
            if let Some(found) =
                found.filter(|found| found.has_data() && found.header.label == Label::Slc)
            {
                let plane = self.geometry.plane_of(found.block);
                blocks.hand_over(plane)?;
                blocks.close(found.block, self.pool(plane))?;
                scan.claim(index);
            }
        }
        Ok(())
    }

    pub(super) fn held(&self) -> u64 {
        self.frontiers.iter().flatten().count() as u64
    }

    pub(super) fn free_bytes(&self, blocks: &Blocks<P>) -> u64 {
        let erased: u64 = (0..self.geometry.planes)
            .map(|plane| blocks.withheld(plane))
            .sum();
        let used: u64 = self
            .frontiers
            .iter()
            .flatten()
            .map(|open| open.0.index)
            .sum();
        ((erased + self.held()) * self.pages_in_block - used) * self.geometry.page_bytes()
    }
}
