// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `/dev/NAME`, for a disk that the NVMe core has named.
//!
//! Userspace cannot be left to keep it. `rmdir` and `rmmod` tell it nothing without udev, and the core
//! gives the name to the next drive, so that a link that stayed would lead to someone else's data.

use super::shim;
use kernel::{bindings, error::to_result, prelude::*, str::CString};

/// Dropping it removes the link.
///
/// # Invariants
///
/// It owns a reference to the path.
pub(super) struct Link(bindings::path);

impl Link {
    /// # Safety
    ///
    /// `disk` is alive, and is a namespace of a [`super::Controller`].
    pub(super) unsafe fn new(name: &CStr, disk: *mut bindings::gendisk) -> Result<Self> {
        let (name, mut path) = (
            CString::try_from_fmt(fmt!("/dev/{name}"))?,
            Default::default(),
        );
        // SAFETY: By this function's requirements. Both names are C strings.
        to_result(unsafe {
            shim::flashbed_nvme_link(name.as_char_ptr(), (*disk).disk_name.as_ptr(), &mut path)
        })?;
        // INVARIANT: That has succeeded.
        Ok(Self(path))
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { shim::flashbed_nvme_unlink(&self.0) };
    }
}
