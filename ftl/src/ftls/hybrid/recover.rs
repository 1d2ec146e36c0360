// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power-on: the block map and the log, from what the scan found.
//!
//! A block's label says whether it is mapped by units. Of two others with live units of one logical
//! block, the younger is a run. What the policies knew of the workload is lost.

use super::{HybridFtl, Scheme, DATA, LOG, PAGED, RUNS};
use crate::model::{
    parts::{
        page_map::PageMap,
        scan::{Found, Scan},
    },
    prelude::*,
};

impl<P: Platform> HybridFtl<P> {
    pub(super) fn rebuild(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result {
        // Only the scan needs a map by units.
        let mut scratch = flash.memory().scratch();
        let mut map = PageMap::new(self.units, &mut scratch)?;
        let blocks = &mut self.blocks;
        let mut scan = Scan::new(flash, blocks, (&mut map, &mut scratch), self.units, now)?;
        if let Some(waftl) = self.waftl.as_deref_mut() {
            let is_unpaged = |unit| {
                let header = flash.header(self.geometry.split(unit).0);
                header.is_none_or(|header| header.label != Label::Paged)
            };
            let mut all = 0..self.units;
            while map.take_next_if(&mut all, is_unpaged).is_some() {
                P::relax();
            }
            waftl.map.adopt(flash, &mut self.blocks, &mut scan, &map)?;
        }

        for index in 0..scan.len() {
            let Some(found) = scan.get(flash, index) else {
                continue;
            };
            match found.header.label {
                Label::Log if found.has_data() && self.scheme != Scheme::Bast => {
                    self.recover_log_block(flash, found)?
                }
                Label::Paged if found.has_data() => self.recover_paged_block(flash, found)?,
                _ if self.blocks.live_units(found.block) > 0 => {
                    self.recover_own_block(flash, found)?
                }
                _ => found.free(flash, &mut self.blocks, scan.done)?,
            }
        }
        self.check_log_size()?;
        match &self.adapt {
            Some(adapt) => self.run_limit = self.runs.clamp(1, adapt.most_runs),
            None => ensure(
                self.runs <= self.run_limit,
                "there are too many sequential log blocks",
            )?,
        }
        if let Some(waftl) = self.waftl.as_deref_mut() {
            waftl
                .map
                .complete(flash, &mut self.blocks, &map, scan.done)?;
        }
        drop(map);
        self.merge_torn_runs(flash, scan.done)
    }

    fn recover_log_block(&mut self, flash: &mut Nand<P>, found: Found) -> Result {
        let slot = self.map_log_block(flash, found.block, 0)?;
        self.blocks.set_owner(found.block, slot)?;
        match self.lanes.iter_mut().find(|lane| lane.is_none()) {
            Some(lane) if !found.frontier().is_full(&self.geometry) => {
                *lane = Some(found.frontier())
            }
            _ => self.blocks.close(found.block, LOG)?,
        }
        Ok(())
    }

    fn recover_paged_block(&mut self, flash: &mut Nand<P>, found: Found) -> Result {
        for unit in self.blocks.units(found.block) {
            if let Some(oob) = flash.inspect(unit).filter(|_| self.blocks.is_live(unit)) {
                let (logical_block, _) = self.split(oob.logical);
                self.block_map.reserve(logical_block, flash.memory())?;
                self.block_map.entry(logical_block)?.paged += 1;
            }
        }
        let waftl = self.waftl.as_deref_mut();
        let waftl = waftl.filter(|waftl| waftl.blocks < waftl.limit);
        let waftl = waftl.ok_or(Error::Corrupt("there are too many page-mapped blocks"))?;
        waftl.blocks += 1;
        if waftl.frontier.is_some() || found.frontier().is_full(&self.geometry) {
            return self.blocks.close(found.block, PAGED);
        }
        waftl.frontier = Some(found.frontier());
        Ok(())
    }

    /// A data block or a run.
    fn recover_own_block(&mut self, flash: &mut Nand<P>, found: Found) -> Result {
        let mut live = self.blocks.live_in(found.block);
        let oob = live
            .find_map(|unit| flash.inspect(unit))
            .ok_or(Error::Corrupt("a live unit has no OOB"))?;
        let (logical_block, _) = self.split(oob.logical);
        let is_own = |unit| {
            let oob = flash.inspect(unit);
            oob.is_some_and(|oob| self.split(oob.logical).0 == logical_block)
        };
        ensure(live.all(is_own), "a block has units of two logical blocks")?;
        drop(live);
        self.block_map.reserve(logical_block, flash.memory())?;
        let entry = self.block_map.entry(logical_block)?;
        let is_mapped = found.header.label == Label::Log;
        if entry.block == Link::NONE && !is_mapped {
            entry.block = Link::to(found.block.0);
            self.data_blocks += 1;
            self.blocks.set_owner(found.block, logical_block)?;
            return self.blocks.close(found.block, DATA);
        }
        ensure(
            entry.run == Link::NONE,
            "a logical block has two log blocks",
        )?;
        self.keep_run(logical_block, found.frontier())?;
        if is_mapped {
            self.map_run(flash, logical_block)?;
        }
        Ok(())
    }

    /// A run cannot be completed if a torn page has taken the place of a unit of its data block.
    fn is_torn(&self, run: Block) -> bool {
        let entry = self.block_map.get(self.blocks.owner(run));
        let passed = usize::from(entry.next_page) * self.geometry.units_per_page as usize;
        let is_left = |block| {
            let mut units = self.blocks.units(block).take(passed);
            units.any(|unit| self.blocks.is_live(unit))
        };
        entry.slot == Link::NONE && entry.block.block().is_some_and(is_left)
    }

    fn merge_torn_runs(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result {
        let mut next = self.blocks.oldest(RUNS);
        while let Some(run) = next {
            next = self.blocks.younger(run);
            if self.is_torn(run) {
                self.merge_run_fully(flash, self.blocks.owner(run), now)?;
            }
        }
        Ok(())
    }
}
