// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The configfs files `badblocks`, `zone_readonly` and `zone_offline`, in null_blk's words and sectors.

use crate::{
    device::Device,
    instance::Refusal,
    model::{
        drive::{BadRange, Condition, Control},
        types::SECTOR_BYTES,
    },
};
use kernel::{fmt, prelude::*};

/// The first byte of the sector whose number is `text`, in C's notation.
fn offset(text: &str) -> Option<u64> {
    let (digits, radix) = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => (digits, 16),
        None if text.starts_with('0') => (text, 8),
        None => (text, 10),
    };
    let sector = u64::from_str_radix(digits, radix).ok()?;
    sector.checked_mul(SECTOR_BYTES)
}

fn trimmed(text: &[u8]) -> &str {
    core::str::from_utf8(text).unwrap_or_default().trim()
}

fn parse_badblocks(text: &str) -> Option<Control> {
    let (sign, sectors) = text.split_at_checked(1)?;
    let (first, last) = sectors.split_once('-')?;
    let start = offset(first)?;
    let len = offset(last)?
        .checked_sub(start)?
        .checked_add(SECTOR_BYTES)?;
    match sign {
        "+" => Some(Control::AddBadRange(BadRange {
            start,
            len,
            fails_reads: true,
        })),
        "-" => Some(Control::HealRange { start, len }),
        _ => None,
    }
}

/// As in null_blk, whatever the drive refuses is invalid.
fn carry_out(device: &Device, control: Option<Control>, rule: &str) -> Result<(), Refusal> {
    let control = control.ok_or_else(|| Refusal::new(&device.name, EINVAL, rule))?;
    device.control(control).map_err(|refusal| Refusal {
        errno: EINVAL,
        ..refusal
    })
}

/// A line for each range, with its first sector and its length.
pub(crate) fn show_badblocks(device: &Device, out: &mut dyn fmt::Write) -> fmt::Result {
    let drive = device.inspect();
    let mut ranges = drive.bad_ranges().filter(|range| range.fails_reads);
    ranges.try_for_each(|BadRange { start, len, .. }| {
        let (first, end) = (start / SECTOR_BYTES, (start + len).div_ceil(SECTOR_BYTES));
        writeln!(out, "{first} {}", end - first)
    })
}

pub(crate) fn store_badblocks(device: &Device, text: &[u8]) -> Result<(), Refusal> {
    let rule = "badblocks takes +FIRST-LAST or -FIRST-LAST, in sectors";
    carry_out(device, parse_badblocks(trimmed(text)), rule)
}

/// Gives the zone of the sector in `text` this `condition`, or restores one that has it already.
pub(crate) fn toggle_zone(
    device: &Device,
    condition: Condition,
    text: &[u8],
) -> Result<(), Refusal> {
    let control = offset(trimmed(text)).map(|offset| {
        let zone = device.inspect().zone_with(offset);
        match condition {
            _ if zone.is_some_and(|zone| zone.condition == condition) => {
                Control::ZoneRestore(offset)
            }
            Condition::ReadOnly => Control::ZoneReadOnly(offset),
            _ => Control::ZoneOffline(offset),
        }
    });
    carry_out(device, control, "a zone is named by one of its sectors")
}
