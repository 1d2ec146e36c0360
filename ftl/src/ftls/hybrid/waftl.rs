// SPDX-License-Identifier: GPL-2.0 OR MIT

//! WAFTL: the random log is a *buffer zone*. When it is full, all of it migrates: hot units to
//! page-mapped blocks, whose map lies on flash, and the others to their data blocks.
//!
//! Wei, Gong, Pathak, Veeravalli, Zeng and Okada, *WAFTL: A Workload Adaptive Flash Translation Layer
//! with Data Partition*, as Wang describes it. A migration takes a block with each write, so that no
//! single write has to wait for all of it.

use super::{scheme::fixed_blocks, wear::Need, HybridFtl, LOG, PAGED, POOLS};
use crate::model::{
    parts::{
        blocks::Frontier,
        copy::Directory,
        translation::{Caching, FlashMap},
    },
    prelude::*,
};

const NOT_WAFTL: Error = Error::Corrupt("only WAFTL has page-mapped blocks");

#[derive(Clone)]
pub(super) struct Waftl<P: Platform> {
    pub(super) map: FlashMap<P>,
    pub(super) hot_writes: u8,
    /// The blocks of the buffer zone that the present migration has yet to empty.
    pub(super) migrating: u64,
    /// The page-mapped blocks, which may take all the spare that the log leaves.
    pub(super) blocks: u64,
    pub(super) limit: u64,
    pub(super) frontier: Option<Frontier>,
}

impl<P: Platform> Waftl<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            map: FlashMap::new(config, Caching::Entries, POOLS, memory)?,
            hot_writes: config.settings.get(Key::WaftlHotWrites) as u8,
            migrating: 0,
            blocks: 0,
            limit: config.geometry.blocks() - fixed_blocks(config),
            frontier: None,
        })
    }

    fn of(boxed: &mut Option<Boxed<P, Self>>) -> Result<&mut Self> {
        boxed.as_deref_mut().ok_or(NOT_WAFTL)
    }

    pub(super) fn held(&self) -> u64 {
        self.map.held() + u64::from(self.frontier.is_some())
    }
}

impl<P: Platform> HybridFtl<P> {
    /// Pays for looking `unit` up among the page-mapped blocks. It needs no memory.
    pub(super) fn find_paged(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        now: Nanos,
    ) -> Result<Option<(Physical, Nanos)>> {
        let map = &mut Waftl::<P>::of(&mut self.waftl)?.map;
        let can_load = map.can_load(flash.memory())?;
        let ready = map.consult(flash, unit, can_load, false, now)?;
        let (_, trimmed) = map.trim(flash, &mut self.blocks, now)?;
        Ok(map.get(flash, unit).map(|at| (at, ready.max(trimmed))))
    }

    /// Ends the entry of `unit` there, if it has one, and returns where it pointed. It needs no memory.
    pub(super) fn unmap_paged(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        now: Nanos,
    ) -> Result<Option<Physical>> {
        let Some((at, ready)) = self.find_paged(flash, unit, now)? else {
            return Ok(None);
        };
        let map = &mut Waftl::<P>::of(&mut self.waftl)?.map;
        if map.can_load(flash.memory())? {
            map.set(unit, None)?;
        } else {
            let page = map.layout().page_of(unit);
            let ready = map.fetch_page(flash, page, ready)?;
            map.write_page(flash, &mut self.blocks, (page, unit.0..unit.0 + 1), ready)?;
        }
        self.block_map.entry(self.split(unit).0)?.paged -= 1;
        Ok(Some(at))
    }

    /// Empties the next block of a migration, if one is under way.
    pub(super) fn migrate(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        now: Nanos,
    ) -> Result<Nanos> {
        let waftl = Waftl::<P>::of(&mut self.waftl)?;
        if waftl.migrating == 0 || self.blocks.oldest(LOG).is_none() {
            waftl.migrating = 0;
            return Ok(now);
        }
        waftl.migrating -= 1;
        self.clean_log_block(flash, true, now).map(|(_, done)| done)
    }

    /// Frees the emptiest page-mapped block. If that is at most three quarters live, its units start
    /// the next one. Otherwise they go back to their data blocks.
    fn clean_paged_block(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result {
        let emptiest = self.blocks.by_live_pages(PAGED).next();
        let (pages, victim) =
            emptiest.ok_or(Error::Corrupt("garbage collection finds no victim"))?;
        if pages > 0 && 4 * pages <= 3 * self.geometry.pages_per_block {
            let waftl = Waftl::<P>::of(&mut self.waftl)?;
            waftl.map.reserve_moves(flash.memory())?;
            let mut frontier = Frontier::new(self.take_block(flash, Need::Log)?);
            let waftl = Waftl::<P>::of(&mut self.waftl)?;
            let tables = (&mut *self.blocks, &mut waftl.map);
            let target = (&mut frontier, Label::Paged);
            let (moved, _) = self.copier.evacuate(flash, tables, victim, target, now)?;
            flash.count(Work::Cleaned(moved));
            waftl.frontier = Some(frontier);
            waftl.map.trim(flash, &mut self.blocks, now)?;
            return self.free_or_level(flash, victim, now);
        }
        for unit in self.blocks.units(victim) {
            if let Some(oob) = flash.inspect(unit).filter(|_| self.blocks.is_live(unit)) {
                self.merge_away(flash, unit, oob.logical, now)?;
            }
        }
        flash.count(Work::Cleaned(0));
        Waftl::<P>::of(&mut self.waftl)?.blocks -= 1;
        self.blocks.withdraw(victim)?;
        self.recycle(flash, victim, now)
    }

    fn open_paged_block(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result {
        let waftl = Waftl::<P>::of(&mut self.waftl)?;
        if waftl.blocks >= waftl.limit {
            return self.clean_paged_block(flash, now);
        }
        let block = self.take_block(flash, Need::Log)?;
        let waftl = Waftl::<P>::of(&mut self.waftl)?;
        (waftl.blocks, waftl.frontier) = (waftl.blocks + 1, Some(Frontier::new(block)));
        flash.label(block, Label::Paged)
    }

    /// Copies a page of the live units of the log block `victim` to `frontier`.
    fn move_page(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        victim: Block,
        mut frontier: Frontier,
        now: Nanos,
    ) -> Result<Nanos> {
        let (waftl, slot) = (Waftl::<P>::of(&mut self.waftl)?, self.blocks.owner(victim));
        let per_page = self.geometry.units_per_page;
        let count = self.blocks.live_units(victim).min(per_page);
        let mut found = 0;
        for (offset, unit) in (0..).zip(self.blocks.units(victim)) {
            if found < count && self.blocks.is_live(unit) {
                let (logical, _) = self.log.entry_at(slot, offset);
                waftl.map.reserve_page(flash, &mut self.blocks, logical)?;
                found += 1;
            }
        }
        waftl.map.reserve(count, flash.memory())?;

        let (page, mut ready) = (frontier.advance(), now);
        let staging = &mut self.copier.staging;
        let cells = staging.get_mut(..count as usize).unwrap_or_default();
        for (cell, unit) in cells.iter_mut().zip(self.blocks.live_in(victim)) {
            (*cell, ready) = flash.read(unit, now)?;
        }
        let done = flash.program(page, cells, ready)?;
        for offset in 0..count {
            let unit = self.copier.staging.at(offset)?.oob.logical;
            let copy = self.geometry.unit_of_page(page, offset);
            self.adopt(flash, copy, unit, done)?;
            self.block_map.entry(self.split(unit).0)?.paged += 1;
            let map = &mut Waftl::<P>::of(&mut self.waftl)?.map;
            map.load(flash, unit, false, now)?;
            map.set(unit, Some(copy))?;
        }
        flash.count(Work::Kept(count));

        let waftl = Waftl::<P>::of(&mut self.waftl)?;
        waftl.frontier = Some(frontier).filter(|frontier| !frontier.is_full(&self.geometry));
        if waftl.frontier.is_none() {
            self.blocks.close(page.block, PAGED)?;
        }
        waftl.map.trim(flash, &mut self.blocks, now).map(|_| done)
    }

    /// Copies all live units of the log block `victim` to the page-mapped blocks.
    pub(super) fn move_to_pages(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        victim: Block,
        now: Nanos,
    ) -> Result<Nanos> {
        let mut done = now;
        while self.blocks.live_units(victim) > 0 {
            match Waftl::<P>::of(&mut self.waftl)?.frontier {
                Some(frontier) => done = done.max(self.move_page(flash, victim, frontier, now)?),
                None => self.open_paged_block(flash, now)?,
            }
        }
        Ok(done)
    }
}
