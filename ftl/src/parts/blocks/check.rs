// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The self-check of the book-keeping.

use super::{list::Kind, Blocks, Pool};
use crate::model::prelude::*;

impl<P: Platform> Blocks<P> {
    /// Checks every count and list, and returns the number of live units.
    ///
    /// `held` is how many blocks the FTL holds. `is_found` says whether the FTL would find a live
    /// unit from what its OOB says.
    pub(crate) fn check(
        &self,
        flash: &impl Flash<P::Payload>,
        held: u64,
        is_found: impl Fn(Physical) -> bool,
    ) -> Result<u64> {
        let (mut live, mut used, mut free) = (0, 0, 0);
        for (plane, state) in (0..).zip(self.planes.iter()) {
            let mut in_plane = 0;
            for row in 0..state.used {
                let block = Block(row * self.geometry.planes + plane);
                in_plane += self.check_block(block, &is_found)?;
            }
            ensure(in_plane == state.live, "a plane miscounts its live units")?;

            let mut listed = 0;
            for block in state.free.iter(&self.records, Kind::Age) {
                listed += 1;
                ensure(listed <= state.free_count, "a free list is too long")?;
                let is_at_home = self.geometry.plane_of(block) == plane;
                ensure(is_at_home, "a free block has strayed")?;
                let erased = self.units(block).all(|unit| flash.inspect(unit).is_none());
                ensure(erased, "a free block is not erased")?;
            }
            ensure(listed == state.free_count, "a free list is too short")?;
            live += in_plane;
            used += state.used;
            free += listed;
        }
        let closed = self.check_pools(used)?;
        let is_all_there = used == free + closed + held;
        ensure(is_all_there, "a block is lost, or in two places")?;
        Ok(live)
    }

    fn check_block(&self, block: Block, is_found: impl Fn(Physical) -> bool) -> Result<u64> {
        let mut live = 0;
        for unit in self.live_in(block) {
            ensure(is_found(unit), "the map misses a live unit")?;
            live += 1;
        }
        let is_counted = live == self.live_units(block);
        ensure(is_counted, "a block miscounts its live units")?;
        Ok(live)
    }

    /// Returns the number of closed blocks. A walk stops after `used` blocks, in case of a loop.
    fn check_pools(&self, used: u64) -> Result<u64> {
        let (mut aged, mut ranked) = (0, 0);
        for (pool, list) in (0..).map(Pool).zip(self.ages.iter()) {
            for block in list.iter(&self.records, Kind::Age) {
                aged += 1;
                let belongs = self.pool(block) == Some(pool) && aged <= used;
                ensure(belongs, "a block is on the wrong list of ages")?;
            }
        }
        for (rank, list) in (0..).zip(self.ranks.iter()) {
            for block in list.iter(&self.records, Kind::Rank) {
                ranked += 1;
                let record = self.records.get(block.0);
                let belongs = record
                    .pool
                    .is_some_and(|pool| self.rank(pool, record.live) == rank);
                ensure(belongs && ranked <= used, "a block has the wrong rank")?;
            }
        }
        ensure(aged == ranked, "the two lists of a pool differ")?;
        Ok(aged)
    }
}
