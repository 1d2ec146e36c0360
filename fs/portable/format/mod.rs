// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What lies on the device. Documentation/reference/nwfs-format.md describes it byte by byte.
//!
//! Nothing here does I/O, and nothing that it reads is trusted.

pub(crate) mod bitmap;
mod block;
pub(crate) mod directory;
mod inode;
mod journal;
mod pointer;
mod superblock;

pub(crate) use block::{Block, Kind, Label, BLOCK_BYTES, BODY};
pub use block::{InodeNumber, BLOCK};
pub use directory::MAX_NAME;
pub(crate) use inode::{
    is_file_type, Inode, Slot, Time, Tree, BITMAP, DIRECT, FAN_OUT, LEVELS, TABLE,
};
pub use inode::{INODES_PER_BLOCK, MAX_FILE_BYTES, ROOT};
pub(crate) use journal::{JournalHeader, Logged, Renames, StoredRename, Summary, Transaction};
pub(crate) use pointer::{Owner, Pointer, StoredPointer};
pub(crate) use superblock::{Layout, Superblock, GROUPS_PER_BLOCK};
