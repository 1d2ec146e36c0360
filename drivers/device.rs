// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The way of a request: through the model at once, and back to the host at the model's time.

use crate::{
    channel::{self, Handlers, Job},
    model::{
        self,
        drive::{Command, Control, Drive, Extent, HostData, NoData, ZoneAction},
        error::Error::Blocked,
        settings::{Config, Key},
        types::{Nanos, Temperature},
    },
    platform::Kernel,
    sys::{
        self,
        block::{Attachment, Driver, Handle, Operation, Punctuality, Request, Zone},
        errno::Errno,
        page::SharedPage,
        wait::WaitQueue,
    },
    transfer::{Single, Transfer},
};
use kernel::{
    new_mutex,
    page::PAGE_SIZE,
    prelude::*,
    str::CString,
    sync::{
        atomic::{Acquire, Atomic, Relaxed, Release},
        Arc, Mutex, MutexGuard,
    },
};

/// When the drive finishes something, or why it does not.
type Outcome = model::error::Result<Nanos>;

/// One emulated SSD.
#[pin_data]
pub(crate) struct Device {
    pub(crate) name: CString,
    /// As it was made. The drive has the live settings.
    pub(crate) config: Config,
    pub(crate) store_data: bool,
    delay: bool,
    /// Whether a write's temperature or stream matters.
    takes_hints: bool,
    #[pin]
    drive: Mutex<KBox<Drive<Kernel>>>,
    pub(crate) handlers: Arc<Mutex<Handlers>>,
    /// Woken for a new upcall, and when the device goes.
    pub(crate) upcalls: Arc<WaitQueue>,
    /// Whether a channel reads the drive's recording.
    pub(crate) is_recorded: Atomic<bool>,
    is_gone: Atomic<bool>,
    /// Twice the drive's power cuts, and 1 if it has worn out. It changes under the drive's lock.
    condition: Atomic<u64>,
    attachment: Attachment,
    pub(crate) punctuality: Punctuality,
}

impl Device {
    #[inline(never)]
    pub(crate) fn new(name: &CStr, drive: KBox<Drive<Kernel>>) -> Result<Arc<Self>> {
        let config = drive.config().clone();
        let waits = config.settings().get(Key::Delay) != 0;
        let device = try_pin_init!(Self {
            name: name.try_into()?,
            store_data: config.settings().get(Key::StoreData) != 0,
            delay: waits,
            takes_hints: config.takes_temperature() || config.streams() > 0,
            config,
            condition: Atomic::new(0),
            attachment: Attachment::new()?,
            punctuality: Punctuality::new(if waits { Punctuality::measure_lead() } else { 0 }),
            drive <- new_mutex!(drive),
            handlers: Arc::pin_init(new_mutex!(Handlers::default()), GFP_KERNEL)?,
            upcalls: WaitQueue::new()?,
            is_recorded: Atomic::new(false),
            is_gone: Atomic::new(false),
        });
        Arc::pin_init(device, GFP_KERNEL)
    }

    /// Locks the drive to look at it, and brings it up to the present.
    pub(crate) fn inspect(&self) -> MutexGuard<'_, KBox<Drive<Kernel>>> {
        let mut drive = self.drive.lock();
        sys::memory::without_io(|| {
            drive.advance(Nanos(sys::now()));
            self.notice(&drive);
        });
        drive
    }

    /// Tells the block layer of a power cut, and of the drive's wearing out.
    #[inline(always)]
    fn notice(&self, drive: &Drive<Kernel>) {
        let condition = 2 * drive.flash().cuts() + u64::from(drive.flash().is_worn_out());
        let before = self.condition.load(Relaxed);
        if condition != before {
            self.condition.store(condition, Relaxed);
            if condition % 2 != before % 2 {
                self.attachment.set_read_only(drive.flash().is_worn_out());
            }
        }
    }

    /// For a new disk, whose drive may have come worn out.
    pub(crate) fn protect(&self) {
        let drive = self.inspect();
        sys::memory::without_io(|| self.attachment.set_read_only(drive.flash().is_worn_out()));
    }

    pub(crate) fn control(&self, control: Control) -> Result {
        let (was_on, outcome) = sys::memory::without_io(|| {
            self.work(|drive| {
                (
                    drive.flash().is_on(),
                    drive.control(control, Nanos(sys::now())),
                )
            })
        });
        outcome.map_err(|error| {
            pr_err!("{}: {}\n", &*self.name, format_args!("{control}: {error}"));
            Error::from_errno(-error.errno())
        })?;
        if !was_on && control == Control::PowerOn {
            self.attachment.reread_zones()?;
        }
        Ok(())
    }

    /// Tells the channels that are still open that the device is being removed.
    pub(crate) fn retire(&self) {
        self.is_gone.store(true, Release);
        self.handlers.lock().fail_all(ENODEV);
        self.upcalls.wake();
    }

    pub(crate) fn is_gone(&self) -> bool {
        self.is_gone.load(Acquire)
    }

    /// Runs `work` on the drive, and wakes the readers of the upcalls that it raises.
    #[inline]
    pub(crate) fn work<R>(&self, work: impl FnOnce(&mut Drive<Kernel>) -> R) -> R {
        let mut drive = self.drive.lock();
        let mark = drive.upcall_mark();
        let result = work(&mut drive);
        self.notice(&drive);
        if drive.upcall_mark() != mark {
            drop(drive);
            self.upcalls.wake();
        }
        result
    }

    #[inline]
    fn submit(
        &self,
        command: Command,
        data: &mut impl HostData<SharedPage>,
        arrival: Nanos,
    ) -> Result<Nanos> {
        match self.work(|drive| drive.submit(command, data, arrival)) {
            Err(Blocked(_)) => self.outwait(&mut |drive, now| drive.submit(command, data, now)),
            result => result,
        }
        .map_err(|error| self.report(error))
    }

    /// An append, or a write to a drive that takes hints. Such a drive is never blocked.
    #[inline(never)]
    fn write_hinted(
        &self,
        request: &mut Request,
        command: Command,
        extent: Extent,
        arrival: Nanos,
    ) -> Result<Nanos> {
        let temperature = request
            .lifetime()
            .filter(|_| self.config.takes_temperature())
            .map_or(Temperature::NONE, |life| Temperature::at(4 - life, 3));
        let (stream, is_append) = (request.stream(), matches!(command, Command::Append(_)));
        let (flushes, mut appended) = (is_append && request.is_forced(), None);
        let mut transfer = self.store_data.then(|| {
            Transfer::new(
                request.segments(),
                extent,
                self.config.geometry().unit_bytes,
            )
        });
        transfer.iter_mut().for_each(Transfer::stage);
        let outcome = self.work(|drive| {
            drive.set_temperature(temperature);
            // A stacked device may pass on a stream that this one never offered.
            drive.set_stream(stream).or_else(|_| drive.set_stream(0))?;
            appended = drive.zone_with(extent.offset).filter(|_| is_append);
            let finish = match &mut transfer {
                Some(transfer) => drive.submit(command, transfer, arrival),
                None => drive.submit(command, &mut NoData, arrival),
            }?;
            if flushes {
                return Ok(finish.max(drive.submit(Command::Flush, &mut NoData, arrival)?));
            }
            Ok(finish)
        });
        drop(transfer);
        if let (Some(zone), Ok(_)) = (appended, outcome) {
            request.set_appended(zone.write_pointer);
        }
        outcome.map_err(|error| self.report(error))
    }

    /// Tries again what a de-virtualizer has blocked, whenever a turn may have ended. If the turns
    /// follow each other without a gap, it gives up after twice their time-out.
    #[cold]
    pub(crate) fn outwait(
        &self,
        attempt: &mut dyn FnMut(&mut Drive<Kernel>, Nanos) -> Outcome,
    ) -> Outcome {
        const MS: u64 = 1_000_000;
        let end =
            Nanos(sys::now()) + Nanos(2 * self.config.settings().get(Key::BlockTimeoutMs) * MS);
        loop {
            let (mark, now) = (self.upcalls.mark(), Nanos(sys::now()));
            let outcome = self.work(|drive| attempt(drive, now));
            match outcome {
                Err(Blocked(until)) if now < end && !self.is_gone() => {
                    let ms = (until.min(end) - now).0.div_ceil(MS).max(1);
                    if self.upcalls.wait_killable(mark, ms as u32).is_err() {
                        return outcome;
                    }
                }
                _ => return outcome,
            }
        }
    }

    /// Logs the cause, which an errno cannot carry.
    #[cold]
    fn report(&self, error: model::error::Error) -> Error {
        use model::error::Error::{
            Full, OutOfMemory, RamLimit, RemapFull, TooManyActive, TooManyOpen,
        };
        if sys::may_log() {
            pr_err!("{}: {}\n", &*self.name, format_args!("{error}"));
        }
        match error {
            // Not ENOMEM, which tells the block layer's users to try again.
            RamLimit | OutOfMemory | Full | RemapFull => ENOSPC,
            // The block layer turns these two into its statuses for the limits of zones.
            TooManyOpen | TooManyActive => Error::from_errno(-error.errno()),
            _ => EIO,
        }
    }

    /// Carries out `request`, and returns when it should complete.
    #[inline]
    fn execute(&self, request: &mut Request) -> Result<Nanos> {
        // First, so that the time spent here is a part of the modelled latency, not added to it.
        let arrival = Nanos(sys::now());
        let extent = Extent {
            offset: request.offset(),
            len: request.len(),
        };
        let unit_bytes = self.config.geometry().unit_bytes;
        let command = match request.operation() {
            Operation::Read => Command::Read(extent),
            Operation::Write => Command::Write(extent),
            Operation::WriteThrough => Command::WriteThrough(extent),
            Operation::Discard => Command::Discard(extent),
            Operation::WriteZeroes => Command::WriteZeroes(extent),
            Operation::Flush => Command::Flush,
            Operation::Append => Command::Append(extent),
            Operation::OpenZone => Command::Zone(ZoneAction::Open, extent.offset),
            Operation::CloseZone => Command::Zone(ZoneAction::Close, extent.offset),
            Operation::FinishZone => Command::Zone(ZoneAction::Finish, extent.offset),
            Operation::ResetZone => Command::Zone(ZoneAction::Reset, extent.offset),
            Operation::ResetAllZones => Command::Zone(ZoneAction::ResetAll, 0),
            Operation::Nothing => return Ok(arrival),
            Operation::Other => return Err(Errno::NotSupported.into()),
        };
        let is_page = extent.len == PAGE_SIZE as u64
            && unit_bytes == extent.len
            && extent.offset % extent.len == 0;
        match command {
            Command::Read(_) if is_page => {
                let mut single = Single(None);
                let finish = self.submit(command, &mut single, arrival)?;
                match &single.0 {
                    Some(page) => request.segments().copy_in(0, page).map(|()| finish),
                    None => request.segments().zero(0, PAGE_SIZE).map(|()| finish),
                }
            }
            Command::Read(_) => {
                let mut transfer = Transfer::new(request.segments(), extent, unit_bytes);
                let finish = self.submit(command, &mut transfer, arrival)?;
                transfer.deliver().map(|()| finish)
            }
            Command::Append(_) => self.write_hinted(request, command, extent, arrival),
            Command::Write(_) | Command::WriteThrough(_) if self.takes_hints => {
                self.write_hinted(request, command, extent, arrival)
            }
            Command::Write(_) | Command::WriteThrough(_) if self.store_data => {
                // If this fails, the general way lets the drive count the failure.
                let page =
                    is_page.then(|| SharedPage::new(|page| request.segments().copy_out(0, page)));
                if let Some(Ok(page)) = page {
                    return self.submit(command, &mut Single(Some(page)), arrival);
                }
                let mut transfer = Transfer::new(request.segments(), extent, unit_bytes);
                transfer.stage();
                self.submit(command, &mut transfer, arrival)
            }
            _ => self.submit(command, &mut NoData, arrival),
        }
    }
}

impl Driver for Device {
    type Job = Job;

    #[inline]
    fn epoch(&self) -> u64 {
        self.condition.load(Relaxed) / 2
    }

    fn attachment(&self) -> &Attachment {
        &self.attachment
    }

    #[inline]
    fn punctuality(&self) -> &Punctuality {
        &self.punctuality
    }

    fn zone(&self, offset: u64) -> Option<Zone> {
        let zone = self.drive.lock().zone_with(offset)?;
        Some(Zone {
            start: zone.start,
            size: zone.size,
            capacity: zone.capacity,
            write_pointer: zone.write_pointer,
            condition: zone.condition as u8,
        })
    }

    fn queue(&self, mut request: Request) {
        match self.execute(&mut request) {
            Ok(finish) if self.delay => request.complete_at(self, finish.0),
            result => request.complete(result.map(drop)),
        }
    }

    fn run(&self, job: &Job) -> Option<u64> {
        job.run(self).filter(|_| self.delay).map(|finish| finish.0)
    }

    fn ioctl(
        open: impl FnOnce() -> Result<Handle<Self>>,
        ioctl: u32,
        argument: u64,
    ) -> Result<c_int> {
        channel::block_ioctl(open, ioctl, argument)
    }
}
