// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The commands that a channel has in flight.

use crate::{
    job::Job,
    model::types::Nanos,
    sys::{
        abi::*,
        caller::Loan,
        wait::{Alarm, WaitQueue},
    },
};
use kernel::{prelude::*, sync::Arc};

/// The commands of a channel that have been submitted without waiting, and not reaped.
pub(super) struct Unreaped {
    pub(super) jobs: KVVec<(Arc<Job>, Loan)>,
    /// Rings when the first forwarded command among them runs out of time.
    alarm: Alarm,
}

impl Unreaped {
    pub(super) fn new(completions: Arc<WaitQueue>) -> Result<Self> {
        Ok(Self {
            jobs: KVVec::with_capacity(FLASHBED_MAX_COMMANDS as usize, GFP_KERNEL)?,
            alarm: Alarm::new(completions)?,
        })
    }

    pub(super) fn push(&mut self, job: &Arc<Job>, loan: Loan) -> Result {
        if self.jobs.len() >= FLASHBED_MAX_COMMANDS as usize {
            return Err(EAGAIN);
        }
        self.jobs.push_within_capacity((job.clone(), loan))?;
        if job.deadline().is_some() {
            self.set_alarm();
        }
        Ok(())
    }

    fn set_alarm(&mut self) {
        let deadline = |(job, _): &(Arc<Job>, Loan)| job.deadline().filter(|_| !job.is_done());
        if let Some(Nanos(first)) = self.jobs.iter().filter_map(deadline).min() {
            self.alarm.set(first);
        }
    }

    /// The first that has ended. The alarm is left set for those that have not.
    pub(super) fn first_done(&mut self) -> Option<usize> {
        self.set_alarm();
        self.jobs.iter().position(|(job, _)| job.is_done())
    }
}
