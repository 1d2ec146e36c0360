// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Group commit: tasks that sync at about the same time share a transaction.
//!
//! A commit holds the volume's lock, so nobody can join it once it has begun. As in jbd2, a task that
//! syncs after another one therefore first waits for as long as a commit takes. One that syncs alone
//! never waits.

use crate::{
    home::NoFail,
    mount::Mount,
    portable::{self, Volume},
};
use kernel::{
    prelude::*,
    sync::atomic::{Atomic, Relaxed},
    task::Pid,
    time::{delay::fsleep, Delta},
};

/// jbd2's default `max_batch_time`.
const MAX_WAIT_MICROS: i64 = 15_000;
/// A shorter wait costs more than the commit that it may save.
const MIN_WAIT_MICROS: i64 = 100;

/// The fields change under the volume's lock.
pub(crate) struct Commits {
    last_task: Atomic<Pid>,
    /// A moving average of their lengths.
    micros: Atomic<i64>,
}

impl Commits {
    pub(crate) fn new() -> Self {
        Self {
            last_task: Atomic::new(0),
            micros: Atomic::new(0),
        }
    }

    /// How long this task should wait for others.
    fn wait(&self) -> Option<Delta> {
        let (task, micros) = (current!().pid(), self.micros.load(Relaxed));
        (self.last_task.xchg(task, Relaxed) != task && micros >= MIN_WAIT_MICROS)
            .then(|| Delta::from_micros(micros))
    }

    fn run(&self, volume: &mut Volume) -> portable::Result {
        let start = volume.now();
        volume.sync()?;
        let micros = volume.now().saturating_sub(start).as_micros();
        let micros = micros.min(MAX_WAIT_MICROS as u128) as i64;
        self.micros
            .store((3 * self.micros.load(Relaxed) + micros) / 4, Relaxed);
        Ok(())
    }
}

impl Mount {
    /// Makes a last `change`, and then all changes so far durable.
    pub(crate) fn commit(&self, change: impl FnOnce(&mut Volume) -> portable::Result) -> Result {
        let _waits = NoFail::enter();
        let waiting = self.with(|volume| {
            change(volume)?;
            if !volume.store.has_changes() {
                return volume.sync().map(|()| None);
            }
            match self.commits.wait() {
                Some(wait) => Ok(Some((wait, volume.commits()))),
                None => self.commits.run(volume).map(|()| None),
            }
        })?;
        let Some((wait, before)) = waiting else {
            return Ok(());
        };
        fsleep(wait);
        self.with(|volume| match volume.commits() == before {
            true => self.commits.run(volume),
            false => Ok(()),
        })
    }
}
