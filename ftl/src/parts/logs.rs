// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The logs of the planes, for the FTLs that only ever append to them.
//!
//! A plane has a log for each placement stream, and garbage collection keeps data in its stream. In
//! the words of NVMe's Flexible Data Placement, every reclaim unit handle is persistently isolated.

use super::{
    blocks::{Frontier, Pool},
    copy::{Directory, L2p},
    policy::pacing::paced,
    scan::Scan,
    stripes::{Stripes, GREEDY},
};
use crate::model::prelude::*;

#[derive(Clone)]
pub(crate) struct Logs<P: Platform> {
    geometry: Geometry,
    pub(crate) stripes: Boxed<P, Stripes<P>>,
    /// For each stream and each plane, the block being filled.
    frontiers: Array<P, Option<Frontier>>,
}

impl<P: Platform> Logs<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            geometry: config.geometry,
            stripes: off_stack::<P, _>(|| Stripes::new(config, memory))?,
            frontiers: memory.array::<P, _>((1 + config.all_streams()) * config.geometry.planes)?,
        })
    }

    #[inline]
    fn frontier(&mut self, plane: u64, stream: u8) -> Result<&mut Option<Frontier>> {
        self.frontiers
            .at_mut(u64::from(stream) * self.geometry.planes + plane)
    }

    /// The free pages in the blocks that `stream` is filling, or will open next.
    pub(crate) fn room_of(&self, stream: u8) -> u64 {
        let mut streams = self.frontiers.chunks(self.geometry.planes as usize);
        let frontiers = streams.nth(stream.into()).unwrap_or_default();
        let used: u64 = frontiers.iter().flatten().map(|open| open.0.index).sum();
        self.geometry.planes * self.geometry.pages_per_block - used
    }

    /// Makes `frontier` the one of `stream` on `plane`, or closes its block if that is full.
    #[inline]
    fn put_frontier(&mut self, (plane, stream): (u64, u8), frontier: Frontier) -> Result {
        let full = frontier.is_full(&self.geometry);
        *self.frontier(plane, stream)? = (!full).then_some(frontier);
        if full {
            let pool = Pool(plane as u32);
            self.stripes.blocks.close(frontier.0.block, pool)?;
        }
        Ok(())
    }

    /// Frees a block or two of `plane` in which nothing is live, so that SAW has more to choose among.
    /// To copy data for that would shorten the drive's life.
    fn free_dead_blocks(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        directory: &mut impl Directory<P::Payload>,
        plane: u64,
        now: Nanos,
    ) -> Result {
        for _ in 0..2 {
            let blocks = &self.stripes.blocks;
            let Some((0, dead)) = blocks.by_live_pages(Pool(plane as u32)).next() else {
                break;
            };
            directory.reserve_moves(flash.memory())?;
            self.free_dead(flash, directory, dead, now)?;
        }
        Ok(())
    }

    fn free_dead(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        directory: &mut impl Directory<P::Payload>,
        dead: Block,
        now: Nanos,
    ) -> Result {
        self.stripes.blocks.withdraw(dead)?;
        self.stripes.blocks.erase(flash, dead, now)?;
        flash.count(Work::Cleaned(0));
        self.free_or_level(flash, directory, dead, now)
    }

    fn free_or_level(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        directory: &mut impl Directory<P::Payload>,
        erased: Block,
        now: Nanos,
    ) -> Result {
        let erases = flash.erases(erased);
        let cold = self.stripes.cold_partner(flash, erased, erases)?;
        self.stripes
            .free_or_level(flash, directory, (erased, cold), now)
    }

    /// Moves the live units of `victim` to the log of their stream, and frees it. Data of `temperature`
    /// will follow.
    fn clean(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        directory: &mut impl Directory<P::Payload>,
        (victim, temperature): (Block, Temperature),
        mut now: Nanos,
    ) -> Result {
        let plane = self.geometry.plane_of(victim);
        let stream = self.stripes.stream_of(victim);
        // Until the victim is erased, either of a unit's two copies will do.
        if let Some(mut open) = *self.frontier(plane, stream)? {
            let Stripes { blocks, copier, .. } = &mut *self.stripes;
            let first = open.0.index;
            let units;
            (units, now) = copier.copy(flash, (blocks, directory), victim, &mut open, now)?;
            flash.count(Work::Other(Stat::GcUnitsMoved, units));
            flash.count(Work::Streamed(stream, open.0.index - first));
            self.put_frontier((plane, stream), open)?;
            if self.stripes.blocks.live_units(victim) == 0 {
                return self.free_dead(flash, directory, victim, now);
            }
        }
        let frontier = self
            .stripes
            .clean(flash, directory, (victim, temperature), now)?;
        self.free_or_level(flash, directory, victim, now)?;
        self.put_frontier((plane, stream), frontier)
    }

    /// Returns a frontier with a free page for a stream that has none on `plane`.
    #[inline(never)]
    fn make_room(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        directory: &mut impl Directory<P::Payload>,
        (plane, hint): (u64, Hint),
        now: Nanos,
    ) -> Result<Frontier> {
        let pages = self.geometry.pages_per_block;
        let open = |flash: &mut _| self.open_block(flash, directory, (plane, hint), now);
        paced(flash, plane, open, |frontier| pages - frontier.0.index)
    }

    fn open_block(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        directory: &mut impl Directory<P::Payload>,
        (plane, hint): (u64, Hint),
        now: Nanos,
    ) -> Result<Frontier> {
        if self.stripes.saw.is_some() {
            self.free_dead_blocks(flash, directory, plane, now)?;
        }
        for gc in self.stripes.attempts().map(Some).chain([None]) {
            if let Some(frontier) = *self.frontier(plane, hint.stream)? {
                return Ok(frontier);
            }
            if self.stripes.blocks.available(plane) > self.stripes.reserve {
                let block = self.stripes.take(flash, plane, hint.temperature)?;
                self.stripes.blocks.set_owner(block, hint.stream.into())?;
                flash.label(block, Label::of_stream(hint.stream))?;
                return Ok(Frontier::new(block));
            }
            if let Some(gc) = gc {
                directory.reserve_moves(flash.memory())?;
                let victim = gc.victim(&self.stripes.blocks, Pool(plane as u32))?;
                self.clean(flash, directory, (victim, hint.temperature), now)?;
            }
        }
        Err(Error::Corrupt("garbage collection frees no page"))
    }

    /// Cleans a block on each plane that has under `wanted` erased ones beside its reserve, if that
    /// frees a page. Returns whether there was any.
    pub(crate) fn clean_ahead(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        directory: &mut impl Directory<P::Payload>,
        wanted: u64,
        now: Nanos,
    ) -> Result<bool> {
        let mut has_cleaned = false;
        for plane in 0..self.geometry.planes {
            let blocks = &self.stripes.blocks;
            if blocks.available(plane) >= self.stripes.reserve + wanted {
                continue;
            }
            let most = self.geometry.units_per_block() - self.geometry.units_per_page;
            let choices = [self.stripes.gc, GREEDY].map(|gc| gc.victim(blocks, Pool(plane as u32)));
            let frees_page = |&block: &Block| blocks.live_units(block) <= most;
            if let Some(victim) = choices.into_iter().flatten().find(frees_page) {
                let room = self.geometry.page_at(most - blocks.live_units(victim)) + 1;
                let victim = (victim, Temperature::NONE);
                let clean = |flash: &mut _| self.clean(flash, directory, victim, now);
                paced(flash, plane, clean, |()| room)?;
                flash.count(Work::Other(Stat::GcIdleVictims, 1));
                has_cleaned = true;
            }
        }
        Ok(has_cleaned)
    }

    /// Programs a page, and returns when it is durable.
    #[inline(always)]
    pub(crate) fn append(
        &mut self,
        (flash, map): (&mut impl Flash<P::Payload>, &mut impl L2p<P::Payload>),
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        let plane = self.stripes.plane()?;
        let hint = cells.first().map(|cell| cell.hint).unwrap_or_default();
        let mut frontier = match *self.frontier(plane, hint.stream)? {
            Some(frontier) => frontier,
            None => self.make_room(flash, map, (plane, hint), now)?,
        };
        let done = self.program((flash, map), frontier.advance(), cells, now)?;
        self.put_frontier((plane, hint.stream), frontier)?;
        self.stripes.move_past(plane);
        Ok(done)
    }

    /// The same in a `page` that the caller has chosen.
    #[inline(always)]
    pub(crate) fn program(
        &mut self,
        (flash, map): (&mut impl Flash<P::Payload>, &mut impl L2p<P::Payload>),
        page: Page,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        let done = flash.program(page, cells, now)?;
        for (offset, cell) in (0..).zip(cells.iter()) {
            let target = self.geometry.unit_of_page(page, offset);
            self.stripes.blocks.mark_live(target)?;
            if let Some(old) = map.remap(flash, &cell.oob, target, now)? {
                self.stripes.blocks.invalidate(flash, old, done)?;
            }
        }
        Ok(done)
    }

    /// At power-on, once the live units are known: frees, closes or reopens each block.
    pub(crate) fn readmit(&mut self, flash: &mut Nand<P>, scan: &Scan<P>) -> Result {
        for index in 0..scan.len() {
            let Some(found) = scan.get(flash, index) else {
                continue;
            };
            let plane = self.geometry.plane_of(found.block);
            let stream = found.header.label.stream();
            let open = *self.frontier(plane, stream)?;
            self.stripes.blocks.set_owner(found.block, stream.into())?;
            let is_wanted = open.is_none();
            let reopened = self.stripes.readmit(flash, found, is_wanted, scan.done)?;
            *self.frontier(plane, stream)? = reopened.or(open);
        }
        Ok(())
    }

    /// Checks the blocks, of which the FTL holds `held` itself, and returns the number of live units.
    pub(crate) fn check(
        &self,
        flash: &impl Flash<P::Payload>,
        held: u64,
        is_found: impl Fn(Physical) -> bool,
    ) -> Result<u64> {
        let held = held + self.frontiers.iter().flatten().count() as u64;
        self.stripes.check()?;
        self.stripes.blocks.check(flash, held, is_found)
    }
}
