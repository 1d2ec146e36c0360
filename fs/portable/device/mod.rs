// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Commands in batches. Only those that write files' data stay in flight after a call.

mod command;
mod fsdv;
mod migrations;
pub(crate) mod signatures;

pub(crate) use command::Command;
pub(crate) use fsdv::file_of;

use super::{
    collections::{collect, Map},
    format::{Block, InodeNumber, Pointer},
    Error, Result,
};
use crate::home::{self, abi::*, posix, Boxed, Descriptor, Fallible, Link, Name, Vec};
use core::{ops::Range, slice, time::Duration};
use migrations::Migration;

/// The blocks in one command whose data is copied.
pub(crate) const RUN: usize = 64;
/// The blocks in one without data.
const LONG_RUN: u64 = 1 << 16;
pub(crate) const MAX_UNITS: usize = FLASHBED_MAX_UNITS as usize;
/// How often a command is sent again when the drive has no RAM for it.
const MEMORY_RETRIES: u32 = 200;

/// A block to write.
pub(crate) struct Outgoing<'a> {
    pub(crate) address: u64,
    /// As [`file_of`] gives it, or 0.
    pub(crate) file: u64,
    pub(crate) data: &'a [u8],
}

impl<'a> Outgoing<'a> {
    /// One that belongs to no file.
    pub(crate) fn at(address: u64, data: &'a [u8]) -> Self {
        Self {
            address,
            file: 0,
            data,
        }
    }
}

pub(crate) struct Device {
    pub(crate) link: Link,
    /// By the stamps of their units.
    migrations: Map<Migration>,
    is_subscribed: bool,
    needs_flush: bool,
    /// That of the de-virtualizer's turn, if this is a de-virtualizer beside a mount.
    pub(crate) ticket: u64,
    /// The old addresses of the new ones that do not work yet.
    aliases: Map<u64>,
}

impl Pointer {
    /// How to read this block of file `number`: a sub-type, with an address or a descriptor.
    pub(crate) fn read(self, number: InodeNumber) -> Option<(u32, u64, Option<Descriptor>)> {
        match self {
            Self::Hole | Self::Promised => None,
            Self::Virtual(address) => Some((FLASHBED_VIRTUAL_READ, address, None)),
            Self::Direct(address) => Some((
                FLASHBED_FILE_READ,
                0,
                Some(Descriptor::in_file(address, file_of(number))),
            )),
            Self::Physical(name) => Some((FLASHBED_PHYSICAL_READ, 0, Some(named(name)))),
        }
    }
}

fn named(name: Name) -> Descriptor {
    Descriptor {
        name,
        ..Descriptor::default()
    }
}

impl Device {
    pub(crate) fn new(link: Link) -> Result<Self> {
        Ok(Self {
            link,
            migrations: Map::default(),
            is_subscribed: false,
            // What an earlier user wrote may still be in a volatile buffer.
            needs_flush: true,
            ticket: 0,
            aliases: Map::default(),
        })
    }

    pub(crate) fn is_nameless(&self) -> bool {
        self.link.supports(FLASHBED_NAMELESS_WRITE)
    }

    pub(crate) fn now(&self) -> Duration {
        self.link.now()
    }

    /// Runs one command just as it is. Its own failure is in its errno.
    pub(crate) fn execute(&mut self, command: &mut Command) -> Result {
        self.link.run(slice::from_mut(command))?;
        self.outlast_shortage(command)
    }

    fn outlast_shortage(&mut self, command: &mut Command) -> Result {
        for _ in 0..MEMORY_RETRIES {
            if command.errno != posix::ENOMEM {
                break;
            }
            home::wait_for_memory();
            self.rename(command);
            self.link.run(slice::from_mut(command))?;
        }
        Ok(())
    }

    fn prepare(&mut self, command: &mut Command) {
        self.rename(command);
        // A drive with tickets takes no temperatures.
        command.argument |= self.ticket;
        match command.subtype {
            FLASHBED_FILE_READ => {
                for Descriptor { name, .. } in command.units.iter_mut() {
                    name.address = self.readable_at(name.address);
                }
            }
            // Nameless writes and frees are durable when they finish.
            FLASHBED_VIRTUAL_WRITE | FLASHBED_VIRTUAL_FREE | FLASHBED_FILE_WRITE => {
                self.needs_flush = true
            }
            _ => {}
        }
    }

    /// Does not wait. The command comes back from the link's `reap`, and then needs [`Self::complete`].
    pub(crate) fn start(&mut self, mut command: Command) {
        self.prepare(&mut command);
        self.link.start(command);
    }

    /// Sends the rest of a command that the drive has stopped for a reason that can pass.
    pub(crate) fn complete(&mut self, command: &mut Command) -> Result {
        self.outlast_shortage(command)?;
        // What was acknowledged for another command may have made room for this one.
        let mut is_first = true;
        while command.errno == posix::ENOBUFS && (self.acknowledge_early()? || is_first) {
            is_first = false;
            self.rename(command);
            self.execute(command)?;
        }
        command.status()
    }

    /// Runs `commands` in any order, and fails if any does.
    pub(crate) fn run(&mut self, commands: &mut [Command]) -> Result {
        if commands.is_empty() {
            return Ok(());
        }
        commands
            .iter_mut()
            .for_each(|command| self.prepare(command));
        self.link.run(commands)?;
        commands
            .iter_mut()
            .try_for_each(|command| self.complete(command))
    }

    /// Makes all of `commands`, runs them, and returns them in their order.
    fn run_all(&mut self, commands: impl Iterator<Item = Result<Command>>) -> Result<Vec<Command>> {
        let mut all = Vec::new();
        for command in commands {
            all.try_push(command?)?;
        }
        self.run(&mut all).map(|()| all)
    }

    /// Runs `subtype` on a descriptor for each of `values`.
    pub(crate) fn run_on<T>(
        &mut self,
        subtype: u32,
        values: &[T],
        describe: impl Fn(&T) -> Descriptor,
    ) -> Result<Vec<Command>> {
        self.run_all(values.chunks(MAX_UNITS).map(|values| {
            collect(values.iter().map(&describe)).map(|units| Command::on_units(subtype, units))
        }))
    }

    /// Returns the commands that have the data, in its order.
    pub(crate) fn read(&mut self, blocks: Range<u64>) -> Result<Vec<Command>> {
        self.run_all(pieces(FLASHBED_VIRTUAL_READ, blocks, RUN as u64).map(Command::with_room))
    }

    pub(crate) fn read_block(&mut self, address: u64) -> Result<Boxed<Block>> {
        let read = if address < self.first_direct() {
            Command::new(FLASHBED_VIRTUAL_READ, address, 1)
        } else {
            Command::on_units(
                FLASHBED_FILE_READ,
                collect([Descriptor::in_file(address, 0)])?,
            )
        };
        let mut read = read.with_room()?;
        self.run(slice::from_mut(&mut read))?;
        let block = read.blocks().first();
        home::copied(block.ok_or_else(|| Error::Device(home::io_error(posix::EIO)))?)
    }

    /// Neighbours share a command.
    pub(crate) fn write(&mut self, blocks: &[Outgoing<'_>]) -> Result {
        let extents = blocks.chunk_by(|one, next| one.address.checked_add(1) == Some(next.address));
        let commands = extents.flat_map(|extent| extent.chunks(RUN)).map(|run| {
            Command::new(FLASHBED_VIRTUAL_WRITE, run[0].address, run.len() as u32)
                .with_blocks(run.iter().map(|block| block.data))
        });
        self.run_all(commands).map(drop)
    }

    /// Makes all that has finished durable.
    pub(crate) fn flush(&mut self) -> Result {
        if self.needs_flush {
            self.run(&mut [Command::new(FLASHBED_FLUSH, 0, 0)])?;
            self.needs_flush = false;
        }
        Ok(())
    }

    /// Runs `subtype` over `extents`, and adds up the results. 0 if the device has no such command.
    fn cover(
        &mut self,
        subtype: u32,
        extents: impl IntoIterator<Item = Range<u64>>,
    ) -> Result<u64> {
        /// A volume can have very many extents, and a command takes far more RAM than one.
        const AT_ONCE: usize = 1 << 16;
        if !self.link.supports(subtype) {
            return Ok(0);
        }
        let mut commands = extents
            .into_iter()
            .flat_map(|extent| pieces(subtype, extent, LONG_RUN));
        let mut sum = 0u64;
        loop {
            let ended = self.run_all(commands.by_ref().take(AT_ONCE).map(Ok))?;
            sum = ended
                .iter()
                .fold(sum, |sum, command| sum.saturating_add(command.result));
            if ended.len() < AT_ONCE {
                return Ok(sum);
            }
        }
    }

    pub(crate) fn discard(&mut self, extents: impl IntoIterator<Item = Range<u64>>) -> Result {
        self.cover(FLASHBED_VIRTUAL_FREE, extents).map(drop)
    }

    /// How many blocks of `extents` are known to take up flash.
    pub(crate) fn count_mapped(
        &mut self,
        extents: impl IntoIterator<Item = Range<u64>>,
    ) -> Result<u64> {
        self.cover(FLASHBED_COUNT_MAPPED, extents)
    }

    pub(crate) fn free(&mut self, names: &[Name]) -> Result {
        self.run_on(FLASHBED_FREE, names, |&name| named(name))?;
        names.iter().for_each(|name| self.forget(name.stamp));
        Ok(())
    }

    /// Calls `visit` for each unit that `subtype` gives from a cursor.
    pub(crate) fn list_by(
        &mut self,
        subtype: u32,
        mut visit: impl FnMut(&Descriptor) -> Result,
    ) -> Result {
        let mut cursor = 0;
        loop {
            let room = collect((0..MAX_UNITS).map(|_| Descriptor::default()))?;
            let mut list = Command {
                address: cursor,
                ..Command::on_units(subtype, room)
            };
            self.execute(&mut list)?;
            list.status()?;
            list.units
                .iter()
                .take(list.done as usize)
                .try_for_each(&mut visit)?;
            cursor = list.result;
            if cursor == 0 {
                return Ok(());
            }
            home::relax();
        }
    }

    /// Calls `visit` for every live nameless unit.
    pub(crate) fn list(&mut self, visit: impl FnMut(&Descriptor) -> Result) -> Result {
        if !self.is_nameless() {
            return Ok(());
        }
        // The listing has a unit where it is now, which is no lasting name if it has moved twice.
        self.receive()?;
        self.list_by(FLASHBED_LIST, visit)
    }

    /// Whether `name` still leads to its unit.
    pub(crate) fn resolves(&mut self, name: Name) -> Result<bool> {
        let units = collect([named(self.latest(name))])?;
        let mut read = Command::on_units(FLASHBED_PHYSICAL_READ, units).with_room()?;
        self.execute(&mut read)?;
        Ok(!matches!(read.errno, posix::ESTALE | posix::ERANGE))
    }
}

/// Commands of at most `len` blocks that cover a range.
fn pieces(
    subtype: u32,
    Range { start, end }: Range<u64>,
    len: u64,
) -> impl Iterator<Item = Command> {
    (start..end)
        .step_by(len as usize)
        .map(move |start| Command::new(subtype, start, len.min(end - start) as u32))
}
