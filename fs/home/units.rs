// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a command says of each unit.

use crate::flashbed::Unit;

/// What a nameless write calls a unit of data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Name {
    pub(crate) address: u64,
    pub(crate) stamp: u64,
}

/// What the device keeps beside a unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Metadata(pub(crate) [u8; 48]);

impl Default for Metadata {
    fn default() -> Self {
        Self([0; 48])
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Descriptor {
    pub(crate) name: Name,
    pub(crate) ticket: u64,
    pub(crate) metadata: Metadata,
}

impl Descriptor {
    /// For `ftl=fsdv`: the unit at `address`, which belongs to the file `inode`, or to none for 0.
    pub(crate) fn in_file(address: u64, inode: u64) -> Self {
        let mut unit = Self::default();
        unit.name.address = address;
        unit.metadata.0[..size_of::<u64>()].copy_from_slice(&inode.to_le_bytes());
        unit
    }
}

impl From<Unit> for Descriptor {
    fn from(unit: Unit) -> Self {
        Self {
            name: Name {
                address: unit.address,
                stamp: unit.stamp,
            },
            ticket: unit.ticket,
            metadata: Metadata(unit.metadata),
        }
    }
}

impl From<Descriptor> for Unit {
    fn from(unit: Descriptor) -> Self {
        Self {
            address: unit.name.address,
            stamp: unit.name.stamp,
            ticket: unit.ticket,
            metadata: unit.metadata.0,
        }
    }
}
