// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A sweep's results, as CSV or JSON lines.

use super::grid::Point;
use anyhow::Result;
use serde_json::{json, Map, Value};
use std::{
    io::{BufReader, BufWriter, Seek, Write},
    path::Path,
};

/// The point's choices, then its report or its error.
pub(super) fn row(point: &Point<'_>, result: &Value) -> Value {
    let typed = |text: &str| {
        serde_json::from_str(text)
            .ok()
            .filter(|value: &Value| value.is_number() || value.is_boolean())
            .unwrap_or(text.into())
    };
    let choices = Map::from_iter(
        point
            .0
            .iter()
            .map(|choice| (choice.axis.clone(), typed(&choice.value))),
    );
    let mut row = Map::from_iter([
        ("point".into(), json!(choices)),
        ("error".into(), Value::Null),
    ]);
    row.extend(result.as_object().cloned().unwrap_or_default());
    row.into()
}

/// A spreadsheet would take some text for a formula, unless it starts with an apostrophe.
fn as_text(text: &str) -> String {
    let is_formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{text}", if is_formula { "'" } else { "" })
}

/// Adds a cell for each value, under its keys with dots between.
fn flatten(name: &str, value: &Value, cells: &mut Map<String, Value>) {
    let text = match value {
        Value::Object(fields) => {
            let dot = if name.is_empty() { "" } else { "." };
            return fields
                .iter()
                .for_each(|(key, value)| flatten(&format!("{name}{dot}{key}"), value, cells));
        }
        Value::Array(texts) => {
            as_text(&Vec::from_iter(texts.iter().filter_map(Value::as_str)).join(". "))
        }
        Value::String(text) => as_text(text),
        Value::Null => String::new(),
        _ => value.to_string(),
    };
    cells.insert(name.into(), text.into());
}

pub(super) fn write_json(
    file: &mut dyn Write,
    mut rows: impl Iterator<Item = Value>,
) -> Result<()> {
    Ok(rows.try_for_each(|row| writeln!(file, "{row}"))?)
}

/// Any row may bring new columns, so the rows wait in a file in `folder` until the header is known.
pub(super) fn write_csv(
    file: &mut dyn Write,
    rows: impl Iterator<Item = Value>,
    folder: &Path,
) -> Result<()> {
    let mut spool = BufWriter::new(tempfile::tempfile_in(folder)?);
    let mut columns = Map::new();
    for row in rows {
        columns.values_mut().for_each(|cell| *cell = "".into());
        flatten("", &row, &mut columns);
        serde_json::to_writer(&mut spool, &Vec::from_iter(columns.values()))?;
    }
    let mut spool = spool.into_inner().map_err(|error| error.into_error())?;
    spool.rewind()?;

    let mut out = csv::Writer::from_writer(file);
    if !columns.is_empty() {
        out.write_record(columns.keys())?;
    }
    for cells in serde_json::Deserializer::from_reader(BufReader::new(spool)).into_iter() {
        let mut cells: Vec<String> = cells?;
        cells.resize(columns.len(), String::new());
        out.write_record(cells)?;
    }
    Ok(out.flush()?)
}
