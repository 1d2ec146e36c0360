// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `remap`, `share`, transactions and `barrier`: the commands that spare a file system its second write, or its wait.

use crate::model::{
    drive::{Drive, Medium},
    parts::command::Call,
    prelude::*,
};
use core::ops::Range;

/// The sub-type of `begin`.
pub(crate) const BEGIN: u32 = 9;

plug_in! {
    commands {
        7 remap Logical Changes Pairs, data Absent, descriptors Absent => remap;
        8 share Logical Changes Pairs, data Absent, descriptors Absent => share;
        9 begin Logical Changes Marks, data Absent, descriptors Absent => begin;
        10 commit Logical Changes Ends, data Absent, descriptors Absent => commit;
        11 abort Logical Changes Ends, data Absent, descriptors Absent => abort;
        12 barrier Logical Changes Marks, data Absent, descriptors Absent => barrier;
    }
    checks { check_settings }
    topics {
        Transactions "Sharing and transactions" {
            settings {
                165 atomic_write_bytes AtomicWriteBytes, Size { min: 0, max: MIB, power_of_two: false }, 0,
                    "The longest atomic write of the block device, a power of two. With 0, it has none.";
            }
            counters {
                99 host_units_remapped HostUnitsRemapped "Units in `remap` commands.";
                100 host_units_shared HostUnitsShared "Units in `share` commands.";
                101 transactions_committed TransactionsCommitted "Transactions that were committed.";
                102 transactions_aborted TransactionsAborted "Those that ended otherwise: by `abort`, a failed command, a closed channel or a power cut.";
                103 host_barriers HostBarriers "`barrier` commands.";
                104 host_atomic_writes HostAtomicWrites "The part of `host_writes` that was atomic. A kernel device sends one within a unit as a plain write.";
                105 journal_programs JournalPrograms "The part of `flash_programs` that was the map journal and its commit records.";
            }
            levels {
                106 transactions_open TransactionsOpen "Transactions that have begun and not ended.";
                107 journal_bytes JournalBytes "The size of the map journal.";
                108 shared_units SharedUnits "The units of flash that sharing saves: the addresses of each, beyond its first.";
            }
        }
    }
}

pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
    config.require(Key::AtomicWriteBytes, "atomic_write_bytes needs ftl=page")?;
    let why = "atomic_write_bytes must be a power of two, or 0";
    SettingError::refuse(
        config.settings.get(Key::AtomicWriteBytes).count_ones() > 1,
        why,
    )
}

/// The units that a command with a second range takes its data from.
pub(crate) fn source<T>(call: &Call<'_, T>) -> Range<u64> {
    call.argument..call.argument + u64::from(call.count)
}

pub(crate) fn remap<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let done = drive.atomically(|_, changes| changes.remap(source(call), call.address))?;
    drive
        .flash
        .count(Work::Other(Stat::HostUnitsRemapped, call.count.into()));
    Ok(done)
}

pub(crate) fn share<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let done = drive.atomically(|_, changes| changes.share(source(call), call.address))?;
    drive
        .flash
        .count(Work::Other(Stat::HostUnitsShared, call.count.into()));
    Ok(done)
}

pub(crate) fn begin<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.begin_change()?;
    call.result = drive.begin_transaction()?.into();
    Ok(drive.now)
}

pub(crate) fn commit<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    _: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.commit_transaction()
}

pub(crate) fn abort<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    _: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.abort_transaction().map(|()| drive.now)
}

pub(crate) fn barrier<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    _: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.set_barrier()?;
    drive.meter.count(Stat::HostBarriers);
    Ok(drive.now)
}
