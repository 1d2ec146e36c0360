// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The declarations of `vfs_helpers.c`, and of exported functions that have no bindings. Each has the
//! contract of the kernel function that it is named after.

use super::{mount::ContextOperations, Statistics};
use kernel::{bindings::*, ffi::*};

type FillSuper = unsafe extern "C" fn(*mut super_block, *mut fs_context) -> c_int;

// The structures are bindgen's, and hold empty ones such as `lock_class_key`.
#[allow(improper_ctypes)]
unsafe extern "C" {
    pub(super) fn get_tree_bdev(context: *mut fs_context, fill: FillSuper) -> c_int;
    pub(super) fn fileattr_fill_flags(attributes: *mut file_kattr, flags: u32);
    pub(super) fn generic_setlease(
        file: *mut file,
        kind: c_int,
        lease: *mut *mut file_lease,
        private: *mut *mut c_void,
    ) -> c_int;

    pub(super) safe static nwfs_thread_size: usize;
    pub(super) safe static nwfs_gfp_nofail: gfp_t;
    pub(super) safe static nwfs_iocb_nowait: c_int;
    pub(super) safe static nwfs_sb_rdonly: c_uint;
    pub(super) safe static nwfs_sb_silent: c_uint;

    pub(super) fn nwfs_memalloc_nofs_save() -> c_uint;
    pub(super) fn nwfs_memalloc_nofs_restore(flags: c_uint);
    pub(super) safe fn nwfs_journal_info() -> *mut *mut c_void;
    pub(super) safe fn nwfs_cond_resched();
    pub(super) safe fn nwfs_memalloc_retry_wait();
    pub(super) safe fn nwfs_stack_left() -> usize;
    pub(super) safe fn nwfs_flush_plug_async();
    pub(super) safe fn nwfs_fatal_signal_pending() -> bool;
    pub(super) fn nwfs_crc32(crc: u32, bytes: *const u8, len: usize) -> u32;
    pub(super) safe fn nwfs_current_time() -> timespec64;

    pub(super) fn nwfs_alloc_rescued_workqueue(name: *const c_char) -> *mut workqueue_struct;
    pub(super) fn nwfs_alloc_unbound_workqueue(name: *const c_char) -> *mut workqueue_struct;
    pub(super) fn nwfs_init_work(work: *mut work_struct, function: work_func_t);
    pub(super) fn nwfs_init_delayed_work(work: *mut delayed_work, function: work_func_t);

    pub(super) safe fn nwfs_this_module() -> *mut module;
    pub(super) fn nwfs_init_fs_context(
        context: *mut fs_context,
        operations: &'static ContextOperations,
    );
    pub(super) fn nwfs_context_source(context: *mut fs_context) -> *const c_char;
    pub(super) fn nwfs_context_super(context: *mut fs_context) -> *mut super_block;
    pub(super) fn nwfs_context_flags(context: *mut fs_context) -> c_uint;
    pub(super) fn nwfs_context_flags_mask(context: *mut fs_context) -> c_uint;
    pub(super) fn nwfs_context_error(context: *mut fs_context, text: *const c_char);
    pub(super) fn nwfs_try_flock_shared(file: *mut file) -> c_int;
    pub(super) fn nwfs_bdev_nr_bytes(device: *mut block_device) -> u64;
    pub(super) fn nwfs_bdev_is_partition(device: *mut block_device) -> bool;
    pub(super) fn nwfs_bdev_is_zoned(device: *mut block_device) -> bool;
    pub(super) fn nwfs_bdev_max_discard_sectors(device: *mut block_device) -> c_uint;
    pub(super) fn nwfs_fill_statfs(to: *mut kstatfs, sb: *mut super_block, from: &Statistics);
    pub(super) fn nwfs_sb_start_pagefault(sb: *mut super_block);
    pub(super) fn nwfs_sb_end_pagefault(sb: *mut super_block);
    pub(super) fn nwfs_sb_start_intwrite(sb: *mut super_block);
    pub(super) fn nwfs_sb_start_intwrite_trylock(sb: *mut super_block) -> bool;
    pub(super) fn nwfs_sb_end_intwrite(sb: *mut super_block);

    pub(super) fn nwfs_inode_is_new(inode: *mut inode) -> bool;
    pub(super) fn nwfs_set_fop(inode: *mut inode, operations: *const file_operations);
    pub(super) fn nwfs_nlink(inode: *mut inode) -> c_uint;
    pub(super) fn nwfs_i_size_read(inode: *mut inode) -> loff_t;
    pub(super) fn nwfs_i_size_write(inode: *mut inode, size: loff_t);
    pub(super) fn nwfs_get_times(inode: *mut inode, times: &mut [timespec64; 3]);
    pub(super) fn nwfs_set_atime(inode: *mut inode, time: timespec64);
    pub(super) fn nwfs_set_mtime(inode: *mut inode, time: timespec64);
    pub(super) fn nwfs_inode_dio_begin(inode: *mut inode);
    pub(super) fn nwfs_inode_dio_end(inode: *mut inode);
    pub(super) safe fn nwfs_encode_dev(device: dev_t) -> u32;
    pub(super) safe fn nwfs_decode_dev(device: u32) -> dev_t;
    pub(super) fn nwfs_dentry_name(dentry: *mut dentry, len: &mut usize) -> *const u8;

    pub(super) fn nwfs_allow_direct_and_nowait_io(file: *mut file);
    pub(super) fn nwfs_iocb_is_dsync(iocb: *const kiocb) -> bool;
    pub(super) fn nwfs_file_accessed(file: *mut file);
    pub(super) fn nwfs_generic_write_sync(iocb: *mut kiocb, count: isize) -> isize;
    pub(super) fn nwfs_dir_emit(
        context: *mut dir_context,
        name: *const u8,
        len: c_int,
        number: u64,
        mode: umode_t,
    ) -> bool;
    pub(super) fn nwfs_iov_iter_count(iter: *const iov_iter) -> usize;
    pub(super) fn nwfs_iov_iter_extract_will_pin(iter: *const iov_iter) -> bool;
    pub(super) fn nwfs_fault_file(fault: *mut vm_fault) -> *mut file;

    pub(super) fn nwfs_page_folio(page: *mut page) -> *mut folio;
    pub(super) fn nwfs_page_offset_in_folio(page: *mut page) -> usize;
    pub(super) fn nwfs_zero_page(page: *mut page, start: c_uint, end: c_uint);
    pub(super) fn nwfs_folio_lock(folio: *mut folio);
    pub(super) fn nwfs_folio_get(folio: *mut folio);
    pub(super) fn nwfs_folio_put(folio: *mut folio);
    pub(super) fn nwfs_folio_index(folio: *mut folio) -> c_ulong;
    pub(super) fn nwfs_folio_mapping(folio: *mut folio) -> *mut address_space;
    pub(super) fn nwfs_folio_test_uptodate(folio: *mut folio) -> bool;
    pub(super) fn nwfs_folio_test_dirty(folio: *mut folio) -> bool;
    pub(super) fn nwfs_folio_mark_uptodate(folio: *mut folio);
    pub(super) fn nwfs_grab_folio(mapping: *mut address_space, index: c_ulong) -> *mut folio;
    pub(super) fn nwfs_lock_folio(mapping: *mut address_space, index: c_ulong) -> *mut folio;
    pub(super) fn nwfs_readahead_folio(control: *mut readahead_control) -> *mut folio;
    pub(super) fn nwfs_mapping_set_error(mapping: *mut address_space, error: c_int);
}
