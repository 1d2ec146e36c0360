// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What an experiment is made of.

use super::job::Job;
use crate::report::Report;
use std::collections::BTreeMap;

/// One `flashbed run`, by its options.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Case {
    pub(super) drive: String,
    pub(super) workload: String,
    /// The options of `replay`, if a user's trace can stand in for the workload.
    pub(super) replay: Option<&'static str>,
}

/// What the paper's text says. Its pictures are not used.
#[derive(Clone, Copy)]
pub(super) enum Published {
    Number(f64),
    Trend(&'static str),
    Nothing,
}

pub(super) type Metric = fn(&Report) -> f64;

/// How a row is measured. With a baseline, it is the percentage by which it falls short of that.
pub(super) enum Method {
    Run {
        case: Case,
        metric: Metric,
        baseline: Option<Case>,
    },
    Job {
        job: Job,
        /// Which of its figures.
        figure: usize,
        baseline: Option<Job>,
    },
}

pub(super) struct Row {
    /// With its unit.
    pub(super) quantity: String,
    pub(super) published: Published,
    pub(super) method: Method,
}

/// What has been measured.
pub(super) struct Results<'a> {
    pub(super) reports: BTreeMap<&'a Case, Report>,
    pub(super) figures: BTreeMap<Job, Vec<f64>>,
}

impl Row {
    pub(super) fn new(quantity: String, case: Case, metric: Metric, published: Published) -> Self {
        Self {
            quantity,
            published,
            method: Method::Run {
                case,
                metric,
                baseline: None,
            },
        }
    }

    pub(super) fn of_job<J: Into<Job>>(
        quantity: String,
        (job, figure): (J, usize),
        baseline: Option<J>,
        published: Published,
    ) -> Self {
        Self {
            quantity,
            published,
            method: Method::Job {
                job: job.into(),
                figure,
                baseline: baseline.map(Into::into),
            },
        }
    }

    /// Its own first.
    pub(super) fn cases(&self) -> Vec<&Case> {
        match &self.method {
            Method::Run { case, baseline, .. } => [case].into_iter().chain(baseline).collect(),
            Method::Job { .. } => Vec::new(),
        }
    }

    pub(super) fn jobs(&self) -> Vec<Job> {
        match self.method {
            Method::Run { .. } => Vec::new(),
            Method::Job { job, baseline, .. } => [job].into_iter().chain(baseline).collect(),
        }
    }

    pub(super) fn measure(&self, results: &Results<'_>) -> f64 {
        let (value, baseline) = match &self.method {
            Method::Run {
                case,
                metric,
                baseline,
            } => {
                let value = |case| metric(&results.reports[case]);
                (value(case), baseline.as_ref().map(value))
            }
            Method::Job {
                job,
                figure,
                baseline,
            } => (
                results.figures[job][*figure],
                baseline.map(|job| results.figures[&job][*figure]),
            ),
        };
        baseline.map_or(value, |baseline| 100.0 * (1.0 - value / baseline))
    }
}

pub(super) struct Experiment {
    pub(super) name: &'static str,
    pub(super) rows: Vec<Row>,
}
