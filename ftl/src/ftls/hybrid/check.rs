// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The self-check of a hybrid FTL.

use super::{HybridFtl, RUNS};
use crate::model::{parts::ftl::Ftl, prelude::*};

impl<P: Platform> HybridFtl<P> {
    /// Returns the units that are live at their own offsets, in the log's map, and in WAFTL's.
    fn check_block_map(&self) -> Result<[u64; 3]> {
        let (mut data_blocks, mut runs, mut in_place, mut logged, mut paged) = (0, 0, 0, 0, 0);
        for (logical_block, entry) in self.block_map.iter() {
            logged += u64::from(entry.logged);
            paged += u64::from(entry.paged);
            if let Some(block) = entry.block.block() {
                let (owner, live) = (self.blocks.owner(block), self.blocks.live_units(block));
                ensure(owner == logical_block, "a data block has two owners")?;
                ensure(live > 0, "an empty data block is kept")?;
                data_blocks += 1;
                in_place += live;
            }
            if let Some(run) = entry.run.block() {
                let is_own = self.blocks.owner(run) == logical_block;
                let is_run = self.blocks.pool(run) == Some(RUNS);
                ensure(is_own && is_run, "a run has two owners")?;
                runs += 1;
                in_place += u64::from(entry.slot == Link::NONE) * self.blocks.live_units(run);
            }
        }
        let are_counted = (data_blocks, runs) == (self.data_blocks, self.runs);
        ensure(are_counted, "the data blocks or the runs are miscounted")?;
        Ok([in_place, logged, paged])
    }

    pub(super) fn check_all(&self, flash: &impl Flash<P::Payload>) -> Result {
        let waftl = self.waftl.as_deref();
        let held =
            self.lanes.iter().flatten().count() as u64 + waftl.map_or(0, |waftl| waftl.held());
        let is_found = |unit| {
            waftl.is_some_and(|waftl| waftl.map.owns(flash, unit)) || self.maps_back(flash, unit)
        };
        let live = self.blocks.check(flash, held, is_found)?;
        let [in_place, logged, paged] = self.check_block_map()?;
        let (own, mapped) = waftl.map_or(Ok((0, 0)), |waftl| waftl.map.check(flash))?;
        let are_counted = in_place + logged + paged + own == live && paged == mapped;
        ensure(are_counted, "the log's units are miscounted")?;

        let mut entries = 0;
        for place in self.log.places() {
            entries += 1;
            let is_live = entries <= logged && place.is_some_and(|at| self.blocks.is_live(at));
            ensure(is_live, "the log's map points at a dead unit")?;
        }
        self.check_log_size()?;
        let spare = (0..self.geometry.planes).any(|plane| self.blocks.available(plane) > 0);
        ensure(spare, "no block is left to merge into")
    }

    pub(super) fn check_log_size(&self) -> Result {
        let random = match self.scheme {
            super::Scheme::Bast => 0,
            _ => self.log.blocks_in_use(),
        };
        let fits = self.runs + random <= self.log_blocks;
        ensure(fits, "the log has too many blocks")
    }
}
