// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tables, JSON and reports on standard output.

use anyhow::{Context, Result};
use flashbed_ftl::settings::Topic;
use flashbed_harness::{
    files,
    report::{self, JobReport},
    Report,
};
use std::{
    io::{stdout, Write},
    path::PathBuf,
};
use tabwriter::TabWriter;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Table,
    Json,
}

pub(crate) fn line(text: impl std::fmt::Display) -> Result<()> {
    writeln!(stdout(), "{text}").context("cannot write the output")
}

pub(crate) fn raw(bytes: &[u8]) -> Result<()> {
    stdout()
        .write_all(bytes)
        .and_then(|()| stdout().flush())
        .context("cannot write the output")
}

pub(crate) fn json(value: &serde_json::Value) -> Result<()> {
    line(format_args!("{value:#}"))
}

/// Prints `rows` in aligned columns.
pub(crate) fn table(rows: impl IntoIterator<Item = Vec<String>>) -> Result<()> {
    let mut out = TabWriter::new(stdout()).padding(3);
    let written = rows
        .into_iter()
        .try_for_each(|row| writeln!(out, "{}", row.join("\t")));
    written
        .and_then(|()| out.flush())
        .context("cannot write the output")
}

/// The same, under a row of `headings`.
pub(crate) fn table_under(
    headings: &[&str],
    rows: impl IntoIterator<Item = Vec<String>>,
) -> Result<()> {
    let headings = headings.iter().map(|&heading| heading.into()).collect();
    table([headings].into_iter().chain(rows))
}

/// Prints a table for each heading that the topics of `rows` have.
pub(crate) fn by_topic(rows: &[(Topic, Vec<String>)]) -> Result<()> {
    let section = |title: &str| {
        let own = rows.iter().filter(|(topic, _)| topic.title() == title);
        let own = Vec::from_iter(own.map(|(_, row)| row.clone()));
        let head = (!own.is_empty()).then(|| [vec![], vec![format!("{title}:")]]);
        head.into_iter().flatten().chain(own)
    };
    table(Topic::titles().flat_map(section).skip(1))
}

#[derive(clap::Args)]
pub(crate) struct Page {
    /// Also draw the report, as one web page
    #[arg(long, value_name = "FILE", help_heading = None)]
    pub(crate) html: Option<PathBuf>,
}

impl Page {
    /// Fails before the work, if the page cannot be written.
    pub(crate) fn check(&self) -> Result<()> {
        self.html.as_deref().map_or(Ok(()), files::check_writable)
    }

    /// Writes the page, if one is wanted, and prints a column for each report. In JSON, one is an
    /// object and several are an array.
    pub(crate) fn show(
        &self,
        title: &str,
        notes: &[String],
        reports: &[Report],
        format: Format,
    ) -> Result<()> {
        self.show_with_jobs(title, notes, reports, &[], format)
    }

    /// The same, with the figures of the `jobs` on each drive.
    pub(crate) fn show_with_jobs(
        &self,
        title: &str,
        notes: &[String],
        reports: &[Report],
        jobs: &[Vec<JobReport>],
        format: Format,
    ) -> Result<()> {
        let to_json = |(index, report): (usize, &Report)| {
            let mut json = report.to_json();
            if let Some(jobs) = jobs.get(index) {
                json["jobs"] = jobs.iter().map(JobReport::to_json).collect();
            }
            json
        };
        let written = self.html.as_deref().map_or(Ok(()), |path| {
            files::write_text(path, &report::html_with_jobs(title, notes, reports, jobs)?)
        });
        match (format, reports) {
            (Format::Json, [report]) => json(&to_json((0, report)))?,
            (Format::Json, _) => json(&reports.iter().enumerate().map(to_json).collect())?,
            (Format::Table, _) => table(report::table(reports))?,
        }
        if format == Format::Table && !jobs.is_empty() {
            line("")?;
            table(report::job_table(reports, jobs))?;
        }
        written
    }
}
