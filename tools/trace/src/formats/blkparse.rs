// SPDX-License-Identifier: GPL-2.0 OR MIT

//! blkparse's default output: `8,16 5 2 0.000001850 18615 Q WS 1444645666 + 256 [java]`.

use super::rwbs::Rwbs;
use crate::{
    events::Event,
    fields::Fields,
    number::{self, TimeUnit},
    row::{self, Row, RowResult, Unfit},
};
use flashbed_ftl::{drive::Extent, types::SECTOR_BYTES};

const TIME: usize = 3;
const ACTION: usize = 5;

/// How the lines of its summary begin. They stand between the events where outputs were joined.
const SUMMARY: &[&str] = &[
    "cpu",
    "total",
    "read",
    "write",
    "pc",
    "io",
    "throughput",
    "events",
    "skips",
    "input",
];

/// Whether `text` is a device's major and minor number.
pub(super) fn is_device(text: &[u8]) -> bool {
    let mut parts = text.split(|&byte| byte == b',');
    let is_number = |part: &[u8]| !part.is_empty() && part.iter().all(u8::is_ascii_digit);
    parts.clone().count() == 2 && parts.all(is_number)
}

/// The event of a letter such as `Q`, if it is one that counts.
pub(super) fn action(fields: &Fields<'_>, at: usize) -> Result<Option<Event>, Unfit> {
    row::value(fields, at, "action", |text| match text {
        [_] | [_, _] if text.iter().all(u8::is_ascii_alphabetic) => Ok(Event::of_letter(text)),
        _ => Err("is not one of blkparse's"),
    })
}

/// The `SECTOR + SECTORS` that starts `at`. The sector of a request without data may be -1.
pub(super) fn extent(fields: &Fields<'_>, at: usize) -> Result<Option<Extent>, Unfit> {
    row::value(fields, at, "sector", number::whole)?;
    row::value(fields, at + 1, "plus sign", |text| {
        (text == b"+").then_some(()).ok_or("is none")
    })?;
    Ok(match row::bytes(fields, at + 2, "size", SECTOR_BYTES)? {
        0 => None,
        len => Some(Extent {
            offset: row::bytes(fields, at, "sector", SECTOR_BYTES)?,
            len,
        }),
    })
}

/// The part of a line from its action on, which is `at`.
pub(super) fn event<'a>(
    fields: &Fields<'a>,
    at: usize,
    time: u64,
    device: &'a [u8],
    chosen: Option<Event>,
) -> RowResult<'a> {
    let Some(event) = action(fields, at)?.filter(|event| event.matters_to(chosen)) else {
        return Ok(Row::Other);
    };
    let rwbs = row::value(fields, at + 1, "operation", Rwbs::parse)?;
    let is_bracket = |index| matches!(fields.get(index), Some([b'[' | b'(', ..]));
    let extent = if is_bracket(at + 2) || is_bracket(at + 3) {
        // It has no data, or is a command that was passed through to the device.
        None
    } else {
        extent(fields, at + 2)?
    };
    Ok(rwbs.row(Some(event), Some(time), [device, &[]], extent))
}

pub(super) fn parse<'a>(
    fields: &Fields<'a>,
    unit: TimeUnit,
    chosen: Option<Event>,
) -> RowResult<'a> {
    let device = fields.get(0).unwrap_or_default();
    let is_cut = fields.len() == 1 && device.iter().all(|byte| b"0123456789,".contains(byte));
    if !is_device(device) && !is_cut {
        let starts_with = |word: &&str| {
            device
                .get(..word.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
        };
        let cause = format!(
            "{} is not a device's major and minor number",
            row::quoted(device)
        );
        return match SUMMARY.iter().any(starts_with) {
            true => Ok(Row::Text),
            false if fields.get(ACTION).and_then(Event::of_letter).is_some() => {
                Err(Unfit::broken(cause))
            }
            false => Err(Unfit::prose(cause)),
        };
    }
    let time = row::value(fields, TIME, "time", |text| number::time(text, unit))?;
    event(fields, ACTION, time, device, chosen)
}
