// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The search for the settings that some points tell.
//!
//! 1. The formulas of `queueing` are fitted for each geometry and mechanism, which ranks those.
//! 2. The best are *aligned*: simulated, and fitted again with the formulas' error at each point taken off.
//! 3. The best of those are *polished* by least squares in the simulator itself.
//!
//! Effort is counted in simulated units and never in time, so the result is the same on any machine.

use super::{
    estimates::{alternatives, estimate, geometries, Change},
    knobs::{has_reads, Guess, Knob, Scope, Search as Moves},
    least_squares::{minimise, slope, Predicted, Quadratic, Targets},
    queueing::predict,
    space::Space,
};
use crate::{
    calibrate::workloads::{is_mixed, is_read, Length},
    measured::Point,
    progress::Progress,
};
use anyhow::Result;
use flashbed_ftl::settings::Key;
use rayon::prelude::*;

/// A loss that is as small as chance in short runs allows. It ends the search.
const GOOD: f64 = 0.004;
/// The step from which the simulator's slopes are taken. Chance would swamp a shorter one.
const PROBE: f64 = 0.08;
/// A mechanism is added only if it leaves this share of the loss, or less.
const WORTH: f64 = 0.93;

/// The work that a fit may do, in 4 KiB units read or programmed.
pub(super) struct Budget {
    pub(super) total: u64,
    pub(super) spent: u64,
    /// Where the present step ends.
    limit: u64,
    progress: Progress,
}

impl Budget {
    pub(super) fn new(total: u64) -> Self {
        let progress = Progress::new("fitting", total);
        Self {
            total,
            spent: 0,
            limit: total,
            progress,
        }
    }

    /// Gives the next step this `share` of what is left.
    pub(super) fn allow(&mut self, share: f64) {
        self.limit = self.spent + (self.total.saturating_sub(self.spent) as f64 * share) as u64;
    }

    fn left(&self) -> u64 {
        self.limit.saturating_sub(self.spent)
    }

    fn spend(&mut self, work: u64) -> Result<()> {
        let shown = work.min(self.total.saturating_sub(self.spent));
        self.spent += work;
        self.progress.advance(shown)
    }

    /// How long a point runs, and the units of flash in a miniature.
    fn scale(&self) -> (Length, u64) {
        let requests = (self.total / 50_000).clamp(500, 20_000);
        let rounds = if requests < 1500 { 2 } else { 4 };
        (Length { requests, rounds }, 40 * requests)
    }
}

/// A guess that has been simulated.
#[derive(Clone)]
struct Trial {
    guess: Guess,
    predicted: Predicted,
    loss: f64,
    is_good: bool,
    /// What that took.
    work: u64,
}

pub(super) struct Search<'a> {
    space: &'a Space,
    points: Vec<Point>,
    targets: Targets,
    knobs: Vec<Knob>,
    budget: &'a mut Budget,
    /// How many times the usual size a miniature has, and the usual length its runs.
    magnification: u64,
}

fn geometry(guess: &Guess) -> [f64; 3] {
    [Key::Planes, Key::Channels, Key::PageSize].map(|key| guess[key])
}

/// The `count` with the least loss. One that is like a better one is put back, since the formulas
/// may be wrong about both.
fn best(mut ranked: Vec<(Guess, f64)>, count: usize) -> Vec<Guess> {
    ranked.retain(|(_, loss)| loss.is_finite());
    ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
    for index in 1..ranked.len() {
        let (better, rest) = ranked.split_at_mut(index);
        let (guess, loss) = &mut rest[0];
        let is_like = |(other, _): &&(Guess, f64)| {
            [Key::Planes, Key::PageSize]
                .iter()
                .all(|&key| other[key] == guess[key])
        };
        *loss *= 1.0 + 0.15 * better.iter().filter(is_like).count() as f64;
    }
    ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
    ranked
        .into_iter()
        .take(count)
        .map(|(guess, _)| guess)
        .collect()
}

impl<'a> Search<'a> {
    pub(super) fn new(
        space: &'a Space,
        points: Vec<Point>,
        knobs: Vec<Knob>,
        budget: &'a mut Budget,
    ) -> Self {
        let targets = Targets::of(&points, &knobs, &space.start);
        Self {
            space,
            points,
            targets,
            knobs,
            budget,
            magnification: 1,
        }
    }

    fn rough(&self, guess: &Guess) -> Predicted {
        self.points
            .iter()
            .map(|point| Some(predict(guess, point)))
            .collect()
    }

    fn tune(&self, targets: &Targets, guess: Guess, rounds: u32) -> (Guess, f64) {
        minimise(
            targets,
            |guess| self.rough(guess),
            (guess, &self.knobs),
            rounds,
        )
    }

    /// `guess` with those of `change` that this search may make.
    fn changed(&self, guess: &Guess, change: Change) -> Guess {
        let mut guess = guess.clone();
        for (key, value) in change {
            if let Some(knob) = self.knobs.iter().find(|knob| knob.key == key) {
                let is_off = value == 0.0 && matches!(knob.search, Moves::Optional { .. });
                guess[key] = if is_off { 0.0 } else { knob.moved(value, 0.0) };
            }
        }
        guess
    }

    /// `guess` with each mechanism that brings the formulas nearer to `targets`.
    fn tune_mechanisms(&self, targets: &Targets, guess: Guess) -> (Guess, f64) {
        let (mut guess, mut loss) = self.tune(targets, guess, 10);
        for change in alternatives(&self.points, &guess, &self.knobs) {
            let (other, its_loss) = self.tune(targets, self.changed(&guess, change), 6);
            if its_loss < 0.85 * loss - 0.001 && self.space.complete(&other).is_ok() {
                (guess, loss) = (other, its_loss);
            }
        }
        self.tune(targets, guess, 15)
    }

    /// The guesses, each of another geometry, that bring the formulas nearest to `targets`.
    fn survey(&self, targets: &Targets, from: &Guess, skipped: &[[f64; 3]]) -> Vec<Guess> {
        // The formulas cost about as much for a geometry as the simulator for 500 units a point.
        let most = (self.budget.total / (2500 * self.points.len() as u64)).max(24) as usize;
        let mut starts: Vec<Guess> = Vec::new();
        for change in geometries().into_iter().chain([Change::new()]) {
            let start = self.changed(from, change);
            let is_known = |other: &Guess| geometry(other) == geometry(&start);
            if !skipped.contains(&geometry(&start)) && !starts.iter().any(is_known) {
                starts.push(start);
            }
        }
        let first = |start: Guess| {
            let start = self.changed(&start, estimate(&self.points, &start));
            Some(self.tune(targets, self.space.complete(&start).ok()?, 5))
        };
        starts.truncate(most.max(64));
        let ranked = starts.into_par_iter().filter_map(first).collect();
        let second = |guess| self.tune_mechanisms(targets, guess);
        let ranked = best(ranked, (most / 8).clamp(6, 60))
            .into_par_iter()
            .map(second)
            .collect();
        best(ranked, 24)
    }

    /// The figures of the points that `is_changed` picks. The others keep those of `rest`.
    fn simulate_some(
        &self,
        guess: &Guess,
        rest: &Predicted,
        is_changed: impl Fn(&Point) -> bool,
    ) -> Result<(Predicted, u64)> {
        let (mut length, units) = self.budget.scale();
        length.requests *= self.magnification.min(3);
        let Ok(simulator) = self
            .space
            .simulator(guess, length, units * self.magnification)
        else {
            return Ok((vec![None; self.points.len()], 0));
        };
        let points = Vec::from_iter(
            self.points
                .iter()
                .filter(|point| is_changed(point))
                .cloned(),
        );
        let (outcomes, work) = simulator.run(&points, &|| ())?;
        let mut outcomes = outcomes.into_iter().map(Result::ok);
        let pick = |(point, old): (&Point, &Option<_>)| {
            if is_changed(point) {
                outcomes.next().flatten()
            } else {
                *old
            }
        };
        Ok((self.points.iter().zip(rest).map(pick).collect(), work))
    }

    fn simulate(&mut self, guess: Guess) -> Result<Trial> {
        let (predicted, work) =
            self.simulate_some(&guess, &vec![None; self.points.len()], |_| true)?;
        self.budget.spend(work)?;
        let residuals = self.targets.residuals(&guess, &predicted);
        let (loss, is_good) = (
            self.targets.loss(&residuals),
            self.targets.misfit(&residuals) < GOOD,
        );
        Ok(Trial {
            guess,
            predicted,
            loss,
            is_good,
            work,
        })
    }

    fn is_over(&self, best: &Trial) -> bool {
        best.is_good || self.budget.left() < best.work.max(1)
    }

    /// The targets that make up for the formulas' error near `trial`.
    fn corrected(&self, trial: &Trial) -> Targets {
        self.targets
            .corrected(&self.rough(&trial.guess), &trial.predicted)
    }

    fn align(&mut self, guess: Guess, rounds: u32) -> Result<Trial> {
        let mut best = self.simulate(guess)?;
        for _ in 0..rounds {
            let targets = self.corrected(&best);
            let (mut next, _) = self.tune(&targets, best.guess.clone(), 10);
            if next[Key::SparePercent].fract() != 0.0 {
                // It is a whole number, and the others make up for that.
                next[Key::SparePercent] = next[Key::SparePercent].round();
                let others = Vec::from_iter(
                    self.knobs
                        .iter()
                        .copied()
                        .filter(|knob| knob.key != Key::SparePercent),
                );
                (next, _) = minimise(&targets, |guess| self.rough(guess), (next, &others), 5);
            }
            if self.is_over(&best) || next == best.guess {
                break;
            }
            let (next, before) = (self.simulate(next)?, best.loss);
            if next.loss < before {
                best = next;
            }
            if best.loss > 0.9 * before {
                break;
            }
        }
        Ok(best)
    }

    /// The slope of the residuals along `knob`, and the work that it took.
    fn slope(&self, at: &Trial, knob: &Knob) -> Result<(Vec<f64>, u64)> {
        let value = knob.rounded(at.guess[knob.key]) as f64;
        // Sizes change the figures in stairs.
        let probe = if matches!(knob.search, Moves::Optional { .. })
            && knob.key != Key::LinkMbPerS
            && knob.key != Key::PartialReadUs
        {
            4.0 * PROBE
        } else {
            PROBE
        };
        let others = [probe, -probe].map(|step| knob.rounded(knob.moved(value, step)) as f64);
        let Some(other) = others.into_iter().find(|&other| other != value) else {
            return Ok((
                vec![0.0; self.targets.residuals(&at.guess, &at.predicted).len()],
                0,
            ));
        };
        // Points that share an aged drive with a mix depend on what it has left behind.
        let has_mix = self.points.iter().any(is_mixed);
        let is_changed = |point: &Point| match knob.scope {
            Scope::Reads => has_reads(point) || has_mix && point.conditions.steady,
            Scope::Writes => !is_read(point) || point.conditions.beside.is_some(),
            Scope::Collection => point.conditions.steady || point.bs == 0,
            _ => true,
        };
        let moved = at.guess.with(&[(knob.key, other)]);
        let (predicted, work) = self.simulate_some(&moved, &at.predicted, is_changed)?;
        let [before, after] = [(&at.guess, &at.predicted), (&moved, &predicted)]
            .map(|(guess, all)| self.targets.residuals(guess, all));
        Ok((slope(&before, &after, knob.step(value, other)), work))
    }

    fn polish(&mut self, mut best: Trial, rounds: u32) -> Result<Trial> {
        let mut damping = 0.03;
        for _ in 0..rounds {
            let knobs = Vec::from_iter(
                self.knobs
                    .iter()
                    .copied()
                    .filter(|knob| knob.is_continuous(&best.guess)),
            );
            if self.is_over(&best) || self.budget.left() < best.work * knobs.len() as u64 * 2 / 3 {
                break;
            }
            let slopes = knobs.par_iter().map(|knob| self.slope(&best, knob));
            let (slopes, work): (Vec<_>, Vec<_>) =
                slopes.collect::<Result<Vec<_>>>()?.into_iter().unzip();
            self.budget.spend(work.iter().sum())?;
            let (slopes, before) = (Vec::from_iter(knobs.into_iter().zip(slopes)), best.loss);
            // Slopes are dear, so they serve for as many steps as they help.
            let mut failures = 0;
            while failures < 3 && !self.is_over(&best) {
                let residuals = self.targets.residuals(&best.guess, &best.predicted);
                let quadratic =
                    Quadratic::new(&self.targets, &best.guess, &residuals, slopes.clone());
                let next = self.simulate(quadratic.step(&best.guess, damping))?;
                let has_helped = next.loss < 0.98 * best.loss;
                (failures, damping) = if has_helped {
                    (failures, damping / 2.0)
                } else {
                    (failures + 1, damping * 6.0)
                };
                if next.loss < best.loss {
                    best = next;
                }
            }
            damping = (damping / 100.0).clamp(0.005, 0.3);
            if best.loss > 0.95 * before {
                break;
            }
        }
        Ok(best)
    }

    /// Tries each mechanism in the simulator, which also sees what it does to the slowest requests.
    fn try_mechanisms(&mut self, mut best: Trial) -> Result<Trial> {
        let mut changes = alternatives(&self.points, &best.guess, &self.knobs);
        for key in [Key::WriteBuffer, Key::ReadAhead] {
            let size = Some(best.guess[key]).filter(|&size| size > 0.0);
            changes.extend(
                size.into_iter()
                    .flat_map(|size| [0.25, 0.5, 3.0].map(|factor| vec![(key, factor * size)])),
            );
        }
        for change in changes {
            let guess = self.changed(&best.guess, change);
            if self.is_over(&best) || guess == best.guess {
                continue;
            }
            let Ok(guess) = self.space.complete(&guess) else {
                continue;
            };
            let (guess, _) = self.tune(&self.corrected(&best), guess, 10);
            let other = self.align(guess, 1)?;
            if other.loss < WORTH * best.loss {
                best = other;
            }
        }
        Ok(best)
    }

    /// Aligns as many of `guesses` as a third of the budget allows, and returns them by their loss.
    fn align_all(&mut self, guesses: Vec<Guess>) -> Result<Vec<Trial>> {
        let (mut trials, keep) = (Vec::<Trial>::new(), self.budget.left() / 3 * 2);
        for guess in guesses {
            if trials
                .first()
                .is_some_and(|best| self.is_over(best) || self.budget.left() < keep)
            {
                break;
            }
            trials.push(self.align(guess, 3)?);
            trials.sort_by(|a, b| a.loss.total_cmp(&b.loss));
        }
        Ok(trials)
    }

    /// Puts back the default of each setting that makes no difference to the points.
    fn prune(&mut self, mut best: Trial) -> Result<Trial> {
        let most = best.loss + (0.02 * best.loss).min(0.001) + 0.0002;
        for knob in self
            .knobs
            .clone()
            .iter()
            .rev()
            .filter(|knob| knob.scope != Scope::Geometry)
        {
            let plain = best.guess.with(&[(knob.key, self.space.start[knob.key])]);
            // The formulas spare the simulator the settings that clearly matter.
            let targets = self.corrected(&best);
            let [with, without] = [&best.guess, &plain]
                .map(|guess| targets.loss(&targets.residuals(guess, &self.rough(guess))));
            if plain != best.guess
                && without < 1.2 * with + 0.002
                && self.budget.left() >= best.work
            {
                best = Some(self.simulate(plain)?)
                    .filter(|other| other.loss <= most)
                    .unwrap_or(best);
            }
        }
        Ok(best)
    }

    /// The best guess that the budget finds. It differs from `start` only in the knobs.
    pub(super) fn run(mut self, start: Guess) -> Result<Guess> {
        let (limit, mut tried) = (self.budget.limit, Vec::new());
        let has_steady = self.knobs.iter().any(|knob| knob.key == Key::SparePercent);
        // The rest is for the last steps.
        self.budget.limit -= self.budget.left() / if has_steady { 3 } else { 10 };
        let mut guesses = self.survey(&self.targets, &start, &tried);
        // An earlier stage may have left the settings right already.
        if !self.knobs.iter().any(|knob| knob.scope == Scope::Geometry) || guesses.is_empty() {
            let has_writes = self.knobs.iter().any(|knob| knob.scope == Scope::Writes);
            guesses.insert(if has_writes { 0 } else { guesses.len() }, start);
        }
        let mut trials = self.align_all(guesses)?;
        tried.extend(trials.iter().map(|trial| geometry(&trial.guess)));
        let mut best = self.polish(trials.remove(0), 3)?;
        best = self.try_mechanisms(best)?;
        best = self.polish(best, 3)?;

        let mut failures = 0;
        for _ in 0..6 {
            if self.is_over(&best) || failures == 2 {
                break;
            }
            // The formulas are now right near the best guess, and may rank the geometries otherwise.
            let (before, mut guesses) = (
                best.loss,
                self.survey(&self.corrected(&best), &best.guess, &tried),
            );
            guesses.truncate(10);
            let more = self.align_all(guesses)?;
            tried.extend(more.iter().map(|trial| geometry(&trial.guess)));
            trials.extend(more);
            trials.sort_by(|a, b| b.loss.total_cmp(&a.loss));
            if let Some(other) = trials.pop() {
                let other = self.polish(other, 3)?;
                if other.loss < best.loss {
                    best = other;
                }
            }
            best = self.try_mechanisms(best)?;
            best = self.polish(best, 2)?;
            failures += u32::from(best.loss > WORTH * before);
        }
        self.budget.limit = limit;
        if !has_steady {
            return Ok(self.prune(best)?.guess);
        }
        self.budget.limit -= self.budget.left() / 3 * 2;
        best = self.prune(best)?;
        // Among few blocks, the best victim is not quite that of the whole drive.
        self.magnification =
            ((limit.saturating_sub(self.budget.spent)) / (2 * best.work.max(1))).clamp(2, 8);
        self.budget.limit = u64::MAX;
        self.knobs
            .retain(|knob| knob.scope == Scope::Collection || knob.key == Key::ProgramUs);
        Ok(self.align(best.guess, 2)?.guess)
    }
}
