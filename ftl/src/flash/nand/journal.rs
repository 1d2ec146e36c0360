// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The map journal's place in the system area, and what writing and reading it costs.

use super::Nand;
use crate::model::{
    base::prelude::*,
    flash::{record::MAX_NOTES, Journal, RecordUpdate, UnitStates},
};

/// So many words lie in the record that commits them, in place of its notes.
const WORDS_IN_RECORD: u64 = 2 * MAX_NOTES as u64;

#[derive(Clone)]
pub(super) struct JournalArea<P: Platform> {
    words: Option<SharedArray<P, u64>>,
    /// Where in `words` the journal lies.
    first: usize,
    len: usize,
    dropped: u64,
    /// The pages that it has programmed beside its records.
    pages: u64,
}

impl<P: Platform> JournalArea<P> {
    pub(super) fn new() -> Self {
        Self {
            words: None,
            first: 0,
            len: 0,
            dropped: 0,
            pages: 0,
        }
    }

    fn words(&self) -> &[u64] {
        let all = self.words.as_deref().unwrap_or_default();
        all.get(self.first..self.first + self.len)
            .unwrap_or_default()
    }

    fn reserve(&mut self, more: usize, memory: &mut Memory) -> Result {
        let room = self.words.as_ref().map_or(0, |words| words.len());
        if self.first + self.len + more <= room {
            return Ok(());
        }
        memory.for_flash(|memory| {
            let mut words = memory.shared::<P, _>(2 * (self.len + more) as u64)?;
            fill_from(&mut words, self.words().iter().copied());
            if let Some(old) = self.words.replace(words) {
                memory.give_back(&old);
            }
            self.first = 0;
            Ok(())
        })
    }

    /// There is room for them.
    fn push(&mut self, words: impl Iterator<Item = u64>) {
        let all = self.words.as_deref_mut().unwrap_or_default();
        let room = all.get_mut(self.first + self.len..).unwrap_or_default();
        self.len += fill_from(room, words);
    }
}

impl<P: Platform> Nand<P> {
    pub(crate) fn map_journal(&self) -> Journal<'_> {
        let oldest = self.system.next_in_turn();
        Journal {
            words: self.journal.words(),
            start: self.journal.dropped,
            sequence: self.sequence,
            next_record: self.system.latest.0 + 1,
            covered: oldest.map_or(0, |segment| self.system.get(segment).number()),
        }
    }

    /// Pays for reading the pages whose last words are among the first `words`.
    fn read_journal_pages(&mut self, words: u64, ready: Nanos) -> Result<Nanos> {
        let (start, per_page) = (self.journal.dropped, self.geometry.page_bytes() / 8);
        self.read_system_pages(start / per_page..(start + words) / per_page, ready)
    }

    /// Pays for reading all of it, and returns when that is done.
    pub(crate) fn read_journal(&mut self, ready: Nanos) -> Result<Nanos> {
        let last_page = self.geometry.page_bytes() / 8 - 1;
        self.read_journal_pages(self.journal.len as u64 + last_page, ready)
    }

    pub(super) fn write_journal(
        &mut self,
        (words, dropped): (&[u64], u64),
        states: &impl UnitStates,
        ready: Nanos,
    ) -> Result<Nanos> {
        let exists = dropped <= self.journal.len as u64;
        ensure(exists, "more is dropped than the map journal has")?;
        self.journal.reserve(words.len(), &mut self.memory)?;
        let programs = self.stats.get(Stat::FlashPrograms);

        let ready = self.read_journal_pages(dropped, ready)?;
        let beside_record = (words.len() as u64).saturating_sub(WORDS_IN_RECORD);
        let mut done = ready;
        for _ in 0..(8 * beside_record).div_ceil(self.geometry.page_bytes()) {
            self.journal.pages += 1;
            let programmed = self.program_system_pages(self.journal.pages, 1, ready)?;
            done = done.max(programmed);
        }
        let (discarded, notes) = (0..0, &[]);
        let done = self.write_record(RecordUpdate { discarded, notes }, states, done)?;
        let programs = self.stats.get(Stat::FlashPrograms) - programs;
        self.stats.add(Stat::JournalPrograms, programs);

        let journal = &mut self.journal;
        journal.push(words.iter().copied());
        journal.first += dropped as usize;
        journal.len -= dropped as usize;
        journal.dropped += dropped;
        Ok(done)
    }

    /// Appends the words of an image. Power-on checks them.
    pub(crate) fn restore_journal(&mut self, bytes: &[u8]) -> Result {
        self.journal.reserve(bytes.len() / 8, &mut self.memory)?;
        self.journal.push(words_of(bytes));
        Ok(())
    }
}
