// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The commands of `ftl=fsdv`, after Zhang's Tables 6.1 and 6.2.
//!
//! A descriptor has an address, logical or physical, and an inode at the start of its metadata.

use super::{Call, Scope, Spec, MAX_LOOKS};
use crate::model::{
    drive::{Drive, Medium},
    error::{Error, Result},
    ftls::{
        fsdv::{Removal, LOG_UNITS},
        Ftl,
    },
    memory::Platform,
    types::{Descriptor, Logical, Metadata, Name, Nanos},
};
use core::ops::Range;

fn address(unit: &Descriptor) -> Logical {
    Logical(unit.name.address)
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// Lets a command with a ticket pass while that is valid, and any other unless it is blocked.
    pub(super) fn check_turn(&self, spec: &Spec, call: &Call<'_, P::Payload>) -> Result {
        let Some(ftl) = self.ftl.fsdv() else {
            return Ok(());
        };
        if call.argument != 0 {
            return ftl.turn.verify(call.argument, self.now);
        }
        let check = |first: u64, count, inode| {
            ftl.check_turn(
                &self.flash,
                first..first.saturating_add(count),
                inode,
                self.now,
            )
        };
        match spec.scope {
            _ if !spec.can_be_blocked(call.argument) => Ok(()),
            Scope::Logical => check(call.address, call.count.into(), 0),
            _ => call
                .descriptors
                .iter()
                .try_for_each(|unit| check(unit.name.address, 1, unit.metadata.inode())),
        }
    }

    fn validate(&mut self, units: &[Descriptor]) -> Result {
        let ftl = self.ftl.fsdv_mut()?;
        units
            .iter()
            .try_for_each(|unit| ftl.validate(&self.flash, address(unit)))
    }

    /// The addresses of the units of the log that `call` is about.
    fn log_range(&self, call: &Call<'_, P::Payload>) -> Result<Range<u64>> {
        let end = call
            .address
            .checked_add(call.count.into())
            .filter(|&end| end <= LOG_UNITS);
        let (first, end) = (self.config.units(), end.ok_or(Error::OutOfRange)?);
        Ok(first + call.address..first + end)
    }

    fn read_all(
        &mut self,
        addresses: impl Iterator<Item = Logical>,
        payloads: &mut [Option<P::Payload>],
    ) -> Result<Nanos> {
        addresses
            .zip(payloads)
            .try_fold(self.now, |finish, (address, payload)| {
                let done;
                (*payload, done) = self.fetch(address)?.unwrap_or_default();
                Ok(finish.max(done))
            })
    }

    fn write_one(
        &mut self,
        address: Logical,
        inode: u64,
        payload: &mut Option<P::Payload>,
    ) -> Result<Nanos> {
        self.admit(payload)?;
        let mut cell = self.next_cell(address, payload.take());
        cell.oob.metadata = Metadata::of_inode(inode);
        self.store_cell(cell, self.now, false)
    }

    fn trim_all(&mut self, addresses: impl Iterator<Item = Logical> + Clone) -> Result<Nanos> {
        let (_, done) = self.ftl.fsdv_mut()?.retire(
            &mut self.flash,
            addresses.clone(),
            self.now,
            |_, _, address| Some((address, None)),
        )?;
        // Only now, or a cut could bring back a copy older than the one in a buffer.
        for address in addresses {
            self.page_buffer.retain(|cell| cell.oob.logical != address);
            self.write_buffer.remove(address, self.flash.memory())?;
        }
        Ok(done)
    }

    /// Removes the mapping of a unit that has moved since `get_address`. Its new address gets one.
    fn rename_moved(&mut self, unit: &Descriptor) -> Result<Option<Nanos>> {
        let mut ready = self.now;
        match self.ftl.fsdv_mut()?.removal(&self.flash, unit)? {
            Removal::Copy(at) => {
                let (original, read) = self.flash.read(at, ready)?;
                let mut copy = self.next_cell(Logical(unit.ticket), original.payload);
                copy.oob.metadata = original.oob.metadata.for_copy_of(unit.name.stamp);
                ready = self.ftl.write(&mut self.flash, &mut [copy], read)?;
            }
            Removal::Finish => {}
            Removal::Needless | Removal::InPlace(_) => return Ok(None),
        }
        let retired = self
            .ftl
            .fsdv_mut()?
            .retire(&mut self.flash, [unit], ready, |_, _, unit| {
                Some((address(unit), None))
            });
        retired.map(|(_, done)| Some(done))
    }
}

pub(super) fn read<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.validate(call.descriptors)?;
    drive.read_all(call.descriptors.iter().map(address), call.payloads)
}

pub(super) fn write<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.validate(call.descriptors)?;
    let mut finish = drive.now;
    for (unit, payload) in call.descriptors.iter().zip(call.payloads.iter_mut()) {
        finish = finish.max(drive.write_one(address(unit), unit.metadata.inode(), payload)?);
        call.done += 1;
    }
    Ok(finish)
}

pub(super) fn trim<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.validate(call.descriptors)?;
    drive.trim_all(call.descriptors.iter().map(address))
}

/// A unit in a buffer has no place yet, so the buffers are emptied first.
pub(super) fn get_address<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.validate(call.descriptors)?;
    let (finish, ftl) = (drive.empty_buffers()?, drive.ftl.fsdv_mut()?);
    for unit in call.descriptors.iter_mut() {
        (unit.name.stamp, Logical(unit.ticket)) = ftl
            .place_of(&drive.flash, address(unit))
            .unwrap_or_default();
    }
    Ok(finish)
}

pub(super) fn remove_mapping<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.begin_change()?;
    let (emptied, ftl) = (drive.empty_buffers()?, drive.ftl.fsdv_mut()?);
    for unit in call.descriptors.iter() {
        if (drive.config.units()..drive.config.units() + LOG_UNITS).contains(&unit.name.address) {
            return Err(Error::OutOfRange);
        }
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
        if let Some(done) = drive.rename_moved(unit)? {
            (finish, call.result) = (finish.max(done), call.result + 1);
        }
    }
    Ok(finish)
}

pub(super) fn map_size<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    call.result = drive.ftl.map_bytes();
    Ok(drive.now)
}

/// Gives the live units with a physical address, from the cursor in `address` on.
pub(super) fn list<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let ftl = drive.ftl.fsdv_mut()?;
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

pub(super) fn add_inodes<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive
        .ftl
        .fsdv_mut()?
        .add_inodes(call.descriptors, drive.now, drive.flash.memory())?;
    Ok(drive.now)
}

pub(super) fn get_inodes<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let (ftl, mut next) = (drive.ftl.fsdv_mut()?, call.address);
    for slot in call.descriptors.iter_mut() {
        let Some((inode, change)) = ftl.changed_inode(next) else {
            break;
        };
        let name = Name {
            address: change.entries,
            stamp: (drive.now - change.time).0,
        };
        *slot = Descriptor {
            name,
            ..Descriptor::in_file(0, inode)
        };
        (next, call.done) = (next + 1, call.done + 1);
    }
    call.result = ftl.changed_inode(next).map_or(0, |_| next);
    Ok(drive.now)
}

pub(super) fn forget_inodes<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive
        .ftl
        .fsdv_mut()?
        .forget_inodes(call.descriptors, drive.flash.memory())?;
    Ok(drive.now)
}

pub(super) fn write_log<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let mut finish = drive.now;
    for (address, payload) in drive.log_range(call)?.zip(call.payloads.iter_mut()) {
        finish = finish.max(drive.write_one(Logical(address), 0, payload)?);
        call.done += 1;
    }
    Ok(finish.max(drive.empty_buffers()?))
}

pub(super) fn read_log<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.read_all(drive.log_range(call)?.map(Logical), call.payloads)
}

pub(super) fn clear_log<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.trim_all(drive.log_range(call)?.map(Logical))
}

pub(super) fn request_flush<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    call.result = drive
        .ftl
        .fsdv_mut()?
        .turn
        .begin(call.descriptors, true, drive.now)?;
    Ok(drive.now)
}

pub(super) fn flush_done<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let turn = &mut drive.ftl.fsdv_mut()?.turn;
    turn.verify(call.argument, drive.now)?;
    turn.flushed(drive.now);
    Ok(drive.now)
}

/// The result is the nanoseconds that the turn has left, or 0 while the flush is not done.
pub(super) fn check_flush<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let turn = &drive.ftl.fsdv_mut()?.turn;
    turn.verify(call.argument, drive.now)?;
    call.result = turn
        .blocks_until(drive.now)
        .map_or(0, |until| (until - drive.now).0);
    Ok(drive.now)
}

/// Adds to the turn whose ticket it has, or starts one without a flush.
pub(super) fn block<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let turn = &mut drive.ftl.fsdv_mut()?.turn;
    call.result = match call.argument {
        0 => turn.begin(call.descriptors, false, drive.now)?,
        ticket => turn.extend(call.descriptors).map(|()| ticket)?,
    };
    Ok(drive.now)
}

pub(super) fn unblock<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let turn = &mut drive.ftl.fsdv_mut()?.turn;
    turn.verify(call.argument, drive.now)?;
    turn.end();
    Ok(drive.now)
}
