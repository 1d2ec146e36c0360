// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A command, as both homes' links take it.

use crate::{
    home::{io_error, Descriptor, Fallible, Page, Vec},
    portable::{format::Block, Error, Result, BLOCK},
};

/// A link sends only the part from `done` on, so to resume a command is to run it again.
#[derive(Default)]
pub(crate) struct Command {
    pub(crate) subtype: u32,
    /// The first block, if it has no units.
    pub(crate) address: u64,
    pub(crate) argument: u64,
    pub(crate) count: u32,
    /// Its data, or the room for that, unless it has pages.
    pub(crate) data: Vec<u8>,
    pub(crate) pages: Vec<Page>,
    pub(crate) units: Vec<Descriptor>,
    /// 0, or why it has stopped.
    pub(crate) errno: i32,
    /// How many blocks or units have been dealt with.
    pub(crate) done: u32,
    pub(crate) result: u64,
}

impl Command {
    pub(crate) fn new(subtype: u32, address: u64, count: u32) -> Self {
        Self {
            subtype,
            address,
            count,
            ..Self::default()
        }
    }

    pub(crate) fn on_units(subtype: u32, units: Vec<Descriptor>) -> Self {
        Self {
            count: units.len() as u32,
            units,
            ..Self::new(subtype, 0, 0)
        }
    }

    /// Makes room for what it reads.
    pub(crate) fn with_room(mut self) -> Result<Self> {
        self.data.try_grow(self.count as usize * BLOCK, 0)?;
        Ok(self)
    }

    /// Copies in what it writes.
    pub(crate) fn with_blocks<'a>(
        mut self,
        blocks: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Self> {
        self.data.try_room(self.count as usize * BLOCK)?;
        for block in blocks {
            self.data.try_append(block)?;
        }
        Ok(self)
    }

    /// Whether a block that has a descriptor, or else is at `address`, can come next in it.
    pub(crate) fn goes_on_with(&self, subtype: u32, address: u64, has_unit: bool) -> bool {
        self.subtype == subtype && (has_unit || self.address + u64::from(self.count) == address)
    }

    /// Its data, as metadata.
    pub(crate) fn blocks(&self) -> &[Block] {
        Block::all_in(&self.data)
    }

    pub(crate) fn status(&self) -> Result {
        match self.errno {
            0 => Ok(()),
            errno => Err(Error::Device(io_error(errno))),
        }
    }
}
