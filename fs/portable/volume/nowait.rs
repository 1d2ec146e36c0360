// SPDX-License-Identifier: GPL-2.0 OR MIT

//! For `RWF_NOWAIT`: each of these gives `EAGAIN` where the I/O would first have to wait for other I/O.

use super::{writes::MAX_FLIGHTS, Volume};
use crate::{
    home::posix::EAGAIN,
    portable::{error::require, Error, InodeNumber, Pointer, Result},
};
use core::ops::Range;

impl Volume {
    /// Runs an `operation` that looks at `blocks` of a file.
    fn nowait(
        &mut self,
        number: InodeNumber,
        blocks: Range<u64>,
        operation: impl FnOnce(&mut Self) -> Result,
    ) -> Result {
        require(self.last_overlapping(number, blocks).is_none(), EAGAIN)?;
        self.without_reading(operation)?
            .map_err(|_| Error::Refused(EAGAIN))
    }

    /// As [`Volume::locate`].
    pub(crate) fn locate_nowait(
        &mut self,
        number: InodeNumber,
        first: u64,
        out: &mut [Pointer],
    ) -> Result {
        let blocks = first..first.saturating_add(out.len() as u64);
        self.nowait(number, blocks, |volume| volume.locate(number, first, out))
    }

    /// For just before [`Volume::start_writes`]. A hole would need space, and so perhaps a bitmap or a commit.
    pub(crate) fn check_write_nowait(&mut self, number: InodeNumber, blocks: Range<u64>) -> Result {
        // At worst each block takes a command.
        let commands = self.flights.waiting().len() as u64 + (blocks.end - blocks.start);
        require(
            commands <= MAX_FLIGHTS as u64 && !self.store.transaction_is_full(),
            EAGAIN,
        )?;
        self.nowait(number, blocks.clone(), |volume| {
            let (_, tree) = volume.open_inode(number)?;
            blocks.into_iter().try_for_each(|index| {
                require(tree.get(&mut volume.store, index)? != Pointer::Hole, EAGAIN)
            })
        })
    }
}
