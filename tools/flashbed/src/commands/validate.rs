// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed validate`.

use crate::output::{self, Format, Page};
use anyhow::{bail, Result};
use flashbed_harness::{
    calibrate::{self, Validated, Validation},
    files,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    options: Validation,

    #[command(flatten)]
    page: Page,
}

fn print(drives: &[Validated]) -> Result<()> {
    for drive in drives {
        output::line(drive.title())?;
        drive.credits().try_for_each(output::line)?;
        output::line("")?;
        output::table(drive.comparison.table())?;
        output::line("")?;
    }
    let summary = |drive: &Validated| format!("{}: {}", drive.profile, drive.comparison.summary());
    drives.iter().map(summary).try_for_each(output::line)
}

pub(crate) fn validate(Args { options, page }: &Args, format: Format) -> Result<()> {
    page.check()?;
    files::Uses::default()
        .reads("--from", &options.from)
        .reads("--profile", &options.profile)
        .writes("--html", &page.html)
        .check()?;
    let drives = options.run()?;
    match format {
        Format::Json => output::json(&drives.iter().map(Validated::to_json).collect())?,
        Format::Table => print(&drives)?,
    }
    if let Some(path) = &page.html {
        files::write_text(path, &calibrate::html(&drives)?)?;
    }
    let rows = drives.iter().flat_map(|drive| &drive.comparison.points);
    let failures = Vec::from_iter(rows.filter_map(|row| row.simulated.as_ref().err()));
    if let Some(first) = failures.first() {
        bail!(
            "{} of the points could not be simulated; the first: {first}",
            failures.len()
        );
    }
    Ok(())
}
