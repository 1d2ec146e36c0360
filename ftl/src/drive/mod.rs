// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A whole drive: its parts, its clock, and what the host can ask of it.

mod back_pressure;
mod barrier;
pub mod commands;
mod control;
mod controller;
pub mod crash;
pub(crate) mod cuts;
mod fork;
pub mod image;
mod inspect;
mod lifetime;
mod meter;
mod page_buffer;
mod power;
pub(crate) mod queue;
mod read_ahead;
mod read_faults;
mod recorder;
mod recording;
mod requests;
pub(crate) mod settings;
mod storing;
pub(crate) mod survivors;
mod times;
mod transaction;
mod transactions;
mod watch;
mod write_buffer;
pub(crate) mod write_faults;
pub(crate) mod zones;

pub use crate::model::parts::sharing::MAX_SHARERS;
pub use crate::model::request::{
    Command, Extent, HostData, NoData, Span, ZoneAction, MAX_DISCARD, MAX_TRANSFER,
};
pub use control::{BadRange, Control, Spot};
pub use cuts::Trigger;
pub use inspect::BlockSummary;
pub use queue::QueueFault;
pub(crate) use read_faults::Place;
pub use read_faults::MAX_SPOTS;
pub use recorder::{RECORDING_FORMAT, RECORDING_MAGIC};
pub use transaction::{MAX_TRANSACTION_BYTES, MAX_TRANSACTION_DATA};
pub use transactions::{Sender, MAX_TRANSACTIONS};
pub use zones::{Condition, Zone};

use crate::model::{
    latency::Bucket,
    parts::ftl::Ftl,
    prelude::*,
    registry::AnyFtl,
    upcall::{Event, FlushRequest, Migration},
};
use back_pressure::BackPressure;
use controller::Controller;
use core::borrow::BorrowMut;
use crash::{Entries, Step};
use meter::Meter;
use page_buffer::PageBuffer;
use queue::Queue;
use read_faults::ReadFaults;
use recorder::Recorder;
use survivors::Survivors;
use transactions::Transactions;
use write_buffer::WriteBuffer;
use write_faults::BadRanges;
use zones::Zones;

/// The flash of a drive: a [`Nand`], or one that also passes each operation on to a raw device.
pub trait Medium<P: Platform>: Flash<P::Payload> + BorrowMut<Nand<P>> {}

impl<P: Platform, F: Flash<P::Payload> + BorrowMut<Nand<P>>> Medium<P> for F {}

/// An emulated SSD.
pub struct Drive<P: Platform, F = Nand<P>> {
    pub(crate) config: Boxed<P, Config>,
    pub(crate) geometry: Geometry,
    block_bytes: u64,
    queue: Queue,
    ram: Nanos,
    pub(crate) flash: F,
    pub(crate) ftl: AnyFtl<P>,
    controller: Option<Boxed<P, Controller<P>>>,
    zones: Option<Boxed<P, Zones<P>>>,
    pub(crate) write_buffer: WriteBuffer<P>,
    pub(crate) page_buffer: PageBuffer<P>,
    /// Whether a power cut empties those two.
    is_volatile: bool,
    writes_through: bool,
    /// The sequence number of the last write before the latest barrier, or 0 once those are all on flash.
    barrier: u64,
    transactions: Transactions<P>,
    back_pressure: BackPressure<P>,
    read_faults: ReadFaults<P>,
    bad_ranges: BadRanges<P>,
    pub(crate) meter: Boxed<P, Meter<P>>,
    recorder: Option<Recorder<P>>,
    log: Option<Boxed<P, Entries<P>>>,
    /// A cut that is armed, unless it counts flash operations; and its time, if it has one.
    trigger: Option<Trigger>,
    cut_time: Nanos,
    /// Whether it has a log or a trigger.
    is_watched: bool,
    /// From a cut that has kept a part of the volatile buffers, until that is on flash.
    survivors: Option<Survivors>,
    /// Whether it may share its tables.
    is_forked: bool,
    /// The RAM that it took when it was new, which bounds what a fork copies at once.
    empty_bytes: u64,
    /// Whether nothing has been asked of it yet.
    is_new: bool,
    /// The latest arrival.
    pub(crate) now: Nanos,
    /// The sequence number of the latest write.
    sequence: u64,
    /// For the next unit of the present write.
    hint: Hint,
    /// Of the block writes from here on.
    temperature: Temperature,
    stream: u8,
    /// Rises with all that may change what the drive holds.
    changes: u64,
    /// How long the last power-on took.
    recovery: Nanos,
}

impl<P: Platform> Drive<P> {
    /// Makes a new, erased drive.
    pub fn new(config: &Config) -> Result<Self> {
        Self::with_flash(config, Nand::new(config)?)
    }

    /// The same for a small stack, which then never has the drive while its FTL is being made.
    pub fn boxed(config: &Config) -> Result<P::Boxed<Self>> {
        let mut flash = Nand::new(config)?;
        let ftl = Self::first_ftl(config, &mut flash)?;
        off_stack::<P, _>(|| Self::assemble(config, flash, ftl)).map(|drive| drive.0)
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// Makes a new drive on erased `flash` of the same configuration.
    pub fn with_flash(config: &Config, mut flash: F) -> Result<Self> {
        let ftl = Self::first_ftl(config, &mut flash)?;
        Self::assemble(config, flash, ftl)
    }

    fn first_ftl(config: &Config, flash: &mut F) -> Result<AnyFtl<P>> {
        flash.memory().keep_tables();
        AnyFtl::new(config, flash.memory())
    }

    fn assemble(config: &Config, mut flash: F, ftl: AnyFtl<P>) -> Result<Self> {
        let (settings, memory) = (config.settings(), flash.memory());
        let is_needed = Controller::<P>::is_needed(config);
        let controller = |memory: &mut Memory| {
            off_stack_if::<P, _>(is_needed, || Controller::new(config, memory))
        };
        Ok(Self {
            config: off_stack::<P, _>(|| Ok(config.clone()))?,
            geometry: config.geometry,
            block_bytes: config.block_bytes(),
            queue: Queue::new(settings),
            ram: config.timing.ram,
            write_buffer: memory.for_flash(|memory| WriteBuffer::new(config, memory))?,
            page_buffer: memory.for_flash(|memory| PageBuffer::new(config, memory))?,
            is_volatile: settings.get(Key::WriteBuffer) > 0 && settings.get(Key::Capacitor) == 0,
            writes_through: settings.get(Key::WriteThrough) != 0
                && config.takes(Key::WriteThrough.topic()),
            back_pressure: memory.for_flash(|memory| BackPressure::new(config, memory))?,
            read_faults: memory.for_flash(|memory| ReadFaults::new(config, memory))?,
            bad_ranges: memory.for_flash(BadRanges::new)?,
            meter: memory.for_flash(|memory| off_stack::<P, _>(|| Meter::new(memory)))?,
            controller: memory.for_flash(controller)?,
            ftl,
            zones: config
                .zones
                .map(|layout| off_stack::<P, _>(|| Zones::new(layout, memory)))
                .transpose()?,
            stream: 0,
            barrier: 0,
            transactions: Transactions::new(),
            changes: 0,
            recovery: Nanos(0),
            recorder: None,
            log: None,
            trigger: None,
            cut_time: Nanos::NEVER,
            is_watched: false,
            survivors: None,
            is_forked: false,
            empty_bytes: memory.used(),
            is_new: true,
            flash,
            now: Nanos(0),
            sequence: 0,
            hint: Hint::default(),
            temperature: Temperature::NONE,
        })
    }

    /// Carries out `command` at once, and returns when the modelled drive would finish it.
    ///
    /// An `arrival` before an earlier command's counts as the same. If a write fails, its first
    /// units may be new, and the rest are as they were.
    pub fn submit(
        &mut self,
        command: Command,
        data: &mut impl HostData<P::Payload>,
        arrival: Nanos,
    ) -> Result<Nanos> {
        if self.is_watched {
            return self.submit_watched(command, data, arrival);
        }
        self.arrive(arrival);
        let result = self.run(
            Some(command),
            #[inline(always)]
            |drive| drive.execute(command, data),
        );
        // Each arm makes its result anew: to copy one that has just been stored stalls the CPU.
        match result {
            Ok(finish) => {
                self.conclude(Some(command), finish);
                self.record_request(command, || Ok(finish));
                Ok(finish)
            }
            Err(error) => {
                self.count_error(error);
                self.record_request(command, || Err(error));
                Err(error)
            }
        }
    }

    #[inline(always)]
    fn record_request(&mut self, command: Command, outcome: impl FnOnce() -> Result<Nanos>) {
        let now = self.now;
        self.record(|recorder| {
            recorder.request(command, now);
            recorder.outcome(outcome());
        });
    }

    /// Gives the writes that [`Drive::submit`] takes from here on this `temperature`.
    pub fn set_temperature(&mut self, temperature: Temperature) {
        if core::mem::replace(&mut self.temperature, temperature) != temperature {
            let now = self.now;
            self.record(|recorder| recorder.temperature(temperature, now));
        }
    }

    /// Puts the writes that [`Drive::submit`] takes from here on into this placement `stream`, or with
    /// 0 into none.
    pub fn set_stream(&mut self, stream: u8) -> Result {
        require(u64::from(stream) <= self.config.streams(), Error::NoStream)?;
        if core::mem::replace(&mut self.stream, stream) != stream {
            let now = self.now;
            self.record(|recorder| recorder.note(format_args!("{} stream {stream}\n", now.0)));
        }
        Ok(())
    }

    /// A request that is blocked has not failed: its host sends it again.
    #[cold]
    fn count_error(&mut self, error: Error) {
        if !matches!(error, Error::Blocked(_)) {
            self.meter.count(Stat::HostErrors);
        }
    }

    /// Counts and times all that `parts` asks of the drive as the one request `command`.
    ///
    /// It is for a host that splits a long request, or turns it into sub-typed commands. `parts`
    /// returns when the last of them finishes.
    pub fn as_one<E>(
        &mut self,
        command: Command,
        arrival: Nanos,
        parts: impl FnOnce(&mut Self) -> Result<Nanos, E>,
    ) -> Result<Nanos, E> {
        self.meter.is_muted = true;
        let finish = parts(self);
        self.meter.is_muted = false;
        finish.inspect(|&finish| self.measure(Some(command), arrival, finish))
    }

    /// After the `request`, or another command, has succeeded.
    #[inline(always)]
    fn conclude(&mut self, request: Option<Command>, finish: Nanos) {
        if self.geometry.units_per_page > 1 {
            // No write takes less than the time of the RAM.
            let held = self.now..(finish - self.ram).max(self.now);
            self.page_buffer.pause_padding(&held);
            self.ftl.pause_padding(&held);
        }
        self.measure(request, self.now, finish);
    }

    #[inline(always)]
    fn measure(&mut self, request: Option<Command>, arrival: Nanos, finish: Nanos) {
        if !self.meter.is_muted {
            let programmed = self.flash.borrow().bytes_programmed();
            self.meter.record(request, arrival, finish, programmed);
        }
    }

    /// From here on, follows what each command waits for, for [`Drive::gc_wait`]. It changes no result.
    pub fn measure_gc_waits(&mut self) -> Result {
        self.flash.borrow_mut().measure_gc_waits(&self.config)
    }

    /// For a command of the latest arrival that ends at `finish`: the part of its latency that it
    /// waited for garbage collection. `None` without [`Drive::measure_gc_waits`].
    pub fn gc_wait(&self, finish: Nanos) -> Option<Nanos> {
        self.flash.borrow().gc_wait(finish)
    }

    /// Does what has fallen due by `now`. If nothing has, the drive stays exactly as it is.
    pub fn advance(&mut self, now: Nanos) {
        if self.is_due(now) {
            self.arrive(now);
            self.record(|recorder| recorder.note(format_args!("{} idle\n", now.0)));
            self.log_step(Step::Idle, now);
        }
    }

    /// From when on [`Drive::advance`] has something to do, unless a request comes first.
    #[inline]
    pub fn next_due(&self) -> Nanos {
        if !self.flash.borrow().is_on() {
            return Nanos::NEVER;
        }
        let due = self.page_buffer.next_due().min(self.ftl.next_due());
        let due = due.min(self.flash.borrow().next_due()).min(self.cut_time);
        self.controller
            .as_ref()
            .map_or(due, |controller| due.min(controller.next_due()))
    }

    #[inline]
    fn is_due(&self, now: Nanos) -> bool {
        let due = self.next_due();
        due <= now && due != Nanos::NEVER
    }

    /// Lets time pass until `now`.
    #[inline(always)]
    fn arrive(&mut self, now: Nanos) {
        if self.is_due(now) {
            self.catch_up(now);
        }
        self.now = self.now.max(now);
        self.flash.borrow_mut().advance(self.now);
    }

    fn catch_up(&mut self, now: Nanos) {
        if self.cut_time <= now && self.cut_time != Nanos::NEVER {
            let time = core::mem::replace(&mut self.cut_time, Nanos::NEVER);
            self.arrive(time.max(self.now));
            return self.cut_power(0);
        }
        self.flash.borrow_mut().begin_command(None);
        self.in_background(|drive| {
            let Self {
                page_buffer,
                ftl,
                flash,
                ..
            } = drive;
            // Without memory a page waits on, still readable, and the next flush says so.
            let _ = page_buffer.pad(ftl, flash, drive.now, now);
            if ftl.next_due() <= now {
                // Only the flash can fail this, and it fails the next command too.
                let _ = ftl.advance(flash, drive.now, now);
            }
        });
        self.do_idle_work(now);
        if self.flash.borrow().next_due() <= now {
            let _ = self.flash.borrow_mut().catch_up(now);
        }
    }

    #[inline]
    fn check_power(&self) -> Result {
        require(self.flash.borrow().is_on(), Error::PowerOff)
    }

    /// Before a command that writes, frees or erases.
    #[inline]
    pub(crate) fn begin_change(&mut self) -> Result {
        self.changes += 1;
        require(!self.flash.borrow().is_worn_out(), Error::ReadOnly)
    }

    /// The first migration after the one numbered `after` that has not been acknowledged.
    pub fn next_migration(&self, after: u64) -> Option<Migration> {
        self.check_power().ok()?;
        self.ftl.next_migration(&self.flash, after)
    }

    /// The request for a flush that waits at `now`, if its ticket is above `after`.
    pub fn flush_request(&self, after: u64, now: Nanos) -> Option<FlushRequest> {
        self.check_power().ok()?;
        self.ftl.flush_request(after, now)
    }

    /// When the turn of a de-virtualizer runs out, if it blocks anything at `now`.
    pub fn blocked_until(&self, now: Nanos) -> Option<Nanos> {
        self.check_power().ok()?;
        self.ftl.blocked_until(now)
    }

    /// The first event after the one numbered `after` that has not been dropped.
    pub fn next_event(&self, after: u64) -> Option<Event> {
        self.next_event_with_object(after).map(|(event, _)| event)
    }

    /// The same, with the id of the object that it is about, or 0.
    pub fn next_event_with_object(&self, after: u64) -> Option<(Event, u128)> {
        let (event, id) = self.flash.borrow().events().next(after)?;
        Some((event, id.into()))
    }

    /// The number of the latest event.
    pub fn last_event(&self) -> u64 {
        self.flash.borrow().events().last()
    }

    /// The number of the latest event of a power-on, or 0.
    pub fn last_power_on(&self) -> u64 {
        self.flash.borrow().events().last_power_on()
    }

    /// A number that changes whenever there is a new upcall, or a turn ends early.
    #[inline]
    pub fn upcall_mark(&self) -> u64 {
        self.last_event() + self.ftl.upcall_mark()
    }

    /// The counters since the last reset, and the present levels.
    pub fn stats(&self) -> Stats {
        let mut stats = self.flash.borrow().stats();
        self.meter.report(&mut stats);
        stats.set(Stat::PowerRecoveryNs, self.recovery.0);
        stats.set(Stat::MapBytes, self.ftl.map_bytes());
        stats.set(Stat::TransactionsOpen, self.transactions.len());
        self.report_trigger(&mut stats);
        self.ftl.report(&mut stats);
        self.zones.iter().for_each(|zones| zones.report(&mut stats));
        stats
    }

    /// The modelled latencies of reads since the last reset, from the shortest up.
    pub fn read_latencies(&self) -> &[Bucket] {
        self.meter.reads.buckets()
    }

    /// The modelled latencies of writes since the last reset, from the shortest up.
    pub fn write_latencies(&self) -> &[Bucket] {
        self.meter.writes.buckets()
    }

    /// The words of the [`History`](crate::model::history::History) since the last reset.
    pub fn history(&self) -> &[u64] {
        &self.meter.history.0
    }

    /// Clears the counters, the latencies and the history. Data and wear stay.
    pub fn reset_stats(&mut self) {
        let now = self.now;
        self.record(|recorder| recorder.note(format_args!("{} reset\n", now.0)));
        self.meter.before_reset = lifetime::LASTING.map(|stat| self.lifetime(stat));
        self.flash.borrow_mut().reset_stats();
        self.meter.reset();
    }

    /// What it was made with, and the live settings as they are now.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The flash, to look at.
    pub fn flash(&self) -> &F {
        &self.flash
    }

    /// The flash. Operations on it behind the FTL's back corrupt the drive.
    pub fn flash_mut(&mut self) -> &mut F {
        &mut self.flash
    }

    /// Checks every invariant of the FTL. Takes time in proportion to the flash in use.
    pub fn check(&self) -> Result {
        self.check_power()?;
        self.ftl.check(&self.flash)
    }
}
