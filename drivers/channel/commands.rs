// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Submitting commands, and reaping them.

use super::{admission::is_ordered, for_items, Channel};
use crate::{
    job::{transaction_of, Job, JobData, Route},
    model::drive::commands::Spec,
    sys::{
        abi::*,
        block::plugged,
        caller::{Buffers, Completions, InPlace, Loan, Submissions, Taken},
        ioctl::Batch,
    },
};
use kernel::{error::to_result, prelude::*, sync::Arc};

impl Channel {
    /// Makes the job for a command. That of a refused command has ended already.
    fn prepare(&self, command: &flashbed_command, buffers: &Buffers<'_>) -> Result<Arc<Job>> {
        let job = |(route, data)| Job::new(*command, route, data, self.completions.clone());
        self.load(command, buffers).and_then(job).or_else(|error| {
            job((Route::Refused, JobData::default())).inspect(|job| job.fail(error))
        })
    }

    /// Waits until the drive has taken the channel's commands, though not until they have finished.
    fn wait_until_taken(&self) -> Result {
        // As a rule, that has the drive take them in this very task.
        self.handle.unplug();
        while self.handle.owner.has_queued() {
            self.completions.wait_killable(self.completions.mark(), 1)?;
        }
        Ok(())
    }

    fn send(&self, job: &Arc<Job>, spec: &Spec) -> Result {
        let is_ordered = is_ordered(&job.command);
        if is_ordered {
            self.wait_until_taken()?;
        }
        job.set_queued(true);
        let is_never_parked = !spec.can_be_blocked(job.command.argument);
        let counted = self.counted(spec, &job.command);
        self.handle.send(job.clone(), counted, is_never_parked)?;
        if is_ordered {
            // After a fatal signal the command runs all the same.
            let _ = self.wait_until_taken();
        }
        Ok(())
    }

    fn dispatch(&self, job: &Arc<Job>) {
        let sent = match job.route {
            Route::Refused => Ok(()),
            Route::Drive { spec, .. } => self.send(job, spec),
            // It takes no tag while it waits, or its handler's own commands could starve.
            Route::Handler { .. } => self.device().forward(job),
        };
        let transaction = transaction_of(&job.command);
        if transaction != 0 && (sent.is_err() || matches!(job.route, Route::Refused)) {
            self.handle.owner.abandon(self.device(), transaction);
        }
        sent.unwrap_or_else(|error| job.fail(error));
    }

    /// Waits for `job`, gives the caller its results, and returns its status.
    fn collect(&self, job: &Job, taken: &Taken<'_>) -> Result<i32> {
        job.wait()?;
        let command = self.unload(job, &taken.buffers());
        taken.finish(&command).map(|()| command.status)
    }

    #[inline(never)]
    pub(super) fn execute(&self, command: &InPlace<'_>) -> Result {
        let taken = command.take(0)?;
        let job = self.prepare(taken.command(), &taken.buffers())?;
        plugged(|| self.dispatch(&job));
        to_result(self.collect(&job, &taken)?)
    }

    #[inline(never)]
    pub(super) fn submit(&self, mut batch: Batch<Submissions<'_>>) -> Result<c_int> {
        plugged(|| {
            for_items(batch.count, |_| {
                let (command, loan) = batch.items.take_next()?;
                let job = self.prepare(&command, &batch.items.buffers(&loan)?)?;
                self.unreaped.lock().push(&job, loan)?;
                self.dispatch(&job);
                if matches!(job.route, Route::Refused) {
                    // It ended before it was on the list, where a poller would have found it.
                    self.completions.wake();
                }
                Ok(true)
            })
        })
    }

    #[inline(never)]
    pub(super) fn submit_and_wait(&self, batch: &Batch<InPlace<'_>>) -> Result<c_int> {
        let mut jobs = KVVec::with_capacity(batch.count as usize, GFP_KERNEL)?;
        let count = plugged(|| {
            for_items(batch.count, |index| {
                let taken = batch.items.take(index)?;
                let job = self.prepare(taken.command(), &taken.buffers())?;
                self.dispatch(&job);
                jobs.push_within_capacity((job, taken))?;
                Ok(true)
            })
        })?;
        for (job, taken) in &jobs {
            self.collect(job, taken)?;
        }
        Ok(count)
    }

    pub(super) fn has_completion(&self) -> bool {
        self.unreaped.lock().first_done().is_some()
    }

    /// Takes a job that has ended. With `wait`, it gives none only if there is no job at all.
    fn take_done(&self, wait: bool) -> Result<Option<(Arc<Job>, Loan)>> {
        loop {
            let mark = self.completions.mark();
            let mut unreaped = self.unreaped.lock();
            if let Some(index) = unreaped.first_done() {
                return Ok(unreaped.jobs.remove(index).ok());
            }
            if !wait || unreaped.jobs.is_empty() {
                return Ok(None);
            }
            drop(unreaped);
            self.completions.wait_interruptible(mark)?;
        }
    }

    #[inline(never)]
    pub(super) fn reap(&self, batch: &Batch<Completions<'_>>) -> Result<c_int> {
        for_items(batch.count, |index| {
            // A bad array is found before a job is taken for it.
            batch.items.clear(index)?;
            match self.take_done(index == 0 && batch.flags & FLASHBED_WAIT != 0)? {
                Some((job, loan)) => batch
                    .items
                    .give(index, loan, |buffers| self.unload(&job, buffers))
                    .map(|()| true),
                None => Ok(false),
            }
        })
    }
}
