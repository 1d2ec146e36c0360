// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the names in a table's header say about its columns and their units.

use crate::{
    fields::Fields,
    formats::table::{Coding, Table},
    number::TimeUnit,
};

/// What a column holds. A unit is `None` where the name does not say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Meaning {
    Time(Option<TimeUnit>),
    Offset(Option<u64>),
    /// An offset that should be in sectors, but that people also say of bytes.
    Lba,
    Size(Option<u64>),
    Op(Option<Coding>),
    Disk,
    Host,
}

const PREFIXES: &str = "|io|req|request|start|starting";
const TIMES: &str = "time|timestamp|ts|arrival|arrivaltime|issuetime|submittime";
const OFFSETS: &str = "offset|address|addr|position|pos|lba";
const SIZES: &str = "size|length|len";
const NAMES: [(&str, Meaning); 10] = [
    ("sector|sectoroffset|sectoraddress|logicalsectoraddress", Meaning::Offset(Some(512))),
    ("byteoffset", Meaning::Offset(Some(1))),
    ("lba|slba|lbn|lsn|blkno", Meaning::Lba),
    ("sectors|nsectors|nrsector|nrsectors|numsectors|sectorcount|bcount", Meaning::Size(Some(512))),
    ("bytes|nbytes|numbytes|bytecount", Meaning::Size(Some(1))),
    ("op|opcode|operation|optype|type|rw|rwbs|kind|direction|readwrite|flags", Meaning::Op(None)),
    ("iswrite|write", Meaning::Op(Some(Coding::OneWrites))),
    ("isread|read", Meaning::Op(Some(Coding::OneReads))),
    ("disk|diskid|disknum|disknumber|device|deviceid|devicenumber|dev|devno|volume|volumeid|lun|asu|file|filename", Meaning::Disk),
    ("host|hostname", Meaning::Host),
];
const TIME_UNITS: [(&str, TimeUnit); 5] = [
    ("s|sec|secs|seconds", TimeUnit::S),
    ("ms|msec|millis|milliseconds", TimeUnit::MS),
    ("us|µs|μs|usec|micros|microseconds", TimeUnit::US),
    ("100ns", TimeUnit::TICKS),
    ("ns|nsec|nanos|nanoseconds", TimeUnit::NS),
];
const SIZE_UNITS: [(&str, u64); 5] = [
    ("b|byte|bytes", 1),
    ("sector|sectors|512b", 512),
    ("k|kb|kib|kbytes", 1 << 10),
    ("4k|4kb|4kib", 4 << 10),
    ("mb|mib", 1 << 20),
];

fn simplified(name: &[u8]) -> String {
    String::from_utf8_lossy(name)
        .chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

fn look_up<T: Copy>(table: &[(&str, T)], word: &str) -> Option<T> {
    let has = |(words, _): &&(&str, T)| words.split('|').any(|known| known == word);
    table.iter().find(has).map(|&(_, value)| value)
}

/// The unit of a `name` that is one of `stems`, with or without one of `units`.
fn unit_after<T: Copy>(name: &str, stems: &str, units: &[(&str, T)]) -> Option<Option<T>> {
    let mut rests = stems.split('|').filter_map(|stem| name.strip_prefix(stem));
    rests.find_map(|rest| match rest {
        "" => Some(None),
        _ => look_up(units, rest.strip_prefix("in").unwrap_or(rest)).map(Some),
    })
}

impl Meaning {
    fn of(name: &str) -> Option<Self> {
        let mut names = PREFIXES
            .split('|')
            .filter_map(|prefix| name.strip_prefix(prefix));
        names.find_map(|name| {
            look_up(&NAMES, name)
                .or_else(|| unit_after(name, TIMES, &TIME_UNITS).map(Self::Time))
                .or_else(|| unit_after(name, OFFSETS, &SIZE_UNITS).map(Self::Offset))
                .or_else(|| unit_after(name, SIZES, &SIZE_UNITS).map(Self::Size))
        })
    }

    /// The part of a request that it is.
    fn part(self) -> &'static str {
        match self {
            Self::Time(_) => "time",
            Self::Offset(_) | Self::Lba => "offset",
            Self::Size(_) => "size",
            Self::Op(_) => "operation",
            Self::Disk => "disk",
            Self::Host => "host",
        }
    }
}

/// The parts of a table whose units are certain.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stated {
    pub(crate) time: bool,
    pub(crate) offset: bool,
    pub(crate) size: bool,
    pub(crate) op: bool,
}

/// The names in a line that may be a header, each without case, blanks and punctuation.
pub(crate) struct Header {
    names: Vec<String>,
    meanings: Vec<Option<Meaning>>,
}

impl Header {
    pub(crate) fn of(fields: Fields<'_>) -> Self {
        let mut names: Vec<String> = Vec::new();
        for field in fields.iter().take(fields.filled_len()) {
            match (field, names.last_mut()) {
                // A blank stood before the unit.
                ([b'(' | b'[', ..], Some(last)) => *last += &simplified(field),
                _ => names.push(simplified(field)),
            }
        }
        let meanings = names.iter().map(|name| Meaning::of(name)).collect();
        Self { names, meanings }
    }

    pub(crate) fn len(&self) -> usize {
        self.names.len()
    }

    /// Whether none of its names is a number, as some of a row's values are.
    pub(crate) fn is_words(&self) -> bool {
        let is_number = |name: &String| name.parse::<u128>().is_ok();
        !self.names.iter().any(is_number)
    }

    /// How many of its names mean something.
    pub(crate) fn known(&self) -> usize {
        self.meanings.iter().flatten().count()
    }

    /// The one column that has any of `names`, which have bars between them.
    pub(crate) fn find(&self, names: &str) -> Option<usize> {
        let names = Vec::from_iter(names.split('|').map(|name| simplified(name.as_bytes())));
        let mut found = (0..self.len()).filter(|&index| names.contains(&self.names[index]));
        found.next().filter(|_| found.next().is_none())
    }

    fn meaning(&self, column: usize) -> Option<Meaning> {
        self.meanings.get(column).copied().flatten()
    }

    fn columns_of<'a>(&'a self, part: &'a str) -> impl Iterator<Item = usize> + 'a {
        (0..self.len()).filter(move |&at| self.meaning(at).is_some_and(|it| it.part() == part))
    }

    /// Gives `table` the units that it names for its columns, but for those that are `given`.
    pub(crate) fn apply_units(&self, table: &mut Table, given: Stated) -> Stated {
        let mut stated = given;
        if let Some((column, unit)) = table.time.as_mut().filter(|_| !given.time) {
            if let Some(Meaning::Time(Some(named))) = self.meaning(*column) {
                (*unit, stated.time) = (named, true);
            }
        }
        match self.meaning(table.offset.0).filter(|_| !given.offset) {
            Some(Meaning::Offset(Some(unit))) => (table.offset.1, stated.offset) = (unit, true),
            Some(Meaning::Lba) => table.offset.1 = 512,
            _ => {}
        }
        if let (Some(Meaning::Size(Some(unit))), false) = (self.meaning(table.size.0), given.size) {
            (table.size.1, stated.size) = (unit, true);
        }
        if let (Some(Meaning::Op(Some(coding))), false) = (self.meaning(table.op.0), given.op) {
            (table.op.1, stated.op) = (coding, true);
        }
        stated
    }

    /// The table that it describes, or else what it lacks. Where it names no unit, that is bytes or
    /// nanoseconds.
    pub(crate) fn table(&self) -> Result<(Table, Stated), String> {
        let only = |part| match Vec::from_iter(self.columns_of(part))[..] {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            _ => Err(format!("its header names more than one {part}")),
        };
        let needed = |part| only(part)?.ok_or_else(|| format!("its header names no {part}"));
        let mut table = Table {
            time: only("time")?.map(|column| (column, TimeUnit::NS)),
            offset: (needed("offset")?, 1),
            size: (needed("size")?, 1),
            op: (needed("operation")?, Coding::Letters),
            disk: match (only("host")?, only("disk")?) {
                (None, disk) => [disk, None],
                (host, disk) => [host, disk],
            },
            most: self.len(),
            ..Table::PLAIN
        };
        let stated = self.apply_units(&mut table, Stated::default());
        Ok((table, stated))
    }

    /// A part of a request that it puts elsewhere than `table` does.
    pub(crate) fn moved_part(&self, table: &Table) -> Option<&'static str> {
        let parts = [
            ("time", table.time.map(|(column, _)| column)),
            ("offset", Some(table.offset.0)),
            ("size", Some(table.size.0)),
            ("operation", Some(table.op.0)),
        ];
        let is_moved = |(part, column): &(&str, Option<usize>)| {
            let found = Vec::from_iter(self.columns_of(part));
            !found.is_empty() && column.is_none_or(|column| !found.contains(&column))
        };
        parts.into_iter().find(is_moved).map(|(part, _)| part)
    }
}
