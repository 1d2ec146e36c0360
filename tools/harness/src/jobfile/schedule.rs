// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Starts each job when fio would, and sends the requests of all in the order of their times.

use super::{
    layout::Instance,
    options::ExitWhat,
    worker::{Request, Worker},
};
use crate::{
    progress::Progress,
    report::{JobReport, JobTally},
    target::{Data, Target},
};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::types::Nanos;
use std::{cmp::Reverse, collections::BinaryHeap};

/// The steps of the progress bar for each job, and the requests between two looks at it.
const STEPS: f64 = 1000.0;
const STRIDE: u64 = 1 << 14;
/// So many requests of one job at one instant mean that its time will never run out.
const MAX_AT_ONCE: u64 = 1 << 20;

enum State<'a> {
    /// Not before this time.
    Waiting(Nanos),
    /// At the time of its clock it sends that request, or else ends.
    Running(Box<Worker<'a>>, Option<Request>),
    Ended,
}

struct Entry<'a> {
    job: &'a Instance<'a>,
    state: State<'a>,
    seed: u64,
    group: u32,
    /// The index of its figures, which `group_reporting` makes it share.
    tally: usize,
}

pub(super) struct Schedule<'a> {
    entries: Vec<Entry<'a>>,
    tallies: Vec<JobTally>,
    /// When each job that runs, or that only waits for its delay, goes on.
    events: BinaryHeap<Reverse<(Nanos, usize)>>,
    /// `exitall` holds for the whole file, in whichever section it stands.
    exits_all: bool,
    start: Nanos,
}

impl<'a> Schedule<'a> {
    pub(super) fn new(jobs: &'a [Instance<'a>], start: Nanos) -> Self {
        let (mut entries, mut tallies) = (Vec::new(), Vec::new());
        let (mut group, mut last_shown) = (0, None);
        for (index, job) in (0_u64..).zip(jobs) {
            let options = job.options;
            group +=
                u32::from(index > 0 && job.number == 0 && (options.stonewall || options.new_group));
            let tally = match last_shown {
                Some((shown, tally))
                    if options.stats && options.group_reporting && shown == group =>
                {
                    tally
                }
                _ => {
                    tallies.push(JobTally::new(options.name(), group));
                    tallies.len() - 1
                }
            };
            if options.stats {
                last_shown = Some((group, tally));
                tallies[tally].jobs += 1;
            }
            let mut random =
                fastrand::Rng::with_seed(options.randseed.unwrap_or(0) ^ index.rotate_right(16));
            entries.push(Entry {
                job,
                state: State::Waiting(start + Nanos(random.u64(options.startdelay.clone()))),
                seed: random.u64(..),
                group,
                tally,
            });
        }
        Self {
            entries,
            tallies,
            events: BinaryHeap::new(),
            exits_all: jobs.iter().any(|job| job.options.exitall),
            start,
        }
    }

    /// Starts the jobs that no longer have to wait, and lists the events anew.
    fn start_jobs(&mut self, now: Nanos) -> Result<()> {
        let mut is_busy = self
            .entries
            .iter()
            .any(|entry| matches!(entry.state, State::Running(..)));
        for index in 0..self.entries.len() {
            let Entry {
                job, seed, tally, ..
            } = self.entries[index];
            if !matches!(self.entries[index].state, State::Waiting(time) if time <= now) {
                continue;
            }
            if job.options.stonewall && job.number == 0 && is_busy {
                break;
            }
            let is_there = |name: &str| {
                let is_it = |other: &Entry<'_>| {
                    !matches!(other.state, State::Ended) && other.job.options.name() == name
                };
                self.entries.iter().any(is_it)
            };
            if job.options.wait_for.as_deref().is_some_and(is_there) {
                continue;
            }
            let mut worker = Box::new(Worker::new(job, seed, now)?);
            let next = worker.next(&mut self.tallies[tally])?;
            (self.entries[index].state, is_busy) = (State::Running(worker, next), true);
        }
        let event = |(index, entry): (usize, &Entry<'_>)| match &entry.state {
            State::Waiting(time) if *time > now => Some(Reverse((*time, index))),
            State::Running(worker, _) => Some(Reverse((worker.now, index))),
            _ => None,
        };
        self.events = self.entries.iter().enumerate().filter_map(event).collect();
        Ok(())
    }

    /// Ends the jobs that `exitall` takes along with the one at `index`.
    fn stop_others(&mut self, index: usize, now: Nanos) -> Result<()> {
        let Entry { job, group, .. } = self.entries[index];
        for entry in &mut self.entries {
            let is_meant = match job.options.exit_what {
                ExitWhat::Group => entry.group == group,
                ExitWhat::Running => matches!(entry.state, State::Running(..)),
                ExitWhat::All => true,
            };
            match &mut entry.state {
                _ if !is_meant => {}
                State::Running(worker, next) => {
                    *next = worker.stop(now, *next, &mut self.tallies[entry.tally])?
                }
                state => *state = State::Ended,
            }
        }
        Ok(())
    }

    fn steps_done(&self) -> u64 {
        let shares = self.entries.iter().map(|entry| match &entry.state {
            State::Waiting(_) => 0.0,
            State::Running(worker, _) => worker.progress(),
            State::Ended => 1.0,
        });
        (shares.sum::<f64>() * STEPS) as u64
    }

    /// Runs all jobs to their ends, and returns the figures of those that show any.
    pub(super) fn run(mut self, target: &mut dyn Target) -> Result<Vec<JobReport>> {
        let mut progress = Progress::new("running", self.entries.len() as u64 * STEPS as u64);
        let (mut shown, mut requests, mut instant) = (0, 0, (self.start, 0));
        self.start_jobs(self.start)?;
        while let Some(Reverse((now, index))) = self.events.pop() {
            target.wait_until(now)?;
            let entry = &mut self.entries[index];
            let tally = &mut self.tallies[entry.tally];
            let State::Running(worker, next) = &mut entry.state else {
                self.start_jobs(now)?;
                continue;
            };
            let Some(request) = *next else {
                tally.note_run(worker.counted_from - self.start, now - worker.counted_from);
                entry.state = State::Ended;
                if self.exits_all {
                    self.stop_others(index, now)?;
                }
                self.start_jobs(now)?;
                continue;
            };
            target.submit(worker.command(request), Data::ANY)?;
            let finish = target
                .simulated_finish()
                .context("the drive is not simulated")?;
            worker.sent(request, finish, tally)?;
            *next = worker.next(tally)?;
            self.events.push(Reverse((worker.now, index)));

            let options = entry.job.options;
            if options.time_based && finish == now && worker.now == now {
                instant = (now, if instant.0 == now { instant.1 + 1 } else { 1 });
                ensure!(
                    instant.1 < MAX_AT_ONCE,
                    "the requests of job {:?} take no time on this drive, so its runtime would never end; give it a rate, or leave out time_based",
                    options.name()
                );
            }
            requests += 1;
            if requests % STRIDE == 0 {
                let done = self.steps_done().max(shown);
                progress.advance(done - shown)?;
                shown = done;
            }
        }
        let shown = self.tallies.into_iter().filter(|tally| tally.jobs > 0);
        Ok(shown.map(JobTally::into_report).collect())
    }
}
