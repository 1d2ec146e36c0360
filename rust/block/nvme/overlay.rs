// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Our ioctls, on a disk of the NVMe core.
//!
//! The core has no hook for a transport's ioctls, and a command cannot give its sender a descriptor. So the disk gets
//! a copy of the core's operations, in which ours come first. Programs then need not know which kind of disk they have.

use super::shim;
use crate::sys::block::{Driver, Handle};
use kernel::{
    bindings,
    error::from_result,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc,
    },
};

/// It belongs to its disk, and goes when that is freed.
///
/// # Invariants
///
/// It owns a reference to `queue`, and one to that queue's data, which `put_driver` gives up.
#[repr(C)]
pub(in crate::sys::block) struct Overlay {
    operations: bindings::block_device_operations,
    core: *const bindings::block_device_operations,
    /// The driver's own, for its jobs.
    pub(in crate::sys::block) queue: *mut bindings::request_queue,
    put_driver: unsafe fn(*mut c_void),
    /// Whether the disk takes no more opens. It changes under `open_mutex`.
    pub(super) is_sealed: Atomic<bool>,
}

type Free = unsafe extern "C" fn(*mut bindings::gendisk);

impl Overlay {
    /// # Safety
    ///
    /// `disk` is a live namespace of a [`super::Controller`], without an overlay. `queue` is of a `TagSet<T>`, has
    /// `driver` as its data, and has not been destroyed.
    pub(super) unsafe fn install<T: Driver>(
        room: KBox<core::mem::MaybeUninit<Self>>,
        disk: *mut bindings::gendisk,
        queue: *mut bindings::request_queue,
        driver: Arc<T>,
    ) {
        let _ = Arc::into_raw(driver);
        // SAFETY: By this function's requirements. The core's operations last as long as its disks.
        unsafe {
            // It fails only for a queue that has been destroyed.
            let _ = bindings::blk_get_queue(queue);
            let core = (*disk).fops;
            // INVARIANT: Both references have just been taken.
            let overlay = room.write(Self {
                operations: bindings::block_device_operations {
                    open: Some(Self::open),
                    ioctl: Some(Self::ioctl::<T>),
                    free_disk: Some(Self::free),
                    ..*core
                },
                core,
                queue,
                put_driver: |driver| drop(Arc::from_raw(driver.cast::<T>())),
                is_sealed: Atomic::new(false),
            });
            shim::flashbed_nvme_set_operations(disk, KBox::into_raw(overlay).cast());
        }
    }

    /// # Safety
    ///
    /// `disk` is alive for `'a`.
    pub(in crate::sys::block) unsafe fn of<'a>(disk: *mut bindings::gendisk) -> Option<&'a Self> {
        // SAFETY: By this function's requirements. Only an overlay has this function, which is not generic.
        unsafe {
            let operations = (&raw const (*disk).fops).read_volatile();
            core::ptr::fn_addr_eq((*operations).free_disk?, Self::free as Free)
                .then(|| &*operations.cast())
        }
    }

    /// # Safety
    ///
    /// The block layer calls it, for a disk with an overlay.
    unsafe extern "C" fn open(disk: *mut bindings::gendisk, mode: bindings::blk_mode_t) -> c_int {
        // SAFETY: By this function's requirements.
        unsafe {
            let overlay = &*(*disk).fops.cast::<Self>();
            match (*overlay.core).open {
                Some(open) if !overlay.is_sealed.load(Relaxed) => open(disk, mode),
                _ => ENXIO.to_errno(),
            }
        }
    }

    /// # Safety
    ///
    /// `device` is open with `mode`, and its disk has an overlay for a `T`.
    unsafe extern "C" fn ioctl<T: Driver>(
        device: *mut bindings::block_device,
        mode: bindings::blk_mode_t,
        ioctl: c_uint,
        argument: c_ulong,
    ) -> c_int {
        // SAFETY: By this function's requirements.
        unsafe {
            let core = (*(*(*device).bd_disk).fops.cast::<Self>()).core;
            let ours = T::ioctl(|| Handle::reopen(device, mode), ioctl, argument as u64);
            match (ours, (*core).ioctl) {
                (Err(ENOTTY), Some(theirs)) => theirs(device, mode, ioctl, argument),
                _ => from_result(|| ours),
            }
        }
    }

    /// # Safety
    ///
    /// It is called once, for a disk with an overlay that has no user left.
    #[inline(never)]
    unsafe extern "C" fn free(disk: *mut bindings::gendisk) {
        // SAFETY: By this function's requirements, and the invariants.
        unsafe {
            let overlay = KBox::from_raw((*disk).fops.cast::<Self>().cast_mut());
            (*disk).fops = overlay.core;
            if let Some(free) = (*overlay.core).free_disk {
                free(disk);
            }
            (overlay.put_driver)((*overlay.queue).queuedata);
            bindings::blk_put_queue(overlay.queue);
        }
    }
}
