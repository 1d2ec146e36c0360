// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `O_DIRECT`: whole pages between a program's memory and the device.
//!
//! A direct write is write-back of the program's own pages, and gets its names in the same way.

use crate::{
    flashbed::{plugged, Request},
    home::{Fallible, Page, Vec},
    mount::Mount,
    read::{pad, Run, BATCH},
    vfs::{DirectIo, File, Inode, Kiocb, UserPage},
    write::{reserve, BLOCK_BYTES},
};
use core::ops::Range;
use kernel::prelude::*;

/// Calls `start` for the first of the `blocks` that are left, and the most to take. It returns how many
/// it took, and whether to go on. Gives how many were taken in all, or the error if that is none.
fn in_batches(
    blocks: Range<u64>,
    mut start: impl FnMut(u64, usize) -> Result<(u64, bool)>,
) -> Result<u64> {
    let mut next = blocks.start;
    while next < blocks.end {
        match start(next, BATCH.min((blocks.end - next) as usize)) {
            Ok((count, goes_on)) => {
                next += count;
                if !goes_on {
                    break;
                }
            }
            Err(error) if next == blocks.start => return Err(error),
            Err(_) => break,
        }
    }
    Ok(next - blocks.start)
}

impl Mount {
    /// Waits for a read. After a failure each block is read alone, which also follows a name that has ended.
    fn finish_read(&self, inode: &Inode, mut request: Request<Run<UserPage>>) -> Result {
        let status = request.wait().status;
        let run = request.data();
        for (index, mut page) in (run.first..).zip(run.pages.drain_all()) {
            match status {
                Ok(()) => pad(&mut page, index, run.size),
                Err(_) => drop(self.read_block(inode, index, page)?),
            }
        }
        Ok(())
    }

    pub(crate) fn read_direct(&self, file: &File, call: Kiocb) -> Result<usize> {
        let inode = file.inode();
        let _lock = inode.lock_shared();
        let (size, wanted) = (inode.size(), call.bytes());
        let bytes = wanted.start..wanted.end.min(size);
        if bytes.is_empty() {
            return Ok(0);
        }
        inode.write_and_wait(bytes.clone())?;
        file.note_accessed();

        let mut io = DirectIo::new(call)?;
        let mut requests = KVec::new();
        let blocks = bytes.start / BLOCK_BYTES..bytes.end.div_ceil(BLOCK_BYTES);
        let taken = in_batches(blocks, |first, most| {
            let pages = io.take_pages(most)?;
            let count = pages.len() as u64;
            let send = |request, command| {
                requests.push(request, GFP_KERNEL)?;
                let started = requests
                    .last_mut()
                    .map(|request: &mut Request<_>| request.start(&self.reader, command));
                started.ok_or(EIO)
            };
            plugged(|| self.start_reads(inode, Run { first, size, pages }, drop, send))
                .map(|()| (count, true))
        })?;
        let count = (taken * BLOCK_BYTES).min(bytes.end - bytes.start) as usize;
        let may_queue = !requests.iter().all(Request::has_ended);
        let wait = move |mount: &Self, inode: &Inode| {
            requests
                .into_iter()
                .try_for_each(|request| mount.finish_read(inode, request))
        };
        io.finish(self, may_queue, wait, move |_| count)
    }

    /// Writes the next pages of `io`. Returns how many, and whether there was space for all that it took.
    fn write_batch(
        &self,
        inode: &Inode,
        io: &mut DirectIo,
        first: u64,
        most: usize,
    ) -> Result<(u64, bool)> {
        let (taken, mut pages) = (io.take_pages(most)?, Vec::new());
        let count = taken.len() as u64;
        for (index, page) in (first..).zip(taken) {
            pages
                .try_push((index, Page::Direct(page)))
                .map_err(|_| ENOMEM)?;
        }
        let reserved = self.with_space(inode.superblock(), || {
            self.with(|volume| {
                let reserved = reserve(volume, inode, first..first + count)?;
                pages.truncate(reserved as usize);
                let size = inode.size().max((first + reserved) * BLOCK_BYTES);
                self.start_writes(volume, inode, size, core::mem::take(&mut pages));
                Ok(reserved)
            })
        })?;
        Ok((reserved, reserved == count))
    }

    /// The caller has the inode locked, and has emptied the page cache there.
    pub(crate) fn write_direct(&self, inode: &Inode, call: Kiocb) -> Result<usize> {
        let (bytes, mut io) = (call.bytes(), DirectIo::new(call)?);
        let blocks = bytes.start / BLOCK_BYTES..bytes.end / BLOCK_BYTES;
        let count = in_batches(blocks, |first, most| {
            self.write_batch(inode, &mut io, first, most)
        })?;
        let written = bytes.start..bytes.start + count * BLOCK_BYTES;
        // The size changes only under the inode's lock.
        let may_queue = written.end <= inode.size() && !io.is_idle();
        io.finish(
            self,
            may_queue,
            |_, _| Ok(()),
            move |inode| {
                if written.end > inode.size() {
                    inode.set_size(written.end);
                }
                // A read or a fault may have brought the old data back meanwhile.
                let _ = inode.invalidate_pages(written.clone());
                (written.end - written.start) as usize
            },
        )
    }
}
