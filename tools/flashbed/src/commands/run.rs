// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed run` and `replay`.

use crate::output::{Format, Page};
use anyhow::{ensure, Result};
use flashbed_harness::{progress::say, report::WornOut, Job, Replay, Report};
use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Args<T: clap::Args> {
    #[command(flatten)]
    options: T,

    #[command(flatten)]
    page: Page,
}

/// Shows the reports with their warnings. Those of a drive that wore out come before the error.
fn show(
    page: &Page,
    title: &str,
    mut notes: Vec<String>,
    outcome: Result<Vec<Report>>,
    format: Format,
) -> Result<()> {
    let reports = match &outcome {
        Ok(reports) => reports,
        Err(error) => match error.downcast_ref::<WornOut>() {
            Some(worn_out) => &worn_out.reports,
            None => return outcome.map(drop),
        },
    };
    for warning in reports.iter().flat_map(Report::labelled_warnings) {
        say(&warning);
        notes.push(warning);
    }
    page.show(title, &notes, reports, format)?;
    outcome.map(drop)
}

pub(crate) fn run(Args { mut options, page }: Args<Job>, format: Format) -> Result<()> {
    page.check()?;
    options.run.drives.samples = page.html.is_some();
    show(&page, "flashbed run", Vec::new(), options.reports(), format)
}

pub(crate) fn replay(Args { mut options, page }: Args<Replay>, format: Format) -> Result<()> {
    page.check()?;
    options.drives.samples = page.html.is_some();
    let trace = options.trace.canonicalize().ok();
    let is_trace = |path: &PathBuf| trace.is_some() && path.canonicalize().ok() == trace;
    ensure!(
        !page.html.iter().chain(&options.drives.save).any(is_trace),
        "--html or --save would write over the trace"
    );
    let mut notes = Vec::new();
    let replayed = options.replay(|note| {
        say(note);
        notes.push(note.to_owned());
    });
    let name = options.trace.file_name().unwrap_or_default();
    let title = format!("flashbed replay {}", name.to_string_lossy());
    let outcome = replayed.map(|replayed| replayed.reports);
    show(&page, &title, notes, outcome, format)
}
