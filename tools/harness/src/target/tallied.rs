// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Counts the requests as the workload sent them.
//!
//! On the way to a device the block layer merges and splits requests, and a nameless client turns
//! them into commands. The drive counts what arrives, which would give other IOPS than fio's.

use super::{Data, Rows, Target};
use crate::{Device, Snapshot};
use anyhow::Result;
use flashbed_ftl::{
    drive::{Command, Control},
    stats::{Stat, Stats},
    types::Nanos,
};
use std::{path::Path, time::Duration};

const REQUESTS: [Stat; 4] = [
    Stat::HostReads,
    Stat::HostWrites,
    Stat::HostDiscards,
    Stat::HostWriteZeroes,
];

pub(super) struct Tallied {
    target: Box<dyn Target>,
    device: Option<Device>,
    sent: Stats,
}

impl Tallied {
    pub(super) fn new(target: Box<dyn Target>, device: Option<&Device>) -> Self {
        Self {
            target,
            device: device.cloned(),
            sent: Stats::default(),
        }
    }
}

impl Target for Tallied {
    fn submit(&mut self, command: Command, data: Data) -> Result<()> {
        self.target.submit(command, data)?;
        let stat = match command {
            Command::Read(_) => Stat::HostReads,
            Command::Write(_) | Command::WriteThrough(_) | Command::Append(_) => Stat::HostWrites,
            Command::Discard(_) => Stat::HostDiscards,
            Command::WriteZeroes(_) => Stat::HostWriteZeroes,
            _ => return Ok(()),
        };
        self.sent.set(stat, self.sent.get(stat) + 1);
        Ok(())
    }

    fn set_depth(&mut self, depth: Option<u32>) -> Result<()> {
        self.target.set_depth(depth)
    }

    fn wait_until(&mut self, time: Nanos) -> Result<()> {
        self.target.wait_until(time)
    }

    fn drain(&mut self) -> Result<Duration> {
        self.target.drain()
    }

    fn quiesce(&mut self) -> Result<Duration> {
        self.target.quiesce()?;
        if let Some(device) = self.device.as_ref().filter(|device| device.may_control()) {
            device.control(Control::Quiesce)?;
        }
        self.target.drain()
    }

    fn start_counting(&mut self) -> Result<()> {
        self.sent = Stats::default();
        self.target.start_counting()
    }

    fn counted(&mut self) -> Result<Snapshot> {
        let mut counted = self.target.counted()?;
        // Only the drive knows which requests have failed.
        if counted.stats.get(Stat::HostErrors) == 0 {
            for stat in REQUESTS {
                counted.stats.set(stat, self.sent.get(stat));
            }
        }
        Ok(counted)
    }

    fn start_log(&mut self, rows: Rows) -> Result<()> {
        self.target.start_log(rows)
    }

    fn end_log(&mut self) -> Result<()> {
        self.target.end_log()
    }

    fn save(&mut self, path: &Path) -> Result<()> {
        self.target.save(path)
    }

    fn clean_up(&mut self) -> Result<()> {
        self.target.clean_up()
    }
}
