// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a device tells its clients.

use crate::{Command, Descriptor, Event, EventKind, FlushRequest, Migration};
use flashbed_ftl::upcall::OBJECT_EVENTS;
use serde_json::{json, Value};

/// One message from a device.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Upcall {
    /// Store the new name, and only then acknowledge it.
    ///
    /// If the stamp is not one of yours, the unit is another client's, or has been freed since, or
    /// its write has not been reaped yet. In that last case, keep the migration until it has.
    Migration(Migration),
    /// It needs no answer.
    Event {
        /// What happened.
        event: Event,
        /// How many events this channel missed just before it.
        dropped: u64,
    },
    /// An event about an object, of a kind that [`crate::Objects::watch`] has asked for.
    Object {
        /// What happened.
        event: Event,
        /// To which.
        id: u128,
        /// How many events this channel missed just before it.
        dropped: u64,
    },
    /// Write back what it names, drop that from any cache, and send `FLASHBED_FLUSH_DONE`.
    FlushRequest(FlushRequest),
    /// For [`crate::KernelChannel::answer`]. Its tag is its sequence number.
    Forwarded(Command),
}

/// A unit's name and ticket, and its metadata in hexadecimal without the zeros at the end.
pub fn unit_to_json(unit: &Descriptor) -> Value {
    let bytes = &unit.metadata.0;
    let len = bytes
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1);
    let metadata = String::from_iter(bytes[..len].iter().map(|byte| format!("{byte:02x}")));
    json!({"address": unit.name.address, "stamp": unit.name.stamp, "ticket": unit.ticket, "metadata": metadata})
}

impl Upcall {
    pub(crate) fn of_event(event: Event, id: u128, dropped: u64) -> Self {
        match (OBJECT_EVENTS >> event.kind as u64) & 1 {
            0 => Self::Event { event, dropped },
            _ => Self::Object { event, id, dropped },
        }
    }

    /// As the tools print it.
    pub fn to_json(&self) -> Value {
        match self {
            Self::Migration(Migration { old_address, unit }) => json!({
                "kind": "migration", "sequence": unit.ticket, "old_address": old_address, "unit": unit_to_json(unit),
            }),
            Self::Event { event, dropped } => {
                let name = match event.kind {
                    EventKind::Cleaning => "cleaning",
                    EventKind::Wear => "wear",
                    EventKind::SpaceLow => "space_low",
                    EventKind::Created => "created",
                    EventKind::Changed => "changed",
                    EventKind::Deleted => "deleted",
                    EventKind::Repaired => "repaired",
                    EventKind::Lost => "lost",
                    EventKind::PowerOn => "power_on",
                    _ => "other",
                };
                json!({
                    "kind": "event", "sequence": event.sequence, "event": name, "time_ns": event.time.0,
                    "value": event.value, "dropped": dropped,
                })
            }
            &Self::Object { event, id, dropped } => {
                let mut json = Self::Event { event, dropped }.to_json();
                json["object"] = format!("{id:#x}").into();
                json
            }
            Self::FlushRequest(FlushRequest { ticket, unit }) => json!({
                "kind": "flush_request", "sequence": ticket, "address": unit.name.address, "inode": unit.metadata.inode(),
            }),
            Self::Forwarded(command) => json!({
                "kind": "forwarded", "sequence": command.tag, "subtype": command.subtype, "address": command.address,
                "argument": command.argument, "count": command.count, "data_len": command.data.len(),
            }),
        }
    }
}
