// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a driver changes about its disk, which it may outlive.

use super::zones;
use crate::sys::helpers;
use core::ptr::NonNull;
use kernel::{
    bindings, new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
};

/// # Invariants
///
/// The disk is alive, and has been added.
struct Attached(NonNull<bindings::gendisk>);

// SAFETY: Any task may make these changes to a disk.
unsafe impl Send for Attached {}

/// It does nothing before the disk is added, or after it is removed.
#[derive(Clone)]
pub(crate) struct Attachment {
    for_protection: Arc<Mutex<Option<Attached>>>,
    /// A lock of its own, since its holder waits for requests, and those may take the other.
    for_zones: Arc<Mutex<Option<Attached>>>,
}

impl Attachment {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            for_protection: Arc::pin_init(new_mutex!(None), GFP_KERNEL)?,
            for_zones: Arc::pin_init(new_mutex!(None), GFP_KERNEL)?,
        })
    }

    /// # Safety
    ///
    /// `disk` is null, or has been added and stays alive until this is called with null.
    pub(super) unsafe fn attach(&self, disk: *mut bindings::gendisk) {
        for slot in [&self.for_zones, &self.for_protection] {
            // INVARIANT: By this function's requirements.
            *slot.lock() = NonNull::new(disk).map(Attached);
        }
    }

    /// It may sleep.
    pub(crate) fn set_read_only(&self, is_read_only: bool) {
        if let Some(Attached(disk)) = &*self.for_protection.lock() {
            // SAFETY: By the invariant, and the lock keeps it so.
            unsafe { bindings::set_disk_ro(disk.as_ptr(), is_read_only) };
        }
    }

    /// Tells the block layer that write pointers may have moved. It waits for the requests in flight.
    pub(crate) fn reread_zones(&self) -> Result {
        let attached = self.for_zones.lock();
        let Some(Attached(disk)) = &*attached else {
            return Ok(());
        };
        // SAFETY: By the invariant, and the lock keeps it so. This feature never changes.
        let features = unsafe { (*disk.as_ref().queue).limits.features };
        if features & helpers::flashbed_zoned_feature == 0 {
            return Ok(());
        }
        // SAFETY: The same, and it is zoned.
        unsafe { zones::revalidate(disk.as_ptr(), true) }
    }
}
