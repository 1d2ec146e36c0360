// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Submitting commands, and reaping them.

use super::{
    for_items,
    job::{Cargo, Job, Route},
    Channel,
};
use crate::sys::{abi::*, block::plugged};
use kernel::{error::to_result, prelude::*, sync::Arc};

impl Channel {
    /// Makes the job for a command. That of a refused command has ended already.
    fn prepare(&self, command: flashbed_command) -> Result<Arc<Job>> {
        let job = |(route, cargo)| Job::new(command, route, cargo, self.completions.clone());
        self.load(&command)
            .and_then(job)
            .or_else(|error| job((Route::Refused, Cargo::default())).inspect(|job| job.fail(error)))
    }

    fn dispatch(&self, job: &Arc<Job>) {
        let sent = match job.route {
            Route::Refused => Ok(()),
            Route::Drive { .. } => self.handle.send(job.clone()),
            // It takes no tag while it waits, or its handler's own commands could starve.
            Route::Handler { .. } => self.forward(job),
        };
        sent.unwrap_or_else(|error| job.fail(error));
    }

    /// Prepares the command at `index` of an array that its results will go back into.
    fn prepare_in_place(&self, items: u64, index: usize) -> Result<Arc<Job>> {
        let command = self.caller.read(items, index)?;
        self.caller.write(items, index, &command)?;
        self.prepare(command)
    }

    /// Waits for `job`, puts its results at `index` of `items`, and returns its status.
    fn collect(&self, job: &Job, items: u64, index: usize) -> Result<i32> {
        job.wait()?;
        let command = self.unload(job);
        self.caller
            .write(items, index, &command)
            .map(|()| command.status)
    }

    pub(super) fn execute(&self, address: u64) -> Result {
        let job = self.prepare_in_place(address, 0)?;
        plugged(|| self.dispatch(&job));
        to_result(self.collect(&job, address, 0)?)
    }

    pub(super) fn submit(&self, batch: &flashbed_batch) -> Result<c_int> {
        if batch.flags & FLASHBED_WAIT != 0 {
            return self.submit_and_wait(batch);
        }
        plugged(|| {
            for_items(batch.count, |index| {
                let job = self.prepare(self.caller.read(batch.items, index)?)?;
                {
                    let mut jobs = self.jobs.lock();
                    if jobs.len() >= FLASHBED_MAX_COMMANDS as usize {
                        return Err(EAGAIN);
                    }
                    jobs.push_within_capacity(job.clone())?;
                    if job.deadline().is_some() {
                        self.set_alarm(&jobs);
                    }
                }
                self.dispatch(&job);
                if matches!(job.route, Route::Refused) {
                    // It ended before it was on the list, where a poller would have found it.
                    self.completions.wake();
                }
                Ok(true)
            })
        })
    }

    fn submit_and_wait(&self, batch: &flashbed_batch) -> Result<c_int> {
        let mut jobs = KVec::with_capacity(batch.count as usize, GFP_KERNEL)?;
        let taken = plugged(|| {
            for_items(batch.count, |index| {
                let job = self.prepare_in_place(batch.items, index)?;
                self.dispatch(&job);
                jobs.push_within_capacity(job)?;
                Ok(true)
            })
        })?;
        for (index, job) in jobs.iter().enumerate() {
            self.collect(job, batch.items, index)?;
        }
        Ok(taken)
    }

    fn set_alarm(&self, jobs: &[Arc<Job>]) {
        let waiting = jobs
            .iter()
            .filter(|job| job.deadline().is_some() && !job.is_done());
        if let Some(deadline) = waiting.filter_map(|job| job.deadline()).min() {
            self.alarm.set(deadline.0);
        }
    }

    /// The first of `jobs` that has ended. The alarm is left set for those that have not.
    fn first_done(&self, jobs: &[Arc<Job>]) -> Option<usize> {
        self.set_alarm(jobs);
        jobs.iter().position(|job| job.is_done())
    }

    pub(super) fn has_completion(&self) -> bool {
        self.first_done(&self.jobs.lock()).is_some()
    }

    /// Takes a job that has ended. With `wait`, it gives none only if there is no job at all.
    fn take_done(&self, wait: bool) -> Result<Option<Arc<Job>>> {
        loop {
            let mark = self.completions.mark();
            let mut jobs = self.jobs.lock();
            if let Some(index) = self.first_done(&jobs) {
                return Ok(jobs.remove(index).ok());
            }
            if !wait || jobs.is_empty() {
                return Ok(None);
            }
            drop(jobs);
            self.completions.wait_interruptible(mark)?;
        }
    }

    pub(super) fn reap(&self, batch: &flashbed_batch) -> Result<c_int> {
        for_items(batch.count, |index| {
            // A bad array is found before a job is taken for it.
            self.caller
                .write(batch.items, index, &flashbed_command::default())?;
            match self.take_done(index == 0 && batch.flags & FLASHBED_WAIT != 0)? {
                Some(job) => self
                    .caller
                    .write(batch.items, index, &self.unload(&job))
                    .map(|()| true),
                None => Ok(false),
            }
        })
    }
}
