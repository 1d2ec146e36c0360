// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed reproduce`.

mod experiment;
mod files;
mod host_help;
mod job;
mod kang;
mod wang;
mod zhang;
mod zhang_files;

use crate::{
    output::{self, Format},
    progress::Progress,
    replay,
    report::{rounded, Report},
    run,
};
use anyhow::{anyhow, bail, ensure, Context, Result};
use clap::Parser;
use experiment::{Case, Experiment, Published, Results, Row};
use rayon::prelude::*;
use serde_json::{json, Value};
use std::{collections::BTreeSet, ffi::OsString, path::PathBuf, sync::Mutex};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The experiments, or the start of their names, such as zhang-fig4 [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,

    /// Only print the names
    #[arg(long)]
    list: bool,

    /// Replay this trace on the experiments' drives, in place of their random writes
    #[arg(long, value_name = "FILE", group = "instead")]
    trace: Option<PathBuf>,

    /// Replay it so many times, as it takes to wear a drive
    #[arg(long, value_name = "N", requires = "trace")]
    repeat: Option<u64>,

    /// Draw their random writes from zipf:1.2 or zoned:80/20:20/80, and not uniformly
    #[arg(long, value_name = "KIND", group = "instead", value_parser = |text: &str| text.parse::<run::Distribution>().map(|_| text.to_owned()))]
    random_distribution: Option<String>,

    /// The writes that a line takes in the experiment nvram. Kang has 1000000, and the time grows with it
    #[arg(long, default_value = "4000", value_name = "N", value_parser = clap::value_parser!(u64).range(200..=1_000_000))]
    endurance: u64,

    /// The seed of their workloads
    #[arg(long, default_value = "1", value_name = "N")]
    seed: u64,
}

fn experiments(endurance: u64) -> Vec<Experiment> {
    zhang::experiments()
        .into_iter()
        .chain(zhang_files::experiments())
        .chain(host_help::experiments())
        .chain(wang::experiments())
        .chain(kang::experiments(endurance))
        .collect()
}

impl Args {
    fn has_own_workload(&self) -> bool {
        self.trace.is_some() || self.random_distribution.is_some()
    }

    fn chosen(&self) -> Result<Vec<Experiment>> {
        let mut all = experiments(self.endurance);
        let is_named = |experiment: &Experiment, name: &String| {
            experiment.name.starts_with(&name.to_lowercase())
        };
        if let Some(name) = self
            .names
            .iter()
            .find(|name| !all.iter().any(|experiment| is_named(experiment, name)))
        {
            bail!("there is no experiment {name:?}; `flashbed reproduce --list` shows them");
        }
        all.retain(|experiment| {
            self.names.is_empty() || self.names.iter().any(|name| is_named(experiment, name))
        });
        for experiment in &mut all {
            experiment.rows.retain(|row| match row.cases().first() {
                _ if !self.has_own_workload() => true,
                Some(case) if self.trace.is_some() => case.replay.is_some(),
                Some(case) => {
                    case.workload.contains("rand")
                        && !case.workload.contains("--random-distribution")
                }
                None => false,
            });
            for row in experiment.rows.iter_mut().filter(|_| self.trace.is_some()) {
                row.quantity = row.quantity.trim_start_matches("mixed: ").into();
            }
        }
        all.retain(|experiment| !experiment.rows.is_empty());
        ensure!(
            !all.is_empty(),
            "these experiments are about their own workloads, and take no other"
        );
        Ok(all)
    }

    /// The command line that measures `case`.
    fn command(&self, case: &Case) -> Vec<OsString> {
        let (mut words, workload): (Vec<OsString>, _) = match &self.trace {
            Some(trace) => (
                vec![
                    "replay".into(),
                    std::path::absolute(trace).unwrap_or_default().into(),
                ],
                case.replay.unwrap_or_default(),
            ),
            None => (vec!["run".into()], &case.workload[..]),
        };
        words.extend(
            case.drive
                .split_whitespace()
                .chain(workload.split_whitespace())
                .map(Into::into),
        );
        words.extend(
            self.random_distribution
                .iter()
                .flat_map(|kind| ["--random-distribution".into(), kind.into()]),
        );
        words.extend(self.repeat.map(|times| format!("--repeat={times}").into()));
        words.extend((self.seed != 1).then(|| format!("--seed={}", self.seed).into()));
        words
    }

    fn measure(&self, case: &Case) -> Result<Report> {
        let mut reports = match self.trace {
            Some(_) => {
                replay::Args::try_parse_from(self.command(case))?
                    .replay(|_| ())?
                    .reports
            }
            None => run::Args::try_parse_from(self.command(case))?.reports()?,
        };
        reports.pop().context("the experiment gave no report")
    }

    /// Runs each case and job once, however many rows look at it.
    fn measure_all<'a>(&self, experiments: &'a [Experiment]) -> Result<Results<'a>> {
        let rows = || experiments.iter().flat_map(|experiment| &experiment.rows);
        let cases = BTreeSet::from_iter(rows().flat_map(Row::cases));
        let jobs = BTreeSet::from_iter(rows().flat_map(Row::jobs));
        let progress = Mutex::new(Progress::new(
            "reproducing",
            (cases.len() + jobs.len()) as u64,
        ));
        let step = || {
            progress
                .lock()
                .map_err(|_| anyhow!("another experiment has crashed"))?
                .step()
        };
        let report = |case| {
            self.measure(case)
                .and_then(|report| step().map(|()| (case, report)))
        };
        let figure = |job: job::Job| {
            job.measure(self.seed)
                .and_then(|figure| step().map(|()| (job, figure)))
        };
        Ok(Results {
            reports: cases
                .into_iter()
                .par_bridge()
                .map(report)
                .collect::<Result<_>>()?,
            figures: jobs
                .into_iter()
                .par_bridge()
                .map(figure)
                .collect::<Result<_>>()?,
        })
    }
}

fn list(experiments: &[Experiment], format: Format) -> Result<()> {
    match format {
        Format::Json => output::json(
            &experiments
                .iter()
                .map(|experiment| experiment.name)
                .collect(),
        ),
        Format::Table => experiments
            .iter()
            .try_for_each(|experiment| output::line(experiment.name)),
    }
}

pub(crate) fn reproduce(args: &Args, format: Format) -> Result<()> {
    let experiments = args.chosen()?;
    if args.list {
        return list(&experiments, format);
    }
    let results = args.measure_all(&experiments)?;
    let rows = experiments.iter().flat_map(|experiment| {
        experiment
            .rows
            .iter()
            .map(move |row| (experiment.name, row))
    });
    let published = |row: &Row| match row.published {
        // They hold for the paper's workload alone.
        _ if args.has_own_workload() => Value::Null,
        Published::Number(number) => json!(number),
        Published::Trend(trend) => json!(trend),
        Published::Nothing => Value::Null,
    };
    if format == Format::Json {
        let to_json = |(name, row): (_, &Row)| {
            let words = |case| {
                Vec::from_iter(
                    args.command(case)
                        .iter()
                        .map(|word| word.to_string_lossy().into_owned()),
                )
            };
            let command = row.cases().first().copied().map(words);
            json!({"experiment": name, "quantity": row.quantity, "published": published(row), "measured": row.measure(&results), "command": command})
        };
        return output::json(&rows.map(to_json).collect());
    }
    let to_text = |(name, row): (&str, &Row)| {
        let published = match published(row) {
            Value::Number(number) => number.as_f64().unwrap_or_default().to_string(),
            other => other.as_str().unwrap_or("-").into(),
        };
        vec![
            name.into(),
            row.quantity.clone(),
            rounded(row.measure(&results)),
            published,
        ]
    };
    output::table(
        [["EXPERIMENT", "QUANTITY", "MEASURED", "PUBLISHED"]
            .map(String::from)
            .into()]
        .into_iter()
        .chain(rows.map(to_text)),
    )
}
