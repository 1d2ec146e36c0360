// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The header of a table: which columns it has, and what separates them.

use anyhow::{bail, ensure, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Column {
    Rw,
    Bs,
    Iodepth,
    Jobs,
    Iops,
    Mean,
    P99,
    WriteAmplification,
    State,
}

/// In the order of [`Column`].
pub(super) const NAMES: [&str; 9] = [
    "rw",
    "bs",
    "iodepth",
    "jobs",
    "iops",
    "mean_us",
    "p99_us",
    "write_amplification",
    "state",
];

/// What each may be called, without its unit and without what is between its words.
const ALIASES: [(Column, &[&str]); 9] = [
    (
        Column::Rw,
        &["rw", "readwrite", "operation", "op", "pattern", "workload"],
    ),
    (Column::Bs, &["bs", "blocksize", "iosize", "requestsize"]),
    (Column::Iodepth, &["iodepth", "qd", "depth", "queuedepth"]),
    (Column::Jobs, &["jobs", "numjobs", "threads"]),
    (Column::Iops, &["iops"]),
    (
        Column::Mean,
        &[
            "mean",
            "avg",
            "lat",
            "latency",
            "meanlat",
            "meanlatency",
            "avglat",
            "avglatency",
            "latmean",
        ],
    ),
    (Column::P99, &["p99", "p99lat", "p99latency", "latp99"]),
    (
        Column::WriteAmplification,
        &["writeamplification", "wa", "waf"],
    ),
    (Column::State, &["state", "conditions"]),
];

impl Column {
    pub(super) fn name(self) -> &'static str {
        NAMES[self as usize]
    }

    /// What a number in `unit` is multiplied by, to give bytes, microseconds or requests a second.
    pub(super) fn scale(self, unit: &str) -> Option<Scale> {
        let unit = unit.to_lowercase().replace(['µ', 'μ'], "u");
        let power = match (self, unit.as_str()) {
            (Self::Bs, _) => return crate::measured::number::bytes_in(&unit).map(Scale::Times),
            (Self::Mean | Self::P99, "ns" | "nsec") => -3,
            (Self::Mean | Self::P99, "us" | "usec") => 0,
            (Self::Mean | Self::P99, "ms" | "msec") => 3,
            (Self::Mean | Self::P99, "s" | "sec") => 6,
            (Self::Mean | Self::P99, _) => return None,
            (Self::Iops, "k") => 3,
            (Self::Iops, "m") => 6,
            (Self::WriteAmplification, "x" | "×") | (_, "") => 0,
            _ => return None,
        };
        Some(Scale::PowerOfTen(power))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Scale {
    PowerOfTen(i32),
    Times(f64),
}

/// A column, and the unit that its title gives.
fn column_titled(title: &str) -> Option<(Column, String)> {
    let title = title
        .to_lowercase()
        .replace(|letter: char| !letter.is_alphanumeric(), "");
    if title == "kiops" {
        return Some((Column::Iops, "k".into()));
    }
    ALIASES.iter().find_map(|&(column, aliases)| {
        let mut units = aliases.iter().filter_map(|alias| title.strip_prefix(alias));
        let unit = units.find(|unit| unit.is_empty() || column.scale(unit).is_some())?;
        Some((column, unit.into()))
    })
}

/// Stands for any run of spaces and tabs.
pub(super) const BLANKS: u8 = b' ';

/// The cells of `line`, with the blanks around them.
pub(super) fn split(line: &str, separator: u8) -> Vec<String> {
    if separator == BLANKS {
        return line
            .split_whitespace()
            .map(|word| word.trim_matches('"').into())
            .collect();
    }
    let plainly = |line: &str| Vec::from_iter(line.split(char::from(separator)).map(String::from));
    if !line.contains('"') {
        return plainly(line);
    }
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).delimiter(separator);
    let record = builder.from_reader(line.as_bytes()).into_records().next();
    let record = record.and_then(Result::ok).unwrap_or_default();
    match &Vec::from_iter(&record)[..] {
        // A spreadsheet that took the line for one value has put it in quotes.
        [only] if only.len() < line.len() => split(only, separator),
        cells => cells.iter().map(|&cell| cell.into()).collect(),
    }
}

pub(super) struct Header {
    pub(super) separator: u8,
    /// For each cell of a row, its column and the unit in its title.
    pub(super) columns: Vec<Option<(Column, String)>>,
    /// The titles of the columns that are not known.
    pub(super) ignored: Vec<String>,
}

impl Header {
    /// The header that `line` is, if it is one.
    pub(super) fn find(line: &str) -> Result<Option<Self>> {
        let is_comment = line.trim_start().starts_with('#');
        let candidates = [b'\t', b';', b',', b'|', BLANKS].into_iter();
        let mut candidates = candidates
            .filter(|&separator| line.as_bytes().contains(&separator))
            .map(|separator| Self::new(line, separator));
        let found = candidates.find(|header| {
            let known = header.columns.iter().flatten().count();
            // A title or a comment may use some of the same words.
            let may_be_prose = is_comment || header.separator == BLANKS;
            known >= 3
                && (!may_be_prose || header.has(Column::Rw) && header.ignored.len() * 2 < known)
        });
        found.map(Self::checked).transpose()
    }

    fn new(line: &str, separator: u8) -> Self {
        let titles = split(line.trim_start_matches(['#', ' ']), separator);
        let columns = Vec::from_iter(titles.iter().map(|title| column_titled(title)));
        let ignored = titles
            .iter()
            .zip(&columns)
            .filter(|(title, column)| column.is_none() && !title.trim().is_empty());
        Self {
            separator,
            ignored: ignored.map(|(title, _)| title.trim().into()).collect(),
            columns,
        }
    }

    fn count(&self, column: Column) -> usize {
        self.columns
            .iter()
            .flatten()
            .filter(|(own, _)| *own == column)
            .count()
    }

    fn has(&self, column: Column) -> bool {
        self.count(column) > 0
    }

    fn checked(self) -> Result<Self> {
        if let Some((column, _)) = ALIASES.iter().find(|(column, _)| self.count(*column) > 1) {
            bail!("two columns give {}; remove one", column.name());
        }
        for column in [Column::Rw, Column::Bs] {
            ensure!(
                self.has(column),
                "the header has no column {}",
                column.name()
            );
        }
        Ok(self)
    }
}
