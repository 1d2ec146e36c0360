// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The file system itself, which the kernel module and the programs in tools/nwfs both compile.
//!
//! It has no `std`, no `unsafe` and no allocation that cannot fail. What it needs of its
//! surroundings, memory, clocks and a way to the device, it takes from `crate::home`.
//!
//! From the bottom up: `format` is what lies on the device, `device` sends commands, `store` caches,
//! journals and allocates blocks, `tree` maps a file's blocks, and `volume` has the operations.
//! All that is special to nameless writes is in `device/migrations.rs`, `volume/writes.rs` and
//! `volume/names.rs`; and to `ftl=fsdv`, in `device/fsdv.rs`, `store/renames.rs` and
//! `volume/direct.rs`.

pub(crate) mod collections;
pub(crate) mod device;
pub(crate) mod error;
pub(crate) mod format;
mod hooks;
mod placement;
pub(crate) mod store;
pub(crate) mod tree;
pub(crate) mod volume;

pub use error::{Error, Result};
pub use format::{InodeNumber, BLOCK, INODES_PER_BLOCK, MAX_FILE_BYTES, MAX_NAME, ROOT};
pub use placement::Placement;
pub use volume::{Access, Attributes, Entry, NewFile, Rename, Usage, Volume};

#[allow(unused_imports, reason = "each home uses some")]
pub(crate) use {
    device::{Command, Device},
    format::{Pointer, Time, BLOCK_BYTES},
    hooks::Hooks,
    store::Missing,
    volume::{Settable, MAX_LINKS, PERMISSIONS},
};
