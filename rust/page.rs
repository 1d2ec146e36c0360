// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A page of data that is written once and then shared.
//!
//! `kernel::page::Page` has a single owner. These use the count that every page has anyway.

use super::{helpers, memory};
use core::{ops::Deref, ptr::NonNull};
use kernel::{bindings, page::PAGE_SIZE, prelude::*};

/// A reference to a page whose bytes no longer change.
///
/// # Invariants
///
/// It owns a reference to an initialised page in the direct map, which nothing writes to.
pub(crate) struct SharedPage(NonNull<bindings::page>);

// SAFETY: The bytes do not change, and the reference count is atomic.
unsafe impl Send for SharedPage {}
// SAFETY: As above.
unsafe impl Sync for SharedPage {}

impl SharedPage {
    /// Allocates a page of zeros, and lets `fill` write to it.
    #[inline]
    pub(crate) fn new(fill: impl FnOnce(&mut [u8]) -> Result) -> Result<Self> {
        memory::check_headroom(PAGE_SIZE)?;
        // INVARIANT: The page is new and zeroed. `fill` is done before anyone can see it.
        let page = Self(NonNull::new(helpers::flashbed_alloc_zeroed_page()).ok_or(ENOMEM)?);
        // SAFETY: The page is initialised, and this is the only reference to it.
        fill(unsafe { &mut *page.bytes() })?;
        Ok(page)
    }

    #[inline]
    fn bytes(&self) -> *mut [u8; PAGE_SIZE] {
        // SAFETY: By the invariant, the page is alive.
        unsafe { helpers::flashbed_page_address(self.0.as_ptr()) }.cast()
    }
}

impl Deref for SharedPage {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: By the invariant, the bytes are initialised and stay so while `self` lives.
        unsafe { &*self.bytes() }
    }
}

impl Clone for SharedPage {
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: By the invariant, the page is alive.
        unsafe { helpers::flashbed_get_page(self.0.as_ptr()) };
        // INVARIANT: It owns the reference just taken.
        Self(self.0)
    }
}

impl Drop for SharedPage {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: By the invariant, this reference is ours to give up.
        unsafe { helpers::flashbed_put_page(self.0.as_ptr()) };
    }
}
