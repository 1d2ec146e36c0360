// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What `flashbed record` writes: all that a drive was asked, and what it answered.

use crate::{
    fields::{Fields, Separator, Splitter},
    lines::Lines,
    number::{self, Parsed},
    row::{self, Entry, Op, Row, RowResult, Unfit, FLUSH},
    Source,
};
use anyhow::{anyhow, Result};
use flashbed_ftl::{
    drive::{Command, Control, Extent, Sender, ZoneAction, RECORDING_FORMAT},
    types::{Descriptor, Metadata, Name, Nanos, Temperature},
};

const REQUESTS: [(&str, Op); 8] = [
    ("read", Command::Read),
    ("write", Command::Write),
    ("write-through", Command::WriteThrough),
    ("discard", Command::Discard),
    ("write-zeroes", Command::WriteZeroes),
    ("append", Command::Append),
    ("atomic-write", Command::AtomicWrite),
    ("flush", FLUSH),
];

/// A sub-typed command, without its data.
#[derive(Debug, PartialEq, Eq)]
#[allow(missing_docs)] // The fields are those of the model's `Call`.
pub struct Subtyped {
    pub subtype: u32,
    pub address: u64,
    pub argument: u64,
    pub count: u32,
    pub check_metadata: bool,
    pub descriptors: Vec<Descriptor>,
}

/// A finish time, or an errno.
pub type Answer = Result<Nanos, i32>;

/// Something that happened to the drive.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// A block request.
    Request(Command, Answer),
    /// A sub-typed command.
    Call(Subtyped, Answer),
    /// A power cut, a fault or the like.
    Control(Control, Answer),
    /// The writes from here on have this.
    Temperature(Temperature),
    /// It did what had fallen due.
    Idle,
    /// Its counters were cleared.
    Reset,
    /// The writes from here on are in this placement stream.
    Stream(u8),
    /// The next sub-typed command is from this sender.
    Sender(Sender),
    /// The host has given up this sender's transaction, or with 0 all of its owner's.
    Abandon(Sender),
    /// The command with this number has gone to a handler, whose own commands are steps too.
    Forwarded(u64, Subtyped),
    /// The handler has answered it, with its modelled latency or an errno.
    Answered(u64, Result<Nanos, i32>),
}

/// One line.
#[derive(Debug, PartialEq, Eq)]
pub enum Line {
    /// The first, of a version that can be read.
    Start,
    /// The name and the value of a setting.
    Setting(String, String),
    /// Whether the drive was new when the recording began.
    Drive(bool),
    /// A step, at this time.
    Step(Nanos, Step),
    /// The name of a counter, and its value at the end.
    Counter(String, u64),
    /// The last.
    End,
}

fn small<T: TryFrom<u64>>(text: &[u8]) -> Parsed<T> {
    number::whole(text)?.try_into().map_err(|_| "is too large")
}

fn descriptor(text: &[u8]) -> Parsed<Descriptor> {
    const WHY: &str = "is not ADDRESS:STAMP:TICKET:METADATA";
    let parts = Vec::from_iter(text.split(|&byte| byte == b':'));
    let [address, stamp, ticket, digits] = parts[..] else {
        return Err(WHY);
    };
    let mut metadata = Metadata::default();
    if digits.len() % 2 != 0 || digits.len() > 2 * metadata.0.len() {
        return Err(WHY);
    }
    for (byte, pair) in metadata.0.iter_mut().zip(digits.chunks(2)) {
        *byte = number::hexadecimal(pair)? as u8;
    }
    Ok(Descriptor {
        name: Name {
            address: number::whole(address)?,
            stamp: number::whole(stamp)?,
        },
        ticket: number::whole(ticket)?,
        metadata,
    })
}

/// The last two fields, which begin at `at`.
fn answer(fields: &Fields<'_>, at: usize) -> Result<Answer, Unfit> {
    time_or_error(fields, at, "finish")
}

/// The same, where a time follows `word`.
fn time_or_error(fields: &Fields<'_>, at: usize, word: &'static str) -> Result<Answer, Unfit> {
    match fields.len() == at + 2 {
        true if fields.is(at, word) => {
            row::value(fields, at + 1, word, number::whole).map(|time| Ok(Nanos(time)))
        }
        true if fields.is(at, "error") => row::value(fields, at + 1, "errno", small).map(Err),
        _ => Err(Unfit::broken(format!(
            "the row does not end with its {word} or its error"
        ))),
    }
}

/// The sub-type, address, argument and count, which begin at `at`.
fn subtyped(fields: &Fields<'_>, at: usize) -> Result<Subtyped, Unfit> {
    Ok(Subtyped {
        subtype: row::value(fields, at, "sub-type", small)?,
        address: row::value(fields, at + 1, "address", small)?,
        argument: row::value(fields, at + 2, "argument", small)?,
        count: row::value(fields, at + 3, "count", small)?,
        check_metadata: false,
        descriptors: Vec::new(),
    })
}

fn step(fields: &Fields<'_>) -> Result<Step, Unfit> {
    if let Some((name, op)) = REQUESTS.iter().find(|(name, _)| fields.is(1, name)) {
        if *name == "flush" {
            return Ok(Step::Request(Command::Flush, answer(fields, 2)?));
        }
        let extent = Extent {
            offset: row::bytes(fields, 2, "offset", 1)?,
            len: row::bytes(fields, 3, "size", 1)?,
        };
        return Ok(Step::Request(op(extent), answer(fields, 4)?));
    }
    if let Some(&(action, _)) = ZoneAction::ALL.iter().find(|(_, name)| fields.is(1, name)) {
        let offset = row::bytes(fields, 2, "offset", 1)?;
        return Ok(Step::Request(
            Command::Zone(action, offset),
            answer(fields, 3)?,
        ));
    }
    if fields.is(1, "stream") {
        return row::value(fields, 2, "stream", small).map(Step::Stream);
    }
    if fields.is(1, "control") {
        let end = fields.len().saturating_sub(2);
        let words = Vec::from_iter(fields.iter().take(end).skip(2)).join(&b' ');
        let control = Control::parse(&String::from_utf8_lossy(&words).to_lowercase());
        let control = control.ok_or_else(|| {
            Unfit::broken(format!(
                "control {} is not one that a drive takes",
                row::quoted(&words)
            ))
        })?;
        return Ok(Step::Control(control, answer(fields, end)?));
    }
    if fields.is(1, "temperature") {
        return row::value(fields, 2, "temperature", small)
            .map(|degree| Step::Temperature(Temperature(degree)));
    }
    if fields.is(1, "call") {
        let end = fields.len().saturating_sub(2).max(7);
        let call = Subtyped {
            check_metadata: row::value(fields, 6, "flag", number::whole)? != 0,
            descriptors: (7..end)
                .map(|index| row::value(fields, index, "unit", descriptor))
                .collect::<Result<_, _>>()?,
            ..subtyped(fields, 2)?
        };
        return Ok(Step::Call(call, answer(fields, end)?));
    }
    let number = |name| row::value(fields, 2, name, number::whole);
    let sender = || {
        let transaction = row::value(fields, 3, "transaction", small)?;
        number("owner").map(|owner| Sender { owner, transaction })
    };
    if fields.is(1, "sender") {
        return sender().map(Step::Sender);
    }
    if fields.is(1, "abandon") {
        return sender().map(Step::Abandon);
    }
    if fields.is(1, "forwarded") {
        return Ok(Step::Forwarded(number("number")?, subtyped(fields, 3)?));
    }
    if fields.is(1, "answered") {
        return Ok(Step::Answered(
            number("number")?,
            time_or_error(fields, 3, "latency")?,
        ));
    }
    row::value(fields, 1, "step", |word| {
        match &word.to_ascii_lowercase()[..] {
            b"idle" => Ok(Step::Idle),
            b"reset" => Ok(Step::Reset),
            _ => Err("is not one that a recording has"),
        }
    })
}

fn parse(fields: &Fields<'_>) -> Result<Line, Unfit> {
    let word = |index, name| {
        row::value(fields, index, name, |text| {
            Ok(String::from_utf8_lossy(text).to_lowercase())
        })
    };
    if let Some(time) = fields.get(0).and_then(|text| number::whole(text).ok()) {
        return Ok(Line::Step(Nanos(time), step(fields)?));
    }
    match &word(0, "first word")?[..] {
        "flashbed" => match row::value(fields, 2, "version", number::whole)? {
            1..=RECORDING_FORMAT => Ok(Line::Start),
            version => Err(Unfit::broken(format!("the recording has format {version}, and this flashbed reads up to {RECORDING_FORMAT}"))),
        },
        "setting" => Ok(Line::Setting(word(1, "name")?, word(2, "value")?)),
        "drive" => Ok(Line::Drive(fields.is(1, "new"))),
        "counter" => Ok(Line::Counter(word(1, "name")?, row::value(fields, 2, "value", number::whole)?)),
        "end" => Ok(Line::End),
        _ => Err(Unfit::prose("the line is not one that a recording has")),
    }
}

/// A line, where the recording is replayed as any trace is.
pub(crate) fn row<'a>(fields: &Fields<'a>) -> RowResult<'a> {
    Ok(match parse(fields)? {
        Line::Step(_, Step::Request(Command::Append(_) | Command::Zone(..), _)) => {
            return Err(Unfit::broken(
                "a zone's command can be replayed only as it was recorded, without options",
            ))
        }
        Line::Step(_, Step::Request(Command::AtomicWrite(_), _)) => {
            return Err(Unfit::broken(
                "an atomic write can be replayed only as it was recorded, without options",
            ))
        }
        Line::Step(time, Step::Request(command, Ok(_))) => Row::Entry(Entry {
            time: Some(time.0),
            disk: [&[], &[]],
            command,
            preflush: false,
        }),
        Line::Step(_, Step::Call(..)) => {
            return Err(Unfit::broken(
                "a sub-typed command can be replayed only as it was recorded, without options",
            ))
        }
        Line::Step(..) => Row::Other,
        _ => Row::Text,
    })
}

/// Calls `visit` for each line that is not blank or a comment. An error gets the line's number.
pub fn for_each_line(source: &Source, mut visit: impl FnMut(Line) -> Result<()>) -> Result<()> {
    let (mut lines, mut splitter) = (Lines::new(source)?, Splitter::new(Separator::Blanks));
    while let Some(line) = lines.next()? {
        if !line.is_blank() && !line.is_comment() {
            let parsed = parse(&splitter.split(line.text)).map_err(|unfit| anyhow!(unfit.cause));
            parsed
                .and_then(&mut visit)
                .map_err(|error| error.context(format!("{}:{}", source.name(), line.number)))?;
        }
    }
    Ok(())
}
