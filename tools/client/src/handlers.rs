// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The forwarded commands that `flashbedd` answers.

use crate::{abi::*, Channel, Command, Reply};
use std::{
    io::{self, Error},
    ops::RangeInclusive,
};

/// The sub-types that [`built_in`] answers.
pub const SUBTYPES: RangeInclusive<u32> = FLASHBED_COPY..=FLASHBED_COMPARE_AND_WRITE;

/// The most units in a copy, which keeps it well within the default time-out.
pub const MAX_COPY: u32 = 4096;

/// Answers any of [`SUBTYPES`].
pub fn built_in(device: &mut dyn Channel, request: &Command) -> io::Result<Reply> {
    match request.subtype {
        FLASHBED_COPY => copy(device, request),
        FLASHBED_COMPARE_AND_WRITE => compare_and_write(device, request),
        _ => Err(Error::from_raw_os_error(libc::EOPNOTSUPP)),
    }
}

/// For any handler: gives `errno` unless a condition `holds`.
pub fn require(holds: bool, errno: i32) -> io::Result<()> {
    holds.then_some(()).ok_or(Error::from_raw_os_error(errno))
}

/// Copies `count` logical units from `argument` to `address`. The ranges may overlap.
fn copy(device: &mut dyn Channel, request: &Command) -> io::Result<Reply> {
    let (from, to, count) = (request.argument, request.address, request.count);
    require(
        (1..=MAX_COPY).contains(&count) && request.data.is_empty(),
        libc::EMSGSIZE,
    )?;
    require(
        from.max(to).saturating_add(count.into()) <= device.info().logical_units,
        libc::ERANGE,
    )?;

    let mut starts = Vec::from_iter((0..count).step_by(FLASHBED_MAX_UNITS as usize));
    if to > from {
        starts.reverse();
    }
    for start in starts {
        let units = FLASHBED_MAX_UNITS.min(count - start);
        let data = device
            .run(Command::virtual_read(
                device.info(),
                from + u64::from(start),
                units,
            ))?
            .command
            .data;
        device.run(Command::virtual_write(
            device.info(),
            to + u64::from(start),
            data,
        ))?;
    }
    Ok(Reply::default())
}

/// The data is `count` units to expect at `address`, then as many to write if they are there.
/// Otherwise it gives `EBADE`. It is atomic against the other commands of its handler.
fn compare_and_write(device: &mut dyn Channel, request: &Command) -> io::Result<Reply> {
    let len = request.count as usize * device.info().unit_bytes;
    require(request.data.len() == 2 * len, libc::EMSGSIZE)?;
    let (expected, new) = request.data.split_at(len);

    let found = device.run(Command::virtual_read(
        device.info(),
        request.address,
        request.count,
    ))?;
    require(found.command.data == expected, libc::EBADE)?;
    device.run(Command::virtual_write(
        device.info(),
        request.address,
        new.into(),
    ))?;
    Ok(Reply::default())
}
