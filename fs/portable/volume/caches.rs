// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The metadata in RAM, for a caller that shares the volume among tasks, and RAM with others.

use super::Volume;
use crate::portable::{
    store::{Missing, Reads},
    Result,
};

impl Volume {
    /// Runs an `operation` that changes nothing. If that needs a block from the device, the caller
    /// can read it without holding the volume, [`Volume::supply`] it, and try again.
    pub(crate) fn without_reading<T>(
        &mut self,
        operation: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Result<T, Missing>> {
        self.store.set_reads(Reads::Forbidden);
        let result = operation(self);
        match self.store.set_reads(Reads::Allowed) {
            Reads::Missed(missing) => Ok(Err(missing)),
            _ => result.map(Ok),
        }
    }

    /// Caches a block that was missing, unless `bytes` may be out of date by now.
    pub(crate) fn supply(&mut self, missing: Missing, bytes: &[u8]) -> Result {
        self.store.supply(missing, bytes)
    }

    /// About how many blocks and directories [`Volume::drop_caches`] would drop.
    pub(crate) fn cached(&self) -> usize {
        self.store.clean_blocks() + self.directories.len()
    }

    /// Drops all that can be read again. It allocates nothing.
    pub(crate) fn drop_caches(&mut self) {
        self.store.drop_clean();
        self.directories.clear();
    }
}
