// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A file's size and its holes. The caller has the inode locked.
//!
//! On the device, what a last block has past the file's end is undefined, so that a truncation writes
//! no data. The block must therefore be rewritten before a commit can make the file longer.

use crate::{
    home::NoFail,
    inode::Flag,
    mount::Mount,
    portable::{Pointer, BLOCK, BLOCK_BYTES},
    read::pad,
    vfs::{self, Inode, PageData},
};
use core::ops::Range;
use kernel::prelude::*;

impl Mount {
    /// Readies the last block for the file to get the `bytes` that are written, or the size that an empty range has.
    pub(crate) fn prepare_growth(&self, inode: &Inode, bytes: Range<u64>) -> Result {
        let size = inode.size();
        let (index, block_end) = (size / BLOCK_BYTES, size.next_multiple_of(BLOCK_BYTES));
        if bytes.end <= size {
            return Ok(());
        }
        // A write within the block takes its zeros along.
        if !Flag::IsPadded.is_set(inode) && (bytes.end >= block_end || bytes.is_empty()) {
            if size < block_end && self.locate(inode, index)? != Pointer::Hole {
                self.folio(inode, index)?.mark_dirty();
                inode.write_and_wait(size - 1..size)?;
            }
            Flag::IsPadded.set(inode);
        }
        // A program may have written past the end through a mapping.
        if size < block_end.min(bytes.start) {
            if let Some(mut folio) = inode.cached_folio(index) {
                pad(&mut folio, index, size);
            }
        }
        Ok(())
    }

    /// It changes no time.
    pub(crate) fn truncate(&self, inode: &Inode, size: u64) -> Result {
        let (old, number) = (inode.size(), inode.number());
        inode.wait_for_direct_io();
        self.prepare_growth(inode, size..size)?;
        let _no_new_pages = inode.lock_invalidation();
        // The stored size must not pass data that has not been written. Nor may write-back put zeros
        // into the new last block before the truncation has been committed.
        let stored = self.look(|volume| volume.attributes(number))?.size;
        let start = stored.min(size - size % BLOCK_BYTES);
        if start < size.min(old) {
            inode.write_and_wait(start..size)?;
        }
        inode.truncate_pages(size);
        if size < old {
            Flag::IsPadded.clear(inode);
        }
        let _waits = NoFail::enter();
        self.with(|volume| {
            Flag::KnowsBlocks.clear(inode);
            volume.resize(number, size)
        })
    }

    /// Zeroes `bytes`, which are a part of one block, unless that is a hole.
    fn zero_part(&self, inode: &Inode, bytes: Range<u64>) -> Result {
        let (index, start) = (
            bytes.start / BLOCK_BYTES,
            (bytes.start % BLOCK_BYTES) as usize,
        );
        if !bytes.is_empty()
            && bytes.start < inode.size()
            && self.locate(inode, index)? != Pointer::Hole
        {
            let mut folio = self.folio(inode, index)?;
            folio.zero(start..BLOCK.min(start + (bytes.end - bytes.start) as usize));
            folio.mark_dirty();
        }
        Ok(())
    }

    pub(crate) fn punch_hole(&self, inode: &Inode, bytes: Range<u64>) -> Result {
        let _no_new_pages = inode.lock_invalidation();
        // The last page may be among them, and the stored size follows only the pages that are written.
        inode.write_and_wait(bytes.clone())?;
        let start = bytes.start.next_multiple_of(BLOCK_BYTES).min(bytes.end);
        let end = (bytes.end - bytes.end % BLOCK_BYTES).max(start);
        self.zero_part(inode, bytes.start..start)?;
        self.zero_part(inode, end..bytes.end)?;
        if start == end {
            return Ok(());
        }
        inode.discard_pages(start..end);
        let _waits = NoFail::enter();
        self.with(|volume| {
            Flag::KnowsBlocks.clear(inode);
            volume.punch(inode.number(), start / BLOCK_BYTES..end / BLOCK_BYTES)
        })
    }

    /// Writes zeros into the holes of `bytes`, since the format has no unwritten blocks.
    pub(crate) fn allocate(&self, inode: &Inode, bytes: Range<u64>) -> Result {
        if bytes.end > inode.size() {
            inode.check_size(bytes.end)?;
        }
        let (own, _) = self.describe(inode, false)?;
        self.with_space(inode.superblock(), || {
            let room = self.lock().usage().free_blocks.saturating_add(own);
            ((bytes.end - bytes.start) / BLOCK_BYTES <= room)
                .then_some(())
                .ok_or(ENOSPC)
        })?;
        self.prepare_growth(inode, bytes.end..bytes.end)?;
        for index in bytes.start / BLOCK_BYTES..bytes.end.div_ceil(BLOCK_BYTES) {
            vfs::check_killed()?;
            vfs::relax();
            let end = bytes.end.min((index + 1) * BLOCK_BYTES);
            if end > inode.size() || self.locate(inode, index)? == Pointer::Hole {
                self.with_space(inode.superblock(), || {
                    let mut folio = self.folio(inode, index)?;
                    self.reserve_for(inode, &folio)?;
                    inode.set_size(end.max(inode.size()));
                    folio.mark_dirty();
                    Ok(())
                })?;
                inode.throttle();
            }
        }
        Ok(())
    }
}
