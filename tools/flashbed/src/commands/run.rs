// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed run` and `replay`.

use crate::output::{Format, Page};
use anyhow::Result;
use flashbed_harness::{
    progress::say,
    report::{JobReport, WornOut},
    Job, JobFile, Preparation, Replay, Report,
};
use std::path::{Path, PathBuf};

/// The options that say what a job file says itself.
const WORKLOAD_OPTIONS: [&str; 21] = [
    "rw",
    "rwmixread",
    "bs",
    "bssplit",
    "iodepth",
    "random_distribution",
    "percentage_random",
    "streams",
    "fsync",
    "size",
    "prefill_size",
    "warmup",
    "io_size",
    "seed",
    "verify",
    "commit",
    "placement",
    "zone_append",
    "rate",
    "rate_iops",
    "rate_process",
];

#[derive(clap::Args)]
pub(crate) struct Args<T: clap::Args> {
    #[command(flatten)]
    options: T,

    #[command(flatten)]
    page: Page,
}

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Workload {
    /// Simulate this fio job file, in place of the workload's options. No file that it names is opened
    #[arg(long, value_name = "FILE", conflicts_with_all = WORKLOAD_OPTIONS)]
    job: Option<PathBuf>,

    #[command(flatten)]
    given: Job,
}

/// Shows the reports with their warnings. Those of a drive that wore out come before the error.
fn show(
    page: &Page,
    title: &str,
    mut notes: Vec<String>,
    outcome: Result<Vec<Report>>,
    jobs: &[Vec<JobReport>],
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
    page.show_with_jobs(title, &notes, reports, jobs, format)?;
    outcome.map(drop)
}

fn title(command: &str, file: &Path) -> String {
    let name = file.file_name().unwrap_or_default();
    format!("flashbed {command} {}", name.to_string_lossy())
}

/// Says each note, and keeps it for the page.
fn noting(notes: &mut Vec<String>) -> impl FnMut(&str) + '_ {
    |note| {
        say(note);
        notes.push(note.to_owned());
    }
}

pub(crate) fn run(Args { options, page }: Args<Workload>, format: Format) -> Result<()> {
    let Workload { job, mut given } = options;
    let files = given.run.drives.files().reads("the job file", &job);
    files.writes("--html", &page.html).check()?;
    page.check()?;
    given.run.drives.samples = page.html.is_some();
    let Some(path) = job else {
        return show(
            &page,
            "flashbed run",
            Vec::new(),
            given.reports(),
            &[],
            format,
        );
    };
    let preparation = match &given.run.workload {
        _ if given.precondition => Preparation::Precondition,
        workload if workload.prefill => Preparation::Fill,
        workload if workload.no_prefill => Preparation::None,
        _ => Preparation::AsNeeded,
    };
    let mut notes = Vec::new();
    let simulated =
        JobFile::read(&path)?.simulate(&given.run.drives, preparation, noting(&mut notes));
    let (outcome, jobs) = match simulated {
        Ok(simulated) => (Ok(simulated.reports), simulated.jobs),
        Err(error) => (Err(error), Vec::new()),
    };
    show(
        &page,
        &title("run --job", &path),
        notes,
        outcome,
        &jobs,
        format,
    )
}

pub(crate) fn replay(Args { mut options, page }: Args<Replay>, format: Format) -> Result<()> {
    options.files().writes("--html", &page.html).check()?;
    page.check()?;
    options.drives.samples = page.html.is_some();
    let mut notes = Vec::new();
    let outcome = options
        .replay(noting(&mut notes))
        .map(|replayed| replayed.reports);
    show(
        &page,
        &title("replay", &options.trace),
        notes,
        outcome,
        &[],
        format,
    )
}
