// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What lies between the host and the FTL in today's drives: the host link, the firmware's own time,
//! and the work that waits until the host is idle.

use super::{Command, Drive, Medium};
use crate::model::{flash::Timeline, parts::ftl::Ftl, prelude::*};

const LINK_GAPS: u64 = 4096;

#[derive(Clone, Copy)]
pub(super) enum Direction {
    ToDrive,
    ToHost,
}

pub(super) struct Controller<P: Platform> {
    /// 0 if the link takes no time.
    mb_per_s: u64,
    to_drive: Timeline<P>,
    to_host: Timeline<P>,
    read: Nanos,
    write: Nanos,
    /// `None` if there is never any idle work.
    idle_after: Option<Nanos>,
    /// When the next step of idle work begins, unless a request comes first.
    next_idle_work: Nanos,
}

impl<P: Platform> Controller<P> {
    /// Whether a drive needs one.
    pub(super) fn is_needed(config: &Config) -> bool {
        use Key::*;
        let keys = [
            LinkMbPerS,
            FirmwareReadUs,
            FirmwareWriteUs,
            SlcCache,
            IdleBlocks,
            ProgramSuspend,
            EraseSuspend,
            WriteStreams,
        ];
        keys.into_iter().any(|key| config.settings.get(key) != 0)
    }

    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let get = |key| config.settings.get(key);
        let mb_per_s = get(Key::LinkMbPerS);
        let gaps = LINK_GAPS * mb_per_s.min(1);
        let sector = Nanos(512_000 / mb_per_s.max(1));
        Ok(Self {
            mb_per_s,
            to_drive: Timeline::new(gaps, sector, memory)?,
            to_host: Timeline::new(gaps, sector, memory)?,
            read: Nanos(get(Key::FirmwareReadUs)),
            write: Nanos(get(Key::FirmwareWriteUs)),
            idle_after: (get(Key::SlcCache) + get(Key::IdleBlocks) > 0)
                .then_some(Nanos(get(Key::IdleAfterUs))),
            next_idle_work: Nanos::NEVER,
        })
    }

    #[inline(never)]
    fn carry(&mut self, direction: Direction, bytes: u64, ready: Nanos, now: Nanos) -> Nanos {
        let Some(length) = (bytes * 1000).checked_div(self.mb_per_s) else {
            return ready;
        };
        match direction {
            Direction::ToDrive => self.to_drive.take(ready, Nanos(length), now),
            Direction::ToHost => self.to_host.take(ready, Nanos(length), now),
        }
    }

    /// Idle work waits until the drive has been idle from `time` on. With `has_changed` there may be more.
    pub(super) fn idle_from(&mut self, time: Nanos, has_changed: bool) {
        let Some(start) = self.idle_after.map(|idle_after| time + idle_after) else {
            return;
        };
        self.next_idle_work = match self.next_idle_work {
            Nanos::NEVER if has_changed => start,
            next => next.max(start),
        };
    }

    /// Until the next change.
    pub(super) fn stop_idle_work(&mut self) {
        self.next_idle_work = Nanos::NEVER;
    }

    /// A request that comes at the very start of idle work goes first.
    #[inline]
    pub(super) fn next_due(&self) -> Nanos {
        self.next_idle_work + Nanos(1)
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// When so many `bytes` that are `ready` have crossed the host link.
    #[inline(always)]
    pub(super) fn carry(&mut self, direction: Direction, bytes: u64, ready: Nanos) -> Nanos {
        match &mut self.controller {
            None => ready,
            Some(controller) => controller.carry(direction, bytes, ready, self.now),
        }
    }

    /// Runs `work`, which is the `request` or else changes the drive, as the firmware does.
    #[inline(never)]
    pub(super) fn in_firmware(
        &mut self,
        request: Option<Command>,
        work: &mut dyn FnMut(&mut Self) -> Result<Nanos>,
    ) -> Result<Nanos> {
        let (changes, is_read) = (self.changes, matches!(request, Some(Command::Read(_))));
        self.flash.borrow_mut().set_urgent(is_read);
        let outcome = work(self);
        self.flash.borrow_mut().set_urgent(false);
        let Some(controller) = &mut self.controller else {
            return outcome;
        };
        let outcome = outcome.map(|finish| match request {
            Some(Command::Read(_)) => finish + controller.read,
            Some(
                Command::Write(extent) | Command::WriteThrough(extent) | Command::Append(extent),
            ) => {
                let flash = self.flash.borrow_mut();
                flash.count_written(self.hint.stream, extent.len);
                finish + controller.write
            }
            _ => finish,
        });
        controller.idle_from(outcome.unwrap_or(self.now), changes != self.changes);
        outcome
    }

    /// Does the steps of idle work that begin before `now`, one after the other.
    pub(super) fn do_idle_work(&mut self, now: Nanos) {
        let Some(controller) = &mut self.controller else {
            return;
        };
        while controller.next_idle_work < now {
            P::relax();
            let start = controller.next_idle_work.max(self.now);
            self.flash.borrow_mut().advance(start);
            self.changes += 1;
            // After a failure it waits for the next change. If it was the flash, that fails too.
            let has_worked = !self.flash.borrow().is_worn_out()
                && self.ftl.idle_work(&mut self.flash, start) == Ok(true);
            controller.next_idle_work = if has_worked {
                self.flash.borrow().idle_at().max(start)
            } else {
                Nanos::NEVER
            };
        }
    }
}
