// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The bytes of a regular file.

use crate::{
    error::require,
    format::{Pointer, BLOCK_BYTES, FAN_OUT},
    tree::{Node, ROOTS},
    Error, InodeNumber, Result, Volume, BLOCK, MAX_FILE_BYTES,
};
use std::{ops::Range, sync::Arc};

/// The blocks that `bytes` touches.
fn blocks_of(bytes: &Range<u64>) -> Range<u64> {
    let first = bytes.start / BLOCK_BYTES;
    first..if bytes.is_empty() {
        first
    } else {
        bytes.end.div_ceil(BLOCK_BYTES)
    }
}

/// The part of `bytes` that is in block `index`, as offsets in that.
fn within(bytes: &Range<u64>, index: u64) -> Range<usize> {
    let offset = |byte: u64| byte.saturating_sub(index * BLOCK_BYTES).min(BLOCK_BYTES) as usize;
    offset(bytes.start)..offset(bytes.end)
}

/// The indirect blocks of a file that has `blocks` blocks and no hole.
pub fn indirect_blocks(blocks: u64) -> u64 {
    let under = |root: Node| {
        let covered = blocks.saturating_sub(root.first).min(root.span());
        (1..=root.depth).map(move |depth| covered.div_ceil((FAN_OUT as u64).pow(depth)))
    };
    (0..ROOTS).flat_map(|slot| under(Node::root(0, slot))).sum()
}

impl Volume {
    fn size(&mut self, number: InodeNumber) -> Result<u64> {
        self.file(number).map(|(inode, _)| inode.size.get())
    }

    fn is_hole(&mut self, number: InodeNumber, index: u64) -> Result<bool> {
        Ok(self.file(number)?.1.get(&mut self.store, index)? == Pointer::Hole)
    }

    /// Reads up to `len` bytes. Only data that has not been written yet is cached.
    pub fn read(&mut self, number: InodeNumber, offset: u64, len: usize) -> Result<Vec<u8>> {
        self.store.trim_cache();
        let (inode, blocks) = self.file(number)?;
        let bytes = offset..offset.saturating_add(len as u64).min(inode.size.get());
        if bytes.is_empty() {
            return Ok(Vec::new());
        }
        let mut data = self.read_blocks(blocks, blocks_of(&bytes))?;
        data.drain(..(offset % BLOCK_BYTES) as usize);
        data.truncate((bytes.end - offset) as usize);
        Ok(data)
    }

    /// One step, which puts `data` into a block from `start` on, and makes the size at least `end`.
    fn write_in_block(
        &mut self,
        number: InodeNumber,
        index: u64,
        start: usize,
        data: &[u8],
        end: u64,
    ) -> Result {
        let page = self.step(|volume| {
            let (inode, blocks) = volume.open_inode(number)?;
            let (mut page, old) = ([0; BLOCK], within(&(0..inode.size.get()), index));
            if !old.is_empty() && (start > 0 || data.len() < old.end) {
                page[old.clone()]
                    .copy_from_slice(&volume.read_blocks(blocks, index..index + 1)?[old]);
            }
            page[start..][..data.len()].copy_from_slice(data);
            volume.prepare_write(&inode, blocks, index)?;
            let inode = volume.modify_inode(blocks)?;
            inode.size = inode.size.max(end.into());
            inode.touch();
            Ok(Arc::new(page))
        })?;
        self.add_page(number, index, page)
    }

    /// Zeroes the part of `bytes` that is in block `index`, unless that is a hole.
    fn zero_in_block(&mut self, number: InodeNumber, index: u64, bytes: &Range<u64>) -> Result {
        let part = within(bytes, index);
        if part.is_empty() || part.len() == BLOCK || self.is_hole(number, index)? {
            return Ok(());
        }
        self.write_in_block(number, index, part.start, &[0; BLOCK][part], 0)
    }

    /// Readies the file's last block for it to grow to `end`.
    fn zero_tail(&mut self, number: InodeNumber, end: u64) -> Result {
        let size = self.size(number)?;
        self.zero_in_block(number, size / BLOCK_BYTES, &(size..end))
    }

    /// Returns how many bytes it wrote: fewer than all only if it failed after the first.
    pub fn write(&mut self, number: InodeNumber, offset: u64, data: &[u8]) -> Result<usize> {
        let size = self.size(number)?;
        if data.is_empty() {
            return Ok(0);
        }
        require(offset < MAX_FILE_BYTES, libc::EFBIG)?;
        self.store
            .extras
            .observe(|thermometer| thermometer.note_write(number, offset >= size));
        if offset / BLOCK_BYTES > size / BLOCK_BYTES {
            self.zero_tail(number, offset)?;
        }
        let (bytes, mut written) = (offset..MAX_FILE_BYTES.min(offset + data.len() as u64), 0);
        for index in blocks_of(&bytes) {
            let part = within(&bytes, index);
            let end = index * BLOCK_BYTES + part.end as u64;
            match self.write_in_block(
                number,
                index,
                part.start,
                &data[written..][..part.len()],
                end,
            ) {
                Ok(()) => written += part.len(),
                Err(Error::Refused(_)) if written > 0 => break,
                Err(error) => return Err(error),
            }
        }
        Ok(written)
    }

    fn set_size(&mut self, number: InodeNumber, size: u64) -> Result {
        self.step(|volume| {
            let inode = volume.update(number)?;
            inode.size = size.into();
            inode.touch();
            Ok(())
        })
    }

    /// Sets the size. It needs no free space.
    pub fn truncate(&mut self, number: InodeNumber, size: u64) -> Result {
        require(size <= MAX_FILE_BYTES, libc::EFBIG)?;
        self.zero_tail(number, size)?;
        self.set_size(number, size)?;
        // Blocks past the end must not be left for the file to grow over.
        self.or_abort(|volume| {
            volume
                .remove_blocks(number, size.div_ceil(BLOCK_BYTES)..u64::MAX)
                .map(drop)
        })
    }

    /// Makes a hole of `len` bytes. The size stays.
    pub fn punch_hole(&mut self, number: InodeNumber, offset: u64, len: u64) -> Result {
        let size = self.size(number)?;
        let bytes = offset.min(size)..offset.saturating_add(len).min(size);
        self.set_size(number, size)?;
        let whole = bytes.start.div_ceil(BLOCK_BYTES)..offset.saturating_add(len) / BLOCK_BYTES;
        self.remove_blocks(number, whole)?;
        for index in [bytes.start / BLOCK_BYTES, bytes.end / BLOCK_BYTES] {
            self.zero_in_block(number, index, &bytes)?;
        }
        Ok(())
    }

    /// Writes zeros into the holes of `len` bytes, so that later writes there cannot lack space.
    pub fn allocate(&mut self, number: InodeNumber, offset: u64, len: u64) -> Result {
        let ((_, blocks), bytes) = (self.file(number)?, offset..offset.saturating_add(len));
        require(bytes.end <= MAX_FILE_BYTES, libc::EFBIG)?;
        let had = blocks.tree(&mut self.store)?.blocks.get();
        require(
            len / BLOCK_BYTES <= self.store.free_blocks().saturating_add(had),
            libc::ENOSPC,
        )?;
        for index in blocks_of(&bytes) {
            if self.is_hole(number, index)? {
                let part = within(&bytes, index);
                self.write(
                    number,
                    index * BLOCK_BYTES + part.start as u64,
                    &[0; BLOCK][part],
                )?;
            }
        }
        if bytes.end > self.size(number)? {
            self.truncate(number, bytes.end)?;
        }
        Ok(())
    }
}
