// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the log-structured FTLs share: a log on each plane, which take the writes in turn.
//!
//! A plane cleans when it is down to its reserve of erased blocks. Its closed blocks are the pool of the
//! same number. Live units stay on their plane, so one reserve block for each is always enough.
//!
//! # Invariants
//!
//! - Between steps, every plane has an erased block.
//! - A plane takes a write only while within its quota of live units. That leaves it a victim that
//!   frees a page, and the quotas together exceed the capacity.

use super::{
    blocks::{Blocks, Frontier, Pool},
    copy::{Copier, Directory},
    page_map::PageMap,
    policy::{
        gc::{Greedy, FRUITLESS_VICTIMS},
        saw::Saw,
    },
    scan::{Found, Scan},
};
use crate::model::{
    prelude::*,
    registry::{AnyLeveller, AnyVictimPolicy},
};

/// The policy to fall back on, since its victim frees a page if any does.
pub(crate) const GREEDY: AnyVictimPolicy = AnyVictimPolicy::Greedy(Greedy);

/// The erased blocks that a plane keeps.
fn reserve(config: &Config) -> u64 {
    config.settings.get(Key::GcStartBlocks)
}

/// The live units of a plane, if all were spread evenly.
fn share(config: &Config) -> u64 {
    let geometry = &config.geometry;
    // An atomic write keeps the old units until it has all the new. It need not be aligned.
    let atomic = config.settings.get(Key::AtomicWriteBytes) / geometry.unit_bytes;
    let own = config.map_layout.pages * geometry.units_per_page + atomic + atomic.min(1);
    (config.rewritable_units() + own) / geometry.planes
}

/// The fewest live units that leave no page of a block free.
fn least_to_fill(geometry: &Geometry) -> u64 {
    geometry.units_per_block() - geometry.units_per_page + 1
}

/// The blocks of a plane that garbage collection cannot choose from: its reserve, those for
/// translation pages, and the open blocks of other streams. Side blocks come on top.
fn unclosed(config: &Config) -> u64 {
    reserve(config) + config.map_layout.blocks_in_lane + config.all_streams()
}

pub(crate) fn blocks_needed(config: &Config) -> u64 {
    let closed = share(config) / least_to_fill(&config.geometry) + 1;
    (closed + unclosed(config)) * config.geometry.planes
}

#[derive(Clone)]
pub(crate) struct Stripes<P: Platform> {
    pub(crate) blocks: Blocks<P>,
    pub(crate) gc: AnyVictimPolicy,
    /// The most victims that free pages only in the open blocks of other streams.
    extra_victims: usize,
    leveller: AnyLeveller<P>,
    pub(crate) saw: Option<Saw>,
    pub(crate) reserve: u64,
    next_plane: u64,
    quota: u64,
    pub(crate) copier: Copier<P>,
}

impl<P: Platform> Stripes<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let geometry = config.geometry;
        let closed = geometry.blocks_per_plane - unclosed(config) - config.side_blocks;
        let most = (closed * least_to_fill(&geometry)).saturating_sub(1);
        let side_pools = if config.side_blocks > 0 {
            geometry.planes
        } else {
            config.map_layout.lanes
        };
        Ok(Self {
            blocks: Blocks::new(config, geometry.planes + side_pools, memory)?,
            gc: AnyVictimPolicy::new(config.gc, config),
            extra_victims: (config.all_streams() * (geometry.pages_per_block + 1)) as usize,
            leveller: AnyLeveller::new(config, geometry.planes, memory)?,
            saw: Saw::new(config),
            reserve: reserve(config),
            next_plane: 0,
            // Half way, since a plane near `most` would copy a whole block for every write.
            quota: (share(config) + most) / 2,
            copier: Copier::new(&geometry, memory)?,
        })
    }

    /// The plane whose turn it is.
    #[inline]
    pub(crate) fn plane(&self) -> Result<u64> {
        if self.blocks.live_in_plane(self.next_plane) <= self.quota {
            return Ok(self.next_plane);
        }
        (self.next_plane..self.blocks.geometry().planes)
            .chain(0..self.next_plane)
            .find(|&plane| self.blocks.live_in_plane(plane) <= self.quota)
            .ok_or(Error::Corrupt("every plane is over its quota"))
    }

    /// Whether so many more `units` can be written, though none dies meanwhile.
    pub(crate) fn has_room_for(&self, units: u64) -> bool {
        let planes = self.blocks.geometry().planes;
        let live: u64 = (0..planes)
            .map(|plane| self.blocks.live_in_plane(plane))
            .sum();
        units == 0 || live + units <= planes * (self.quota + 1)
    }

    /// Sends the next write to `plane`, unless that is over its quota.
    #[inline]
    pub(crate) fn move_to(&mut self, plane: u64) {
        self.next_plane = plane;
    }

    /// Sends the next write to the plane after `plane`.
    #[inline]
    pub(crate) fn move_past(&mut self, plane: u64) {
        let is_last = plane + 1 == self.blocks.geometry().planes;
        self.next_plane = if is_last { 0 } else { plane + 1 };
    }

    /// The policy for each victim that one write may clean. The last is sure to free a page.
    pub(crate) fn attempts(&self) -> impl Iterator<Item = AnyVictimPolicy> {
        core::iter::repeat_n(self.gc, FRUITLESS_VICTIMS)
            .chain(core::iter::repeat_n(GREEDY, 1 + self.extra_victims))
    }

    /// The block whose data should move into `worn`, once that has had `erases`, if any should.
    pub(crate) fn cold_partner(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        worn: Block,
        erases: u64,
    ) -> Result<Option<Block>> {
        let pool = self.pool_of(worn);
        self.leveller
            .cold_partner(flash, &mut self.blocks, pool, (worn, erases))
    }

    #[inline]
    pub(crate) fn pool_of(&self, block: Block) -> Pool {
        Pool(self.blocks.geometry().plane_of(block) as u32)
    }

    /// Takes an erased block of `plane` for data of `temperature`.
    pub(crate) fn take(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        plane: u64,
        temperature: Temperature,
    ) -> Result<Block> {
        let position = |free| self.saw.map_or(0, |saw| saw.position(temperature, free));
        self.blocks.take_by_wear(flash, plane, position)
    }

    /// Empties `victim` into the reserve of its plane, and returns the frontier there, which may be
    /// full. The victim is left erased, for [`Stripes::free_or_level`]. Data of `temperature` will follow.
    pub(crate) fn clean(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        directory: &mut impl Directory<P::Payload>,
        (victim, temperature): (Block, Temperature),
        now: Nanos,
    ) -> Result<Frontier> {
        let geometry = self.blocks.geometry();
        let (plane, all) = (geometry.plane_of(victim), geometry.units_per_block());
        // What has outlived its block is cold.
        let temperature = temperature.scaled(all - self.blocks.live_units(victim), all);
        let mut frontier = Frontier::new(self.take(flash, plane, temperature)?);
        let moved = self.evacuate(flash, directory, victim, &mut frontier, now)?;
        flash.count(Work::Cleaned(moved));
        Ok(frontier)
    }

    /// Makes `erased` the reserve; or fills it with the data of `cold`, and makes that the reserve.
    pub(crate) fn free_or_level(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        directory: &mut impl Directory<P::Payload>,
        (erased, cold): (Block, Option<Block>),
        now: Nanos,
    ) -> Result {
        if let Some(cold) = cold {
            let moved = self.evacuate(flash, directory, cold, &mut Frontier::new(erased), now)?;
            flash.count(Work::WearSwap(moved));
            self.blocks.close(erased, self.pool_of(erased))?;
        }
        self.blocks.give_back(flash, cold.unwrap_or(erased))
    }

    /// Returns the number of units that it copies.
    fn evacuate(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        directory: &mut impl Directory<P::Payload>,
        block: Block,
        target: &mut Frontier,
        now: Nanos,
    ) -> Result<u64> {
        let stream = self.stream_of(block);
        self.blocks.set_owner(target.0.block, stream.into())?;
        let (tables, label) = ((&mut self.blocks, directory), Label::of_stream(stream));
        let (units, _) = self
            .copier
            .evacuate(flash, tables, block, (target, label), now)?;
        flash.count(Work::Streamed(stream, target.0.index));
        Ok(units)
    }

    /// The placement stream of a block with data, which is its owner.
    pub(crate) fn stream_of(&self, block: Block) -> u8 {
        if self.extra_victims > 0 {
            self.blocks.owner(block) as u8
        } else {
            0
        }
    }

    /// At power-on: finds the live units. Each block must then be readmitted.
    pub(crate) fn scan(
        &mut self,
        flash: &mut Nand<P>,
        map: &mut PageMap<P>,
        units: u64,
        now: Nanos,
    ) -> Result<Scan<P>> {
        let mut memory = flash.memory().scratch();
        let scan = Scan::new(flash, &mut self.blocks, (map, &mut memory), units, now);
        flash.memory().adopt(memory);
        scan
    }

    /// Frees or closes a block that the scan found; or, if it `may_open`, returns its frontier.
    pub(crate) fn readmit(
        &mut self,
        flash: &mut Nand<P>,
        found: Found,
        may_open: bool,
        now: Nanos,
    ) -> Result<Option<Frontier>> {
        let frontier = found.frontier();
        if !found.has_data() {
            found.free(flash, &mut self.blocks, now)?;
        } else if may_open && !frontier.is_full(self.blocks.geometry()) {
            return Ok(Some(frontier));
        } else {
            self.blocks.close(found.block, self.pool_of(found.block))?;
        }
        Ok(None)
    }

    pub(crate) fn check(&self) -> Result {
        let mut planes = 0..self.blocks.geometry().planes;
        let has_reserve = planes.all(|plane| self.blocks.available(plane) > 0);
        ensure(has_reserve, "a plane has no block for garbage collection")
    }
}
