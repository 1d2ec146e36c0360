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
//! From the bottom up: `format` is what lies on the device, `device` sends commands, `store` caches,
//! journals and allocates blocks, `tree` maps a file's blocks, and `volume` has the operations.
//! All that is special to nameless writes is in `device/migrations.rs`, `volume/data.rs` and
//! `volume/names.rs`; and to `ftl=fsdv`, in `device/fsdv.rs`, `store/renames.rs`, `volume/direct.rs`
//! and `devirtualizer`. On a drive with objects, an [`ObjectVolume`] takes the place of all that.

#![forbid(unsafe_code)]

mod allocator;
mod claim;
mod device;
mod devirtualizer;
mod error;
mod files;
mod format;
mod fsck;
mod mkfs;
mod mount_options;
mod objects;
mod placement;
mod store;
mod tree;
mod volume;

pub use allocator::Allocator;
pub use claim::Claim;
pub use devirtualizer::{Granularity, Loan, Online, Outcome, Run};
pub use error::{Error, Result};
pub use files::Files;
pub use format::{InodeNumber, BLOCK, INODES_PER_BLOCK, MAX_FILE_BYTES, MAX_NAME, ROOT};
pub use fsck::{fsck, Findings};
pub use mkfs::{mkfs, Options};
pub use mount_options::MountOptions;
pub use objects::ObjectVolume;
pub use placement::Placement;
pub use tree::indirect_blocks;
pub use volume::{Access, Attributes, Changes, Entry, NewFile, Rename, Saw, Usage, Volume};
