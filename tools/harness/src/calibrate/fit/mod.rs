// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Finds the settings with which a simulated drive gives the measured figures.

mod estimates;
mod held_out;
mod knobs;
mod least_squares;
mod outcome;
mod queueing;
mod search;
mod space;
mod stages;

pub use outcome::{Fitted, Quality};
pub use space::Origin;

use super::{
    simulate::{Simulator, AGEING_CYCLES},
    validate::simulator,
    workloads::Length,
    Comparison, Metric,
};
use crate::{
    measured::{Measurements, Point},
    progress::Progress,
};
use anyhow::{ensure, Result};
use flashbed_ftl::settings::{Key, Settings};
use search::Budget;
use space::{flash_units, miniature, Space};
use std::sync::Mutex;

const MIN_POINTS: usize = 3;
const MAX_POINTS: usize = 500;
const USUAL_BUDGET: u32 = 200;

/// How `flashbed calibrate` fits.
#[derive(Clone, Debug)]
#[cfg_attr(
    feature = "clap",
    derive(clap::Args),
    command(next_help_heading = "Fitting")
)]
#[non_exhaustive]
pub struct Fitting {
    /// The most that the search simulates, in millions of 4 KiB units. It stops early at a good fit
    #[cfg_attr(feature = "clap", arg(long, value_name = "MILLIONS", default_value_t = USUAL_BUDGET, value_parser = clap::value_parser!(u32).range(1..=100_000)))]
    pub budget: u32,

    /// Chooses the points that are kept out of the fit. The same seed and points give the same profile
    #[cfg_attr(feature = "clap", arg(long, value_name = "N", default_value_t = 1))]
    pub seed: u64,
}

impl Default for Fitting {
    fn default() -> Self {
        Self {
            budget: USUAL_BUDGET,
            seed: 1,
        }
    }
}

impl Fitting {
    /// The drive that the result is judged on: that of `flashbed validate`, where the budget allows.
    /// Also returns whether it is.
    fn judge(&self, settings: &Settings, points: &[Point]) -> Result<(Simulator, bool)> {
        let (mut judge, budget) = (
            simulator(settings, None)?,
            u64::from(self.budget) * 1_000_000,
        );
        let affordable = budget / (AGEING_CYCLES * judge.ageings(points).max(1));
        let mut is_full = true;
        if judge.ageings(points) > 0 && flash_units(&judge.aged) > affordable {
            (judge.aged, is_full) = (miniature(&judge.aged, affordable), false);
        }
        let requests = (budget / 2000).max(2000);
        if requests < judge.length.requests {
            judge.length = Length {
                requests,
                rounds: (requests / 2500).clamp(4, 16),
            };
            (judge.read_span, is_full) = ((requests * (32 << 10)).max(64 << 20), false);
        }
        Ok((judge, is_full))
    }

    /// Fails if the FTL that was `given` cannot run points, so that no drive is measured in vain.
    pub fn check(given: &Settings) -> Result<()> {
        let mut plain = Settings::default();
        knobs::put(&mut plain, Key::Ftl, given.get(Key::Ftl))?;
        simulator(&plain, None).map(drop)
    }

    /// Fits the settings that were not `given` and that `measurements` can tell, on all cores.
    pub fn fit(&self, given: &Settings, measurements: &Measurements) -> Result<Fitted> {
        let has_figure =
            |point: &&Point| Metric::ALL.iter().any(|metric| metric.of(point).is_some());
        let points = Vec::from_iter(measurements.points.iter().filter(has_figure).cloned());
        ensure!(
            (MIN_POINTS..=MAX_POINTS).contains(&points.len()),
            "a fit takes from {MIN_POINTS} to {MAX_POINTS} points with figures, and there are {}",
            points.len()
        );
        let (fitted, held_out) = held_out::split(&points, self.seed);
        let space = Space::new(given, measurements, &fitted)?;
        let mut budget = Budget::new(u64::from(self.budget) * 1_000_000);
        let guess = stages::fit(&space, &fitted, &mut budget)?;
        let spent = budget.spent;
        drop(budget);

        let (settings, origins) = space.settings(&guess)?;
        let (judge, is_judged_in_full) = self.judge(&settings, &points)?;
        let progress = Mutex::new(Progress::new("checking", points.len() as u64));
        let done = || drop(progress.lock().map(|mut progress| progress.advance(1)));
        let all = Comparison::of(&points, judge.run(&points, &done)?.0);
        let (held_out, fitted) = all
            .points
            .into_iter()
            .partition(|row| held_out.contains(&row.point));
        Ok(Fitted {
            settings,
            origins,
            fitted: Comparison { points: fitted },
            held_out: Comparison { points: held_out },
            notes: measurements.notes.clone(),
            spent,
            is_judged_in_full,
        })
    }
}
