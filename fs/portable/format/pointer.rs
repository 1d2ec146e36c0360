// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The two ways between a file and a block of its data: the pointer, and the metadata that points back.

use super::{InodeNumber, Layout};
use crate::{
    home::{FromBytes, Immutable, IntoBytes, KnownLayout, Metadata, Name, Unaligned},
    portable::{error::damaged, Result},
};
use zerocopy::{
    little_endian::{U32, U64},
    transmute,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pointer {
    Hole,
    /// A block of the block device.
    Virtual(u64),
    /// A unit that was written namelessly.
    Physical(Name),
    /// A block that has been de-virtualized, by its physical address on `ftl=fsdv`.
    Direct(u64),
    /// Space is counted for the block, but it has no name until it is written. Never on the device,
    /// since all data is written before a commit.
    Promised,
}

impl Pointer {
    /// The address at which its block is read, and overwritten in place.
    pub(crate) fn address(self) -> Option<u64> {
        match self {
            Self::Virtual(address) | Self::Direct(address) => Some(address),
            _ => None,
        }
    }
}

impl Layout {
    /// Whether it can be a physical address of this device.
    pub(crate) fn is_direct(&self, address: u64) -> bool {
        (self.first_direct..u64::MAX).contains(&address)
    }

    /// The reverse of [`Pointer::address`].
    pub(crate) fn pointer_to(&self, address: u64) -> Pointer {
        if address < self.first_direct {
            Pointer::Virtual(address)
        } else {
            Pointer::Direct(address)
        }
    }
}

const ADDRESS_BITS: u32 = 56;
const VIRTUAL: u64 = 1;
const PHYSICAL: u64 = 2;
const DIRECT: u64 = 3;
const PROMISED: u64 = 0xff;

#[derive(Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct StoredPointer {
    tagged_address: U64,
    stamp: U64,
}

impl From<Pointer> for StoredPointer {
    fn from(pointer: Pointer) -> Self {
        let (tag, address, stamp) = match pointer {
            Pointer::Hole => (0, 0, 0),
            Pointer::Virtual(address) => (VIRTUAL, address, 0),
            Pointer::Physical(name) => (PHYSICAL, name.address, name.stamp),
            Pointer::Direct(address) => (DIRECT, 0, address),
            Pointer::Promised => (PROMISED, 0, 0),
        };
        Self {
            tagged_address: ((tag << ADDRESS_BITS) | address).into(),
            stamp: stamp.into(),
        }
    }
}

impl StoredPointer {
    pub(crate) fn is_hole(self) -> bool {
        self.tagged_address == 0
    }

    pub(crate) fn is_direct(self) -> bool {
        self.tagged_address == DIRECT << ADDRESS_BITS
    }

    #[inline]
    pub(crate) fn decode(self, layout: &Layout) -> Result<Pointer> {
        let word = self.tagged_address.get();
        match (word >> ADDRESS_BITS, word % (1 << ADDRESS_BITS)) {
            (0, 0) => Ok(Pointer::Hole),
            (VIRTUAL, address) if layout.heap().contains(&address) => Ok(Pointer::Virtual(address)),
            (PHYSICAL, address) if layout.has_names => Ok(Pointer::Physical(Name {
                address,
                stamp: self.stamp.get(),
            })),
            (DIRECT, 0) if layout.is_direct(self.stamp.get()) => {
                Ok(Pointer::Direct(self.stamp.get()))
            }
            (PROMISED, 0) if layout.has_names => Ok(Pointer::Promised),
            _ => Err(damaged!("pointer {word:#x} leads nowhere")),
        }
    }
}

/// The metadata of a nameless unit: whose block it is.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Owner {
    pub(crate) volume: U64,
    pub(crate) inode: U32,
    reserved: U32,
    /// Tells the file from an earlier one with its number.
    pub(crate) generation: U64,
    /// The block's offset in the file, in blocks.
    pub(crate) index: U64,
    /// Rises with time, and so tells what was written since the last commit.
    pub(crate) version: U64,
    more_reserved: U64,
}

impl Owner {
    pub(crate) fn new(
        volume: u64,
        inode: InodeNumber,
        generation: U64,
        index: u64,
        version: U64,
    ) -> Self {
        Self {
            volume: volume.into(),
            inode: inode.into(),
            reserved: 0.into(),
            generation,
            index: index.into(),
            version,
            more_reserved: 0.into(),
        }
    }
}

impl From<Metadata> for Owner {
    fn from(metadata: Metadata) -> Self {
        transmute!(metadata.0)
    }
}

impl From<Owner> for Metadata {
    fn from(owner: Owner) -> Self {
        Self(transmute!(owner))
    }
}
