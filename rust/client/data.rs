// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The memory that a request's data comes from or goes to.

use core::{marker::PhantomData, ops::Range};
use kernel::{
    bindings,
    page::{Page, PAGE_SIZE},
    prelude::*,
};

/// What a [`Request`](super::Request) owns while it is in flight: its memory, and whatever else its
/// sender needs when it ends.
pub trait Data: Send + 'static {
    /// Adds its memory, in order. It is called each time that the request is sent.
    fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> Result;

    /// Called when a request from [`Request::start`](super::Request::start) has ended, just before its
    /// waiter wakes. It runs in any context, so it must not sleep.
    fn request_ended(&self) {}
}

/// For commands without data.
impl Data for () {
    fn add_to<'a>(&'a mut self, _: &mut Segments<'a>) -> Result {
        Ok(())
    }
}

impl Data for KVec<u8> {
    fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> Result {
        segments.add_bytes(self)
    }
}

impl Data for Page {
    fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> Result {
        segments.add_page(self, 0..PAGE_SIZE)
    }
}

impl<T: Data> Data for KVec<T> {
    fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> Result {
        self.iter_mut().try_for_each(|part| part.add_to(segments))
    }
}

/// The bio of a request that is being sent. What is added stays borrowed until the request ends.
///
/// Adding gives `EMSGSIZE` once the request has as many segments as it was made for.
///
/// # Invariants
///
/// `bio` is initialised and not in flight, and nothing else uses it.
pub struct Segments<'a> {
    bio: *mut bindings::bio,
    memory: PhantomData<&'a mut &'a ()>,
}

impl<'a> Segments<'a> {
    /// # Safety
    ///
    /// `bio` is as the invariants say.
    pub(super) unsafe fn new(bio: *mut bindings::bio) -> Self {
        // INVARIANT: By this function's requirements.
        Self {
            bio,
            memory: PhantomData,
        }
    }

    /// Calls `add` with `len`, unless that is 0, if the bio has room for one more such segment.
    fn add(&mut self, len: usize, add: impl FnOnce(*mut bindings::bio, u32) -> bool) -> Result {
        // SAFETY: By the invariants.
        let bio = unsafe { &*self.bio };
        let room = u32::MAX - bio.bi_iter.bi_size;
        let fits = bio.bi_vcnt < bio.bi_max_vecs && len <= room as usize;
        match len == 0 || fits && add(self.bio, len as u32) {
            true => Ok(()),
            false => Err(Error::from_errno(-(bindings::EMSGSIZE as c_int))),
        }
    }

    /// Adds all of `bytes`.
    pub fn add_bytes(&mut self, bytes: &'a mut KVec<u8>) -> Result {
        self.add(bytes.len(), |bio, len| {
            // SAFETY: The bio has room. Memory from `kmalloc` is contiguous and in the direct map.
            unsafe { bindings::bio_add_virt_nofail(bio, bytes.as_mut_ptr().cast(), len) };
            true
        })
    }

    /// Adds `bytes`. They take a segment, or one for each page if they are from `vmalloc`.
    ///
    /// # Safety
    ///
    /// They are from `kvmalloc`.
    pub unsafe fn add_virtual(&mut self, bytes: &'a mut [u8]) -> Result {
        let address = bytes.as_mut_ptr().cast();
        // SAFETY: The bio has room for a segment. The memory is from `vmalloc`, or else from `kmalloc`.
        self.add(bytes.len(), |bio, len| unsafe {
            if bindings::is_vmalloc_addr(address) {
                return bindings::bio_add_vmalloc(bio, address, len);
            }
            bindings::bio_add_virt_nofail(bio, address, len);
            true
        })
    }

    /// Adds the `bytes` of `page`. Gives `EINVAL` if it has no such bytes.
    pub fn add_page(&mut self, page: &'a mut Page, bytes: Range<usize>) -> Result {
        if bytes.start > bytes.end || bytes.end > PAGE_SIZE {
            return Err(EINVAL);
        }
        // SAFETY: The page is borrowed for as long as the bio has it, and has these bytes.
        self.add(bytes.len(), |bio, len| unsafe {
            bindings::bio_add_page(bio, page.as_ptr(), len, bytes.start as u32) != 0
        })
    }

    /// Adds the `bytes` of a folio of any size. It is for a file system's own type of folio, since the
    /// `kernel` crate has none.
    ///
    /// # Safety
    ///
    /// `folio` has these bytes, and is alive for `'a`. If the command is a read, they may be written to.
    pub unsafe fn add_folio(&mut self, folio: *mut bindings::folio, bytes: Range<usize>) -> Result {
        // SAFETY: By this function's requirements.
        self.add(bytes.len(), |bio, len| unsafe {
            bindings::bio_add_folio(bio, folio, len as usize, bytes.start)
        })
    }
}
