// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the FTLs behind the object and key-value commands share.

use crate::model::{
    error::{Error, Result},
    flash::{Cell, Flash},
    memory::Payload,
    stats::{Stat, Work},
    types::{Nanos, ObjectId, Page, Physical},
    upcall::EventKind,
};

/// The most bytes in an object's attributes.
pub const MAX_ATTRIBUTES: usize = 256;

/// The faults that hit an object's pages.
pub(crate) trait Mishaps {
    /// Fails, or returns the bit that flips in this read, if one does.
    fn of_read(&mut self, _unit: Physical, _sequence: u64) -> Result<Option<u64>> {
        Ok(None)
    }

    /// Whether the next page goes astray.
    fn misdirects(&mut self) -> bool {
        false
    }
}

impl Mishaps for () {}

/// The flash, with the times of one command.
pub(crate) struct Io<'a, T> {
    pub(crate) flash: &'a mut dyn Flash<T>,
    pub(crate) mishaps: &'a mut dyn Mishaps,
    /// The command's arrival.
    pub(crate) now: Nanos,
    /// When the next read can begin: once those that say where to read have ended.
    ready: Nanos,
    /// When the next program can: once all reads have ended.
    fed: Nanos,
    /// When all so far has ended.
    pub(crate) done: Nanos,
}

impl<'a, T> Io<'a, T> {
    pub(crate) fn new(
        flash: &'a mut dyn Flash<T>,
        mishaps: &'a mut dyn Mishaps,
        now: Nanos,
    ) -> Self {
        Self {
            flash,
            mishaps,
            now,
            ready: now,
            fed: now,
            done: now,
        }
    }

    /// Runs `work` where no fault of objects hits.
    ///
    /// No store is made with a payload that has no contents. Saying so here saves compiling them for it.
    #[inline(always)]
    pub(crate) fn run<R>(
        flash: &mut dyn Flash<T>,
        now: Nanos,
        work: impl FnOnce(&mut Io<'_, T>) -> Result<R>,
    ) -> Result<R>
    where
        T: Payload,
    {
        if const { T::HAS_CONTENTS } {
            work(&mut Io::new(flash, &mut (), now))
        } else {
            Err(Error::Unsupported)
        }
    }

    /// Reads a unit beside others.
    pub(crate) fn read(&mut self, unit: Physical) -> Result<Cell<T>> {
        let (cell, done) = self.flash.read(unit, self.ready)?;
        (self.fed, self.done) = (self.fed.max(done), self.done.max(done));
        Ok(cell)
    }

    /// Reads a unit that later reads depend on.
    pub(crate) fn consult(&mut self, unit: Physical) -> Result<Cell<T>> {
        self.read(unit).inspect(|_| self.ready = self.fed)
    }

    /// Begins a look-up that does not depend on the reads before it.
    pub(crate) fn branch(&mut self) {
        (self.ready, self.fed) = (self.now, self.now);
    }

    pub(crate) fn program(&mut self, page: Page, cells: &mut [Cell<T>]) -> Result {
        self.done = self.done.max(self.flash.program(page, cells, self.fed)?);
        Ok(())
    }

    /// Holds later programs back until all so far has ended.
    pub(crate) fn barrier(&mut self) {
        self.fed = self.done;
    }

    /// For `work` that must get done at the RAM limit, since it frees memory or makes data durable.
    pub(crate) fn overdrawn<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let (limit, result) = (self.flash.memory().overdraw(), work(self));
        self.flash.memory().set_limit(limit);
        result
    }

    pub(crate) fn count(&mut self, stat: Stat, amount: u64) {
        self.flash.count(Work::Other(stat, amount));
    }

    pub(crate) fn raise(&mut self, kind: EventKind, id: ObjectId) {
        self.flash.count(Work::Object(kind, id.into()));
    }

    /// After a change to an object that `is_new` or not.
    pub(crate) fn raise_change(&mut self, id: ObjectId, is_new: bool) {
        self.raise(
            if is_new {
                EventKind::Created
            } else {
                EventKind::Changed
            },
            id,
        );
    }
}

/// Copies the start of a payload, or of zeros, into `out`.
pub(crate) fn copy_out<T: Payload>(payload: Option<&T>, from: usize, out: &mut [u8]) -> Result {
    match payload.map(|payload| payload.contents().get(from..from + out.len())) {
        None => out.fill(0),
        Some(bytes) => out.copy_from_slice(bytes.ok_or(Error::Corrupt("a page is too short"))?),
    }
    Ok(())
}

/// The little-endian number in up to eight `bytes`.
pub(crate) fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rev()
        .fold(0, |number, &byte| (number << 8) | u64::from(byte))
}

/// The little-endian words of `bytes`.
pub(crate) fn words_of(bytes: &[u8]) -> impl Iterator<Item = u64> + Clone + '_ {
    bytes
        .chunks_exact(8)
        .filter_map(|word| word.try_into().ok())
        .map(u64::from_le_bytes)
}

/// The first `N` of those, or zeros where it has none.
pub(crate) fn words<const N: usize>(bytes: &[u8]) -> [u64; N] {
    let mut words = words_of(bytes);
    [(); N].map(|()| words.next().unwrap_or(0))
}

/// The reverse of [`words`].
pub(crate) fn put_words(bytes: &mut [u8], words: &[u64]) {
    for (bytes, word) in bytes.chunks_exact_mut(8).zip(words) {
        bytes.copy_from_slice(&word.to_le_bytes());
    }
}

/// A drive's own clock. It never goes back, though the model's starts anew with an image.
#[derive(Clone, Copy, Default)]
pub(crate) struct Clock {
    pub(crate) time: u64,
    /// How far it is ahead of the model's.
    lead: u64,
}

impl Clock {
    /// Goes on from a `time` that was stored.
    pub(crate) fn resume(time: u64) -> Self {
        Self {
            time: time.min(1 << 62),
            lead: 0,
        }
    }

    pub(crate) fn read(&mut self, now: Nanos) -> u64 {
        self.time = self.time.max(now.0.saturating_add(self.lead));
        self.lead = self.time - now.0;
        self.time
    }
}

/// What a drive knows of an object. Times are on its [`Clock`].
#[derive(Clone, Copy, Default)]
pub(crate) struct Facts {
    pub(crate) size: u64,
    pub(crate) modified: u64,
    pub(crate) accessed: u64,
}

/// The object commands. One that fails has changed no object, unless the power failed.
pub(crate) trait ObjectStore<T> {
    /// The most bytes in an object.
    fn max_size(&self) -> u64;

    fn free_bytes(&self) -> u64;

    /// Whether it has the next.
    fn scrubs(&self) -> bool {
        false
    }

    /// Checks and repairs some of an object from the byte at `offset` on. Returns where to go on, or 0 at the end.
    fn scrub(&mut self, _io: &mut Io<'_, T>, _id: ObjectId, _offset: u64) -> Result<u64> {
        Err(Error::Unsupported)
    }

    /// Fills `out` as far as the object reaches.
    fn read(
        &mut self,
        io: &mut Io<'_, T>,
        id: ObjectId,
        offset: u64,
        out: &mut [u8],
    ) -> Result<Facts>;

    /// Makes the object if need be. With `truncates`, it then ends where `data` does.
    fn write(
        &mut self,
        io: &mut Io<'_, T>,
        id: ObjectId,
        offset: u64,
        data: &[u8],
        truncates: bool,
    ) -> Result<Facts>;

    fn delete(&mut self, io: &mut Io<'_, T>, id: ObjectId) -> Result;

    /// Returns how long they are too.
    fn attributes(
        &mut self,
        io: &mut Io<'_, T>,
        id: ObjectId,
        out: &mut [u8; MAX_ATTRIBUTES],
    ) -> Result<(Facts, usize)>;

    /// Makes the object if need be.
    fn set_attributes(
        &mut self,
        io: &mut Io<'_, T>,
        id: ObjectId,
        attributes: &[u8],
    ) -> Result<Facts>;

    /// The first object from `from` on.
    fn next(&mut self, io: &mut Io<'_, T>, from: ObjectId) -> Result<Option<(ObjectId, Facts)>>;
}
