// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A mounted volume: its life, and the way in which it changes.
//!
//! An operation is one or more *steps*. Each leaves the volume consistent, is undone if it fails, and
//! is in one transaction. A commit may come between two steps, so no copy of an inode outlives one.

mod attributes;
mod caches;
mod direct;
mod directory;
mod file;
mod index;
mod inodes;
mod names;
mod namespace;
mod nowait;
mod reservations;
pub(crate) mod writes;

pub use attributes::Attributes;
pub(crate) use attributes::{Settable, PERMISSIONS};
pub use directory::Entry;
pub(crate) use namespace::{check_target, MAX_LINKS, MAX_TARGET};
pub use namespace::{NewFile, Rename};

use super::{
    collections::{Map, Queue},
    device::Device,
    error::damaged,
    format::{InodeNumber, INODES_PER_BLOCK, ROOT},
    store::Store,
    Error, Hooks, Placement, Result,
};
use crate::home::{self, posix, Extras, NoFail, Text};
use core::time::Duration;

/// How long a change may wait for its commit, as in ext3.
pub(crate) const COMMIT_INTERVAL: Duration = Duration::from_secs(5);

/// What a mount may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Read and change.
    ReadWrite,
    /// Read. After a crash it recovers in RAM alone.
    ReadOnly,
}

pub(crate) enum State {
    Writable,
    /// Steps work, and nothing is ever written.
    InRam,
    ReadOnly,
    /// A write has failed, for this cause, so that RAM and device may no longer agree.
    Aborted(Text),
}

/// The size of a volume, and what is left, in blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// For data, inodes, directories and indirect blocks.
    pub blocks: u64,
    /// Of those.
    pub free_blocks: u64,
    /// The blocks that are nameless, or have been de-virtualized.
    pub named_blocks: u64,
    /// Files of all types.
    pub inodes: u64,
    /// How it places data.
    pub placement: Placement,
}

impl Usage {
    /// About how many more empty files there is room for.
    pub fn free_inodes(&self) -> u64 {
        (self.free_blocks * INODES_PER_BLOCK as u64)
            .min(u64::from(InodeNumber::MAX).saturating_sub(self.inodes))
    }
}

/// A file system. To drop it without an unmount is a crash.
///
/// It checks no permissions: the VFS does.
pub struct Volume {
    pub(crate) store: Store,
    pub(crate) state: State,
    directories: Map<index::Index>,
    reservations: Map<reservations::Reservations>,
    /// The writes of data that have been started, as the link has them.
    flights: Queue<writes::Flight>,
    spares: writes::Spares,
    /// No lower inode is free.
    inodes_used_below: InodeNumber,
    /// How many inodes have lost their last link, if it is for the caller to delete them.
    kept_orphans: Option<u64>,
    last_commit: Duration,
    commits: u64,
}

impl Volume {
    pub(crate) fn new(store: Store, state: State) -> Self {
        Self {
            last_commit: store.device.now(),
            store,
            state,
            directories: Map::default(),
            reservations: Map::default(),
            flights: Queue::default(),
            spares: writes::Spares::default(),
            inodes_used_below: 0,
            kept_orphans: None,
            commits: 0,
        }
    }

    /// Mounts the volume on a device, and recovers it if it was not unmounted.
    pub(crate) fn on(device: Device, access: Access) -> Result<Self> {
        let mut volume = Self::new(Store::find(device)?, State::InRam);
        volume.start(access).map(|()| volume)
    }

    /// The part of that after [`Volume::new`], for one that is too large to stay on the stack.
    #[inline(never)]
    pub(crate) fn start(&mut self, access: Access) -> Result {
        let found = self.store.open()?;
        if let Some(damage) = found.damage {
            return Err(Error::Damaged(damage));
        }
        let root = self.slot(ROOT)?;
        // Recovery would delete one without a link.
        if !root.is_sound() || !root.is_directory() || root.links == 0 {
            return Err(damaged!("it has no root directory"));
        }
        if access == Access::ReadWrite {
            self.state = State::Writable;
            self.store.device.subscribe()?;
            self.store.checkpoint()?;
        }
        if !found.is_clean {
            self.recover()?;
        }
        if access == Access::ReadOnly {
            self.state = State::ReadOnly;
        }
        Ok(())
    }

    /// Mends what a crash leaves. Another crash in the middle of it leaves no more.
    fn recover(&mut self) -> Result {
        if let Some(inode) = self.repair_names()?.lost.first() {
            return Err(damaged!("the device has lost data of inode {inode}"));
        }
        if matches!(self.state, State::Writable) {
            self.trim_orphans()?;
        }
        self.finish_removals()?;
        if matches!(self.state, State::Writable) {
            self.reclaim()?;
            let free = self.store.free_extents()?;
            self.store.device.discard(free)?;
        }
        Ok(())
    }

    /// Writes everything, and marks the volume as clean unless it leaves work for a recovery. It is
    /// then read-only.
    pub(crate) fn close(&mut self) -> Result {
        if matches!(self.state, State::ReadOnly) {
            return Ok(());
        }
        let _no_fail = NoFail::enter();
        self.finish_all()?;
        // Writing moves more units. Those that are left wait in the device for the next mount.
        for _ in 0..3 {
            self.follow_migrations()?;
            self.reclaim()?;
            if self.store.device.announced()?.is_empty() {
                break;
            }
        }
        self.or_abort(|volume| {
            let is_clean =
                volume.kept_orphans.unwrap_or(0) == 0 && !volume.store.device.has_ended_names();
            volume.store.write_header(is_clean)?;
            // The device announces no acknowledged migration again, so only a recovery would find it.
            if is_clean && volume.store.device.has_ended_names() {
                volume.store.write_header(false)?;
            }
            Ok(())
        })?;
        self.state = State::ReadOnly;
        Ok(())
    }

    /// Makes all changes so far durable. As in ext3, `fsync` of any file comes to this.
    pub fn sync(&mut self) -> Result {
        if matches!(self.state, State::ReadOnly) {
            return Ok(());
        }
        let _no_fail = NoFail::enter();
        self.finish_all()?;
        self.follow_migrations()?;
        self.commit()
    }

    /// Commits if it is time to. Call it about once a second.
    pub fn tick(&mut self) -> Result {
        let is_due = self.now().saturating_sub(self.last_commit) >= COMMIT_INTERVAL;
        match self.state {
            State::Writable if is_due => self.sync(),
            State::Writable => self.follow_migrations(),
            _ => Ok(()),
        }
    }

    /// The time on the device's clock.
    pub fn now(&self) -> Duration {
        self.store.device.now()
    }

    /// For `statfs`.
    pub fn usage(&self) -> Usage {
        Usage {
            blocks: self.store.layout.heap_blocks(),
            free_blocks: self.store.free_blocks().saturating_sub(self.store.reserved),
            named_blocks: self.store.summary.named.get(),
            inodes: self.store.summary.inodes.get(),
            placement: self.store.layout.placement,
        }
    }

    /// Tells it from any other volume.
    pub(crate) fn identity(&self) -> u64 {
        self.store.layout.volume
    }

    pub(crate) fn is_aborted(&self) -> bool {
        matches!(self.state, State::Aborted(_))
    }

    /// Ends all changes until the next mount.
    pub(crate) fn abort(&mut self, cause: Text) {
        if matches!(self.state, State::Writable) {
            self.state = State::Aborted(cause);
        }
    }

    /// Aborts because of `error`, and returns what to report.
    #[cold]
    fn fail(&mut self, error: Error) -> Error {
        if !matches!(self.state, State::Writable) {
            return error;
        }
        self.abort(home::text(format_args!("{error}")));
        match error {
            Error::Refused(_) => Error::Aborted(home::text(format_args!("{error}"))),
            _ => error,
        }
    }

    pub(crate) fn require_changeable(&self) -> Result {
        match &self.state {
            State::Writable | State::InRam => Ok(()),
            State::ReadOnly => Err(Error::Refused(posix::EROFS)),
            State::Aborted(cause) => Err(Error::Aborted(home::text(format_args!("{cause}")))),
        }
    }

    /// Does `work`, which cannot be undone, and ends all changes if it fails.
    pub(crate) fn or_abort(&mut self, work: impl FnOnce(&mut Self) -> Result) -> Result {
        self.require_changeable()?;
        let _no_fail = NoFail::enter();
        work(self).map_err(|error| self.fail(error))
    }

    /// Writes the pages that the home has, and waits for all data.
    pub(crate) fn write_back(&mut self) -> Result {
        self.finish_all()?;
        self.or_abort(Extras::write_pages)
    }

    /// Data goes first, so that no committed pointer leads to a block that was never written.
    fn commit(&mut self) -> Result {
        self.write_back()?;
        self.last_commit = self.now();
        self.or_abort(|volume| volume.store.commit())?;
        self.commits += 1;
        Ok(())
    }

    /// How many commits have succeeded. Once that has risen, all changes before this call are durable.
    pub(crate) fn commits(&self) -> u64 {
        self.commits
    }

    /// Makes all that has been freed usable.
    fn reclaim(&mut self) -> Result {
        self.commit()?;
        self.or_abort(|volume| volume.store.checkpoint())
    }

    /// Brings every block to its home, and empties the journal.
    pub(crate) fn settle(&mut self) -> Result {
        self.finish_all()?;
        self.require_changeable()?;
        if !self.store.extras.has_pages() && self.store.is_settled() {
            return Ok(());
        }
        self.reclaim()
    }

    /// Carries out one step. If it finds no space, it may be run again.
    pub(crate) fn step<T>(&mut self, mut work: impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        self.require_changeable()?;
        let is_writable = matches!(self.state, State::Writable);
        if is_writable && self.store.transaction_is_full() {
            self.commit()?;
        }
        self.store.trim_cache();
        match self.attempt(&mut work) {
            Err(Error::Refused(posix::ENOSPC)) if is_writable && self.store.reclaimable() > 0 => {
                self.reclaim()?;
                self.attempt(&mut work)
            }
            result => result,
        }
    }

    fn attempt<T>(&mut self, work: &mut impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        self.store.begin_step();
        let result = work(self);
        if result.is_ok() {
            self.store.keep_step();
        } else if self.store.undo_step().map_err(|error| self.fail(error))? {
            self.directories.clear();
            self.inodes_used_below = 0;
        }
        result
    }
}
