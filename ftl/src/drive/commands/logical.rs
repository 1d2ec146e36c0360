// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The block device's own I/O, in whole units, for clients that keep to one channel.

use super::Call;
use crate::model::{
    drive::{Drive, Extent, Medium},
    error::{Error, Result},
    memory::Platform,
    types::{Logical, Nanos, Temperature},
};

pub(super) fn read<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive
        .ftl
        .begin_read(u64::from(call.count) * drive.geometry.unit_bytes);
    let mut finish = drive.now;
    for (unit, payload) in (call.address..).zip(call.payloads.iter_mut()) {
        let (found, done) = drive.fetch(Logical(unit))?.unwrap_or_default();
        *payload = found;
        finish = finish.max(done);
    }
    Ok(finish)
}

pub(super) fn write<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let temperature = match drive.config.takes_temperature() {
        true => Temperature(call.argument.try_into().map_err(|_| Error::TooHot)?),
        false => Temperature::NONE,
    };
    drive.begin_write(
        u64::from(call.count) * drive.geometry.unit_bytes,
        temperature,
        0,
    );
    let mut finish = drive.now;
    for (unit, payload) in (call.address..).zip(call.payloads.iter_mut()) {
        drive.admit(payload)?;
        finish = finish.max(drive.store(Logical(unit), payload.take(), drive.now, false)?);
        call.done += 1;
    }
    Ok(finish)
}

pub(super) fn free<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let unit_bytes = drive.geometry.unit_bytes;
    drive.zero(Extent {
        offset: call.address * unit_bytes,
        len: u64::from(call.count) * unit_bytes,
    })
}

pub(super) fn flush<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    _: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.flush()
}
