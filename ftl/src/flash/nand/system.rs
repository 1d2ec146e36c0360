// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The system area, which holds the records.
//!
//! It stands for a circular log in blocks of its own that never fail. The records that count are
//! always the latest, so that log needs no garbage collection, and only they are kept here.

use super::Nand;
use crate::model::{
    base::prelude::*,
    flash::{
        operation::Operation,
        record::{BITMAP_WORDS, HEADER_WORDS, RECORD_WORDS, SEGMENT_UNITS},
        Geometry, Note, Record, RecordUpdate, UnitStates,
    },
};
use core::ops::Range;

#[derive(Clone)]
pub(super) struct SystemArea<P: Platform> {
    /// A record for each segment that has a block in use, so that writing one needs no memory.
    pub(super) records: Table<P, Option<SharedArray<P, u64>>>,
    segments: u64,
    /// The number and the segment of the latest.
    pub(super) latest: (u64, u64),
}

impl<P: Platform> SystemArea<P> {
    pub(super) fn new(geometry: &Geometry, memory: &mut Memory) -> Result<Self> {
        let segments = geometry.units().div_ceil(SEGMENT_UNITS);
        Ok(Self {
            records: Table::new(segments, memory)?,
            segments,
            latest: (0, 0),
        })
    }

    pub(super) fn reserve(
        &mut self,
        block: Block,
        geometry: &Geometry,
        memory: &mut Memory,
    ) -> Result {
        let first = geometry.unit(block, 0).0;
        let end = first + geometry.units_per_block();
        for segment in first / SEGMENT_UNITS..end.div_ceil(SEGMENT_UNITS) {
            self.records.reserve(segment, memory)?;
            if let absent @ None = self.records.entry(segment)? {
                *absent = Some(memory.shared::<P, _>(RECORD_WORDS as u64)?);
            }
        }
        Ok(())
    }

    /// The first segment from `from` on that has a record.
    pub(super) fn next(&self, mut from: u64) -> Option<u64> {
        loop {
            from = self.records.next_reserved(from, self.segments)?;
            if self.records.find(from)?.is_some() {
                return Some(from);
            }
            from += 1;
        }
    }

    /// The segment whose record is the next to be written.
    pub(super) fn next_in_turn(&self) -> Option<u64> {
        self.next(self.latest.1 + 1).or_else(|| self.next(0))
    }

    pub(super) fn get(&self, segment: u64) -> Record<'_> {
        let words = self.records.find(segment).and_then(Option::as_deref);
        Record(words.unwrap_or_default())
    }
}

/// A word with the bits from `start` to `end` set, as far as they lie in it.
fn bits(start: u64, end: u64) -> u64 {
    let below = |bit: u64| if bit < 64 { (1 << bit) - 1 } else { u64::MAX };
    below(end) & !below(start)
}

impl<P: Platform> Nand<P> {
    /// The record of the segment that holds `unit`.
    pub(crate) fn record_of(&self, unit: Physical) -> Record<'_> {
        self.system.get(unit.0 / SEGMENT_UNITS)
    }

    /// The records that have been written.
    pub(crate) fn records(&self) -> impl Iterator<Item = Record<'_>> {
        let slots = self.system.records.iter();
        let all = slots.filter_map(|(_, words)| words.as_deref().map(Record));
        all.filter(|record| record.number() > 0)
    }

    /// The first record from `segment` on, with its segment.
    pub(crate) fn next_record(&self, segment: u64) -> Option<(u64, Record<'_>)> {
        let segment = self.system.next(segment)?;
        Some((segment, self.system.get(segment)))
    }

    /// A bit for each of the 64 units from 64 times `word` on: whether it has been programmed.
    fn programmed(&self, word: u64) -> u64 {
        let (per_block, first) = (self.geometry.units_per_block(), word * 64);
        let of_block = |block: u64| {
            let pages = self.blocks.find(block).map_or(0, |state| state.next_page);
            let start = block * per_block;
            let end = start + pages * self.geometry.units_per_page;
            bits(start.saturating_sub(first), end.saturating_sub(first))
        };
        (first / per_block..(first + 64).div_ceil(per_block))
            .fold(0, |all, block| all | of_block(block))
    }

    /// The operation numbered `index` on the system area, which is spread over the planes.
    fn system_step(
        &mut self,
        operation: Operation,
        index: u64,
        ready: Nanos,
    ) -> Result<(Operation, Nanos)> {
        let operation = self.begin(operation)?.ok_or(Error::PowerOff)?;
        let plane = index % self.geometry.planes;
        Ok((operation, self.schedule.book(plane, &operation, ready)?))
    }

    /// Pays for reading all records, and returns when that is done.
    pub(crate) fn read_records(&mut self, ready: Nanos) -> Result<Nanos> {
        self.read_system_pages(0..self.records().count() as u64, ready)
    }

    pub(super) fn read_system_pages(
        &mut self,
        mut pages: Range<u64>,
        ready: Nanos,
    ) -> Result<Nanos> {
        pages.try_fold(ready, |done, index| {
            let (operation, read) = self.system_step(self.timing.read(), index, ready)?;
            self.count_read(operation);
            Ok(done.max(read))
        })
    }

    /// Pays for the entry numbered `number` of a log whose entries have so many `pages`.
    pub(super) fn program_system_pages(
        &mut self,
        number: u64,
        pages: u64,
        mut ready: Nanos,
    ) -> Result<Nanos> {
        let program = self.timing.program(self.geometry.units_per_page);
        for _ in 0..pages {
            let (operation, done) = self.system_step(program, number, ready)?;
            self.count_program(operation);
            ready = done;
        }
        let per_block = (self.geometry.pages_per_block / pages).max(1);
        if number % per_block == 0 {
            let (operation, _) =
                self.system_step(self.timing.erase(), number / per_block, ready)?;
            self.count_erase(operation);
        }
        Ok(ready)
    }

    pub(super) fn write_record(
        &mut self,
        update: RecordUpdate<'_>,
        states: &impl UnitStates,
        ready: Nanos,
    ) -> Result<Nanos> {
        const NO_RECORD: Error = Error::Corrupt("a record is due before any block is in use");
        let (number, _) = self.system.latest;
        let segment = self.system.next_in_turn().ok_or(NO_RECORD)?;
        // If the power fails, the record before it stands.
        let pages = (RECORD_WORDS as u64 * 8).div_ceil(self.geometry.page_bytes());
        let done = self.program_system_pages(number + 1, pages, ready + self.timing.ram)?;
        self.system.latest = (number + 1, segment);
        self.stats.add(Stat::FlashRecords, 1);

        // A unit may be freed before it has left its buffer, and its stamp must not come again.
        let stamps = update.notes.iter().filter_map(Note::freed_stamp);
        self.sequence = stamps.fold(self.sequence, u64::max);
        let header = [
            number + 1,
            self.births,
            self.sequence,
            update.discarded.start,
            update.discarded.end,
            update.notes.len() as u64,
        ];

        let slot = self.system.records.entry(segment)?;
        let mut record = slot.take().ok_or(NO_RECORD)?;
        let (head, rest) = record.split_at_mut(HEADER_WORDS);
        let (dead, rest) = rest.split_at_mut(BITMAP_WORDS);
        let (settled, notes) = rest.split_at_mut(BITMAP_WORDS);
        head.copy_from_slice(&header);
        let first = segment * BITMAP_WORDS as u64;
        for (word, (dead, settled)) in (first..).zip(dead.iter_mut().zip(settled.iter_mut())) {
            let programmed = self.programmed(word);
            *settled = programmed & !states.unsettled(word);
            *dead = programmed & !states.live(word);
        }
        states.for_each_pending(|unit| {
            if let Ok(word) = settled.at_mut((unit.0 / 64).wrapping_sub(first)) {
                *word &= !(1 << (unit.0 % 64));
            }
        });
        fill_from(notes, update.notes.iter().flat_map(|note| note.to_words()));
        *self.system.records.entry(segment)? = Some(record);
        Ok(done)
    }
}
