// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The way of a request: through the model at once, and back to the host at the model's time.

use super::Device;
use crate::{
    channel,
    job::Job,
    model::{
        self,
        drive::{Command, Extent, HostData, NoData, ZoneAction},
        error::Error::Blocked,
        ftls::Interface,
        settings::Key,
        types::{Nanos, Temperature},
    },
    sys::{
        self,
        block::{Attachment, Driver, Handle, Operation, Outcome, Punctuality, Request, Zone},
        errno::Errno,
        page::SharedPage,
    },
    transfer::{Single, Transfer},
};
use kernel::{page::PAGE_SIZE, prelude::*};

/// Why a request has no finish time.
pub(crate) enum Failure {
    Drive(model::error::Error),
    Host(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Host(error)
    }
}

/// What a write asks for beside its command, and where an append has gone.
pub(crate) struct Placement {
    pub(crate) stream: u8,
    /// Whether a flush follows.
    pub(crate) flushes: bool,
    pub(crate) appended: Option<u64>,
}

impl Device {
    #[inline]
    fn submit(
        &self,
        command: Command,
        data: &mut impl HostData<SharedPage>,
        arrival: Nanos,
    ) -> Result<Nanos, Failure> {
        self.work(|drive| drive.submit(command, data, arrival))
            .map_err(Failure::Drive)
    }

    /// An append, an atomic write, or a write to a drive that takes hints.
    #[inline(never)]
    fn write_hinted(
        &self,
        request: &mut Request,
        command: Command,
        extent: Extent,
        placement: &mut Placement,
        arrival: Nanos,
    ) -> Result<Nanos, Failure> {
        let temperature = request
            .lifetime()
            .filter(|_| self.config.takes_temperature())
            .map_or(Temperature::NONE, |life| Temperature::at(4 - life, 3));
        let (stream, is_append) = (placement.stream, matches!(command, Command::Append(_)));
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
            let zone = drive.zone_with(extent.offset).filter(|_| is_append);
            placement.appended = zone.map(|zone| zone.write_pointer);
            let finish = match &mut transfer {
                Some(transfer) => drive.submit(command, transfer, arrival),
                None => drive.submit(command, &mut NoData, arrival),
            }?;
            if placement.flushes {
                return Ok(finish.max(drive.submit(Command::Flush, &mut NoData, arrival)?));
            }
            Ok(finish)
        });
        outcome.map_err(Failure::Drive)
    }

    /// Whether a request that a de-virtualizer blocks is parked. If the turns follow each other without
    /// a gap, it fails once it has waited for twice their time-out.
    #[cold]
    pub(crate) fn may_park(&self, request: &Request) -> bool {
        let patience = 2 * self.config.settings().get(Key::BlockTimeoutMs) * 1_000_000;
        request
            .parked_at()
            .is_none_or(|since| sys::now() - since < patience)
    }

    #[inline]
    pub(crate) fn finishing_at(&self, finish: Nanos) -> Outcome {
        match self.delays() {
            true => Outcome::DoneAt(self.host_time(finish)),
            false => Outcome::Done(Ok(())),
        }
    }

    /// Logs the cause, which an errno or a status cannot carry.
    #[cold]
    pub(crate) fn log(&self, error: model::error::Error) {
        if sys::may_log() {
            pr_err!("{}: {}\n", &*self.name, format_args!("{error}"));
        }
    }

    /// Logs it, and returns the errno of a request.
    #[cold]
    pub(crate) fn report(&self, error: model::error::Error) -> Error {
        use model::error::Error::{
            Full, OutOfMemory, RamLimit, RemapFull, TooManyActive, TooManyOpen,
        };
        self.log(error);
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
    fn execute(&self, request: &mut Request) -> Result<Nanos, Failure> {
        // First, so that the time spent here is a part of the modelled latency, not added to it.
        let arrival = self.now();
        let extent = Extent {
            offset: request.offset(),
            len: request.len(),
        };
        let unit_bytes = self.config.geometry().unit_bytes;
        let command = match request.operation() {
            Operation::Read => Command::Read(extent),
            // Within a unit, any write is atomic, unless a cut may tear units.
            Operation::Write | Operation::WriteThrough
                if request.is_atomic()
                    && (extent.offset % unit_bytes + extent.len > unit_bytes
                        || self.config.tears_units()) =>
            {
                Command::AtomicWrite(extent)
            }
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
            Operation::Other => return Err(Failure::Host(Errno::NotSupported.into())),
        };
        let mut placement = Placement {
            stream: if self.takes_hints {
                request.stream()
            } else {
                0
            },
            flushes: matches!(command, Command::Append(_)) && request.is_forced(),
            appended: None,
        };
        let finish = self.transfer(request, command, &mut placement, arrival)?;
        if let Some(offset) = placement.appended {
            request.set_appended(offset)?;
        }
        Ok(finish)
    }

    /// Has the drive carry out `command`, with the data of `request`.
    #[inline(always)]
    pub(crate) fn transfer(
        &self,
        request: &mut Request,
        command: Command,
        placement: &mut Placement,
        arrival: Nanos,
    ) -> Result<Nanos, Failure> {
        let unit_bytes = self.config.geometry().unit_bytes;
        let Some(extent) = command.extent() else {
            return self.submit(command, &mut NoData, arrival);
        };
        let is_page = extent.len == PAGE_SIZE as u64
            && unit_bytes == extent.len
            && extent.offset % extent.len == 0;
        match command {
            Command::Read(_) if is_page => {
                let mut single = Single(None);
                let finish = self.submit(command, &mut single, arrival)?;
                match &single.0 {
                    Some(page) => request.segments().copy_in(0, page)?,
                    None => request.segments().zero(0, PAGE_SIZE)?,
                }
                Ok(finish)
            }
            Command::Read(_) => {
                let mut transfer = Transfer::new(request.segments(), extent, unit_bytes);
                let finish = self.submit(command, &mut transfer, arrival)?;
                transfer.deliver()?;
                Ok(finish)
            }
            Command::Append(_) | Command::AtomicWrite(_) => {
                self.write_hinted(request, command, extent, placement, arrival)
            }
            Command::Write(_) | Command::WriteThrough(_) if self.takes_hints => {
                self.write_hinted(request, command, extent, placement, arrival)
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
    fn epoch(&self) -> Option<u64> {
        (!self.is_gone()).then(|| self.cuts())
    }

    fn attachment(&self) -> &Attachment {
        &self.attachment
    }

    #[inline]
    fn punctuality(&self) -> &Punctuality {
        &self.punctuality
    }

    fn reserves_tag(&self) -> bool {
        self.config.interface() == Interface::Fsdv
    }

    fn zone(&self, offset: u64) -> Option<Zone> {
        let zone = self.inspect().zone_with(offset)?;
        Some(Zone {
            start: zone.start,
            size: zone.size,
            capacity: zone.capacity,
            write_pointer: zone.write_pointer,
            condition: zone.condition as u8,
        })
    }

    #[inline]
    fn queue(&self, request: &mut Request) -> Outcome {
        if let Some(outcome) = self.inject_fault(request) {
            return outcome;
        }
        match self.execute(request) {
            Ok(finish) => self.finishing_at(finish),
            Err(Failure::Drive(Blocked(_))) if self.may_park(request) => Outcome::Parked,
            Err(Failure::Drive(error)) => Outcome::Done(Err(self.report(error))),
            Err(Failure::Host(error)) => Outcome::Done(Err(error)),
        }
    }

    fn run(&self, job: &Job, request: &Request) -> Outcome {
        match job.run(self, request.parked_at().map(|time| self.drive_time(time))) {
            Ok(finish) => self.finishing_at(finish),
            Err(Blocked(_)) if self.may_park(request) => Outcome::Parked,
            // The job keeps the errno, which a request's status could not.
            Err(_) => Outcome::Done(Ok(())),
        }
    }

    #[inline]
    fn run_bio(&self, request: &mut Request) -> Outcome {
        Device::run_bio(self, request)
    }

    fn arrange_retry(&self) {
        self.watch_turn(true);
    }

    fn report_timeout(&self) {
        if sys::may_log() {
            pr_err!(
                "{}: a request takes longer in the model than queue/io_timeout\n",
                &*self.name
            );
        }
    }

    fn work_in_background(&self) {
        self.run_worker();
    }

    fn ioctl(
        open: impl FnOnce() -> Result<Handle<Self>>,
        ioctl: u32,
        argument: u64,
    ) -> Result<c_int> {
        channel::block_ioctl(open, ioctl, argument)
    }
}
