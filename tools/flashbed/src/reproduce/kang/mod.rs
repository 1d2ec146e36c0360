// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The experiments of Yangwook Kang, *High-Performance, Reliable Object-Based NVRAM Devices*.

mod muninn;
mod nvram;
mod object;
mod tasklet;

use super::experiment::{Experiment, Published, Row};
use anyhow::Result;
use fastrand::Rng;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Job {
    Object(object::Setup),
    Muninn(muninn::Setup),
    Tasklet(tasklet::Setup),
    Nvram(nvram::Setup),
}

impl Job {
    pub(super) fn measure(self, seed: u64) -> Result<Vec<f64>> {
        match self {
            Self::Object(setup) => setup.measure(seed),
            Self::Muninn(setup) => setup.measure(seed),
            Self::Tasklet(setup) => setup.measure(seed),
            Self::Nvram(setup) => setup.measure(seed),
        }
    }

    /// A row for each of `figures`: its number among the job's, its name, and what Kang has.
    fn rows<'a>(
        self,
        label: String,
        figures: impl IntoIterator<Item = (usize, &'a str, Published)>,
    ) -> Vec<Row> {
        figures
            .into_iter()
            .map(|(figure, what, published)| {
                Row::of_job(format!("{label}: {what}"), (self, figure), None, published)
            })
            .collect()
    }
}

/// One of `count`, of which the first fifth get four fifths of the draws, and so on within that fifth.
fn pareto(rng: &mut Rng, count: u64) -> u64 {
    (rng.f64().powf(0.2_f64.ln() / 0.8_f64.ln()) * count as f64) as u64
}

pub(super) fn experiments(endurance: u64) -> Vec<Experiment> {
    [
        ("object", object::rows()),
        ("muninn", muninn::rows()),
        ("tasklet", tasklet::rows()),
        ("nvram", nvram::rows(endurance)),
    ]
    .map(|(name, rows)| Experiment { name, rows })
    .into()
}
