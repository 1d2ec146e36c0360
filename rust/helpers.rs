// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The declarations of `helpers.c`. Each has the contract of the kernel function that it is named
//! after.

use kernel::{
    bindings::{attribute, bio, blk_features_t, bvec_iter, class, gendisk, page},
    prelude::*,
};

// The structures are bindgen's, and hold empty ones such as `lock_class_key`.
#[allow(improper_ctypes)]
unsafe extern "C" {
    pub(super) safe static flashbed_write_cache_features: blk_features_t;

    pub(super) safe fn flashbed_kvmalloc(size: usize) -> *mut c_void;
    pub(super) safe fn flashbed_alloc_zeroed_page() -> *mut page;
    pub(super) fn flashbed_get_page(page: *mut page);
    pub(super) fn flashbed_put_page(page: *mut page);
    pub(super) fn flashbed_page_ref_count(page: *mut page) -> c_int;
    pub(super) fn flashbed_page_address(page: *mut page) -> *mut c_void;
    pub(super) safe fn flashbed_totalram_pages() -> c_ulong;
    pub(super) fn flashbed_memalloc_noio_save() -> c_uint;
    pub(super) fn flashbed_memalloc_noio_restore(flags: c_uint);
    pub(super) safe fn flashbed_nr_cpu_ids() -> c_uint;
    pub(super) fn flashbed_disk_class(disk: *mut gendisk) -> *const class;
    pub(super) fn flashbed_disk_openers(disk: *mut gendisk) -> c_uint;
    pub(super) fn flashbed_lock_opens(disk: *mut gendisk);
    pub(super) fn flashbed_unlock_opens(disk: *mut gendisk);
    pub(super) fn flashbed_sysfs_attr_init(attr: *mut attribute);
    pub(super) fn flashbed_next_segment(
        bio: *mut bio,
        iter: *mut bvec_iter,
        len: *mut usize,
    ) -> *mut c_void;
}
