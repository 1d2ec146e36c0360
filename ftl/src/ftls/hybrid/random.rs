// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The random log, which any logical block may use.
//!
//! As in Zhang's *De-indirection for Flash-based Solid State Drives*, it is striped over the planes.
//! Each of its units has a *mark*. Under FASTer that says whether it has had its second chance, and
//! under WAFTL it counts its writes.

use super::{wear::Need, HybridFtl, Scheme, LOG};
use crate::model::{
    parts::{blocks::Frontier, policy::gc::FRUITLESS_VICTIMS},
    prelude::*,
};

impl<P: Platform> HybridFtl<P> {
    /// Programs `page` of the block in `slot`, and makes `cells` the newest copies.
    pub(super) fn store_in_log(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        (page, slot): (Page, u64),
        cells: &mut [Cell<P::Payload>],
        ready: Nanos,
    ) -> Result<Nanos> {
        let done = flash.program(page, cells, ready)?;
        for (offset, cell) in (page.index * self.geometry.units_per_page..).zip(cells.iter()) {
            let old_mark = self.forget(flash, cell.oob.logical, done)?;
            let mark = match self.scheme {
                Scheme::Waftl => old_mark.saturating_add(1),
                _ => 0,
            };
            self.blocks
                .mark_live(self.geometry.unit(page.block, offset))?;
            self.log.insert(cell.oob.logical, (slot, offset), mark)?;
            self.block_map.entry(self.split(cell.oob.logical).0)?.logged += 1;
        }
        Ok(done)
    }

    pub(super) fn append_to_log(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        let (mut frontier, ready) = match *self.lanes.at(self.next_lane)? {
            Some(frontier) => (frontier, now),
            None => self.open_log_block(flash, now)?,
        };
        let page = frontier.advance();
        let done = self.store_in_log(flash, (page, self.blocks.owner(page.block)), cells, ready)?;
        for cell in cells.iter() {
            self.drop_what_is_empty(flash, self.split(cell.oob.logical).0, now)?;
        }

        let full = frontier.is_full(&self.geometry);
        *self.lanes.at_mut(self.next_lane)? = (!full).then_some(frontier);
        if full {
            self.blocks.close(page.block, LOG)?;
        }
        self.next_lane = (self.next_lane + 1) % self.lanes.len() as u64;
        Ok(done)
    }

    /// Gives `block` a slot in the log's map, and enters its live units there with `mark`.
    pub(super) fn map_log_block(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        block: Block,
        mark: u8,
    ) -> Result<u64> {
        let slot = self.log.vacant_slot(flash.memory())?;
        self.log.assign(slot, block)?;
        for (offset, unit) in (0..).zip(self.blocks.units(block)) {
            match flash.inspect(unit).map(|oob| oob.logical) {
                Some(logical) if self.blocks.is_live(unit) => {
                    let (logical_block, _) = self.split(logical);
                    // Only at power-on do these take memory.
                    self.block_map.reserve(logical_block, flash.memory())?;
                    self.log.reserve(logical, flash.memory())?;
                    self.log.insert(logical, (slot, offset), mark)?;
                    self.block_map.entry(logical_block)?.logged += 1;
                }
                Some(_) => self.log.count_entry(slot)?,
                None => {}
            }
        }
        Ok(slot)
    }

    pub(super) fn random_limit(&self) -> u64 {
        self.log_blocks - self.run_limit
    }

    /// Starts a random log block, and returns when the log has room for it.
    fn open_log_block(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        now: Nanos,
    ) -> Result<(Frontier, Nanos)> {
        let (mut ready, mut victims) = (now, 0);
        while self.log.blocks_in_use() >= self.random_limit() {
            if let Some(waftl) = self.waftl.as_deref_mut() {
                waftl.migrating = self.log.blocks_in_use() - 1;
            }
            let (kept, done) = self.clean_log_block(flash, victims < FRUITLESS_VICTIMS, now)?;
            (ready, victims) = (ready.max(done), victims + 1);
            match kept {
                Some(full) if full.is_full(&self.geometry) => {
                    self.blocks.close(full.0.block, LOG)?
                }
                Some(frontier) => return Ok((frontier, ready)),
                None => {}
            }
        }
        let slot = self.log.vacant_slot(flash.memory())?;
        let block = self.take_block(flash, Need::Log)?;
        self.blocks.set_owner(block, slot)?;
        self.log.assign(slot, block)?;
        flash.label(block, Label::Log)?;
        Ok((Frontier::new(block), ready))
    }

    /// Whether the live unit at `offset` of the victim in `slot` stays page-mapped.
    fn keeps(&self, slot: u64, offset: u64) -> bool {
        let (unit, mark) = self.log.entry_at(slot, offset);
        let (adapt, waftl) = (self.adapt.as_deref(), self.waftl.as_deref());
        match self.scheme {
            Scheme::Fast | Scheme::Bast => false,
            Scheme::Faster => mark == 0,
            Scheme::Adapt => adapt.is_some_and(|adapt| adapt.expects(unit)),
            Scheme::Waftl => waftl.is_some_and(|waftl| mark >= waftl.hot_writes),
        }
    }

    /// Empties a victim among the random log blocks, and returns when that is done. If it `may_keep`
    /// some units in the log, they start a new block, which is returned too.
    ///
    /// The merges come first, since they take with them what would else be copied twice.
    pub(super) fn clean_log_block(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        may_keep: bool,
        now: Nanos,
    ) -> Result<(Option<Frontier>, Nanos)> {
        let victim = self.gc.victim(&self.blocks, LOG)?;
        let victim = self.skip_crowded(flash, victim)?;
        let (slot, mut done) = (self.blocks.owner(victim), now);
        for (offset, unit) in (0..).zip(self.blocks.units(victim)) {
            if self.blocks.is_live(unit) && !(may_keep && self.keeps(slot, offset)) {
                let (logical, _) = self.log.entry_at(slot, offset);
                done = done.max(self.merge_away(flash, unit, logical, now)?);
            }
        }
        if self.scheme == Scheme::Waftl {
            done = done.max(collecting(flash, |flash| {
                self.move_to_pages(flash, victim, now)
            })?);
        }
        let mut kept = None;
        if self.blocks.live_units(victim) > 0 {
            let (frontier, copied) =
                collecting(flash, |flash| self.give_second_chance(flash, victim, now))?;
            (kept, done) = (Some(frontier), done.max(copied));
        } else {
            self.blocks.withdraw(victim)?;
            self.log.clear(slot)?;
            self.recycle(flash, victim, now)?;
        }
        flash.count(Work::Cleaned(0));
        Ok((kept, done))
    }

    /// Replaces `victim` with a new block that starts with its live units.
    fn give_second_chance(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        victim: Block,
        now: Nanos,
    ) -> Result<(Frontier, Nanos)> {
        let slot = self.blocks.owner(victim);
        let block = self.take_block(flash, Need::Log)?;
        for (offset, unit) in (0..).zip(self.blocks.units(victim)) {
            if self.blocks.is_live(unit) {
                let (logical, _) = self.log.entry_at(slot, offset);
                self.log.remove(logical)?;
                self.block_map.entry(self.split(logical).0)?.logged -= 1;
            }
        }
        self.log.clear(slot)?;
        let mut frontier = Frontier::new(block);
        let tables = (&mut *self.blocks, &mut ());
        let target = (&mut frontier, Label::Log);
        let (moved, done) = self.copier.evacuate(flash, tables, victim, target, now)?;
        flash.count(Work::Kept(moved));
        let slot = self.map_log_block(flash, block, 1)?;
        self.blocks.set_owner(block, slot)?;
        self.free_or_level(flash, victim, now)
            .map(|()| (frontier, done))
    }
}
