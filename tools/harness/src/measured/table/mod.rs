// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tables of measurements: a row for each point, under `# Name: value` lines and a header.

mod header;
mod row;
mod write;

pub(super) use write::write;

use super::{Measurements, Reading, MAX_POINTS};
use crate::text::bytes;
use anyhow::{ensure, Context, Result};
use flashbed_ftl::settings::Key;
use header::Header;
use row::{DecimalMarks, Row};

const MAX_LINES: usize = 20_000;
const MAX_LINE_BYTES: usize = 4096;

pub(super) fn read(name: &str, text: &str, reading: &mut Reading) -> Result<()> {
    let rows = rows(name, text, reading)?;
    let marks = DecimalMarks::of(&rows);
    let states = rows
        .iter()
        .map(|row| row.state().with_context(|| row.place.clone()));
    let states = states.collect::<Result<Vec<_>>>()?;

    let fills = states.iter().filter_map(|state| state.filled_bytes());
    let capacity = match (
        reading.measurements.known(Key::Capacity),
        fills.reduce(f64::max),
    ) {
        (Some(capacity), _) => capacity as f64,
        (None, Some(fullest)) => {
            let size = bytes(fullest as u64);
            reading.warn(name, format!("{size} filled is taken for a full drive; if it is not, add a line \"# capacity: SIZE\""));
            fullest
        }
        (None, None) => 0.0,
    };

    let mut unknown = foldhash::HashSet::default();
    for (row, state) in rows.iter().zip(states) {
        for phrase in state
            .unknown
            .iter()
            .filter(|&phrase| unknown.insert(phrase.clone()))
        {
            reading.warn(
                &row.place,
                format!("state {phrase:?} is not a known phrase, and has no effect"),
            );
        }
        let add = || {
            let mut point = row.point(&marks, reading)?;
            point.conditions = state.on_drive(capacity)?;
            reading.add(&row.place, point)
        };
        add().with_context(|| row.place.clone())?;
    }
    Ok(())
}

/// Cuts the table into rows, and takes its notes.
fn rows(name: &str, text: &str, reading: &mut Reading) -> Result<Vec<Row>> {
    let mut header: Option<Header> = None;
    let mut rows = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let place = format!("{name}:{}", index + 1);
        // Each of several joined files may bring its byte-order mark.
        let line = line.trim_start_matches('\u{feff}');
        let mut take = || {
            ensure!(index < MAX_LINES, "a table has at most {MAX_LINES} lines");
            ensure!(
                line.len() <= MAX_LINE_BYTES,
                "a line of a table has at most {MAX_LINE_BYTES} bytes"
            );
            if !line.contains(char::is_alphanumeric) {
                return Ok(());
            }
            if let Some(found) = Header::find(line)? {
                for column in &found.ignored {
                    reading.warn(
                        &place,
                        format!("the column {column:?} is not known, and is left out"),
                    );
                }
                header = Some(found);
            } else if let Some(comment) = comment(line) {
                take_note(&comment, &mut reading.measurements)?;
            } else if let Some(header) = &header {
                match Row::new(&place, header, line)? {
                    Some(row) => rows.push(row),
                    None => reading.warn(
                        &place,
                        format!("{:?} is not a row, and is left out", line.trim()),
                    ),
                }
                ensure!(
                    rows.len() <= MAX_POINTS,
                    "a table has at most {MAX_POINTS} rows; a few dozen are enough for a fit"
                );
            } else {
                ensure!(
                    !row::is_like_a_row(line),
                    "this row has no header above it, such as {:?}",
                    header::NAMES.join(" ")
                );
            }
            Ok(())
        };
        take().with_context(|| place.clone())?;
    }
    ensure!(
        header.is_some(),
        "{name} is neither fio's JSON (--output-format=json) nor a table with a header such as {:?}",
        header::NAMES.join(" ")
    );
    let (last, others) = rows
        .split_last()
        .with_context(|| format!("{name}: the table has no rows"))?;
    ensure!(
        text.ends_with('\n') || !last.is_short || others.iter().any(|row| row.is_short),
        "{}: the file ends within this row; if nothing is missing, end the line",
        last.place
    );
    Ok(rows)
}

/// What follows the `#`, without the quotes and empty cells that a spreadsheet adds.
fn comment(line: &str) -> Option<String> {
    let line = line.trim().trim_end_matches([',', ';', '\t', ' ']);
    let line = match line.strip_prefix('"') {
        Some(quoted) => quoted
            .strip_suffix('"')
            .unwrap_or(quoted)
            .replace("\"\"", "\""),
        None => line.into(),
    };
    Some(line.strip_prefix('#')?.trim().into())
}

fn take_note(comment: &str, measurements: &mut Measurements) -> Result<()> {
    let Some(at) = comment.find([':', '=']) else {
        return Ok(());
    };
    let (name, text) = (comment[..at].trim(), comment[at + 1..].trim());
    let Ok(key) = Key::named(&name.replace(' ', "_")) else {
        if comment[at..].starts_with(':') && !name.is_empty() {
            measurements.notes.push((name.into(), text.into()));
        }
        return Ok(());
    };
    measurements.learn(key, text)
}
