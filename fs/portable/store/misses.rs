// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Blocks that are not in the cache. Either the store reads them, or its caller does, without a lock.

use super::{Cached, Store};
use crate::{
    home::{self, posix, Boxed},
    portable::{
        error::damaged,
        format::{Block, Label, Pointer},
        Error, Result,
    },
};

/// A block of metadata that an operation needs.
#[derive(Clone, Copy)]
pub(crate) struct Missing {
    /// Where to read it.
    pub(crate) pointer: Pointer,
    address: u64,
    label: Label,
    checkpoints: u64,
}

pub(crate) enum Reads {
    Allowed,
    Forbidden,
    /// They are forbidden, and one was needed.
    Missed(Missing),
}

impl Store {
    /// Returns how it was before.
    pub(crate) fn set_reads(&mut self, reads: Reads) -> Reads {
        core::mem::replace(&mut self.reads, reads)
    }

    pub(crate) fn has_missed(&self) -> bool {
        matches!(self.reads, Reads::Missed(_))
    }

    /// Returns the block's position in the cache.
    #[cold]
    pub(super) fn miss(&mut self, address: u64, label: Label) -> Result<usize> {
        if !matches!(self.reads, Reads::Allowed) {
            let pointer = match self.layout.pointer_to(address) {
                Pointer::Direct(address) => Pointer::Direct(self.device.readable_at(address)),
                pointer => pointer,
            };
            self.reads = Reads::Missed(Missing {
                pointer,
                address,
                label,
                checkpoints: self.checkpoints,
            });
            return Err(Error::Refused(posix::EAGAIN));
        }
        let block = self.device.read_block(address)?;
        self.admit(address, label, block)?;
        self.fetch(address, label)
    }

    fn admit(&mut self, address: u64, label: Label, block: Boxed<Block>) -> Result {
        if !block.is_sealed(self.layout.volume) {
            return Err(damaged!("{label}, in block {address}, fails its checksum"));
        }
        self.cache.add(address, Cached::new(block)).map(drop)
    }

    /// Only a checkpoint changes a home, or lets a freed one be reused. So if none has come since
    /// the miss, `bytes` is what the store would read itself.
    pub(crate) fn supply(&mut self, missing: Missing, bytes: &[u8]) -> Result {
        let Missing { address, label, .. } = missing;
        if missing.checkpoints != self.checkpoints
            || self.cache.contains(address)
            || self.logged.contains(address)
        {
            return Ok(());
        }
        let block = Block::all_in(bytes)
            .first()
            .ok_or(Error::Refused(posix::EINVAL))?;
        self.trim_cache();
        self.admit(address, label, home::copied(block)?)
    }
}
