// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The system calls on an open file, and which way each takes.

use crate::{
    home::posix,
    inode,
    mount::Mount,
    vfs::{self, DirectoryReader, File, FileOperations, Inode, Kiocb},
};
use core::ops::Range;
use kernel::{bindings, prelude::*};

/// `FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE`, which have no bindings.
const PUNCH_HOLE: u32 = 0b11;

impl FileOperations for Mount {
    fn read(&self, file: &File, mut call: Kiocb) -> Result<usize> {
        match call.is_direct() && call.is_page_aligned() {
            true => self.read_direct(file, call),
            false => call.transfer_cached(),
        }
    }

    fn write(&self, file: &File, mut call: Kiocb) -> Result<usize> {
        if call.must_not_wait() {
            return self.write_nowait(file.inode(), call);
        }
        let inode = file.inode();
        let _lock = inode.lock();
        call.check_write()?;
        let bytes = call.bytes();
        if bytes.is_empty() {
            return Ok(0);
        }
        file.note_modified()?;
        self.prepare_growth(inode, bytes.clone())?;
        if call.is_direct() && call.is_page_aligned() {
            inode.write_and_wait(bytes.clone())?;
            // A page that is being dirtied through a mapping stays.
            if inode.invalidate_pages(bytes.clone()).is_ok() {
                return self.write_direct(inode, call);
            }
        }
        let count = self.with_space(inode.superblock(), || call.transfer_cached())?;
        if call.is_direct() {
            inode.write_and_wait(bytes.clone())?;
            let _ = inode.invalidate_pages(bytes);
        }
        Ok(count)
    }

    fn fsync(&self, inode: &Inode, only_data: bool) -> Result {
        self.commit(
            |volume| match only_data || inode.superblock().is_read_only() {
                true => Ok(()),
                false => inode::store(volume, inode),
            },
        )
    }

    fn seek(&self, inode: &Inode, offset: u64, finds_hole: bool) -> Result<u64> {
        let _lock = inode.lock_shared();
        if offset >= inode.size() {
            return Err(vfs::error(posix::ENXIO as u32));
        }
        // Only what has been written back has a pointer.
        inode.write_and_wait(offset..u64::MAX)?;
        self.with(|volume| match finds_hole {
            true => volume.next_hole(inode.number(), offset),
            false => volume.next_data(inode.number(), offset),
        })
    }

    fn fallocate(&self, file: &File, mode: u32, bytes: Range<u64>) -> Result {
        if !matches!(mode, 0 | PUNCH_HOLE) {
            return Err(vfs::error(bindings::EOPNOTSUPP));
        }
        let inode = file.inode();
        let _lock = inode.lock();
        inode.wait_for_direct_io();
        file.note_modified()?;
        match mode {
            PUNCH_HOLE => self.punch_hole(inode, bytes.clone()),
            _ => self.allocate(inode, bytes.clone()),
        }?;
        if file.is_synchronous() {
            inode.write_and_wait(bytes)?;
            self.fsync(inode, false)?;
        }
        Ok(())
    }

    fn read_directory(&self, directory: &Inode, reader: &mut DirectoryReader) -> Result {
        self.list(directory, reader)
    }
}
