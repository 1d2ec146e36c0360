// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The scattered memory of a request, as one run of bytes.

use crate::sys::helpers;
use core::{marker::PhantomData, ptr::null_mut};
use kernel::{bindings, page::PAGE_SIZE, prelude::*};

/// # Safety
///
/// As for [`core::ptr::copy_nonoverlapping`].
#[inline(always)]
unsafe fn copy(from: *const u8, to: *mut u8, len: usize) {
    // SAFETY: By this function's requirements. `copy_page` gets two whole pages.
    unsafe {
        if len == PAGE_SIZE && (from.addr() | to.addr()) % PAGE_SIZE == 0 {
            helpers::flashbed_copy_page(to.cast(), from.cast());
        } else {
            from.copy_to_nonoverlapping(to, len);
        }
    }
}

/// A cursor in the data of a request. It is quickest when used from front to back.
///
/// The memory may be mapped in userspace too, so it is only ever touched through raw pointers.
///
/// # Invariants
///
/// `first` is null or a chain of bios with data, alive for `'a`, and writable if `is_read`. `bio`
/// is null or in that chain, and `iter` is what is left of it after the segment of `len` bytes at
/// `address`. That segment is alive for `'a`, and without bios it may be any memory.
pub(crate) struct Segments<'a> {
    first: *mut bindings::bio,
    is_read: bool,
    bio: *mut bindings::bio,
    iter: bindings::bvec_iter,
    address: *mut u8,
    len: usize,
    /// Where that segment starts in the request's data.
    start: usize,
    request: PhantomData<&'a mut ()>,
}

impl Segments<'_> {
    /// # Safety
    ///
    /// `first` and `is_read` are as the invariants say.
    #[inline(always)]
    pub(super) unsafe fn new(first: *mut bindings::bio, is_read: bool) -> Self {
        // INVARIANT: It is before the first bio, at an empty segment.
        Self {
            first,
            is_read,
            bio: null_mut(),
            iter: Default::default(),
            address: null_mut(),
            len: 0,
            start: 0,
            request: PhantomData,
        }
    }

    /// # Safety
    ///
    /// The `len` bytes at `address` are alive for `'a`.
    pub(super) unsafe fn contiguous(address: *mut u8, len: usize) -> Self {
        // INVARIANT: By this function's requirements.
        Self {
            address,
            len,
            // SAFETY: It has no bios.
            ..unsafe { Self::new(null_mut(), false) }
        }
    }

    /// The `first` and the `is_read` of a request. Only reads, writes and passthrough commands have data.
    ///
    /// # Safety
    ///
    /// `request` is alive, and the caller's.
    #[inline(always)]
    pub(super) unsafe fn bios_of(request: *mut bindings::request) -> (*mut bindings::bio, bool) {
        // SAFETY: By this function's requirements.
        let (bio, flags) = unsafe { ((*request).bio, (*request).cmd_flags) };
        match flags & ((1 << bindings::REQ_OP_BITS) - 1) {
            bindings::req_op_REQ_OP_READ | bindings::req_op_REQ_OP_DRV_IN => (bio, true),
            bindings::req_op_REQ_OP_WRITE
            | bindings::req_op_REQ_OP_ZONE_APPEND
            | bindings::req_op_REQ_OP_DRV_OUT => (bio, false),
            _ => (null_mut(), false),
        }
    }

    /// Returns the address of the byte at `position`, and how many lie there in a row.
    #[inline(always)]
    fn seek(&mut self, position: usize) -> Result<(*mut u8, usize)> {
        if position < self.start {
            // SAFETY: By the invariants.
            *self = unsafe { Self::new(self.first, self.is_read) };
        }
        while position - self.start >= self.len {
            while self.iter.bi_size == 0 {
                let next = if self.bio.is_null() {
                    self.first
                } else {
                    // SAFETY: By the invariants, `bio` is alive.
                    unsafe { (*self.bio).bi_next }
                };
                if next.is_null() {
                    return Err(EIO);
                }
                self.bio = next;
                // SAFETY: `next` is in the chain.
                self.iter = unsafe { (*next).bi_iter };
            }
            self.start += self.len;
            // SAFETY: `iter` belongs to `bio`, and has data left.
            let address =
                unsafe { helpers::flashbed_next_segment(self.bio, &mut self.iter, &mut self.len) };
            self.address = address.cast();
        }
        let skip = position - self.start;
        Ok((self.address.wrapping_add(skip), self.len - skip))
    }

    /// Calls `visit` for each piece of the `len` bytes at `position`, with its address, its offset
    /// from `position`, and its length.
    #[inline(always)]
    fn for_pieces(
        &mut self,
        position: usize,
        len: usize,
        mut visit: impl FnMut(*mut u8, usize, usize),
    ) -> Result {
        let mut done = 0;
        while done < len {
            let (address, available) = self.seek(position + done)?;
            let piece = available.min(len - done);
            visit(address, done, piece);
            done += piece;
        }
        Ok(())
    }

    /// Fills `out` from the request's data at `position`.
    #[inline(always)]
    pub(crate) fn copy_out(&mut self, position: usize, out: &mut [u8]) -> Result {
        self.for_pieces(position, out.len(), |address, done, len| {
            // SAFETY: The piece is alive, `out` has room from `done`, and `out` is exclusive.
            unsafe { copy(address, out.as_mut_ptr().add(done), len) };
        })
    }

    /// Puts `bytes` into the data of a read at `position`.
    #[inline(always)]
    pub(crate) fn copy_in(&mut self, position: usize, bytes: &[u8]) -> Result {
        self.is_read.then_some(()).ok_or(EIO)?;
        self.for_pieces(position, bytes.len(), |address, done, len| {
            // SAFETY: The piece is writable, so no `&[u8]` overlaps it. `bytes` has `len` more.
            unsafe { copy(bytes.as_ptr().add(done), address, len) };
        })
    }

    /// Puts `len` zeros into the data of a read at `position`.
    pub(crate) fn zero(&mut self, position: usize, len: usize) -> Result {
        self.is_read.then_some(()).ok_or(EIO)?;
        // SAFETY: The piece is writable.
        self.for_pieces(position, len, |address, _, len| unsafe {
            address.write_bytes(0, len)
        })
    }
}
