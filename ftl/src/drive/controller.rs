// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What lies between the host and the FTL in today's drives: the limits of what is in flight, the
//! processor's cores, the host link, and the work that waits until the host is idle.

use super::{read_ahead::ReadAhead, Command, Drive, Medium};
use crate::model::{
    base::{pool::ResourcePool, variation::Variation},
    flash::{Ending, Priority, Timeline},
    parts::ftl::Ftl,
    prelude::*,
};

const LINK_GAPS: u64 = 4096;

#[derive(Clone, Copy)]
pub(super) enum Direction {
    ToDrive,
    ToHost,
}

/// A time for each kind of request.
#[derive(Clone, Default)]
struct Times {
    read: Nanos,
    write: Nanos,
    /// On top of `write`.
    append: Nanos,
}

impl Times {
    fn of(settings: &Settings, keys: [Key; 3]) -> Self {
        let [read, write, append] = keys.map(|key| Nanos(settings.get(key)));
        Self {
            read,
            write,
            append,
        }
    }

    /// With the bytes that `request` moves. `None` if it moves none.
    fn of_transfer(&self, request: Option<Command>) -> Option<(Nanos, u64)> {
        match request? {
            Command::Read(extent) => Some((self.read, extent.len)),
            Command::Write(extent)
            | Command::WriteThrough(extent)
            | Command::AtomicWrite(extent) => Some((self.write, extent.len)),
            Command::Append(extent) => Some((self.write + self.append, extent.len)),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub(super) struct Controller<P: Platform> {
    commands: ResourcePool<P>,
    cores: ResourcePool<P>,
    /// For each command, and for each 4 KiB of it.
    on_core: (Times, Nanos),
    /// By so many percent.
    variation: (Variation, u64),
    /// The 4 KiB pieces of the read buffer.
    read_buffer: ResourcePool<P>,
    pub(super) read_ahead: ReadAhead<P>,
    latency: Times,
    /// 0 if the link takes no time.
    mb_per_s: u64,
    link_command: Nanos,
    to_drive: Timeline<P>,
    to_host: Timeline<P>,
    /// When the present command arrived, and what it has yet to pay the link for itself.
    arrival: Nanos,
    link_owed: Nanos,
    busy_until: Nanos,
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
            ControllerReadUs,
            ControllerWriteUs,
            ControllerAppendUs,
            ControllerUnitUs,
            MaxCommands,
            ReadBuffer,
            ReadAhead,
            LinkMbPerS,
            FirmwareReadUs,
            FirmwareWriteUs,
            FirmwareAppendUs,
            SlcCache,
            IdleBlocks,
            WriteStreams,
        ];
        keys.into_iter().any(|key| config.settings.get(key) != 0)
    }

    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let get = |key| config.settings.get(key);
        let mut controller = Self {
            commands: ResourcePool::new(get(Key::MaxCommands), memory)?,
            cores: ResourcePool::new(get(Key::ControllerCores), memory)?,
            on_core: Default::default(),
            // Not the flash's sequence.
            variation: (Variation::new(!get(Key::VariationSeed)), 0),
            read_buffer: ResourcePool::new(get(Key::ReadBuffer) / 4096, memory)?,
            read_ahead: ReadAhead::new(config, memory)?,
            latency: Times::default(),
            mb_per_s: 0,
            link_command: Nanos(0),
            to_drive: Timeline::new(0, memory)?,
            to_host: Timeline::new(0, memory)?,
            arrival: Nanos(0),
            link_owed: Nanos(0),
            busy_until: Nanos(0),
            idle_after: (get(Key::SlcCache) + get(Key::IdleBlocks) > 0)
                .then_some(Nanos(get(Key::IdleAfterUs))),
            next_idle_work: Nanos::NEVER,
        };
        controller.set_times(&config.settings, memory)?;
        Ok(controller)
    }

    /// Takes the times of the commands from here on. If it fails, they are as they were.
    pub(super) fn set_times(&mut self, settings: &Settings, memory: &mut Memory) -> Result {
        use Key::*;
        let mb_per_s = settings.get(LinkMbPerS);
        if let Some(sector) = 512_000_u64.checked_div(mb_per_s) {
            for link in [&mut self.to_drive, &mut self.to_host] {
                link.reserve(LINK_GAPS, memory)?;
                link.set_shortest(Nanos(sector));
            }
        }
        (self.mb_per_s, self.link_command) = (mb_per_s, Nanos(settings.get(LinkCommandUs)));
        let on_core = [ControllerReadUs, ControllerWriteUs, ControllerAppendUs];
        let per_unit = Nanos(settings.get(ControllerUnitUs));
        self.on_core = (Times::of(settings, on_core), per_unit);
        self.variation.1 = settings.get(ControllerVariationPercent);
        let latency = [FirmwareReadUs, FirmwareWriteUs, FirmwareAppendUs];
        self.latency = Times::of(settings, latency);
        Ok(())
    }

    /// When the last command ends, even if it has failed.
    pub(super) fn busy_until(&self) -> Nanos {
        self.busy_until
    }

    /// The pieces of the read buffer that `request` holds. A longer one streams through all of it.
    fn pieces(&self, request: Option<Command>) -> u64 {
        match request {
            Some(Command::Read(extent)) => extent.len.div_ceil(4096).min(self.read_buffer.size()),
            _ => 0,
        }
    }

    /// Takes a command in, and returns when its work can begin. [`Controller::complete`] follows.
    fn admit(&mut self, flash: &mut Nand<P>, request: Option<Command>, arrival: Nanos) -> Nanos {
        (self.arrival, self.link_owed) = (arrival, self.link_command);
        self.commands.advance(arrival);
        self.read_buffer.advance(arrival);
        let mut start = arrival.max(self.commands.take());
        let (times, per_unit) = &self.on_core;
        let (time, bytes) = times.of_transfer(request).unwrap_or((times.write, 0));
        // One that is too long is about to be refused.
        let time = time + Nanos(per_unit.0 * bytes.min(super::MAX_TRANSFER).div_ceil(4096));
        if time > Nanos(0) {
            let (random, percent) = &mut self.variation;
            let taken_in = start;
            start = start.max(self.cores.take()) + random.draw().vary(time, *percent);
            flash.follow(taken_in, Ending::Step, start);
            self.cores.give_back(start);
        }
        (0..self.pieces(request)).fold(start, |start, _| start.max(self.read_buffer.take()))
    }

    /// The work of `request` is `done` then. Returns when the host learns of it.
    fn complete(&mut self, flash: &mut Nand<P>, request: Option<Command>, done: Nanos) -> Nanos {
        (0..self.pieces(request)).for_each(|_| self.read_buffer.give_back(done));
        let finish = done + self.latency.of_transfer(request).unwrap_or_default().0;
        flash.follow(done, Ending::Step, finish);
        self.commands.give_back(finish);
        self.busy_until = self.busy_until.max(finish);
        finish
    }

    #[inline(never)]
    fn carry(
        &mut self,
        flash: &mut Nand<P>,
        direction: Direction,
        bytes: u64,
        ready: Nanos,
    ) -> Nanos {
        let Some(length) = (bytes * 1000).checked_div(self.mb_per_s) else {
            return ready;
        };
        let length = Nanos(length) + core::mem::take(&mut self.link_owed);
        let end = match direction {
            Direction::ToDrive => self.to_drive.take(ready, length, self.arrival),
            Direction::ToHost => self.to_host.take(ready, length, self.arrival),
        };
        flash.follow(ready, Ending::Step, end);
        end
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
            Some(controller) => controller.carry(self.flash.borrow_mut(), direction, bytes, ready),
        }
    }

    /// Runs `work`, which is the `request` or else another command, and returns when it finishes.
    #[inline(always)]
    pub(super) fn run(
        &mut self,
        request: Option<Command>,
        mut work: impl FnMut(&mut Self) -> Result<Nanos>,
    ) -> Result<Nanos> {
        let read = request.and_then(|request| match request {
            Command::Read(extent) => Some(extent.len),
            _ => None,
        });
        self.flash.borrow_mut().begin_command(read);
        if self.controller.is_some() || self.writes_through {
            return self.in_firmware(request, &mut work);
        }
        let changes = self.changes;
        work(self).map(|finish| self.hold_back(finish, changes != self.changes))
    }

    #[inline(never)]
    fn in_firmware(
        &mut self,
        request: Option<Command>,
        work: &mut dyn FnMut(&mut Self) -> Result<Nanos>,
    ) -> Result<Nanos> {
        let (changes, arrival) = (self.changes, self.now);
        let written = request.and_then(|request| match request {
            Command::Write(extent)
            | Command::WriteThrough(extent)
            | Command::AtomicWrite(extent)
            | Command::Append(extent) => Some(extent.len),
            _ => None,
        });
        let start = self
            .controller
            .as_mut()
            .map(|own| own.admit(self.flash.borrow_mut(), request, arrival));
        self.now = start.unwrap_or(arrival);
        let mut outcome = work(self);
        if self.writes_through && written.is_some() {
            outcome = outcome.and_then(|finish| self.write_through(finish));
        }
        let has_changed = changes != self.changes;
        let outcome = outcome.map(|finish| self.hold_back(finish, has_changed));
        let done = outcome.unwrap_or(self.now);
        self.now = arrival;
        let Some(controller) = &mut self.controller else {
            return outcome;
        };
        let finish = controller.complete(self.flash.borrow_mut(), request, done);
        controller.idle_from(finish, has_changed);
        if let (Ok(_), Some(bytes)) = (outcome, written) {
            let flash = self.flash.borrow_mut();
            flash.count_written(self.hint.stream, bytes);
        }
        outcome.map(|_| finish)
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
            self.flash.borrow_mut().set_priority(Priority::Background);
            self.changes += 1;
            // After a failure it waits for the next change. If it was the flash, that fails too.
            let has_worked = !self.flash.borrow().is_worn_out()
                && self.ftl.idle_work(&mut self.flash, start) == Ok(true);
            // The next step waits for this one, so no work piles up.
            self.flash.borrow_mut().take_horizon();
            controller.next_idle_work = if has_worked {
                self.flash.borrow().idle_at().max(start)
            } else {
                Nanos::NEVER
            };
        }
    }
}
