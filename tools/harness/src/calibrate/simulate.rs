// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs points on simulated drives, each brought into the state that its points were measured in.

use super::{
    comparison::Figures,
    host::{Access, Counted, Host, Job},
    workloads::{figures, is_mixed, is_read, manages_zone, Length, Workload},
};
use crate::{
    measured::{Operation, Point},
    signals,
};
use anyhow::{anyhow, ensure, Result};
use flashbed_ftl::settings::Config;
use rayon::prelude::*;

/// A drive is steady once its flash has been programmed so many times over.
pub(super) const AGEING_CYCLES: u64 = 3;

/// What a drive has been through before a point.
#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    /// Nothing.
    New,
    /// This share of it was written in order.
    Filled(f64),
    /// And then overwritten at random, until garbage collection was steady.
    Steady(f64),
    /// A part was overwritten at random, which is all that reads notice of a steady state.
    Scattered,
}

impl State {
    fn of(point: &Point, simulator: &Simulator) -> Self {
        let is_zoned = simulator.scaled.zones().is_some();
        let is_partial = simulator.read_span < simulator.scaled.capacity();
        let conditions = &point.conditions;
        let filled = conditions.filled.filter(|&share| share > 0.0);
        match (is_read(point) || is_mixed(point), filled) {
            _ if conditions.steady && !is_zoned && is_read(point) && is_partial => Self::Scattered,
            _ if conditions.steady && !is_zoned => Self::Steady(filled.unwrap_or(1.0)),
            (true, _) if conditions.beside.is_some() => {
                Self::Filled(filled.unwrap_or(1.0).min(0.5))
            }
            (true, _) => Self::Filled(filled.unwrap_or(1.0)),
            (false, Some(share)) if !is_zoned => Self::Filled(share),
            (false, _) => Self::New,
        }
    }

    /// Whether `point` leaves the drive as it found it, or near enough for the next.
    fn outlasts(self, point: &Point) -> bool {
        let is_random = is_mixed(point) || point.operation == Operation::RandWrite;
        match self {
            Self::New => false,
            Self::Filled(_) | Self::Scattered => is_read(point),
            Self::Steady(_) => is_random || is_read(point) && point.conditions.beside.is_none(),
        }
    }
}

/// What the drive gave for a point, or why it cannot run it.
pub(super) type Outcome = Result<Figures, String>;

/// The drives that points run on, which are one drive in up to three sizes.
pub(super) struct Simulator {
    /// For most points.
    pub(super) scaled: Config,
    /// For those that meet garbage collection.
    pub(super) aged: Config,
    /// For a finish or a reset, whose time depends on the size of a zone.
    pub(super) whole: Config,
    /// The most that is written to be read, where the drive need not be steady.
    pub(super) read_span: u64,
    pub(super) length: Length,
}

impl Simulator {
    /// Long enough that chance moves a mean by well under 1%.
    pub(super) const FULL_LENGTH: Length = Length {
        requests: 60_000,
        rounds: 16,
    };

    /// Returns a drive in `state`, and the bytes that hold data.
    fn prepare(&self, state: State, first: &Point) -> Result<(Host, u64)> {
        let mut host = Host::new(match state {
            _ if manages_zone(first) => &self.whole,
            State::Steady(_) => &self.aged,
            State::Filled(_) if !is_read(first) => &self.aged,
            _ => &self.scaled,
        })?;
        let part = |share: f64| (host.room() as f64 * share) as u64;
        let bytes = match state {
            State::New => return Ok((host, 0)),
            State::Scattered => self.read_span,
            State::Filled(share) if is_read(first) => part(share).min(self.read_span),
            State::Filled(share) | State::Steady(share) => part(share),
        };
        let filled = host.fill(bytes)?;
        ensure!(filled > 0, "the drive is too small to be filled so far");
        let mut job = [Job::new(Access::RandWrite(0..filled), 4096, 32)];
        if state == State::Scattered {
            host.run(&mut job, 3 * filled / 4096, |_| true)?;
        } else if let State::Steady(_) = state {
            let geometry = host.config().geometry();
            let flash = geometry.blocks() * geometry.pages_per_block * geometry.page_bytes() / 4096;
            while host.work() < AGEING_CYCLES * flash {
                host.run(&mut job, flash.div_ceil(64), |_| true)?;
            }
        }
        host.settle()?;
        Ok((host, filled))
    }

    /// Runs `points` one after the other on one drive. Also returns the work that this took.
    fn run_group(
        &self,
        state: State,
        points: &[&Point],
        done: &(dyn Fn() + Sync),
    ) -> (Vec<Outcome>, u64) {
        let mut prepared = self.prepare(state, points[0]);
        let mut length = self.length;
        if let (State::Steady(_), Ok((host, _))) = (state, &prepared) {
            // Write amplification shows only over some victims on each plane.
            let geometry = host.config().geometry();
            let stripe = geometry.planes * geometry.pages_per_block * geometry.page_bytes() / 4096;
            length.requests = (4 * length.requests).max(length.rounds * stripe);
        }
        // The reads and the writes of a mix are two points, but one run.
        let mut mixes: Vec<(&Point, Counted)> = Vec::new();
        let mut outcomes = Vec::new();
        for &point in points {
            let mut simulate = || {
                let (host, filled) = prepared.as_mut().map_err(|error| anyhow!("{error:#}"))?;
                let workload = Workload {
                    point,
                    filled: *filled,
                    length,
                };
                let jobs = |of: &Point| (of.bs, of.iodepth, of.jobs, of.conditions.clone());
                let same = mixes
                    .iter_mut()
                    .find(|(other, _)| jobs(other) == jobs(point));
                if let Some((_, counted)) = same.filter(|_| is_mixed(point)) {
                    return figures(point, counted);
                }
                host.reseed(outcomes.len() as u64 + 2);
                let mut counted = match manages_zone(point) {
                    true => workload.manage_zone(host)?,
                    false => workload.run(host)?,
                };
                host.idle();
                let figures = figures(point, &mut counted);
                mixes.extend(is_mixed(point).then_some((point, counted)));
                figures
            };
            let outcome = simulate().map_err(|error| format!("{error:#}"));
            outcomes.push(outcome);
            done();
        }
        (outcomes, prepared.map_or(0, |(host, _)| host.work()))
    }

    /// The positions of the points that share a drive.
    fn groups(&self, points: &[Point]) -> Vec<(State, Vec<usize>)> {
        let mut groups: Vec<(State, Vec<usize>)> = Vec::new();
        for (index, point) in points.iter().enumerate() {
            let state = State::of(point, self);
            let shares = |(other, members): &&mut (State, Vec<usize>)| {
                let first = &points[members[0]];
                *other == state
                    && state.outlasts(point)
                    && state.outlasts(first)
                    && first.conditions.beside.is_some() == point.conditions.beside.is_some()
            };
            match groups.iter_mut().find(shares) {
                Some((_, members)) => members.push(index),
                None => groups.push((state, vec![index])),
            }
        }
        groups
    }

    /// The drives that `points` need in a steady state.
    pub(super) fn ageings(&self, points: &[Point]) -> u64 {
        let groups = self.groups(points).into_iter();
        groups
            .filter(|(state, _)| matches!(state, State::Steady(_)))
            .count() as u64
    }

    /// The outcome of each of `points`, and the 4 KiB units of work. Calls `done` after each.
    pub(super) fn run(
        &self,
        points: &[Point],
        done: &(dyn Fn() + Sync),
    ) -> Result<(Vec<Outcome>, u64)> {
        let groups = self.groups(points);
        let run = |(state, members): &(State, Vec<usize>)| {
            let own = Vec::from_iter(members.iter().map(|&index| &points[index]));
            self.run_group(*state, &own, done)
        };
        let results: Vec<_> = groups.par_iter().with_max_len(1).map(run).collect();
        signals::check()?;

        let work = results.iter().map(|(_, work)| work).sum();
        let indices = groups.into_iter().flat_map(|(_, members)| members);
        let outcomes = results.into_iter().flat_map(|(outcomes, _)| outcomes);
        let mut outcomes = Vec::from_iter(indices.zip(outcomes));
        outcomes.sort_by_key(|&(index, _)| index);
        Ok((
            outcomes.into_iter().map(|(_, outcome)| outcome).collect(),
            work,
        ))
    }
}
