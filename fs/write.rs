// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Writing through the page cache, with delayed allocation.
//!
//! Dirtying a page only reserves space. Write-back gives the volume batches of pages, and it ends each
//! once the device has written and named it. So a commit waits for the writes in flight, as ext3's
//! ordered mode does, but never for a page's lock.

use crate::{
    home::{Fallible, NoFail, Page, Vec},
    inode::Flag,
    mount::Mount,
    portable::{self, Volume, BLOCK, BLOCK_BYTES},
    read::{pad, BATCH},
    vfs::{AddressSpaceOperations, Inode, LockedFolio, PageData, Readahead, Writeback},
};
use core::{mem::take, ops::Range};
use kernel::prelude::*;

/// Makes sure that there is space to write `blocks`, and returns for how many of them.
pub(crate) fn reserve(
    volume: &mut Volume,
    inode: &Inode,
    blocks: Range<u64>,
) -> portable::Result<u64> {
    Flag::HasReserved.set(inode);
    Flag::KnowsBlocks.clear(inode);
    volume.reserve(inode.number(), blocks)
}

impl Mount {
    /// Starts to write `pages` of a file that has `size` with them.
    pub(crate) fn start_writes(
        &self,
        volume: &mut Volume,
        inode: &Inode,
        size: u64,
        pages: Vec<(u64, Page)>,
    ) {
        Flag::KnowsBlocks.clear(inode);
        // A command that ends at once needs no other thread.
        self.worker
            .polling(|| volume.start_writes(inode.number(), size, pages));
        volume.finish_writes(false);
    }

    /// For before `folio` is dirtied. One that is dirty has its space.
    pub(crate) fn reserve_for(&self, inode: &Inode, folio: &LockedFolio) -> Result {
        if !folio.is_dirty() {
            self.with(|volume| reserve(volume, inode, folio.index()..folio.index() + 1))?;
        }
        Ok(())
    }

    /// The page `index`, up to date.
    pub(crate) fn folio(&self, inode: &Inode, index: u64) -> Result<LockedFolio> {
        let folio = inode.grab_folio(index)?;
        if folio.is_uptodate() {
            Ok(folio)
        } else {
            self.read_folio(inode, folio)
        }
    }
}

impl AddressSpaceOperations for Mount {
    fn read_folio(&self, inode: &Inode, folio: LockedFolio) -> Result<LockedFolio> {
        let mut folio = self.read_block(inode, folio.index(), folio)?;
        folio.mark_uptodate();
        Ok(folio)
    }

    fn readahead(&self, inode: &Inode, folios: Readahead) {
        let _ = self.read_ahead(inode, folios);
    }

    fn write_begin(&self, inode: &Inode, bytes: Range<u64>) -> Result<LockedFolio> {
        let index = bytes.start / BLOCK_BYTES;
        let (mut folio, start) = (inode.grab_folio(index)?, index * BLOCK_BYTES);
        if !folio.is_uptodate() {
            let old_end = inode.size().min(start + BLOCK_BYTES);
            if old_end > start && (bytes.start > start || bytes.end < old_end) {
                folio = self.read_folio(inode, folio)?;
            } else {
                folio.zero(0..(bytes.start - start) as usize);
                folio.zero((bytes.end - start) as usize..BLOCK);
            }
        }
        self.reserve_for(inode, &folio).map(|()| folio)
    }

    fn write_end(
        &self,
        inode: &Inode,
        mut folio: LockedFolio,
        bytes: Range<u64>,
        copied: u64,
    ) -> bool {
        let end = bytes.start + copied;
        if copied == 0 || (end < bytes.end && !folio.is_uptodate()) {
            return false;
        }
        folio.mark_uptodate();
        // Under the folio's lock, so that write-back does not take the new bytes for padding.
        if end > inode.size() {
            inode.set_size(end);
        }
        folio.mark_dirty();
        true
    }

    fn make_writable(&self, inode: &Inode, folio: &mut LockedFolio) -> Result {
        if folio.index() * BLOCK_BYTES >= inode.size() {
            return Err(EFAULT);
        }
        self.reserve_for(inode, folio).map(|()| folio.mark_dirty())
    }

    fn write_back(&self, inode: &Inode, folios: &mut Writeback) {
        let (mut batch, _waits) = (Vec::new(), NoFail::enter());
        let send = |batch: Vec<_>| self.start_writes(&mut self.lock(), inode, inode.size(), batch);
        for mut folio in folios {
            let (index, size) = (folio.index(), inode.size());
            // Otherwise it is being truncated.
            if index * BLOCK_BYTES < size {
                pad(&mut folio, index, size);
                // A folio that is dropped ends with an error.
                let _ = batch.try_push((index, Page::Cached(folio.start_writeback())));
            } else {
                drop(folio);
            }
            if batch.len() == BATCH {
                send(take(&mut batch));
            }
        }
        if !batch.is_empty() {
            send(batch);
        }
    }
}
