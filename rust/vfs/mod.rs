// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Safe wrappers over the VFS, for a file system on a block device whose blocks are pages. All of
//! nwfs.ko's `unsafe` is here, and in `client`.
//!
//! A file system implements four traits, one for each of the kernel's tables: [`FileSystem`],
//! [`InodeOperations`], [`FileOperations`] and [`AddressSpaceOperations`].

mod address_space;
mod device;
mod direct;
mod file;
mod folio;
mod helpers;
mod inode;
mod inode_operations;
pub(crate) mod memory;
mod mount;
mod superblock;
mod worker;

pub(crate) use address_space::{AddressSpaceOperations, Readahead, Writeback};
pub(crate) use device::{with_stack_for_driver, BlockDevice, WakingChannel};
pub(crate) use direct::{DirectIo, UserPage};
pub(crate) use file::{DirectoryReader, File, FileOperations, Kiocb};
pub(crate) use folio::{LockedFolio, PageData, WritebackFolio};
pub(crate) use inode::{Inode, InodeRef, Stat, Timespec};
pub(crate) use inode_operations::{InodeOperations, SetAttributes};
pub(crate) use mount::{MountContext, Registration};
pub(crate) use superblock::{FileSystem, Statistics, SuperBlock};
pub(crate) use worker::Worker;

use kernel::{bindings, prelude::*};

/// The error with the positive number `errno`.
pub(crate) fn error(errno: u32) -> Error {
    Error::from_errno(-(errno as c_int))
}

/// For a function that returns a count or an errno.
fn to_count(status: isize) -> Result<usize> {
    usize::try_from(status).map_err(|_| Error::from_errno(status as c_int))
}

/// The reverse.
fn from_count(result: Result<usize>) -> isize {
    result.map_or_else(|error| error.to_errno() as isize, |count| count as isize)
}

fn to_status(result: Result) -> c_int {
    result.map_or_else(Error::to_errno, |()| 0)
}

/// The time that the VFS would give a file now.
pub(crate) fn current_time() -> Timespec {
    helpers::nwfs_current_time()
}

/// As zlib's `crc32`.
pub(crate) fn crc32(before: u32, bytes: &[u8]) -> u32 {
    // SAFETY: It reads only the slice.
    !unsafe { helpers::nwfs_crc32(!before, bytes.as_ptr(), bytes.len()) }
}

pub(crate) fn random() -> u64 {
    // SAFETY: It works in any context.
    unsafe { bindings::get_random_u64() }
}

/// Lets others run.
pub(crate) fn relax() {
    helpers::nwfs_cond_resched();
}

/// Gives `EINTR` if the task has been killed.
pub(crate) fn check_killed() -> Result {
    match helpers::nwfs_fatal_signal_pending() {
        true => Err(EINTR),
        false => Ok(()),
    }
}

/// Whether the kernel's rate limit for log messages allows another.
pub(crate) fn may_log() -> bool {
    // SAFETY: The argument is a static C string.
    unsafe { bindings::__printk_ratelimit(c"nwfs".as_char_ptr()) != 0 }
}
