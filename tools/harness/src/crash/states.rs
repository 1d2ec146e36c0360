// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Checking the states of a log, side by side, and explaining the first that fails.

use super::{
    bench::Bench,
    check::Check,
    contents::hash,
    history::{Crash, History},
    plan::Plan,
    process::{Ending, Verdict},
    report::Failure,
    saving,
    shrink::{shrink, MAX_TRIES},
    synced::Promises,
};
use crate::{progress::Progress, Device};
use anyhow::{ensure, Result};
use flashbed_client::KernelChannel;
use std::{
    collections::BTreeMap,
    path::Path,
    sync::{Mutex, MutexGuard, PoisonError},
    thread,
    time::Duration,
};

/// The most time that shrinking spends on checks that hang.
const HANGING_BUDGET: Duration = Duration::from_secs(30);

/// The states of the log that `channel` has of `device`.
pub(super) struct States<'a> {
    pub(super) device: &'a Device,
    pub(super) channel: &'a KernelChannel,
    pub(super) history: &'a History,
    pub(super) promises: &'a Promises,
    pub(super) check: &'a Check,
    pub(super) timeout: Duration,
}

/// A state that has failed: its place in the plan, itself, and its check's verdict.
pub(super) type Failed = (usize, Crash, Verdict);

/// What the checks have come to. It does not depend on how many ran at once.
pub(super) struct Tally {
    pub(super) passed: usize,
    pub(super) failed: usize,
    /// The states that the drive could not have been in.
    pub(super) impossible: usize,
    pub(super) first: Option<Failed>,
    /// Whether a failure has ended it early.
    pub(super) has_stopped: bool,
}

/// What the threads share.
struct Shared<'a, 'b> {
    plan: std::iter::Enumerate<&'a mut Plan<'b>>,
    /// Whether each state has passed, by its place. `None` if it is impossible.
    outcomes: BTreeMap<usize, Option<bool>>,
    first: Option<Failed>,
    /// No state after this one counts.
    last: Option<usize>,
    progress: Progress,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl States<'_> {
    /// What a check can tell of `point`, beside the contents of the drive.
    pub(super) fn stage(&self, point: usize) -> u64 {
        match self.check.ready {
            Some(_) => self.promises.stage(self.history.number_at(point)),
            None => hash(self.history.mark_before(point)),
        }
    }

    fn load(&self, bench: &mut Bench<'_>, crash: &Crash) -> Result<bool> {
        let (point, losses) = (
            self.history.number_at(crash.point),
            self.history.losses(crash),
        );
        bench.load(|target| self.channel.crash_into(target, point, &losses))
    }

    /// The last mark before `crash`, and the files that it must have.
    fn expectations(&self, crash: &Crash) -> (&[u8], Vec<u8>) {
        let mark = self.history.mark_before(crash.point).unwrap_or_default();
        (
            mark,
            self.promises.list(self.history.number_at(crash.point)),
        )
    }

    /// `None` if the drive could not have been in that state.
    fn judge(&self, bench: &mut Bench<'_>, crash: &Crash) -> Result<Option<Verdict>> {
        let (mark, synced) = self.expectations(crash);
        self.load(bench, crash)?
            .then(|| bench.check(mark, &synced))
            .transpose()
    }

    fn work(
        &self,
        bench: &mut Bench<'_>,
        shared: &Mutex<Shared<'_, '_>>,
        fails_fast: bool,
    ) -> Result<()> {
        loop {
            let next = {
                let mut shared = lock(shared);
                shared.last.is_none().then(|| shared.plan.next()).flatten()
            };
            let Some((place, crash)) = next else {
                return Ok(());
            };
            let verdict = self.judge(bench, &crash)?;
            let mut shared = lock(shared);
            shared.outcomes.insert(
                place,
                verdict.as_ref().map(|verdict| verdict.ending.is_success()),
            );
            if let Some(verdict) = verdict.filter(|verdict| !verdict.ending.is_success()) {
                let is_missing = matches!(verdict.ending, Ending::Status(status) if matches!(status.code(), Some(126 | 127)));
                ensure!(
                    place > 0 || !is_missing,
                    "the check cannot be run: {}",
                    verdict.output
                );
                if fails_fast || matches!(verdict.ending, Ending::Hung(_)) {
                    shared.last = Some(shared.last.map_or(place, |last| last.min(place)));
                }
                if shared
                    .first
                    .as_ref()
                    .is_none_or(|(first, ..)| place < *first)
                {
                    shared.first = Some((place, crash, verdict));
                }
            }
            shared.progress.advance(1)?;
        }
    }

    /// Checks the `count` states of `plan`, so many `jobs` at a time. It stops after a check that hangs.
    pub(super) fn check_all(
        &self,
        plan: &mut Plan<'_>,
        count: usize,
        jobs: usize,
        fails_fast: bool,
    ) -> Result<Tally> {
        let shared = Mutex::new(Shared {
            plan: plan.enumerate(),
            outcomes: BTreeMap::new(),
            first: None,
            last: None,
            progress: Progress::new("checking", count as u64),
        });
        let worker = || {
            let outcome = Bench::with(self.device, self.check, self.timeout, |bench| {
                self.work(bench, &shared, fails_fast)
            });
            outcome.inspect_err(|_| lock(&shared).last = Some(0))
        };
        thread::scope(|scope| {
            let threads = Vec::from_iter((0..jobs).map(|_| scope.spawn(worker)));
            let outcomes = threads.into_iter().map(|thread| {
                thread
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            });
            Vec::from_iter(outcomes).into_iter().collect::<Result<()>>()
        })?;
        let Shared {
            outcomes,
            first,
            last,
            ..
        } = shared.into_inner().unwrap_or_else(PoisonError::into_inner);
        let counted = outcomes.range(..=last.unwrap_or(usize::MAX));
        let count_of = |wanted| {
            counted
                .clone()
                .filter(|&(_, &outcome)| outcome == wanted)
                .count()
        };
        Ok(Tally {
            passed: count_of(Some(true)),
            failed: count_of(Some(false)),
            impossible: count_of(None),
            first,
            has_stopped: last.is_some_and(|last| last + 1 < count),
        })
    }

    /// Shrinks a state that has failed, and saves it. What goes wrong in that goes to `warn`, since the finding stands.
    pub(super) fn explain(
        &self,
        (place, crash, mut verdict): Failed,
        path: Option<&Path>,
        warn: &mut (dyn FnMut(String) + Send),
    ) -> Result<Failure> {
        Bench::with(self.device, self.check, self.timeout, |bench| {
            let has_hung = matches!(verdict.ending, Ending::Hung(_));
            let mut hangs_left = (HANGING_BUDGET.as_secs_f64() / self.timeout.as_secs_f64()) as u32;
            let mut progress = Progress::new("shrinking", MAX_TRIES as u64);
            let mut fails = |crash: &Crash| {
                if has_hung && hangs_left == 0 {
                    return Ok(false);
                }
                let again = self
                    .judge(bench, crash)?
                    .filter(|again| !again.ending.is_success());
                progress.advance(1)?;
                let Some(again) = again else {
                    return Ok(false);
                };
                hangs_left =
                    hangs_left.saturating_sub(matches!(again.ending, Ending::Hung(_)).into());
                verdict = again;
                Ok(true)
            };
            let crash = if has_hung || fails(&crash)? {
                shrink(self.history, crash, &mut fails)?
            } else {
                warn("the first state that failed passes when it is checked again alone; if the checks get in each other's way, give --jobs 1".into());
                crash
            };
            drop(progress);
            let mut failure = Failure::new(self.history, place + 1, &crash, verdict);
            let (mark, synced) = self.expectations(&crash);
            let saved = self.load(bench, &crash).and_then(|_| {
                saving::save(self.device, &bench.device, path, self.check, mark, &synced)
            });
            match saved {
                Ok(saved) => failure.saved = Some(saved),
                Err(error) => warn(format!("the state was not saved: {error:#}")),
            }
            Ok(failure)
        })
    }
}
