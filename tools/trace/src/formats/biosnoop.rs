// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The biosnoop of BCC and of libbpf-tools: `0.010000 my app 100 vda W 2112 8192 0.10`.
//!
//! The process's name may have any number of words, and options add columns before the latency. The
//! time is that of the completion.

use super::rwbs::Rwbs;
use crate::{
    fields::Fields,
    number::{self, TimeUnit},
    row::{self, Row, RowResult, Unfit},
};
use flashbed_ftl::{drive::Extent, types::SECTOR_BYTES};

const HEADER: [&str; 7] = ["TIME(s)", "COMM", "PID", "DISK", "T", "SECTOR", "BYTES"];

pub(crate) fn is_header(fields: &Fields<'_>) -> bool {
    (0..HEADER.len()).all(|index| fields.is(index, HEADER[index]))
        && fields.is(fields.len() - 1, "LAT(ms)")
}

pub(super) fn parse<'a>(fields: &Fields<'a>, unit: TimeUnit) -> RowResult<'a> {
    let word = |index| fields.get(index).unwrap_or_default();
    let is_count = |index| !word(index).is_empty() && word(index).iter().all(u8::is_ascii_digit);
    let is_op = |&at: &usize| {
        (is_count(at + 1) || word(at + 1) == b"-1")
            && is_count(at + 2)
            && Rwbs::parse_strictly(word(at)).is_ok()
    };
    let op = (2..fields.len().saturating_sub(3)).rev().find(is_op);
    let time = row::value(fields, 0, "time", |text| number::time(text, unit));
    let Some(op) = op else {
        let cause = "the row lacks its operation, sector, bytes or latency";
        return match row::lost(fields) {
            Some(lost) if time.is_err() => Ok(lost),
            _ if time.is_ok() && word(0).contains(&b'.') => Err(Unfit::broken(cause)),
            _ => Err(Unfit::prose(cause)),
        };
    };
    let latency = row::value(fields, fields.len() - 1, "latency", |text| {
        number::time(text, TimeUnit::MS)
    })?;
    let time = row::issued(time?, latency);
    // BCC has neither the disk nor the sector of a request that began before it did.
    if is_count(op - 1) {
        return Ok(Row::Lost(1));
    }
    let extent = match row::bytes(fields, op + 2, "size", 1)? {
        0 => None,
        len => Some(Extent {
            offset: row::bytes(fields, op + 1, "sector", SECTOR_BYTES)?,
            len,
        }),
    };
    let rwbs = row::value(fields, op, "operation", Rwbs::parse)?;
    Ok(rwbs.row(None, Some(time), [word(op - 1), &[]], extent))
}
