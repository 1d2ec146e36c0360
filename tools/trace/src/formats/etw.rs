// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Event Tracing for Windows, as xperf dumps it and Microsoft's server traces are published:
//! `DiskRead, 500, app.exe ( 100), 200, 0xfffffa80, 0x0000100000, 0x00001000, 150, 0, ...`.
//!
//! Its header has a line for each kind of event. The time is that of the completion.

use crate::{
    fields::{Fields, Separator, Splitter},
    header::Header,
    lines::Lines,
    number::{self, TimeUnit},
    row::{self, Entry, Op, Row, RowResult, Unfit, FLUSH},
    Source,
};
use anyhow::{Context, Result};
use flashbed_ftl::drive::{Command, Extent};

const KINDS: [(&str, Op); 3] = [
    ("DiskRead", Command::Read),
    ("DiskWrite", Command::Write),
    ("DiskFlush", FLUSH),
];
const TIME: usize = 1;
const PROCESS: usize = 2;
/// A header is no longer.
const HEADER_LINES: u64 = 10_000;

/// The columns of one kind of event. A flush has no extent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Layout {
    extent: Option<(usize, usize)>,
    elapsed: usize,
    disk: usize,
}

impl Layout {
    /// The usual order, after the pointer to the request.
    const fn after(irp: usize, has_extent: bool) -> Self {
        let elapsed = irp + if has_extent { 3 } else { 1 };
        Self {
            extent: if has_extent {
                Some((irp + 1, irp + 2))
            } else {
                None
            },
            elapsed,
            disk: elapsed + 1,
        }
    }

    fn of(header: &Header, has_extent: bool) -> Option<Self> {
        let extent = header.find("ByteOffset").zip(header.find("IOSize"));
        (extent.is_some() == has_extent).then_some(Self {
            extent,
            elapsed: header.find("ElapsedTime")?,
            disk: header.find("DiskNum")?,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Etw {
    pub(super) time: TimeUnit,
    /// Of each of the kinds, where the header has it.
    layouts: [Option<Layout>; 3],
}

fn kind(fields: &Fields<'_>) -> Option<usize> {
    KINDS.iter().position(|(name, _)| fields.is(0, name))
}

impl Etw {
    pub(super) const WITHOUT_HEADER: Self = Self {
        time: TimeUnit::US,
        layouts: [None; 3],
    };

    /// Takes the columns from the header, if there is one.
    pub(crate) fn read_header(&mut self, source: &Source, separator: Separator) -> Result<()> {
        let (mut lines, mut splitter) = (Lines::new(source)?, Splitter::new(separator));
        while let Some(line) = lines.next()?.filter(|line| line.number < HEADER_LINES) {
            let fields = splitter.split(line.text);
            if fields.is(0, "EndHeader") {
                break;
            }
            if let Some(kind) = kind(&fields).filter(|_| fields.is(TIME, "TimeStamp")) {
                let layout = Layout::of(&Header::of(fields), kind < 2).with_context(|| {
                    let place = format!("{}:{}", source.name(), line.number);
                    format!("{place}: the header lacks ByteOffset, IOSize, ElapsedTime or DiskNum")
                })?;
                self.layouts[kind] = Some(layout);
            }
        }
        Ok(())
    }

    pub(super) fn parse<'a>(&self, fields: &Fields<'a>) -> RowResult<'a> {
        let time = row::value(fields, TIME, "time", |text| number::time(text, self.time));
        let Some(kind) = kind(fields).filter(|_| !fields.is(TIME, "TimeStamp")) else {
            let lost = fields
                .iter()
                .find_map(|text| text.strip_prefix(b"Events Lost: "));
            let is_event = time.is_ok() && fields.get(PROCESS).is_some_and(is_process);
            return Ok(match lost.and_then(|count| number::whole(count).ok()) {
                Some(events) => Row::Lost(events),
                None if is_event => Row::Other,
                None => Row::Text,
            });
        };
        // A process's name may have commas in it.
        let commas = fields.iter().skip(PROCESS).position(is_process);
        let fields = &fields.joined(PROCESS, commas.unwrap_or(0));
        let is_pointer = |text: &[u8]| matches!(text, [b'0', b'x' | b'X', ..]);
        let layout = self.layouts[kind]
            .or_else(|| Some(Layout::after(fields.iter().position(is_pointer)?, kind < 2)))
            .ok_or_else(|| Unfit::broken("the row ends before its IrpPtr"))?;
        let extent = match layout.extent {
            Some((offset, size)) => Extent {
                offset: row::bytes(fields, offset, "offset", 1)?,
                len: row::bytes(fields, size, "size", 1)?,
            },
            None => Extent { offset: 0, len: 0 },
        };
        let elapsed = row::value(fields, layout.elapsed, "elapsed time", |text| {
            number::time(text, self.time)
        })?;
        let disk = row::value(fields, layout.disk, "disk", |text| {
            number::whole(text).map(|_| text)
        })?;
        Ok(Row::Entry(Entry {
            time: Some(row::issued(time?, elapsed)),
            disk: [disk, &[]],
            command: KINDS[kind].1(extent),
            preflush: false,
        }))
    }
}

/// Whether `text` ends as `app.exe ( 100)` does.
fn is_process(text: &[u8]) -> bool {
    matches!(text, [.., b'0'..=b'9', b')'])
}
