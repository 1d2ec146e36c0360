// SPDX-License-Identifier: GPL-2.0 OR MIT

//! blktrace's binary output: the `blk_io_trace` and `blk_io_trace2` of Linux's `blktrace_api.h`, in
//! either byte order. Each CPU logs its own events, and one request's may be on several.

use super::rwbs::Rwbs;
use crate::{
    events::Event,
    row::{Entry, Op, Row, RowResult, Unfit},
    source::{damaged, Stream},
    time::Sorter,
    Request, Source,
};
use anyhow::{Context, Result};
use flashbed_ftl::{
    drive::{Command, Extent},
    types::SECTOR_BYTES,
};
use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, BufRead, BufReader, ErrorKind, Read},
    ops::ControlFlow,
};

const MAGIC: u32 = 0x6561_7400;
/// The most devices and CPUs.
const MAX_DEVICES: usize = 1024;
const MAX_CPUS: u32 = 8192;
/// An action's low byte is what happened.
const ACTIONS: [(u8, Event); 5] = [
    (1, Event::Queued),
    (6, Event::Requeued),
    (7, Event::Issued),
    (8, Event::Completed),
    (12, Event::Inserted),
];
/// Its bits from 16 on are categories.
const WRITE: u64 = 1 << 17;
const FLUSH: u64 = 1 << 18;
const PASSTHROUGH: u64 = 1 << 25;
const NOTIFY: u64 = 1 << 26;
const DISCARD: u64 = 1 << 29;
const FUA: u64 = 1 << 31;
const ZONES: u64 = 0x3f << 32;
const WRITE_ZEROES: u64 = 1 << 38;

/// The length of the record that starts with `magic`, and whether it is big-endian.
fn layout(magic: [u8; 4]) -> Option<(usize, bool)> {
    let orders = [
        (u32::from_le_bytes(magic), false),
        (u32::from_be_bytes(magic), true),
    ];
    orders
        .into_iter()
        .find_map(|(magic, is_big)| match magic ^ MAGIC {
            7 => Some((48, is_big)),
            8 => Some((64, is_big)),
            _ => None,
        })
}

/// Whether a file that begins with `head` is one.
pub(crate) fn starts(head: &[u8]) -> bool {
    head.first_chunk().copied().and_then(layout).is_some()
}

struct Record {
    sequence: u32,
    time: u64,
    sector: u64,
    bytes: u64,
    action: u64,
    device: u32,
    cpu: u32,
}

impl Record {
    /// The inner error says why the rest of the file cannot be read.
    fn read(file: &mut BufReader<Stream<'_>>) -> io::Result<Result<Self, &'static str>> {
        const CUT: &str = "the file ends within an event";
        let mut fill = |bytes: &mut [u8]| match file.read_exact(bytes) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(false),
            read => read.map(|()| true),
        };
        let (mut magic, mut rest) = ([0; 4], [0; 60]);
        if !fill(&mut magic)? {
            return Ok(Err(CUT));
        }
        let Some((len, is_big)) = layout(magic) else {
            return Ok(Err("the event lacks blktrace's mark"));
        };
        if !fill(&mut rest[..len - 4])? {
            return Ok(Err(CUT));
        }
        let number = |at: usize, len: usize| {
            let (bytes, add) = (rest[at - 4..][..len].iter(), |sum, &byte| {
                (sum << 8) | u64::from(byte)
            });
            if is_big {
                bytes.fold(0, add)
            } else {
                bytes.rev().fold(0, add)
            }
        };
        let (action, device) = if len == 48 {
            (number(28, 4), 36)
        } else {
            (number(32, 8), 40)
        };
        let payload = number(device + 10, 2);
        if io::copy(&mut file.take(payload), &mut io::sink())? < payload {
            return Ok(Err(CUT));
        }
        Ok(Ok(Self {
            sequence: number(4, 4) as u32,
            time: number(8, 8),
            sector: number(16, 8),
            bytes: number(24, 4),
            action,
            device: number(device, 4) as u32,
            cpu: number(device + 4, 4) as u32,
        }))
    }

    fn row(&self, chosen: Option<Event>) -> RowResult<'static> {
        let has = |category| self.action & category != 0;
        let event = ACTIONS.iter().find(|(code, _)| *code == self.action as u8);
        let Some(&(_, event)) = event.filter(|(_, event)| event.matters_to(chosen)) else {
            return Ok(Row::Other);
        };
        let op: Op = match () {
            () if has(NOTIFY | PASSTHROUGH | ZONES) => return Ok(Row::Other),
            () if has(DISCARD) => Command::Discard,
            () if has(WRITE_ZEROES) => Command::WriteZeroes,
            () if has(WRITE) && has(FUA) => Command::WriteThrough,
            () if has(WRITE) => Command::Write,
            () => Command::Read,
        };
        let len = self.bytes.next_multiple_of(SECTOR_BYTES);
        let extent = match self.sector.checked_mul(SECTOR_BYTES) {
            Some(offset) => Some(Extent { offset, len }),
            None if len == 0 => None,
            None => {
                return Err(Unfit::broken(format!(
                    "sector {} is too large",
                    self.sector
                )))
            }
        };
        let rwbs = Rwbs {
            preflush: has(FLUSH),
            op: Some(op),
        };
        Ok(rwbs.row(Some(event), Some(self.time), [&[], &[]], extent))
    }
}

/// Gives `visit` each record of each file, or why the rest of that file cannot be read.
fn for_each_record(
    source: &Source,
    mut visit: impl FnMut(Result<Record, &'static str>) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let unreadable = |error| damaged(error).context(format!("cannot read {}", source.name()));
    for stream in source.streams() {
        let mut file = BufReader::with_capacity(64 << 10, stream.map_err(unreadable)?);
        while !file.fill_buf().map_err(unreadable)?.is_empty() {
            let record = Record::read(&mut file).map_err(unreadable)?;
            let is_last = record.is_err();
            if visit(record)?.is_break() {
                return Ok(());
            } else if is_last {
                break;
            }
        }
    }
    Ok(())
}

/// Gives `visit` the kind of each event that has a request, until it breaks off.
pub(crate) fn for_each_event(
    source: &Source,
    mut visit: impl FnMut(Event) -> ControlFlow<()>,
) -> Result<()> {
    for_each_record(source, |record| {
        Ok(match record.map(|record| record.row(None)) {
            Ok(Ok(Row::Event(event, _))) => visit(event),
            _ => ControlFlow::Continue(()),
        })
    })
}

/// What the files held, apart from their requests.
#[derive(Default)]
pub(crate) struct Account {
    pub(crate) events: u64,
    pub(crate) lost: u64,
    pub(crate) warning: Option<String>,
}

/// The devices in their order, and the last number that each CPU gave an event of each.
#[derive(Default)]
struct Sequences {
    devices: Vec<u32>,
    last: BTreeMap<(u32, usize), u32>,
    lost: u64,
}

impl Sequences {
    /// Returns the position of the record's device.
    fn follow(&mut self, record: &Record) -> Result<usize, Unfit> {
        let known = self
            .devices
            .iter()
            .position(|&device| device == record.device);
        let disk = known.unwrap_or(self.devices.len());
        if disk == MAX_DEVICES || record.cpu >= MAX_CPUS {
            return Err(Unfit::broken(format!(
                "a blktrace has at most {MAX_DEVICES} devices and {MAX_CPUS} CPUs"
            )));
        }
        self.devices
            .extend(known.is_none().then_some(record.device));
        if record.action & NOTIFY == 0 {
            let last = self.last.insert((record.cpu, disk), record.sequence);
            let step = last.map_or(0, |last| record.sequence.saturating_sub(last));
            self.lost += u64::from(step.saturating_sub(1));
        }
        Ok(disk)
    }

    /// Says so if the `files` are too few for the CPUs.
    fn warning(&self, files: usize) -> Option<String> {
        let cpus = BTreeSet::from_iter(self.last.keys().map(|&(cpu, _)| cpu));
        let last = *cpus.last()?;
        match (files, cpus.len()) {
            (1, 1) => Some(format!("all its events are from CPU {last}; blktrace writes a file for each CPU, and replay finds the others only beside it, under their own names")),
            (2.., _) if files <= last as usize => Some(format!("it has {files} files, but events from CPU {last}, so a CPU's file is missing")),
            _ => None,
        }
    }
}

/// Gives `visit` each event with its number. Those that matter to the `chosen` come by time.
pub(crate) fn read(
    source: &Source,
    chosen: Option<Event>,
    visit: &mut dyn FnMut(RowResult<'_>, u64) -> Result<()>,
) -> Result<Account> {
    let (mut sorter, mut sequences, mut events) = (Sorter::default(), Sequences::default(), 0);
    for_each_record(source, |record| {
        events += 1;
        let record = record.map_err(Unfit::broken);
        let row = record.and_then(|record| Ok((sequences.follow(&record)?, record.row(chosen)?)));
        match row {
            // While it is sorted, its number has the rest of the event in its low bits.
            Ok((disk, Row::Event(event, entry))) => sorter
                .push(Request {
                    time: entry.time.unwrap_or_default(),
                    line: (events << 4) | ((event as u64) << 1) | u64::from(entry.preflush),
                    disk,
                    command: entry.command,
                })
                .with_context(|| format!("cannot read {}", source.name()))?,
            other => visit(other.map(|(_, row)| row), events)?,
        }
        Ok(ControlFlow::Continue(()))
    })?;

    let name = |device: &u32| format!("{},{}", device >> 20, device % (1 << 20));
    let (names, sorted) = (
        Vec::from_iter(sequences.devices.iter().map(name)),
        sorter.finish(),
    );
    let mut merge = sorted.merge()?;
    while let Some(request) = merge.next()? {
        let entry = Entry {
            time: Some(request.time),
            disk: [names[request.disk].as_bytes(), &[]],
            command: request.command,
            preflush: request.line % 2 == 1,
        };
        let (event, ..) = Event::ALL[request.line as usize / 2 % 8];
        visit(Ok(Row::Event(event, entry)), request.line >> 4)?;
    }
    Ok(Account {
        events,
        lost: sequences.lost,
        warning: sequences.warning(source.streams().len()),
    })
}
