// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Records: each discard or free is logged to flash, so that trimmed data cannot come back after a power cut.
//!
//! The flash is cut into *segments*, and each has one record in a system area beside the FTL's blocks. A
//! record has the update that it was written for, which may be about any segment, and a bitmap of its own
//! segment's invalid units. The records are rewritten in turn. So by the time that an update is written
//! over, every bitmap has been made anew, and includes it.

use crate::model::types::{Logical, Physical};
use core::ops::Range;

/// The size of a record: 4 KiB.
pub(crate) const RECORD_WORDS: usize = 512;
pub(super) const SEGMENT_UNITS: u64 = 4096;
pub(super) const BITMAP_WORDS: usize = SEGMENT_UNITS as usize / 64;
pub(super) const HEADER_WORDS: usize = 6;
/// The most notes in a record.
pub(crate) const MAX_NOTES: usize = (RECORD_WORDS - HEADER_WORDS - 2 * BITMAP_WORDS) / 2;

const IS_ACKNOWLEDGEMENT: u64 = 1 << 63;
const IS_RETIREMENT: u64 = 1 << 62;

/// What has happened to one unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Note {
    /// The unit with this stamp was freed.
    Freed(Physical, u64),
    /// The migration to this unit, in its block of this birth, was acknowledged.
    Acknowledged(Physical, u64),
    /// The first address has ended. Its unit lives on if there is a second, which encodes its place.
    Retired(Logical, Option<Logical>),
}

impl Default for Note {
    fn default() -> Self {
        Self::Freed(Physical(0), 0)
    }
}

impl Note {
    /// The stamp of the unit that it frees, if it frees one.
    pub(crate) fn freed_stamp(&self) -> Option<u64> {
        match *self {
            Self::Freed(_, stamp) => Some(stamp),
            _ => None,
        }
    }

    pub(super) fn to_words(self) -> [u64; 2] {
        match self {
            Self::Freed(unit, stamp) => [unit.0, stamp],
            Self::Acknowledged(unit, birth) => [unit.0 | IS_ACKNOWLEDGEMENT, birth],
            Self::Retired(old, new) => [old.0 | IS_RETIREMENT, new.map_or(0, |new| new.0)],
        }
    }

    fn from_words(words: &[u64]) -> Option<Self> {
        let &[first, second] = words.first_chunk()?;
        Some(match first & (IS_ACKNOWLEDGEMENT | IS_RETIREMENT) {
            0 => Self::Freed(Physical(first), second),
            IS_RETIREMENT => Self::Retired(
                Logical(first & !IS_RETIREMENT),
                (second != 0).then_some(Logical(second)),
            ),
            _ => Self::Acknowledged(Physical(first & !IS_ACKNOWLEDGEMENT), second),
        })
    }
}

/// What a record is written for.
pub struct RecordUpdate<'a> {
    /// Logical units whose copies so far are all dead.
    pub discarded: Range<u64>,
    /// At most as many as a record holds.
    pub notes: &'a [Note],
}

/// What an FTL knows about the units of flash, for a record's bitmaps.
pub trait UnitStates {
    /// A bit for each of the 64 units from 64 times `word` on: whether it is live.
    fn live(&self, word: u64) -> u64;

    /// The same for whether it is not settled, where those are too many to visit.
    fn unsettled(&self, _word: u64) -> u64 {
        0
    }

    /// Calls `visit` for each unit whose migration has not been acknowledged.
    fn for_each_pending(&self, _visit: impl FnMut(Physical)) {}
}

/// The words of a record: its number, the births and the highest sequence number so far, the start
/// and the end of what was discarded, and the number of notes; the bitmaps of the units that are
/// dead and of those that are *settled*, which means direct or with no migration pending; and the notes.
#[derive(Clone, Copy)]
pub(crate) struct Record<'a>(pub(crate) &'a [u64]);

impl<'a> Record<'a> {
    fn word(self, index: usize) -> u64 {
        self.0.get(index).copied().unwrap_or(0)
    }

    /// 0 if it has never been written.
    pub(crate) fn number(self) -> u64 {
        self.word(0)
    }

    pub(crate) fn sequence(self) -> u64 {
        self.word(2)
    }

    pub(crate) fn discarded(self) -> Range<u64> {
        self.word(3)..self.word(4)
    }

    /// A bitmap says nothing of a block that was born after it.
    fn bit(self, bitmap: usize, unit: Physical, birth: u64) -> bool {
        let word = self
            .word(HEADER_WORDS + bitmap * BITMAP_WORDS + (unit.0 % SEGMENT_UNITS / 64) as usize);
        birth <= self.word(1) && word & (1 << (unit.0 % 64)) != 0
    }

    pub(crate) fn says_dead(self, unit: Physical, birth: u64) -> bool {
        self.bit(0, unit, birth)
    }

    pub(crate) fn says_settled(self, unit: Physical, birth: u64) -> bool {
        self.bit(1, unit, birth)
    }

    pub(crate) fn note(self, index: usize) -> Option<Note> {
        let words = self.0.get(HEADER_WORDS + 2 * BITMAP_WORDS + 2 * index..)?;
        Note::from_words(words).filter(|_| (index as u64) < self.word(5))
    }

    pub(crate) fn notes(self) -> impl Iterator<Item = Note> + 'a {
        (0..).map_while(move |index| self.note(index))
    }
}
