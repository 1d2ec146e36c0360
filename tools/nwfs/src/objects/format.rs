// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a volume has in its objects. Documentation/reference/nwfs-format.md describes it. Nothing read is trusted.

use crate::{
    format::{is_file_type, Time},
    Attributes, InodeNumber, MAX_NAME,
};
use flashbed_client::Pattern;
use zerocopy::{
    little_endian::{U32, U64},
    FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned,
};

/// The ids of a volume's objects. The rest of an id is the inode's number, or 0 for the superblock.
pub(super) const OURS: Pattern = Pattern {
    mask: u128::MAX << 32,
    bits: (u32::from_be_bytes(*b"nwfs") as u128) << 96,
};
pub(super) const SUPERBLOCK: u128 = OURS.bits;
pub(super) const VERSION: u32 = 1;

pub(super) fn id_of(inode: InodeNumber) -> u128 {
    OURS.bits | u128::from(inode)
}

/// A place for a name in a directory's data.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Slot {
    /// 0 if it is free.
    pub(super) inode: U32,
    len: u8,
    name: [u8; MAX_NAME],
}

pub(super) const SLOT: u64 = size_of::<Slot>() as u64;

impl Slot {
    pub(super) fn new(inode: InodeNumber, name: &[u8]) -> Self {
        let mut slot = Self {
            inode: inode.into(),
            len: name.len() as u8,
            ..Self::new_zeroed()
        };
        slot.name[..name.len()].copy_from_slice(name);
        slot
    }

    pub(super) fn name(&self) -> &[u8] {
        &self.name[..self.len.into()]
    }
}

/// One write of a rename.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Step {
    /// 0 if there is none.
    pub(super) directory: U32,
    pub(super) index: U32,
    pub(super) slot: Slot,
}

/// The data of its object.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Superblock {
    pub(super) version: U32,
    pub(super) is_mounted: U32,
    /// The rename that is under way, which the next mount does again.
    pub(super) rename: [Step; 2],
}

/// The attributes of a file's object. Its links are counted when the volume is mounted.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Inode {
    pub(super) mode: U32,
    pub(super) uid: U32,
    pub(super) gid: U32,
    pub(super) device: U32,
    pub(super) generation: U64,
    pub(super) accessed: Time,
    pub(super) modified: Time,
    pub(super) changed: Time,
    pub(super) created: Time,
}

impl Inode {
    pub(super) fn file_type(&self) -> u32 {
        self.mode.get() & libc::S_IFMT
    }

    pub(super) fn is_sound(&self) -> bool {
        is_file_type(self.file_type())
    }

    pub(super) fn attributes(&self, inode: InodeNumber, links: u32, size: u64) -> Attributes {
        Attributes {
            inode,
            generation: self.generation.get(),
            mode: self.mode.get(),
            uid: self.uid.get(),
            gid: self.gid.get(),
            links,
            device: self.device.get(),
            size,
            blocks: size.div_ceil(crate::BLOCK as u64),
            accessed: self.accessed.into(),
            modified: self.modified.into(),
            changed: self.changed.into(),
            created: self.created.into(),
        }
    }
}
