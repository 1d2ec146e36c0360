// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a device does between requests: the drive's idle work, retrying parked requests, and failing
//! those that a power cut has caught in flight.

use super::Device;
use crate::model::types::Nanos;
use kernel::sync::atomic::{Acquire, Relaxed, Release};

impl Device {
    /// The caller holds the drive's lock.
    #[inline]
    pub(super) fn wake_worker_by(&self, time: Nanos) {
        if time.0 < self.worker_due.load(Relaxed) {
            self.worker_due.store(time.0, Relaxed);
            self.attachment.wake_worker_at(self.host_time(time));
        }
    }

    /// The caller holds the drive's lock.
    pub(super) fn retry_parked(&self) {
        if self.has_parked.xchg(false, Relaxed) {
            self.attachment.retry_parked();
        }
    }

    /// Has the parked requests retried when the turn runs out, or now if it has ended. One that ends
    /// early changes the drive's upcall mark.
    pub(super) fn watch_turn(&self, has_just_parked: bool) {
        let drive = self.drive.lock();
        if has_just_parked || self.has_parked.load(Relaxed) {
            self.has_parked.store(true, Relaxed);
            match drive.blocked_until(self.now()) {
                Some(until) => self.wake_worker_by(until),
                None => self.retry_parked(),
            }
        }
    }

    /// Fails the requests and forwarded commands from before the last power cut. The caller holds no lock.
    pub(super) fn fail_in_flight(&self) {
        let cuts = self.cuts();
        if self.cuts_handled.load(Acquire) != cuts {
            self.attachment.fail_stale();
            self.handlers.lock().fail_before_cut(cuts);
            self.cuts_handled.store(cuts, Release);
        }
    }

    /// Does the next piece of idle work that is due by `end`. Returns whether that got anywhere.
    fn step_idle_work(&self, end: Nanos) -> bool {
        self.work(|drive| {
            let due = drive.next_due();
            drive.advance(due.min(end));
            drive.next_due() > due
        })
    }

    pub(super) fn run_worker(&self) {
        // From here on, whatever needs the worker wakes it anew.
        self.work(|_| self.worker_due.store(Nanos::NEVER.0, Relaxed));
        self.fail_in_flight();
        self.watch_turn(false);
        self.retry_forwarded();
        // A request can take the lock between any two pieces.
        let end = self.now();
        while !self.is_gone() && self.step_idle_work(end) {
            kernel::task::might_sleep();
        }
    }
}
