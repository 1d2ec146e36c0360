// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The block device's own I/O, in whole units, for clients that keep to one channel.

use crate::model::{
    drive::{Drive, Extent, Medium},
    parts::{command::Call, ftl::Ftl},
    prelude::*,
};

plug_in! {
    commands {
        1 virtual_read Logical Reads Joins, data Out, descriptors Absent => read;
        2 virtual_write Logical Writes Joins, data In, descriptors Absent => write;
        3 virtual_free Logical Frees Joins, data Absent, descriptors Absent => free;
        4 flush Logical Flushes, data Absent, descriptors Absent => flush;
        6 internal_read Logical Reads Internal, data Out, descriptors Absent => read;
    }
}

pub(crate) fn read<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let bytes = u64::from(call.count) * drive.geometry.unit_bytes;
    drive.admit_read(Extent {
        offset: call.address * drive.geometry.unit_bytes,
        len: bytes,
    })?;
    drive.ftl.begin_read(bytes);
    let mut finish = drive.now;
    for (unit, payload) in (call.address..).zip(call.payloads.iter_mut()) {
        let fetched = match drive.is_in_transaction() {
            true => drive.fetch_uncommitted(Logical(unit)),
            false => drive.fetch(Logical(unit)),
        };
        let (found, done) = fetched?.unwrap_or_default();
        *payload = found;
        finish = finish.max(done);
    }
    Ok(finish)
}

pub(crate) fn write<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let temperature = match drive.config.takes_temperature() {
        true => Temperature(call.argument.try_into().map_err(|_| Error::TooHot)?),
        false => Temperature::NONE,
    };
    let bytes = u64::from(call.count) * drive.geometry.unit_bytes;
    drive.admit_write(Extent {
        offset: call.address * drive.geometry.unit_bytes,
        len: bytes,
    })?;
    drive.begin_write(bytes, temperature, 0);
    if drive.is_in_transaction() {
        return drive.atomically(|_, changes| changes.write(call.address, call.payloads));
    }
    let mut finish = drive.now;
    for (unit, payload) in (call.address..).zip(call.payloads.iter_mut()) {
        drive.admit(payload)?;
        finish = finish.max(drive.store(Logical(unit), payload.take(), drive.now, false)?);
        call.done += 1;
    }
    Ok(finish)
}

pub(crate) fn free<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    if drive.is_in_transaction() {
        let units = call.address..call.address + u64::from(call.count);
        return drive.atomically(|_, changes| changes.discard(units));
    }
    let unit_bytes = drive.geometry.unit_bytes;
    drive.zero(Extent {
        offset: call.address * unit_bytes,
        len: u64::from(call.count) * unit_bytes,
    })
}

pub(crate) fn flush<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    _: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.flush()
}
