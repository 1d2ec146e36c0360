// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The commands of `ftl=fsdv`, after Zhang's Tables 6.1 and 6.2.
//!
//! A descriptor has an address, logical or physical, and an inode at the start of its metadata.

use super::{lease::Phase, retire::Removal, FsdvFtl, LOG_UNITS};
use crate::model::{
    drive::{Drive, Extent, Medium},
    parts::{
        command::{Call, MAX_LOOKS},
        ftl::Ftl,
    },
    prelude::*,
    registry::Registered,
};
use core::ops::Range;

fn address(unit: &Descriptor) -> Logical {
    Logical(unit.name.address)
}

fn validate<P: Platform, F: Medium<P>>(drive: &mut Drive<P, F>, units: &[Descriptor]) -> Result {
    let ftl = FsdvFtl::of(&mut drive.ftl)?;
    units
        .iter()
        .try_for_each(|unit| ftl.validate(&drive.flash, address(unit)))
}

/// Validates `units`, and has each pass `admit`, which knows the bad ranges.
fn admit_all<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    units: &[Descriptor],
    admit: fn(&mut Drive<P, F>, Extent) -> Result,
) -> Result {
    validate(drive, units)?;
    let len = drive.geometry.unit_bytes;
    units.iter().try_for_each(|unit| {
        let offset = address(unit).0.saturating_mul(len);
        admit(drive, Extent { offset, len })
    })
}

/// The addresses of the units of the log that `call` is about.
fn log_range<P: Platform, F: Medium<P>>(
    drive: &Drive<P, F>,
    call: &Call<'_, P::Payload>,
) -> Result<Range<u64>> {
    let end = call.address.saturating_add(call.count.into());
    require(end <= LOG_UNITS, Error::OutOfRange)?;
    let first = drive.config.units();
    Ok(first + call.address..first + end)
}

fn read_all<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    addresses: impl Iterator<Item = Logical>,
    payloads: &mut [Option<P::Payload>],
) -> Result<Nanos> {
    let mut finish = drive.now;
    for (address, payload) in addresses.zip(payloads) {
        let (found, done) = drive.fetch(address)?.unwrap_or_default();
        (*payload, finish) = (found, finish.max(done));
    }
    Ok(finish)
}

fn write_one<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    address: Logical,
    inode: u64,
    payload: &mut Option<P::Payload>,
) -> Result<Nanos> {
    drive.admit(payload)?;
    let mut cell = drive.next_cell(address, payload.take());
    cell.oob.metadata = Metadata::of_inode(inode);
    drive.store_cell(cell, drive.now, false)
}

fn trim_all<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    addresses: impl Iterator<Item = Logical> + Clone,
) -> Result<Nanos> {
    let ftl = FsdvFtl::of(&mut drive.ftl)?;
    let done = ftl.trim(&mut drive.flash, addresses.clone(), drive.now)?;
    // Only now, or a cut could bring back a copy older than the one in a buffer.
    for address in addresses {
        drive.page_buffer.retain(|cell| cell.oob.logical != address);
        drive.write_buffer.remove(address, drive.flash.memory())?;
    }
    Ok(done)
}

/// Removes the mapping of a unit that has moved since `get_address`. Its new address gets one.
fn rename_moved<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    unit: &Descriptor,
) -> Result<Option<Nanos>> {
    let mut ready = drive.now;
    match FsdvFtl::of(&mut drive.ftl)?.removal(&drive.flash, unit)? {
        Removal::Copy(at) => {
            let (original, read) = drive.flash.read(at, ready)?;
            let mut copy = drive.next_cell(Logical(unit.ticket), original.payload);
            copy.oob.metadata = original.oob.metadata.for_copy_of(unit.name.stamp);
            ready = drive.ftl.write(&mut drive.flash, &mut [copy], read)?;
        }
        Removal::Finish => {}
        Removal::Needless | Removal::InPlace(_) => return Ok(None),
    }
    let ftl = FsdvFtl::of(&mut drive.ftl)?;
    ftl.trim(&mut drive.flash, [address(unit)], ready).map(Some)
}

pub(crate) fn read<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    admit_all(drive, call.descriptors, Drive::admit_read)?;
    read_all(drive, call.descriptors.iter().map(address), call.payloads)
}

pub(crate) fn write<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    admit_all(drive, call.descriptors, Drive::admit_write)?;
    let mut finish = drive.now;
    for (unit, payload) in call.descriptors.iter().zip(call.payloads.iter_mut()) {
        let inode = unit.metadata.inode();
        finish = finish.max(write_one(drive, address(unit), inode, payload)?);
        call.done += 1;
    }
    Ok(finish)
}

pub(crate) fn trim<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    admit_all(drive, call.descriptors, Drive::admit_write)?;
    trim_all(drive, call.descriptors.iter().map(address))
}

/// A unit in a buffer has no place yet, so the buffers are emptied first.
pub(crate) fn get_address<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    validate(drive, call.descriptors)?;
    let (finish, ftl) = (drive.empty_buffers()?, FsdvFtl::of(&mut drive.ftl)?);
    for unit in call.descriptors.iter_mut() {
        let place = ftl.place_of(&drive.flash, address(unit));
        (unit.name.stamp, Logical(unit.ticket)) = place.unwrap_or_default();
    }
    Ok(finish)
}

pub(crate) fn remove_mapping<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.begin_change()?;
    let (emptied, ftl) = (drive.empty_buffers()?, FsdvFtl::of(&mut drive.ftl)?);
    let log = drive.config.units()..drive.config.units() + LOG_UNITS;
    for unit in call.descriptors.iter() {
        require(!log.contains(&unit.name.address), Error::OutOfRange)?;
        ftl.removal(&drive.flash, unit)?;
    }
    // These first, since the copies for the others may move them.
    let (retired, mut finish) = ftl.retire(
        &mut drive.flash,
        call.descriptors.iter(),
        emptied,
        |ftl, flash, unit| match ftl.removal(flash, unit) {
            Ok(Removal::InPlace(at)) => Some((address(unit), Some(at))),
            _ => None,
        },
    )?;
    call.result = retired;
    for unit in call.descriptors.iter() {
        if let Some(done) = rename_moved(drive, unit)? {
            (finish, call.result) = (finish.max(done), call.result + 1);
        }
    }
    Ok(finish)
}

pub(crate) fn map_size<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    call.result = drive.ftl.map_bytes();
    Ok(drive.now)
}

/// Gives the live units with a physical address, from the cursor in `address` on.
pub(crate) fn list<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let ftl = FsdvFtl::of(&mut drive.ftl)?;
    let mut next = ftl.next_live(&drive.flash, call.address);
    for _ in 0..MAX_LOOKS {
        let Some(((unit, address), slot)) = next.zip(call.descriptors.get_mut(call.done as usize))
        else {
            break;
        };
        if let Some(Logical(address)) = address {
            *slot = Descriptor::in_file(address, 0);
            call.done += 1;
        }
        next = ftl.next_live(&drive.flash, unit.0 + 1);
    }
    call.result = next.map_or(0, |(unit, _)| unit.0);
    Ok(drive.now)
}

pub(crate) fn add_inodes<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    FsdvFtl::of(&mut drive.ftl)?.add_inodes(call.descriptors, drive.now, drive.flash.memory())?;
    Ok(drive.now)
}

pub(crate) fn get_inodes<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let (ftl, mut next) = (FsdvFtl::of(&mut drive.ftl)?, call.address);
    for slot in call.descriptors.iter_mut() {
        let Some((inode, change)) = ftl.changed_inode(next) else {
            break;
        };
        *slot = Descriptor::in_file(change.entries, inode);
        slot.name.stamp = (drive.now - change.time).0;
        (next, call.done) = (next + 1, call.done + 1);
    }
    call.result = ftl.changed_inode(next).map_or(0, |_| next);
    Ok(drive.now)
}

pub(crate) fn forget_inodes<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    FsdvFtl::of(&mut drive.ftl)?.forget_inodes(call.descriptors, drive.flash.memory())?;
    Ok(drive.now)
}

pub(crate) fn write_log<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let mut finish = drive.now;
    for (address, payload) in log_range(drive, call)?.zip(call.payloads.iter_mut()) {
        finish = finish.max(write_one(drive, Logical(address), 0, payload)?);
        call.done += 1;
    }
    Ok(finish.max(drive.empty_buffers()?))
}

pub(crate) fn read_log<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let addresses = log_range(drive, call)?.map(Logical);
    read_all(drive, addresses, call.payloads)
}

pub(crate) fn clear_log<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    trim_all(drive, log_range(drive, call)?.map(Logical))
}

pub(crate) fn request_flush<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let lease = &mut FsdvFtl::of(&mut drive.ftl)?.lease;
    call.result = lease.begin(call.descriptors, Phase::Flushing, drive.now)?;
    Ok(drive.now)
}

pub(crate) fn flush_done<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let lease = &mut FsdvFtl::of(&mut drive.ftl)?.lease;
    lease.verify(call.argument, drive.now)?;
    lease.flushed(drive.now);
    Ok(drive.now)
}

/// The result is the nanoseconds that the lease has left, or 0 while the flush is not done.
pub(crate) fn check_flush<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let lease = &FsdvFtl::of(&mut drive.ftl)?.lease;
    lease.verify(call.argument, drive.now)?;
    let until = lease.blocks_until(drive.now);
    call.result = until.map_or(0, |until| (until - drive.now).0);
    Ok(drive.now)
}

/// Adds to the lease whose ticket it has, or starts one without a flush.
pub(crate) fn block<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let lease = &mut FsdvFtl::of(&mut drive.ftl)?.lease;
    call.result = match call.argument {
        0 => lease.begin(call.descriptors, Phase::Blocking, drive.now)?,
        ticket => lease.extend(call.descriptors).map(|()| ticket)?,
    };
    Ok(drive.now)
}

pub(crate) fn unblock<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let lease = &mut FsdvFtl::of(&mut drive.ftl)?.lease;
    lease.verify(call.argument, drive.now)?;
    lease.end();
    Ok(drive.now)
}
