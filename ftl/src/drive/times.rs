// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Changing the times of a running drive, and `delay`.
//!
//! Work that has been issued keeps the times that it had. Without `delay`, a host sends requests
//! faster than the drive finishes them, so that work reaches far into the future. It is not taken
//! back when `delay` comes on: the drive says when it ends, and the host's clock skips to there.

use super::{controller::Controller, Drive};
use crate::model::{geometry::Timing, parts::ftl::Ftl, prelude::*, settings::Topic};

impl<P: Platform> Drive<P> {
    /// Gives a setting that [`Key::is_timing`] a value. Returns from when on the host is to go on.
    pub(super) fn change_timing(&mut self, key: Key, number: u64) -> Result<Nanos> {
        let old = self.config.settings.get(key);
        self.config.settings.change(key, number)?;
        let outcome = match key {
            Key::Delay if number > old => return self.end_of_backlog(),
            Key::Delay => Ok(()),
            _ if key.topic() == Topic::Controller => self.retime_controller(),
            _ => self.retime_medium(),
        };
        outcome.inspect_err(|_| self.config.settings.put(key, Some(old)))?;
        Ok(self.now)
    }

    fn retime_controller(&mut self) -> Result {
        let (config, memory) = (&*self.config, self.flash.memory());
        if let Some(controller) = &mut self.controller {
            return memory.for_flash(|memory| controller.set_times(&config.settings, memory));
        }
        // A controller that cannot be completed must not stay charged.
        let mut account = memory.clone();
        self.controller = account.for_flash(|account| {
            let is_needed = Controller::<P>::is_needed(config);
            off_stack_if::<P, _>(is_needed, || Controller::new(config, account))
        })?;
        *memory = account;
        Ok(())
    }

    fn retime_medium(&mut self) -> Result {
        self.flash.set_times(&self.config)?;
        self.config.timing = Timing::of(&self.config.settings, &self.geometry);
        self.ftl.set_times(&self.config);
        Ok(())
    }

    /// When all requests so far, and the garbage collection that they have begun, are done.
    fn end_of_backlog(&mut self) -> Result<Nanos> {
        self.flash.finish_collections()?;
        let controller = self.controller.as_ref().map(|own| own.busy_until());
        let ends = [self.flash.idle_at(), self.meter.latest_finish()];
        Ok(ends
            .into_iter()
            .chain(controller)
            .fold(self.now, Nanos::max))
    }

    /// For a host that has let the drive's clock skip so much `time` of which its own knows nothing.
    /// The events that it has yet to read keep their distance from the present.
    pub fn postpone_events(&mut self, time: Nanos) {
        self.flash.events_mut().postpone(time);
    }
}
