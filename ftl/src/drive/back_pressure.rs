// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Back-pressure: flash work that no host waits for holds a page of controller RAM until it is done.
//!
//! Such work is a page from the write buffer, a padded page, or whatever a command leaves running.
//! Once all those pages are in use, commands that change the drive wait for the first to come free.

use super::{Drive, Medium};
use crate::model::{
    base::pool::ResourcePool,
    flash::{Ending, Priority},
    prelude::*,
};

#[derive(Clone)]
pub(super) struct BackPressure<P: Platform> {
    pages: ResourcePool<P>,
    /// From when on one of them is free.
    pub(super) free_at: Nanos,
}

impl<P: Platform> BackPressure<P> {
    /// Half of a write buffer is on its way to the flash. Without one, there is a page for each plane.
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let pages = match config.settings.get(Key::WriteBuffer) {
            0 => config.geometry.planes,
            bytes => 1 + (bytes / 2).div_ceil(config.geometry.page_bytes()),
        };
        let mut pages = ResourcePool::new(pages, memory)?;
        let free_at = pages.take();
        Ok(Self { pages, free_at })
    }

    pub(super) fn clear(&mut self) {
        self.pages.clear();
        self.free_at = Nanos(0);
    }

    /// Uses the free page `until` then, and takes the next.
    #[inline(never)]
    fn hold(&mut self, until: Nanos, flash: &mut Nand<P>) {
        flash.follow(until, Ending::Buffer, until);
        self.pages.advance(flash.now());
        self.pages.give_back(until);
        self.free_at = self.free_at.max(self.pages.take());
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// Does flash `work` that no host waits for.
    #[inline]
    pub(super) fn in_background<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        self.flash.borrow_mut().take_horizon();
        let priority = self.flash.borrow_mut().set_priority(Priority::Background);
        let outcome = work(self);
        self.flash.borrow_mut().set_priority(priority);
        self.hold_what_outlasts(self.now);
        outcome
    }

    /// Holds a page for the latest operations, if they end after `time`. Returns whether they do.
    #[inline(always)]
    fn hold_what_outlasts(&mut self, time: Nanos) -> bool {
        let horizon = self.flash.borrow_mut().take_horizon();
        if horizon > time {
            self.back_pressure.hold(horizon, self.flash.borrow_mut());
        }
        horizon > time
    }

    /// When a command ends that would at `finish`, and `has_changed` the drive or not.
    #[inline(always)]
    pub(super) fn hold_back(&mut self, finish: Nanos, has_changed: bool) -> Nanos {
        let admitted = self.back_pressure.free_at;
        if self.hold_what_outlasts(finish) || has_changed {
            return finish.max(admitted);
        }
        finish
    }
}
