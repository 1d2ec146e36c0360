// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Times and addresses.

use core::ops::{Add, Sub};

/// The size of the sectors that the host addresses.
pub const SECTOR_BYTES: u64 = 512;

/// A point in time or a duration. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Nanos(pub u64);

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
}

/// A unit of flash. The units of a block are numbered together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Physical(pub u64);

/// What a nameless write calls a unit of data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Name {
    /// Where it is. The address is used again once the data has left it.
    pub address: u64,
    /// The sequence number of its write, which is never used again and stays when it migrates.
    pub stamp: u64,
}

/// What a client keeps beside a nameless unit, to find its owner again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Metadata(pub [u8; 48]);

impl Default for Metadata {
    fn default() -> Self {
        Self([0; 48])
    }
}

/// What a sub-typed command says, or is told, about one unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Descriptor {
    /// Its name.
    pub name: Name,
    /// In a migration and its acknowledgement: the migration's sequence number.
    pub ticket: u64,
    /// Its metadata.
    pub metadata: Metadata,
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
