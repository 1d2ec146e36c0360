// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A reader's place in a drive's queues of upcalls. Those belong to the drive, so any number can read them.

use crate::{channel::to_abi, device::Device, sys::abi::*};

/// The last of each kind that was delivered, if that kind is wanted.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cursor {
    pub(crate) flush_request: Option<u64>,
    pub(crate) migration: Option<u64>,
    pub(crate) event: Option<u64>,
}

pub(crate) fn upcall(kind: u32, sequence: u64) -> flashbed_upcall {
    flashbed_upcall {
        kind,
        sequence,
        ..Default::default()
    }
}

impl Cursor {
    /// Moves past the most urgent upcall that has not been delivered, and returns that.
    pub(crate) fn take(&mut self, device: &Device) -> Option<flashbed_upcall> {
        let drive = device.inspect();
        let request = |after| drive.flush_request(after, device.now());
        if let Some(request) = self.flush_request.and_then(request) {
            self.flush_request = Some(request.ticket);
            return Some(flashbed_upcall {
                unit: to_abi(&request.unit),
                ..upcall(FLASHBED_FLUSH_REQUEST, request.ticket)
            });
        }
        if let Some(migration) = self.migration.and_then(|after| drive.next_migration(after)) {
            self.migration = Some(migration.unit.ticket);
            return Some(flashbed_upcall {
                old_address: migration.old_address,
                unit: to_abi(&migration.unit),
                ..upcall(FLASHBED_MIGRATION, migration.unit.ticket)
            });
        }
        let after = self.event?;
        let (event, id) = drive.next_event_with_object(after)?;
        self.event = Some(event.sequence);
        Some(flashbed_upcall {
            event: event.kind as u32,
            time_ns: device.host_time(event.time),
            value: event.value,
            unit: flashbed_unit {
                address: id as u64,
                stamp: (id >> 64) as u64,
                ..Default::default()
            },
            dropped: event.sequence - after - 1,
            ..upcall(FLASHBED_EVENT, event.sequence)
        })
    }

    pub(crate) fn peek(mut self, device: &Device) -> Option<flashbed_upcall> {
        self.take(device)
    }
}
