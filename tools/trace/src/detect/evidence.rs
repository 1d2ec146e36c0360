// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whether the values of a table are plausible, read in a certain way. Tables of numbers all look
//! alike, and a wrong unit gives a wrong result that looks like a right one.

use super::{
    doubt::Doubt,
    readings::{Basis, Reading},
    sample::Sample,
};
use crate::{
    columns::option_for,
    events::Event,
    fields::Separator,
    formats::table::{Coding, Table},
    number::{self, TimeUnit},
    row::{self, Row},
    time::SECOND,
    Format,
};
use flashbed_ftl::drive::{Command, Extent};
use std::collections::BTreeSet;

const SECTOR: u64 = 512;
/// So many rows say more about a unit than chance would.
const MANY: usize = 8;
/// A disk's number is smaller.
const PLAUSIBLE_DISKS: u64 = 1 << 20;
/// The usual pause of a trace is shorter.
const PLAUSIBLE_PAUSE: u64 = 600 * SECOND;

/// The unit in which `time` is a date from 2001 to 2039, counted from 1970 or, as Windows does, from 1601.
pub(super) fn unit_of_date(time: u64) -> Option<TimeUnit> {
    const DATES: std::ops::Range<u64> = 1_000_000_000..2_200_000_000;
    const FROM_1601: u64 = 11_644_473_600;
    let seconds = |unit: TimeUnit| time / (SECOND / unit.nanos());
    let is_date = |&unit: &TimeUnit| match unit {
        TimeUnit::TICKS => DATES.contains(&seconds(unit).saturating_sub(FROM_1601)),
        _ => DATES.contains(&seconds(unit)),
    };
    [
        TimeUnit::S,
        TimeUnit::MS,
        TimeUnit::US,
        TimeUnit::TICKS,
        TimeUnit::NS,
    ]
    .into_iter()
    .find(is_date)
}

fn distinct<T: Ord>(values: impl IntoIterator<Item = T>) -> BTreeSet<T> {
    values.into_iter().collect()
}

fn are_most(values: &[u64], test: impl Fn(u64) -> bool) -> bool {
    2 * values.iter().filter(|&&value| test(value)).count() > values.len()
}

fn are_whole_sectors(values: &[u64]) -> bool {
    !values.is_empty() && values.iter().all(|value| value % SECTOR == 0)
}

/// A column that is read in `unit` may be in the other of bytes and sectors. `table` has it in any unit.
fn of_unit(why: &str, unit: u64, table: impl Fn(u64) -> Table) -> Doubt {
    match unit {
        SECTOR => Doubt::either(why, "they are sectors", table(1), "they are bytes"),
        _ => Doubt::either(why, "they are bytes", table(SECTOR), "they are sectors"),
    }
}

/// The requests of a sample, as a table has them.
pub(super) struct Evidence {
    table: Table,
    rows: Vec<Vec<Vec<u8>>>,
    /// In nanoseconds.
    times: Vec<u64>,
    /// Of the reads and writes that have data, as they are written.
    offsets: Vec<u64>,
    sizes: Vec<u64>,
    /// The last part of each disk's name.
    disks: Vec<Vec<u8>>,
}

impl Evidence {
    pub(super) fn of(sample: &Sample, separator: Separator, table: &Table) -> Self {
        let (mut times, mut offsets, mut sizes, mut disks) = (vec![], vec![], vec![], vec![]);
        let rows = sample.pick(separator, |fields| {
            let (Row::Entry(entry) | Row::Event(_, entry)) = table.parse(fields, None).ok()? else {
                return None;
            };
            times.extend(entry.time);
            disks.push(entry.disk[usize::from(table.disk[1].is_some())].to_vec());
            if let Command::Read(extent) | Command::Write(extent) = entry.command {
                let Extent { offset, len } = extent;
                offsets.extend((len > 0).then(|| offset / table.offset.1));
                sizes.extend((len > 0).then(|| len / table.size.1));
            }
            Some(Vec::from_iter(fields.iter().map(<[u8]>::to_vec)))
        });
        Self {
            table: *table,
            rows,
            times,
            offsets,
            sizes,
            disks,
        }
    }

    fn texts(&self, column: usize) -> impl Iterator<Item = &[u8]> {
        self.rows
            .iter()
            .filter_map(move |row| Some(&row.get(column)?[..]))
    }

    /// What is no number is the largest.
    fn numbers(&self, column: usize) -> Vec<u64> {
        Vec::from_iter(
            self.texts(column)
                .map(|text| number::whole(text).unwrap_or(u64::MAX)),
        )
    }

    /// Whether a time has a fraction, or is written with one.
    pub(super) fn has_fractions(&self) -> bool {
        let mut times = self
            .table
            .time
            .into_iter()
            .flat_map(|(column, _)| self.texts(column));
        times.any(|time| time.iter().any(|byte| b".,".contains(byte)))
    }

    /// As it is written.
    pub(super) fn first_time(&self) -> Option<u64> {
        Some(self.times.first()? / self.table.time?.1.nanos())
    }

    /// What speaks against `reading`. `has_time_unit` is whether the user gave that.
    pub(super) fn doubt(&self, reading: &Reading, has_time_unit: bool) -> Option<Doubt> {
        let (format, stated) = (reading.dialect.format, reading.stated);
        // Their requests go to files, and may have any size.
        let is_of_files = matches!(format, Some(Format::THESIOS | Format::FIO_LOG));
        let is_guess = reading.basis == Basis::Header;
        let marks = match format {
            Some(format) => self.of_format(format, reading.basis, has_time_unit),
            None => self.of_actions(),
        };
        let of_parts = [
            (
                stated.size || is_of_files,
                self.of_sizes(is_guess, stated.offset),
            ),
            (stated.offset || is_of_files, self.of_offsets(is_guess)),
            (stated.op, self.of_flags(is_guess)),
            (stated.time || has_time_unit, self.of_times(is_guess)),
        ];
        let mut doubts = of_parts
            .into_iter()
            .filter_map(|(is_sure, doubt)| doubt.filter(|_| !is_sure));
        // A format has an answer to each, and a header has left each open.
        marks.or_else(|| {
            if is_guess {
                doubts.reduce(Doubt::and)
            } else {
                doubts.next()
            }
        })
    }

    /// The marks of a format, beyond the kinds of its columns.
    fn of_format(&self, format: Format, basis: Basis, has_time_unit: bool) -> Option<Doubt> {
        let is_number = |disk: &&Vec<u8>| {
            disk.is_empty() || number::whole(disk).is_ok_and(|disk| disk < PLAUSIBLE_DISKS)
        };
        let named = Vec::from_iter(self.disks.iter().filter(|disk| !is_number(disk)));
        let why = match format {
            Format::FIO_LOG => return self.of_fio_log(),
            Format::THESIOS => return None,
            _ if basis == Basis::Names => return None,
            _ if 2 * named.len() > self.disks.len() => {
                format!("a disk is not called {}", row::quoted(named[0]))
            }
            Format::DISKSIM if self.sizes.is_empty() => "none of its requests has a size".into(),
            Format::DISKSIM
                if self.offsets.iter().all(|&sector| sector <= 2)
                    && are_most(&self.numbers(1), |disk| disk >= 100) =>
            {
                "its offsets are 0, 1 or 2 on disks with large numbers".into()
            }
            Format::DISKSIM
                if self.disks.len() >= MANY
                    && 4 * distinct(&self.disks).len() > 3 * self.disks.len() =>
            {
                "nearly each request has a disk of its own".into()
            }
            Format::TENCENT
                if !has_time_unit
                    && self.first_time().and_then(unit_of_date) != Some(TimeUnit::S) =>
            {
                "its times are not seconds since 1970".into()
            }
            Format::CLOUDPHYSICS
                if are_most(&self.numbers(0), |version| !(1..=2).contains(&version)) =>
            {
                "its first column is no version".into()
            }
            Format::BIOTRACER => {
                let pairs = self.numbers(1).into_iter().zip(self.numbers(2));
                let apart =
                    Vec::from_iter(pairs.map(|(sectors, bytes)| sectors.abs_diff(bytes / SECTOR)));
                are_most(&apart, |apart| apart > 1)
                    .then(|| "its third column is not its second in bytes".into())?
            }
            _ => return None,
        };
        Some(Doubt::unlike(why))
    }

    fn of_fio_log(&self) -> Option<Doubt> {
        // Without `log_prio` a priority is 0 or 1.
        let is_priority = |column| {
            self.texts(column)
                .all(|text| matches!(text, b"0" | b"1" | [b'0', b'x' | b'X', ..]))
        };
        let (width, values) = (self.table.most, self.numbers(1));
        let is_like_one = is_priority(5)
            && !self.has_fractions()
            && are_most(&values, |value| (100..u64::MAX).contains(&value));
        Some(if !is_like_one {
            Doubt::unlike("its second column is no latency or bandwidth, or its sixth no priority")
        } else if self.numbers(3).iter().all(|&bytes| bytes == 0) {
            Doubt::fatal("of averages, without single requests; run fio with log_avg_msec=0 and log_offset=1")
        } else if width == 4 || width == 5 && is_priority(4) {
            Doubt::fatal("without offsets; run fio with log_offset=1")
        } else if distinct(&self.sizes).len() > 2 * distinct(&self.offsets).len() {
            Doubt::unlike("its sizes vary more than its offsets")
        } else {
            return None;
        })
    }

    /// A request with several events would count several times.
    pub(super) fn of_actions(&self) -> Option<Doubt> {
        let width = self.rows.iter().map(Vec::len).min()?;
        let has_events = |&column: &usize| {
            let events = distinct(self.texts(column).filter_map(Event::of_letter));
            let is_letter =
                |text: &[u8]| text.len() <= 2 && text.iter().all(u8::is_ascii_alphabetic);
            column != self.table.op.0 && events.len() > 1 && self.texts(column).all(is_letter)
        };
        let column = (0..width)
            .find(has_events)
            .filter(|_| self.table.action.is_none())?;
        let is_disk = self.table.disk.contains(&Some(column));
        let option = option_for(&Table {
            action: Some(column),
            ..self.table
        });
        (!is_disk).then(|| {
            Doubt::fatal(format!(
                "column {} has blkparse's events, of which a request has several; give {option}",
                column + 1
            ))
        })
    }

    /// Whether its sizes, all multiples of 512, are one that few requests have in bytes.
    fn has_one_rare_size(&self) -> bool {
        let is_usual = |size| size == SECTOR || (4096..=1 << 20).contains(&size);
        matches!(Vec::from_iter(distinct(&self.sizes))[..], [&size] if !is_usual(size))
    }

    /// What to say of a reading that is taken on little evidence.
    pub(super) fn warning(&self, reading: &Reading) -> Option<String> {
        let is_weak =
            !reading.stated.size && self.table.size.1 == SECTOR && are_whole_sectors(&self.sizes);
        is_weak.then(|| {
            format!(
                "each of the first requests has {} sectors; if those are bytes, give {}",
                self.sizes[0],
                option_for(&self.in_units(1, reading.stated.offset))
            )
        })
    }

    /// What to say of the flags that the user has called odd and even.
    pub(super) fn warning_of_flags(&self) -> Option<String> {
        self.of_flags(false).map(|_| "a flag of 2 is even, and so no trim; op=COLUMN:fio reads 0, 1 and 2 as a read, a write and a trim".into())
    }

    /// The table with sizes in `unit`, and with offsets too if their values suggest so.
    fn in_units(&self, unit: u64, is_offset_sure: bool) -> Table {
        let mut table = self.table;
        table.size.1 = unit;
        if !is_offset_sure {
            table.offset.1 = if unit == 1 && are_whole_sectors(&self.offsets) {
                1
            } else {
                SECTOR
            };
        }
        table
    }

    fn of_sizes(&self, is_guess: bool, is_offset_sure: bool) -> Option<Doubt> {
        let (sizes, is_whole) = (&self.sizes, are_whole_sectors(&self.sizes));
        let other = |unit| self.in_units(unit, is_offset_sure);
        if self.table.size.1 == SECTOR {
            let why = "all its sizes are multiples of 512";
            return (is_whole && !self.has_one_rare_size()).then(|| of_unit(why, SECTOR, other));
        }
        let is_like_sectors = |size| size < SECTOR || size % 8 == 0 && size % SECTOR != 0;
        let why = if is_guess && (!is_whole || self.has_one_rare_size()) {
            "its header names no unit of size"
        } else if sizes.len() >= MANY / 2 && are_most(sizes, is_like_sectors) {
            "most of its sizes are not multiples of 512"
        } else {
            return None;
        };
        Some(of_unit(why, 1, other))
    }

    fn of_offsets(&self, is_guess: bool) -> Option<Doubt> {
        let (offsets, (column, unit)) = (&self.offsets, self.table.offset);
        let other = |unit| Table {
            offset: (column, unit),
            ..self.table
        };
        let bytes = Vec::from_iter(self.sizes.iter().map(|size| size * self.table.size.1));
        if unit == SECTOR {
            // Offsets in bytes go with sizes in bytes, and are aligned to a sector or to pages.
            let alignment = offsets.iter().map(|offset| offset.trailing_zeros()).min();
            let is_odd = matches!(alignment, Some(9 | 12..))
                && self.table.size.1 == 1
                && distinct(offsets).len() >= MANY
                && are_most(&bytes, |len| len < SECTOR * SECTOR);
            let why = "all its offsets are multiples of 512";
            return is_odd.then(|| of_unit(why, SECTOR, other));
        }
        let why = if is_guess && (!are_whole_sectors(offsets) || self.table.size.1 != 1) {
            "its header names no unit of offsets"
        } else if offsets.len() >= MANY
            && are_whole_sectors(&bytes)
            && are_most(offsets, |offset| offset % SECTOR != 0)
        {
            "most of its offsets are not multiples of 512"
        } else {
            return None;
        };
        Some(of_unit(why, 1, other))
    }

    fn of_flags(&self, is_guess: bool) -> Option<Doubt> {
        let (column, coding) = self.table.op;
        let flags = distinct(self.texts(column));
        let other = |coding| Table {
            op: (column, coding),
            ..self.table
        };
        match coding {
            Coding::OneWrites if is_guess => {
                let why = "its header does not say what the operation 1 is";
                Some(Doubt::either(
                    why,
                    "it is a write",
                    other(Coding::OddReads),
                    "it is a read",
                ))
            }
            Coding::OddReads | Coding::OddWrites if flags.len() > MANY => {
                Some(Doubt::unlike("its flags have too many values"))
            }
            Coding::OddReads | Coding::OddWrites
                if flags.last() == Some(&&b"2"[..]) && flags.iter().all(|flag| flag.len() == 1) =>
            {
                let why = "some of its flags are 2";
                Some(Doubt::either(
                    why,
                    "only their lowest bit counts",
                    other(Coding::Fio),
                    "0, 1 and 2 are a read, a write and a trim",
                ))
            }
            _ => None,
        }
    }

    fn of_times(&self, is_guess: bool) -> Option<Doubt> {
        let (_, unit) = self.table.time?;
        let has_fractions = self.has_fractions();
        // A machine's nanoseconds pass through the dates of coarser units in its first weeks.
        let is_uptime = |dated| unit == TimeUnit::NS && dated != TimeUnit::TICKS;
        let dated = self.first_time().and_then(unit_of_date);
        let pauses = Vec::from_iter(
            self.times
                .windows(2)
                .map(|pair| pair[1].saturating_sub(pair[0])),
        );
        Some(Doubt::of_time(
            match dated.filter(|&dated| dated != unit && !is_uptime(dated)) {
                _ if is_guess => "its header names no unit of time".into(),
                Some(dated) => format!("its times would be dates in {dated}, and not in {unit}"),
                None if has_fractions && unit.nanos() < TimeUnit::MS.nanos() => {
                    format!("its times have fractions, which they would not in {unit}")
                }
                None if pauses.len() >= MANY
                    && are_most(&pauses, |pause| pause > PLAUSIBLE_PAUSE) =>
                {
                    format!("in {unit} most of its requests are over ten minutes apart")
                }
                None => return None,
            },
        ))
    }
}
