// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The drive's clock. It runs as the host's does, but skips the drive's backlog when `delay` comes on.
//!
//! Every time that goes to the drive or comes from it is on this clock.

use super::Device;
use crate::{
    model::{drive::Drive, types::Nanos},
    platform::Kernel,
    sys,
};
use kernel::sync::atomic::{Relaxed, Release};

impl Device {
    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.drive_time(sys::now())
    }

    #[inline]
    pub(crate) fn drive_time(&self, host_time: u64) -> Nanos {
        Nanos(host_time) + Nanos(self.skipped.load(Relaxed))
    }

    #[inline]
    pub(crate) fn host_time(&self, drive_time: Nanos) -> u64 {
        drive_time.0.saturating_sub(self.skipped.load(Relaxed))
    }

    /// Follows the `drive`, which has taken a value of `delay`, and is `ready` then.
    pub(super) fn switch_delay(&self, drive: &mut Drive<Kernel>, is_on: bool, ready: Nanos) {
        let skip = ready - self.now();
        drive.postpone_events(skip);
        let skipped = Nanos(self.skipped.load(Relaxed)) + skip;
        self.skipped.store(skipped.0, Relaxed);
        // The worker's timer was set by the clock as it was.
        self.wake_worker_by(Nanos(0));
        // A request that sees the delay must see the skip, or it would wait for the backlog.
        self.delay.store(is_on, Release);
    }
}
