// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A channel to a device of the module.

use crate::{
    abi::*, local::Started, sysfs, Channel, Command, Completion, Descriptor, Event, EventKind,
    FlushRequest, Handler, Info, Metadata, Migration, Name, Service, Subscription, Upcall,
};
use flashbed_ftl::{
    drive::commands::{Flow, Spec},
    types::Nanos,
};
use std::{
    collections::{HashMap, VecDeque},
    fs::File,
    io::{self, Error, ErrorKind},
    ops::RangeInclusive,
    os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd},
    path::Path,
    time::{Duration, Instant},
};

/// A channel to `/dev/NAME`. Its descriptor polls readable when there is something to reap or
/// receive, and hangs up when the device is removed.
pub struct KernelChannel {
    fd: OwnedFd,
    info: Info,
    opened: Instant,
    /// By the tags that the kernel knows them by.
    in_flight: HashMap<u64, Submission>,
    last_tag: u64,
    /// Commands that were refused before they reached the kernel.
    refused: VecDeque<Completion>,
    subscription: flashbed_subscription,
    /// The forwarded command that is being answered, or 0.
    parent: u64,
}

/// Runs an ioctl again after a signal.
///
/// # Safety
///
/// `argument` is what `ioctl` takes, and the addresses in it are valid for what that does.
pub(crate) unsafe fn call<T>(fd: BorrowedFd<'_>, ioctl: u32, argument: *mut T) -> io::Result<i32> {
    loop {
        // SAFETY: By this function's requirements.
        match unsafe { libc::ioctl(fd.as_raw_fd(), ioctl as libc::Ioctl, argument) } {
            -1 if Error::last_os_error().kind() == ErrorKind::Interrupted => {}
            -1 => return Err(Error::last_os_error()),
            count => return Ok(count),
        }
    }
}

fn from_abi(unit: flashbed_unit) -> Descriptor {
    Descriptor {
        name: Name {
            address: unit.address,
            stamp: unit.stamp,
        },
        ticket: unit.ticket,
        metadata: Metadata(unit.metadata),
    }
}

/// A command, with the buffers that the kernel is pointed at.
struct Submission {
    command: Command,
    units: Vec<flashbed_unit>,
}

impl Submission {
    fn new(command: Command) -> Self {
        let unit = |unit: &Descriptor| flashbed_unit {
            address: unit.name.address,
            stamp: unit.name.stamp,
            ticket: unit.ticket,
            metadata: unit.metadata.0,
        };
        Self {
            units: command.units.iter().map(unit).collect(),
            command,
        }
    }

    /// The errno, if the kernel would go past the units, since it goes by the count, or would see another transaction.
    fn refusal(&self) -> Option<i32> {
        if self.command.transaction.leading_zeros() < FLASHBED_TRANSACTION_SHIFT {
            return Some(libc::ECANCELED);
        }
        let has_units =
            |spec: &Spec| spec.number == self.command.subtype && spec.descriptors != Flow::Absent;
        let is_safe = self.units.len() == self.command.count as usize
            || self.units.is_empty() && !Spec::ALL.iter().any(has_units);
        (!is_safe).then_some(libc::EMSGSIZE)
    }

    fn as_abi(&mut self, tag: u64, parent: u64) -> flashbed_command {
        let command = &mut self.command;
        flashbed_command {
            subtype: command.subtype,
            flags: (u32::from(command.check_metadata) * FLASHBED_CHECK_METADATA)
                | (command.transaction << FLASHBED_TRANSACTION_SHIFT),
            tag,
            address: command.address,
            argument: command.argument,
            count: command.count,
            data_len: command.data.len().try_into().unwrap_or(u32::MAX),
            data: command.data.as_mut_ptr() as u64,
            units: if self.units.is_empty() {
                0
            } else {
                self.units.as_mut_ptr() as u64
            },
            parent,
            ..Default::default()
        }
    }

    fn complete(mut self, raw: &flashbed_command) -> Completion {
        self.command.units = self.units.into_iter().map(from_abi).collect();
        Completion {
            command: self.command,
            errno: -raw.status,
            done: raw.done,
            result: raw.result,
            latency: Duration::from_nanos(raw.latency_ns),
            gc_wait: None,
        }
    }
}

fn raw_info(fd: BorrowedFd<'_>) -> io::Result<flashbed_info> {
    let mut info = flashbed_info::default();
    // SAFETY: The ioctl fills in a `flashbed_info`.
    unsafe { call(fd, FLASHBED_IOC_INFO, &mut info) }.map(|_| info)
}

/// A stacked device passes ioctls on to the whole disk below it, whose addresses are not its own.
fn open_channel(device: &File, abi_version: u32) -> io::Result<OwnedFd> {
    let stacked = || {
        let cause = "not a flashbed device, but one that is stacked on top of one";
        Error::new(ErrorKind::Unsupported, cause)
    };
    let ioctl = match abi_version {
        3.. => FLASHBED_IOC_OPEN_FD,
        _ if sysfs::is_flashbed(device)? => FLASHBED_IOC_OPEN,
        _ => return Err(stacked()),
    };
    // SAFETY: Both take no memory, and return a new descriptor.
    match unsafe { call(device.as_fd(), ioctl, device.as_raw_fd() as *mut ()) } {
        // SAFETY: As above.
        Ok(fd) => Ok(unsafe { OwnedFd::from_raw_fd(fd) }),
        Err(error) if error.raw_os_error() == Some(libc::EXDEV) => Err(stacked()),
        Err(error) => Err(error),
    }
}

impl KernelChannel {
    /// Opens a device for reading and writing.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::from_device(&File::options().read(true).write(true).open(path)?)
    }

    /// Opens a channel with the rights of `device`, which may then be closed.
    ///
    /// Gives [`ErrorKind::Unsupported`] unless that is a flashbed device or a partition of one. A
    /// device-mapper volume on top of one is neither.
    pub fn from_device(device: &File) -> io::Result<Self> {
        let raw = raw_info(device.as_fd()).map_err(|error| match error.raw_os_error() {
            Some(libc::ENOTTY | libc::EINVAL) => {
                Error::new(ErrorKind::Unsupported, "not a flashbed device")
            }
            _ => error,
        })?;
        let fd = open_channel(device, raw.abi_version)?;
        let info = Info {
            abi_version: raw.abi_version,
            ftl: raw
                .ftl
                .iter()
                .map(|&byte| char::from(byte))
                .take_while(|&c| c != '\0')
                .collect(),
            unit_bytes: raw.unit_bytes as usize,
            logical_units: raw.logical_units,
            physical_units: raw.physical_units,
            channels: raw.channels,
            planes: raw.planes,
            pages_per_block: raw.pages_per_block,
            units_per_page: raw.units_per_page,
            takes_temperature: raw.features & u64::from(FLASHBED_TAKES_TEMPERATURE) != 0,
            supported: raw.supported,
        };
        Ok(Self {
            fd,
            info,
            opened: Instant::now(),
            in_flight: HashMap::new(),
            last_tag: 0,
            refused: VecDeque::new(),
            subscription: Default::default(),
            parent: 0,
        })
    }

    /// What a nameless device can still take.
    pub fn free_units(&self) -> io::Result<u64> {
        Ok(raw_info(self.as_fd())?.free_units)
    }

    /// Moves the next text of the device's recording into `out`, and returns its length. The first
    /// call starts the recording, and `stop` ends it. It never waits.
    pub fn record(&mut self, out: &mut [u8], stop: bool) -> io::Result<usize> {
        self.read_bytes(
            FLASHBED_IOC_RECORD,
            out,
            if stop { FLASHBED_STOP } else { 0 },
        )
    }

    /// Puts the next piece of the device's image, or with `start` the first, into `out`, which has
    /// `FLASHBED_IMAGE_PIECE` bytes. Returns its length, and 0 after the last. Gives `EAGAIN` if the
    /// device has been changed since the start, and `EBADF` if it would have to be flushed and the channel
    /// may not write.
    pub fn save(&mut self, out: &mut [u8], start: bool) -> io::Result<usize> {
        self.read_bytes(
            FLASHBED_IOC_SAVE,
            out,
            if start { FLASHBED_START } else { 0 },
        )
    }

    fn read_bytes(&mut self, ioctl: u32, out: &mut [u8], flags: u32) -> io::Result<usize> {
        let mut batch = flashbed_batch {
            items: out.as_mut_ptr() as u64,
            count: out.len().try_into().unwrap_or(u32::MAX),
            flags,
        };
        // SAFETY: Both ioctls write at most `count` bytes, which `out` has.
        unsafe { call(self.as_fd(), ioctl, &mut batch) }.map(|len| len as usize)
    }

    /// Submits, reaps or receives one item, and returns whether there was one.
    ///
    /// # Safety
    ///
    /// `item` is what `ioctl` takes a batch of, and the buffers of the commands concerned are alive.
    unsafe fn batch_of_one<T>(&self, ioctl: u32, item: &mut T, wait: bool) -> io::Result<bool> {
        let mut batch = flashbed_batch {
            items: std::ptr::from_mut(item) as u64,
            count: 1,
            flags: if wait { FLASHBED_WAIT } else { 0 },
        };
        // SAFETY: By this function's requirements.
        Ok(unsafe { call(self.as_fd(), ioctl, &mut batch) }? == 1)
    }

    fn resubscribe(&mut self, mut subscription: flashbed_subscription) -> io::Result<()> {
        // SAFETY: The ioctl reads a `flashbed_subscription`.
        unsafe { call(self.as_fd(), FLASHBED_IOC_SUBSCRIBE, &mut subscription) }?;
        self.subscription = subscription;
        Ok(())
    }

    /// Has the commands of `subtypes` forwarded to this channel. Gives `EADDRINUSE` if another has one.
    pub fn claim(&mut self, subtypes: RangeInclusive<u32>) -> io::Result<()> {
        let (first_subtype, last_subtype) = subtypes.into_inner();
        let kinds = self.subscription.kinds | FLASHBED_FORWARDED;
        self.resubscribe(flashbed_subscription {
            kinds,
            first_subtype,
            last_subtype,
            reserved: 0,
        })
    }

    /// Runs `handler` on a forwarded command, and replies. Returns the errno that it replied with,
    /// or `ETIMEDOUT` if the sender had stopped waiting.
    pub fn answer(&mut self, request: &Command, handler: &mut dyn Handler) -> io::Result<i32> {
        self.parent = request.tag;
        let (errno, reply) = crate::local::handle(self, request, handler);
        self.parent = 0;
        let mut raw = flashbed_command {
            parent: request.tag,
            status: -errno,
            done: if errno == 0 { request.count } else { 0 },
            result: reply.result,
            data: reply.data.as_ptr() as u64,
            data_len: reply.data.len() as u32,
            ..Default::default()
        };
        // SAFETY: The ioctl reads the command, and that much data.
        match unsafe { call(self.as_fd(), FLASHBED_IOC_REPLY, &mut raw) } {
            Err(error) if error.raw_os_error() == Some(libc::ESRCH) => Ok(libc::ETIMEDOUT),
            result => result.map(|_| errno),
        }
    }

    /// Answers the commands of `subtypes` until something fails, such as the device being removed.
    pub fn serve(
        &mut self,
        subtypes: RangeInclusive<u32>,
        mut handler: impl Handler,
    ) -> io::Result<()> {
        self.claim(subtypes)?;
        loop {
            if let Some(Upcall::Forwarded(request)) = self.next_upcall(true)? {
                self.answer(&request, &mut handler)?;
            }
        }
    }

    /// The same with a `service`, which hears of each power-on.
    pub fn serve_with(
        &mut self,
        subtypes: RangeInclusive<u32>,
        service: impl Service,
    ) -> io::Result<()> {
        let kinds = self.subscription.kinds | FLASHBED_EVENT;
        self.resubscribe(flashbed_subscription {
            kinds,
            ..self.subscription
        })?;
        self.claim(subtypes)?;
        let mut started = Started::new(service);
        started.power_on(self);
        loop {
            match self.next_upcall(true)? {
                Some(Upcall::Event { event, .. }) if event.kind == EventKind::PowerOn => {
                    started.power_on(self)
                }
                Some(Upcall::Forwarded(request)) => {
                    self.answer(
                        &request,
                        &mut |device: &mut dyn Channel, request: &Command| {
                            started.answer(device, request)
                        },
                    )?;
                }
                _ => {}
            }
        }
    }

    /// Fetches the data of a forwarded command, unless that has timed out already.
    fn fetch(&self, mut raw: flashbed_command) -> io::Result<Option<Command>> {
        let mut data = vec![0; raw.data_len as usize];
        raw.data = data.as_mut_ptr() as u64;
        // SAFETY: The ioctl reads the command, and writes at most `data_len` bytes.
        match unsafe { call(self.as_fd(), FLASHBED_IOC_FETCH, &mut raw) } {
            Err(error) if error.raw_os_error() == Some(libc::ESRCH) => return Ok(None),
            result => result?,
        };
        let command = Command::new(raw.subtype, raw.address, raw.count);
        Ok(Some(
            command
                .with_tag(raw.parent)
                .with_argument(raw.argument)
                .with_data(data),
        ))
    }

    /// Takes the next upcall. With `wait`, it waits for one.
    pub fn next_upcall(&mut self, wait: bool) -> io::Result<Option<Upcall>> {
        let mut raw = flashbed_upcall::default();
        // SAFETY: The ioctl fills in upcalls.
        while unsafe { self.batch_of_one(FLASHBED_IOC_RECEIVE, &mut raw, wait) }? {
            let event = |kind| {
                let event = Event {
                    sequence: raw.sequence,
                    time: Nanos(raw.time_ns),
                    kind,
                    value: raw.value,
                };
                Some(Upcall::of_event(
                    event,
                    crate::objects::id_of(&from_abi(raw.unit)),
                    raw.dropped,
                ))
            };
            let upcall = match (raw.kind, raw.event) {
                (FLASHBED_MIGRATION, _) => Some(Upcall::Migration(Migration {
                    old_address: raw.old_address,
                    unit: from_abi(raw.unit),
                })),
                (FLASHBED_FLUSH_REQUEST, _) => Some(Upcall::FlushRequest(FlushRequest {
                    ticket: raw.sequence,
                    unit: from_abi(raw.unit),
                })),
                (FLASHBED_FORWARDED, _) => self.fetch(raw.command)?.map(Upcall::Forwarded),
                (FLASHBED_EVENT, FLASHBED_EVENT_CLEANING) => event(EventKind::Cleaning),
                (FLASHBED_EVENT, FLASHBED_EVENT_WEAR) => event(EventKind::Wear),
                (FLASHBED_EVENT, FLASHBED_EVENT_SPACE_LOW) => event(EventKind::SpaceLow),
                (FLASHBED_EVENT, FLASHBED_EVENT_CREATED) => event(EventKind::Created),
                (FLASHBED_EVENT, FLASHBED_EVENT_CHANGED) => event(EventKind::Changed),
                (FLASHBED_EVENT, FLASHBED_EVENT_DELETED) => event(EventKind::Deleted),
                (FLASHBED_EVENT, FLASHBED_EVENT_REPAIRED) => event(EventKind::Repaired),
                (FLASHBED_EVENT, FLASHBED_EVENT_LOST) => event(EventKind::Lost),
                (FLASHBED_EVENT, FLASHBED_EVENT_POWER_ON) => event(EventKind::PowerOn),
                _ => None,
            };
            if upcall.is_some() {
                return Ok(upcall);
            }
        }
        Ok(None)
    }
}

impl AsFd for KernelChannel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl Channel for KernelChannel {
    fn info(&self) -> &Info {
        &self.info
    }

    fn execute(&mut self, command: Command) -> io::Result<Completion> {
        let mut submission = Submission::new(command);
        if let Some(errno) = submission.refusal() {
            return Ok(Completion::failed(submission.command, errno));
        }
        let mut raw = submission.as_abi(0, self.parent);
        // SAFETY: It is a command, and its submission outlives the wait.
        unsafe { self.batch_of_one(FLASHBED_IOC_SUBMIT, &mut raw, true) }?;
        Ok(submission.complete(&raw))
    }

    fn submit(&mut self, command: Command) -> io::Result<()> {
        let mut submission = Submission::new(command);
        if let Some(errno) = submission.refusal() {
            self.refused
                .push_back(Completion::failed(submission.command, errno));
            return Ok(());
        }
        self.last_tag += 1;
        let mut raw = submission.as_abi(self.last_tag, self.parent);
        // SAFETY: It is a command. The kernel touches its buffers only now and when it is reaped.
        unsafe { self.batch_of_one(FLASHBED_IOC_SUBMIT, &mut raw, false) }?;
        self.in_flight.insert(self.last_tag, submission);
        Ok(())
    }

    fn reap(&mut self, wait: bool) -> io::Result<Option<Completion>> {
        if let Some(completion) = self.refused.pop_front() {
            return Ok(Some(completion));
        }
        let mut raw = flashbed_command::default();
        // SAFETY: It is a command, and `in_flight` has the buffers of all that can be reaped.
        let found = unsafe { self.batch_of_one(FLASHBED_IOC_REAP, &mut raw, wait) }?;
        Ok(self
            .in_flight
            .remove(&raw.tag)
            .filter(|_| found)
            .map(|submission| submission.complete(&raw)))
    }

    fn subscribe(&mut self, wanted: Subscription) -> io::Result<()> {
        let wanted = (u32::from(wanted.migrations) * FLASHBED_MIGRATION)
            | (u32::from(wanted.events) * FLASHBED_EVENT)
            | (u32::from(wanted.flush_requests) * FLASHBED_FLUSH_REQUEST);
        let kinds = (self.subscription.kinds & FLASHBED_FORWARDED) | wanted;
        self.resubscribe(flashbed_subscription {
            kinds,
            ..self.subscription
        })
    }

    fn receive(&mut self) -> io::Result<Option<Upcall>> {
        self.next_upcall(false)
    }

    fn now(&self) -> Duration {
        self.opened.elapsed()
    }
}
