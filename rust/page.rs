// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A page of data that is written once and then shared.
//!
//! `kernel::page::Page` has a single owner. These use the count that every page has anyway.

use super::{helpers, memory};
use core::{
    ops::Deref,
    ptr::{null_mut, NonNull},
};
use kernel::{
    bindings,
    cpu::CpuId,
    page::PAGE_SIZE,
    prelude::*,
    sync::atomic::{Atomic, Full},
};

/// An overwrite frees a page just as it needs one, so each CPU keeps the last that it freed.
/// That saves the allocator, and the clearing that many kernels do in it.
///
/// # Invariants
///
/// It is null, or owns the only reference to an initialised page in the direct map.
#[repr(align(64))]
struct Spare(Atomic<*mut bindings::page>);

/// CPUs beyond these share, which is safe.
static SPARES: [Spare; 64] = [const { Spare(Atomic::new(null_mut())) }; 64];

impl Spare {
    #[inline]
    fn local() -> &'static Self {
        &SPARES[CpuId::current().as_u32() as usize % SPARES.len()]
    }

    #[inline]
    fn take(&self) -> Option<NonNull<bindings::page>> {
        NonNull::new(self.0.xchg(null_mut(), Full))
    }
}

/// Frees the spare pages when it is dropped, which must be after the last [`SharedPage`].
pub(crate) struct Spares;

impl Drop for Spares {
    fn drop(&mut self) {
        for page in SPARES.iter().filter_map(Spare::take) {
            // SAFETY: The spare's reference is ours now.
            unsafe { helpers::flashbed_put_page(page.as_ptr()) };
        }
    }
}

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
    /// Lets `fill` write to a page. What it leaves may be the data of any device.
    #[inline(always)]
    pub(crate) fn new(fill: impl FnOnce(&mut [u8]) -> Result) -> Result<Self> {
        // INVARIANT: The page is initialised either way. `fill` is done before anyone can see it.
        let page = Self(match Spare::local().take() {
            Some(spare) => spare,
            None => {
                memory::check_headroom(PAGE_SIZE)?;
                NonNull::new(helpers::flashbed_alloc_zeroed_page()).ok_or(ENOMEM)?
            }
        });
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
        let page = self.0.as_ptr();
        // SAFETY: By the invariant, the page is alive.
        let is_last = unsafe { helpers::flashbed_page_ref_count(page) } == 1;
        // INVARIANT: The spare gets the only reference.
        if !is_last || Spare::local().0.cmpxchg(null_mut(), page, Full).is_err() {
            // SAFETY: By the invariant, this reference is ours to give up.
            unsafe { helpers::flashbed_put_page(page) };
        }
    }
}
