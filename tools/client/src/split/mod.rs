// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The nameless FTL in this process, over a raw device.
//!
//! After Section 5.3.4 of Zhang, *De-indirection for Flash-based Solid State Drives*.
//!
//! The FTL carries out a command at once, on a [`RawFlash`] that only queues its operations. The
//! command ends when the reads and programs of its own data have, in whatever order that is.

mod blocks;
mod buffer;
mod config;
mod flash;
mod gc_wait;
mod meter;
mod queue;
mod scheduler;

use crate::{
    abi::FLASHBED_DELAY,
    abi::FLASHBED_MAX_COMMANDS,
    local::{self, to_io, Counters, Cursors, Local},
    Channel, Command, Completion, Info, Subscription, Upcall,
};
use buffer::Buffer;
use flash::RawFlash;
use flashbed_ftl::{
    drive::commands::{Effect, Spec},
    flash::Flash,
    settings::{Key, Settings},
    stats::Stat,
    types::{Block, Nanos},
};
use gc_wait::GcWaits;
use meter::{nanos, Meter};
use queue::{Queue, Sent};
use std::{
    collections::{HashMap, VecDeque},
    io::{self, Error},
    mem::take,
    time::Duration,
};

/// How often the garbage collection that no command can have waited for is forgotten.
const COMMANDS_PER_PRUNING: u64 = 1024;

/// A command that the FTL has carried out, and its caller has not been given back.
struct Started {
    completion: Completion,
    /// `None` if the FTL has no such command.
    effect: Option<Effect>,
    /// The data that comes out.
    payloads: Vec<Option<Buffer>>,
    arrival: Duration,
    finish: Duration,
    /// That of its operation that ended then.
    plane: usize,
    /// How many of its operations have not finished.
    waits_for: usize,
    is_unwritten: bool,
}

/// A nameless device made of a raw one.
///
/// The host has no capacitor, so its garbage collection migrates data. It starts empty, over
/// whatever the flash held, and its names end with it.
///
/// It replaces bad blocks with spares that it keeps from the over-provisioning. Once one finds no
/// spare, writes give `EROFS`, and all data stays readable.
///
/// It has no thread: queued work goes to the device only during calls to it.
pub struct Split<C> {
    local: Local<RawFlash<C>, Buffer>,
    info: Info,
    /// By a number of their own.
    commands: HashMap<u64, Started>,
    last_command: u64,
    /// The commands that wait for each operation.
    waiters: HashMap<u64, Vec<u64>>,
    /// The commands that wait for nothing more, from the first to end.
    ended: VecDeque<u64>,
    /// The programs of the host's pages that may not have finished, from the oldest.
    unflushed: VecDeque<u64>,
    /// Those of them that padded a page, and that no command waits for.
    padded: VecDeque<u64>,
    /// How many writes have not ended, and when the last did.
    writes: usize,
    last_write: Duration,
    /// The errno with which the whole device has failed. The FTL cannot go on after it.
    failure: Option<i32>,
    meter: Meter,
    gc_waits: GcWaits,
    cursors: Cursors,
}

impl<C: Channel> Split<C> {
    /// Runs on `raw`, a channel to a device that was made with `settings`.
    pub fn new(raw: C, settings: &Settings) -> io::Result<Self> {
        let (config, device) = config::of_host(raw.info(), settings)?;
        let geometry = *config.geometry();
        let queue = Queue::new(raw, device, geometry.blocks());
        let mut flash = RawFlash::new(queue, geometry, crate::new_flash(&config).map_err(to_io)?);
        let meter = Meter::new(flash.memory()).map_err(to_io)?;
        let local = Local::new(&config, flash)?;
        let mut info = local.info();
        // The host's FTL has no system area for a map journal, and its clock is the device's.
        for spec in Spec::ALL
            .iter()
            .filter(|spec| spec.needs_transactions() || spec.number == FLASHBED_DELAY)
        {
            info.supported[spec.number as usize / 64] &= !(1 << (spec.number % 64));
        }
        Ok(Self {
            info,
            local,
            commands: HashMap::new(),
            last_command: 0,
            waiters: HashMap::new(),
            ended: VecDeque::new(),
            unflushed: VecDeque::new(),
            padded: VecDeque::new(),
            writes: 0,
            last_write: Duration::ZERO,
            failure: None,
            meter,
            gc_waits: GcWaits::new(geometry.planes),
            cursors: Cursors::default(),
        })
    }

    /// What the host knows: its FTL's counters, the latencies that its commands had, the operations
    /// that it has sent, and its bad and spare blocks.
    ///
    /// Faults and the planes' times are 0, and the wear is that of the FTL's own erases. The
    /// device's counters have all three.
    pub fn counters(&self) -> Counters {
        let mut counters = self.local.counters();
        self.meter.report(&mut counters);
        let Queue { sent, blocks, .. } = self.queue();
        for (stat, value) in [
            (Stat::FlashReads, sent.reads),
            (Stat::FlashPrograms, sent.programs),
            (Stat::FlashErases, sent.erases),
            (Stat::FlashBytesProgrammed, self.bytes_programmed()),
            (Stat::HealthBadBlocks, blocks.bad().len() as u64),
            (Stat::HealthSpareBlocks, blocks.spares_left()),
            (Stat::HealthReadOnly, blocks.is_worn_out().into()),
        ] {
            counters.stats.set(stat, value);
        }
        counters
    }

    /// How many of the reads, and of the programs, in those counters were for copies.
    pub fn copies(&self) -> (u64, u64) {
        let sent = self.queue().sent;
        (sent.copy_reads, sent.copy_programs)
    }

    /// The device's blocks in which a program or an erase has failed, in the order of that.
    pub fn bad_blocks(&self) -> &[Block] {
        self.queue().blocks.bad()
    }

    /// Clears the counters.
    pub fn reset_counters(&mut self) {
        self.local.drive.reset_stats();
        self.meter.reset();
        self.queue_mut().sent = Sent::default();
    }

    /// Checks every invariant of the FTL.
    pub fn check(&self) -> io::Result<()> {
        self.local.drive.check().map_err(to_io)
    }

    /// Keeps the device at work, without waiting for it. Returns whether any work is left.
    pub fn poll(&mut self) -> bool {
        while self.step(false) {}
        self.pad();
        let will_pad = self.local.drive.next_due() != Nanos::NEVER;
        self.failure.is_none() && (will_pad || !self.queue().scheduler.is_idle())
    }

    /// Waits for all queued work, with the garbage collection that no command waits for.
    pub fn settle(&mut self) -> io::Result<()> {
        while self.step(true) {}
        self.failure
            .map_or(Ok(()), |errno| Err(Error::from_raw_os_error(errno)))
    }

    fn queue(&self) -> &Queue<C> {
        &self.local.drive.flash().queue
    }

    fn queue_mut(&mut self) -> &mut Queue<C> {
        &mut self.local.drive.flash_mut().queue
    }

    fn bytes_programmed(&self) -> u64 {
        self.queue().sent.programs * self.local.drive.config().geometry().page_bytes()
    }

    /// Has the FTL carry out `command`, and returns the number of that.
    fn start(&mut self, command: Command) -> u64 {
        self.poll();
        let arrival = self.now();
        self.meter.arrive(arrival);
        let spec = Spec::of(command.subtype, self.local.drive.config());
        let effect = spec.ok().map(|spec| spec.effect);
        let lack = (!self.info.supports(command.subtype)).then_some(libc::EOPNOTSUPP);
        let is_read_only = self.queue().blocks.is_worn_out()
            && matches!(effect, Some(Effect::Writes | Effect::Flushes));

        let (completion, payloads, mut operations) = match self
            .failure
            .or(lack)
            .or(is_read_only.then_some(libc::EROFS))
        {
            Some(errno) => {
                self.meter.errors += 1;
                (Completion::failed(command, errno), Vec::new(), Vec::new())
            }
            None => {
                // Only `pad` lets a time-out pass, which the FTL would not know to hold back.
                let before_due = self.local.drive.next_due() - Nanos(1);
                let time = arrival.min(Duration::from_nanos(before_due.0));
                let (completion, payloads) = self.local.start(0, command, time);
                (completion, payloads, self.operations_of(effect))
            }
        };
        // Data that was read ahead, or for a copy, may not have arrived either.
        operations.extend(payloads.iter().flatten().filter_map(|buffer| buffer.read));
        operations.retain(|&id| self.queue().scheduler.is_pending(id));

        self.last_command += 1;
        let number = self.last_command;
        for &id in &operations {
            self.queue_mut().scheduler.promote(id);
            self.waiters.entry(id).or_default().push(number);
        }
        let started = Started {
            completion,
            effect,
            payloads,
            arrival,
            finish: arrival,
            plane: 0,
            waits_for: operations.len(),
            is_unwritten: false,
        };
        self.commands.insert(number, started);
        if number % COMMANDS_PER_PRUNING == 0 {
            let arrivals = self.commands.values().map(|started| started.arrival);
            self.gc_waits.forget(arrivals.fold(arrival, Duration::min));
        }
        self.writes += usize::from(effect == Some(Effect::Writes));
        if operations.is_empty() {
            self.end(number);
        }
        self.on_device(Queue::dispatch);
        number
    }

    /// Programs a part-filled page, once `pad_after_us` has passed since the last write ended.
    fn pad(&mut self) {
        let (now, drive) = (nanos(self.now()), &mut self.local.drive);
        let pad_after = Nanos(drive.config().settings().get(Key::PadAfterUs));
        if self.writes > 0 || now < drive.next_due().max(nanos(self.last_write) + pad_after) {
            return;
        }
        drive.advance(now);
        let pages = take(&mut self.local.drive.flash_mut().host_pages);
        self.unflushed.extend(&pages);
        self.padded.extend(pages);
        self.on_device(Queue::dispatch);
    }

    /// What the command that the FTL has just carried out waits for.
    fn operations_of(&mut self, effect: Option<Effect>) -> Vec<u64> {
        let flash = self.local.drive.flash_mut();
        let (mut operations, pages) = (take(&mut flash.reads), take(&mut flash.host_pages));
        let is_pending = |&id: &u64| flash.queue.scheduler.is_pending(id);
        while self.unflushed.front().is_some_and(|id| !is_pending(id)) {
            self.unflushed.pop_front();
        }
        self.unflushed.extend(&pages);
        operations.extend(pages);
        match effect {
            Some(Effect::Flushes) => operations.extend(&self.unflushed),
            // A write that only joins a page has no program, but the host buffers a page a plane.
            Some(Effect::Writes) => {
                let excess = self.padded.len().saturating_sub(self.info.planes as usize);
                operations.extend(self.padded.drain(..excess));
            }
            _ => {}
        }
        operations
    }

    /// Gives a command that waits for nothing more its data, its status and its latency.
    fn end(&mut self, number: u64) {
        let programmed = self.bytes_programmed();
        let Some(started) = self.commands.get_mut(&number) else {
            return;
        };
        self.ended.push_back(number);
        if started.effect == Some(Effect::Writes) {
            self.writes -= 1;
            self.last_write = self.last_write.max(started.finish);
        }
        let completion = &mut started.completion;
        completion.latency = started.finish - started.arrival;
        let time = started.arrival..started.finish;
        completion.gc_wait = Some(self.gc_waits.within(started.plane, &time));
        let Some(effect) = started.effect.filter(|_| completion.errno == 0) else {
            return;
        };
        let contents = |buffer: Option<Buffer>| buffer.map_or(Ok(None), |buffer| buffer.contents());
        let payloads = take(&mut started.payloads).into_iter().map(contents);
        match self.failure.map_or_else(|| payloads.collect(), Err) {
            Err(errno) => (completion.errno, completion.done) = (errno, 0),
            // Its names stand, since the old ones have gone, but its data is only in RAM.
            Ok(_) if started.is_unwritten => completion.errno = libc::EROFS,
            Ok(payloads) => local::scatter(completion, payloads, self.info.unit_bytes),
        }
        if completion.errno == 0 {
            let bytes = completion.command.data.len() as u64;
            self.meter.record((effect, bytes), time, programmed);
        } else {
            self.meter.errors += 1;
        }
    }

    /// Lets the queue `work` on the device, unless that has failed, and ends the commands that are done.
    fn on_device<R>(&mut self, work: impl FnOnce(&mut Queue<C>) -> io::Result<R>) -> Option<R> {
        if self.failure.is_some() {
            return None;
        }
        let outcome = work(self.queue_mut());
        while let Some(finished) = self.queue_mut().finished.pop_front() {
            self.gc_waits.note(&finished);
            if !finished.is_unwritten {
                self.local.drive.flash_mut().drop_buffers(finished.id);
            }
            for number in self.waiters.remove(&finished.id).unwrap_or_default() {
                let Some(started) = self.commands.get_mut(&number) else {
                    continue;
                };
                (started.finish, started.plane) =
                    (started.finish, started.plane).max((finished.at, finished.plane));
                started.is_unwritten |= finished.is_unwritten;
                started.waits_for -= 1;
                if started.waits_for == 0 {
                    self.end(number);
                }
            }
        }
        outcome.map_err(|error| self.fail(&error)).ok()
    }

    /// Ends all commands that wait for the device.
    fn fail(&mut self, error: &Error) {
        self.failure = Some(error.raw_os_error().unwrap_or(libc::EIO));
        let mut waiting = Vec::from_iter(take(&mut self.waiters).into_values().flatten());
        waiting.sort_unstable();
        waiting.dedup();
        waiting.into_iter().for_each(|number| self.end(number));
    }

    /// Takes one finished command from the device, and returns whether there was one.
    fn step(&mut self, wait: bool) -> bool {
        !self.queue().scheduler.is_idle() && self.on_device(|queue| queue.reap(wait)) == Some(true)
    }

    /// Takes the command at `position` among those that have ended.
    fn take_ended(&mut self, position: usize) -> Option<Completion> {
        let number = self.ended.remove(position)?;
        Some(self.commands.remove(&number)?.completion)
    }
}

impl<C: Channel> Channel for Split<C> {
    fn info(&self) -> &Info {
        &self.info
    }

    fn execute(&mut self, command: Command) -> io::Result<Completion> {
        let number = self.start(command);
        let position = |split: &Self| split.ended.iter().rposition(|&other| other == number);
        while position(self).is_none() && self.step(true) {}
        position(self)
            .and_then(|position| self.take_ended(position))
            .ok_or_else(|| Error::other("the raw device has lost a command"))
    }

    fn submit(&mut self, command: Command) -> io::Result<()> {
        if self.commands.len() >= FLASHBED_MAX_COMMANDS as usize {
            return Err(Error::from_raw_os_error(libc::EAGAIN));
        }
        self.start(command);
        Ok(())
    }

    fn reap(&mut self, wait: bool) -> io::Result<Option<Completion>> {
        let wait = wait && !self.commands.is_empty();
        while self.ended.is_empty() && self.step(wait) {}
        Ok(self.take_ended(0))
    }

    fn subscribe(&mut self, subscription: Subscription) -> io::Result<()> {
        self.cursors.subscribe(&self.local.drive, subscription);
        Ok(())
    }

    fn receive(&mut self) -> io::Result<Option<Upcall>> {
        Ok(self.cursors.receive(&self.local.drive, self.now()))
    }

    fn now(&self) -> Duration {
        self.queue().channel.now()
    }
}
