// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Finds the JSON reports among whatever else fio has printed.

use super::Options;
use crate::measured::MAX_POINTS;
use anyhow::{anyhow, ensure, Context, Result};
use serde_json::{Deserializer, Value};

/// Without `group_reporting`, each of a point's jobs has an entry.
const MAX_ENTRIES: usize = 4 * MAX_POINTS;

/// What a report says of one job, or of a group of them.
pub(super) struct Entry {
    pub(super) json: Value,
    pub(super) options: Options,
}

impl Entry {
    pub(super) fn name(&self) -> &str {
        self.json["jobname"].as_str().unwrap_or_default()
    }
}

pub(super) struct Report {
    /// Where it begins.
    pub(super) line: usize,
    pub(super) entries: Vec<Entry>,
    /// When fio was started, in seconds.
    start: Option<f64>,
}

/// Where the first JSON object of `text` begins.
fn next_object(text: &str) -> Option<usize> {
    let mut braces = text.match_indices('{').map(|(at, _)| at);
    braces.find(|&at| text[at + 1..].trim_start().starts_with('"'))
}

pub(in crate::measured) fn is_json(text: &str) -> bool {
    next_object(text).is_some_and(|at| {
        let line = text[..at].rsplit('\n').next().unwrap_or_default();
        matches!(line.trim(), "" | "[") || text.contains("\"fio version\"")
    })
}

impl Report {
    fn new(line: usize, mut json: Value) -> Result<Self> {
        let jobs = ["jobs", "client_stats"]
            .into_iter()
            .find_map(|key| match json[key].take() {
                Value::Array(jobs) => Some(jobs),
                _ => None,
            });
        let mut jobs =
            jobs.context("this JSON has no list \"jobs\", so it is not a report of fio's")?;
        jobs.retain(|job| job["jobname"] != "All clients");
        ensure!(
            jobs.len() <= MAX_ENTRIES,
            "a file has at most {MAX_ENTRIES} jobs"
        );
        ensure!(
            jobs.iter()
                .all(|job| job["hostname"] == jobs[0]["hostname"]),
            "the report is of several hosts; give that of one drive"
        );
        let elapsed = jobs.first().and_then(|job| job["elapsed"].as_f64());
        let entry = |job: Value| Entry {
            options: Options::new(&json["global options"], &job["job options"]),
            json: job,
        };
        Ok(Self {
            line,
            start: json["timestamp"]
                .as_f64()
                .zip(elapsed)
                .map(|(now, elapsed)| now - elapsed),
            entries: jobs.into_iter().map(entry).collect(),
        })
    }

    /// Whether it is a later report of the same run, as `--status-interval` gives.
    fn continues(&self, earlier: &Self) -> bool {
        let is_same_job = |(own, other): (&Entry, &Entry)| {
            own.name() == other.name() && own.options == other.options
        };
        let start = |report: &Self| report.entries.first()?.json["job_start"].as_u64();
        let starts_together = match (start(self), start(earlier)) {
            (Some(own), Some(other)) => own == other || other == 0,
            _ => self
                .start
                .zip(earlier.start)
                .is_some_and(|(own, other)| (own - other).abs() <= 1.0),
        };
        starts_together
            && self.entries.len() == earlier.entries.len()
            && self.entries.iter().zip(&earlier.entries).all(is_same_job)
    }
}

/// The last report of each run of fio.
pub(super) fn parse(name: &str, mut text: &str) -> Result<Vec<Report>> {
    let (mut reports, mut line, mut entries) = (Vec::<Report>::new(), 1, 0);
    while let Some(start) = next_object(text) {
        line += text[..start].matches('\n').count();
        text = &text[start..];
        let mut values = Deserializer::from_str(text).into_iter::<Value>();
        let json = values.next().transpose().map_err(|error| {
            let why = match error.is_eof() {
                true => "is cut short; did fio end?",
                false => "is not valid here; fio's --output=FILE keeps its messages out of it",
            };
            anyhow!(
                "{name}:{}: the JSON {why}",
                line + error.line().saturating_sub(1)
            )
        })?;
        let report = Report::new(line, json.unwrap_or_default())
            .with_context(|| format!("{name}:{line}"))?;
        if reports
            .last()
            .is_some_and(|earlier| report.continues(earlier))
        {
            reports.pop();
        } else {
            entries += report.entries.len().max(1);
        }
        ensure!(
            entries <= MAX_ENTRIES,
            "{name}: a file has at most {MAX_ENTRIES} jobs"
        );
        reports.push(report);
        let (done, rest) = text.split_at(values.byte_offset());
        line += done.matches('\n').count();
        text = rest;
    }
    ensure!(
        !text.trim_end().ends_with('{'),
        "{name}: the last JSON report is cut short; did fio end?"
    );
    Ok(reports)
}
