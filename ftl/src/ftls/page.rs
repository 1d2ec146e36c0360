// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Page mapping: any unit can lie anywhere, at the price of a map entry for each.
//!
//! Every plane is a log, and writes go round the planes. A plane cleans when it is down to its last
//! erased block: the victim's live units open that block, and the victim becomes the new reserve.
//! After Zhang, *De-indirection for Flash-based Solid State Drives*, except that live units stay on
//! their plane, so that one reserve block for each plane is always enough.
//!
//! # Invariants
//!
//! - The map and the live units correspond one to one.
//! - Between steps, every plane has an erased block.
//! - A plane takes a write only while within its quota of live units. That leaves it a victim that
//!   frees a page, and the quotas together exceed the capacity.

use super::{Ftl, ENTRY_BYTES};
use crate::model::{
    blocks::{Blocks, Frontier, Pool},
    error::{ensure, At, Error, Result},
    flash::{Cell, Flash, Geometry},
    memory::{Memory, Platform},
    policy::{Gc, Leveller},
    settings::{Config, SettingError},
    stats::Work,
    table::Table,
    types::{Block, Link, Logical, Nanos, Page, Physical},
};
use core::ops::Range;

/// How many wholly live victims one write may copy before it takes the greedy choice.
const FRUITLESS_VICTIMS: usize = 8;

/// The fewest live units that leave no page of a block free.
fn crowded(geometry: &Geometry) -> u64 {
    geometry.units_per_block() - geometry.units_per_page + 1
}

pub(super) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    let geometry = &config.geometry;
    let closed = config.units() / geometry.planes / crowded(geometry) + 1;
    Ok((closed + 1) * geometry.planes)
}

/// The map, and the state of the blocks that it points into.
struct Map<P: Platform> {
    entries: Table<P, Link>,
    in_use: u64,
    blocks: Blocks<P>,
}

impl<P: Platform> Map<P> {
    /// Points the reserved entry of `unit` at `target`, which is on flash at `durable`.
    #[inline]
    fn replace(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: u64,
        target: Link,
        durable: Nanos,
    ) -> Result {
        self.in_use += u64::from(target != Link::NONE);
        if let Some(old) = core::mem::replace(self.entries.entry(unit)?, target).get() {
            self.in_use -= 1;
            self.blocks.invalidate(flash, Physical(old), durable)?;
        }
        Ok(())
    }

    /// Programs `page` with `cells`, and makes them the newest copies.
    #[inline]
    fn store(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        page: Page,
        cells: &mut [Cell<P::Payload>],
        ready: Nanos,
    ) -> Result<Nanos> {
        let done = flash.program(page, cells, ready)?;
        for (offset, cell) in (0..).zip(cells.iter()) {
            let target = self.blocks.geometry().unit_of_page(page, offset);
            self.blocks.mark_live(target)?;
            self.replace(flash, cell.oob.logical.0, Link::to(target.0), done)?;
        }
        Ok(done)
    }
}

pub(crate) struct PageFtl<P: Platform> {
    geometry: Geometry,
    gc: Gc,
    leveller: Leveller,
    map: Map<P>,
    /// For each plane, the block being filled. Its closed blocks are the pool of the same number.
    frontiers: P::Array<Option<Frontier>>,
    next_plane: u64,
    quota: u64,
    /// Gathers a page of live units while they are copied.
    staging: P::Array<Cell<P::Payload>>,
}

impl<P: Platform> PageFtl<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let geometry = config.geometry;
        let share = config.units() / geometry.planes;
        let most = ((geometry.blocks_per_plane - 1) * crowded(&geometry)).saturating_sub(1);
        Ok(Self {
            geometry,
            gc: config.gc,
            leveller: Leveller::new(config),
            map: Map {
                entries: Table::new(config.units(), memory)?,
                in_use: 0,
                blocks: Blocks::new(geometry, geometry.planes, memory)?,
            },
            frontiers: memory.array::<P, _>(geometry.planes)?,
            next_plane: 0,
            // Half way, since a plane near `most` would copy a whole block for every write.
            quota: (share + most) / 2,
            staging: memory.array::<P, _>(geometry.units_per_page)?,
        })
    }

    fn choose_plane(&self) -> Result<u64> {
        (self.next_plane..self.geometry.planes)
            .chain(0..self.next_plane)
            .find(|&plane| self.map.blocks.live_in_plane(plane) <= self.quota)
            .ok_or(Error::Corrupt("every plane is over its quota"))
    }

    /// Makes `frontier` the one of `plane`, or closes its block if that is full.
    #[inline]
    fn settle(&mut self, plane: u64, frontier: Frontier) -> Result {
        let full = frontier.is_full(&self.geometry);
        *self.frontiers.at_mut(plane)? = (!full).then_some(frontier);
        if full {
            self.map
                .blocks
                .close(frontier.0.block, Pool(plane as u32))?;
        }
        Ok(())
    }

    /// Returns a frontier with a free page on `plane`, which has none.
    fn make_room(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        plane: u64,
        now: Nanos,
    ) -> Result<Frontier> {
        let policies = core::iter::repeat_n(self.gc, FRUITLESS_VICTIMS);
        for gc in policies.chain([Gc::Greedy]) {
            let mut frontier = Frontier::new(self.map.blocks.take(flash, plane)?);
            if self.map.blocks.available(plane) == 0 {
                self.clean(flash, Pool(plane as u32), gc, &mut frontier, now)?;
            }
            if !frontier.is_full(&self.geometry) {
                return Ok(frontier);
            }
            self.settle(plane, frontier)?;
        }
        Err(Error::Corrupt("cleaning frees no page"))
    }

    /// Empties a victim into `frontier`, and frees a block.
    fn clean(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        pool: Pool,
        gc: Gc,
        frontier: &mut Frontier,
        now: Nanos,
    ) -> Result {
        let mut erased = gc.victim(&self.map.blocks, pool)?;
        let moved = self.evacuate(flash, erased, frontier, now)?;
        flash.count(Work::Cleaned(moved));

        let blocks = &mut self.map.blocks;
        if let Some(cold) = self.leveller.cold_partner(flash, blocks, pool, erased)? {
            let moved = self.evacuate(flash, cold, &mut Frontier::new(erased), now)?;
            flash.count(Work::WearSwap(moved));
            self.map.blocks.close(erased, pool)?;
            erased = cold;
        }
        self.map.blocks.give_back(erased)
    }

    /// Copies the live units of a closed block to `target` and erases it. Returns their number.
    fn evacuate(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        block: Block,
        target: &mut Frontier,
        now: Nanos,
    ) -> Result<u64> {
        self.map.blocks.withdraw(block)?;
        let live = self.map.blocks.live_units(block);
        let mut offsets = 0..self.geometry.units_per_block();
        while let left @ 1.. = self.map.blocks.live_units(block) {
            let staged = left.min(self.geometry.units_per_page) as usize;
            let cells = self.staging.get_mut(..staged).unwrap_or_default();
            let mut ready = now;
            for cell in cells.iter_mut() {
                let mut units = offsets
                    .by_ref()
                    .map(|offset| self.geometry.unit(block, offset));
                let unit = units.find(|&unit| self.map.blocks.is_live(unit));
                let unit = unit.ok_or(Error::Corrupt("a block miscounts its live units"))?;
                (*cell, ready) = flash.read(unit, now)?;
            }
            self.map.store(flash, target.advance(), cells, ready)?;
        }
        self.map.blocks.erase(flash, block, now)?;
        Ok(live)
    }
}

impl<P: Platform> Ftl<P> for PageFtl<P> {
    #[inline]
    fn locate(&self, unit: Logical) -> Option<Physical> {
        self.map.entries.get(unit.0).get().map(Physical)
    }

    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        for cell in cells.iter() {
            self.map
                .entries
                .reserve(cell.oob.logical.0, flash.memory())?;
        }
        let plane = self.choose_plane()?;
        let mut frontier = match *self.frontiers.at(plane)? {
            Some(frontier) => frontier,
            None => self.make_room(flash, plane, now)?,
        };
        let done = self.map.store(flash, frontier.advance(), cells, now)?;
        self.settle(plane, frontier)?;
        self.next_plane = (plane + 1) % self.geometry.planes;
        Ok(done)
    }

    fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        mut units: Range<u64>,
        now: Nanos,
    ) -> Result {
        while let Some(unit) = self.map.entries.next_reserved(units.start, units.end) {
            self.map.replace(flash, unit, Link::NONE, now)?;
            units.start = unit + 1;
        }
        Ok(())
    }

    fn map_bytes(&self) -> u64 {
        self.map.in_use * ENTRY_BYTES
    }

    fn check(&self, flash: &impl Flash<P::Payload>) -> Result {
        let Map {
            entries,
            in_use,
            blocks,
        } = &self.map;
        let held = self.frontiers.iter().flatten().count() as u64;
        let live = blocks.check(flash, held, |unit| self.locate(unit))?;
        let mapped = entries
            .iter()
            .filter(|(_, &link)| link != Link::NONE)
            .count() as u64;
        ensure(
            mapped == live && mapped == *in_use,
            "the map points at a dead unit",
        )?;
        let reserves = (0..self.geometry.planes).all(|plane| blocks.available(plane) > 0);
        ensure(reserves, "a plane has no block to clean into")
    }
}
