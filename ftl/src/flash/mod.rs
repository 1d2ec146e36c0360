// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The flash, as an FTL sees it.

pub(crate) mod events;
mod fault_rate;
mod journal;
mod nand;
mod operation;
mod page_types;
mod record;
mod schedule;
pub(crate) mod settings;
mod timeline;
mod wear;

pub use crate::model::geometry::{Geometry, Timing};
pub(crate) use fault_rate::FaultRate;
pub use journal::Journal;
pub(crate) use journal::{Run, RunKind, RunWriter};
pub use nand::Nand;
pub(crate) use nand::{Header, Totals};
pub use record::{Note, RecordUpdate, UnitStates};
pub(crate) use record::{Record, MAX_NOTES, RECORD_WORDS};
// Their released names.
pub use record::{RecordUpdate as News, UnitStates as Census};
pub(crate) use schedule::{Ending, Priority};
pub(crate) use timeline::Timeline;

use crate::model::base::prelude::*;

/// The out-of-band bytes of a unit. They are programmed with it and never again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Oob {
    /// The address that the host wrote.
    pub logical: Logical,
    /// The position of that write among all writes, from 1. A copy keeps it. 0 marks padding.
    pub sequence: u64,
    /// For a nameless unit that has migrated: one more than the address that its client knew.
    pub moved_from: u64,
    /// For a nameless unit: its client's bytes.
    pub metadata: Metadata,
}

impl Oob {
    /// That of a unit that has not migrated, and has no metadata.
    #[inline]
    pub(crate) fn new(logical: Logical, sequence: u64) -> Self {
        Self {
            logical,
            sequence,
            ..Self::default()
        }
    }
}

/// A raw device passes OOBs as descriptors.
impl From<Oob> for Descriptor {
    fn from(oob: Oob) -> Self {
        Self {
            name: Name {
                address: oob.logical.0,
                stamp: oob.sequence,
            },
            ticket: oob.moved_from,
            metadata: oob.metadata,
        }
    }
}

impl From<Descriptor> for Oob {
    fn from(unit: Descriptor) -> Self {
        Self {
            logical: Logical(unit.name.address),
            sequence: unit.name.stamp,
            moved_from: unit.ticket,
            metadata: unit.metadata,
        }
    }
}

/// What one unit of flash holds. The default is padding.
#[derive(Clone, Debug)]
pub struct Cell<T> {
    /// The data.
    pub payload: Option<T>,
    /// The out-of-band bytes.
    pub oob: Oob,
    /// What the request that wrote it said. It does not go to the flash.
    pub(crate) hint: Hint,
    /// What reading it cost its plane, or 0 if it is new. So the flash knows a copy when it sees one.
    read_time: Nanos,
}

impl<T> Default for Cell<T> {
    fn default() -> Self {
        Self::new(None, Oob::default())
    }
}

impl<T> Cell<T> {
    /// A cell that has not been on flash.
    #[inline]
    pub fn new(payload: Option<T>, oob: Oob) -> Self {
        Self {
            payload,
            oob,
            hint: Hint::default(),
            read_time: Nanos(0),
        }
    }

    /// Whether nothing was written here.
    #[inline]
    pub fn is_padding(&self) -> bool {
        self.oob.sequence == 0
    }

    /// Whether it has been read from the flash.
    #[inline]
    pub(crate) fn is_copy(&self) -> bool {
        self.read_time > Nanos(0)
    }
}

impl<T: Payload> Cell<T> {
    /// The RAM of its data.
    #[inline]
    pub(crate) fn footprint(&self) -> u64 {
        self.payload.as_ref().map_or(0, |_| T::FOOTPRINT)
    }
}

/// What the OOBs of a block say that it is for. An erase makes it plain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Label {
    /// Nothing special.
    #[default]
    Plain,
    /// It takes copies, and the page that says that it has them all has not been programmed.
    Unfinished,
    /// It is of a hybrid FTL's random log.
    Log,
    /// It holds translation pages.
    Map,
    /// It is among WAFTL's page-mapped blocks.
    Paged,
    /// It is of the SLC cache, and has one bit in a cell.
    Slc,
    /// It is of a sequential zone.
    Zone,
    /// The same, and its last page is that with which the zone was finished.
    ZoneEnd,
    /// It holds the data of this placement stream, which is not 0.
    Stream(u8),
}

impl Label {
    pub(crate) fn of_stream(stream: u8) -> Self {
        if stream == 0 {
            Self::Plain
        } else {
            Self::Stream(stream)
        }
    }

    pub(crate) fn stream(self) -> u8 {
        match self {
            Self::Stream(stream) => stream,
            _ => 0,
        }
    }
}

/// An FTL's only way to the flash, which does all timing and counting.
///
/// An operation starts no earlier than `ready`, and returns when it finishes. Its effect on the
/// contents is immediate: the model works ahead of the clock.
pub trait Flash<T> {
    /// Takes the memory that programming `block` needs. It is no flash operation.
    fn reserve(&mut self, block: Block) -> Result;

    /// Reads a unit into the controller's RAM.
    fn read(&mut self, unit: Physical, ready: Nanos) -> Result<(Cell<T>, Nanos)>;

    /// Programs `page` with `cells`, padded to its size. If that works, it takes their payloads.
    ///
    /// The pages of a block go in rising order, each at most once between erases.
    fn program(&mut self, page: Page, cells: &mut [Cell<T>], ready: Nanos) -> Result<Nanos>;

    /// Erases `block`, once the data released from it is durable elsewhere.
    fn erase(&mut self, block: Block, ready: Nanos) -> Result<Nanos>;

    /// Gives back the payload of a dead unit, whose successor is on flash at `superseded`.
    fn release(&mut self, unit: Physical, superseded: Nanos) -> Result;

    /// Takes the memory for the words of the FTL's own page numbered `number`.
    fn reserve_words(&mut self, _number: u64) -> Result {
        Err(Error::Unsupported)
    }

    /// Programs `page` as the newest copy of that page. Returns the words of the copy before, which
    /// the FTL changes into those of this one.
    fn program_words(
        &mut self,
        _page: Page,
        _number: u64,
        _ready: Nanos,
    ) -> Result<(&mut [u64], Nanos)> {
        Err(Error::Unsupported)
    }

    /// The words of the newest copy that is at `unit`. The FTL pays for them with [`Flash::read`].
    fn words(&self, _unit: Physical) -> Result<&[u64]> {
        Err(Error::Unsupported)
    }

    /// The operations on `plane` are garbage collection, until [`Flash::end_collection`]. Their
    /// effect is as immediate as ever, but flash that paces them takes their time later, and
    /// returns `ready` for each.
    fn begin_collection(&mut self, _plane: u64) {}

    /// They have made `room` for so many of the host's pages, and their time is spread over those.
    fn end_collection(&mut self, _room: u64) {}

    /// Says whether the operations from here on are garbage collection that is not paced, and returns
    /// whether they were. It changes no time; see [`collecting`].
    fn set_collecting(&mut self, _is_collecting: bool) -> bool {
        false
    }

    /// Takes the time of a program at `row` of a block of `plane`, for padding that is never read.
    fn pad(&mut self, _plane: u64, _row: u64, ready: Nanos) -> Result<Nanos> {
        Ok(ready)
    }

    /// Labels `block`, together with one of its programs. It is no flash operation.
    fn label(&mut self, block: Block, label: Label) -> Result;

    /// Writes a record of `update`. It needs no memory.
    fn record(
        &mut self,
        update: RecordUpdate<'_>,
        states: &impl UnitStates,
        ready: Nanos,
    ) -> Result<Nanos>
    where
        Self: Sized;

    /// The map journal, at no cost.
    fn journal(&self) -> Result<Journal<'_>> {
        Err(Error::Unsupported)
    }

    /// Appends these words to it, drops so many from its start, and writes a record. A failure or a
    /// power cut leaves all of that undone.
    fn append_journal(
        &mut self,
        _update: (&[u64], u64),
        _states: &impl UnitStates,
        _ready: Nanos,
    ) -> Result<Nanos>
    where
        Self: Sized,
    {
        Err(Error::Unsupported)
    }

    /// A number that `block` gets at its first program, and no block again. 0 while it is erased.
    fn birth(&self, block: Block) -> u64;

    /// The highest birth so far. The erases, which stand in for it, lag by the blocks in use.
    fn latest_birth(&self) -> u64 {
        self.total_erases()
    }

    /// The out-of-band bytes of `unit`, at no cost: for checking names and invariants.
    fn inspect(&self, unit: Physical) -> Option<Oob>;

    /// How often `block` has been erased.
    fn erases(&self, block: Block) -> u64;

    /// How often all blocks together have been erased.
    fn total_erases(&self) -> u64;

    /// Counts work that only the FTL can name, and raises its event.
    fn count(&mut self, work: Work);

    /// The account that the FTL's tables are charged to.
    fn memory(&mut self) -> &mut Memory;
}

/// Runs `work`, which is garbage collection that is not paced, so that the waits for it are known as such.
#[inline(always)]
pub fn collecting<T, F: Flash<T>, R>(flash: &mut F, work: impl FnOnce(&mut F) -> R) -> R {
    let (was_collecting, outcome) = (flash.set_collecting(true), work(flash));
    flash.set_collecting(was_collecting);
    outcome
}
