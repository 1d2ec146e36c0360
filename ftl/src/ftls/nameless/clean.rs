// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Making room on a plane: in place, or by migration, which wear levelling needs too.

use super::{remap::Remap, victim::in_place_victim, NamelessFtl};
use crate::model::{
    parts::{
        blocks::{Frontier, Pool},
        copy::Directory,
        page_map::PageMap,
        policy::{pacing::paced, Cleaning},
    },
    prelude::*,
};

/// How each segment follows a unit that moves.
#[derive(Clone)]
pub(super) struct Segments<P: Platform> {
    pub(super) geometry: Geometry,
    pub(super) map: PageMap<P>,
    pub(super) remap: Remap<P>,
}

impl<P: Platform> Directory<P::Payload> for Segments<P> {
    fn moved(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        oob: &mut Oob,
        from: Physical,
        to: Physical,
    ) -> Result {
        if oob.logical != Logical::NAMELESS {
            return self.map.moved(flash, oob, from, to);
        }
        let from = self.geometry.name_of(from, oob.sequence);
        oob.moved_from = self.remap.moved(from, self.geometry.address_of(to))? + 1;
        flash.count(Work::Migration);
        Ok(())
    }
}

impl<P: Platform> NamelessFtl<P> {
    /// Whether the remap table has room for all that would migrate from `blocks`.
    fn can_migrate(&self, flash: &impl Flash<P::Payload>, blocks: &[Block]) -> bool {
        let (remap, all) = (&self.segments.remap, &self.stripes.blocks);
        let units = blocks.iter().flat_map(|&block| all.live_in(block));
        let live = units.filter_map(|unit| flash.inspect(unit));
        let new = live
            .filter(|oob| oob.logical == Logical::NAMELESS && remap.find(oob.sequence).is_none());
        new.count() as u64 <= remap.room()
    }

    /// Cleans `victim` by migration, and swaps `cold` into it. Returns whether that opened a block.
    fn migrate(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        victim: Block,
        cold: Option<Block>,
        now: Nanos,
    ) -> Result<bool> {
        let (stripes, segments) = (&mut self.stripes, &mut self.segments);
        let frontier = stripes.clean(flash, segments, (victim, Temperature::NONE), now)?;
        stripes.free_or_level(flash, segments, (victim, cold), now)?;
        if frontier.is_full(&self.geometry) {
            let pool = stripes.pool_of(victim);
            stripes.blocks.close(frontier.0.block, pool)?;
            return Ok(false);
        }
        self.open_block_mut(self.geometry.plane_of(victim))?
            .open(frontier);
        Ok(true)
    }

    /// The cold block to swap with `victim`. Wear levelling pauses while the remap table is short.
    fn swap_for(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        victim: Block,
    ) -> Result<Option<Block>> {
        let erases = flash.erases(victim) + 1;
        let cold = self.stripes.cold_partner(flash, victim, erases)?;
        Ok(cold.filter(|&cold| self.can_migrate(flash, &[victim, cold])))
    }

    fn clean_by_migration(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        pool: Pool,
        now: Nanos,
    ) -> Result {
        for gc in self.stripes.attempts() {
            let victim = gc.victim(&self.stripes.blocks, pool)?;
            let cold = self.swap_for(flash, victim)?;
            if cold.is_none() && !self.can_migrate(flash, &[victim]) {
                return Err(Error::RemapFull);
            }
            if self.migrate(flash, victim, cold, now)? {
                return Ok(());
            }
        }
        Err(Error::Corrupt("garbage collection frees no page"))
    }

    fn clean_in_place(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        plane: u64,
        now: Nanos,
    ) -> Result {
        let expected = (self.burst.max(self.last_burst) / self.geometry.planes).max(1);
        let pool = Pool(plane as u32);
        let choose = |ftl: &Self| in_place_victim(&ftl.stripes.blocks, pool, &ftl.timing, expected);
        let mut victim = choose(self)?;
        let cold = self.swap_for(flash, victim)?;
        // An empty victim has no names to keep, so the reserve block can take its turn at wear.
        if cold.is_some() || self.stripes.blocks.live_units(victim) == 0 {
            if self.migrate(flash, victim, cold, now)? {
                return Ok(());
            }
            victim = choose(self)?;
        }
        let blocks = &mut self.stripes.blocks;
        blocks.withdraw(victim)?;
        let open = Self::open_block_in(&mut self.open_blocks, plane)?;
        open.open_in_place(flash, blocks, &self.segments.remap, victim, now)?;
        flash.count(Work::Cleaned(blocks.live_units(victim)));
        Ok(())
    }

    /// Returns the plane that the next unit goes to, with a hole in its open block.
    #[inline(always)]
    pub(super) fn make_room(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        now: Nanos,
    ) -> Result<u64> {
        let plane = match self.part_filled {
            Some(plane) => plane,
            None => self.stripes.plane()?,
        };
        match self.open_block_mut(plane)?.is_open() {
            true => Ok(plane),
            false => self.open_next(flash, plane, now),
        }
    }

    /// The same for a `plane` that has no open block.
    #[inline(never)]
    fn open_next(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        plane: u64,
        now: Nanos,
    ) -> Result<u64> {
        if self.stripes.blocks.available(plane) > self.stripes.reserve {
            let block = self.stripes.blocks.take(flash, plane)?;
            self.open_block_mut(plane)?.open(Frontier::new(block));
        } else if self.cleaning == Cleaning::Migrate {
            let clean = |flash: &mut _| {
                self.clean_by_migration(flash, Pool(plane as u32), now)?;
                Ok(self.open_block_mut(plane)?.pages_left())
            };
            paced(flash, plane, clean, |&room| room)?;
        } else {
            collecting(flash, |flash| self.clean_in_place(flash, plane, now))?;
        }
        Ok(plane)
    }
}
