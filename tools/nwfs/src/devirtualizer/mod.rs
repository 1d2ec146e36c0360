// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The de-virtualizer: it gives pointers physical addresses, so that the drive can forget theirs.
//!
//! After Chapter 6 of Zhang, *De-indirection for Flash-based Solid State Drives*.

mod commands;
mod online;
mod outcome;
mod walk;

pub use online::{Granularity, Loan, Online};
pub use outcome::Outcome;

use crate::{
    device::Device,
    format::{InodeNumber, BITMAP, TABLE},
    Error, Result, Volume,
};
use flashbed_client::abi::{FLASHBED_LOG_UNITS, FLASHBED_MAP_SIZE};
use std::{
    collections::{BTreeSet, VecDeque},
    time::Duration,
};
use walk::{Holder, Walk};

/// How long a daemon's own run may keep its volume from other work, but for the last block.
const SLICE: Duration = Duration::from_millis(100);

/// The work that a run has left.
pub struct Run {
    walks: VecDeque<Walk>,
    is_file_by_file: bool,
    start: Duration,
    outcome: Outcome,
}

fn require_fsdv(device: &Device) -> Result {
    let unsuitable =
        || Error::Unsuitable("de-virtualizing takes a whole flashbed device with ftl=fsdv".into());
    device.is_fsdv().then_some(()).ok_or_else(unsuitable)
}

impl Run {
    fn new(start: Duration, is_file_by_file: bool) -> Self {
        let mut run = Self {
            walks: VecDeque::new(),
            is_file_by_file,
            start,
            outcome: Outcome::default(),
        };
        run.visit(Vec::new());
        run
    }

    /// Asks the device which files have changed.
    fn plan(&mut self, volume: &mut Volume, hot: Duration) -> Result {
        self.outcome.map_bytes_before = volume.map_bytes()?;
        let fixed = volume.store.layout.heap().start + u64::from(FLASHBED_LOG_UNITS);
        let (mut files, mut hot_files) = (BTreeSet::new(), BTreeSet::new());
        for changed in volume.store.device.changed_files()? {
            match InodeNumber::try_from(changed.file) {
                // More than the volume's fixed blocks came without a file, as from `dd`.
                Ok(0) if changed.entries > fixed => files.extend(volume.all_inodes()?),
                Ok(0 | BITMAP) | Err(_) => {}
                Ok(number) if changed.age < hot => hot_files.extend([number]),
                Ok(number) => files.extend([number]),
            }
        }
        self.outcome.hot_files = hot_files.len() as u64;
        self.visit(files.difference(&hot_files).copied().collect());
        Ok(())
    }

    /// The inode table comes last, since each file changes it.
    fn visit(&mut self, files: Vec<InodeNumber>) {
        self.outcome.files = files.len() as u64;
        let together = if self.is_file_by_file { 1 } else { usize::MAX };
        self.walks = files
            .chunks(together)
            .chain([&[TABLE, BITMAP][..]])
            .map(|owners| Walk::new(owners.into()))
            .collect();
    }

    /// Works on the next file, or on all, for as long as `goes_on` says. Returns the next holder of
    /// that file, if it has one. All that it has changed is at home by then.
    fn advance(
        &mut self,
        volume: &mut Volume,
        goes_on: impl Fn(&Volume) -> bool,
    ) -> Result<Option<Holder>> {
        volume.settle()?;
        let next = self.walk(volume, goes_on);
        // After a failure too, since a renamed block can be read only after the commit.
        let settled = volume.settle();
        next.and_then(|next| settled.map(|()| next))
    }

    fn walk(
        &mut self,
        volume: &mut Volume,
        goes_on: impl Fn(&Volume) -> bool,
    ) -> Result<Option<Holder>> {
        let (Some(walk), mut has_begun) = (self.walks.front_mut(), false) else {
            return Ok(None);
        };
        while let Some(holder) = walk.seek(volume)? {
            if std::mem::replace(&mut has_begun, true) && !goes_on(volume) {
                return Ok(Some(holder));
            }
            walk.pass(volume, holder, &mut self.outcome)?;
        }
        self.walks.pop_front();
        Ok(None)
    }

    fn end(&mut self, device: &mut Device) -> Result<Outcome> {
        self.outcome.map_bytes = device.ask(FLASHBED_MAP_SIZE, 0)?;
        self.outcome.elapsed = device.now() - self.start;
        Ok(self.outcome)
    }

    /// Does a file, or a tenth of a second's work on a large one. Gives the outcome after the last.
    pub fn step(&mut self, volume: &mut Volume) -> Result<Option<Outcome>> {
        let end = volume.now() + SLICE;
        self.advance(volume, |volume| volume.now() < end)?;
        self.walks
            .is_empty()
            .then(|| self.end(&mut volume.store.device))
            .transpose()
    }
}

impl Volume {
    /// The size of the drive's map, in bytes. It takes `ftl=fsdv`.
    pub fn map_bytes(&mut self) -> Result<u64> {
        require_fsdv(&self.store.device)?;
        self.store.device.ask(FLASHBED_MAP_SIZE, 0)
    }

    fn plan(&mut self, hot: Duration, is_file_by_file: bool) -> Result<Run> {
        require_fsdv(&self.store.device)?;
        // What is not at home yet is not on the device's list.
        self.settle()?;
        let mut run = Run::new(self.now(), is_file_by_file);
        run.plan(self, hot).map(|()| run)
    }

    /// De-virtualizes the files that have changed, but for those written within the last `hot`.
    pub fn devirtualize(&mut self, hot: Duration) -> Result<Outcome> {
        let mut run = self.plan(hot, false)?;
        while !run.walks.is_empty() {
            run.advance(self, |_| true)?;
        }
        run.end(&mut self.store.device)
    }

    /// The same in steps, between which the volume can be used.
    pub fn start_devirtualizing(&mut self, hot: Duration) -> Result<Run> {
        self.plan(hot, true)
    }
}
