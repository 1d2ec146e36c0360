// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Carrying out sub-typed commands. Here are those that several FTLs have; the others are their FTL's.

pub(crate) mod atomic;
pub(crate) mod bytes;
pub(crate) mod delay;
pub(crate) mod logical;
pub(crate) mod mapped;
pub(crate) mod object;

pub use crate::model::parts::command::{Call, Effect, Flow, Scope, Spec, MAX_UNITS};
pub use delay::MAX_DELAY;

use super::{controller::Direction, Command, Drive, Medium, Sender};
use crate::model::{
    flash::Ending,
    parts::{command::Special, ftl::Ftl},
    prelude::*,
    registry::run_command,
};

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// Carries out the command of sub-type `number`, as [`Drive::submit`] does a block request.
    ///
    /// A command that is refused changes nothing. One that runs out of memory, or of room in the
    /// remap table, may have dealt with its first `done` units.
    pub fn call(
        &mut self,
        number: u32,
        call: &mut Call<'_, P::Payload>,
        arrival: Nanos,
    ) -> Result<Nanos> {
        self.call_from(Sender::default(), number, call, arrival)
    }

    /// The same for a `sender` that may have transactions. A command that fails aborts the one that it names.
    pub fn call_from(
        &mut self,
        sender: Sender,
        number: u32,
        call: &mut Call<'_, P::Payload>,
        arrival: Nanos,
    ) -> Result<Nanos> {
        if self.is_watched {
            return self.call_watched(sender, number, call, arrival);
        }
        self.arrive(arrival);
        let now = self.now;
        self.record(|recorder| recorder.call(sender, number, call, now));
        self.transactions.sender = sender;
        (call.done, call.result) = (0, 0);
        let outcome = Spec::of(number, &self.config).and_then(|spec| {
            let bytes = spec.check(call, &self.geometry, self.config.capacity)?;
            require(
                spec.takes_transaction() || !self.is_in_transaction(),
                Error::WrongFlag,
            )?;
            self.check_power()?;
            if self.is_in_transaction() {
                self.transactions.present()?;
            }
            self.ftl.admit_call(&self.flash, spec, call, now)?;
            let request = spec.request(bytes);
            let finish = self.run(
                request,
                #[inline(always)]
                |drive| drive.run_call(spec, call, bytes),
            );
            if spec.counts_bytes() && spec.data.comes_out() {
                return Ok((spec, spec.request(call.result), finish?));
            }
            Ok((spec, request, finish?))
        });
        self.end_step(outcome.map(|(.., finish)| finish));
        self.record(|recorder| recorder.outcome(outcome.map(|(.., finish)| finish)));
        let (spec, request, finish) = outcome.inspect_err(|&error| self.count_error(error))?;
        if spec.special != Special::Lists {
            call.done = call.count;
        }

        self.meter.count(Stat::HostCommands);
        self.meter.latest_call = request;
        self.conclude(request, finish);
        Ok(finish)
    }

    /// The block request that the latest successful [`Drive::call`] was counted as. Its offset is 0.
    pub fn call_counted_as(&self) -> Option<Command> {
        self.meter.latest_call
    }

    /// Its `bytes` cross the host link before its work, or after.
    #[inline(always)]
    fn run_call(
        &mut self,
        spec: &Spec,
        call: &mut Call<'_, P::Payload>,
        bytes: u64,
    ) -> Result<Nanos> {
        match spec.effect {
            Effect::Writes | Effect::Frees => self.begin_change()?,
            Effect::Changes => self.changes += 1,
            Effect::Asks | Effect::Reads | Effect::Flushes => {}
        }
        let finish = run_command(spec.number, self, call)?.max(self.now + self.ram);
        Ok(match spec.data {
            Flow::Absent => finish,
            Flow::Out if spec.special == Special::Internal => finish,
            Flow::Out if spec.counts_bytes() => self.carry(Direction::ToHost, call.result, finish),
            Flow::Out => self.carry(Direction::ToHost, bytes, finish),
            Flow::In | Flow::Both => {
                let end = finish + (self.carry(Direction::ToDrive, bytes, self.now) - self.now);
                self.flash.borrow_mut().follow(finish, Ending::Step, end);
                end
            }
        })
    }
}
