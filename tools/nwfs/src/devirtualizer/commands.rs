// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The commands of `ftl=fsdv` that only a de-virtualizer and its mount send.

use crate::{
    device::{Command, Device},
    home::Fallible,
    Result,
};
use flashbed_client::{abi::*, Descriptor};
use std::time::Duration;

/// A file that has entries in the device's map.
pub(super) struct Changed {
    /// As `file_of` gives it, or 0 for the blocks that were written without one.
    pub(super) file: u64,
    pub(super) entries: u64,
    /// Since it was last written.
    pub(super) age: Duration,
}

impl Device {
    fn answer(&mut self, mut command: Command, ticket: u64) -> Result<u64> {
        command.argument = ticket;
        self.execute(&mut command)?;
        command.status().map(|()| command.result)
    }

    /// Runs one command that has neither data nor units, and returns its result.
    pub(super) fn ask(&mut self, subtype: u32, ticket: u64) -> Result<u64> {
        self.answer(Command::new(subtype, 0, 1), ticket)
    }

    /// The same for one about `unit`.
    pub(super) fn ask_about(&mut self, subtype: u32, ticket: u64, unit: Descriptor) -> Result<u64> {
        self.answer(Command::on_units(subtype, vec![unit]), ticket)
    }

    /// Each has the physical address of its data as its ticket, or 0 if there is none.
    pub(super) fn get_addresses(&mut self, addresses: &[u64]) -> Result<Vec<Descriptor>> {
        let answers = self.run_on(FLASHBED_GET_ADDRESS, addresses, |&address| {
            Descriptor::in_file(address, 0)
        })?;
        Ok(answers
            .into_iter()
            .flat_map(|answer| answer.units)
            .collect())
    }

    pub(super) fn changed_files(&mut self) -> Result<Vec<Changed>> {
        let mut files = Vec::new();
        self.list_by(FLASHBED_GET_INODES, |unit| {
            files.try_push(Changed {
                file: unit.metadata.inode(),
                entries: unit.name.address,
                age: Duration::from_nanos(unit.name.stamp),
            })
        })?;
        Ok(files)
    }
}
