// SPDX-License-Identifier: GPL-2.0 OR MIT

//! De-virtualizing a volume that another process has mounted. The two take turns, and the drive
//! passes the word.
//!
//! Every file shares the journal, the bitmaps and its block of inodes with others. So a turn is for
//! one file or block, but the mount lends the whole volume for it: it empties its journal, and waits
//! on the journal's header, which the drive blocks. Then it reads the volume anew, and replays what
//! a de-virtualizer that died has left.

use super::{require_fsdv, walk::Holder, Outcome, Run};
use crate::{
    device::{file_of, Device},
    format::Layout,
    store::Store,
    volume::State,
    Error, Result, Volume,
};
use flashbed_client::{abi::*, Channel, Descriptor};
use std::{io::ErrorKind, thread, time::Duration};

/// Between two looks at whether the mount has flushed, and between two turns.
const PAUSE: Duration = Duration::from_micros(500);

/// What one turn is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Granularity {
    /// A file, or as much of it as a quarter of `block_timeout_ms` allows.
    File,
    /// The pointers of one indirect block or inode.
    Block,
}

/// A de-virtualizer beside a mount.
pub struct Online {
    volume: Volume,
    run: Run,
    granularity: Granularity,
    /// Where the last turn stopped within a file.
    next: Option<Holder>,
    hot: Duration,
    ticket: u64,
}

fn explain(error: Error, cause: &str) -> Error {
    match error {
        Error::Device(error) if error.kind() == ErrorKind::TimedOut => {
            Error::Unsuitable(cause.into())
        }
        Error::Device(error) if error.raw_os_error() == Some(libc::EALREADY) => Error::Unsuitable(
            "another de-virtualizer has it, or had it less than block_timeout_ms ago".into(),
        ),
        other => other,
    }
}

impl Online {
    /// Plans to visit the files that have changed, but for those written within the last `hot`.
    pub fn new(
        channel: impl Channel + Send + 'static,
        granularity: Granularity,
        hot: Duration,
    ) -> Result<Self> {
        let device = Device::open(channel)?;
        require_fsdv(&device)?;
        let (run, store) = (Run::new(device.now(), true), Store::find(device)?);
        Ok(Self {
            volume: Volume::new(store, State::Writable),
            run,
            granularity,
            next: None,
            hot,
            ticket: 0,
        })
    }

    /// Asks the mount for the next turn, and returns its ticket. `None` if all is done.
    pub fn request(&mut self) -> Result<Option<u64>> {
        let Some(walk) = self.run.walks.front() else {
            return Ok(None);
        };
        let unit = match (self.granularity, self.next) {
            (Granularity::Block, Some(holder)) => holder.descriptor(),
            _ => Descriptor::in_file(0, file_of(walk.first_owner())),
        };
        let ticket = self
            .volume
            .store
            .device
            .ask_about(FLASHBED_REQUEST_FLUSH, 0, unit);
        self.ticket = ticket.map_err(|error| explain(error, ""))?;
        Ok(Some(self.ticket))
    }

    /// Takes that turn if the mount has flushed, and returns whether it had.
    pub fn try_turn(&mut self) -> Result<bool> {
        let left = self
            .volume
            .store
            .device
            .ask(FLASHBED_CHECK_FLUSH, self.ticket);
        let left = left.map_err(|error| explain(error, "its mount did not answer within block_timeout_ms; it may be read-only, dead or gone"))?;
        if left == 0 {
            return Ok(false);
        }
        let start = self.volume.now();
        let worked = self.work(start + Duration::from_nanos(left / 4));
        let ended = self.volume.store.device.ask(FLASHBED_UNBLOCK, self.ticket);
        self.run.outcome.turns += 1;
        self.run.outcome.blocked += self.volume.now() - start;
        worked.and(ended).map(|_| true).map_err(|error| {
            explain(
                error,
                "a turn took longer than block_timeout_ms, and the mount has gone on without loss",
            )
        })
    }

    fn work(&mut self, end: Duration) -> Result {
        self.volume.store.device.ticket = self.ticket;
        self.volume.reload()?;
        if self.run.outcome.turns == 0 {
            return self.run.plan(&mut self.volume, self.hot);
        }
        let is_whole_file = self.granularity == Granularity::File;
        self.next = self.run.advance(&mut self.volume, |volume| {
            is_whole_file && volume.now() < end
        })?;
        Ok(())
    }

    /// What has been done so far.
    pub fn outcome(&mut self) -> Result<Outcome> {
        self.run.end(&mut self.volume.store.device)
    }

    /// Takes all its turns, in real time.
    pub fn finish(mut self) -> Result<Outcome> {
        while self.request()?.is_some() {
            while !self.try_turn()? {
                thread::sleep(PAUSE);
            }
            thread::sleep(PAUSE);
        }
        self.outcome()
    }
}

/// A volume that a de-virtualizer may be changing. Dropping it ends it too.
pub struct Loan<'a>(Option<&'a mut Volume>);

impl Loan<'_> {
    /// Waits until the turn has ended or has run out of time.
    pub fn end(mut self) -> Result {
        self.0.take().map_or(Ok(()), Volume::reload)
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        // A failure has aborted the volume, and so reaches its next user.
        let _ = self.0.take().map(Volume::reload);
    }
}

impl Volume {
    /// Answers the request for a flush that has `ticket`.
    pub fn lend(&mut self, ticket: u64) -> Result<Loan<'_>> {
        self.settle()?;
        let device = &mut self.store.device;
        let blocked = device.ask_about(
            FLASHBED_BLOCK,
            ticket,
            Descriptor::in_file(Layout::JOURNAL_HEADER, 0),
        );
        match blocked.and_then(|_| device.ask(FLASHBED_FLUSH_DONE, ticket)) {
            Ok(_) => Ok(Loan(Some(self))),
            Err(Error::Device(error)) if error.kind() == ErrorKind::TimedOut => Ok(Loan(None)),
            Err(error) => Err(error),
        }
    }

    fn reload(&mut self) -> Result {
        self.or_abort(|volume| {
            if let Some(damage) = volume.store.load()?.damage {
                return Err(Error::Damaged(damage));
            }
            if volume.store.is_settled() {
                volume.store.clear_log()
            } else {
                volume.store.checkpoint()
            }
        })
    }
}
