// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A block of metadata.

use crate::{
    home::{self, Boxed, FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned},
    portable::Result,
};
use core::fmt;
use zerocopy::little_endian::{U32, U64};

/// The number of an inode. No file has 0 or the highest.
pub type InodeNumber = u32;

/// The bytes in a block.
pub const BLOCK: usize = 4096;
pub(crate) const BLOCK_BYTES: u64 = BLOCK as u64;
pub(crate) const BODY: usize = BLOCK - 16;
const INDEX_BITS: u32 = 56;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Superblock = 1,
    Summary = 2,
    JournalHeader = 3,
    Transaction = 4,
    Groups = 5,
    Bitmap = 6,
    Indirect = 7,
    Inodes = 8,
    InodeBitmap = 9,
    Directory = 10,
    Symlink = 11,
    Renames = 12,
}

/// The one place that a block can have in the volume. Its reader knows what to expect, so a stray
/// pointer is noticed, and no tree can have a cycle or a shared branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub(crate) kind: Kind,
    pub(crate) owner: InodeNumber,
    pub(crate) index: u64,
}

impl Kind {
    /// The label of a block that belongs to the volume itself.
    pub(crate) fn at(self, index: u64) -> Label {
        self.of(0, index)
    }

    pub(crate) fn of(self, owner: InodeNumber, index: u64) -> Label {
        Label {
            kind: self,
            owner,
            index,
        }
    }
}

impl Label {
    fn place(self) -> u64 {
        ((self.kind as u64) << INDEX_BITS) | (self.index % (1 << INDEX_BITS))
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { owner, index, .. } = self;
        match self.kind {
            Kind::Superblock => write!(f, "the superblock"),
            Kind::Summary => write!(f, "the summary"),
            Kind::JournalHeader => write!(f, "the journal's header"),
            Kind::Transaction => write!(f, "transaction {index}"),
            Kind::Groups => write!(f, "block {index} of the group table"),
            Kind::Bitmap => write!(f, "the bitmap of group {index}"),
            Kind::Indirect => write!(f, "an indirect block of inode {owner}"),
            Kind::Inodes => write!(f, "block {index} of the inode table"),
            Kind::InodeBitmap => write!(f, "block {index} of the inode bitmap"),
            Kind::Directory => write!(f, "block {index} of directory {owner}"),
            Kind::Symlink => write!(f, "the target of link {owner}"),
            Kind::Renames => write!(f, "the renames of transaction {index}"),
        }
    }
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Block {
    pub(crate) checksum: U32,
    owner: U32,
    place: U64,
    pub(crate) body: [u8; BODY],
}

impl Block {
    pub(crate) fn new(label: Label) -> Result<Boxed<Self>> {
        let mut block = home::zeroed::<Self>()?;
        (block.owner, block.place) = (label.owner.into(), label.place().into());
        Ok(block)
    }

    /// The whole blocks in `bytes`.
    pub(crate) fn all_in(bytes: &[u8]) -> &[Self] {
        <[Self]>::ref_from_prefix(bytes).map_or(&[], |(blocks, _)| blocks)
    }

    pub(crate) fn has(&self, label: Label) -> bool {
        self.owner == label.owner && self.place == label.place()
    }

    pub(crate) fn owner(&self) -> InodeNumber {
        self.owner.get()
    }

    pub(crate) fn index(&self) -> u64 {
        self.place.get() % (1 << INDEX_BITS)
    }

    /// With the volume's identity in it, what an earlier volume left behind is never valid.
    fn sum(&self, volume: u64) -> u32 {
        let start = home::crc32(0, &volume.to_le_bytes());
        home::crc32(start, &self.as_bytes()[size_of::<U32>()..])
    }

    pub(crate) fn seal(&mut self, volume: u64) {
        self.checksum = self.sum(volume).into();
    }

    pub(crate) fn is_sealed(&self, volume: u64) -> bool {
        self.checksum == self.sum(volume)
    }

    /// The start of the body, as a `T`.
    pub(crate) fn get<T: FromBytes + Immutable + KnownLayout + Unaligned>(&self) -> &T {
        const { assert!(size_of::<T>() <= BODY) };
        T::ref_from_prefix(&self.body)
            .unwrap_or_else(|_| unreachable!("it fits, and needs no alignment"))
            .0
    }

    pub(crate) fn get_mut<T: FromBytes + IntoBytes + KnownLayout + Unaligned>(&mut self) -> &mut T {
        const { assert!(size_of::<T>() <= BODY) };
        T::mut_from_prefix(&mut self.body)
            .unwrap_or_else(|_| unreachable!("it fits, and needs no alignment"))
            .0
    }
}
