// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The object commands: Table 3.1 of Yangwook Kang, *High-Performance, Reliable Object-Based NVRAM Devices*.
//!
//! A descriptor is a `struct flashbed_object`, and the address is the offset in that object.

use super::bytes::{descriptor, gather, room, scatter};
use crate::model::{
    drive::{Drive, Medium},
    flash::events::Interest,
    parts::{
        command::{Call, MAX_LOOKS},
        ftl::Ftl,
        store::{Io, ObjectInfo, ObjectStore, MAX_ATTRIBUTES},
    },
    prelude::*,
    upcall::OBJECT_EVENTS,
};

plug_in! {
    commands {
        80 object_publish Object Asks, data Out, descriptors Both => publish;
        81 object_subscribe Object Changes, data Absent, descriptors In => subscribe;
        82 object_list Object Asks Lists, data Absent, descriptors Both => list;
        83 object_read Object Reads, data Out, descriptors Both => read;
        84 object_write Object Writes, data In, descriptors Both => write;
        85 object_execute Object Changes, data Absent, descriptors In => execute;
        86 object_delete Object Frees, data Absent, descriptors In => delete;
        87 object_get_attributes Object Reads, data Out, descriptors Both => get_attributes;
        88 object_set_attributes Object Writes, data In, descriptors Both => set_attributes;
        89 object_internal_read Object Reads Internal, data Out, descriptors Both => read;
    }
    topics {
        Objects "Objects" {
            levels {
                89 objects_free_bytes ObjectsFreeBytes "What an object store can still take.";
            }
        }
    }
}

/// In the argument of a change.
const TRUNCATE: u64 = 1;
const SYNC: u64 = 2;
/// The argument of `execute`.
const SCRUB: u64 = 1;

type OnStore<'a, T> = dyn FnMut(&mut dyn ObjectStore<T>, &mut Io<'_, T>) -> Result + 'a;
type OnObject<'a, T> = dyn FnMut(&mut dyn ObjectStore<T>, &mut Io<'_, T>, &mut Call<'_, T>, ObjectId) -> Result<ObjectInfo>
    + 'a;

fn describe(unit: &mut Descriptor, id: ObjectId, info: ObjectInfo) {
    (unit.name, unit.ticket) = (id.into(), info.size);
    put_words(&mut unit.metadata.0, &[info.modified, info.accessed]);
}

/// The bits of an id that matter, and what they must be.
fn pattern(unit: &Descriptor) -> (u128, u128) {
    let [_, _, mask_low, mask_high, low, high] = words(&unit.metadata.0);
    let mask = u128::from(ObjectId {
        high: mask_high,
        low: mask_low,
    });
    (mask, u128::from(ObjectId { high, low }) & mask)
}

/// Runs `command` on the store. With `SYNC` among the `flags` that it takes, a flush follows.
fn on_store<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    (argument, flags): (u64, u64),
    command: &mut OnStore<'_, P::Payload>,
) -> Result<Nanos> {
    require(argument & !flags == 0, Error::WrongFlag)?;
    let is_writable = !drive.flash.borrow().is_worn_out();
    let store = drive.ftl.objects(is_writable).ok_or(Error::Unsupported)?;
    let before = drive.flash.borrow().bytes_programmed();
    let io = &mut Io::new(&mut drive.flash, &mut drive.read_faults, drive.now);
    let outcome = command(store, io).map(|()| io.done);
    drive.read_faults.report(&mut drive.flash);
    // A read stores its time, and what it has repaired.
    drive.changes += u64::from(before != drive.flash.borrow().bytes_programmed());
    if argument & flags & SYNC == 0 {
        return outcome;
    }
    Ok(outcome?.max(drive.flush()?))
}

/// Gives a `struct flashbed_properties`.
pub(crate) fn publish<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let (capacity, unit_bytes) = (drive.config.capacity, drive.geometry.unit_bytes);
    on_store(drive, (call.argument, 0), &mut |store, _| {
        let operations = u64::from(store.scrubs()) << SCRUB;
        let (free, max_size) = (store.free_bytes(), store.max_size());
        let mut bytes = [0; 48];
        let (sizes, features) = bytes.split_at_mut(32);
        put_words(sizes, &[capacity, free, max_size, MAX_ATTRIBUTES as u64]);
        put_words(features, &[operations, OBJECT_EVENTS]);
        scatter::<P>(call, &bytes, bytes.len() as u64, unit_bytes)
    })
}

/// The argument has a bit for each kind of event. It holds for the whole device.
pub(crate) fn subscribe<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    require(call.argument & !OBJECT_EVENTS == 0, Error::WrongFlag)?;
    let (mask, bits) = pattern(descriptor(call)?);
    drive.flash.borrow_mut().events_mut().interest = Interest {
        kinds: call.argument,
        mask: mask.into(),
        bits: bits.into(),
    };
    Ok(drive.now)
}

/// The first descriptor is the cursor, with the pattern. The result is 1 if there may be more.
pub(crate) fn list<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let [cursor, found @ ..] = call.descriptors else {
        return Err(Error::WrongSize);
    };
    require(!found.is_empty(), Error::WrongSize)?;
    let (mask, bits) = pattern(cursor);
    let (mut next, mut count) = (Some(ObjectId::from(cursor.name).max(bits.into())), 0);
    let finish = on_store(drive, (call.argument, 0), &mut |store, io| {
        for _ in 0..MAX_LOOKS {
            P::relax();
            let Some((from, slot)) = next.zip(found.get_mut(count)) else {
                break;
            };
            let object = store
                .next(io, from)?
                .filter(|&(id, _)| u128::from(id) <= bits | !mask);
            next = object.and_then(|(id, _)| id.next());
            if let Some((id, info)) = object.filter(|&(id, _)| u128::from(id) & mask == bits) {
                *slot = Descriptor::default();
                describe(slot, id, info);
                count += 1;
            }
        }
        Ok(())
    })?;
    cursor.name = next.unwrap_or_default().into();
    (call.done, call.result) = (1 + count as u32, next.is_some().into());
    Ok(finish)
}

/// Runs a command on the one object of `call`, and describes that as it is afterwards.
fn on_object<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
    flags: u64,
    command: &mut OnObject<'_, P::Payload>,
) -> Result<Nanos> {
    let id = descriptor(call)?.name.into();
    on_store(drive, (call.argument, flags), &mut |store, io| {
        let info = command(store, io, call, id)?;
        descriptor(call).map(|unit| describe(unit, id, info))
    })
}

pub(crate) fn read<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let unit_bytes = drive.geometry.unit_bytes;
    on_object(drive, call, 0, &mut |store, io, call, id| {
        let (mut bytes, offset) = (room::<P>(call)?, call.address.min(store.max_size()));
        let info = store.read(io, id, offset, &mut bytes)?;
        scatter::<P>(call, &bytes, info.size.saturating_sub(offset), unit_bytes).map(|()| info)
    })
}

pub(crate) fn write<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let unit_bytes = drive.geometry.unit_bytes;
    on_object(drive, call, TRUNCATE | SYNC, &mut |store, io, call, id| {
        let data = gather::<P>(call, unit_bytes)?;
        let end = call.address.saturating_add(data.len() as u64);
        let too_large = Error::Limit("the object would be larger than the device allows");
        require(end <= store.max_size(), too_large)?;
        let mut write = |io: &mut Io<'_, P::Payload>| {
            store.write(io, id, call.address, &data, call.argument & TRUNCATE != 0)
        };
        let info = if data.is_empty() {
            io.overdrawn(write)
        } else {
            write(io)
        }?;
        call.result = data.len() as u64;
        Ok(info)
    })
}

/// The address and the result are a cursor, which is 0 at the start and at the end.
pub(crate) fn execute<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    require(call.argument == SCRUB, Error::Unsupported)?;
    drive.begin_change()?;
    let id = descriptor(call)?.name.into();
    on_store(drive, (0, 0), &mut |store, io| {
        call.result = store.scrub(io, id, call.address.min(store.max_size()))?;
        Ok(())
    })
}

pub(crate) fn delete<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    on_object(drive, call, SYNC, &mut |store, io, _, id| {
        io.overdrawn(|io| store.delete(io, id))
            .map(|()| ObjectInfo::default())
    })
}

pub(crate) fn get_attributes<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let unit_bytes = drive.geometry.unit_bytes;
    on_object(drive, call, 0, &mut |store, io, call, id| {
        let mut bytes = [0; MAX_ATTRIBUTES];
        let (info, len) = store.attributes(io, id, &mut bytes)?;
        scatter::<P>(call, &bytes, len as u64, unit_bytes).map(|()| info)
    })
}

pub(crate) fn set_attributes<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    if descriptor(call)?.ticket > MAX_ATTRIBUTES as u64 {
        return Err(Error::Limit("attributes are at most 256 bytes"));
    }
    let unit_bytes = drive.geometry.unit_bytes;
    on_object(drive, call, SYNC, &mut |store, io, call, id| {
        let attributes = gather::<P>(call, unit_bytes)?;
        call.result = attributes.len() as u64;
        store.set_attributes(io, id, &attributes)
    })
}
