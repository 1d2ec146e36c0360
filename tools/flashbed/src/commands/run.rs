// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed run` and `replay`.

use crate::output::{Format, Page};
use anyhow::{ensure, Result};
use flashbed_harness::{progress::say, Replay, Replayed, Report, Run};
use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Args<T: clap::Args> {
    #[command(flatten)]
    options: T,

    #[command(flatten)]
    page: Page,
}

pub(crate) fn run(Args { mut options, page }: Args<Run>, format: Format) -> Result<()> {
    page.check()?;
    options.drives.samples = page.html.is_some();
    page.show("flashbed run", &[], &options.reports()?, format)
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
    let Replayed { mut notes, reports } = options.replay(|note| say(note))?;
    for warning in reports.iter().flat_map(Report::labelled_warnings) {
        say(&warning);
        notes.push(warning);
    }
    let name = options
        .trace
        .file_name()
        .unwrap_or_default()
        .to_string_lossy();
    page.show(&format!("flashbed replay {name}"), &notes, &reports, format)
}
