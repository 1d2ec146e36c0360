// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which blocks a regular file has.
//!
//! What lies past its end in its last block is undefined, and whoever makes the file grow zeroes it.
//! So a truncation changes no data, and is all or nothing after a crash.

use super::Volume;
use crate::{
    home::{self, posix, NoFail},
    portable::{
        error::{damaged, require},
        format::{Inode, InodeNumber, Pointer, BLOCK_BYTES, MAX_FILE_BYTES},
        tree::{Blocks, Node},
        Error, Hooks, Result,
    },
};
use core::ops::Range;

impl Volume {
    pub(crate) fn file(&mut self, number: InodeNumber) -> Result<(Inode, Blocks)> {
        let (inode, blocks) = self.open_inode(number)?;
        require(!inode.is_directory(), posix::EISDIR)?;
        require(inode.is_regular(), posix::EINVAL).map(|()| (inode, blocks))
    }

    /// Says where to read the blocks from `first` on. A name lasts until the next commit at least,
    /// unless the drive's remap table is full; after that, reading by it gives `ESTALE`.
    pub(crate) fn locate(
        &mut self,
        number: InodeNumber,
        first: u64,
        out: &mut [Pointer],
    ) -> Result {
        self.finish_overlapping(number, first..first.saturating_add(out.len() as u64))?;
        self.store.trim_cache();
        let (_, blocks) = self.file(number)?;
        for (offset, out) in (0..).zip(out) {
            let index = first.saturating_add(offset);
            if Node::root_of(number, index).is_none() {
                *out = Pointer::Hole;
                continue;
            }
            *out = match blocks.get(&mut self.store, index)? {
                Pointer::Physical(name) => Pointer::Physical(self.store.device.latest(name)),
                Pointer::Direct(address) => Pointer::Direct(self.store.device.readable_at(address)),
                Pointer::Promised => {
                    return Err(damaged!(
                        "block {index} of inode {number} was never written"
                    ))
                }
                pointer => pointer,
            };
        }
        Ok(())
    }

    /// Sets the size, and frees the blocks past it. It needs no free space, and touches no time.
    pub(crate) fn resize(&mut self, number: InodeNumber, size: u64) -> Result {
        require(size <= MAX_FILE_BYTES, posix::EFBIG)?;
        self.step(|volume| {
            let (inode, blocks) = volume.file(number)?;
            if inode.size != size {
                volume.modify_inode(blocks)?.size = size.into();
            }
            Ok(())
        })?;
        // Blocks past the end must not be left for the file to grow over.
        self.or_abort(|volume| {
            volume
                .remove_blocks(number, size.div_ceil(BLOCK_BYTES)..u64::MAX)
                .map(drop)
        })
    }

    /// Makes a hole of `blocks`. It touches no time.
    pub(crate) fn punch(&mut self, number: InodeNumber, blocks: Range<u64>) -> Result {
        let _no_fail = NoFail::enter();
        self.require_changeable()?;
        self.file(number)?;
        self.remove_blocks(number, blocks).map(drop)
    }

    /// The first byte from `offset` on that is in no hole. Gives `ENXIO` if there is none.
    pub fn next_data(&mut self, number: InodeNumber, offset: u64) -> Result<u64> {
        let (inode, blocks) = self.file(number)?;
        let found = blocks.next(&mut self.store, offset / BLOCK_BYTES)?;
        found
            .map(|(index, _)| offset.max(index * BLOCK_BYTES))
            .filter(|&byte| byte < inode.size.get())
            .ok_or(Error::Refused(posix::ENXIO))
    }

    /// The first byte from `offset` on that is in a hole, or else the end. Gives `ENXIO` past that.
    pub fn next_hole(&mut self, number: InodeNumber, offset: u64) -> Result<u64> {
        let (inode, blocks) = self.file(number)?;
        require(offset < inode.size.get(), posix::ENXIO)?;
        for index in offset / BLOCK_BYTES..inode.size.get().div_ceil(BLOCK_BYTES) {
            if blocks.get(&mut self.store, index)? == Pointer::Hole {
                return Ok(offset.max(index * BLOCK_BYTES));
            }
            if index % 1024 == 0 {
                self.store.trim_cache();
                home::relax();
            }
        }
        Ok(inode.size.get())
    }

    /// Frees `range` of a file of any type, in as many steps as it takes. Returns whether it had any.
    pub(crate) fn remove_blocks(&mut self, number: InodeNumber, range: Range<u64>) -> Result<bool> {
        self.finish_overlapping(number, range.clone())?;
        let (_, blocks) = self.open_inode(number)?;
        let next = |volume: &mut Self, start| -> Result<_> {
            let found = blocks.next(&mut volume.store, start)?;
            Ok(found
                .map(|(index, _)| index)
                .filter(|&index| index < range.end))
        };
        let (mut first, mut had_any) = (next(self, range.start)?, false);
        while let Some(start) = first {
            let mut remove = |volume: &mut Self| {
                let mut index = start;
                loop {
                    blocks.remove(&mut volume.store, index)?;
                    let goes_on =
                        !volume.store.transaction_is_full() && !volume.store.step_is_long();
                    // Not from `index`: if that led to its own indirect block, it would be back.
                    match next(volume, index + 1)? {
                        Some(later) if goes_on => index = later,
                        later => return Ok(later),
                    }
                }
            };
            first = if had_any && !self.store.transaction_is_full() {
                self.attempt(&mut remove)?
            } else {
                self.step(remove)?
            };
            had_any = true;
            self.store
                .extras
                .drop_pages(number, start..first.unwrap_or(range.end));
            home::relax();
        }
        self.release_reserved(number, range);
        Ok(had_any)
    }
}
