// SPDX-License-Identifier: GPL-2.0 OR MIT

//! fio's I/O logs: `[TIME] FILE ACTION [OFFSET LENGTH]`. The file is only the name of a disk.

use crate::{
    fields::{Fields, NAME_WORDS},
    number::{self, TimeUnit},
    row::{self, Entry, Row, RowResult, Unfit, FLUSH},
};
use flashbed_ftl::drive::{Command, Extent};

/// What sends nothing to the drive. `sync_file_range` writes pages back, and leaves its cache alone.
const NO_REQUESTS: [&str; 4] = ["add", "open", "close", "sync_file_range"];

/// Whether this is the line that a log of `version` begins with.
pub(crate) fn is_first_line(fields: &Fields<'_>, version: &str) -> bool {
    fields.is(0, "fio") && fields.is(1, "version") && fields.is(2, version)
}

/// Version 3 has times, in `unit`.
pub(super) fn parse<'a>(fields: &Fields<'a>, unit: Option<TimeUnit>) -> RowResult<'a> {
    if fields.is(0, "fio") && fields.is(1, "version") {
        return Ok(Row::Text);
    }
    let file = usize::from(unit.is_some());
    let is_action = |word: &[u8]| {
        let mut others = NO_REQUESTS.iter().chain(&["wait", "syncfs"]);
        word.len() > 1 && row::op_of_word(word).is_ok()
            || others.any(|other| word.eq_ignore_ascii_case(other.as_bytes()))
    };
    // fio writes a name with spaces as it is.
    let more_words = fields
        .iter()
        .skip(file + 1)
        .take(NAME_WORDS)
        .position(is_action);
    let is_last = |more: &usize| [2, 4].contains(&(fields.len() - file - more));
    let fields = &fields.joined(file, more_words.filter(is_last).unwrap_or(0));

    let (action, offset, len) = (file + 1, file + 2, file + 3);
    let is_number = |index| {
        fields
            .get(index)
            .is_some_and(|text| number::whole(text).is_ok())
    };
    let op = match fields.is(action, "syncfs") {
        true => Ok(FLUSH),
        false => row::value(fields, action, "action", row::op_of_word),
    };
    let is_prose = op.is_err() && !(is_number(offset) && is_number(len));
    let judged = |unfit| Unfit { is_prose, ..unfit };

    let time = unit.map(|unit| row::value(fields, 0, "time", |text| number::time(text, unit)));
    let time = time.transpose().map_err(judged)?;
    if NO_REQUESTS.iter().any(|word| fields.is(action, word)) {
        return Ok(Row::Other);
    }
    if fields.is(action, "wait") {
        let pause = |text| number::time(text, TimeUnit::US);
        return row::value(fields, offset, "pause", pause).map(Row::Wait);
    }
    let command = match op.map_err(judged)? {
        op if op(Extent { offset: 0, len: 0 }) == Command::Flush => Command::Flush,
        op => op(Extent {
            offset: row::bytes(fields, offset, "offset", 1)?,
            len: row::bytes(fields, len, "size", 1)?,
        }),
    };
    if fields.len() > len + 1 {
        return Err(Unfit::broken(format!(
            "the row has {} columns, not {}",
            fields.len(),
            len + 1
        )));
    }
    Ok(Row::Entry(Entry {
        time,
        disk: [fields.get(file).unwrap_or_default(), &[]],
        command,
        preflush: false,
    }))
}
