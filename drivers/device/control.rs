// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power cuts, power-on and faults, as the one who runs a test asks for them.

use super::Device;
use crate::{
    model::{self, drive::Control, types::Nanos},
    sys,
};
use kernel::{
    prelude::*,
    time::{delay::fsleep, Delta},
};

const MAX_QUIESCE_NS: u64 = 20_000_000_000;

impl Device {
    /// When it returns, nothing from before a power cut waits for the model any more.
    pub(crate) fn control(&self, control: Control) -> Result {
        let outcome = self.work(|drive| {
            let must_recover = control == Control::PowerOn && !drive.flash().is_on();
            (!must_recover).then(|| drive.control(control, Nanos(sys::now())))
        });
        self.fail_in_flight();
        match outcome {
            Some(outcome) => outcome
                .map(|ready| self.wait_for_quiet(control, ready))
                .map_err(|error| self.log_refusal(control, error)),
            None => self.power_on(),
        }
    }

    /// After `quiesce`, sleeps until the flash is `ready`. No signal ends that, so it is bounded.
    fn wait_for_quiet(&self, control: Control, ready: Nanos) {
        if control == Control::Quiesce && self.delays() {
            let left = ready.0.saturating_sub(sys::now()).min(MAX_QUIESCE_NS);
            fsleep(Delta::from_micros(left.div_ceil(1000) as i64));
        }
    }

    /// Leaves the block layer as a reboot would.
    fn power_on(&self) -> Result {
        // While the power is off, since a write in flight keeps its zone's old write pointer alive.
        self.attachment.forget_zones()?;
        self.attachment.forget_write_errors();
        self.work(|drive| drive.control(Control::PowerOn, Nanos(sys::now())))
            .map_err(|error| self.log_refusal(Control::PowerOn, error))?;
        self.attachment.reread_zones()
    }

    fn log_refusal(&self, control: Control, error: model::error::Error) -> Error {
        pr_err!("{}: {}\n", &*self.name, format_args!("{control}: {error}"));
        Error::from_errno(-error.errno())
    }
}
