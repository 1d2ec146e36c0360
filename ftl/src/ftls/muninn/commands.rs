// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The commands of `ftl=muninn`. A descriptor is a `struct flashbed_key`.

use super::{Key, MuninnFtl};
use crate::model::{
    drive::{
        commands::bytes::{descriptor, room, scatter},
        Drive, Medium,
    },
    parts::{command::Call, store::Io},
    prelude::*,
    registry::Registered,
};

fn key<T>(call: &mut Call<'_, T>) -> Result<Key> {
    let unit = descriptor(call)?;
    let len = usize::try_from(unit.name.stamp).ok();
    let key = len.and_then(|len| Key::new(unit.metadata.0.get(..len)?));
    key.ok_or(Error::Limit("a key is 1 to 48 bytes long"))
}

/// Runs `command`, which returns the call's result.
fn on_store<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
    command: impl FnOnce(
        &mut MuninnFtl<P>,
        &mut Io<'_, P::Payload>,
        &mut Call<'_, P::Payload>,
    ) -> Result<u64>,
) -> Result<Nanos> {
    let ftl = MuninnFtl::of(&mut drive.ftl)?;
    Io::run(&mut drive.flash, drive.now, |io| {
        call.result = command(ftl, io, call)?;
        Ok(io.done)
    })
}

/// The same for a change to a key, which returns its version.
fn change<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
    command: impl FnOnce(&mut MuninnFtl<P>, &mut Io<'_, P::Payload>, Key) -> Result<u64>,
) -> Result<Nanos> {
    on_store(drive, call, |ftl, io, call| {
        let version = command(ftl, io, key(call)?)?;
        descriptor(call)?.name.address = version;
        Ok(version)
    })
}

pub(crate) fn put<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let len = descriptor(call)?.ticket as usize;
    let payload = call.payloads.first_mut().and_then(Option::take);
    drive.admit(&payload)?;
    change(drive, call, |ftl, io, key| {
        ftl.put(io, key, payload.as_ref(), len)
    })
}

/// The address is a snapshot or 0, and the argument the steps back from there.
pub(crate) fn get<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let unit_bytes = drive.geometry.unit_bytes;
    on_store(drive, call, |ftl, io, call| {
        let mut value = room::<P>(call)?;
        let (version, len) = ftl.get(io, &key(call)?, (call.address, call.argument), &mut value)?;
        scatter::<P>(call, &value, len as u64, unit_bytes)?;
        let unit = descriptor(call)?;
        (unit.name.address, unit.ticket) = (version, len as u64);
        Ok(call.result)
    })
}

pub(crate) fn delete<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    change(drive, call, |ftl, io, key| {
        io.overdrawn(|io| ftl.delete(io, key))
    })
}

/// The argument is the steps back.
pub(crate) fn undo<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    drive.begin_change()?;
    let steps = call.argument;
    change(drive, call, |ftl, io, key| ftl.undo(io, &key, steps))
}

/// For the commands about the whole store, which take an address.
fn manage<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
    command: impl FnOnce(&mut MuninnFtl<P>, &mut Io<'_, P::Payload>, u64) -> Result<u64>,
) -> Result<Nanos> {
    drive.begin_change()?;
    on_store(drive, call, |ftl, io, call| {
        io.overdrawn(|io| command(ftl, io, call.address))
    })
}

pub(crate) fn snapshot<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    manage(drive, call, |ftl, io, _| ftl.snapshot(io))
}

pub(crate) fn roll_back<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    manage(drive, call, MuninnFtl::roll_back)
}

pub(crate) fn drop_snapshot<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    manage(drive, call, MuninnFtl::drop_snapshot)
}

pub(crate) fn merge<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    manage(drive, call, MuninnFtl::merge_from)
}

pub(crate) fn next_snapshot<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    on_store(drive, call, |ftl, _, call| {
        Ok(ftl.snapshot_after(call.address))
    })
}
