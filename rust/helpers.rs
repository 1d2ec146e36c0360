// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The declarations of `helpers.c`. Each has the contract of the kernel function that it is named
//! after.

use kernel::{
    bindings::{
        attribute, bio, blk_features_t, blk_mode_t, blk_mq_req_flags_t, block_device, bvec_iter,
        class, delayed_work, file, file_operations, gendisk, hrtimer_restart, page, poll_table,
        request, rq_list, wait_queue_head, work_func_t, work_struct, workqueue_struct,
    },
    prelude::*,
};

// The structures are bindgen's, and hold empty ones such as `lock_class_key`.
#[allow(improper_ctypes)]
unsafe extern "C" {
    pub(super) safe static flashbed_write_cache_feature: blk_features_t;
    pub(super) safe static flashbed_fua_feature: blk_features_t;
    pub(super) safe static flashbed_atomic_writes_feature: blk_features_t;
    pub(super) safe static flashbed_zoned_feature: blk_features_t;
    pub(super) safe static flashbed_request_nowait: blk_mq_req_flags_t;
    pub(super) safe static flashbed_request_reserved: blk_mq_req_flags_t;
    pub(super) safe static flashbed_has_dcache_aliases: bool;
    pub(super) safe static flashbed_no_restart: hrtimer_restart;

    pub(super) safe fn flashbed_kvmalloc(size: usize) -> *mut c_void;
    pub(super) safe fn flashbed_kvmalloc_nofail(size: usize) -> *mut c_void;
    pub(super) safe fn flashbed_alloc_zeroed_page() -> *mut page;
    pub(super) fn flashbed_get_page(page: *mut page);
    pub(super) fn flashbed_put_page(page: *mut page);
    pub(super) fn flashbed_page_ref_count(page: *mut page) -> c_int;
    pub(super) fn flashbed_page_address(page: *mut page) -> *mut c_void;
    pub(super) fn flashbed_copy_page(to: *mut c_void, from: *const c_void);
    pub(super) safe fn flashbed_totalram_pages() -> c_ulong;
    pub(super) fn flashbed_memalloc_noio_save() -> c_uint;
    pub(super) fn flashbed_memalloc_noio_restore(flags: c_uint);
    pub(super) fn flashbed_fs_reclaim_acquire();
    pub(super) fn flashbed_fs_reclaim_release();
    pub(super) fn flashbed_usleep(us: c_ulong);
    pub(super) safe fn flashbed_cpu_is_idle() -> bool;
    pub(super) fn flashbed_alloc_workqueue(name: *const c_char) -> *mut workqueue_struct;
    pub(super) fn flashbed_init_delayed_work(work: *mut delayed_work, function: work_func_t);
    pub(super) fn flashbed_mod_delayed_work(
        queue: *mut workqueue_struct,
        work: *mut delayed_work,
        delay: c_ulong,
    );
    pub(super) fn flashbed_schedule_delayed_work(work: *mut delayed_work, delay: c_ulong);
    pub(super) fn flashbed_init_work(work: *mut work_struct, function: work_func_t);
    pub(super) fn flashbed_schedule_work(work: *mut work_struct);
    pub(super) fn flashbed_change_disk_ro(disk: *mut gendisk, read_only: bool) -> bool;
    pub(super) fn flashbed_disk_ro_uevent(disk: *mut gendisk);
    pub(super) fn flashbed_disk_class(disk: *mut gendisk) -> *const class;
    pub(super) fn flashbed_disk_openers(disk: *mut gendisk) -> c_uint;
    pub(super) fn flashbed_lock_opens(disk: *mut gendisk);
    pub(super) fn flashbed_unlock_opens(disk: *mut gendisk);
    pub(super) fn flashbed_sysfs_attr_init(attr: *mut attribute);
    pub(super) fn flashbed_rq_list_pop(list: *mut rq_list) -> *mut request;
    pub(super) fn flashbed_rq_flush_dcache(request: *mut request);
    pub(super) fn flashbed_forget_write_errors(disk: *mut gendisk);
    pub(super) fn flashbed_next_segment(
        bio: *mut bio,
        iter: *mut bvec_iter,
        len: *mut usize,
    ) -> *mut c_void;
    #[cfg(CONFIG_BLK_DEV_ZONED)]
    pub(super) fn flashbed_submit_marked_reset(disk: *mut gendisk) -> c_int;
    #[cfg(CONFIG_BLK_DEV_ZONED)]
    pub(super) fn flashbed_submit_marked_zone_reset(disk: *mut gendisk, sector: u64) -> c_int;
    pub(super) fn flashbed_bypass_zone_cache(disk: *mut gendisk) -> bool;
    pub(super) fn flashbed_set_zone_condition(disk: *mut gendisk, sector: u64, condition: u8);
    pub(super) fn flashbed_init_waitqueue_head(queue: *mut wait_queue_head);
    pub(super) fn flashbed_wake_up_all(queue: *mut wait_queue_head);
    pub(super) fn flashbed_wait_interruptible(
        queue: *mut wait_queue_head,
        count: *const u32,
        seen: u32,
    ) -> c_int;
    pub(super) fn flashbed_wait_killable(
        queue: *mut wait_queue_head,
        count: *const u32,
        seen: u32,
        ms: u32,
    ) -> c_long;
    pub(super) fn flashbed_poll_wait(
        file: *mut file,
        queue: *mut wait_queue_head,
        table: *mut poll_table,
    );
    pub(super) fn flashbed_anon_inode_getfd(
        operations: *const file_operations,
        data: *mut c_void,
    ) -> c_int;
    pub(super) fn flashbed_file_is_readable(file: *mut file) -> bool;
    pub(super) fn flashbed_file_is_in_configfs(file: *mut file) -> bool;
    pub(super) fn flashbed_file_is_writable(file: *mut file) -> bool;
    pub(super) fn flashbed_file_is_regular(file: *mut file) -> bool;
    pub(super) fn flashbed_file_is_block(file: *mut file) -> bool;
    pub(super) fn flashbed_bdev_reopen(bdev: *mut block_device, mode: blk_mode_t) -> *mut file;
    pub(super) fn flashbed_bdev_read_only(bdev: *mut block_device) -> bool;
    pub(super) fn flashbed_bdev_is_partition(bdev: *mut block_device) -> bool;
}
