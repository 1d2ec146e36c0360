// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The pages of a file. Each folio is one page, and a type owns each of its states.

use super::helpers;
use crate::flashbed::Segments;
use core::{mem::ManuallyDrop, ops::Range};
use kernel::{bindings, page::PAGE_SIZE, prelude::*};

/// A page that is read from the device or written to it.
pub(crate) trait PageData: Send + 'static {
    /// Adds it to a bio.
    fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> Result;

    /// Zeroes `bytes`, as far as the page has them.
    fn zero(&mut self, bytes: Range<usize>);
}

/// # Safety
///
/// `page` is alive, and may be written to.
pub(super) unsafe fn zero_page(page: *mut bindings::page, bytes: Range<usize>) {
    let end = bytes.end.min(PAGE_SIZE);
    if bytes.start < end {
        // SAFETY: By this function's requirements, and the page has these bytes.
        unsafe { helpers::nwfs_zero_page(page, bytes.start as c_uint, end as c_uint) };
    }
}

/// A folio that is unlocked when this is dropped, which works in any context.
///
/// # Invariants
///
/// It owns the folio's lock and a reference. The folio is in the page cache of an inode.
pub(crate) struct LockedFolio(*mut bindings::folio);

// SAFETY: A folio may be unlocked by another task than that which locked it.
unsafe impl Send for LockedFolio {}

impl LockedFolio {
    /// # Safety
    ///
    /// The caller gives up what the invariants say that it owns.
    pub(super) unsafe fn from_raw(folio: *mut bindings::folio) -> Self {
        Self(folio)
    }

    /// # Safety
    ///
    /// The same, but for the reference.
    pub(super) unsafe fn from_locked(folio: *mut bindings::folio) -> Self {
        // SAFETY: By this function's requirements.
        unsafe { helpers::nwfs_folio_get(folio) };
        Self(folio)
    }

    /// Gives the lock and the reference to the caller.
    pub(super) fn into_raw(self) -> *mut bindings::folio {
        ManuallyDrop::new(self).0
    }

    /// Its place in the file, in pages.
    pub(crate) fn index(&self) -> u64 {
        // SAFETY: By the invariants.
        unsafe { helpers::nwfs_folio_index(self.0) as u64 }
    }

    pub(crate) fn is_uptodate(&self) -> bool {
        // SAFETY: By the invariants.
        unsafe { helpers::nwfs_folio_test_uptodate(self.0) }
    }

    pub(crate) fn is_dirty(&self) -> bool {
        // SAFETY: By the invariants.
        unsafe { helpers::nwfs_folio_test_dirty(self.0) }
    }

    /// Says that each of its bytes has been read, written or zeroed.
    pub(crate) fn mark_uptodate(&mut self) {
        // SAFETY: By the invariants.
        unsafe { helpers::nwfs_folio_mark_uptodate(self.0) };
    }

    pub(crate) fn mark_dirty(&mut self) {
        // SAFETY: By the invariants.
        unsafe { bindings::folio_mark_dirty(self.0) };
    }

    /// Unlocks one that [`Writeback`](super::Writeback) has given out, and marks it as being written.
    pub(crate) fn start_writeback(self) -> WritebackFolio {
        // SAFETY: By the invariants.
        unsafe { bindings::__folio_start_writeback(self.0, false) };
        // INVARIANT: It has just been marked.
        WritebackFolio {
            folio: self.0,
            status: Err(EIO),
        }
    }
}

impl PageData for LockedFolio {
    fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> Result {
        // SAFETY: By the invariants.
        unsafe { segments.add_folio(self.0, 0..PAGE_SIZE) }
    }

    fn zero(&mut self, bytes: Range<usize>) {
        // SAFETY: By the invariants. A folio starts with its first page.
        unsafe { zero_page(self.0.cast(), bytes) };
    }
}

impl Drop for LockedFolio {
    fn drop(&mut self) {
        // SAFETY: By the invariants.
        unsafe {
            bindings::folio_unlock(self.0);
            helpers::nwfs_folio_put(self.0);
        }
    }
}

/// A folio that is being written. Dropping it ends that, with `EIO` unless it has been told otherwise.
///
/// # Invariants
///
/// It owns the folio's mark of write-back, which keeps the folio in its inode's page cache.
pub(crate) struct WritebackFolio {
    folio: *mut bindings::folio,
    status: Result,
}

// SAFETY: Any task may end the write-back.
unsafe impl Send for WritebackFolio {}

impl WritebackFolio {
    pub(crate) fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> Result {
        // SAFETY: By the invariants.
        unsafe { segments.add_folio(self.folio, 0..PAGE_SIZE) }
    }

    /// A failure reaches the next `fsync` of each descriptor.
    pub(crate) fn end(mut self, status: Result) {
        self.status = status;
    }
}

impl Drop for WritebackFolio {
    fn drop(&mut self) {
        // SAFETY: By the invariants.
        unsafe {
            if let Err(error) = self.status {
                helpers::nwfs_mapping_set_error(
                    helpers::nwfs_folio_mapping(self.folio),
                    error.to_errno(),
                );
            }
            bindings::folio_end_writeback(self.folio);
        }
    }
}
