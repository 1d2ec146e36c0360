// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The block that a plane is filling, with the buffer of what is still to be programmed there.

use super::remap::Remap;
use crate::model::{
    parts::blocks::{Blocks, Frontier},
    prelude::*,
};

/// A unit in the buffer is live at its address before it is on flash. A unit without data at or
/// after `cursor` is a *hole*, which the next write takes.
///
/// # Invariants
///
/// Between steps, an open block has a hole, and the buffer of a closed one is empty.
#[derive(Clone)]
pub(super) struct OpenBlock<P: Platform> {
    geometry: Geometry,
    frontier: Option<Frontier>,
    /// A cell for each unit of the block. Its payloads are charged like those on flash.
    buffer: Array<P, Cell<P::Payload>>,
    cursor: u64,
    /// Whether the buffer is known to be empty, which saves a look at every cell.
    is_drained: bool,
    /// When the live units of a block that is cleaned in place are all in the buffer.
    loaded: Nanos,
}

impl<P: Platform> OpenBlock<P> {
    pub(super) fn new(geometry: Geometry, memory: &mut Memory) -> Result<Self> {
        let buffer = memory.array::<P, _>(geometry.units_per_block())?;
        Ok(Self {
            geometry,
            frontier: None,
            buffer,
            cursor: 0,
            is_drained: true,
            loaded: Nanos(0),
        })
    }

    #[inline]
    pub(super) fn is_open(&self) -> bool {
        self.frontier.is_some()
    }

    /// Those that have not been programmed.
    pub(super) fn pages_left(&self) -> u64 {
        self.frontier
            .map_or(0, |next| self.geometry.pages_per_block - next.0.index)
    }

    /// Opens a block whose pages from `frontier` on are all holes.
    pub(super) fn open(&mut self, frontier: Frontier) {
        self.cursor = frontier.0.index * self.geometry.units_per_page;
        (self.frontier, self.is_drained) = (Some(frontier), false);
    }

    /// Reads the live units of a held block into the buffer, erases it, and opens it.
    pub(super) fn open_in_place(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &Blocks<P>,
        remap: &Remap<P>,
        block: Block,
        now: Nanos,
    ) -> Result {
        // First, so that after a cut the buffer knows its block.
        self.open(Frontier::new(block));
        for (unit, cell) in blocks.units(block).zip(self.buffer.iter_mut()) {
            if blocks.is_live(unit) && cell.is_padding() {
                (*cell, self.loaded) = flash.read(unit, now)?;
                flash.memory().charge(cell.footprint());
                // No record will say of the block's next life that the migration is over.
                if cell.oob.moved_from != 0 && remap.find(cell.oob.sequence).is_none() {
                    cell.oob.moved_from = 0;
                }
            }
        }
        flash.erase(block, now).map(drop)
    }

    /// The block that the buffer holds units of, if it holds any.
    pub(super) fn buffered_block(&self) -> Option<Block> {
        let block = self.frontier?.0.block;
        (!self.buffer.iter().all(Cell::is_padding)).then_some(block)
    }

    pub(super) fn first_buffered_page(&self) -> u64 {
        let holes = self.buffer.iter().take_while(|cell| cell.is_padding());
        self.geometry.page_at(holes.count() as u64)
    }

    /// After a cut, a buffer with nothing in it says nothing about its block.
    pub(super) fn close_if_empty(&mut self) {
        self.frontier = self.frontier.filter(|_| self.buffered_block().is_some());
    }

    /// Forgets that `unit` has migrated, and returns whether it waits in the buffer.
    pub(super) fn settle_unit(&mut self, unit: Physical) -> bool {
        let offset = self.offset_of(unit);
        let cell = offset.and_then(|offset| self.buffer.at_mut(offset).ok());
        cell.map(|cell| cell.oob.moved_from = 0).is_some()
    }

    /// The position of `unit` in the buffer, if it has not been programmed yet.
    #[inline]
    fn offset_of(&self, unit: Physical) -> Option<u64> {
        let (Frontier(page), (block, offset)) = (self.frontier?, self.geometry.split(unit));
        (block == page.block && offset >= page.index * self.geometry.units_per_page)
            .then_some(offset)
    }

    /// The cell of `unit`, and from when it is there, if it waits in the buffer.
    #[inline]
    pub(super) fn waiting(&self, unit: Physical) -> Option<(&Cell<P::Payload>, Nanos)> {
        Some((self.buffer.at(self.offset_of(unit)?).ok()?, self.loaded))
    }

    /// Drops `unit` from the buffer, if it is there, which may leave a new hole.
    #[inline]
    pub(super) fn drop_unit(&mut self, unit: Physical, memory: &mut Memory) -> Result {
        if let Some(offset) = self.offset_of(unit) {
            memory.refund(core::mem::take(self.buffer.at_mut(offset)?).footprint());
        }
        Ok(())
    }

    #[inline]
    fn next_hole(&self) -> Option<u64> {
        let ahead = self.buffer.get(self.cursor as usize..)?;
        Some(self.cursor + ahead.iter().position(Cell::is_padding)? as u64)
    }

    /// Programs the pages before `end` that have data, and so wastes the holes there.
    /// Returns when the last is on flash.
    fn program_until(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        end: u64,
        now: Nanos,
    ) -> Result<Nanos> {
        let per_page = self.geometry.units_per_page as usize;
        let mut done = now;
        while let Some(frontier) = self.frontier.as_mut().filter(|next| next.0.index < end) {
            let page = frontier.advance();
            let first = page.index as usize * per_page;
            let cells = self.buffer.get_mut(first..first + per_page);
            let cells = cells.unwrap_or_default();
            let (mut holes, mut footprint, mut has_new) = (0, 0, false);
            for cell in cells.iter() {
                holes += usize::from(cell.is_padding());
                footprint += cell.footprint();
                has_new |= !cell.is_copy() && !cell.is_padding();
            }
            if holes < per_page {
                done = match has_new {
                    true => flash.program(page, cells, now),
                    false => collecting(flash, |flash| flash.program(page, cells, now)),
                }?;
                flash.memory().refund(footprint);
                cells.fill_with(Cell::default);
            }
            if holes > 0 {
                flash.count(Work::Wasted(holes as u64));
            }
            self.cursor = self.cursor.max((first + per_page) as u64);
        }
        Ok(done)
    }

    /// Puts `cell` into the next hole. Returns where that is; if it completed a page, when the
    /// page is on flash; and whether it was the last hole, so that [`OpenBlock::close_if_full`] is due.
    #[inline(always)]
    pub(super) fn fill(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cell: Cell<P::Payload>,
        now: Nanos,
    ) -> Result<(Physical, Option<Nanos>, bool)> {
        let found = self.next_hole().zip(self.frontier);
        let (hole, Frontier(start)) = found.ok_or(Error::Corrupt("an open block has no hole"))?;
        flash.memory().charge(cell.footprint());
        *self.buffer.at_mut(hole)? = cell;
        (self.cursor, self.is_drained) = (hole + 1, false);

        let page = self.geometry.page_at(hole);
        let next = self.next_hole();
        let is_complete = next.is_none_or(|next| self.geometry.page_at(next) > page);
        let done = self.program_until(flash, page + u64::from(is_complete), now)?;
        let unit = self.geometry.unit(start.block, hole);
        Ok((unit, is_complete.then_some(done), next.is_none()))
    }

    /// Programs the page that the last write left part-filled.
    pub(super) fn pad(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        let end = self.cursor.div_ceil(self.geometry.units_per_page);
        self.program_until(flash, end, now)
    }

    /// Programs all that the buffer holds. Only the holes behind that stay usable.
    pub(super) fn drain(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        now: Nanos,
    ) -> Result<Nanos> {
        if self.is_drained {
            return Ok(now);
        }
        let last = self.buffer.iter().rposition(|cell| !cell.is_padding());
        let end = last.map_or(0, |last| self.geometry.page_at(last as u64) + 1);
        let done = self.program_until(flash, end, now)?;
        self.is_drained = true;
        Ok(done)
    }

    /// If no hole is left, programs the rest of the block and returns it.
    #[inline]
    pub(super) fn close_if_full(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        now: Nanos,
    ) -> Result<Option<Block>> {
        if !self.is_open() || self.next_hole().is_some() {
            return Ok(None);
        }
        self.program_until(flash, self.geometry.pages_per_block, now)?;
        Ok(self.frontier.take().map(|frontier| frontier.0.block))
    }
}
