// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The commands of `ftl=fsdv`. Its physical addresses go where logical ones do, and lie above them.

use super::{Command, Device, Outgoing, RUN};
use crate::{
    home::{abi::*, Boxed, Descriptor, IntoBytes},
    portable::{
        collections::{collect, Set},
        format::{Block, InodeNumber, TABLE},
        Result,
    },
};
use core::slice;

/// What the device calls the inode table, since its inode 0 is no file.
const TABLE_FILE: u64 = 1 << InodeNumber::BITS;

/// The inode that the device is told for the blocks of `owner`.
pub(crate) fn file_of(owner: InodeNumber) -> u64 {
    match owner {
        TABLE => TABLE_FILE,
        _ => owner.into(),
    }
}

impl Device {
    pub(crate) fn is_fsdv(&self) -> bool {
        self.link.supports(FLASHBED_GET_ADDRESS)
    }

    /// No physical address of `ftl=fsdv` is lower.
    pub(crate) fn first_direct(&self) -> u64 {
        if self.is_fsdv() {
            self.link.blocks() + self.link.physical_units()
        } else {
            u64::MAX
        }
    }

    /// Writes blocks, each as a part of its file.
    pub(crate) fn write_in_files(&mut self, blocks: &[Outgoing<'_>]) -> Result {
        if !self.is_fsdv() {
            return self.write(blocks);
        }
        let write = |run: &[Outgoing<'_>]| {
            let units = run
                .iter()
                .map(|block| Descriptor::in_file(block.address, block.file));
            Command::on_units(FLASHBED_FILE_WRITE, collect(units)?)
                .with_blocks(run.iter().map(|block| block.data))
        };
        self.run_all(blocks.chunks(RUN).map(write)).map(drop)
    }

    pub(crate) fn trim(&mut self, addresses: &[u64]) -> Result {
        self.run_on(FLASHBED_TRIM, addresses, |&address| {
            Descriptor::in_file(address, 0)
        })
        .map(drop)
    }

    pub(crate) fn remove_mappings(&mut self, units: &[Descriptor]) -> Result {
        self.aliases.clear();
        self.run_on(FLASHBED_REMOVE_MAPPING, units, |&unit| unit)
            .map(drop)
    }

    /// Until its mapping is removed, has the new address of `unit` read from the old one.
    pub(crate) fn alias(&mut self, unit: &Descriptor) -> Result {
        self.aliases
            .insert(unit.ticket, unit.name.address)
            .map(drop)
    }

    /// Where the data of a physical address can be read.
    pub(crate) fn readable_at(&self, address: u64) -> u64 {
        self.aliases.get(address).copied().unwrap_or(address)
    }

    /// Every physical address that has data.
    pub(crate) fn list_direct(&mut self) -> Result<Set> {
        let mut addresses = Set::default();
        if self.is_fsdv() {
            self.list_by(FLASHBED_LIST_PHYSICAL, |unit| {
                addresses.insert(unit.name.address, ()).map(drop)
            })?;
        }
        for (address, _) in self.aliases.iter() {
            addresses.insert(address, ())?;
        }
        Ok(addresses)
    }

    /// It is durable when this returns.
    pub(crate) fn write_log(&mut self, blocks: &[Boxed<Block>]) -> Result {
        let write = Command::new(FLASHBED_WRITE_LOG, 0, blocks.len() as u32);
        self.run(&mut [write.with_blocks(blocks.iter().map(|block| block.as_bytes()))?])
    }

    /// Returns the command that has the data.
    pub(crate) fn read_log(&mut self) -> Result<Command> {
        let mut read = Command::new(FLASHBED_READ_LOG, 0, FLASHBED_LOG_UNITS).with_room()?;
        self.run(slice::from_mut(&mut read)).map(|()| read)
    }

    pub(crate) fn clear_log(&mut self) -> Result {
        self.run(&mut [Command::new(FLASHBED_CLEAR_LOG, 0, FLASHBED_LOG_UNITS)])
    }
}
