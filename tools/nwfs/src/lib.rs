// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A file system in the shape of ext3 that runs on nameless writes, and on any block device.
//!
//! It follows Section 4.3 of Yiying Zhang, *De-indirection for Flash-based Solid State Drives*.
//! `flashbedd` serves a [`Volume`] through FUSE, and it works as well on a device in this process:
//!
//! ```
//! use flashbed_client::Emulator;
//! use nwfs::{Access, NewFile, Options, Volume, ROOT};
//!
//! let device = Emulator::with_settings("ftl=nameless capacity=64MiB")?;
//! let mut volume = nwfs::mkfs(device.channel(), &Options::default())?;
//! let file = volume.create(ROOT, b"greeting", NewFile::regular(0o644))?.inode;
//! volume.write(file, 0, b"hello")?;
//! volume.unmount()?;
//!
//! let mut volume = Volume::open(device.channel(), Access::ReadOnly)?;
//! assert_eq!(volume.read(file, 0, 100)?, b"hello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The file system itself is in fs/portable, which the kernel module shares. Here, `home` gives it
//! memory and a device, and `mounted` the files' data, for which there is no page cache. On a drive
//! with objects, an [`ObjectVolume`] takes the place of all that.

#![forbid(unsafe_code)]

mod allocator;
mod claim;
mod devirtualizer;
mod files;
mod fsck;
mod home;
mod mkfs;
mod mount_options;
mod mounted;
mod objects;
#[cfg_attr(
    not(test),
    allow(dead_code, reason = "only the kernel and the tests have a page cache")
)]
#[path = "../../../fs/portable/mod.rs"]
mod portable;
#[cfg(test)]
mod tests;

// For what the tests share with those outside the crate.
#[cfg(test)]
extern crate self as nwfs;

use portable::{device, error, format, store, tree, volume};

pub use allocator::Allocator;
pub use claim::Claim;
pub use devirtualizer::{Granularity, Loan, Online, Outcome, Run};
pub use files::Files;
pub use fsck::{fsck, Findings};
pub use home::Saw;
pub use mkfs::{mkfs, Options};
pub use mount_options::MountOptions;
pub use mounted::{indirect_blocks, Changes};
pub use objects::ObjectVolume;
pub use portable::{
    Access, Attributes, Entry, Error, InodeNumber, NewFile, Placement, Rename, Result, Usage,
    Volume, BLOCK, INODES_PER_BLOCK, MAX_FILE_BYTES, MAX_NAME, ROOT,
};
