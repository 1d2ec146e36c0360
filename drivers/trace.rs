// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the tracepoints are told.

use crate::{
    device::Device,
    model::{
        drive::{commands::Spec, Drive},
        upcall::EventKind,
    },
    platform::Kernel,
    sys::{abi::*, tracepoints},
};
use kernel::str::CStr;

/// A sub-typed `command` has been carried out, refused or answered, and has its results filled in.
/// It may be called in any context.
#[inline]
pub(crate) fn command(device: &Device, command: &flashbed_command) {
    if tracepoints::traces_commands() {
        tracepoints::command(&device.name, name_of(command.subtype), command);
    }
}

#[cold]
fn name_of(subtype: u32) -> &'static str {
    match Spec::numbered(subtype) {
        Some(spec) => spec.name,
        None if (FLASHBED_FORWARDED_FIRST..=FLASHBED_FORWARDED_LAST).contains(&subtype) => {
            "forwarded"
        }
        None => "unknown",
    }
}

/// Shows the events and migrations since the drive had this upcall `mark` and this `last_event`.
#[cold]
pub(crate) fn upcalls(device: &CStr, drive: &Drive<Kernel>, mark: u64, last_event: u64) {
    if tracepoints::traces_events() {
        events(device, drive, last_event);
    }
    if tracepoints::traces_migrations() {
        // The rest of the mark is the FTL's: on one that migrates, the ticket of the latest migration.
        migrations(device, drive, mark - last_event);
    }
}

fn events(device: &CStr, drive: &Drive<Kernel>, mut after: u64) {
    while let Some(event) = drive.next_event(after) {
        if event.sequence > after + 1 {
            tracepoints::events_missed(device, event.sequence - after - 1);
        }
        after = event.sequence;
        match event.kind {
            EventKind::Cleaning => tracepoints::gc(device, after, event.time.0, event.value),
            EventKind::Wear => {
                tracepoints::wear_levelling(device, after, event.time.0, event.value)
            }
            _ => {}
        }
    }
}

fn migrations(device: &CStr, drive: &Drive<Kernel>, mut after: u64) {
    while let Some(migration) = drive.next_migration(after) {
        let (old, new) = (migration.old_address, migration.unit.name);
        after = migration.unit.ticket;
        tracepoints::migration(device, after, new.stamp, old, new.address);
    }
}
