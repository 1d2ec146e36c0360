// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The flash itself. Addresses count its units, block by block. A descriptor is the unit's OOB,
//! which the device keeps without looking at it.

use crate::model::{
    drive::{Drive, Medium, Place},
    parts::command::Call,
    prelude::*,
};

/// Checks that the call's units exist, and start at a multiple of `step` and stay within one.
fn check_range<P: Platform, F>(
    drive: &Drive<P, F>,
    call: &Call<'_, P::Payload>,
    step: Option<u64>,
) -> Result {
    let end = call.address.saturating_add(call.count.into());
    require(end <= drive.geometry.units(), Error::OutOfRange)?;
    match step {
        Some(step) if call.address % step != 0 => Err(Error::Unaligned),
        Some(step) if u64::from(call.count) > step => Err(Error::WrongSize),
        _ => Ok(()),
    }
}

pub(crate) fn read<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    check_range(drive, call, None)?;
    let mut finish = drive.now;
    let units = call.descriptors.iter_mut().zip(call.payloads.iter_mut());
    for (address, (unit, payload)) in (call.address..).zip(units) {
        let (cell, done) = drive.flash.read(Physical(address), drive.now)?;
        *payload = drive.with_read_faults(cell.payload, Place::Physical(address), 0)?;
        *unit = cell.oob.into();
        finish = finish.max(done);
    }
    Ok(finish)
}

/// Programs one page, padded if the call has fewer units.
pub(crate) fn program<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    let per_page = drive.geometry.units_per_page;
    check_range(drive, call, Some(per_page))?;
    call.payloads
        .iter()
        .try_for_each(|payload| drive.admit(payload))?;
    let (block, offset) = drive.geometry.split(Physical(call.address));
    drive.flash.reserve(block)?;

    let mut cells = P::array::<Cell<P::Payload>>(call.descriptors.len())?;
    let units = call.descriptors.iter().zip(call.payloads.iter_mut());
    for (cell, (&unit, payload)) in cells.iter_mut().zip(units) {
        *cell = Cell::new(payload.take(), unit.into());
    }
    let index = offset / per_page;
    let page = Page { block, index };
    drive.flash.program(page, &mut cells, drive.now)
}

/// Erases the block that starts at the address.
pub(crate) fn erase<P: Platform, F: Medium<P>>(
    drive: &mut Drive<P, F>,
    call: &mut Call<'_, P::Payload>,
) -> Result<Nanos> {
    check_range(drive, call, Some(drive.geometry.units_per_block()))?;
    let (block, _) = drive.geometry.split(Physical(call.address));
    drive.flash.erase(block, drive.now)
}
