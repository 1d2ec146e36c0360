// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Goes through a trace, and accounts for each of its lines.

use crate::{
    clock::Clock,
    detect::Dialect,
    fields::Splitter,
    formats::Parser,
    lines::Lines,
    quick::Quick,
    row::{Entry, Row, Unfit},
    Options, Source, MAX_LINE,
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
/// The most disks in a trace.
pub const MAX_DISKS: usize = 100_000;

/// One request, in whole sectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// Nanoseconds since the first. It never falls.
    pub time: u64,
    /// The line that it is on.
    pub line: u64,
    /// Its position in [`Reader::disks`].
    pub disk: usize,
    /// What it asks.
    pub command: Command,
}

/// How many lines before the first row are remembered, to be known again where files were joined.
const HEADINGS: usize = 16;

/// What became of the lines that have been read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// All lines.
    pub lines: u64,
    /// Read requests.
    pub reads: u64,
    /// Write requests.
    pub writes: u64,
    /// Discards, and requests to write zeros.
    pub discards: u64,
    /// Flushes. One may share its line with a write.
    pub flushes: u64,
    /// The bytes in the reads, in whole sectors.
    pub bytes_read: u64,
    /// The bytes in the writes, in whole sectors.
    pub bytes_written: u64,
    /// Lines without a value.
    pub blank: u64,
    /// Titles, headers, comments and summaries.
    pub text: u64,
    /// Records of something other than a request.
    pub other: u64,
    /// Requests for no bytes.
    pub empty: u64,
    /// Requests for a disk that was not chosen.
    pub other_disks: u64,
    /// Broken rows that were passed over.
    pub bad: u64,
    /// The place and the cause of the first of those.
    pub first_bad: Option<String>,
    /// Requests that were widened to whole sectors.
    pub unaligned: u64,
    /// Requests that were a little earlier than one before them, and got its time.
    pub steps_back: u64,
    /// Jumps of the clock, which were closed.
    pub jumps: u64,
}

impl Tally {
    /// The requests other than flushes.
    pub fn requests(&self) -> u64 {
        self.reads + self.writes + self.discards
    }

    #[inline(always)]
    fn count(&mut self, command: Command) {
        match command {
            Command::Read(extent) => {
                (self.reads, self.bytes_read) = (self.reads + 1, self.bytes_read + extent.len)
            }
            Command::Write(extent) | Command::WriteThrough(extent) => {
                (self.writes, self.bytes_written) =
                    (self.writes + 1, self.bytes_written + extent.len)
            }
            Command::Flush => self.flushes += 1,
            _ => self.discards += 1,
        }
    }
}

/// Numbers the disks in the order in which they appear. Letter case does not tell them apart.
#[derive(Default)]
struct Disks {
    names: Vec<String>,
    numbers: foldhash::HashMap<Vec<u8>, usize>,
    /// The name that was asked for last, and its number.
    key: Vec<u8>,
    last: Option<usize>,
}

impl Disks {
    #[inline(always)]
    fn number(&mut self, [first, second]: [&[u8]; 2]) -> Result<usize, Unfit> {
        match self.last {
            Some(last) if second.is_empty() && self.key.iter().eq(first) => Ok(last),
            _ => self.look_up(first, second),
        }
    }

    fn look_up(&mut self, first: &[u8], second: &[u8]) -> Result<usize, Unfit> {
        self.last = None;
        self.key.clear();
        self.key.extend(first);
        if !second.is_empty() {
            self.key.push(b'_');
            self.key.extend(second);
        }
        self.key.make_ascii_lowercase();
        let number = self
            .numbers
            .get(&self.key)
            .copied()
            .map_or_else(|| self.add(), Ok)?;
        Ok(*self.last.insert(number))
    }

    #[cold]
    fn add(&mut self) -> Result<usize, Unfit> {
        if self.names.len() == MAX_DISKS || self.key.len() > 4096 {
            return Err(Unfit::broken(format!(
                "a trace has at most {MAX_DISKS} disks, with names of 4096 bytes"
            )));
        }
        self.numbers.insert(self.key.clone(), self.names.len());
        self.names.push(String::from_utf8_lossy(&self.key).into());
        Ok(self.names.len() - 1)
    }
}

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

/// All of a reader that does not borrow the line.
struct ReaderState<'a> {
    name: &'a str,
    options: &'a Options,
    tally: Tally,
    clock: Clock,
    disks: Disks,
    /// The text before the first row, in lower case.
    headings: Vec<Vec<u8>>,
    has_rows: bool,
    /// The lines of text since the last row: the first one's number and fault, and how many.
    /// They are a summary if no row follows.
    doubtful: Option<(u64, String, u64)>,
    /// A request that waits behind its flush.
    queued: Option<Request>,
}

impl ReaderState<'_> {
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
        self.tally.text += 1;
        let text = text.to_ascii_lowercase();
        if !self.has_rows {
            self.headings
                .extend((self.headings.len() < HEADINGS).then_some(text));
        } else if !self.headings.contains(&text) {
            self.doubtful.get_or_insert((line, unfit.cause, 0)).2 += 1;
        }
        Ok(())
    }

    #[cold]
    fn refuse(&mut self, unfit: Unfit) -> Result<()> {
        self.broken(self.tally.lines, &unfit.cause, 1)
    }

    /// The request of the latest line, unless it is left out.
    #[inline(always)]
    fn admit(&mut self, entry: Entry<'_>) -> Result<Option<Request>> {
        self.meet_row()?;
        let (mut command, mut is_unaligned) = (entry.command, false);
        if let Some(extent) = command.extent().filter(|&extent| !is_plain(extent)) {
            let is_trim = matches!(command, Command::Discard(_) | Command::WriteZeroes(_));
            match widened(extent, is_trim) {
                Ok(whole) => (command, is_unaligned) = (command.over(whole), whole != extent),
                Err(unfit) => return self.refuse(unfit).map(|()| None),
            }
        }
        let disk = match self.disks.number(entry.disk) {
            Ok(disk) => disk,
            Err(unfit) => return self.refuse(unfit).map(|()| None),
        };
        if self
            .options
            .disk
            .as_ref()
            .is_some_and(|chosen| !chosen.eq_ignore_ascii_case(&self.disks.names[disk]))
        {
            self.tally.other_disks += 1;
            return Ok(None);
        }
        if command.extent().is_some_and(|extent| extent.len == 0) {
            self.tally.empty += 1;
            return Ok(None);
        }
        if let Some(time) = entry.time {
            self.clock.follow(time);
        }
        self.tally.unaligned += u64::from(is_unaligned);
        self.tally.count(command);
        let request = Request {
            time: self.clock.now(),
            line: self.tally.lines,
            disk,
            command,
        };
        if !entry.preflush {
            return Ok(Some(request));
        }
        self.tally.count(Command::Flush);
        self.queued = Some(request);
        Ok(Some(Request {
            command: Command::Flush,
            ..request
        }))
    }
}

/// One pass through a trace.
pub struct Reader<'a> {
    lines: Lines<'a>,
    splitter: Splitter,
    parser: Parser,
    quick: Option<Quick>,
    state: ReaderState<'a>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(source: &'a Source, dialect: &Dialect, options: &'a Options) -> Result<Self> {
        Ok(Self {
            lines: Lines::new(source)?,
            splitter: Splitter::new(dialect.separator),
            parser: dialect.parser,
            quick: if let Parser::Table(table) = dialect.parser {
                Quick::new(table, dialect.separator)
            } else {
                None
            },
            state: ReaderState {
                name: source.name(),
                options,
                tally: Tally::default(),
                clock: Clock::new(options.jump.as_nanos().try_into().unwrap_or(u64::MAX)),
                disks: Disks::default(),
                headings: Vec::new(),
                has_rows: false,
                doubtful: None,
                queued: None,
            },
        })
    }

    /// Gives `visit` each request, up to the end or the first error.
    #[inline(always)]
    pub fn for_each(&mut self, mut visit: impl FnMut(Request) -> Result<()>) -> Result<()> {
        loop {
            if let Some(quick) = &self.quick {
                while let Some((entry, line)) = self.lines.offer(quick) {
                    self.state.tally.lines = line;
                    if let Some(request) = self.state.admit(entry)? {
                        visit(request)?;
                    }
                }
            }
            match self.next_in_general()? {
                Some(request) => visit(request)?,
                None => return Ok(()),
            }
        }
    }

    #[inline(never)]
    fn next_in_general(&mut self) -> Result<Option<Request>> {
        let state = &mut self.state;
        loop {
            if state.queued.is_some() {
                return Ok(state.queued.take());
            }
            let Some(line) = self.lines.next()? else {
                return Ok(None);
            };
            state.tally.lines = line.number;
            let row = if line.is_blank() {
                state.tally.blank += 1;
                continue;
            } else if line.is_too_long {
                Err(Unfit::broken(format!(
                    "the line is over the limit of {MAX_LINE} bytes"
                )))
            } else if line.is_comment() {
                Ok(Row::Text)
            } else {
                self.parser.parse(&self.splitter.split(line.text))
            };
            if matches!(row, Ok(Row::Wait(_) | Row::Other)) {
                state.meet_row()?;
            }
            match row {
                Ok(Row::Entry(entry)) => match state.admit(entry)? {
                    None => {}
                    request => return Ok(request),
                },
                Ok(Row::Wait(pause)) => {
                    state.clock.wait(pause);
                    state.tally.other += 1;
                }
                Ok(Row::Other) => state.tally.other += 1,
                Ok(Row::Text) => state.tally.text += 1,
                Err(unfit) => state.unfit(line.number, line.text, unfit)?,
            }
        }
    }

    /// The names of the disks so far, chosen or not. A trace without any has one empty name.
    pub fn disks(&self) -> &[String] {
        &self.state.disks.names
    }

    /// What became of the lines so far.
    pub fn tally(&self) -> Tally {
        let ReaderState { tally, clock, .. } = &self.state;
        Tally {
            steps_back: clock.steps_back,
            jumps: clock.jumps,
            ..tally.clone()
        }
    }
}
