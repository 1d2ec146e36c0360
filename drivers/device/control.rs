// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power cuts, power-on, faults and changes of times, as the one who runs a test asks for them.

use super::Device;
use crate::{
    instance::Refusal,
    model::{self, drive::Control, settings::Key, types::Nanos},
};
use kernel::{
    prelude::*,
    time::{delay::fsleep, Delta},
};

const MAX_QUIESCE_NS: u64 = 20_000_000_000;

impl Device {
    /// When it returns, nothing from before a power cut waits for the model any more.
    pub(crate) fn control(&self, control: Control) -> Result<(), Refusal> {
        match control {
            Control::ZoneReadOnly(offset) | Control::ZoneOffline(offset) => {
                self.change_zone(control, offset)
            }
            Control::ZoneRestore(offset) => {
                let zone = self.inspect().zone_with(offset);
                if zone.is_some_and(|zone| zone.condition.has_failed()) {
                    // While the zone still takes no writes.
                    let forgotten = self.attachment.forget_zone(offset);
                    forgotten.map_err(|errno| self.zones_refusal(errno))?;
                }
                self.change_zone(control, offset)
            }
            Control::Set(Key::Delay, 1) => {
                self.punctuality.measure_missing_lead();
                self.apply(control)
            }
            _ => self.apply(control),
        }
    }

    fn apply(&self, control: Control) -> Result<(), Refusal> {
        let outcome = self.work(|drive| {
            if control == Control::PowerOn && !drive.flash().is_on() {
                return None;
            }
            let outcome = drive.control(control, self.now());
            if let (Control::Set(Key::Delay, value), Ok(ready)) = (control, outcome) {
                self.switch_delay(drive, value != 0, ready);
            }
            Some(outcome)
        });
        self.follow_queue_faults();
        self.fail_in_flight();
        match outcome {
            Some(outcome) => outcome
                .map(|ready| self.wait_for_quiet(control, ready))
                .map_err(|error| self.refusal(control, error)),
            None => self.power_on(),
        }
    }

    /// After `quiesce`, sleeps until the flash is `ready`. No signal ends that, so it is bounded.
    fn wait_for_quiet(&self, control: Control, ready: Nanos) {
        if control == Control::Quiesce && self.delays() {
            let left = (ready - self.now()).0.min(MAX_QUIESCE_NS);
            fsleep(Delta::from_micros(left.div_ceil(1000) as i64));
        }
    }

    /// The block layer keeps each zone's condition, and expects no zone to fail or to come back.
    fn change_zone(&self, control: Control, offset: u64) -> Result<(), Refusal> {
        let outcome = self.work(|drive| {
            let old = drive.zone_with(offset);
            let outcome = drive.control(control, self.now());
            if let Some(new) = drive.zone_with(offset).filter(|&new| Some(new) != old) {
                self.attachment
                    .set_zone_condition(offset, new.condition as u8);
            }
            outcome
        });
        self.fail_in_flight();
        outcome
            .map(drop)
            .map_err(|error| self.refusal(control, error))
    }

    /// Leaves the block layer as a reboot would.
    fn power_on(&self) -> Result<(), Refusal> {
        let refuse = |errno| self.zones_refusal(errno);
        // While the power is off, since a write in flight keeps its zone's old write pointer alive.
        self.attachment.forget_zones().map_err(refuse)?;
        self.attachment.forget_write_errors();
        self.work(|drive| drive.control(Control::PowerOn, self.now()))
            .map_err(|error| self.refusal(Control::PowerOn, error))?;
        self.attachment.reread_zones().map_err(refuse)
    }

    fn zones_refusal(&self, errno: Error) -> Refusal {
        let cause = "the block layer could not update its zones";
        Refusal::new(&self.name, errno, format_args!("{cause}: {errno:?}"))
    }

    fn refusal(&self, control: Control, error: model::error::Error) -> Refusal {
        let cause: &dyn core::fmt::Display = match control {
            Control::Set(key, _) if !key.is_live() => &"it cannot change while the power is on",
            Control::Set(key, number) if !key.kind().allows(number) => &"it needs a number here",
            _ => &error,
        };
        let errno = Error::from_errno(-error.errno());
        Refusal::new(&self.name, errno, format_args!("{control}: {cause}"))
    }
}
