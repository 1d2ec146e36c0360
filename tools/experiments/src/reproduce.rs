// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Chooses rows, and measures them on all cores.

use crate::{
    allocators, kang,
    row::{Case, Figure, Published, Row, Rows},
    wang, zhang, zhang_files,
};
use anyhow::{anyhow, bail, ensure, Context, Result};
use clap::Parser;
use flashbed_harness::{progress::Progress, Distribution, Job, Replay, Report};
use rayon::prelude::*;
use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::OsString,
    path::PathBuf,
    sync::Mutex,
};

/// Which experiments to rerun, and how: the options of `flashbed reproduce`.
#[derive(clap::Args)]
pub struct Reproduce {
    /// The experiments, or the start of their names, such as zhang-fig4 [default: all]
    #[arg(value_name = "NAME")]
    pub names: Vec<String>,

    /// Replay this trace on the experiments' drives, in place of their random writes
    #[arg(long, value_name = "FILE", group = "instead")]
    pub trace: Option<PathBuf>,

    /// Replay it so many times, as it takes to wear a drive
    #[arg(long, value_name = "N", requires = "trace")]
    pub repeat: Option<u64>,

    /// Draw their random writes from zipf:1.2 or zoned:80/20:20/80, and not uniformly
    #[arg(long, value_name = "KIND", group = "instead", value_parser = |text: &str| text.parse::<Distribution>().map(|_| text.to_owned()))]
    pub random_distribution: Option<String>,

    /// The writes that a line takes in the experiment nvram. Kang has 1000000, and the time grows with it
    #[arg(long, default_value = "4000", value_name = "N", value_parser = clap::value_parser!(u64).range(200..=1_000_000))]
    pub endurance: u64,

    /// The seed of their workloads
    #[arg(long, default_value = "1", value_name = "N")]
    pub seed: u64,
}

/// One row of an experiment.
pub struct Measurement {
    /// The name of the experiment.
    pub experiment: &'static str,
    /// What was measured, with its unit.
    pub quantity: String,
    /// What flashbed gives.
    pub measured: f64,
    /// What the paper says, which holds for its own workload alone.
    pub published: Published,
    /// The arguments of `flashbed` that measure it, if one run or replay does.
    pub command: Option<Vec<OsString>>,
}

impl Reproduce {
    fn has_own_workload(&self) -> bool {
        self.trace.is_some() || self.random_distribution.is_some()
    }

    fn chosen(&self) -> Result<Vec<Row>> {
        let mut rows = Rows::default();
        zhang::add(&mut rows);
        zhang_files::add(&mut rows);
        allocators::add(rows.experiment("allocators"));
        wang::add(&mut rows);
        kang::object::add(rows.experiment("object"));
        kang::muninn::add(rows.experiment("muninn"));
        kang::tasklet::add(rows.experiment("tasklet"));
        kang::nvram::add(rows.experiment("nvram"), self.endurance);

        let mut rows = rows.all;
        let is_named = |row: &Row, name: &String| row.experiment.starts_with(&name.to_lowercase());
        let is_unknown = |name: &&String| !rows.iter().any(|row| is_named(row, name));
        if let Some(name) = self.names.iter().find(is_unknown) {
            bail!("there is no experiment {name:?}; `flashbed reproduce --list` shows them");
        }
        rows.retain(|row| {
            self.names.is_empty() || self.names.iter().any(|name| is_named(row, name))
        });
        rows.retain(|row| match &row.figure {
            _ if !self.has_own_workload() => true,
            Figure::Run(case, _) if self.trace.is_some() => case.replay.is_some(),
            Figure::Run(case, _) => {
                case.workload.contains("rand") && !case.workload.contains("--random-distribution")
            }
            Figure::Job(..) => false,
        });
        for row in rows.iter_mut().filter(|_| self.trace.is_some()) {
            row.quantity = row.quantity.trim_start_matches("mixed: ").into();
        }
        ensure!(
            !rows.is_empty(),
            "these experiments are about their own workloads, and take no other"
        );
        Ok(rows)
    }

    /// The names of the experiments that these options choose.
    pub fn experiments(&self) -> Result<Vec<&'static str>> {
        let mut names = Vec::from_iter(self.chosen()?.iter().map(|row| row.experiment));
        names.dedup();
        Ok(names)
    }

    /// The command line that measures `case`.
    fn command(&self, case: &Case) -> Vec<OsString> {
        let (mut words, mut workload) = (vec![OsString::from("run")], &case.workload[..]);
        if let Some(trace) = &self.trace {
            let trace = std::path::absolute(trace).unwrap_or_default();
            words = vec!["replay".into(), trace.into()];
            workload = case.replay.unwrap_or_default();
        }
        for options in [&case.drive, workload] {
            words.extend(options.split_whitespace().map(Into::into));
        }
        if let Some(kind) = &self.random_distribution {
            words.extend(["--random-distribution".into(), kind.into()]);
        }
        words.extend(self.repeat.map(|times| format!("--repeat={times}").into()));
        words.extend((self.seed != 1).then(|| format!("--seed={}", self.seed).into()));
        words
    }

    fn report(&self, case: &Case) -> Result<Report> {
        let command = self.command(case);
        let mut reports = match self.trace {
            Some(_) => Replay::try_parse_from(command)?.replay(|_| ())?.reports,
            None => Job::try_parse_from(command)?.reports()?,
        };
        reports.pop().context("the experiment gave no report")
    }

    /// Runs each case and job once, however many rows look at it.
    pub fn measure(&self) -> Result<Vec<Measurement>> {
        let (rows, mut cases, mut jobs) = (self.chosen()?, BTreeSet::new(), BTreeMap::new());
        for row in &rows {
            for figure in row.baseline.iter().chain([&row.figure]) {
                match figure {
                    Figure::Run(case, _) => cases.extend([case]),
                    Figure::Job(job, _) => jobs.extend([(format!("{job:?}"), job)]),
                }
            }
        }
        let steps = (cases.len() + jobs.len()) as u64;
        let progress = Mutex::new(Progress::new("reproducing", steps));
        let step = || {
            progress
                .lock()
                .map_err(|_| anyhow!("another experiment has crashed"))?
                .step()
        };
        let reports = cases.into_iter().par_bridge().map(|case| {
            let report = self.report(case)?;
            step().map(|()| (case, report))
        });
        let reports: BTreeMap<_, _> = reports.collect::<Result<_>>()?;
        let figures = jobs.into_iter().par_bridge().map(|(key, job)| {
            let figures = job.measure(self.seed)?;
            step().map(|()| (key, figures))
        });
        let figures: BTreeMap<_, _> = figures.collect::<Result<_>>()?;

        let value = |figure: &Figure| match figure {
            Figure::Run(case, metric) => metric(&reports[case]),
            Figure::Job(job, index) => figures[&format!("{job:?}")][*index],
        };
        let measurement = |row: &Row| Measurement {
            experiment: row.experiment,
            quantity: row.quantity.clone(),
            measured: match &row.baseline {
                Some(baseline) => 100.0 * (1.0 - value(&row.figure) / value(baseline)),
                None => value(&row.figure),
            },
            published: match self.has_own_workload() {
                true => Published::Nothing,
                false => row.published,
            },
            command: match &row.figure {
                Figure::Run(case, _) => Some(self.command(case)),
                Figure::Job(..) => None,
            },
        };
        Ok(rows.iter().map(measurement).collect())
    }
}
