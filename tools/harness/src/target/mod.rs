// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What workloads and traces run on: a simulated drive, or a kernel device.

mod channel_client;
mod content;
mod direct;
mod latency_log;
mod meter;
mod open;
mod open_rows;
mod payloads;
mod simulated;
mod simulated_client;
mod split_meter;
mod tallied;

pub use content::{Content, Expected};
pub(crate) use latency_log::Row;
pub use latency_log::{LatencyLog, Rows};
pub(crate) use simulated_client::POINTER_BYTES;

use crate::{Device, Snapshot};
use anyhow::{bail, ensure, Result};
use flashbed_ftl::{
    drive::{Command, Extent},
    settings::{Config, ExactSize, Key},
    types::Nanos,
};
use std::{path::Path, time::Duration};

/// What goes with a command.
#[derive(Clone, Copy)]
pub struct Data {
    /// For a write: the number that its data is made from.
    pub write: u64,
    /// For a read.
    pub expected: Expected,
    /// For a write: its placement stream, or 0.
    pub stream: u8,
}

impl Data {
    /// Where the data does not matter.
    pub const ANY: Self = Self {
        write: 1,
        expected: Expected::Anything,
        stream: 0,
    };
}

/// A drive that takes block requests. [`Plan::run`] opens one.
pub trait Target {
    /// Starts a request, once there is room in the queue. It may report an earlier one's failure.
    ///
    /// The request may be of any length. At the end of the device it goes on at the start.
    fn submit(&mut self, command: Command, data: Data) -> Result<()>;

    /// Changes how many requests may be in flight. `None` is as many as the target takes.
    fn set_depth(&mut self, depth: Option<u32>) -> Result<()>;

    /// Holds later requests back until `time` on the target's clock.
    fn wait_until(&mut self, time: Nanos) -> Result<()>;

    /// Waits for all requests, and returns the time on the target's clock.
    fn drain(&mut self) -> Result<Duration>;

    /// The same, and then for the drive to empty its write buffer and to end the garbage collection
    /// that it has begun.
    fn quiesce(&mut self) -> Result<Duration> {
        self.drain()?;
        self.submit(Command::Flush, Data::ANY)?;
        self.drain()
    }

    /// When the latest request was started, if the host takes no time itself.
    fn simulated_time(&self) -> Option<Nanos> {
        None
    }

    /// When the latest request will finish, if that is known as soon as it is started.
    fn simulated_finish(&self) -> Option<Nanos> {
        None
    }

    /// Leaves what has happened so far out of [`Self::counted`].
    fn start_counting(&mut self) -> Result<()>;

    /// What has happened since counting started.
    fn counted(&mut self) -> Result<Snapshot>;

    /// Gives each request from here on one of `rows`. None may be in flight.
    fn start_log(&mut self, _rows: Rows) -> Result<()> {
        bail!("this drive keeps no latency log")
    }

    /// Writes out the rows of the requests that have finished, if there is a log, and adds no more.
    fn end_log(&mut self) -> Result<()> {
        Ok(())
    }

    /// Writes the drive to an image.
    fn save(&mut self, _path: &Path) -> Result<()> {
        bail!("this drive cannot be saved")
    }

    /// Gives back what the requests hold on the device, if nobody else could.
    fn clean_up(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Cuts `command` where the device ends, and into the lengths that a drive takes.
#[inline]
fn pieces(command: Command, capacity: u64) -> impl Iterator<Item = Command> {
    let (most, mut rest) = (command.max_len(), Some(command));
    std::iter::from_fn(move || {
        let Some(Extent { offset, len }) = rest?.extent() else {
            return rest.take();
        };
        let offset = if offset < capacity {
            offset
        } else {
            offset % capacity
        };
        let room = if len > most {
            most - offset % most
        } else {
            len
        };
        let piece = Extent {
            offset,
            len: room.min(capacity - offset),
        };
        rest = (piece.len < len).then(|| {
            command.over(Extent {
                offset: offset + piece.len,
                len: len - piece.len,
            })
        });
        Some(command.over(piece))
    })
}

/// Which target, and what it will be used for.
#[derive(Clone, Copy)]
pub struct Plan<'a> {
    /// `None` for a simulation.
    pub device: Option<&'a Device>,
    /// What the drive is like.
    pub config: &'a Config,
    /// Whether to use nameless writes in place of LBAs.
    pub uses_names: bool,
    /// Whether a device is opened for writing.
    pub writes: bool,
    /// Whether writes have data that reads can check.
    pub verifies: bool,
    /// Whether a device's traffic is followed over time.
    pub samples: bool,
    /// How often a simulated nameless client commits new names, if it keeps them on the drive.
    pub commit: Option<Duration>,
    /// The image that a simulation starts from.
    pub image: Option<&'a Path>,
    /// The image that it ends in.
    pub save: Option<&'a Path>,
    /// Where the counted requests are logged.
    pub latency_log: Option<&'a LatencyLog>,
}

impl<'a> Plan<'a> {
    /// Block requests to a new simulated drive, which keeps no data.
    pub fn simulated(config: &'a Config) -> Self {
        Self {
            device: None,
            config,
            uses_names: false,
            writes: true,
            verifies: false,
            samples: false,
            commit: None,
            image: None,
            save: None,
            latency_log: None,
        }
    }

    /// Refuses, before the drive is touched, block requests that it would fail. `are_whole` says
    /// whether they are multiples of a size.
    pub(crate) fn check_requests(
        &self,
        are_whole: impl FnOnce(u64) -> bool,
        trims: bool,
    ) -> Result<()> {
        // A workload's trims become frees there, or zone resets.
        if self.uses_names || self.config.zones().is_some() {
            return Ok(());
        }
        let sector = self.config.logical_block_size();
        ensure!(
            are_whole(sector),
            "with logical_block_size={0}, each size and offset of a request must be a multiple of {0}",
            ExactSize(sector)
        );
        ensure!(
            !trims || self.config.settings().get(Key::Discard) != 0,
            "the workload trims, and a drive with discard=0 takes no discard"
        );
        Ok(())
    }

    /// Whether the target holds nothing but what is written through it.
    pub fn starts_empty(&self) -> bool {
        if self.device.is_some() {
            self.uses_names
        } else {
            self.image.is_none()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_end_at_borders_and_wrap() {
        const MIB: u64 = 1 << 20;
        let write = |offset, len| Command::Write(Extent { offset, len });
        let cut = |command| Vec::from_iter(pieces(command, 4 * MIB));
        assert_eq!(cut(Command::Flush), [Command::Flush]);
        assert_eq!(cut(write(512, MIB)), [write(512, MIB)]);
        assert_eq!(
            cut(write(512, 2 * MIB)),
            [write(512, MIB - 512), write(MIB, MIB), write(2 * MIB, 512)]
        );
        assert_eq!(
            cut(write(8 * MIB - 512, 1024)),
            [write(4 * MIB - 512, 512), write(0, 512)]
        );
    }
}
