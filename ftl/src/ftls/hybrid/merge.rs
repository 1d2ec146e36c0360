// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Merges, which turn the log back into data blocks.
//!
//! All three kinds complete a block with the newest copies of the pages that it lacks. A *switch*
//! merge starts from a full run, a *partial* merge from one that is not, and a
//! *full* merge from an erased block. Every merge for one victim is ready at the same time, and
//! each has its block on another plane, so they overlap.

use super::{wear::Need, HybridFtl, DATA};
use crate::model::{
    parts::{blocks::Frontier, ftl::Ftl},
    prelude::*,
};

impl<P: Platform> HybridFtl<P> {
    /// Programs `page` of a block that will be a data block, and makes `cells` the newest copies.
    pub(super) fn store_in_place(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        page: Page,
        cells: &mut [Cell<P::Payload>],
        ready: Nanos,
    ) -> Result<Nanos> {
        let done = flash.program(page, cells, ready)?;
        for (offset, cell) in (0..).zip(cells.iter()) {
            let copy = self.geometry.unit_of_page(page, offset);
            self.adopt(flash, copy, cell.oob.logical, done)?;
        }
        Ok(done)
    }

    /// Makes `copy` the newest copy of `unit`.
    pub(super) fn adopt(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        copy: Physical,
        unit: Logical,
        durable: Nanos,
    ) -> Result {
        self.forget(flash, unit, durable)?;
        self.blocks.mark_live(copy)
    }

    /// Copies the pages of `logical_block` from `target` on, and skips those without data.
    /// Returns how many units that was, and when they are on flash. The sources keep their data
    /// until then, so that power-on can drop a new block that did not get all of it.
    pub(super) fn gather(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
        mut target: Frontier,
        now: Nanos,
    ) -> Result<(u64, Nanos)> {
        let per_page = self.geometry.units_per_page;
        let (Frontier(start), mut done) = (target, now);
        if start.index == 0 {
            flash.label(start.block, Label::Unfinished)?;
        }
        while !target.is_full(&self.geometry) {
            let page = target.advance();
            let first = logical_block * self.geometry.units_per_block() + page.index * per_page;
            let mut ready = None;
            for offset in 0..per_page {
                let (cell, read) = self.read(flash, Logical(first + offset), now)?.unzip();
                *self.copier.staging.at_mut(offset)? = cell.unwrap_or_default();
                ready = ready.max(read);
            }
            let Some(ready) = ready else { continue };
            done = flash.program(page, &mut self.copier.staging, ready)?;
        }
        flash.label(start.block, Label::Plain)?;

        let mut moved = 0;
        let first_copy = (start.index * per_page) as usize;
        for unit in self.blocks.units(start.block).skip(first_copy) {
            if let Some(oob) = flash.inspect(unit) {
                self.adopt(flash, unit, oob.logical, done)?;
                moved += 1;
            }
        }
        Ok((moved, done))
    }

    /// Makes `block` the data block of `logical_block`. Returns the one before, now held and dead.
    pub(super) fn set_data_block(
        &mut self,
        logical_block: u64,
        block: Option<Block>,
    ) -> Result<Option<Block>> {
        let link = block.map_or(Link::NONE, |block| Link::to(block.0));
        let old = core::mem::replace(&mut self.block_map.entry(logical_block)?.block, link).block();
        if let Some(block) = block {
            self.blocks.set_owner(block, logical_block)?;
            self.blocks.close(block, DATA)?;
            self.data_blocks += 1;
        }
        if let Some(old) = old {
            if let Some(scanner) = &mut self.wear.scanner {
                scanner.forget(&self.blocks, old);
            }
            self.blocks.withdraw(old)?;
            self.data_blocks -= 1;
        }
        Ok(old)
    }

    /// Completes the block of `target` and makes it the data block of `logical_block`.
    pub(super) fn merge(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
        target: Frontier,
        now: Nanos,
    ) -> Result<Nanos> {
        let (moved, done) = collecting(flash, |flash| {
            self.gather(flash, logical_block, target, now)
        })?;
        flash.count(match target.0.index {
            0 => Work::FullMerge(moved),
            _ if target.is_full(&self.geometry) => Work::SwitchMerge,
            _ => Work::PartialMerge(moved),
        });
        if let Some(old) = self.set_data_block(logical_block, Some(target.0.block))? {
            self.recycle(flash, old, now)?;
        }
        self.drop_if_empty(flash, logical_block, now)?;
        Ok(done)
    }

    pub(super) fn merge_fully(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
        now: Nanos,
    ) -> Result<Nanos> {
        let target = Frontier::new(self.take_block(flash, Need::Merge(logical_block))?);
        self.merge(flash, logical_block, target, now)
    }

    /// Merges the logical block of `unit`, which is live at `at`, and so takes it from there.
    pub(super) fn merge_away(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        at: Physical,
        unit: Logical,
        now: Nanos,
    ) -> Result<Nanos> {
        let (logical_block, _) = self.split(unit);
        let done = self.end_run(flash, logical_block, now)?;
        // Even after that, if the run had passed the unit.
        match self.blocks.is_live(at) {
            true => Ok(done.max(self.merge_fully(flash, logical_block, now)?)),
            false => Ok(done),
        }
    }

    /// Frees the data block of `logical_block` if nothing in it is live.
    pub(super) fn drop_if_empty(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
        now: Nanos,
    ) -> Result {
        match self.block_map.get(logical_block).block.block() {
            Some(block) if self.blocks.live_units(block) == 0 => {
                self.set_data_block(logical_block, None)?;
                self.recycle(flash, block, now)
            }
            _ => Ok(()),
        }
    }
}
