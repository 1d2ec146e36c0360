// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The commands of `ftl=fsdv`. Its physical addresses go where logical ones do, and lie above them.

use super::{Device, RUN};
use crate::{
    format::{InodeNumber, BLOCK, TABLE},
    Result,
};
use flashbed_client::{abi::*, Command, Completion, Descriptor};
use std::time::Duration;

/// What the device calls the inode table, since its inode 0 is no file.
const TABLE_FILE: u64 = 1 << InodeNumber::BITS;

/// The inode that the device is told for the blocks of `owner`.
pub(crate) fn file_of(owner: InodeNumber) -> u64 {
    match owner {
        TABLE => TABLE_FILE,
        _ => owner.into(),
    }
}

/// A file that has entries in the device's map.
pub(crate) struct Changed {
    /// As [`file_of`] gives it, or 0 for the blocks that were written without one.
    pub(crate) file: u64,
    pub(crate) entries: u64,
    /// Since it was last written.
    pub(crate) age: Duration,
}

impl Device {
    pub(crate) fn is_fsdv(&self) -> bool {
        self.info().supports(FLASHBED_GET_ADDRESS)
    }

    /// No physical address of `ftl=fsdv` is lower.
    pub(crate) fn first_direct(&self) -> u64 {
        if self.is_fsdv() {
            self.info().logical_units + self.info().physical_units
        } else {
            u64::MAX
        }
    }

    /// Runs one command that has neither data nor units, and returns its result.
    pub(crate) fn ask(&mut self, subtype: u32, ticket: u64) -> Result<u64> {
        Ok(self
            .channel
            .run(Command::new(subtype, 0, 1).with_argument(ticket))?
            .result)
    }

    /// The same for one about `unit`.
    pub(crate) fn ask_about(&mut self, subtype: u32, ticket: u64, unit: Descriptor) -> Result<u64> {
        Ok(self
            .channel
            .run(Command::on_units(subtype, vec![unit]).with_argument(ticket))?
            .result)
    }

    fn run_on(&mut self, subtype: u32, units: &[Descriptor]) -> Result<Vec<Completion>> {
        let commands = units
            .chunks(FLASHBED_MAX_UNITS as usize)
            .map(|units| Command::on_units(subtype, units.into()));
        self.run(commands.collect())
    }

    fn run_at(&mut self, subtype: u32, addresses: &[u64]) -> Result<Vec<Completion>> {
        self.run_on(
            subtype,
            &Vec::from_iter(
                addresses
                    .iter()
                    .map(|&address| Descriptor::in_file(address, 0)),
            ),
        )
    }

    pub(super) fn read_direct(&mut self, address: u64) -> Result<Vec<u8>> {
        let read = Command::on_units(FLASHBED_FILE_READ, vec![Descriptor::in_file(address, 0)])
            .with_room(self.info());
        self.run_reads(vec![read])
    }

    /// Writes blocks, each to its address and as a part of its file.
    pub(crate) fn write_in_files(&mut self, blocks: &[(u64, u64, &[u8])]) -> Result {
        if !self.is_fsdv() {
            return self.write(blocks.iter().map(|&(address, _, data)| (address, data)));
        }
        let write = |run: &[(u64, u64, &[u8])]| {
            let units = run
                .iter()
                .map(|&(address, file, _)| Descriptor::in_file(address, file));
            Command::on_units(FLASHBED_FILE_WRITE, units.collect())
                .with_data(Vec::from_iter(run.iter().map(|block| block.2)).concat())
        };
        self.run(blocks.chunks(RUN).map(write).collect()).map(drop)
    }

    pub(crate) fn trim(&mut self, addresses: &[u64]) -> Result {
        self.run_at(FLASHBED_TRIM, addresses).map(drop)
    }

    /// Each has the physical address of its data as its ticket, or 0 if there is none.
    pub(crate) fn get_addresses(&mut self, addresses: &[u64]) -> Result<Vec<Descriptor>> {
        let answers = self.run_at(FLASHBED_GET_ADDRESS, addresses)?;
        Ok(answers
            .into_iter()
            .flat_map(|answer| answer.command.units)
            .collect())
    }

    pub(crate) fn remove_mappings(&mut self, units: &[Descriptor]) -> Result {
        self.aliases.clear();
        self.run_on(FLASHBED_REMOVE_MAPPING, units).map(drop)
    }

    /// Until its mapping is removed, has the new address of `unit` read from the old one.
    pub(crate) fn alias(&mut self, unit: &Descriptor) {
        self.aliases.insert(unit.ticket, unit.name.address);
    }

    fn list_all(&mut self, subtype: u32) -> Result<Vec<Descriptor>> {
        let mut units = Vec::new();
        self.channel
            .list_by(subtype, &mut |unit| units.push(unit))?;
        Ok(units)
    }

    /// Every physical address that has data.
    pub(crate) fn list_direct(&mut self) -> Result<foldhash::HashSet<u64>> {
        let units = if self.is_fsdv() {
            self.list_all(FLASHBED_LIST_PHYSICAL)?
        } else {
            Vec::new()
        };
        Ok(units
            .iter()
            .map(|unit| unit.name.address)
            .chain(self.aliases.keys().copied())
            .collect())
    }

    pub(crate) fn changed_files(&mut self) -> Result<Vec<Changed>> {
        let changed = |unit: &Descriptor| Changed {
            file: unit.metadata.inode(),
            entries: unit.name.address,
            age: Duration::from_nanos(unit.name.stamp),
        };
        Ok(self
            .list_all(FLASHBED_GET_INODES)?
            .iter()
            .map(changed)
            .collect())
    }

    /// It is durable when this returns.
    pub(crate) fn write_log(&mut self, blocks: Vec<u8>) -> Result {
        let write =
            Command::new(FLASHBED_WRITE_LOG, 0, (blocks.len() / BLOCK) as u32).with_data(blocks);
        self.run(vec![write]).map(drop)
    }

    pub(crate) fn read_log(&mut self) -> Result<Vec<u8>> {
        let read = Command::new(FLASHBED_READ_LOG, 0, FLASHBED_LOG_UNITS).with_room(self.info());
        self.run_reads(vec![read])
    }

    pub(crate) fn clear_log(&mut self) -> Result {
        self.run(vec![Command::new(
            FLASHBED_CLEAR_LOG,
            0,
            FLASHBED_LOG_UNITS,
        )])
        .map(drop)
    }
}
