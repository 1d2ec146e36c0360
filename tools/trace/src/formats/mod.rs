// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The formats that are known, and the parser of each.

pub(crate) mod biosnoop;
mod blkparse;
pub(crate) mod blktrace;
pub(crate) mod etw;
mod ftrace;
pub(crate) mod iolog;
pub(crate) mod quick;
mod rwbs;
pub(crate) mod table;

use crate::{
    events::Event,
    fields::{Fields, Separator},
    number::TimeUnit,
    recording,
    row::{RowResult, Unfit},
};
use anyhow::{anyhow, Error};
use etw::Etw;
use std::str::FromStr;
use table::{Coding, Table};

/// Each has the unit of its times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parser {
    Table(Table),
    Blkparse(TimeUnit),
    Ftrace(TimeUnit),
    Biosnoop(TimeUnit),
    Etw(Etw),
    Iolog(Option<TimeUnit>),
    Blktrace,
    Recording,
}

impl Parser {
    /// It may pass over the events that do not matter to those `chosen`.
    #[inline]
    pub(crate) fn parse<'a>(&self, fields: &Fields<'a>, chosen: Option<Event>) -> RowResult<'a> {
        match self {
            Self::Table(table) => table.parse(fields, chosen),
            Self::Blkparse(unit) => blkparse::parse(fields, *unit, chosen),
            Self::Ftrace(unit) => ftrace::parse(fields, *unit, chosen),
            Self::Biosnoop(unit) => biosnoop::parse(fields, *unit),
            Self::Etw(etw) => etw.parse(fields),
            Self::Iolog(unit) => iolog::parse(fields, *unit),
            Self::Blktrace => Err(Unfit::prose("it is text")),
            Self::Recording => recording::row(fields),
        }
    }

    pub(crate) fn time_unit_mut(&mut self) -> Option<&mut TimeUnit> {
        match self {
            Self::Table(table) => table.time.as_mut().map(|(_, unit)| unit),
            Self::Blkparse(unit) | Self::Ftrace(unit) | Self::Biosnoop(unit) => Some(unit),
            Self::Etw(etw) => Some(&mut etw.time),
            Self::Iolog(unit) => unit.as_mut(),
            Self::Blktrace | Self::Recording => None,
        }
    }

    pub(crate) fn time_unit(mut self) -> Option<TimeUnit> {
        match self {
            Self::Blktrace | Self::Recording => Some(TimeUnit::NS),
            _ => self.time_unit_mut().copied(),
        }
    }

    /// Whether its rows are the block layer's events.
    pub(crate) fn has_events(&self) -> bool {
        match self {
            Self::Table(table) => table.action.is_some(),
            _ => matches!(self, Self::Blkparse(_) | Self::Ftrace(_) | Self::Blktrace),
        }
    }

    /// Whether its times count from the machine's start, and so never start again.
    pub(crate) fn has_one_clock(&self) -> bool {
        matches!(self, Self::Ftrace(_) | Self::Blktrace)
    }
}

/// A format of traces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    /// What `--format` calls it.
    pub name: &'static str,
    /// What people call it.
    pub title: &'static str,
    /// The one that it is published with.
    pub(crate) separator: Separator,
    pub(crate) parser: Parser,
    /// What a header calls each column, with bars between alternatives.
    pub(crate) header: &'static [&'static str],
}

const COMMAS: Separator = Separator::Byte(b',');
const BYTES: u64 = 1;
const SECTORS: u64 = 512;

/// Builds the format of a table. Its columns count from 0.
macro_rules! table {
    ($name:literal, $title:literal, $separator:expr, $header:expr, $($field:ident: $value:expr,)*) => {
        Format { name: $name, title: $title, separator: $separator, header: &$header, parser: Parser::Table(Table { $($field: $value,)* ..Table::PLAIN }) }
    };
}

const fn lines(name: &'static str, title: &'static str, parser: Parser) -> Format {
    Format {
        name,
        title,
        separator: Separator::Blanks,
        parser,
        header: &[],
    }
}

impl Format {
    /// Its times are milliseconds if they have fractions, and otherwise MQSim's nanoseconds.
    pub(crate) const DISKSIM: Self = table! {
        "disksim", "DiskSim ASCII", Separator::Blanks, ["time|arrival", "device|devno", "sector|blkno", "sectors|bcount", "flags"],
        time: Some((0, TimeUnit::NS)), disk: [Some(1), None], offset: (2, SECTORS), size: (3, SECTORS), op: (4, Coding::OddReads),
        fewest: 5, most: 5,
    };

    pub(crate) const SPC: Self = table! {
        "spc", "SPC (UMass)", COMMAS, ["asu", "lba", "size", "opcode", "timestamp"],
        disk: [Some(0), None], offset: (1, SECTORS), size: (2, BYTES), op: (3, Coding::Words), time: Some((4, TimeUnit::S)),
        fewest: 5, most: 5,
    };

    pub(crate) const FIU: Self = table! {
        "fiu", "FIU", Separator::Blanks, ["ts|timestamp", "pid", "process", "lba", "size", "op|rw", "major", "minor", "md5"],
        time: Some((0, TimeUnit::NS)), offset: (3, SECTORS), size: (4, SECTORS), op: (5, Coding::Words), disk: [Some(6), Some(7)],
        fewest: 9, most: 9,
    };

    pub(crate) const TENCENT: Self = table! {
        "tencent", "Tencent CBS", COMMAS, ["timestamp", "offset", "size", "iotype", "volumeid"],
        time: Some((0, TimeUnit::S)), offset: (1, SECTORS), size: (2, SECTORS), op: (3, Coding::OneWrites), disk: [Some(4), None],
        fewest: 5, most: 5,
    };

    pub(crate) const CLOUDPHYSICS: Self = table! {
        "cloudphysics", "CloudPhysics", COMMAS, ["version", "time", "op", "size", "lbn"],
        time: Some((1, TimeUnit::S)), op: (2, Coding::Scsi), size: (3, BYTES), offset: (4, SECTORS),
        fewest: 5, most: 5,
    };

    pub(crate) const BIOTRACER: Self = table! {
        "biotracer", "BIOtracer (Nexus 5)", Separator::Blanks, [],
        offset: (0, SECTORS), size: (1, SECTORS), op: (3, Coding::OddWrites), time: Some((4, TimeUnit::S)),
        fewest: 8, most: 8,
    };

    /// Time, value, direction, bytes and offset; in later versions a priority, and with `log_issue_time` that.
    pub(crate) const FIO_LOG: Self = table! {
        "fio-log", "fio's log", COMMAS, [],
        time: Some((0, TimeUnit::MS)), op: (2, Coding::Fio), size: (3, BYTES), offset: (4, BYTES),
        fewest: 5, most: 7,
    };

    /// Each of its files is a disk.
    pub(crate) const THESIOS: Self = table! {
        "thesios", "Thesios", COMMAS,
        ["filename", "file_offset", "application", "c_time", "io_zone", "redundancy_type", "op_type", "service_class", "from_flash_cache",
            "cache_hit", "request_io_size_bytes", "disk_io_size_bytes", "response_io_size_bytes", "start_time"],
        disk: [Some(0), None], offset: (1, BYTES), op: (6, Coding::Words), cache_hit: Some(9), size: (10, BYTES), time: Some((13, TimeUnit::S)),
        fewest: 17, most: 17,
    };

    pub(crate) const FIO2: Self = lines("fio2", "fio iolog 2", Parser::Iolog(None));
    pub(crate) const FIO3: Self = lines("fio3", "fio iolog 3", Parser::Iolog(Some(TimeUnit::US)));
    pub(crate) const BIOSNOOP: Self = lines("biosnoop", "biosnoop", Parser::Biosnoop(TimeUnit::S));

    pub(crate) const ETW: Self = Self {
        separator: COMMAS,
        ..lines("etw", "Windows' ETW", Parser::Etw(Etw::WITHOUT_HEADER))
    };

    /// The only one that is not text.
    pub const BLKTRACE: Self = lines("blktrace", "binary blktrace", Parser::Blktrace);

    /// What `flashbed record` writes.
    pub const RECORDING: Self = lines("recording", "a flashbed recording", Parser::Recording);

    /// Every format.
    pub const ALL: &[Self] = &[
        table! {
            "msr", "MSR Cambridge", COMMAS, ["timestamp", "hostname", "disknumber", "type", "offset", "size", "responsetime"],
            time: Some((0, TimeUnit::TICKS)), disk: [Some(1), Some(2)], op: (3, Coding::Words), offset: (4, BYTES), size: (5, BYTES),
            fewest: 7, most: 7,
        },
        Self::SPC,
        Self::DISKSIM,
        Self::BLKTRACE,
        lines("blkparse", "blkparse", Parser::Blkparse(TimeUnit::S)),
        lines(
            "ftrace",
            "ftrace or perf script",
            Parser::Ftrace(TimeUnit::S),
        ),
        Self::BIOSNOOP,
        Self::FIO2,
        Self::FIO3,
        Self::FIO_LOG,
        Self::ETW,
        Self::FIU,
        table! {
            "alibaba", "Alibaba", COMMAS, ["device_id", "opcode", "offset", "length", "timestamp"],
            disk: [Some(0), None], op: (1, Coding::Words), offset: (2, BYTES), size: (3, BYTES), time: Some((4, TimeUnit::US)),
            fewest: 5, most: 5,
        },
        Self::TENCENT,
        table! {
            "systor", "SYSTOR '17", COMMAS, ["timestamp", "response", "iotype", "lun", "offset", "size"],
            time: Some((0, TimeUnit::S)), op: (2, Coding::WordsOrNothing), disk: [Some(3), None], offset: (4, BYTES), size: (5, BYTES),
            fewest: 6, most: 6,
        },
        Self::CLOUDPHYSICS,
        Self::THESIOS,
        Self::BIOTRACER,
        Self::RECORDING,
    ];

    /// The names of all, for a message.
    pub fn names() -> String {
        Vec::from_iter(Self::ALL.iter().map(|format| format.name)).join(", ")
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let name = if name.eq_ignore_ascii_case("perf") {
            "ftrace"
        } else {
            name
        };
        let found = Self::ALL
            .iter()
            .find(|format| format.name.eq_ignore_ascii_case(name));
        found
            .copied()
            .ok_or_else(|| anyhow!("the formats are {}", Self::names()))
    }
}
