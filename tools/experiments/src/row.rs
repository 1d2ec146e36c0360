// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What an experiment is made of.

use anyhow::Result;
use flashbed_harness::Report;
use std::fmt::Debug;

/// What the paper's text says. Its pictures are not used.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Published {
    /// In the unit of the row.
    Number(f64),
    /// In words.
    Trend(&'static str),
    /// The paper has no figure for it.
    Nothing,
}

/// One `flashbed run`, by its options.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Case {
    pub(crate) drive: String,
    pub(crate) workload: String,
    /// The options of `replay`, if a user's trace can stand in for the workload.
    pub(crate) replay: Option<&'static str>,
}

pub(crate) type Metric = fn(&Report) -> f64;

impl Case {
    pub(crate) fn figure(&self, metric: Metric) -> Figure {
        Figure::Run(self.clone(), metric)
    }
}

/// Figures that are measured together, by something other than one `flashbed run`. Jobs whose
/// `Debug` text is the same run only once.
pub(crate) trait Job: Debug + Sync + 'static {
    fn measure(&self, seed: u64) -> Result<Vec<f64>>;

    /// One of those that [`Self::measure`] returns.
    fn figure(self, index: usize) -> Figure
    where
        Self: Sized,
    {
        Figure::Job(Box::new(self), index)
    }
}

pub(crate) enum Figure {
    Run(Case, Metric),
    Job(Box<dyn Job>, usize),
}

pub(crate) struct Row {
    pub(crate) experiment: &'static str,
    /// With its unit.
    pub(crate) quantity: String,
    pub(crate) figure: Figure,
    /// With one, the row is the percentage by which its figure falls short of that.
    pub(crate) baseline: Option<Figure>,
    pub(crate) published: Published,
}

/// The rows of all experiments, as they are being listed.
#[derive(Default)]
pub(crate) struct Rows {
    experiment: &'static str,
    pub(crate) all: Vec<Row>,
}

impl Rows {
    /// Begins the experiment that the next rows belong to.
    pub(crate) fn experiment(&mut self, name: &'static str) -> &mut Self {
        self.experiment = name;
        self
    }

    pub(crate) fn add(&mut self, quantity: String, figure: Figure, published: Published) {
        self.all.push(Row {
            experiment: self.experiment,
            quantity,
            figure,
            baseline: None,
            published,
        });
    }

    /// A row for the percentage by which the first of `figures` falls short of the second.
    pub(crate) fn add_below(
        &mut self,
        quantity: String,
        figures: [Figure; 2],
        published: Published,
    ) {
        let [figure, baseline] = figures;
        self.all.push(Row {
            experiment: self.experiment,
            quantity,
            figure,
            baseline: Some(baseline),
            published,
        });
    }

    /// A row for each of `figures`: its index among those of `job`, its name, and what is published.
    pub(crate) fn add_each(
        &mut self,
        label: &str,
        job: impl Job + Copy,
        figures: &[(usize, &str, Published)],
    ) {
        for &(index, what, published) in figures {
            self.add(format!("{label}: {what}"), job.figure(index), published);
        }
    }
}
