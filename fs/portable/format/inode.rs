// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An inode.

use super::{InodeNumber, StoredPointer, BLOCK, BODY};
use crate::home::{self, posix, FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};
use zerocopy::little_endian::{I64, U32, U64};

/// The root directory.
pub const ROOT: InodeNumber = 1;

/// The numbers that no file has. They own the blocks of the inode table and of its bitmap.
pub(crate) const TABLE: InodeNumber = 0;
pub(crate) const BITMAP: InodeNumber = InodeNumber::MAX;

/// The inodes in a block of the inode table.
pub const INODES_PER_BLOCK: usize = BODY / size_of::<Slot>();
/// The pointers in an indirect block.
pub(crate) const FAN_OUT: usize = BODY / size_of::<StoredPointer>();
pub(crate) const DIRECT: usize = 21;
pub(crate) const LEVELS: u32 = 4;

/// The size of the largest file, a little under 16 TiB.
pub const MAX_FILE_BYTES: u64 = {
    let fan_out = FAN_OUT as u64;
    (DIRECT as u64 + (fan_out.pow(LEVELS + 1) - fan_out) / (fan_out - 1)) * BLOCK as u64
};

/// The top of a file's map: direct pointers, and then one for each depth of indirect blocks.
#[derive(Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Tree {
    /// With the indirect ones.
    pub(crate) blocks: U64,
    pub(crate) roots: [StoredPointer; DIRECT + LEVELS as usize],
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub(crate) struct Time {
    seconds: I64,
    nanos: U32,
}

impl Time {
    pub(crate) fn new(seconds: i64, nanos: u32) -> Self {
        Self {
            seconds: seconds.into(),
            nanos: nanos.into(),
        }
    }

    pub(crate) fn now() -> Self {
        home::time()
    }

    pub(crate) fn seconds(self) -> i64 {
        self.seconds.get()
    }

    /// Less than a second, whatever is stored.
    pub(crate) fn nanos(self) -> u32 {
        self.nanos.get().min(999_999_999)
    }
}

/// All of an inode but its tree, which is too large to be copied about.
#[derive(Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Inode {
    /// As in `stat`. 0 if the inode is free.
    pub(crate) mode: U32,
    pub(crate) uid: U32,
    pub(crate) gid: U32,
    /// 0 for an orphan, which lives on only while it is open.
    pub(crate) links: U32,
    pub(crate) device: U32,
    /// The directory that holds this one. Of any other file, that in which it was made.
    pub(crate) parent: U32,
    pub(crate) generation: U64,
    pub(crate) size: U64,
    pub(crate) accessed: Time,
    pub(crate) modified: Time,
    pub(crate) changed: Time,
    pub(crate) created: Time,
    pub(crate) reserved: U64,
}

/// An entry of the inode table.
#[derive(Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Slot {
    pub(crate) inode: Inode,
    pub(crate) tree: Tree,
}

/// Whether it is one of the `S_IF` constants.
pub(crate) fn is_file_type(file_type: u32) -> bool {
    use posix::{S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG, S_IFSOCK};
    matches!(
        file_type,
        S_IFREG | S_IFDIR | S_IFLNK | S_IFCHR | S_IFBLK | S_IFIFO | S_IFSOCK
    )
}

impl Inode {
    /// One of the `S_IF` constants, or 0.
    pub(crate) fn file_type(&self) -> u32 {
        self.mode.get() & posix::S_IFMT
    }

    pub(crate) fn is_directory(&self) -> bool {
        self.file_type() == posix::S_IFDIR
    }

    pub(crate) fn is_regular(&self) -> bool {
        self.file_type() == posix::S_IFREG
    }

    pub(crate) fn is_sound(&self) -> bool {
        is_file_type(self.file_type()) && self.size.get() <= MAX_FILE_BYTES
    }

    /// Notes that the contents have changed.
    pub(crate) fn touch(&mut self) {
        self.modified = Time::now();
        self.changed = self.modified;
    }

    pub(crate) fn add_links(&mut self, count: i32) {
        self.links = self.links.get().saturating_add_signed(count).into();
        self.changed = Time::now();
    }
}
