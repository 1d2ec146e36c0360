// SPDX-License-Identifier: GPL-2.0 OR MIT

//! nwfs in the kernel: a file system on nameless writes, and on any block device.
//!
//! `portable` has the format, the journal, the trees, recovery and migrations, and is the same code as
//! under FUSE. `home` gives it memory and a device. The other modules join it to the VFS and the page
//! cache. `Documentation/reference/porting.md` is a guide to all that.
//!
//! Locks are taken in this order: an inode's, its `invalidate_lock`, a folio's, the volume's. Nothing
//! under the volume's lock waits for a folio or touches a program's memory, so write-back and reclaim
//! can always get it.

#![deny(unsafe_code)]

include!("../rust/flashbed.rs");
#[allow(unsafe_code)]
#[path = "../rust/vfs/mod.rs"]
mod vfs;

mod home;
// Some of it is for the tools alone.
#[allow(dead_code, unreachable_pub, unused_imports, clippy::useless_conversion)]
mod portable;

mod commit;
mod direct;
mod directory;
mod file;
mod inode;
mod mount;
mod read;
mod resize;
mod superblock;
mod write;

use kernel::prelude::*;

module! {
    type: Nwfs,
    name: "nwfs",
    description: "File system on nameless writes",
    license: "Dual MIT/GPL",
    alias: ["fs-nwfs"],
}

#[pin_data]
struct Nwfs {
    #[pin]
    registration: vfs::Registration,
}

impl kernel::InPlaceModule for Nwfs {
    fn init(_module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            registration <- vfs::Registration::new::<mount::Mount>(),
        })
    }
}
