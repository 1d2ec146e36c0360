// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Exchanging a block's address for its physical one, so that a crash at any point is safe.
//!
//! The new address works only once the device has removed the mapping, and the old one only until
//! then. So both go into the device's log, then the pointer is committed, and then the mapping is
//! removed. Whoever finds the log with its transaction committed removes the mappings again.

use super::Store;
use crate::{
    home::{Fallible, Vec},
    portable::{
        format::{Block, Kind, Renames, StoredRename},
        Result,
    },
};
use core::ops::Range;

impl Store {
    /// For before the running transaction is written.
    pub(super) fn log_renames(&mut self) -> Result {
        if self.renames.is_empty() {
            return Ok(());
        }
        let mut blocks = Vec::new();
        for units in self.renames.chunks(Renames::CAPACITY) {
            let mut block = Block::new(Kind::Renames.at(self.sequence))?;
            let Renames(slots) = block.get_mut();
            for (slot, &unit) in slots.iter_mut().zip(units) {
                *slot = unit.into();
            }
            block.seal(self.layout.volume);
            blocks.try_push(block)?;
        }
        self.has_log = true;
        self.device.write_log(&blocks)
    }

    /// For after that. It does no harm to remove a mapping twice.
    pub(super) fn remove_mappings(&mut self) -> Result {
        self.device
            .remove_mappings(&core::mem::take(&mut self.renames))
    }

    /// The log must not outlast a transaction that was never committed, since its number comes again.
    pub(crate) fn clear_log(&mut self) -> Result {
        if core::mem::take(&mut self.has_log) {
            self.device.clear_log()?;
        }
        Ok(())
    }

    /// Finds the renames of the `committed` transactions that the device has not carried out.
    pub(super) fn recall_renames(&mut self, committed: Range<u64>) -> Result {
        if !self.device.is_fsdv() || committed.is_empty() {
            return Ok(());
        }
        for block in self.device.read_log()?.blocks() {
            if committed.contains(&block.index())
                && block.has(Kind::Renames.at(block.index()))
                && block.is_sealed(self.layout.volume)
            {
                for unit in block
                    .get::<Renames>()
                    .0
                    .iter()
                    .filter_map(StoredRename::decode)
                {
                    self.renames.try_push(unit)?;
                }
            }
        }
        if !self.renames.is_empty() {
            let live = self.device.list_direct()?;
            for unit in self
                .renames
                .iter()
                .filter(|unit| !live.contains(unit.ticket))
            {
                self.device.alias(unit)?;
            }
        }
        Ok(())
    }
}
