// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Times and addresses.

use core::ops::{Add, Sub};

/// The size of the sectors that the host addresses.
pub const SECTOR_BYTES: u64 = 512;

/// A point in time or a duration. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Nanos(pub u64);

impl Nanos {
    /// A time that does not come.
    pub const NEVER: Self = Self(u64::MAX);
}

impl Add for Nanos {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Nanos {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

/// A unit of the host's address space. A unit is 4 KiB, or a page if that is smaller.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Logical(pub u64);

impl Logical {
    /// In the OOB of a unit that was written without an address.
    pub const NAMELESS: Self = Self(u64::MAX);
    /// In that of a unit whose bytes an object or key-value store has laid out.
    pub(crate) const OWN: Self = Self(u64::MAX - 2);
}

/// A unit of flash. The units of a block are numbered together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Physical(pub u64);

/// What a nameless write calls a unit of data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C)]
pub struct Name {
    /// Where it is. The address is used again once the data has left it.
    pub address: u64,
    /// The sequence number of its write, which is never used again and stays when it migrates.
    pub stamp: u64,
}

/// What an object is called.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ObjectId {
    pub(crate) high: u64,
    pub(crate) low: u64,
}

impl ObjectId {
    pub(crate) fn next(self) -> Option<Self> {
        u128::from(self).checked_add(1).map(Self::from)
    }
}

impl From<u128> for ObjectId {
    fn from(id: u128) -> Self {
        Self {
            high: (id >> 64) as u64,
            low: id as u64,
        }
    }
}

impl From<ObjectId> for u128 {
    fn from(id: ObjectId) -> Self {
        (Self::from(id.high) << 64) | Self::from(id.low)
    }
}

/// In a descriptor, an id stands in place of the name.
impl From<Name> for ObjectId {
    fn from(name: Name) -> Self {
        Self {
            high: name.stamp,
            low: name.address,
        }
    }
}

impl From<ObjectId> for Name {
    fn from(id: ObjectId) -> Self {
        Self {
            address: id.low,
            stamp: id.high,
        }
    }
}

/// What a client keeps beside a nameless unit, to find its owner again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Metadata(pub [u8; 48]);

impl Default for Metadata {
    fn default() -> Self {
        Self([0; 48])
    }
}

impl Metadata {
    fn word(&self, index: usize) -> u64 {
        let bytes = self.0.get(8 * index..).and_then(|rest| rest.first_chunk());
        bytes.map_or(0, |bytes| u64::from_le_bytes(*bytes))
    }

    fn with_word(mut self, index: usize, word: u64) -> Self {
        let bytes = self.0.iter_mut().skip(8 * index).zip(word.to_le_bytes());
        bytes.for_each(|(slot, byte)| *slot = byte);
        self
    }

    /// For `ftl=fsdv`: that of a unit of the file `inode`. 0 is no file.
    pub fn of_inode(inode: u64) -> Self {
        Self::default().with_word(0, inode)
    }

    /// The reverse of [`Metadata::of_inode`].
    pub fn inode(&self) -> u64 {
        self.word(0)
    }

    /// For a unit that `ftl=fsdv` has copied to another address: the sequence number of its source.
    pub(crate) fn original(&self) -> u64 {
        self.word(1)
    }

    pub(crate) fn for_copy_of(self, sequence: u64) -> Self {
        self.with_word(1, sequence)
    }
}

/// What a sub-typed command says, or is told, about one unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Descriptor {
    /// Its name.
    pub name: Name,
    /// In a migration and its acknowledgement: the migration's sequence number. From `get_address`:
    /// the physical address.
    pub ticket: u64,
    /// Its metadata.
    pub metadata: Metadata,
}

impl Descriptor {
    /// For `ftl=fsdv`: the unit at `address`, which belongs to the file `inode`, or to none for 0.
    pub fn in_file(address: u64, inode: u64) -> Self {
        Self {
            name: Name { address, stamp: 0 },
            ticket: 0,
            metadata: Metadata::of_inode(inode),
        }
    }
}

/// How soon the host expects to write data again: from 1, for never, to 255. 0 says nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Temperature(pub u8);

impl Temperature {
    /// That of a write without a hint.
    pub const NONE: Self = Self(0);
    /// The highest.
    pub const HOTTEST: Self = Self(u8::MAX);
    const STEPS: u64 = u8::MAX as u64 - 1;

    /// The one that lies `part` of `whole` of the way from the coldest to the hottest.
    pub fn at(part: u64, whole: u64) -> Self {
        let steps = Self::STEPS.saturating_mul(part).div_ceil(whole.max(1));
        Self(1 + steps.min(Self::STEPS) as u8)
    }

    /// On a scale from 0 to `highest`.
    pub(crate) fn degree(self, highest: u64) -> Option<u64> {
        Some(u64::from(self.0.checked_sub(1)?) * highest / Self::STEPS)
    }

    /// That of a mixture in which `part` of `whole` has this one, and the rest is cold.
    pub(crate) fn scaled(self, part: u64, whole: u64) -> Self {
        let steps = self.degree(Self::STEPS).unwrap_or(Self::STEPS);
        Self::at(steps * part, Self::STEPS * whole)
    }
}

/// What a unit knows of the request that wrote it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Hint {
    /// The request's length, in sectors.
    pub(crate) sectors: u16,
    pub(crate) is_first: bool,
    pub(crate) temperature: Temperature,
    /// Its placement stream, or 0.
    pub(crate) stream: u8,
}

impl Hint {
    pub(crate) fn bytes(self) -> u64 {
        u64::from(self.sectors) * SECTOR_BYTES
    }
}

/// An erase block. Consecutive blocks lie on consecutive planes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block(pub u64);

/// A flash page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Page {
    /// The block that holds it.
    pub block: Block,
    /// Its position in that block.
    pub index: u64,
}

/// An optional address in eight bytes, half of an `Option<u64>`, for use in tables.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Link(u64);

impl Link {
    pub(crate) const NONE: Self = Self(0);

    #[inline]
    pub(crate) fn to(address: u64) -> Self {
        Self(address.wrapping_add(1))
    }

    #[inline]
    pub(crate) fn get(self) -> Option<u64> {
        self.0.checked_sub(1)
    }

    #[inline]
    pub(crate) fn block(self) -> Option<Block> {
        self.get().map(Block)
    }
}
