// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The first lines of a trace, by which its format is judged.

use crate::{
    fields::{Fields, Separator, Splitter},
    formats::{biosnoop, iolog},
    header::Header,
    lines::Lines,
    Format, Source, MAX_LINE,
};
use anyhow::{bail, ensure, Result};
use flashbed_ftl::drive::RECORDING_MAGIC;
use std::cmp::Reverse;

/// How many of the first lines may be the header.
const HEADER_LINES: usize = 12;
/// A sample holds no more.
const MAX_BYTES: usize = 8 << 20;

/// The first lines that are not blank. A comment is kept without its mark, as a possible header.
pub(super) struct Sample {
    pub(super) rows: Vec<Vec<u8>>,
    headers: Vec<Vec<u8>>,
}

/// The number that `numbers` has most often, and among those `preferred`.
pub(super) fn usual(mut numbers: Vec<usize>, preferred: usize) -> Option<usize> {
    numbers.sort_unstable();
    let runs = numbers.chunk_by(|a, b| a == b);
    runs.max_by_key(|run| (run.len(), run[0] == preferred))
        .map(|run| run[0])
}

impl Sample {
    pub(super) fn of(source: &Source, most_rows: usize) -> Result<Self> {
        let (mut lines, mut rows, mut headers) = (Lines::new(source)?, Vec::new(), Vec::new());
        let (mut too_long, mut bytes) = (None, 0);
        while rows.len() < most_rows && bytes < MAX_BYTES {
            let Some(line) = lines.next()? else { break };
            if line.is_too_long {
                too_long.get_or_insert(line.number);
            } else if !line.is_blank() {
                let text = line.text.trim_ascii_start();
                if rows.len() < HEADER_LINES && !text.first().is_some_and(u8::is_ascii_digit) {
                    // Of many comments, the last are nearest to the rows.
                    if headers.len() == 2 * HEADER_LINES {
                        headers.remove(0);
                    }
                    headers.push(text.strip_prefix(b"#").unwrap_or(line.text).to_vec());
                }
                if !line.is_comment() {
                    bytes += line.text.len();
                    rows.push(line.text.to_vec());
                }
            }
        }
        match too_long {
            Some(number) if rows.is_empty() => bail!(
                "{}:{number}: the line is over the limit of {MAX_LINE} bytes",
                source.name()
            ),
            _ => ensure!(!rows.is_empty(), "{} has no requests", source.name()),
        }
        Ok(Self { rows, headers })
    }

    /// What `pick` makes of each row.
    pub(super) fn pick<T>(
        &self,
        separator: Separator,
        mut pick: impl FnMut(&Fields<'_>) -> Option<T>,
    ) -> Vec<T> {
        let mut splitter = Splitter::new(separator);
        Vec::from_iter(
            self.rows
                .iter()
                .filter_map(|row| pick(&splitter.split(row))),
        )
    }

    /// The number of columns that most rows have.
    pub(super) fn width(&self, separator: Separator) -> usize {
        let has_number = |fields: &Fields<'_>| {
            fields
                .iter()
                .any(|text| text.first().is_some_and(u8::is_ascii_digit))
        };
        let widths = self.pick(separator, |fields| {
            has_number(fields).then(|| fields.filled_len())
        });
        usual(widths, 0).unwrap_or(0)
    }

    /// The lines that could be a header of rows of `width`, the likeliest first. A comment may have
    /// another separator than they have.
    pub(super) fn headers(&self, separator: Separator, width: usize) -> Vec<Header> {
        let mut headers = Vec::from_iter(self.headers.iter().map(|line| {
            let split = |separator| Header::of(Splitter::new(separator).split(line));
            let mut splits = [separator].into_iter().chain(Separator::ALL).map(split);
            let fitting = splits.find(|header| header.len() == width);
            fitting.unwrap_or_else(|| split(separator))
        }));
        headers.retain(|header| header.len() >= 3);
        headers.sort_by_key(|header| {
            Reverse((header.is_words(), header.len() == width, header.known()))
        });
        headers
    }

    /// The format that one of the first lines says that this is.
    pub(super) fn announced(&self) -> Option<Format> {
        let mut splitter = Splitter::new(Separator::Blanks);
        self.rows.iter().take(HEADER_LINES).find_map(|row| {
            let text = String::from_utf8_lossy(row).to_lowercase();
            let (text, fields) = (
                text.trim_start_matches([' ', '\t', '"']),
                splitter.split(row),
            );
            let signs = [
                (text.starts_with(RECORDING_MAGIC), Format::RECORDING),
                (text.starts_with("beginheader"), Format::ETW),
                (iolog::is_first_line(&fields, "2"), Format::FIO2),
                (iolog::is_first_line(&fields, "3"), Format::FIO3),
                (biosnoop::is_header(&fields), Format::BIOSNOOP),
            ];
            signs
                .into_iter()
                .find_map(|(is, format)| is.then_some(format))
        })
    }
}
