// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The volume's commands, as bios.
//!
//! Write-back does not wait for its commands. Each wakes the mount's worker when it ends, and whoever
//! has the volume's lock next takes it back, with the names that the device has given.

use super::{abi::*, io_error, Descriptor, Fallible, Vec};
use crate::{
    flashbed::{self, plugged, Channel, Data, Request, Segments, Upcall},
    portable::{Command, Error, Result, BLOCK},
    vfs::{
        memory::{add_bytes, flags},
        with_stack_for_driver, BlockDevice, WakingChannel, Worker,
    },
};
use core::{
    mem::{swap, take},
    time::Duration,
};
use kernel::{
    error::code::ENOTTY,
    sync::Arc,
    time::{Instant, Monotonic},
};

/// The commands that [`Link::run`] has in flight at a time.
const IN_FLIGHT: usize = 128;
/// The requests of each kind that are kept to be sent again.
const MAX_SPARES: usize = 64;

/// What a block device can do.
#[derive(Clone, Copy)]
pub(crate) struct Description {
    blocks: u64,
    physical_units: u64,
    supported: [u64; 4],
}

impl Description {
    /// Also gives a channel that suits the device.
    pub(crate) fn of(device: &BlockDevice<'_>) -> kernel::error::Result<(Self, Channel)> {
        let blocks = device.bytes() / BLOCK as u64;
        match device.channel() {
            Ok(channel) if !device.is_partition() => {
                let flashbed_info {
                    unit_bytes,
                    physical_units,
                    supported,
                    ..
                } = channel.info()?;
                let own = Self {
                    blocks,
                    physical_units,
                    supported,
                };
                if own.supports(FLASHBED_OBJECT_READ)
                    || (unit_bytes as usize == BLOCK && own.is_sub_typed())
                {
                    return Ok((own, channel));
                }
            }
            Err(error) if error != ENOTTY => return Err(error),
            _ => {}
        }
        // Ordinary bios are merged and scheduled as those of any other file system.
        let discard = u64::from(device.takes_discards()) << FLASHBED_VIRTUAL_FREE;
        let plain = Self {
            blocks,
            physical_units: 0,
            supported: [discard, 0, 0, 0],
        };
        Ok((plain, device.plain_channel()))
    }

    pub(crate) fn supports(&self, subtype: u32) -> bool {
        let word = self.supported.get(subtype as usize / 64);
        word.is_some_and(|word| (word >> (subtype % 64)) & 1 != 0)
    }

    /// Whether pointers can hold its physical addresses.
    fn is_sub_typed(&self) -> bool {
        self.supports(FLASHBED_NAMELESS_WRITE) || self.supports(FLASHBED_GET_ADDRESS)
    }
}

/// A command in flight, from its block `done` on.
#[derive(Default)]
struct Sent {
    command: Command,
    /// Of a command that nobody waits for.
    worker: Option<Arc<Worker>>,
}

impl Data for Sent {
    fn add_to<'a>(&'a mut self, segments: &mut Segments<'a>) -> kernel::error::Result {
        let Command {
            pages, data, done, ..
        } = &mut self.command;
        if !data.is_empty() {
            return add_bytes(segments, data, *done as usize * BLOCK);
        }
        let mut rest = pages.iter_mut().skip(*done as usize);
        rest.try_for_each(|page| page.add_to(segments))
    }

    fn request_ended(&self) {
        if let Some(worker) = &self.worker {
            worker.wake_unless_polled();
        }
    }
}

/// The most that its bio can have.
fn segments(command: &Command) -> usize {
    command.pages.len() + command.data.len().div_ceil(BLOCK)
}

fn failure(error: kernel::error::Error) -> Error {
    match -error.to_errno() {
        errno @ super::posix::ENOMEM => Error::Refused(errno),
        errno => Error::Device(io_error(errno)),
    }
}

pub(crate) struct Link {
    /// The oldest first. They end before the channel is closed.
    started: Vec<Request<Sent>>,
    /// Requests for one block: without a unit, and with one.
    spares: [Vec<Request<Sent>>; 2],
    channel: WakingChannel,
    description: Description,
    worker: Arc<Worker>,
    opened: Instant<Monotonic>,
}

impl Link {
    pub(crate) fn open(
        device: &BlockDevice<'_>,
        description: Description,
        worker: Arc<Worker>,
        writes: bool,
    ) -> kernel::error::Result<Self> {
        let channel = match description.is_sub_typed() {
            true => device.waking_channel(worker.clone(), writes)?,
            false => device.plain_channel().into(),
        };
        Ok(Self {
            started: Vec::new(),
            spares: Default::default(),
            channel,
            description,
            worker,
            opened: Instant::now(),
        })
    }

    pub(crate) fn blocks(&self) -> u64 {
        self.description.blocks
    }

    pub(crate) fn physical_units(&self) -> u64 {
        self.description.physical_units
    }

    pub(crate) fn supports(&self, subtype: u32) -> bool {
        self.description.supports(subtype)
    }

    pub(crate) fn now(&self) -> Duration {
        Duration::from_nanos(self.opened.elapsed().as_nanos().unsigned_abs())
    }

    #[inline(never)]
    fn request(&mut self, units: usize, segments: usize) -> Result<Request<Sent>> {
        let spares = self.spares.get_mut(units).filter(|_| segments == 1);
        match spares.and_then(Vec::pop) {
            Some(request) => Ok(request),
            None => Request::new(Sent::default(), units, segments as u16, flags()).map_err(failure),
        }
    }

    /// Takes the command back once it has ended, with its outcome.
    fn take_back(&mut self, mut request: Request<Sent>) -> Command {
        let (outcome, mut command) = (request.wait(), take(&mut request.data().command));
        let units = command.units.iter_mut().skip(command.done as usize);
        for (unit, &filled) in units.zip(&*request.units()).take(outcome.done as usize) {
            *unit = filled.into();
        }
        command.errno = outcome
            .status
            .map_or_else(|error| -error.to_errno(), |()| 0);
        command.done = command.done.saturating_add(outcome.done);
        command.result = outcome.result;
        let spares = self.spares.get_mut(request.units().len());
        if let Some(spares) =
            spares.filter(|spares| segments(&command) == 1 && spares.len() < MAX_SPARES)
        {
            let _ = spares.try_push(request);
        }
        command
    }

    /// Takes `command`, unless there is no memory to send it.
    fn send(
        &mut self,
        command: &mut Command,
        worker: Option<Arc<Worker>>,
    ) -> Result<Request<Sent>> {
        let (done, count) = (command.done, command.count.saturating_sub(command.done));
        let units = command.units.get(done as usize..).unwrap_or_default();
        let mut request = self.request(units.len(), segments(command))?;
        request.data().worker = worker;
        for (slot, &unit) in request.units().iter_mut().zip(units) {
            *slot = unit.into();
        }
        let skipped = if command.units.is_empty() { done } else { 0 };
        let order = flashbed::Command::new(command.subtype, count)
            .at(command.address.saturating_add(skipped.into()))
            .with_argument(command.argument);
        let order = match command.subtype {
            FLASHBED_VIRTUAL_READ
            | FLASHBED_PHYSICAL_READ
            | FLASHBED_FILE_READ
            | FLASHBED_READ_LOG => order.reading(),
            _ => order,
        };
        swap(&mut request.data().command, command);
        with_stack_for_driver(|| request.start(&self.channel, order));
        Ok(request)
    }

    /// Runs all of `commands`, and waits for them.
    pub(crate) fn run(&mut self, commands: &mut [Command]) -> Result {
        if let [only] = commands {
            let request = self.send(only, None)?;
            *only = self.take_back(request);
            return Ok(());
        }
        for batch in commands.chunks_mut(IN_FLIGHT) {
            let mut requests = Vec::new();
            requests.try_room(batch.len())?;
            let sent = plugged(|| {
                batch
                    .iter_mut()
                    .try_for_each(|command| requests.try_push(self.send(command, None)?))
            });
            for (command, request) in batch.iter_mut().zip(requests) {
                *command = self.take_back(request);
            }
            sent?;
        }
        Ok(())
    }

    /// The caller is within a [`NoFail`](super::NoFail), so the pages do not end here.
    pub(crate) fn start(&mut self, mut command: Command) {
        let request = self.send(&mut command, Some(self.worker.clone()));
        if let Err(error) = request.and_then(|request| self.started.try_push(request)) {
            command
                .pages
                .into_iter()
                .for_each(|page| page.end(error.errno()));
        }
    }

    pub(crate) fn wait(&mut self) {
        for request in &mut self.started {
            let _ = request.wait();
        }
    }

    /// Waits for the oldest of the started commands, or else takes any that has ended. It comes with
    /// its position among them.
    pub(crate) fn reap(&mut self, wait: bool) -> Option<(usize, Command)> {
        let is_due = |request: &Request<_>| wait || request.has_ended();
        let position = self.started.iter().position(is_due)?;
        let request = self.started.remove(position).ok()?;
        Some((position, self.take_back(request)))
    }

    pub(crate) fn subscribe(&mut self) -> Result {
        self.channel.subscribe(FLASHBED_MIGRATION).map_err(failure)
    }

    /// The next migration, if one has been announced.
    pub(crate) fn receive(&mut self) -> Result<Option<Descriptor>> {
        Ok(match self.channel.receive().map_err(failure)? {
            Some(Upcall::Migration { unit, .. }) => Some(unit.into()),
            _ => None,
        })
    }
}
