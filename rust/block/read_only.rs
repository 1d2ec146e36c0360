// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A disk's read-only flag, which changes at once and is announced by a uevent soon after.
//!
//! `set_disk_ro` would send that itself, under a lock whose other holders may wait in reclaim for
//! this very disk. So neither a request nor the disk's worker may call it.

use crate::sys::helpers;
use kernel::{bindings, container_of, prelude::*, types::Opaque};

/// # Invariants
///
/// `work` is initialised to call [`ReadOnlyFlag::announce`]. While it is pending or running, `disk`
/// has been added and not removed.
#[pin_data]
pub(super) struct ReadOnlyFlag {
    #[pin]
    work: Opaque<bindings::work_struct>,
    disk: *mut bindings::gendisk,
}

impl ReadOnlyFlag {
    pub(super) fn new(disk: *mut bindings::gendisk) -> Result<Pin<KBox<Self>>> {
        // SAFETY: `work` is the place to initialise, and it is pinned inside a `ReadOnlyFlag`.
        let work = Opaque::ffi_init(|work| unsafe {
            helpers::flashbed_init_work(work, Some(Self::announce))
        });
        // INVARIANT: The work is not pending.
        KBox::pin_init(pin_init!(Self { work <- work, disk }), GFP_KERNEL)
    }

    /// # Safety
    ///
    /// The disk has been added. [`Self::flush`] is called before it is removed or this is dropped.
    pub(super) unsafe fn set(&self, is_read_only: bool) {
        // SAFETY: By this function's requirements, which also keep the invariants.
        unsafe {
            if helpers::flashbed_change_disk_ro(self.disk, is_read_only) {
                helpers::flashbed_schedule_work(self.work.get());
            }
        }
    }

    /// Waits until the last change has been announced.
    pub(super) fn flush(&self) {
        // SAFETY: By the invariants, the work is initialised.
        unsafe { bindings::flush_work(self.work.get()) };
    }

    /// # Safety
    ///
    /// `work` is that of a live `ReadOnlyFlag`.
    unsafe extern "C" fn announce(work: *mut bindings::work_struct) {
        // SAFETY: By this function's requirements, and by the invariants the disk is there.
        unsafe {
            let flag = container_of!(work.cast::<Opaque<bindings::work_struct>>(), Self, work);
            helpers::flashbed_disk_ro_uevent((*flag).disk);
        }
    }
}
