// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a drive tells the host unasked.

use crate::model::types::{Descriptor, Nanos};

/// How many of the latest events a drive keeps.
pub const KEPT_EVENTS: u64 = 256;

/// A nameless unit has moved. Both its names work until the client acknowledges `unit`.
///
/// A unit has one migration pending at a time. If it moves again meanwhile, the next is announced
/// when this one is acknowledged. So a client can deal with migrations in any order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Migration {
    /// The address that the client knows.
    pub old_address: u64,
    /// The new name, the migration's sequence number, and the unit's metadata.
    pub unit: Descriptor,
}

/// A de-virtualizer asks the file system to write back a file or a block, and drop it from its cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlushRequest {
    /// The argument of the `flush_done` that answers it.
    pub ticket: u64,
    /// The file with its inode, or else the block at its address.
    pub unit: Descriptor,
}

/// What an event is about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// A block was cleaned. The value is the units copied, which is 0 for a hybrid's log block.
    #[default]
    Cleaning = 1,
    /// A worn block took cold data. The value is the units copied.
    Wear = 2,
    /// A nameless device has under a 16th of its capacity free. The value is the free units.
    SpaceLow = 3,
    /// An object was made. This and the next four come only after the object command `subscribe`.
    Created = 4,
    /// Its data or attributes were changed.
    Changed = 5,
    /// It was deleted.
    Deleted = 6,
    /// A page of it was rebuilt from its parity.
    Repaired = 7,
    /// A page of it could not be.
    Lost = 8,
    /// The power has come back after a cut. The value is the nanoseconds that recovery took.
    PowerOn = 9,
}

/// A bit for each kind that is about an object.
pub const OBJECT_EVENTS: u64 = 0x1f << EventKind::Created as u64;

/// Something that a client may like to know, and need not answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Event {
    /// From 1 up, without gaps but for the events that were dropped.
    pub sequence: u64,
    /// The arrival of the command that caused it.
    pub time: Nanos,
    /// What happened.
    pub kind: EventKind,
    /// Depends on the kind.
    pub value: u64,
}
