// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The order of the fit: the points that are quick to simulate and tell the most come first.

use super::{
    knobs::{collects, has_reads, has_writes, interferes, Guess, Knob, Scope},
    search::{Budget, Search},
    space::Space,
};
use crate::{calibrate::workloads::manages_zone, measured::Point};
use anyhow::Result;
use flashbed_ftl::settings::Key;

/// The first stage chooses the geometry, and takes in later ones until it has so many points.
const FOR_GEOMETRY: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    /// Reads, and writes without garbage collection.
    Plain,
    Collection,
    Interference,
    Zones,
}

impl Stage {
    /// Each with its share of the budget.
    const ALL: [(Self, f64); 4] = [
        (Self::Plain, 5.0),
        (Self::Collection, 3.0),
        (Self::Interference, 2.0),
        (Self::Zones, 0.7),
    ];

    fn of(point: &Point) -> Self {
        match point {
            _ if manages_zone(point) => Self::Zones,
            _ if interferes(point) => Self::Interference,
            _ if collects(point) => Self::Collection,
            _ => Self::Plain,
        }
    }
}

/// The points of `stage`, which is not the first, and the knobs that they move.
fn later(stage: Stage, space: &Space, all: &[Point]) -> (Vec<Point>, Vec<Knob>) {
    let earlier = || all.iter().filter(|point| Stage::of(point) < stage);
    // Only a write at a low rate shows the latency of one.
    let is_unqueued = |point: &Point| has_writes(point) && point.iodepth * point.jobs <= 4;
    let moves_reads = stage == Stage::Interference && !earlier().any(has_reads);
    let moves_writes = match stage {
        Stage::Interference => !earlier().any(is_unqueued),
        _ => stage == Stage::Collection,
    };
    let is_used = |point: &&Point| {
        Stage::of(point) == stage || Stage::of(point) < stage && moves_writes && has_writes(point)
    };
    let points = Vec::from_iter(all.iter().filter(is_used).cloned());
    let is_moved = |knob: &Knob| match knob.scope {
        Scope::Geometry | Scope::Transfers => false,
        Scope::Reads => moves_reads,
        Scope::Writes => moves_writes,
        Scope::Collection if stage == Stage::Zones => knob.key == Key::EraseUs,
        Scope::Collection => moves_writes,
        Scope::Interference => stage == Stage::Interference,
        Scope::Zones => stage == Stage::Zones,
    };
    let knobs = space
        .knobs
        .iter()
        .copied()
        .filter(|knob| is_moved(knob) && knob.is_told_by(&points));
    let knobs = knobs.collect();
    (points, knobs)
}

/// Fits all knobs of `space` to `points`.
pub(super) fn fit(space: &Space, points: &[Point], budget: &mut Budget) -> Result<Guess> {
    let up_to = |stage| {
        Vec::from_iter(
            points
                .iter()
                .filter(|point| Stage::of(point) <= stage)
                .cloned(),
        )
    };
    let mut early = [Stage::Plain, Stage::Collection].into_iter();
    let first = early
        .find(|&stage| up_to(stage).len() >= FOR_GEOMETRY)
        .unwrap_or(Stage::Interference);
    let knobs = space
        .knobs
        .iter()
        .copied()
        .filter(|knob| knob.is_told_by(&up_to(first)));
    let mut steps = vec![((up_to(first), knobs.collect()), Stage::ALL[0].1)];
    for (stage, share) in Stage::ALL {
        if stage > first && points.iter().any(|point| Stage::of(point) == stage) {
            steps.push((later(stage, space, points), share));
        }
    }
    steps.retain(|((points, knobs), _)| !points.is_empty() && !knobs.is_empty());

    let (mut guess, mut shares) = (
        space.start.clone(),
        steps.iter().map(|(_, share)| share).sum::<f64>(),
    );
    for ((points, knobs), share) in steps {
        budget.allow(share / shares);
        shares -= share;
        guess = space.complete(&guess).unwrap_or(guess);
        guess = Search::new(space, points, knobs, budget).run(guess)?;
    }
    Ok(guess)
}
