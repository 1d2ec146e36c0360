// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What workloads and traces run on.

pub(crate) mod content;
mod direct;
mod meter;
mod nameless;
mod names;
mod payloads;
mod simulated;

use crate::{image, kernel::Device, snapshot::Snapshot};
use anyhow::{bail, ensure, Context, Result};
use content::Expected;
use direct::Direct;
use flashbed_client::{Channel, Emulator, Split};
use flashbed_ftl::{
    drive::{Command, Drive, Extent},
    ftls::Interface,
    heap::{Heap, Nothing, Unit},
    memory::Payload,
    settings::{Config, Key},
    types::Nanos,
};
use meter::{DeviceMeter, SplitMeter};
use nameless::Nameless;
use payloads::Tags;
use simulated::Simulation;
use std::{path::Path, time::Duration};

/// What goes with a command.
#[derive(Clone, Copy)]
pub(crate) struct Data {
    /// For a write: the number that its data is made from.
    pub(crate) write: u64,
    /// For a read.
    pub(crate) expected: Expected,
    /// For a write: its placement stream, or 0.
    pub(crate) stream: u8,
}

impl Data {
    /// Where the data does not matter.
    pub(crate) const ANY: Self = Self {
        write: 1,
        expected: Expected::Anything,
        stream: 0,
    };
}

pub(crate) trait Target {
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

    fn start_counting(&mut self) -> Result<()>;

    /// What has happened since counting started.
    fn counted(&mut self) -> Result<Snapshot>;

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
pub(crate) struct Plan<'a> {
    /// `None` for a simulation.
    pub(crate) device: Option<&'a Device>,
    pub(crate) config: &'a Config,
    /// Whether to use nameless writes in place of logical blocks.
    pub(crate) uses_names: bool,
    pub(crate) writes: bool,
    pub(crate) verifies: bool,
    /// Whether a device's traffic is followed over time.
    pub(crate) samples: bool,
    /// How often a simulated nameless client commits new names, if it keeps them on the drive.
    pub(crate) commit: Option<Duration>,
    /// The images that a simulation starts from, and ends in.
    pub(crate) image: Option<&'a Path>,
    pub(crate) save: Option<&'a Path>,
}

impl Plan<'_> {
    /// Whether the target holds nothing but what is written through it.
    pub(crate) fn starts_empty(&self) -> bool {
        if self.device.is_some() {
            self.uses_names
        } else {
            self.image.is_none()
        }
    }

    fn on_split(&self, raw: impl Channel + 'static) -> Result<Box<dyn Target>> {
        let split = Split::new(raw, self.config.settings())?;
        Ok(Box::new(Nameless::new(split, SplitMeter, self)?))
    }

    fn new_drive<T: Payload>(&self) -> Result<Drive<Heap<T>>> {
        Drive::new(self.config).context("cannot make the drive")
    }

    fn open(&self) -> Result<Box<dyn Target>> {
        let meter = |device| DeviceMeter::new(device, self.samples);
        Ok(match (self.device, self.config.interface()) {
            (Some(device), Interface::Raw) => self.on_split(device.channel(true)?)?,
            (Some(device), _) if self.uses_names => {
                crate::signals::catch()?;
                Box::new(Nameless::new(device.channel(true)?, meter(device), self)?)
            }
            (Some(device), _) => Box::new(Direct::open(device, meter(device), self)?),
            (None, Interface::Raw) => {
                ensure!(self.image.or(self.save).is_none(), "the host's FTL on ftl=raw keeps no state, so --image and --save are of no use with it");
                let mut settings = self.config.settings().clone();
                settings.set(Key::StoreData, if self.verifies { "1" } else { "0" })?;
                self.on_split(Emulator::new(&crate::settings::resolve(&settings)?)?.channel())?
            }
            (None, _) if self.image.or(self.save).is_some() => {
                let drive = self
                    .image
                    .map_or_else(|| self.new_drive(), |path| image::load(path, self.config))?;
                Box::new(Simulation::new(self, drive, Some(image::store))?)
            }
            // It lays out units of its own.
            (None, Interface::KeyValue) => {
                Box::new(Simulation::<Unit>::new(self, self.new_drive()?, None)?)
            }
            (None, _) if self.verifies => {
                Box::new(Simulation::<Tags>::new(self, self.new_drive()?, None)?)
            }
            (None, _) => Box::new(Simulation::<Nothing>::new(self, self.new_drive()?, None)?),
        })
    }

    /// Opens the target for `work`, and cleans up after it even if it fails.
    pub(crate) fn carry_out<R>(
        &self,
        work: impl FnOnce(&mut dyn Target) -> Result<R>,
    ) -> Result<R> {
        let mut target = self.open()?;
        let outcome = work(&mut *target);
        let cleaned = target.clean_up();
        let outcome = outcome.and_then(|outcome| cleaned.map(|()| outcome))?;
        self.save
            .map_or(Ok(()), |path| target.save(path))
            .map(|()| outcome)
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
