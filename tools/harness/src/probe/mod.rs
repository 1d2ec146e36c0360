// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Finds a drive's logical block, and what its writes cost.
//!
//! After *A Performance Model and Space Allocation Schemes for SSDs*, USENIX FAST 2009 submission.

mod block_device;
mod experiment;
mod fit;

pub use experiment::{Findings, Point};
pub use fit::Model;

use crate::target::{Data, Plan, Target};
use anyhow::{ensure, Result};
use block_device::BlockDevice;
use experiment::{Drive, Experiment};
use flashbed_ftl::{
    drive::{Command, Extent},
    settings::{Config, Key},
};
use std::{path::Path, time::Duration};

struct Simulated<'a>(&'a mut dyn Target);

impl Drive for Simulated<'_> {
    const IS_NOISY: bool = false;

    fn write(&mut self, offset: u64, len: u64) -> Result<Duration> {
        let start = self.0.drain()?;
        self.0
            .submit(Command::WriteThrough(Extent { offset, len }), Data::ANY)?;
        Ok(self.0.drain()? - start)
    }
}

/// Probes a simulated drive, in passes that each write `size` bytes.
pub fn simulated(config: &Config, size: Option<u64>, seed: u64) -> Result<Findings> {
    ensure!(
        config.interface().has_blocks() && config.zones().is_none(),
        "the probe needs LBAs that take any write, which ftl={} lacks",
        config.settings().value(Key::Ftl)
    );
    let experiment = Experiment::new(config.capacity(), size, seed)?;
    Plan::simulated(config).run(|target| experiment.run(&mut Simulated(target)))
}

/// The same on any block device. It is refused, after all other checks, without `destroy_data`.
pub fn device(path: &Path, size: Option<u64>, seed: u64, destroy_data: bool) -> Result<Findings> {
    let mut drive = BlockDevice::open(path)?;
    let experiment = Experiment::new(drive.capacity(), size, seed)?;
    ensure!(
        destroy_data,
        "the probe writes over its data; --destroy-data allows that"
    );
    experiment.run(&mut drive)
}
