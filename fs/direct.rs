// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `O_DIRECT`: whole pages between a program's memory and the device.
//!
//! A direct write is write-back of the program's own pages, and gets its names in the same way.

use crate::{
    flashbed::{plugged, Request},
    home::{Page, Vec},
    mount::Mount,
    portable::BLOCK_BYTES,
    read::{pad, Run, BATCH},
    vfs::{DirectIo, File, Inode, Kiocb, UserPage},
    write::reserve,
};
use core::ops::Range;
use kernel::prelude::*;

/// Calls `start` for each batch of `blocks`, until it starts fewer than all. Gives how many it has
/// started, or the error if that is none.
fn in_batches(
    blocks: Range<u64>,
    mut start: impl FnMut(u64, usize) -> Result<usize>,
) -> Result<u64> {
    let mut total = 0;
    for first in blocks.clone().step_by(BATCH) {
        let count = BATCH.min((blocks.end - first) as usize);
        let started = match start(first, count) {
            Err(error) if total == 0 => return Err(error),
            started => started.unwrap_or(0),
        };
        total += started as u64;
        if started < count {
            break;
        }
    }
    Ok(total)
}

/// A call that must not wait is one batch, or else `EAGAIN` could cut it short.
fn is_one_batch(bytes: &Range<u64>) -> bool {
    bytes.end - bytes.start <= BATCH as u64 * BLOCK_BYTES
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
        let (inode, nowait) = (file.inode(), call.must_not_wait());
        let _lock = match nowait {
            true => inode.try_lock_shared().ok_or(EAGAIN)?,
            false => inode.lock_shared(),
        };
        let (size, wanted) = (inode.size(), call.bytes());
        let bytes = wanted.start..wanted.end.min(size);
        if bytes.is_empty() {
            return Ok(0);
        }
        if nowait && !is_one_batch(&bytes) {
            return Err(EAGAIN);
        }
        call.write_and_wait((bytes.end - bytes.start) as usize)?;
        file.note_accessed();

        let mut io = DirectIo::new(call)?;
        let mut requests = KVec::new();
        let blocks = bytes.start / BLOCK_BYTES..bytes.end.div_ceil(BLOCK_BYTES);
        let taken = in_batches(blocks, |first, count| {
            let mut pages = KVec::with_capacity(count, GFP_KERNEL)?;
            io.take_pages(count, |page| Ok(pages.push_within_capacity(page)?))?;
            let send = |request, command| {
                requests.push(request, GFP_KERNEL)?;
                let started = requests
                    .last_mut()
                    .map(|request: &mut Request<_>| request.start(&self.reader, command));
                started.ok_or(EIO)
            };
            let run = Run { first, size, pages };
            plugged(|| self.start_reads(inode, run, nowait, drop, send)).map(|()| count)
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

    /// Writes the next `count` pages of `io`. Returns for how many there was space.
    fn write_batch(
        &self,
        inode: &Inode,
        io: &mut DirectIo,
        first: u64,
        count: usize,
    ) -> Result<usize> {
        let mut pages = Vec::with_capacity(count, GFP_KERNEL)?;
        io.take_pages(count, |page| {
            let index = first + pages.len() as u64;
            Ok(pages.push_within_capacity((index, Page::Direct(page)))?)
        })?;
        if io.must_not_wait() {
            return self.with_nowait(|volume| {
                volume.check_write_nowait(inode.number(), first..first + count as u64)?;
                self.start_writes(volume, inode, inode.size(), pages);
                Ok(count)
            });
        }
        self.with_space(inode.superblock(), || {
            self.with(|volume| {
                let reserved = match volume.has_room_for(count as u64) {
                    true => count as u64,
                    false => reserve(volume, inode, first..first + count as u64)?,
                };
                pages.truncate(reserved as usize);
                let size = inode.size().max((first + reserved) * BLOCK_BYTES);
                self.start_writes(volume, inode, size, core::mem::take(&mut pages));
                Ok(reserved as usize)
            })
        })
    }

    /// Only a direct overwrite can do without waiting. io_uring then needs no other thread for it.
    pub(crate) fn write_nowait(&self, inode: &Inode, mut call: Kiocb) -> Result<usize> {
        let _lock = inode.try_lock().ok_or(EAGAIN)?;
        // This refuses a call that is not direct.
        call.check_write()?;
        let bytes = call.bytes();
        if bytes.is_empty() {
            return Ok(0);
        }
        if !call.is_page_aligned()
            || call.is_synchronous()
            || !is_one_batch(&bytes)
            || bytes.end > inode.size()
            || inode.has_pages(bytes)
        {
            return Err(EAGAIN);
        }
        call.note_modified()?;
        self.write_direct(inode, call)
    }

    /// The caller has the inode locked, and has emptied the page cache there.
    pub(crate) fn write_direct(&self, inode: &Inode, call: Kiocb) -> Result<usize> {
        let (bytes, mut io) = (call.bytes(), DirectIo::new(call)?);
        let blocks = bytes.start / BLOCK_BYTES..bytes.end / BLOCK_BYTES;
        let count = in_batches(blocks, |first, count| {
            self.write_batch(inode, &mut io, first, count)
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
