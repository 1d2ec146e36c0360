// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power-on: both segments and the pending migrations, from the flash and the capacitor's buffer.

use super::{open_block::OpenBlock, NamelessFtl};
use crate::model::{
    flash::Note,
    parts::{blocks::Frontier, scan::Scan},
    prelude::*,
};

impl<P: Platform> NamelessFtl<P> {
    /// Returns the highest sequence number in the buffer.
    pub(super) fn rebuild(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        let scan = self
            .stripes
            .scan(flash, &mut self.segments.map, self.capacity, now)?;
        self.apply_frees(flash, |flash, _, unit| flash.inspect(unit))?;
        self.find_names(flash, &scan)?;

        for open in self.open_blocks.iter_mut().flatten() {
            open.close_if_empty();
        }
        for index in 0..scan.len() {
            let Some(found) = scan.get(flash, index) else {
                continue;
            };
            let plane = self.geometry.plane_of(found.block);
            let open = Self::open_block_in(&mut self.open_blocks, plane)?;
            if open.buffered_block() == Some(found.block) {
                continue;
            }
            let may_open = !open.is_open();
            if let Some(frontier) = self.stripes.readmit(flash, found, may_open, scan.done)? {
                open.open(frontier);
            }
        }

        let mut sequence = 0;
        for plane in 0..self.geometry.planes {
            self.reopen(flash, plane, scan.done)?;
        }
        for plane in 0..self.geometry.planes {
            sequence = sequence.max(self.admit_buffer(flash, plane, scan.done)?);
        }
        self.apply_frees(flash, |flash, ftl, unit| ftl.live_oob(flash, unit))?;
        for plane in 0..self.geometry.planes {
            self.close_if_full(flash, plane, scan.done)?;
        }
        let mut open_blocks = self.open_blocks.iter().flatten();
        let has_holes = open_blocks.any(|open| open.buffered_block().is_some());
        self.holes_expire = has_holes.then_some(scan.done + self.hole_wait);
        let stamps = self.notes.waiting().iter().filter_map(Note::freed_stamp);
        Ok(stamps.fold(sequence, u64::max))
    }

    /// The note at `index` of the record of `segment`, or with `None` of the buffer.
    fn note_at(&self, flash: &Nand<P>, segment: Option<u64>, index: usize) -> Option<Note> {
        match segment {
            Some(segment) => flash.next_record(segment)?.1.note(index),
            None => self.notes.waiting().get(index).copied(),
        }
    }

    /// Invalidates the units that notes say were freed. `oob_of` says where to look for them.
    fn apply_frees(
        &mut self,
        flash: &mut Nand<P>,
        oob_of: fn(&Nand<P>, &Self, Physical) -> Option<Oob>,
    ) -> Result {
        let mut from = 0;
        loop {
            let segment = flash.next_record(from).map(|(segment, _)| segment);
            let mut index = 0;
            while let Some(note) = self.note_at(flash, segment, index) {
                index += 1;
                let Note::Freed(unit, stamp) = note else {
                    continue;
                };
                let is_it = |oob: Oob| oob.logical == Logical::NAMELESS && oob.sequence == stamp;
                if self.stripes.blocks.is_live(unit) && oob_of(flash, self, unit).is_some_and(is_it)
                {
                    // Before the names are counted, there are none to take it from.
                    self.named = self.named.saturating_sub(1);
                    self.segments.remap.forget(stamp)?;
                    self.invalidate(flash, unit, Nanos(0))?;
                }
            }
            let Some(segment) = segment else {
                return Ok(());
            };
            from = segment + 1;
            P::relax();
        }
    }

    /// Counts a live nameless unit, and announces its migration again if that is pending.
    fn admit_name(&mut self, unit: Physical, oob: &Oob, is_settled: bool) -> Result {
        self.named += 1;
        let new = self.geometry.address_of(unit);
        match oob.moved_from.checked_sub(1) {
            Some(old) if !is_settled => self.segments.remap.recover(oob.sequence, old, new),
            _ => Ok(()),
        }
    }

    fn find_names(&mut self, flash: &mut Nand<P>, scan: &Scan<P>) -> Result {
        let mut scratch = flash.memory().scratch();
        let mut acknowledged = Table::<P, bool>::new(self.geometry.units(), &mut scratch)?;
        let recorded = flash.records().flat_map(|record| record.notes());
        for note in Iterator::chain(recorded, self.notes.waiting().iter().copied()) {
            match note {
                Note::Acknowledged(unit, birth)
                    if self.stripes.blocks.is_live(unit)
                        && flash.birth(self.geometry.split(unit).0) == birth =>
                {
                    acknowledged.reserve(unit.0, &mut scratch)?;
                    *acknowledged.entry(unit.0)? = true;
                }
                _ => {}
            }
        }
        for found in (0..scan.len()).filter_map(|index| scan.get(flash, index)) {
            P::relax();
            for unit in self.stripes.blocks.units(found.block) {
                let oob = flash
                    .inspect(unit)
                    .filter(|_| self.stripes.blocks.is_live(unit));
                if let Some(oob) = oob.filter(|oob| oob.logical == Logical::NAMELESS) {
                    let is_settled = acknowledged.get(unit.0)
                        || flash.record_of(unit).says_settled(unit, found.header.birth);
                    self.admit_name(unit, &oob, is_settled)?;
                }
            }
        }
        Ok(())
    }

    /// Makes the block that the buffer of `plane` belongs to ready for it. If the cut has left a
    /// page of it torn or unerased, the block is cleaned in place once more.
    fn reopen(&mut self, flash: &mut Nand<P>, plane: u64, now: Nanos) -> Result {
        let open = Self::open_block_in(&mut self.open_blocks, plane)?;
        let Some(block) = open.buffered_block() else {
            return Ok(());
        };
        let header = flash.header(block);
        let index = header
            .ok_or(Error::Corrupt("a buffer has no block"))?
            .next_page;
        if open.first_buffered_page() >= index {
            open.open(Frontier(Page { block, index }));
            return Ok(());
        }
        let (blocks, remap) = (&self.stripes.blocks, &self.segments.remap);
        open.open_in_place(flash, blocks, remap, block, now)
    }

    /// Makes the units that are only in the buffer live. Returns their highest sequence number.
    fn admit_buffer(&mut self, flash: &mut Nand<P>, plane: u64, now: Nanos) -> Result<u64> {
        let Some(block) = self.open_block(plane).and_then(OpenBlock::buffered_block) else {
            return Ok(0);
        };
        let mut sequence = 0;
        for unit in self.stripes.blocks.units(block) {
            let waiting = self
                .waiting(unit)
                .filter(|(cell, _)| !cell.is_padding() && !self.stripes.blocks.is_live(unit));
            let Some(oob) = waiting.map(|(cell, _)| cell.oob) else {
                continue;
            };
            sequence = sequence.max(oob.sequence);
            self.stripes.blocks.mark_live(unit)?;
            if oob.logical == Logical::NAMELESS {
                self.admit_name(unit, &oob, false)?;
                continue;
            }
            self.segments.map.reserve(oob.logical, flash.memory())?;
            let mapped = self.segments.map.get(oob.logical);
            let other = mapped.and_then(|other| self.live_oob(flash, other));
            let other_sequence = other.map_or(0, |other| other.sequence);
            let sequence_of = |at| {
                if at == unit {
                    oob.sequence
                } else {
                    other_sequence
                }
            };
            let map = &mut self.segments.map;
            if let Some(loser) = map.keep_newest(oob.logical, unit, sequence_of)? {
                self.invalidate(flash, loser, now)?;
            }
        }
        Ok(sequence)
    }
}
