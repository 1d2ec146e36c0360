// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The declarations of `nvme_shim.c`.

use kernel::{
    bindings::{
        blk_mq_ops, blk_mq_tag_set, blk_status_t, block_device_operations, gendisk, kobject, path,
        request, rq_list,
    },
    prelude::*,
};

/// Whether the kernel has the NVMe core, and its source has the header. Without, nothing here is called.
pub(super) const IS_BUILT: bool = cfg!(flashbed_nvme);

/// The size of `struct flashbed_nvme_request`, which comes first in the driver's part of a request.
pub(in crate::sys::block) const REQUEST_BYTES: usize = 128;
/// Where that has its submission queue entry.
pub(super) const ENTRY_OFFSET: usize = 64;

/// `struct flashbed_nvme`.
#[repr(C)]
pub(in crate::sys::block) struct Transport([u8; 0]);

#[repr(C)]
pub(super) struct Callbacks {
    pub(super) read_register: unsafe extern "C" fn(*const c_void, u32) -> u64,
    pub(super) write_register: unsafe extern "C" fn(*const c_void, u32, u32),
    pub(super) reset: unsafe extern "C" fn(*const c_void),
    pub(super) request_event: unsafe extern "C" fn(*const c_void),
    pub(super) address: unsafe extern "C" fn(*const c_void) -> *const c_char,
}

#[repr(C)]
pub(super) struct Queues {
    pub(super) admin: &'static blk_mq_ops,
    pub(super) io: &'static blk_mq_ops,
    pub(super) count: u32,
    pub(super) maps: u32,
    pub(super) depth: u32,
    pub(super) request_bytes: u32,
}

macro_rules! declare {
    ($(fn $name:ident($($argument:ident: $kind:ty),*) $(-> $result:ty)?;)*) => {
        // The structures are bindgen's, and hold empty ones.
        #[cfg(flashbed_nvme)]
        #[allow(improper_ctypes)]
        unsafe extern "C" {
            $(pub(in crate::sys::block) fn $name($($argument: $kind),*) $(-> $result)?;)*
        }

        $(
            /// # Safety
            ///
            /// It is never called.
            #[cfg(not(flashbed_nvme))]
            pub(in crate::sys::block) unsafe fn $name($(_: $kind),*) $(-> $result)? {
                // SAFETY: By this function's requirements.
                unsafe { core::hint::unreachable_unchecked() }
            }
        )*
    };
}

declare! {
    fn flashbed_nvme_add(callbacks: *const c_void, data: *const c_void, queues: *const c_void) -> *mut Transport;
    fn flashbed_nvme_remove(nvme: *mut Transport);
    fn flashbed_nvme_scan(nvme: *mut Transport);
    fn flashbed_nvme_lock_scans(nvme: *mut Transport);
    fn flashbed_nvme_unlock_scans(nvme: *mut Transport);
    fn flashbed_nvme_get_disk(nvme: *mut Transport, nsid: u32) -> *mut gendisk;
    fn flashbed_nvme_generic_is_open(disk: *mut gendisk) -> bool;
    fn flashbed_nvme_wait_for_dispatch(nvme: *mut Transport);
    fn flashbed_nvme_complete_event(nvme: *mut Transport, event: u32);
    fn flashbed_nvme_init_request(set: *mut blk_mq_tag_set, request: *mut request);
    fn flashbed_nvme_route(request: *mut request, nsid: *mut u32) -> *const c_void;
    fn flashbed_nvme_setup(request: *mut request) -> blk_status_t;
    fn flashbed_nvme_cleanup(request: *mut request);
    fn flashbed_nvme_complete(request: *mut request, status: u16, result: u64);
    fn flashbed_nvme_special_payload(request: *mut request, len: *mut usize) -> *mut c_void;
    fn flashbed_nvme_random_uuid(uuid: *mut u8);
    fn flashbed_nvme_set_operations(disk: *mut gendisk, operations: *const block_device_operations);
    fn flashbed_nvme_disk_kobject(disk: *mut gendisk) -> *mut kobject;
    fn flashbed_nvme_rq_list_push(list: *mut rq_list, request: *mut request);
    fn flashbed_nvme_link(name: *const c_char, target: *const c_char, link: *mut path) -> c_int;
    fn flashbed_nvme_unlink(link: *const path);
}
