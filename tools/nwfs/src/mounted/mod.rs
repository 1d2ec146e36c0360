// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a volume in a process has beside the portable operations.

mod attributes;
mod file;
mod pages;

pub use attributes::Changes;
pub use file::indirect_blocks;

use crate::{device::Device, home::Use, volume::State, Access, InodeNumber, Result, Saw, Volume};
use flashbed_client::Channel;

impl Volume {
    /// Mounts the volume on a device, and recovers it if it was not unmounted.
    pub fn open(channel: impl Channel + Send + 'static, access: Access) -> Result<Self> {
        Self::on(Device::open(channel)?, access)
    }

    /// Writes everything, and marks the volume as clean.
    pub fn unmount(mut self) -> Result {
        if !matches!(self.state, State::ReadOnly) {
            for inode in Vec::from_iter(self.store.extras.pins.keys().copied()) {
                self.unpin(inode, u64::MAX)?;
            }
        }
        self.close()
    }

    /// Keeps an inode from being deleted, even if it loses its last link.
    pub fn pin(&mut self, number: InodeNumber) {
        *self.store.extras.pins.entry(number).or_default() += 1;
    }

    /// Takes back `count` pins.
    pub fn unpin(&mut self, number: InodeNumber, count: u64) -> Result {
        match self.store.extras.pins.remove(&number) {
            Some(pins) if pins > count => drop(self.store.extras.pins.insert(number, pins - count)),
            Some(_) => drop(self.delete_if_unused(number)?),
            None => {}
        }
        Ok(())
    }

    /// Sets the parameters of this mount's temperatures. A drive that takes none gets none.
    pub fn set_saw(&mut self, parameters: Saw) {
        self.store
            .extras
            .observe(|thermometer| thermometer.parameters = parameters);
    }

    /// Says that a program has opened a file, which only its temperature depends on.
    pub fn note_open(&mut self, file: InodeNumber) {
        self.store
            .extras
            .observe(|thermometer| thermometer.activate(file, Use::Opened));
    }
}
