// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A mounted volume: its life, and the way in which it changes.
//!
//! An operation is one or more *steps*. Each leaves the volume consistent, is undone if it fails, and
//! is in one transaction. A commit may come between two steps, so no copy of an inode outlives one.

mod attributes;
mod data;
mod direct;
pub(crate) mod directory;
mod file;
mod index;
pub(crate) mod inodes;
pub(crate) mod names;
mod namespace;
mod temperature;

pub(crate) use attributes::PERMISSIONS;
pub use attributes::{Attributes, Changes};
pub use directory::Entry;
pub use namespace::{NewFile, Rename};
pub(crate) use namespace::{MAX_LINKS, MAX_TARGET};
pub use temperature::Saw;

use crate::{
    device::Device,
    error::damaged,
    format::{Inode, InodeNumber, BLOCK, INODES_PER_BLOCK, ROOT},
    store::Store,
    Error, Placement, Result,
};
use flashbed_client::Channel;
use flashbed_ftl::types::Temperature;
use foldhash::HashMap;
use std::{collections::BTreeMap, time::Duration};
use temperature::{Thermometer, Use};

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
    Aborted(String),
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

/// A file system. Dropping it without [`Volume::unmount`] is what killing its daemon would be.
///
/// It checks no permissions: under FUSE, the kernel does.
pub struct Volume {
    pub(crate) store: Store,
    pub(crate) state: State,
    /// Data that has not been written, by its file and its place in that.
    pages: BTreeMap<(InodeNumber, u64), Box<[u8; BLOCK]>>,
    directories: HashMap<InodeNumber, index::Index>,
    /// How often each inode is in use outside, which keeps it alive without a link.
    pins: HashMap<InodeNumber, u64>,
    last_commit: Duration,
    /// Only on a drive that takes temperatures.
    thermometer: Option<Thermometer>,
}

impl Volume {
    pub(crate) fn new(store: Store, state: State) -> Self {
        let last_commit = store.device.now();
        Self {
            thermometer: store.device.info().takes_temperature.then(Thermometer::new),
            store,
            state,
            pages: BTreeMap::new(),
            directories: HashMap::default(),
            pins: HashMap::default(),
            last_commit,
        }
    }

    /// Mounts the volume on a device, and recovers it if it was not unmounted.
    pub fn open(channel: impl Channel + Send + 'static, access: Access) -> Result<Self> {
        Self::on(Device::new(channel)?, access)
    }

    pub(crate) fn on(device: Device, access: Access) -> Result<Self> {
        let (store, found) = Store::open(device)?;
        if let Some(damage) = found.damage {
            return Err(Error::Damaged(damage));
        }
        let mut volume = Self::new(store, State::InRam);
        if !volume.inode(ROOT).is_ok_and(|root| root.is_directory()) {
            volume.slot(ROOT)?;
            return Err(damaged!("it has no root directory"));
        }
        if access == Access::ReadWrite {
            volume.state = State::Writable;
            volume.store.device.subscribe()?;
            volume.store.checkpoint()?;
        }
        if !found.is_clean {
            volume.recover()?;
        }
        if access == Access::ReadOnly {
            volume.state = State::ReadOnly;
        }
        Ok(volume)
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

    /// Writes everything, and marks the volume as clean.
    pub fn unmount(mut self) -> Result {
        if matches!(self.state, State::ReadOnly) {
            return Ok(());
        }
        for inode in Vec::from_iter(self.pins.keys().copied()) {
            self.unpin(inode, u64::MAX)?;
        }
        // Writing moves more units. Those that are left wait in the device for the next mount.
        for _ in 0..3 {
            self.follow_migrations()?;
            self.reclaim()?;
            if self.store.device.announced()?.is_empty() {
                break;
            }
        }
        self.store.write_header(true)
    }

    /// Makes all changes so far durable. As in ext3, `fsync` of any file comes to this.
    pub fn sync(&mut self) -> Result {
        if matches!(self.state, State::ReadOnly) {
            return Ok(());
        }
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
            free_blocks: self.store.free_blocks(),
            named_blocks: self.store.summary.named.get(),
            inodes: self.store.summary.inodes.get(),
            placement: self.store.layout.placement,
        }
    }

    /// Sets the parameters of this mount's temperatures. A drive that takes none gets none.
    pub fn set_saw(&mut self, parameters: Saw) {
        self.observe(|thermometer| thermometer.parameters = parameters);
    }

    /// Says that a program has opened a file, which only its temperature depends on.
    pub fn note_open(&mut self, file: InodeNumber) {
        self.observe(|thermometer| thermometer.activate(file, Use::Opened));
    }

    fn observe(&mut self, note: impl FnOnce(&mut Thermometer)) {
        self.thermometer.as_mut().map(note);
    }

    fn temperature(&self, file: InodeNumber, inode: &Inode) -> Temperature {
        let is_writable = inode.mode.get() & 0o222 != 0;
        let known = self.thermometer.as_ref();
        known.map_or(Temperature::NONE, |known| {
            known.temperature(file, is_writable)
        })
    }

    fn require_changeable(&self) -> Result {
        match &self.state {
            State::Writable | State::InRam => Ok(()),
            State::ReadOnly => Err(Error::Refused(libc::EROFS)),
            State::Aborted(cause) => Err(Error::Aborted(cause.clone())),
        }
    }

    /// Does `work`, which cannot be undone, and ends all changes if it fails.
    pub(crate) fn or_abort(&mut self, work: impl FnOnce(&mut Self) -> Result) -> Result {
        self.require_changeable()?;
        work(self).map_err(|error| match self.state {
            State::Writable => {
                self.state = State::Aborted(error.to_string());
                if matches!(error, Error::Refused(_)) {
                    Error::Aborted(error.to_string())
                } else {
                    error
                }
            }
            _ => error,
        })
    }

    /// Data goes first, so that no committed pointer leads to a block that was never written.
    fn commit(&mut self) -> Result {
        self.write_back()?;
        self.last_commit = self.now();
        self.or_abort(|volume| volume.store.commit())
    }

    /// Makes all that has been freed usable.
    fn reclaim(&mut self) -> Result {
        self.commit()?;
        self.or_abort(|volume| volume.store.checkpoint())
    }

    /// Brings every block to its home, and empties the journal.
    pub(crate) fn settle(&mut self) -> Result {
        self.require_changeable()?;
        if self.pages.is_empty() && self.store.is_settled() {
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
            Err(Error::Refused(libc::ENOSPC)) if is_writable && self.store.reclaimable() > 0 => {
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
        } else if self.store.undo_step() {
            self.directories.clear();
        }
        result
    }
}
