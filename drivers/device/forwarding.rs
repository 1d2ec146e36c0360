// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Giving a command to a handler, whether it comes from a channel or as an NVMe command.

use super::Device;
use crate::{
    job::Job,
    model::{settings::Key, types::Nanos},
    sys::{self, abi::*},
};
use kernel::{
    prelude::*,
    sync::{atomic::Relaxed, Arc},
};

impl Device {
    /// On the host's clock, for a command that is forwarded now.
    pub(crate) fn forwarding_deadline(&self) -> Nanos {
        Nanos(sys::now()) + Nanos(self.config.settings().get(Key::ForwardTimeoutMs) * 1_000_000)
    }

    pub(crate) fn forward(&self, job: &Arc<Job>) -> Result {
        self.handlers.lock().push(job, |id| {
            if self.is_gone() {
                return Err(ENODEV);
            }
            let mut drive = self.inspect();
            if !drive.flash().is_on() {
                return Err(EIO);
            }
            let flashbed_command {
                subtype,
                address,
                argument,
                count,
                ..
            } = job.command;
            let fields = [subtype.into(), address, argument, count.into()];
            drive.record_forwarded(id, fields, self.now());
            Ok(self.cuts())
        })?;
        self.upcalls.wake();
        Ok(())
    }

    /// For the `job` of a request that has just been parked: has that retried by its deadline. A job that ends
    /// from here on does so itself.
    pub(crate) fn watch_forwarded(&self, job: &Job) {
        if job.is_done() {
            return self.attachment.retry_parked();
        }
        let _drive = self.drive.lock();
        self.awaits_handler.store(true, Relaxed);
        self.wake_worker_by(
            job.deadline()
                .map_or(Nanos(0), |time| self.drive_time(time.0)),
        );
    }

    /// For the worker. A request whose job still has time is parked, and watched, anew.
    pub(super) fn retry_forwarded(&self) {
        if self.awaits_handler.xchg(false, Relaxed) {
            self.attachment.retry_parked();
        }
    }
}
