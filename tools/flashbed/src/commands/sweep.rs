// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed sweep`.

use crate::output::{self, Format};
use anyhow::{anyhow, ensure, Context, Result};
use flashbed_harness::{progress::say, sweep::Sweep};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A TOML file with `traces`, `[settings]` and replay's `[options]`; each list is an axis
    grid: PathBuf,

    /// The results, as JSON lines if it ends in .jsonl [default: the grid's name, with .csv]
    ///
    /// Each finished point is kept in FILE.parts, and the same command goes on where it was stopped.
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,

    /// How many points run at a time [default: one for each core]
    #[arg(long, short, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,

    /// Run nothing, but write a script for sbatch that runs the grid as a job array
    #[arg(long, value_name = "SCRIPT", group = "mode")]
    slurm: Option<PathBuf>,

    /// Run only the Ith of N parts of the grid, as a task of that array does
    #[arg(long, value_name = "I/N", value_parser = part, group = "mode")]
    part: Option<(usize, usize)>,

    /// Run nothing, but write the results from the points that have finished
    #[arg(long, group = "mode")]
    merge: bool,
}

fn part(text: &str) -> Result<(usize, usize), &'static str> {
    let numbers = text
        .split_once('/')
        .and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
    numbers
        .filter(|&(index, count)| (1..=count).contains(&index))
        .ok_or("it takes I/N, with I from 1 to N")
}

pub(crate) fn sweep(args: &Args, format: Format) -> Result<()> {
    let sweep = Sweep::open(&args.grid, args.output.as_deref(), format == Format::Json)?;
    if let Some(script) = &args.slurm {
        return output::line(sweep.write_slurm(script)?);
    }
    let ran = match args.merge {
        true => 0,
        false => sweep.run(args.part, args.jobs)?,
    };
    let (place, tally) = sweep.results(args.part)?;
    for warning in tally.ineffective() {
        say(format_args!("warning: {warning}"));
    }
    let (points, missing, failed) = (tally.points, tally.missing, tally.failed);
    match format {
        Format::Json => output::json(
            &json!({"output": place.to_string_lossy(), "points": points, "ran": ran, "failed": failed, "missing": missing}),
        )?,
        Format::Table => output::line(format_args!(
            "{}: {} of {points} points, {ran} of them run now",
            place.display(),
            points - missing
        ))?,
    }
    ensure!(
        missing == 0,
        "{missing} of {points} points have not finished; without --merge, the command runs them"
    );
    tally.first_error.map_or(Ok(()), |first| {
        Err(anyhow!("{first}")).context(format!(
            "{failed} of {points} points failed, and are tried again by the next sweep; the first"
        ))
    })
}
