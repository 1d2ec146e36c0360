// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The slow way of requests and commands, while a crash log takes them down or an armed cut counts them.

use super::{
    commands::{Call, Effect, Spec},
    crash::{digest, Entries, Request, Step},
    Command, Drive, HostData, Medium, Sender, Span,
};
use crate::model::prelude::*;

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    pub(super) fn update_is_watched(&mut self) {
        self.is_watched = self.log.is_some() || self.trigger.is_some();
    }

    /// Runs `work` the quick way, with the log out of the drive.
    fn watch<R>(
        &mut self,
        is_flush: bool,
        work: impl FnOnce(&mut Self, Option<&mut Entries<P>>) -> R,
    ) -> R {
        self.count_down_to_cut(is_flush);
        let mut log = self.log.take();
        self.is_watched = false;
        let result = work(self, log.as_deref_mut());
        self.log = log;
        self.update_is_watched();
        result
    }

    #[cold]
    #[inline(never)]
    pub(super) fn submit_watched(
        &mut self,
        command: Command,
        data: &mut dyn HostData<P::Payload>,
        arrival: Nanos,
    ) -> Result<Nanos> {
        self.watch(command == Command::Flush, |drive, mut log| {
            let zone = command
                .extent()
                .and_then(|extent| drive.zone_with(extent.offset));
            let request = Request {
                command,
                write_pointer: zone.map_or(0, |zone| zone.write_pointer),
                temperature: drive.temperature,
                stream: drive.stream,
            };
            let mut tap = Tap {
                data,
                log: log.as_deref_mut(),
            };
            let outcome = drive.submit(command, &mut tap, arrival);
            if let Some(log) = log {
                log.add(Step::Request(request), drive.now, outcome.map(|_| 0));
            }
            outcome
        })
    }

    #[cold]
    #[inline(never)]
    pub(super) fn call_watched(
        &mut self,
        sender: Sender,
        number: u32,
        call: &mut Call<'_, P::Payload>,
        arrival: Nanos,
    ) -> Result<Nanos> {
        let is_flush = Spec::numbered(number).is_some_and(|spec| spec.effect == Effect::Flushes);
        self.watch(is_flush, |drive, mut log| {
            let step = log
                .as_deref_mut()
                .map(|log| log.keep_call(sender, number, call));
            let outcome = drive.call_from(sender, number, call, arrival);
            if let Some((log, step)) = log.zip(step) {
                log.add(step, drive.now, outcome.map(|_| digest(call)));
            }
            outcome
        })
    }

    /// [`Drive::submit`] for any kind of `data`, without compiling it once more.
    #[inline(never)]
    pub(crate) fn submit_dyn(
        &mut self,
        command: Command,
        data: &mut dyn HostData<P::Payload>,
        arrival: Nanos,
    ) -> Result<Nanos> {
        self.submit(command, &mut Tap::<P> { data, log: None }, arrival)
    }

    /// Logs what is neither a request nor a command.
    pub(super) fn log_step(&mut self, step: Step, now: Nanos) {
        if let Some(log) = &mut self.log {
            log.add(step, now, Ok(0));
        }
    }
}

/// Gives the log a reference to each unit that the host writes.
pub(super) struct Tap<'a, P: Platform> {
    pub(super) data: &'a mut dyn HostData<P::Payload>,
    pub(super) log: Option<&'a mut Entries<P>>,
}

impl<P: Platform> HostData<P::Payload> for Tap<'_, P> {
    fn supply(&mut self, span: &Span, old: Option<&P::Payload>) -> Result<Option<P::Payload>> {
        let payload = self.data.supply(span, old)?;
        self.log
            .iter_mut()
            .for_each(|log| log.keep_payload(&payload));
        Ok(payload)
    }

    fn accept(&mut self, span: &Span, payload: Option<P::Payload>) {
        self.data.accept(span, payload);
    }
}
