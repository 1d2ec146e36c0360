// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Appending to the map journal, which is cleaned from its start as it grows.

use super::ShareTable;
use crate::model::{
    flash::{Journal, Run, RunKind, RunWriter, RECORD_WORDS},
    parts::{blocks::Blocks, page_map::PageMap},
    prelude::*,
};
use core::ops::Range;

/// The journal is cleaned while it has more for each address that it maps. One in a run of its own takes 5.
const WORDS_FOR_ADDRESS: u64 = 8;
/// The most words that are cleaned for each that is appended.
const PACE: u64 = 4;

impl<P: Platform> ShareTable<P> {
    /// The runs that an append of so many `words` should drop.
    fn overdue<'a>(&self, journal: Journal<'a>, words: u64) -> impl Iterator<Item = Run<'a>> {
        let allowed = WORDS_FOR_ADDRESS * self.addresses() + RECORD_WORDS as u64;
        let end = journal.end().saturating_sub(allowed);
        let end = end.min(journal.start + PACE * words);
        journal.runs().take_while(move |run| run.place.start < end)
    }

    /// Writes again what still counts of the first `dropped` words.
    fn carry(&self, journal: Journal<'_>, dropped: u64, out: &mut RunWriter<'_>) {
        let runs = journal
            .runs()
            .take_while(|run| run.place.end <= journal.start + dropped);
        let mapped = runs.filter(|run| run.kind == RunKind::Mapped);
        for run in mapped.clone() {
            for (unit, &stamp) in run.units.zip(run.stamps) {
                let entry = self.entries.get(unit);
                if entry.stamp != 0 && entry.run == Link::to(run.place.start) {
                    out.map(unit, stamp, run.sequence);
                }
            }
        }
        // These may have died too lately for the bitmaps.
        let stamps = mapped.flat_map(|run| run.stamps);
        for &stamp in stamps.filter(|&&stamp| self.units.find(stamp).is_none()) {
            out.bury(stamp);
        }
    }

    /// Appends the runs that `write` makes with the present sequence number, and returns when they are
    /// on flash. The entries of the addresses that they map have been reserved.
    pub(super) fn append(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &Blocks<P>,
        write: impl Fn(&mut RunWriter<'_>, u64),
        ready: Nanos,
    ) -> Result<Nanos> {
        let mut counter = RunWriter::new(&mut [], &flash.journal()?);
        write(&mut counter, 0);
        let new = counter.len();
        // A run can go only when the records have come round since, which large appends would outpace.
        for _ in 0..new / (PACE * RECORD_WORDS as u64) {
            let journal = flash.journal()?;
            if self
                .overdue(journal, new)
                .all(|run| run.record <= journal.covered)
            {
                break;
            }
            flash.append_journal((&[], 0), blocks, ready)?;
        }

        let journal = flash.journal()?;
        let droppable = self
            .overdue(journal, new)
            .take_while(|run| run.record <= journal.covered);
        let dropped = droppable
            .last()
            .map_or(0, |run| run.place.end - journal.start);
        let fill = |words: &mut [u64]| {
            let mut out = RunWriter::new(words, &journal);
            self.carry(journal, dropped, &mut out);
            write(&mut out, journal.sequence);
            out.len() as usize
        };
        let (mut words, end) = (P::array(fill(&mut []))?, journal.end());
        fill(&mut words);
        let done = flash.append_journal((&words, dropped), blocks, ready)?;
        flash
            .journal()?
            .runs_from(end)
            .try_for_each(|run| self.note(&run))?;
        Ok(done)
    }

    /// Notes that `run` is the latest about its addresses.
    pub(super) fn note(&mut self, run: &Run<'_>) -> Result {
        let latest = match run.kind {
            RunKind::Mapped => Link::to(run.place.start),
            RunKind::Unmapped => Link::NONE,
            RunKind::Dead => return Ok(()),
        };
        let mut units = run.units.clone();
        while let Some(unit) = self.next_entry(&mut units) {
            self.entries.entry(unit)?.run = latest;
        }
        Ok(())
    }

    /// Forgets `units`, and returns when the journal has that. It must work at the RAM limit, which it relieves.
    #[inline(never)]
    pub(super) fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        (blocks, pages): (&mut Blocks<P>, &mut PageMap<P>),
        mut units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        let limit = flash.memory().overdraw();
        let write = |out: &mut RunWriter<'_>, sequence| out.unmap(units.clone(), sequence);
        let done = self.append(flash, blocks, write, now);
        flash.memory().set_limit(limit);
        let done = done?;
        while let Some(old) = pages.take_next(&mut units) {
            if let Some(dead) = self.leave(units.start - 1, Some(old))? {
                blocks.invalidate(flash, dead, done)?;
            }
        }
        self.units.shrink(0, flash.memory());
        Ok(done)
    }
}
