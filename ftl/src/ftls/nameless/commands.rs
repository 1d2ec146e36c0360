// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The commands of the physical segment. Those that change it give the free units as their result.

use super::NamelessFtl;
use crate::model::{
    drive::{Drive, Medium, Place},
    parts::{
        command::{Call, MAX_LOOKS},
        ftl::Ftl,
    },
    prelude::*,
    registry::Registered,
};

/// Whether two of `descriptors` are of the same unit.
fn repeats(descriptors: &[Descriptor]) -> bool {
    let stamps = || descriptors.iter().map(|unit| unit.name.stamp);
    let is_repeat = |(index, stamp)| stamps().take(index).any(|other| other == stamp);
    stamps().enumerate().any(is_repeat)
}

/// Fails unless each descriptor names a live unit, so that a bad one leaves the others alone.
fn check_names<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    descriptors: &[Descriptor],
    check_metadata: bool,
) -> Result {
    let ftl = NamelessFtl::of(&mut drive.ftl)?;
    for unit in descriptors {
        let at = ftl.resolve(&drive.flash, unit.name)?;
        let metadata = || ftl.live_oob(&drive.flash, at).map(|oob| oob.metadata);
        if check_metadata && metadata() != Some(unit.metadata) {
            return Err(Error::Stale);
        }
    }
    Ok(())
}

fn store<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
    replaces: bool,
) -> Result<Nanos> {
    let mut finish = drive.now;
    for (unit, payload) in call.descriptors.iter_mut().zip(call.payloads.iter_mut()) {
        drive.admit(payload)?;
        let mut cell = drive.next_cell(Logical::NAMELESS, payload.take());
        cell.oob.metadata = unit.metadata;
        let ftl = NamelessFtl::of(&mut drive.ftl)?;
        let old = replaces.then_some(unit.name);
        let (name, done) = ftl.write_nameless(&mut drive.flash, cell, old, drive.now)?;
        unit.name = name;
        finish = finish.max(done);
        call.done += 1;
        call.result = ftl.free_units();
    }
    drive.meter.count(Stat::NamelessWrites);
    Ok(finish)
}

pub(crate) fn write<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    require(drive.make_space(call.count.into())?, Error::Full)?;
    store(drive, call, false)
}

/// Its descriptors hold the new metadata, so there is none to check.
pub(crate) fn overwrite<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    check_names(drive, call.descriptors, false)?;
    require(!repeats(call.descriptors), Error::Stale)?;
    store(drive, call, true)
}

pub(crate) fn read<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    check_names(drive, call.descriptors, call.check_metadata)?;
    let mut finish = drive.now;
    for (unit, payload) in call.descriptors.iter_mut().zip(call.payloads.iter_mut()) {
        let ftl = NamelessFtl::of(&mut drive.ftl)?;
        let at = ftl.resolve(&drive.flash, unit.name)?;
        let (cell, done) = ftl.fetch(&mut drive.flash, at, drive.now)?;
        // Under a host's FTL, the flash may have been changed behind its back.
        require(cell.oob.sequence == unit.name.stamp, Error::Stale)?;
        let place = Place::Physical(drive.geometry.address_of(at));
        *payload = drive.with_read_faults(cell.payload, place, cell.oob.sequence)?;
        unit.metadata = cell.oob.metadata;
        finish = finish.max(done);
    }
    Ok(finish)
}

pub(crate) fn free<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    check_names(drive, call.descriptors, call.check_metadata)?;
    require(!repeats(call.descriptors), Error::Stale)?;
    let ftl = NamelessFtl::of(&mut drive.ftl)?;
    let mut units = call.descriptors.iter();
    let finish = ftl.wait_for_notes(drive.now, |ftl| {
        units.try_for_each(|unit| ftl.free(&mut drive.flash, unit.name, drive.now))
    })?;
    call.result = ftl.free_units();
    Ok(finish)
}

pub(crate) fn acknowledge<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let ftl = NamelessFtl::of(&mut drive.ftl)?;
    for unit in call.descriptors.iter() {
        ftl.segments.remap.announced(unit.name, unit.ticket)?;
    }
    require(!repeats(call.descriptors), Error::NotPending)?;
    let mut units = call.descriptors.iter();
    let finish = ftl.wait_for_notes(drive.now, |ftl| {
        units.try_for_each(|unit| ftl.acknowledge(&mut drive.flash, unit, drive.now))
    })?;
    call.result = ftl.free_units();
    Ok(finish)
}

/// Gives the live units from the cursor in `address` on. Its result is the next cursor, or 0.
pub(crate) fn list<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let (ftl, mut finish) = (NamelessFtl::of(&mut drive.ftl)?, drive.now);
    let mut next = ftl.stripes.blocks.next_live(call.address);
    for _ in 0..MAX_LOOKS {
        let Some((unit, slot)) = next.zip(call.descriptors.get_mut(call.done as usize)) else {
            break;
        };
        if let Some(descriptor) = ftl.describe(&drive.flash, unit) {
            finish = finish.max(ftl.fetch(&mut drive.flash, unit, drive.now)?.1);
            *slot = descriptor;
            call.done += 1;
        }
        next = ftl.stripes.blocks.next_live(unit.0 + 1);
    }
    call.result = next.map_or(0, |unit| unit.0);
    Ok(finish)
}
