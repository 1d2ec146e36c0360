// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Crash states: a log of all that a drive is asked, with the data, from which it can be made again as a power
//! cut at any point might have left it.
//!
//! The log begins with a fork, and holds references to the payloads, so it copies no data. A state is a fork of
//! the nearest checkpoint, and a replay from there that leaves out what was lost. Which losses a volatile cache
//! allows is for the caller to say.

mod entries;
mod listing;
mod replay;

pub(super) use entries::{digest, Entries, Request, Step};
pub use listing::{Kind, Logged};

use super::{Control, Drive, Extent};
use crate::model::prelude::*;
use replay::Losses;

/// The longest text of a mark, in bytes.
pub const MAX_MARK: usize = 1024;
const MAX_CHECKPOINTS: usize = 64;
/// The least entries and units between two checkpoints. Replaying them takes about as long as a few forks.
const LEAST_SPACING: u64 = 512;

/// Bytes of a logged write that did not reach the flash. A discard is lost whole or not at all, and
/// never in a log with nameless commands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Loss {
    /// The [`Logged::number`] of the write.
    pub entry: u64,
    /// The first byte, on the device.
    pub offset: u64,
    /// How many.
    pub len: u64,
}

impl Loss {
    fn extent(&self) -> Extent {
        let Self { offset, len, .. } = *self;
        Extent { offset, len }
    }
}

/// The drive as it was when its log began. [`Drive::stop_log`] takes it back.
pub struct Start<P: Platform>(P::Boxed<Drive<P>>);

/// A drive, and the number of the first entry that it has not had.
type Checkpoint<P> = (u64, <P as Platform>::Boxed<Drive<P>>);

/// A log that has ended.
pub struct Log<P: Platform> {
    entries: Boxed<P, Entries<P>>,
    /// In their order. The first is the start.
    checkpoints: P::Array<Option<Checkpoint<P>>>,
}

impl<P: Platform + Clone> Drive<P> {
    /// Logs from now on. The log and what the drive holds now may together take its `ram_limit`.
    pub fn start_log(&mut self) -> Result<Start<P>> {
        let has_data = P::Payload::HAS_CONTENTS && self.config.settings.get(Key::StoreData) != 0;
        require(has_data, Error::Unsupported)?;
        require(self.log.is_none(), Error::Logging)?;
        self.check_power()?;
        let (room, cuts) = (self.flash.memory().room(), self.flash.cuts());
        let entries = off_stack::<P, _>(|| Entries::new(&self.config, room, cuts))?;
        let mut start = self.fork()?;
        start.call_off_cut();
        self.log = Some(entries);
        self.update_is_watched();
        Ok(Start(start))
    }
}

impl<P: Platform> Drive<P> {
    /// The entries in its log so far.
    pub fn log_len(&self) -> Result<u64> {
        let log = self.log.as_ref().ok_or(Error::NoLog)?;
        log.check(self.flash.cuts()).map(|()| log.len())
    }

    /// Adds `text` to the log.
    pub fn mark(&mut self, text: &[u8]) -> Result {
        const UNFIT: Error = Error::Limit("a mark has 1 to 1024 bytes, and no NUL");
        require(
            (1..=MAX_MARK).contains(&text.len()) && !text.contains(&0),
            UNFIT,
        )?;
        let log = self.log.as_mut().ok_or(Error::NoLog)?;
        log.keep_payload(&Some(P::Payload::holding(text)?));
        log.add(Step::Mark(text.len() as u32), self.now, Ok(0));
        log.check(self.flash.cuts())
    }

    /// Ends the log. Fails if that has broken off: at its limit, or at a power cut.
    pub fn stop_log(&mut self, start: Start<P>) -> Result<Log<P>> {
        let entries = self.log.take().ok_or(Error::NoLog)?;
        self.update_is_watched();
        entries.check(self.flash.cuts())?;
        let mut checkpoints = P::array(MAX_CHECKPOINTS)?;
        *checkpoints.at_mut(0)? = Some((0, start.0));
        Ok(Log {
            entries,
            checkpoints,
        })
    }
}

impl<P: Platform + Clone> Log<P> {
    /// Replays the log once, and keeps forks along it as far as its limit allows. A state then costs by how far
    /// back its first loss lies, and not by the length of the log.
    pub fn make_checkpoints(&mut self) -> Result {
        optional(self.add_checkpoints()).map(drop)
    }

    fn add_checkpoints(&mut self) -> Result {
        let weight = self.entries.weight_before(self.entries.len());
        let spacing = weight.div_ceil(MAX_CHECKPOINTS as u64).max(LEAST_SPACING);
        let (mut drive, mut slot) = (self.drive_at(0)?, 1);
        for number in 0..self.entries.len() {
            if self.entries.weight_before(number) >= slot * spacing {
                // It may come to have its own copy of all tables.
                self.entries
                    .charge(drive.empty_bytes + drive.flash.memory().used() / 32)?;
                *self.checkpoints.at_mut(slot)? = Some((number, drive.fork()?));
                slot += 1;
            }
            self.entries.replay(&mut drive, number..number + 1, None)?;
        }
        Ok(())
    }

    /// The drive when it has had the entries before `point`.
    fn drive_at(&mut self, point: u64) -> Result<P::Boxed<Drive<P>>> {
        let mut checkpoints = self.checkpoints.iter_mut().flatten();
        let nearest = checkpoints.rfind(|(number, _)| *number <= point);
        let (first, drive) = nearest.ok_or(Error::Corrupt("a log has no start"))?;
        let mut drive = drive.fork()?;
        self.entries
            .replay(&mut drive, *first..point, None)
            .map(|()| drive)
    }

    /// The drive after a power cut that came when it had had the entries before `point`, and kept all of them but
    /// what is `lost`. That is sorted, and does not overlap. The drive is on, and has `delay=0`.
    ///
    /// If the log has commands that change objects, keys, raw flash or `ftl=fsdv`'s own state, nothing can be
    /// named as lost: the state is what the drive's own recovery makes of a cut there.
    pub fn state(&mut self, point: u64, lost: &[Loss]) -> Result<P::Boxed<Drive<P>>> {
        self.entries.check_losses(point, lost)?;
        let first = lost.first().map_or(point, |loss| loss.entry);
        let mut drive = self.drive_at(first)?;
        let lose =
            |drive: &mut Drive<P>| self.entries.replay(drive, first..point, Some(Losses(lost)));
        if self.entries.has_names && !lost.is_empty() {
            // Leaving a write out would change the names of all later ones. So it is made, and then undone.
            let mut lossy = drive.fork()?;
            lose(&mut lossy)?;
            self.entries.replay(&mut drive, first..point, None)?;
            replay::copy_blocks(&mut lossy, &mut drive, lost.iter().map(Loss::extent))?;
        } else {
            lose(&mut drive)?;
        }
        let now = drive.now;
        if self.entries.is_opaque {
            drive.control(Control::PowerCut(0), now)?;
            drive.control(Control::PowerOn, now)?;
        } else {
            drive.restart()?;
        }
        drive
            .control(Control::Set(Key::Delay, 0), now)
            .map(|_| drive)
    }
}
