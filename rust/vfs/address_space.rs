// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The page cache of regular files: `struct address_space_operations`, and the faults of mapped files.

use super::{helpers, to_status, Inode, LockedFolio};
use core::{mem::zeroed, ops::Range, ptr::null_mut};
use kernel::{
    bindings::{self, address_space, folio, kiocb, loff_t},
    prelude::*,
};

pub(crate) trait AddressSpaceOperations {
    /// Brings `folio` up to date, and waits for that.
    fn read_folio(&self, inode: &Inode, folio: LockedFolio) -> Result<LockedFolio>;

    /// Starts to read folios. Those that stay out of date are read one by one when they are needed.
    fn readahead(&self, inode: &Inode, folios: Readahead);

    /// Returns the folio into which the caller will copy `bytes` of the file. They lie in one page.
    fn write_begin(&self, inode: &Inode, bytes: Range<u64>) -> Result<LockedFolio>;

    /// The first `copied` of those bytes are there. Returns whether they count.
    fn write_end(&self, inode: &Inode, folio: LockedFolio, bytes: Range<u64>, copied: u64) -> bool;

    /// A program is about to write to a mapped folio.
    fn make_writable(&self, inode: &Inode, folio: &mut LockedFolio) -> Result;

    /// Starts to write each of `folios`, which are no longer dirty.
    fn write_back(&self, inode: &Inode, folios: &mut Writeback);
}

/// Consecutive folios to read.
///
/// # Invariants
///
/// The pointer is that of a call of `readahead` that is under way.
pub(crate) struct Readahead(*mut bindings::readahead_control);

impl Iterator for Readahead {
    type Item = LockedFolio;

    fn next(&mut self) -> Option<LockedFolio> {
        // SAFETY: By the invariant. Each folio comes locked and with a reference.
        unsafe {
            let folio = helpers::nwfs_readahead_folio(self.0);
            (!folio.is_null()).then(|| LockedFolio::from_raw(folio))
        }
    }
}

/// The folios to write, in ascending order.
///
/// # Invariants
///
/// The pointers are those of a call of `writepages` that is under way. `last` is what it has given out last.
pub(crate) struct Writeback {
    mapping: *mut address_space,
    control: *mut bindings::writeback_control,
    last: *mut folio,
    has_ended: bool,
    status: c_int,
}

impl Iterator for Writeback {
    type Item = LockedFolio;

    fn next(&mut self) -> Option<LockedFolio> {
        if self.has_ended {
            return None;
        }
        // SAFETY: By the invariants. Each folio comes locked.
        unsafe {
            self.last =
                bindings::writeback_iter(self.mapping, self.control, self.last, &mut self.status);
            self.has_ended = self.last.is_null();
            (!self.has_ended).then(|| LockedFolio::from_locked(self.last))
        }
    }
}

pub(super) struct Operations<T>(T);

/// The VFS calls each for a regular file of `T`, with the locks that `Documentation/filesystems/locking.rst` lists.
#[allow(clippy::missing_safety_doc)]
impl<T: AddressSpaceOperations> Operations<T> {
    pub(super) const MAPPED: &'static bindings::vm_operations_struct =
        &bindings::vm_operations_struct {
            fault: Some(bindings::filemap_fault),
            map_pages: Some(bindings::filemap_map_pages),
            page_mkwrite: Some(Self::page_mkwrite),
            // SAFETY: The rest are optional.
            ..unsafe { zeroed() }
        };

    pub(super) const TABLE: bindings::address_space_operations =
        bindings::address_space_operations {
            read_folio: Some(Self::read_folio),
            readahead: Some(Self::readahead),
            write_begin: Some(Self::write_begin),
            write_end: Some(Self::write_end),
            writepages: Some(Self::writepages),
            dirty_folio: Some(bindings::filemap_dirty_folio),
            #[cfg(CONFIG_MIGRATION)]
            migrate_folio: Some(bindings::filemap_migrate_folio),
            error_remove_folio: Some(bindings::generic_error_remove_folio),
            // SAFETY: The rest are optional functions.
            ..unsafe { zeroed() }
        };

    unsafe extern "C" fn read_folio(_: *mut bindings::file, folio: *mut folio) -> c_int {
        // SAFETY: By the VFS's contract, which gives up the folio's lock.
        unsafe {
            let (fs, inode) = Inode::with_fs::<T>((*helpers::nwfs_folio_mapping(folio)).host);
            to_status(
                fs.read_folio(inode, LockedFolio::from_locked(folio))
                    .map(drop),
            )
        }
    }

    unsafe extern "C" fn readahead(control: *mut bindings::readahead_control) {
        // SAFETY: By the VFS's contract.
        let (fs, inode) = unsafe { Inode::with_fs::<T>((*(*control).mapping).host) };
        fs.readahead(inode, Readahead(control));
    }

    unsafe extern "C" fn write_begin(
        _: *const kiocb,
        mapping: *mut address_space,
        start: loff_t,
        len: c_uint,
        folio: *mut *mut folio,
        _: *mut *mut c_void,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        let (fs, inode) = unsafe { Inode::with_fs::<T>((*mapping).host) };
        let locked = fs.write_begin(inode, start as u64..start as u64 + u64::from(len));
        // SAFETY: The same. It hands the folio back to `write_end`.
        to_status(locked.map(|locked| unsafe { folio.write(locked.into_raw()) }))
    }

    unsafe extern "C" fn write_end(
        _: *const kiocb,
        mapping: *mut address_space,
        start: loff_t,
        len: c_uint,
        copied: c_uint,
        folio: *mut folio,
        _: *mut c_void,
    ) -> c_int {
        // SAFETY: By the VFS's contract. The folio is that of `write_begin`.
        let ((fs, inode), folio) = unsafe {
            (
                Inode::with_fs::<T>((*mapping).host),
                LockedFolio::from_raw(folio),
            )
        };
        let bytes = start as u64..start as u64 + u64::from(len);
        match fs.write_end(inode, folio, bytes, copied.into()) {
            true => copied as c_int,
            false => 0,
        }
    }

    unsafe extern "C" fn writepages(
        mapping: *mut address_space,
        control: *mut bindings::writeback_control,
    ) -> c_int {
        // SAFETY: By the VFS's contract.
        let (fs, inode) = unsafe { Inode::with_fs::<T>((*mapping).host) };
        // INVARIANT: They are this call's.
        let mut folios = Writeback {
            mapping,
            control,
            last: null_mut(),
            has_ended: false,
            status: 0,
        };
        fs.write_back(inode, &mut folios);
        folios.status
    }

    unsafe extern "C" fn page_mkwrite(fault: *mut bindings::vm_fault) -> bindings::vm_fault_t {
        // SAFETY: By the VFS's contract, which holds a reference to the page, and takes it back locked.
        unsafe {
            let (file, folio) = (
                helpers::nwfs_fault_file(fault),
                helpers::nwfs_page_folio((*fault).page),
            );
            let (fs, inode) = Inode::with_fs::<T>((*file).f_inode);
            helpers::nwfs_sb_start_pagefault(inode.superblock().raw());
            bindings::file_update_time(file);
            helpers::nwfs_folio_lock(folio);
            let outcome = if helpers::nwfs_folio_mapping(folio) != inode.mapping() {
                bindings::folio_unlock(folio);
                bindings::vm_fault_reason_VM_FAULT_NOPAGE
            } else {
                let mut locked = LockedFolio::from_locked(folio);
                match fs.make_writable(inode, &mut locked) {
                    Ok(()) => {
                        bindings::folio_wait_stable(folio);
                        helpers::nwfs_folio_put(locked.into_raw());
                        bindings::vm_fault_reason_VM_FAULT_LOCKED
                    }
                    Err(error) if error == ENOMEM => bindings::vm_fault_reason_VM_FAULT_OOM,
                    Err(_) => bindings::vm_fault_reason_VM_FAULT_SIGBUS,
                }
            };
            helpers::nwfs_sb_end_pagefault(inode.superblock().raw());
            outcome
        }
    }
}
