// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the FTLs behind the object and key-value commands share.

use crate::model::{prelude::*, registry::WearLevelling};

plug_in! {
    checks { check_settings }
}

pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
    let is_store = config.interface.is_store();
    let why = "ftl=object and ftl=muninn level wear only by taking their free segments in turn, and ftl=nvram has nvram_levelling";
    let has_leveller = config.wear_levelling != WearLevelling::None;
    SettingError::refuse(is_store && has_leveller, why)?;
    let why = "this FTL has buffers of its own, and takes no write_buffer";
    match is_store {
        true => config.require(Key::WriteBuffer, why),
        false => Ok(()),
    }
}

/// The most bytes in an object's attributes.
pub const MAX_ATTRIBUTES: usize = 256;
/// The most bytes in a key.
pub const MAX_KEY: usize = 48;
/// The most snapshots at a time.
pub const MAX_SNAPSHOTS: usize = 192;
/// The most steps back in a key's history.
pub const MAX_STEPS: u64 = 4096;

/// The faults that hit an object's pages.
pub(crate) trait ObjectFaults {
    /// Fails, or returns the bit that flips in this read, if one does.
    fn of_read(&mut self, _unit: Physical, _sequence: u64) -> Result<Option<u64>> {
        Ok(None)
    }

    /// Whether the next page goes astray.
    fn misdirects(&mut self) -> bool {
        false
    }
}

impl ObjectFaults for () {}

/// The flash, with the times of one command.
pub(crate) struct Io<'a, T> {
    pub(crate) flash: &'a mut dyn Flash<T>,
    pub(crate) faults: &'a mut dyn ObjectFaults,
    /// The command's arrival.
    pub(crate) now: Nanos,
    /// When the next read can begin: once those that say where to read have ended.
    ready: Nanos,
    /// When all reads so far have ended, and so the next program can begin.
    reads_done: Nanos,
    /// When all so far has ended.
    pub(crate) done: Nanos,
}

impl<'a, T> Io<'a, T> {
    pub(crate) fn new(
        flash: &'a mut dyn Flash<T>,
        faults: &'a mut dyn ObjectFaults,
        now: Nanos,
    ) -> Self {
        Self {
            flash,
            faults,
            now,
            ready: now,
            reads_done: now,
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
        (self.reads_done, self.done) = (self.reads_done.max(done), self.done.max(done));
        Ok(cell)
    }

    /// Reads a unit that later reads depend on.
    pub(crate) fn consult(&mut self, unit: Physical) -> Result<Cell<T>> {
        self.read(unit).inspect(|_| self.ready = self.reads_done)
    }

    /// Begins a look-up that does not depend on the reads before it.
    pub(crate) fn branch(&mut self) {
        (self.ready, self.reads_done) = (self.now, self.now);
    }

    pub(crate) fn program(&mut self, page: Page, cells: &mut [Cell<T>]) -> Result {
        self.done = self
            .done
            .max(self.flash.program(page, cells, self.reads_done)?);
        Ok(())
    }

    /// Holds later programs back until all so far has ended.
    pub(crate) fn barrier(&mut self) {
        self.reads_done = self.done;
    }

    /// For `work` that must get done at the RAM limit, since it frees memory or makes data durable.
    pub(crate) fn overdrawn<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let (limit, result) = (self.flash.memory().overdraw(), work(self));
        self.flash.memory().set_limit(limit);
        result
    }

    /// [`collecting`], for a store.
    pub(crate) fn collecting<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let (was_collecting, result) = (self.flash.set_collecting(true), work(self));
        self.flash.set_collecting(was_collecting);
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
        match is_new {
            true => self.raise(EventKind::Created, id),
            false => self.raise(EventKind::Changed, id),
        }
    }
}

/// A copy of `unit`, or `None` if that is all zeros.
pub(crate) fn payload_of<T: Payload>(unit: &[u8]) -> Result<Option<T>> {
    let has_data = unit.iter().any(|&byte| byte != 0);
    has_data.then(|| T::holding(unit)).transpose()
}

/// Copies the start of a payload, or of zeros, into `out`.
pub(crate) fn copy_out<T: Payload>(payload: Option<&T>, from: usize, out: &mut [u8]) -> Result {
    match payload.map(|payload| payload.contents().get(from..from + out.len())) {
        None => out.fill(0),
        Some(bytes) => out.copy_from_slice(bytes.ok_or(Error::Corrupt("a page is too short"))?),
    }
    Ok(())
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
pub(crate) struct ObjectInfo {
    pub(crate) size: u64,
    pub(crate) modified: u64,
    pub(crate) accessed: u64,
}

/// The object commands. One that fails has changed no object, unless the power failed.
pub(crate) trait ObjectStore<T> {
    /// The most bytes in an object.
    fn max_size(&self) -> u64;

    fn free_bytes(&self) -> u64;

    /// Whether it implements [`ObjectStore::scrub`].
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
    ) -> Result<ObjectInfo>;

    /// Makes the object if need be. With `truncates`, it then ends where `data` does.
    fn write(
        &mut self,
        io: &mut Io<'_, T>,
        id: ObjectId,
        offset: u64,
        data: &[u8],
        truncates: bool,
    ) -> Result<ObjectInfo>;

    fn delete(&mut self, io: &mut Io<'_, T>, id: ObjectId) -> Result;

    /// Copies the object's attributes into `out`, and returns their length too.
    fn attributes(
        &mut self,
        io: &mut Io<'_, T>,
        id: ObjectId,
        out: &mut [u8; MAX_ATTRIBUTES],
    ) -> Result<(ObjectInfo, usize)>;

    /// Makes the object if need be.
    fn set_attributes(
        &mut self,
        io: &mut Io<'_, T>,
        id: ObjectId,
        attributes: &[u8],
    ) -> Result<ObjectInfo>;

    /// The first object from `from` on.
    fn next(
        &mut self,
        io: &mut Io<'_, T>,
        from: ObjectId,
    ) -> Result<Option<(ObjectId, ObjectInfo)>>;
}
