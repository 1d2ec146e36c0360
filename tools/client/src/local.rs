// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the channels to a drive in this process share.

use crate::{
    abi::FLASHBED_ABI_VERSION, Channel, Command, Completion, Handler, Info, Reply, Service,
    Subscription, Upcall,
};
use flashbed_ftl::{
    drive::{
        commands::{Call, Flow, Spec},
        Drive, Medium, Sender,
    },
    error::{Error, Result},
    heap::{Heap, Unit},
    history::History,
    latency::Bucket,
    memory::{Payload, Platform},
    settings::{Config, Key},
    stats::{Stats, StreamBytes},
    types::Nanos,
};
use std::{io, time::Duration};

/// A unit of these takes no RAM.
static ZEROS: [u8; 4096] = [0; 4096];

fn whole_unit(bytes: &[u8], unit_bytes: usize) -> Unit {
    match &ZEROS[bytes.len()..unit_bytes] {
        [] => Unit(bytes.into()),
        rest => Unit([bytes, rest].concat().into()),
    }
}

pub(crate) type Home = Heap<Unit>;

/// What a drive in this process has counted.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counters {
    /// As in sysfs.
    pub stats: Stats,
    /// The histogram of reads.
    pub read_latencies: Vec<Bucket>,
    /// The histogram of writes.
    pub write_latencies: Vec<Bucket>,
    /// The traffic over time.
    pub history: History<Vec<u64>>,
    /// As [`Nand::wear_map`](flashbed_ftl::flash::Nand::wear_map) gives it.
    pub wear_map: Vec<u64>,
    /// For each placement stream from 0, if the drive has any.
    pub streams: Vec<StreamBytes>,
}

impl Counters {
    /// What `drive` has counted since its last reset.
    pub fn of<P: Platform, F: Medium<P>>(drive: &Drive<P, F>) -> Self {
        Self {
            stats: drive.stats(),
            read_latencies: drive.read_latencies().into(),
            write_latencies: drive.write_latencies().into(),
            history: History(drive.history().into()),
            wear_map: drive.flash().borrow().wear_map().into(),
            streams: drive.flash().borrow().streams().into(),
        }
    }
}

pub(crate) fn to_io(error: Error) -> io::Error {
    io::Error::other(error)
}

/// A drive, behind the commands of a channel.
pub(crate) struct Local<F, T: Payload = Unit> {
    pub(crate) drive: Drive<Heap<T>, F>,
}

impl<T: Payload + From<Unit>, F: Medium<Heap<T>>> Local<F, T> {
    pub(crate) fn new(config: &Config, flash: F) -> io::Result<Self> {
        Ok(Self {
            drive: Drive::with_flash(config, flash).map_err(to_io)?,
        })
    }

    pub(crate) fn info(&self) -> Info {
        let (config, geometry) = (self.drive.config(), self.drive.config().geometry());
        Info {
            abi_version: FLASHBED_ABI_VERSION,
            ftl: config.settings().value(Key::Ftl).to_string(),
            unit_bytes: geometry.unit_bytes as usize,
            logical_units: config.block_bytes() / geometry.unit_bytes,
            physical_units: geometry.units(),
            channels: geometry.channels as u32,
            planes: geometry.planes as u32,
            pages_per_block: geometry.pages_per_block as u32,
            units_per_page: geometry.units_per_page as u32,
            takes_temperature: config.takes_temperature(),
            supported: Spec::supported_by(config),
        }
    }

    pub(crate) fn counters(&self) -> Counters {
        Counters::of(&self.drive)
    }

    /// [`Local::call`], but the data that comes out is returned, for [`scatter`].
    pub(crate) fn start(
        &mut self,
        owner: u64,
        command: Command,
        arrival: Duration,
    ) -> (Completion, Vec<Option<T>>) {
        let mut completion = Completion {
            command,
            ..Completion::default()
        };
        let arrival = Nanos(arrival.as_nanos() as u64);
        let payloads = self.try_call(owner, &mut completion, arrival);
        let transaction = completion.command.transaction;
        if payloads.is_err() && transaction != 0 {
            self.drive.abandon(Sender { owner, transaction }, arrival);
        }
        completion.errno = payloads.as_ref().err().map_or(0, |error| error.errno());
        (completion, payloads.unwrap_or_default())
    }

    fn try_call(
        &mut self,
        owner: u64,
        completion: &mut Completion,
        arrival: Nanos,
    ) -> Result<Vec<Option<T>>> {
        let (command, config) = (&mut completion.command, self.drive.config());
        let (spec, geometry) = (Spec::of(command.subtype, config)?, config.geometry());
        spec.check_sizes(geometry, command.count, command.data.len() as u64)?;

        let unit_bytes = geometry.unit_bytes as usize;
        let keeps = spec.data.goes_in() && config.settings().get(Key::StoreData) != 0;
        let mut payloads = Vec::from_iter(command.data.chunks(unit_bytes).map(|bytes| {
            (keeps && !ZEROS.starts_with(bytes)).then(|| whole_unit(bytes, unit_bytes).into())
        }));
        if let Some(unit) = command.units.first_mut().filter(|_| spec.counts_bytes()) {
            unit.ticket = command.data.len() as u64;
        }
        let mut call = Call {
            address: command.address,
            argument: command.argument,
            count: command.count,
            check_metadata: command.check_metadata,
            payloads: &mut payloads,
            descriptors: if spec.descriptors == Flow::Absent {
                &mut []
            } else {
                &mut command.units
            },
            done: 0,
            result: 0,
        };
        let sender = Sender {
            owner,
            transaction: command.transaction,
        };
        let finish = match self
            .drive
            .call_from(sender, spec.number, &mut call, arrival)
        {
            // Nobody else runs in simulated time, so only the time-out ends the wait.
            Err(Error::Blocked(until)) => {
                self.drive.call_from(sender, spec.number, &mut call, until)
            }
            finish => finish,
        };
        (completion.done, completion.result) = (call.done, call.result);
        completion.latency = Duration::from_nanos((finish? - arrival).0);

        payloads.retain(|_| spec.data.comes_out());
        Ok(payloads)
    }
}

impl<F: Medium<Home>> Local<F> {
    /// Carries out the `command` of a channel that is this `owner`. Its latency counts from `arrival`.
    pub(crate) fn call(&mut self, owner: u64, command: Command, arrival: Duration) -> Completion {
        let (mut completion, payloads) = self.start(owner, command, arrival);
        let unit_bytes = self.drive.config().geometry().unit_bytes;
        scatter(&mut completion, payloads, unit_bytes as usize);
        completion
    }
}

/// Copies the `payloads` that came out of a command into its data.
pub(crate) fn scatter(completion: &mut Completion, payloads: Vec<Option<Unit>>, unit_bytes: usize) {
    if payloads.is_empty() {
        return;
    }
    let Command { subtype, data, .. } = &mut completion.command;
    let counts_bytes = |spec: &Spec| spec.number == *subtype && spec.counts_bytes();
    let len = if Spec::ALL.iter().any(counts_bytes) {
        completion.result as usize
    } else {
        data.len()
    };
    for (bytes, payload) in data[..len].chunks_mut(unit_bytes).zip(payloads) {
        match payload {
            Some(payload) => bytes.copy_from_slice(&payload.0[..bytes.len()]),
            None => bytes.fill(0),
        }
    }
}

/// The last upcall of each kind that a channel was given, if it wants them.
#[derive(Default)]
pub(crate) struct Cursors {
    flush_request: Option<u64>,
    migration: Option<u64>,
    event: Option<u64>,
}

impl Cursors {
    pub(crate) fn subscribe<P: Platform, F: Medium<P>>(
        &mut self,
        drive: &Drive<P, F>,
        subscription: Subscription,
    ) {
        self.flush_request = subscription.flush_requests.then_some(0);
        self.migration = subscription.migrations.then_some(0);
        self.event = subscription
            .events
            .then(|| self.event.unwrap_or(drive.last_event()));
    }

    pub(crate) fn receive<P: Platform, F: Medium<P>>(
        &mut self,
        drive: &Drive<P, F>,
        now: Duration,
    ) -> Option<Upcall> {
        if let Some(request) = self
            .flush_request
            .and_then(|after| drive.flush_request(after, Nanos(now.as_nanos() as u64)))
        {
            self.flush_request = Some(request.ticket);
            return Some(Upcall::FlushRequest(request));
        }
        if let Some(migration) = self.migration.and_then(|after| drive.next_migration(after)) {
            self.migration = Some(migration.unit.ticket);
            return Some(Upcall::Migration(migration));
        }
        let (event, id) = drive.next_event_with_object(self.event?)?;
        let dropped = event.sequence - self.event.replace(event.sequence)? - 1;
        Some(Upcall::of_event(event, id, dropped))
    }
}

/// A service, which answers nothing until it has read the device's state.
pub(crate) struct Started<S> {
    service: S,
    is_ready: bool,
}

impl<S: Service> Started<S> {
    pub(crate) fn new(service: S) -> Self {
        Self {
            service,
            is_ready: false,
        }
    }

    pub(crate) fn power_on(&mut self, device: &mut dyn Channel) {
        self.is_ready = self.service.power_on(device).is_ok();
    }

    pub(crate) fn answer(
        &mut self,
        device: &mut dyn Channel,
        request: &Command,
    ) -> io::Result<Reply> {
        if !self.is_ready {
            self.service.power_on(device)?;
            self.is_ready = true;
        }
        self.service.answer(device, request)
    }
}

/// Runs a handler, and returns an errno and a reply that the sender can be given.
pub(crate) fn handle(
    device: &mut dyn Channel,
    request: &Command,
    handler: &mut dyn Handler,
) -> (i32, Reply) {
    match handler(device, request) {
        Ok(reply) if reply.data.len() <= request.data.len() => (0, reply),
        Ok(_) => (libc::EMSGSIZE, Reply::default()),
        Err(error) => {
            let errno = error
                .raw_os_error()
                .filter(|errno| (1..512).contains(errno));
            (errno.unwrap_or(libc::EIO), Reply::default())
        }
    }
}
