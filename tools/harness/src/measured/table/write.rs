// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Measurements as a table with tabs.

use super::header::NAMES;
use crate::measured::{number::exact, state::words_for, Measurements, Point};

fn on_one_line(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}

fn row(point: &Point) -> String {
    let figure = |figure: Option<f64>| figure.map(exact).unwrap_or_default();
    let cells = [
        point.rw().into(),
        figure((point.bs > 0).then_some(point.bs as f64)),
        point.iodepth.to_string(),
        point.jobs.to_string(),
        figure(point.iops),
        figure(point.mean_us),
        figure(point.p99_us),
        figure(point.write_amplification),
        on_one_line(&words_for(&point.conditions)),
    ];
    cells.join("\t")
}

pub(in crate::measured) fn write(measurements: &Measurements) -> String {
    let notes = measurements.notes.iter();
    let notes = notes.map(|(name, text)| on_one_line(&format!("# {name}: {text}")));
    let known = measurements.known.iter();
    let known = known.map(|&(key, value)| format!("# {}: {}", key.name(), key.value(value)));
    let rows = measurements.points.iter().map(row);
    let lines = notes.chain(known).chain([NAMES.join("\t")]).chain(rows);
    lines.map(|line| line + "\n").collect()
}
