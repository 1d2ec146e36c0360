// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Putting a fork in the place of a device's drive.

use super::Device;
use crate::{
    model::{drive::Drive, settings::Key},
    platform::Kernel,
};
use kernel::{
    prelude::*,
    sync::atomic::{Relaxed, Release},
};

impl Device {
    /// Exchanges its drive for `fork`, which comes from `parent` and goes on by that one's clock. No request is in flight.
    pub(crate) fn swap_drive(&self, fork: &mut KBox<Drive<Kernel>>, parent: &Device) {
        let mut drive = self.inspect();
        fork.take_over_from(&drive);
        core::mem::swap(&mut *drive, fork);
        self.skipped.store(parent.skipped.load(Relaxed), Relaxed);
        let waits = drive.config().settings().get(Key::Delay) != 0;
        self.delay.store(waits, Release);
    }

    /// After the `old` drive has been taken out, leaves the block layer as for a new disk, but for its partitions.
    pub(crate) fn publish_new_drive(&self, old: &Drive<Kernel>) -> Result {
        if self.delays() {
            self.punctuality.measure_missing_lead();
        }
        self.punctuality.reset();
        self.attachment.forget_write_errors();
        // While it is not read-only, since this is a write to the block layer.
        let forgotten = self.attachment.forget_zones();
        self.publish_to_new_disk();
        forgotten?;
        match old.has_failed_zones() || self.inspect().has_failed_zones() {
            true => self.attachment.reread_zones(),
            false => self.attachment.bypass_zone_cache(),
        }
    }
}
