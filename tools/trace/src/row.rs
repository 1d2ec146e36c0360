// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a parser makes of one line.

use crate::{
    events::Event,
    fields::Fields,
    number::{self, Parsed},
};
use flashbed_ftl::drive::{Command, Extent};

/// Makes a command of its extent.
pub(crate) type Op = fn(Extent) -> Command;

pub(crate) const FLUSH: Op = |_| Command::Flush;

/// A request as the trace has it.
#[derive(PartialEq, Eq)]
pub(crate) struct Entry<'a> {
    /// In nanoseconds, on the trace's own clock.
    pub(crate) time: Option<u64>,
    /// The parts of the disk's name.
    pub(crate) disk: [&'a [u8]; 2],
    pub(crate) command: Command,
    /// Whether a flush comes first.
    pub(crate) preflush: bool,
}

#[derive(PartialEq, Eq)]
pub(crate) enum Row<'a> {
    Entry(Entry<'a>),
    /// A step of a request through the block layer.
    Event(Event, Entry<'a>),
    /// The tracer could not log so many events.
    Lost(u64),
    /// A pause of so many nanoseconds.
    Wait(u64),
    /// A record of something other than a request.
    Other,
    /// Words that belong to the format, wherever they stand.
    Text,
}

impl<'a> Row<'a> {
    pub(crate) fn of(event: Option<Event>, entry: Entry<'a>) -> Self {
        match event {
            Some(event) => Self::Event(event, entry),
            None => Self::Entry(entry),
        }
    }
}

/// Why a line is no row.
pub(crate) struct Unfit {
    pub(crate) cause: String,
    /// Whether it looks nothing like one, and so may be a title, a header or a summary.
    pub(crate) is_prose: bool,
}

pub(crate) type RowResult<'a> = Result<Row<'a>, Unfit>;

impl Unfit {
    #[cold]
    pub(crate) fn broken(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            is_prose: false,
        }
    }

    #[cold]
    pub(crate) fn prose(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            is_prose: true,
        }
    }
}

/// `text` for a message: in quotes, short, and without control characters.
pub(crate) fn quoted(text: &[u8]) -> String {
    const MOST: usize = 80;
    let more = if text.len() > MOST { "…" } else { "" };
    format!(
        "{:?}{more}",
        String::from_utf8_lossy(&text[..text.len().min(MOST)])
    )
}

/// Parses the value at `index`, which messages call `name`.
#[inline]
pub(crate) fn value<'a, T>(
    fields: &Fields<'a>,
    index: usize,
    name: &str,
    parse: impl FnOnce(&'a [u8]) -> Parsed<T>,
) -> Result<T, Unfit> {
    let Some(text) = fields.get(index) else {
        return Err(Unfit::broken(format!("the row ends before its {name}")));
    };
    parse(text).map_err(|why| Unfit::broken(format!("{name} {} {why}", quoted(text))))
}

/// Parses a count of `unit_bytes`, as bytes.
#[inline]
pub(crate) fn bytes(
    fields: &Fields<'_>,
    index: usize,
    name: &str,
    unit_bytes: u64,
) -> Result<u64, Unfit> {
    value(fields, index, name, |text| {
        number::whole(text)?
            .checked_mul(unit_bytes)
            .ok_or("is too large")
    })
}

/// The command that a word such as `Write` or `r` stands for.
#[inline]
pub(crate) fn op_of_word(word: &[u8]) -> Parsed<Op> {
    const WORDS: &[(&str, Op)] = &[
        ("w", Command::Write),
        ("r", Command::Read),
        ("write", Command::Write),
        ("read", Command::Read),
        ("d", Command::Discard),
        ("discard", Command::Discard),
        ("trim", Command::Discard),
        ("f", FLUSH),
        ("flush", FLUSH),
        ("sync", FLUSH),
        ("datasync", FLUSH),
        ("write-through", Command::WriteThrough),
        ("write-zeroes", Command::WriteZeroes),
    ];
    let known = WORDS
        .iter()
        .find(|(name, _)| word.eq_ignore_ascii_case(name.as_bytes()));
    known
        .map(|&(_, op)| op)
        .ok_or("is not read, write, discard or flush")
}

/// The events of a tracer's line such as `CPU:3 [LOST 12 EVENTS]` or `Possibly lost 12 samples`.
pub(crate) fn lost(fields: &Fields<'_>) -> Option<Row<'static>> {
    let at = (0..fields.len()).find(|&at| fields.is(at, "lost") || fields.is(at, "[lost"))?;
    number::whole(fields.get(at + 1)?).ok().map(Row::Lost)
}

/// When a request was issued that took `latency` and was logged at its `finish`. The clock is put
/// forward, since the first may have been issued before it started.
pub(crate) fn issued(finish: u64, latency: u64) -> u64 {
    const DAY: u64 = 86_400 * crate::time::SECOND;
    finish.saturating_add(DAY).saturating_sub(latency)
}
