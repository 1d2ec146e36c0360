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
    copy::{Copier, Directory},
    page_map::PageMap,
    scan::{Found, Scan},
    FRUITLESS_VICTIMS,
};
use crate::model::{
    blocks::{Blocks, Frontier, Pool},
    error::{ensure, Error, Result},
    flash::{Flash, Geometry, Label, Nand},
    memory::{Memory, Platform},
    policy::{Gc, Leveller, Saw},
    settings::Config,
    stats::Work,
    types::{Block, Nanos, Page, Temperature},
};

/// The erased blocks that a plane keeps. SAW needs some to choose among.
fn reserve(config: &Config) -> u64 {
    Saw::new(config).map_or(1, |saw| saw.degrees)
}

/// The live units of a plane, if all were spread evenly.
fn share(config: &Config) -> u64 {
    let geometry = &config.geometry;
    (config.rewritable_units() + config.map_layout.pages * geometry.units_per_page)
        / geometry.planes
}

/// The fewest live units that leave no page of a block free.
fn crowded(geometry: &Geometry) -> u64 {
    geometry.units_per_block() - geometry.units_per_page + 1
}

/// The blocks of a plane that may all be other than closed when it cleans, apart from its side blocks.
fn unclosed(config: &Config) -> u64 {
    reserve(config) + config.map_layout.blocks_in_lane + config.streams()
}

pub(super) fn blocks_needed(config: &Config) -> u64 {
    let closed = share(config) / crowded(&config.geometry) + 1;
    (closed + unclosed(config)) * config.geometry.planes
}

pub(super) struct Stripes<P: Platform> {
    pub(super) blocks: Blocks<P>,
    pub(super) gc: Gc,
    /// The most victims that free pages only in the open blocks of other streams.
    detours: usize,
    leveller: Leveller<P>,
    pub(super) saw: Option<Saw>,
    pub(super) reserve: u64,
    next_plane: u64,
    quota: u64,
    pub(super) copier: Copier<P>,
}

impl<P: Platform> Stripes<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let geometry = config.geometry;
        let closed = geometry.blocks_per_plane - unclosed(config) - config.side_blocks;
        let most = (closed * crowded(&geometry)).saturating_sub(1);
        let side_pools = if config.side_blocks > 0 {
            geometry.planes
        } else {
            config.map_layout.lanes
        };
        Ok(Self {
            blocks: Blocks::new(config, geometry.planes + side_pools, memory)?,
            gc: config.gc,
            detours: (config.streams() * (geometry.pages_per_block + 1)) as usize,
            leveller: Leveller::new(config, geometry.planes, memory)?,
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
    pub(super) fn plane(&self) -> Result<u64> {
        if self.blocks.live_in_plane(self.next_plane) <= self.quota {
            return Ok(self.next_plane);
        }
        (self.next_plane..self.blocks.geometry().planes)
            .chain(0..self.next_plane)
            .find(|&plane| self.blocks.live_in_plane(plane) <= self.quota)
            .ok_or(Error::Corrupt("every plane is over its quota"))
    }

    /// Ends the turn of `plane`.
    #[inline]
    pub(super) fn pass(&mut self, plane: u64) {
        self.next_plane = if plane + 1 == self.blocks.geometry().planes {
            0
        } else {
            plane + 1
        };
    }

    /// The policy for each victim that one write may clean. The last is sure to free a page.
    pub(super) fn attempts(&self) -> impl Iterator<Item = Gc> {
        core::iter::repeat_n(self.gc, FRUITLESS_VICTIMS)
            .chain(core::iter::repeat_n(Gc::Greedy, 1 + self.detours))
    }

    /// The block whose data should move into `worn`, once that has had `erases`, if any should.
    pub(super) fn cold_partner(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        worn: Block,
        erases: u64,
    ) -> Result<Option<Block>> {
        let pool = self.pool_of(worn);
        self.leveller
            .cold_partner(flash, &mut self.blocks, pool, worn, erases)
    }

    #[inline]
    pub(super) fn pool_of(&self, block: Block) -> Pool {
        Pool(self.blocks.geometry().plane_of(block) as u32)
    }

    /// Takes an erased block of `plane` for data of `temperature`.
    pub(super) fn take(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        plane: u64,
        temperature: Temperature,
    ) -> Result<Block> {
        let position = |free| self.saw.map_or(0, |saw| saw.position(temperature, free));
        self.blocks.take_by_wear(flash, plane, position)
    }

    /// Empties `victim` into the reserve of its plane, and returns the frontier there, which may be
    /// full. The victim is left erased, for [`Stripes::restock`]. Data of `temperature` will follow.
    pub(super) fn clean(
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
    pub(super) fn restock(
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
        let books = (&mut self.blocks, directory);
        let (units, _) =
            self.copier
                .evacuate(flash, books, block, (target, Label::of_stream(stream)), now)?;
        flash.count(Work::Streamed(stream, target.0.index));
        Ok(units)
    }

    /// The placement stream of a block with data, which is its owner.
    pub(super) fn stream_of(&self, block: Block) -> u8 {
        if self.detours > 0 {
            self.blocks.owner(block) as u8
        } else {
            0
        }
    }

    /// At power-on: finds the live units. Each block must then be readmitted.
    pub(super) fn scan(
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
    pub(super) fn readmit(
        &mut self,
        flash: &mut Nand<P>,
        found: Found,
        may_open: bool,
        now: Nanos,
    ) -> Result<Option<Frontier>> {
        let frontier = Frontier(Page {
            block: found.block,
            index: found.header.next_page,
        });
        if !found.has_data() {
            found.free(flash, &mut self.blocks, now)?;
        } else if may_open && !frontier.is_full(self.blocks.geometry()) {
            return Ok(Some(frontier));
        } else {
            self.blocks.close(found.block, self.pool_of(found.block))?;
        }
        Ok(None)
    }

    pub(super) fn check(&self) -> Result {
        let mut planes = 0..self.blocks.geometry().planes;
        ensure(
            planes.all(|plane| self.blocks.available(plane) > 0),
            "a plane has no block to clean into",
        )
    }
}
