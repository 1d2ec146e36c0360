// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Direct I/O: the pages of a caller's own memory, and a call that may end after it has returned.

use super::{
    error, folio::zero_page, from_count, helpers, to_count, File, FileSystem, Inode, Kiocb,
    PageData,
};
use crate::flashbed::Segments;
use core::{ops::Range, ptr::null_mut};
use kernel::{
    bindings,
    page::PAGE_SIZE,
    prelude::*,
    sync::{
        atomic::{Acquire, Atomic, Full, Relaxed},
        Arc, Completion,
    },
};

/// What a call shares with its pages.
#[pin_data]
struct Progress {
    /// The pages that live, and one more until the call waits.
    pending: Atomic<usize>,
    /// Of the first page that failed.
    errno: Atomic<c_int>,
    #[pin]
    ended: Completion,
}

impl Progress {
    /// Returns whether that was the last.
    fn count_down(&self) -> bool {
        self.pending.fetch_add(usize::MAX, Full) == 1
    }
}

/// One page of a caller's memory. Dropping it may sleep, and lock the page.
///
/// # Invariants
///
/// The page is pinned, or is lent by the caller, whose call does not end while this counts in `progress`.
pub(crate) struct UserPage {
    page: *mut bindings::page,
    is_pinned: bool,
    is_destination: bool,
    progress: Arc<Progress>,
}

// SAFETY: Any task may unpin a page.
unsafe impl Send for UserPage {}

impl UserPage {
    /// A failure becomes that of the call.
    pub(crate) fn end(self, status: Result) {
        if let Err(error) = status {
            let _ = self.progress.errno.cmpxchg(0, error.to_errno(), Relaxed);
        }
    }
}

impl PageData for UserPage {
    fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> Result {
        // SAFETY: By the invariants.
        unsafe {
            let start = helpers::nwfs_page_offset_in_folio(self.page);
            segments.add_folio(
                helpers::nwfs_page_folio(self.page),
                start..start + PAGE_SIZE,
            )
        }
    }

    fn zero(&mut self, bytes: Range<usize>) {
        if self.is_destination {
            // SAFETY: By the invariants, and the caller has asked for it to be written to.
            unsafe { zero_page(self.page, bytes) };
        }
    }
}

impl Drop for UserPage {
    fn drop(&mut self) {
        if self.is_pinned {
            // SAFETY: By the invariants.
            unsafe {
                bindings::unpin_user_pages_dirty_lock(&mut self.page, 1, self.is_destination)
            };
        }
        if self.progress.count_down() {
            self.progress.ended.complete_all();
        }
    }
}

/// The part of a call that outlives its return. Dropping it waits for the pages.
///
/// # Invariants
///
/// `raw` is a call that has not ended, and that counts as direct I/O of its inode.
struct InFlight {
    raw: *mut bindings::kiocb,
    progress: Arc<Progress>,
    has_waited: bool,
}

// SAFETY: Any task may end a call.
unsafe impl Send for InFlight {}

impl InFlight {
    fn file(&self) -> &File {
        // SAFETY: By the invariants.
        unsafe { File::from_raw((*self.raw).ki_filp) }
    }

    fn wait(&mut self) -> Result {
        if !core::mem::replace(&mut self.has_waited, true) && !self.progress.count_down() {
            self.progress.ended.wait_for_completion();
        }
        kernel::error::to_result(self.progress.errno.load(Relaxed))
    }

    /// # Safety
    ///
    /// The file system is a `T`.
    unsafe fn finish<T>(
        mut self,
        before: impl FnOnce(&T, &Inode) -> Result,
        after: impl FnOnce(&Inode) -> usize,
    ) -> Result<usize> {
        // SAFETY: By this function's requirements. The call keeps the file open.
        let (fs, inode) = unsafe { Inode::with_fs(self.file().inode().raw()) };
        before(fs, inode)?;
        self.wait()?;
        let count = after(inode);
        // SAFETY: By the invariants.
        unsafe { (*self.raw).ki_pos += count as i64 };
        Ok(count)
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        let _ = self.wait();
        // SAFETY: By the invariants.
        unsafe { helpers::nwfs_inode_dio_end(self.file().inode().raw()) };
    }
}

/// A read or a write past the page cache. Truncation waits for it.
pub(crate) struct DirectIo {
    call: Kiocb,
    in_flight: InFlight,
}

impl DirectIo {
    pub(crate) fn new(call: Kiocb) -> Result<Self> {
        let progress = pin_init!(Progress {
            pending: Atomic::new(1),
            errno: Atomic::new(0),
            ended <- Completion::new(),
        });
        let progress = Arc::pin_init(progress, GFP_KERNEL)?;
        // SAFETY: The call is under way, so its file is open.
        unsafe { helpers::nwfs_inode_dio_begin((*(*call.raw).ki_filp).f_inode) };
        // INVARIANT: It has just been counted.
        let in_flight = InFlight {
            raw: call.raw,
            progress,
            has_waited: false,
        };
        Ok(Self { call, in_flight })
    }

    /// Gives `take` the next `count` pages of the caller's memory. It may fault.
    #[inline(never)]
    pub(crate) fn take_pages(
        &mut self,
        mut count: usize,
        mut take: impl FnMut(UserPage) -> Result,
    ) -> Result {
        let (memory, mut found) = (self.call.memory, [null_mut(); 32]);
        while count > 0 {
            let (most, mut offset) = (count.min(found.len()), 0);
            // SAFETY: The call is under way, and the list has room for `most` pages.
            let (bytes, is_pinned) = unsafe {
                let (list, bytes) = (&mut found.as_mut_ptr(), most * PAGE_SIZE);
                (
                    to_count(bindings::iov_iter_extract_pages(
                        memory,
                        list,
                        bytes,
                        most as c_uint,
                        0,
                        &mut offset,
                    ))?,
                    helpers::nwfs_iov_iter_extract_will_pin(memory),
                )
            };
            let is_whole = offset == 0 && bytes > 0 && bytes % PAGE_SIZE == 0;
            let mut status = is_whole.then_some(()).ok_or(EFAULT);
            for &page in found.iter().take((offset + bytes).div_ceil(PAGE_SIZE)) {
                let progress = self.in_flight.progress.clone();
                progress.pending.fetch_add(1, Relaxed);
                // INVARIANT: It has just been extracted, and counted.
                let page = UserPage {
                    page,
                    is_pinned,
                    is_destination: !self.call.is_write,
                    progress,
                };
                status = status.and_then(|()| take(page));
            }
            status?;
            count -= bytes / PAGE_SIZE;
        }
        Ok(())
    }

    pub(crate) fn must_not_wait(&self) -> bool {
        self.call.must_not_wait()
    }

    /// Whether no page is left.
    pub(crate) fn is_idle(&self) -> bool {
        self.in_flight.progress.pending.load(Acquire) == 1
    }

    /// Runs `before`, waits until all pages have been dropped, and unless one has failed, runs `after`
    /// for the count of bytes. If it `may_queue` and the caller does not wait, a thread does all that.
    pub(crate) fn finish<T: FileSystem>(
        self,
        fs: &T,
        may_queue: bool,
        before: impl FnOnce(&T, &Inode) -> Result + Send + 'static,
        after: impl FnOnce(&Inode) -> usize + Send + 'static,
    ) -> Result<usize> {
        let (in_flight, is_write) = (self.in_flight, self.call.is_write);
        let common = in_flight.file().inode().superblock().common()?;
        if common.fs != core::ptr::from_ref(fs).cast() {
            return Err(EINVAL);
        }
        // SAFETY: The call has not ended.
        let complete = unsafe { (*in_flight.raw).ki_complete }.filter(|_| may_queue);
        let Some(complete) = complete else {
            // SAFETY: The file system is `fs`.
            return unsafe { in_flight.finish(before, after) };
        };
        let worker = common.worker.clone();
        worker.spawn(move || {
            let in_flight = in_flight;
            let raw = in_flight.raw;
            // SAFETY: The file system is `fs`.
            let mut status = from_count(unsafe { in_flight.finish(before, after) });
            // SAFETY: The call has not ended, and its caller has been told to expect this.
            unsafe {
                if is_write && status > 0 {
                    status = helpers::nwfs_generic_write_sync(raw, status);
                }
                complete(raw, status as c_long);
            }
        });
        Err(error(bindings::EIOCBQUEUED))
    }
}
