// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The block layer's tracepoints, as ftrace, `trace-cmd report` and `perf script` print them:
//! `fio-71 [001] ..... 500.010000: block_rq_issue: 259,0 WS 8192 () 2112 + 16 be,0,4 [fio]`.
//!
//! What stands before the time differs with the tool and its options, and is passed over.

use super::{blkparse, rwbs::Rwbs};
use crate::{
    events::Event,
    fields::Fields,
    number::{self, TimeUnit},
    row::{self, Row, RowResult, Unfit},
};

/// Those that blktrace makes these events of.
const TRACEPOINTS: [(&str, Event); 6] = [
    ("block_bio_queue:", Event::Queued),
    ("block_rq_issue:", Event::Issued),
    ("block_rq_complete:", Event::Completed),
    ("block_bio_complete:", Event::Completed),
    ("block_rq_insert:", Event::Inserted),
    ("block_rq_requeue:", Event::Requeued),
];

/// perf puts `block:` before it.
fn tracepoint(word: &[u8]) -> Option<Event> {
    TRACEPOINTS.iter().find_map(|&(name, event)| {
        let (system, end) = word.split_at(word.len().checked_sub(name.len())?);
        let is_whole = system.is_empty() || system.eq_ignore_ascii_case(b"block:");
        (is_whole && end.eq_ignore_ascii_case(name.as_bytes())).then_some(event)
    })
}

/// The time in a word such as `500.010000:`. A clock that counts cycles has no point.
fn stamp(word: &[u8]) -> Option<&[u8]> {
    let time = word.strip_suffix(b":")?;
    let is_time = time.iter().all(|byte| b"0123456789.".contains(byte)) && time.contains(&b'.');
    is_time.then_some(time)
}

pub(super) fn parse<'a>(
    fields: &Fields<'a>,
    unit: TimeUnit,
    chosen: Option<Event>,
) -> RowResult<'a> {
    let Some(stamped) = fields.iter().position(|word| stamp(word).is_some()) else {
        return match fields.iter().find_map(tracepoint) {
            Some(_) => Err(Unfit::broken("the event has no time in seconds")),
            // Among them are the frames of a stack.
            None => Ok(row::lost(fields).unwrap_or(Row::Text)),
        };
    };
    let time = row::value(fields, stamped, "time", |word| {
        number::time(stamp(word).unwrap_or_default(), unit)
    })?;
    let word = |index| fields.get(index).unwrap_or_default();
    // The tracer `blk` prints what blkparse does.
    if blkparse::is_device(word(stamped + 1)) {
        return blkparse::event(fields, stamped + 2, time, word(stamped + 1), chosen);
    }
    // perf may print the sample's period.
    let name = stamped + 1 + usize::from(number::whole(word(stamped + 1)).is_ok());
    if fields.is(name, "PERF_RECORD_LOST") {
        return Ok(row::lost(fields).unwrap_or(Row::Other));
    }
    let Some(event) = tracepoint(word(name)).filter(|event| event.matters_to(chosen)) else {
        return Ok(Row::Other);
    };
    let device = row::value(fields, name + 1, "device", |text| {
        let why = "is not a major and a minor number";
        blkparse::is_device(text).then_some(text).ok_or(why)
    })?;
    let rwbs = row::value(fields, name + 2, "operation", Rwbs::parse)?;
    // Before the sector may stand the bytes and a SCSI command, and after the size a priority.
    let plus = (name + 4..fields.len()).find(|&index| word(index) == b"+");
    let is_whole = |plus: &usize| (plus + 2..fields.len()).any(|at| word(at).starts_with(b"["));
    let plus = plus
        .filter(is_whole)
        .ok_or_else(|| Unfit::broken("the row ends before its process or its error"))?;
    let extent = blkparse::extent(fields, plus - 1)?;
    Ok(rwbs.row(Some(event), Some(time), [device, &[]], extent))
}
