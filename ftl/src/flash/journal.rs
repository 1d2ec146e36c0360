// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The map journal: a log in the system area of the addresses whose data no OOB names.
//!
//! It is a row of *runs*, each about consecutive addresses. Runs are appended together with a record
//! (`record.rs`), which commits them all. The same record may drop runs from the journal's start.

use crate::model::error::{Error, Result};
use core::ops::Range;

/// Its kind and length, first address, sequence number and record.
const HEADER_WORDS: usize = 4;
/// The most stamps in a run, which is the least that can be dropped.
const MAX_STAMPS: u64 = 256;
const KIND_SHIFT: u32 = 32;

/// What a run says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RunKind {
    /// Each address has the data with its stamp, which is the sequence number in that data's OOB.
    Mapped,
    /// The addresses have no data.
    Unmapped,
    /// No address has the data with these stamps, whatever their OOBs say.
    Dead,
}

#[derive(Clone)]
pub(crate) struct Run<'a> {
    pub(crate) kind: RunKind,
    pub(crate) units: Range<u64>,
    /// It supersedes the writes to its addresses up to this one.
    pub(crate) sequence: u64,
    /// The number of the record that committed it.
    pub(crate) record: u64,
    pub(crate) stamps: &'a [u64],
    /// Its words, as [`Journal::start`] counts them.
    pub(crate) place: Range<u64>,
}

/// The map journal of a flash, as it is now.
#[derive(Clone, Copy)]
pub struct Journal<'a> {
    pub(crate) words: &'a [u64],
    /// How many words have been dropped before those.
    pub(crate) start: u64,
    /// The highest sequence number on the flash.
    pub(crate) sequence: u64,
    pub(crate) next_record: u64,
    /// With the next record, the bitmaps have all that died up to the record of this number.
    pub(crate) covered: u64,
}

impl<'a> Journal<'a> {
    pub(crate) fn end(&self) -> u64 {
        self.start + self.words.len() as u64
    }

    fn run_at(&self, position: u64) -> Option<Run<'a>> {
        let words = self
            .words
            .get(position.checked_sub(self.start)? as usize..)?;
        let (&[head, first, sequence, record], rest) = words.split_first_chunk::<HEADER_WORDS>()?;
        let kinds = [RunKind::Mapped, RunKind::Unmapped, RunKind::Dead];
        let (kind, len) = (*kinds.get((head >> KIND_SHIFT) as usize)?, head as u32);
        let stamps = rest.get(..len as usize * usize::from(kind != RunKind::Unmapped))?;
        Some(Run {
            kind,
            units: first..first.checked_add(len.into())?,
            sequence,
            record,
            stamps,
            place: position..position + (HEADER_WORDS + stamps.len()) as u64,
        })
    }

    /// The runs from the one at `position` on.
    pub(crate) fn runs_from(self, position: u64) -> impl Iterator<Item = Run<'a>> + Clone {
        core::iter::successors(self.run_at(position), move |run| self.run_at(run.place.end))
    }

    pub(crate) fn runs(self) -> impl Iterator<Item = Run<'a>> + Clone {
        self.runs_from(self.start)
    }

    /// Fails unless it is whole runs, about addresses below `units`, from before now.
    pub(crate) fn check(self, units: u64) -> Result {
        let is_sound = |run: &Run<'_>| {
            (run.kind == RunKind::Dead || run.units.end <= units)
                && run.sequence <= self.sequence
                && run.record < self.next_record
                && run.stamps.iter().all(|at| (1..=self.sequence).contains(at))
        };
        let last = self.runs().take_while(is_sound).last();
        match last.map_or(self.start, |run| run.place.end) == self.end() {
            true => Ok(()),
            false => Err(Error::Corrupt("a run of the map journal is malformed")),
        }
    }
}

/// Makes runs. What does not fit is only counted, so a first pass without room finds the length.
pub(crate) struct RunWriter<'a> {
    words: &'a mut [u64],
    len: usize,
    record: u64,
    /// The header of the last run: its place, kind, addresses and sequence number.
    last: Option<(usize, RunKind, Range<u64>, u64)>,
}

impl<'a> RunWriter<'a> {
    /// For the runs that the next record of `journal` commits.
    pub(crate) fn new(words: &'a mut [u64], journal: &Journal<'_>) -> Self {
        Self {
            words,
            len: 0,
            record: journal.next_record,
            last: None,
        }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len as u64
    }

    pub(crate) fn map(&mut self, unit: u64, stamp: u64, sequence: u64) {
        self.extend(RunKind::Mapped, unit..unit + 1, sequence);
        self.push(stamp);
    }

    pub(crate) fn unmap(&mut self, units: Range<u64>, sequence: u64) {
        self.extend(RunKind::Unmapped, units, sequence);
    }

    pub(crate) fn bury(&mut self, stamp: u64) {
        let count = match &self.last {
            Some((_, RunKind::Dead, units, _)) => units.end,
            _ => 0,
        };
        self.extend(RunKind::Dead, count..count + 1, 0);
        self.push(stamp);
    }

    fn push(&mut self, word: u64) {
        if let Some(slot) = self.words.get_mut(self.len) {
            *slot = word;
        }
        self.len += 1;
    }

    /// Adds `units` to the last run if they continue it, and else begins one.
    fn extend(&mut self, kind: RunKind, mut units: Range<u64>, sequence: u64) {
        let mut place = self.len;
        match self.last.take() {
            Some((at, last_kind, last, last_sequence))
                if (last_kind, last.end, last_sequence) == (kind, units.start, sequence)
                    && (kind == RunKind::Unmapped || last.end - last.start < MAX_STAMPS) =>
            {
                (place, units.start) = (at, last.start);
            }
            _ => self.len += HEADER_WORDS,
        }
        let head = ((kind as u64) << KIND_SHIFT) | (units.end - units.start);
        if let Some(header) = self.words.get_mut(place..place + HEADER_WORDS) {
            header.copy_from_slice(&[head, units.start, sequence, self.record]);
        }
        self.last = Some((place, kind, units, sequence));
    }
}
