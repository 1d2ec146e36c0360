// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The journal's own blocks, and those of the de-virtualizer's log.

use super::Tree;
use crate::home::{Descriptor, FromBytes, Immutable, IntoBytes, KnownLayout, Name, Unaligned};
use zerocopy::little_endian::{U32, U64};

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct JournalHeader {
    /// The number of the transaction at the start of the journal.
    pub(crate) sequence: U64,
    /// 1 after an unmount.
    pub(crate) is_clean: U32,
}

/// What changes about the volume as a whole. It is in every transaction.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Summary {
    /// The blocks of the heap that are in use.
    pub(crate) allocated: U64,
    /// The pointers that are physical, direct or promised.
    pub(crate) named: U64,
    pub(crate) inodes: U64,
    /// For the next inode.
    pub(crate) generation: U64,
    /// For the next nameless writes.
    pub(crate) version: U64,
    pub(crate) inode_table: Tree,
    pub(crate) inode_bitmap: Tree,
}

/// A block that is in a transaction.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Logged {
    pub(crate) home: U64,
    pub(crate) checksum: U32,
}

/// Describes the blocks that follow it. Their checksums show whether the transaction is whole, so it
/// needs no commit block.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Transaction {
    pub(crate) count: U32,
    /// 0 if the transaction goes on, with another such block.
    pub(crate) is_last: U32,
    pub(crate) blocks: [Logged; Self::CAPACITY],
}

impl Transaction {
    pub(crate) const CAPACITY: usize = 339;
}

/// A mapping that is to be removed once a transaction is committed.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct StoredRename {
    old: U64,
    stamp: U64,
    /// 0 in an empty slot.
    new: U64,
}

impl From<Descriptor> for StoredRename {
    fn from(unit: Descriptor) -> Self {
        Self {
            old: unit.name.address.into(),
            stamp: unit.name.stamp.into(),
            new: unit.ticket.into(),
        }
    }
}

impl StoredRename {
    pub(crate) fn decode(&self) -> Option<Descriptor> {
        let name = Name {
            address: self.old.get(),
            stamp: self.stamp.get(),
        };
        (self.new != 0).then(|| Descriptor {
            name,
            ticket: self.new.get(),
            ..Descriptor::default()
        })
    }
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Renames(pub(crate) [StoredRename; Self::CAPACITY]);

impl Renames {
    pub(crate) const CAPACITY: usize = 170;
}
