// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Goes through a trace in the order of its file, and accounts for each of its lines.

use crate::{
    disks::Disks,
    events::{Event, Requeues},
    fields::Splitter,
    formats::{blktrace, quick::Quick, Parser},
    lines::Lines,
    row::{Entry, Row, RowResult, Unfit},
    time::Clock,
    Options, Request, Tally, Trace, MAX_LINE,
};
use anyhow::{bail, Result};
use flashbed_ftl::{
    drive::{Command, Extent},
    settings::ExactSize,
    types::SECTOR_BYTES,
};

/// The most bytes in a read or a write.
pub const MAX_REQUEST: u64 = 1 << 30;
/// The most bytes in a trim.
pub const MAX_TRIM: u64 = 1 << 40;

/// How many lines before the first row are remembered, to be known again where files were joined.
const HEADINGS: usize = 16;

/// Whether `extent` is whole sectors, and clear of every limit.
#[inline(always)]
fn is_plain(Extent { offset, len }: Extent) -> bool {
    (offset | len) % SECTOR_BYTES == 0 && len <= MAX_REQUEST && offset <= u64::MAX / 2
}

/// An extent in whole sectors, unless it is past a limit.
fn widened(Extent { offset, len }: Extent, is_trim: bool) -> Result<Extent, Unfit> {
    let most = if is_trim { MAX_TRIM } else { MAX_REQUEST };
    if len > most {
        return Err(Unfit::broken(format!(
            "size {len} is over the limit of {}",
            ExactSize(most)
        )));
    }
    let end = offset
        .checked_add(len)
        .and_then(|end| end.checked_next_multiple_of(SECTOR_BYTES));
    let end = end.ok_or_else(|| Unfit::broken(format!("offset {offset} is too large")))?;
    let offset = offset - offset % SECTOR_BYTES;
    Ok(Extent {
        offset,
        len: if len == 0 { 0 } else { end - offset },
    })
}

struct Reader<'a> {
    name: &'a str,
    options: &'a Options,
    /// The events that are its requests.
    events: Option<Event>,
    tally: Tally,
    clock: Clock,
    /// The sum of its pauses, where it has no times.
    waited: u64,
    disks: Disks,
    requeues: Requeues,
    /// The text before the first row, in lower case.
    headings: Vec<Vec<u8>>,
    has_rows: bool,
    /// Whether there has been text since the last request.
    follows_text: bool,
    /// The lines of text since the last row: the first one's number and fault, and how many.
    /// They are a summary if no row follows.
    doubtful: Option<(u64, String, u64)>,
}

impl Reader<'_> {
    fn text(&mut self) {
        (self.tally.text, self.follows_text) = (self.tally.text + 1, true);
    }

    fn broken(&mut self, line: u64, cause: &str, count: u64) -> Result<()> {
        let message = || format!("{}:{line}: {cause}", self.name);
        if !self.options.skip_bad {
            bail!("{}; --skip-bad passes over such rows", message());
        }
        self.tally.first_bad.get_or_insert_with(message);
        self.tally.bad += count;
        Ok(())
    }

    #[inline(always)]
    fn meet_row(&mut self) -> Result<()> {
        self.has_rows = true;
        if self.doubtful.is_none() {
            return Ok(());
        }
        self.doubtful.take().map_or(Ok(()), |(line, cause, count)| {
            self.tally.text -= count;
            self.broken(line, &cause, count)
        })
    }

    #[cold]
    fn unfit(&mut self, line: u64, text: &[u8], unfit: Unfit) -> Result<()> {
        if !unfit.is_prose {
            self.meet_row()?;
            return self.broken(line, &unfit.cause, 1);
        }
        self.text();
        let text = text.to_ascii_lowercase();
        if !self.has_rows {
            self.headings
                .extend((self.headings.len() < HEADINGS).then_some(text));
        } else if !self.headings.contains(&text) {
            self.doubtful.get_or_insert((line, unfit.cause, 0)).2 += 1;
        }
        Ok(())
    }

    /// Gives `visit` the request of `line`, unless it is left out.
    #[inline(always)]
    fn admit(
        &mut self,
        entry: Entry<'_>,
        event: Option<Event>,
        line: u64,
        visit: &mut impl FnMut(Request) -> Result<()>,
    ) -> Result<()> {
        self.meet_row()?;
        let (mut command, mut is_unaligned) = (entry.command, false);
        if let Some(extent) = command.extent().filter(|&extent| !is_plain(extent)) {
            let is_trim = matches!(command, Command::Discard(_) | Command::WriteZeroes(_));
            match widened(extent, is_trim) {
                Ok(whole) => (command, is_unaligned) = (command.over(whole), whole != extent),
                Err(unfit) => return self.broken(line, &unfit.cause, 1),
            }
        }
        let disk = match self.disks.number(entry.disk) {
            Ok(disk) => disk,
            Err(unfit) => return self.broken(line, &unfit.cause, 1),
        };
        if event.is_some_and(|event| !self.is_request(event, disk, command)) {
            self.tally.other += 1;
            return Ok(());
        }
        if self
            .options
            .disk
            .as_ref()
            .is_some_and(|chosen| !chosen.eq_ignore_ascii_case(&self.disks.names[disk]))
        {
            self.tally.other_disks += 1;
            return Ok(());
        }
        if command.extent().is_some_and(|extent| extent.len == 0) {
            self.tally.empty += 1;
            return Ok(());
        }
        self.tally.unaligned += u64::from(is_unaligned);
        let request = Request {
            time: entry.time.unwrap_or(self.waited),
            line,
            disk,
            command,
        };
        if entry.preflush {
            let command = Command::Flush;
            self.send(Request { command, ..request }, visit)?;
        }
        self.send(request, visit)
    }

    #[inline(always)]
    fn send(
        &mut self,
        request: Request,
        visit: &mut impl FnMut(Request) -> Result<()>,
    ) -> Result<()> {
        self.tally.count(request.command);
        let follows_text = std::mem::take(&mut self.follows_text);
        self.clock.follow(request, follows_text, visit)
    }

    /// Whether `event` is the one that stands for its request.
    fn is_request(&mut self, event: Event, disk: usize, command: Command) -> bool {
        let Some(chosen) = self.events else {
            return false;
        };
        let is_repeated = self.requeues.follow(chosen, event, disk, command);
        self.tally.requeues += u64::from(is_repeated);
        event == chosen && !is_repeated
    }

    #[inline(never)]
    fn take(
        &mut self,
        row: RowResult<'_>,
        line: u64,
        text: &[u8],
        mut visit: &mut dyn FnMut(Request) -> Result<()>,
    ) -> Result<()> {
        match row {
            Ok(Row::Entry(entry)) => return self.admit(entry, None, line, &mut visit),
            Ok(Row::Event(event, entry)) => {
                return self.admit(entry, Some(event), line, &mut visit)
            }
            Err(unfit) => return self.unfit(line, text, unfit),
            Ok(Row::Text) => {
                self.text();
                return Ok(());
            }
            Ok(Row::Wait(pause)) => self.waited = self.waited.saturating_add(pause),
            Ok(Row::Lost(events)) => self.tally.lost = self.tally.lost.saturating_add(events),
            Ok(Row::Other) => {}
        }
        self.tally.other += 1;
        self.meet_row()
    }

    #[inline(always)]
    fn read_lines(
        &mut self,
        trace: &Trace,
        visit: &mut impl FnMut(Request) -> Result<()>,
    ) -> Result<()> {
        let (parser, separator) = (trace.dialect.parser, trace.dialect.separator);
        let (mut lines, mut splitter) = (Lines::new(&trace.source)?, Splitter::new(separator));
        let quick = match parser {
            Parser::Table(table) => Quick::new(table, separator),
            _ => None,
        };
        loop {
            if let Some(quick) = &quick {
                while let Some((entry, line)) = lines.offer(quick) {
                    self.tally.lines = line;
                    self.admit(entry, None, line, visit)?;
                }
            }
            let Some(line) = lines.next()? else {
                return Ok(());
            };
            self.tally.lines = line.number;
            let row = if line.is_blank() {
                self.tally.blank += 1;
                continue;
            } else if line.is_too_long {
                Err(Unfit::broken(format!(
                    "the line is over the limit of {MAX_LINE} bytes"
                )))
            } else if line.is_comment() {
                Ok(Row::Text)
            } else {
                parser.parse(&splitter.split(line.text), self.events)
            };
            self.take(row, line.number, line.text, visit)?;
        }
    }

    fn read_blktrace(
        &mut self,
        trace: &Trace,
        visit: &mut dyn FnMut(Request) -> Result<()>,
    ) -> Result<()> {
        let account = blktrace::read(&trace.source, self.events, &mut |row, number| {
            self.take(row, number, &[], visit)
        })?;
        (self.tally.lines, self.tally.lost) = (account.events, account.lost);
        self.tally.warnings.extend(account.warning);
        Ok(())
    }
}

/// Gives `visit` each request, with a time that may be earlier than that of the one before.
#[inline(always)]
pub(crate) fn read(trace: &Trace, mut visit: impl FnMut(Request) -> Result<()>) -> Result<Tally> {
    let (dialect, options) = (&trace.dialect, &trace.options);
    let mut reader = Reader {
        name: trace.source.name(),
        options,
        events: dialect.events,
        tally: Tally::default(),
        clock: Clock::new(options.one_clock || dialect.parser.has_one_clock()),
        waited: 0,
        disks: Disks::default(),
        requeues: Requeues::default(),
        headings: Vec::new(),
        has_rows: false,
        follows_text: false,
        doubtful: None,
    };
    match dialect.parser {
        Parser::Blktrace => reader.read_blktrace(trace, &mut visit)?,
        _ => reader.read_lines(trace, &mut visit)?,
    }
    reader.clock.finish(&mut visit)?;
    let mut tally = reader.tally;
    (tally.steps_back, tally.jumps) = (reader.clock.steps_back, reader.clock.jumps);
    tally.disks = reader.disks.names;
    tally.warnings.extend(dialect.warning.clone());
    if tally.lost > 0 {
        let lost = format!(
            "the tracer lost {} events, so requests are missing",
            tally.lost
        );
        tally.warnings.push(lost);
    }
    Ok(tally)
}
