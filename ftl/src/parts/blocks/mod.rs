// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The book-keeping of erase blocks that every FTL needs.
//!
//! A block is in one of four states:
//!
//! ```text
//! new ---take---> held ---close---> closed, in a pool
//!                 ^  |  <-withdraw-
//!            take |  | give_back, once erased
//!                 |  v
//!                 free
//! ```
//!
//! New blocks have no record yet. The FTL writes to the blocks that it holds. A pool is a set of
//! closed blocks that a policy chooses from; it lists them by age, and by the pages that their live
//! units would fill, so that no choice scans the blocks. New blocks go out first and free ones in
//! the order of their return, which spreads the wear. Under OWL and SAW they go out by wear instead.

mod check;
mod list;
mod live;
mod wear_order;

use crate::model::{
    flash::{RecordUpdate, UnitStates},
    prelude::*,
};
use core::ops::Range;
use list::{Kind, Links, List};
use wear_order::WearOrder;

/// A set of closed blocks. The FTL numbers its pools from 0.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Pool(pub(crate) u32);

#[derive(Clone, Copy, Default)]
struct Record {
    live: u64,
    pool: Option<Pool>,
    owner: u64,
    /// The value of `Blocks::clock` when the block was closed or last lost a unit.
    changed: u64,
    by_age: Links,
    by_rank: Links,
}

#[derive(Clone, Copy, Default)]
struct Plane {
    /// How many of its blocks are no longer new.
    used: u64,
    free: List,
    free_count: u64,
    /// How many of its new and free blocks are kept for translation pages, zones or the SLC cache.
    withheld: u64,
    live: u64,
}

/// The next page to program in a held block.
#[derive(Clone, Copy)]
pub(crate) struct Frontier(pub(crate) Page);

impl Frontier {
    pub(crate) fn new(block: Block) -> Self {
        Self(Page { block, index: 0 })
    }

    /// Returns the next page and moves past it.
    #[inline]
    pub(crate) fn advance(&mut self) -> Page {
        let page = self.0;
        self.0.index += 1;
        page
    }

    #[inline]
    pub(crate) fn is_full(&self, geometry: &Geometry) -> bool {
        self.0.index >= geometry.pages_per_block
    }
}

#[derive(Clone)]
pub(crate) struct Blocks<P: Platform> {
    geometry: Geometry,
    records: Table<P, Record>,
    /// A bit for each unit of flash.
    live: Table<P, u64>,
    planes: Array<P, Plane>,
    /// A list for each pool.
    ages: Array<P, List>,
    /// For each pool, a list for each number of pages from 0 to a whole block.
    ranks: Array<P, List>,
    by_wear: Option<WearOrder<P>>,
    /// Counts the units written. Ages do not use time, so that placement does not depend on it.
    clock: u64,
}

impl<P: Platform> Blocks<P> {
    pub(crate) fn new(config: &Config, pools: u64, memory: &mut Memory) -> Result<Self> {
        let (geometry, layout) = (config.geometry, config.map_layout);
        let mut planes = memory.array::<P, Plane>(geometry.planes)?;
        for lane in planes.iter_mut().take(layout.lanes as usize) {
            lane.withheld = layout.blocks_in_lane;
        }
        for plane in planes.iter_mut() {
            plane.withheld += config.side_blocks;
        }
        Ok(Self {
            geometry,
            by_wear: config
                .allocates_by_wear
                .then(|| WearOrder::new(&geometry, memory))
                .transpose()?,
            records: Table::new(geometry.blocks(), memory)?,
            live: Table::new(geometry.units().div_ceil(64), memory)?,
            planes,
            ages: memory.array::<P, _>(pools)?,
            ranks: memory.array::<P, _>(pools * (geometry.pages_per_block + 1))?,
            clock: 0,
        })
    }

    #[inline]
    pub(crate) fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    /// How many blocks `take` can still give from `plane`.
    pub(crate) fn available(&self, plane: u64) -> u64 {
        let state = self.planes.at(plane);
        state.map_or(0, |state| {
            (self.geometry.blocks_per_plane - state.used + state.free_count)
                .saturating_sub(state.withheld)
        })
    }

    /// Notes that a block withheld for translation pages, zones or the SLC cache has been taken.
    pub(crate) fn hand_over(&mut self, plane: u64) -> Result {
        const TOO_MANY: Error =
            Error::Corrupt("more blocks are in use beside the logs than were kept");
        let withheld = &mut self.planes.at_mut(plane)?.withheld;
        *withheld = withheld.checked_sub(1).ok_or(TOO_MANY)?;
        Ok(())
    }

    /// How many withheld blocks `plane` has left.
    pub(crate) fn withheld(&self, plane: u64) -> u64 {
        self.planes.at(plane).map_or(0, |state| state.withheld)
    }

    /// Takes one of them, and labels it.
    pub(crate) fn take_withheld(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        plane: u64,
        label: Label,
    ) -> Result<Block> {
        let block = self.take(flash, plane)?;
        self.hand_over(plane)?;
        flash.label(block, label).map(|()| block)
    }

    /// Erases such a block, and withholds it again.
    pub(crate) fn return_withheld(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        block: Block,
        ready: Nanos,
    ) -> Result<Nanos> {
        let done = self.erase(flash, block, ready)?;
        self.planes.at_mut(self.geometry.plane_of(block))?.withheld += 1;
        self.give_back(flash, block).map(|()| done)
    }

    /// Takes an erased block of `plane`, with all the memory that filling it needs.
    pub(crate) fn take(&mut self, flash: &mut impl Flash<P::Payload>, plane: u64) -> Result<Block> {
        self.take_by_wear(flash, plane, |_| 0)
    }

    /// The same. If blocks go out by wear, `position` chooses among so many, from the least worn up.
    pub(crate) fn take_by_wear(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        plane: u64,
        position: impl FnOnce(u64) -> u64,
    ) -> Result<Block> {
        let state = self.planes.at_mut(plane)?;
        let new = self.geometry.blocks_per_plane - state.used;
        let all = new + state.free_count;
        ensure(all > 0, "a plane has no free block")?;
        let used = match &mut self.by_wear {
            Some(order) => match position(all).min(all - 1).checked_sub(new) {
                Some(position) => Some(order.remove(plane, position)?),
                None => None,
            },
            None => state.free.head().filter(|_| new == 0),
        };
        if let Some(block) = used {
            state.free.remove(&mut self.records, Kind::Age, block)?;
            state.free_count -= 1;
            return Ok(block);
        }
        let block = Block(state.used * self.geometry.planes + plane);
        let first = self.geometry.unit(block, 0).0;
        for word in first / 64..(first + self.geometry.units_per_block()).div_ceil(64) {
            self.live.reserve(word, flash.memory())?;
        }
        self.records.reserve(block.0, flash.memory())?;
        if let Some(order) = &mut self.by_wear {
            order.reserve(block, flash.memory())?;
        }
        flash.reserve(block)?;
        state.used += 1;
        Ok(block)
    }

    /// Erases a held block.
    pub(crate) fn erase(
        &self,
        flash: &mut impl Flash<P::Payload>,
        block: Block,
        ready: Nanos,
    ) -> Result<Nanos> {
        let is_dead = self.live_units(block) == 0;
        ensure(is_dead, "erasing a block would lose live data")?;
        flash.erase(block, ready)
    }

    /// Frees a held block that has been erased.
    pub(crate) fn give_back(&mut self, flash: &impl Flash<P::Payload>, block: Block) -> Result {
        let plane = self.geometry.plane_of(block);
        if let Some(order) = &mut self.by_wear {
            order.insert(plane, block, flash.erases(block))?;
        }
        let state = self.planes.at_mut(plane)?;
        state.free_count += 1;
        state.free.push(&mut self.records, Kind::Age, block)
    }

    /// Puts a held block into `pool`, as its youngest.
    pub(crate) fn close(&mut self, block: Block, pool: Pool) -> Result {
        let record = self.records.entry(block.0)?;
        let was_held = record.pool.replace(pool).is_none();
        ensure(was_held, "a block was closed twice")?;
        record.changed = self.clock;
        let live = record.live;
        let rank = self.rank(pool, live);
        let by_age = self.ages.at_mut(pool.0.into())?;
        by_age.push(&mut self.records, Kind::Age, block)?;
        let by_rank = self.ranks.at_mut(rank)?;
        by_rank.push(&mut self.records, Kind::Rank, block)
    }

    /// Takes a closed block out of its pool.
    pub(crate) fn withdraw(&mut self, block: Block) -> Result {
        let record = self.records.entry(block.0)?;
        let (pool, live) = (record.pool.take(), record.live);
        let pool = pool.ok_or(Error::Corrupt("a block is in no pool"))?;
        let rank = self.rank(pool, live);
        let by_age = self.ages.at_mut(pool.0.into())?;
        by_age.remove(&mut self.records, Kind::Age, block)?;
        let by_rank = self.ranks.at_mut(rank)?;
        by_rank.remove(&mut self.records, Kind::Rank, block)
    }

    /// Which of `ranks` lists the blocks of `pool` that have `live` units.
    #[inline]
    fn rank(&self, pool: Pool, live: u64) -> u64 {
        let geometry = &self.geometry;
        let pages = geometry.page_at(live + geometry.units_per_page - 1);
        u64::from(pool.0) * (geometry.pages_per_block + 1) + pages
    }

    /// Puts on record that the `discarded` logical units are dead, and returns when that is on flash.
    pub(crate) fn record_discard(
        &self,
        flash: &mut impl Flash<P::Payload>,
        discarded: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        let notes = &[];
        flash.record(RecordUpdate { discarded, notes }, self, now)
    }

    pub(crate) fn live_units(&self, block: Block) -> u64 {
        self.records.get(block.0).live
    }

    #[inline]
    pub(crate) fn live_in_plane(&self, plane: u64) -> u64 {
        self.planes.at(plane).map_or(0, |state| state.live)
    }

    /// A number that the FTL keeps with `block`.
    pub(crate) fn owner(&self, block: Block) -> u64 {
        self.records.get(block.0).owner
    }

    pub(crate) fn set_owner(&mut self, block: Block, owner: u64) -> Result {
        self.records.entry(block.0)?.owner = owner;
        Ok(())
    }

    /// The block of `pool` that was closed first.
    pub(crate) fn oldest(&self, pool: Pool) -> Option<Block> {
        self.ages.at(pool.0.into()).ok()?.head()
    }

    /// The block of the same pool that was closed after `block`.
    pub(crate) fn younger(&self, block: Block) -> Option<Block> {
        self.records.get(block.0).by_age.next()
    }

    pub(crate) fn pool(&self, block: Block) -> Option<Pool> {
        self.records.get(block.0).pool
    }

    /// From the emptiest up, for each number of live pages that occurs in `pool`: that number, and
    /// the block that has been at it for longest.
    pub(crate) fn by_live_pages(&self, pool: Pool) -> impl Iterator<Item = (u64, Block)> + '_ {
        let ranks = self.ranks.iter().skip(self.rank(pool, 0) as usize);
        (0..=self.geometry.pages_per_block)
            .zip(ranks)
            .filter_map(|(pages, list)| Some((pages, list.head()?)))
    }

    /// The blocks of `pool`, from the emptiest up.
    pub(crate) fn emptiest(&self, pool: Pool) -> impl Iterator<Item = Block> + '_ {
        let ranks = self.ranks.iter().skip(self.rank(pool, 0) as usize);
        let ranks = ranks.take(self.geometry.pages_per_block as usize + 1);
        let ranks = ranks.filter(|list| list.head().is_some());
        ranks.flat_map(|list| list.iter(&self.records, Kind::Rank))
    }

    /// The units of `block`, live or not.
    pub(crate) fn units(&self, block: Block) -> impl DoubleEndedIterator<Item = Physical> + Clone {
        let first = self.geometry.unit(block, 0).0;
        (first..first + self.geometry.units_per_block()).map(Physical)
    }

    /// The units written to the device since `block` last changed.
    pub(crate) fn age(&self, block: Block) -> u64 {
        self.clock - self.records.get(block.0).changed
    }
}

impl<P: Platform> UnitStates for Blocks<P> {
    fn live(&self, word: u64) -> u64 {
        self.live.get(word)
    }
}
