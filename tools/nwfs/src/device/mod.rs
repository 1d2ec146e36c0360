// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Commands in batches. Many are in flight within a call, and none after it.

mod fsdv;
mod migrations;
mod signatures;

pub(crate) use fsdv::file_of;

use crate::{
    format::{Block, BLOCK},
    Result,
};
use flashbed_client::{abi::*, Channel, Command, Completion, Descriptor, Info, Name};

use std::{collections::BTreeMap, io, ops::Range, time::Duration};
use zerocopy::FromBytes;

const IN_FLIGHT: usize = 128;
/// The blocks in one command with data.
pub(crate) const RUN: usize = 64;
/// The blocks in one without.
const LONG_RUN: u64 = 1 << 16;

/// A unit that the device has moved.
struct Migration {
    unit: Descriptor,
    stage: Stage,
    is_acknowledged: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Announced,
    /// The running transaction has the new name.
    Stored,
    /// No pointer has the unit. If it is ours, the next commit frees it.
    Unwanted,
}

pub(crate) struct Device {
    channel: Box<dyn Channel + Send>,
    /// By the stamps of their units.
    migrations: BTreeMap<u64, Migration>,
    is_subscribed: bool,
    needs_flush: bool,
    last_tag: u64,
    /// That of the de-virtualizer's turn, if this is a de-virtualizer beside a mount.
    pub(crate) ticket: u64,
    /// The old addresses of the new ones that do not work yet.
    aliases: BTreeMap<u64, u64>,
}

impl Device {
    pub(crate) fn new(channel: impl Channel + Send + 'static) -> Result<Self> {
        let unit = channel.info().unit_bytes;
        if unit != BLOCK {
            return Err(crate::Error::Unsuitable(format!(
                "its units have {unit} bytes, and nwfs needs {BLOCK}"
            )));
        }
        // What an earlier user wrote may still be in a volatile buffer.
        Ok(Self {
            channel: Box::new(channel),
            migrations: BTreeMap::new(),
            is_subscribed: false,
            needs_flush: true,
            last_tag: 0,
            ticket: 0,
            aliases: BTreeMap::new(),
        })
    }

    pub(crate) fn info(&self) -> &Info {
        self.channel.info()
    }

    pub(crate) fn is_nameless(&self) -> bool {
        self.info().supports(FLASHBED_NAMELESS_WRITE)
    }

    pub(crate) fn now(&self) -> Duration {
        self.channel.now()
    }

    /// Runs all of `commands`, and returns them in their order.
    fn complete(&mut self, commands: Vec<Command>) -> io::Result<Vec<Completion>> {
        let commands = match <[Command; 1]>::try_from(commands) {
            Err(none) if none.is_empty() => return Ok(Vec::new()),
            Ok([only]) => return Ok(vec![self.channel.execute(only)?]),
            Err(commands) => commands,
        };
        let (first_tag, mut completions) = (self.last_tag + 1, Vec::with_capacity(commands.len()));
        for (index, command) in commands.into_iter().enumerate() {
            if index >= IN_FLIGHT {
                completions.extend(self.channel.reap(true)?);
            }
            self.last_tag += 1;
            self.channel.submit(command.with_tag(self.last_tag))?;
        }
        while let Some(completion) = self.channel.reap(true)? {
            completions.push(completion);
        }
        // A batch that broke off may have left some behind.
        completions.retain(|completion| completion.command.tag >= first_tag);
        completions.sort_by_key(|completion| completion.command.tag);
        Ok(completions)
    }

    /// Runs `commands` in any order, and fails if any does.
    pub(crate) fn run(&mut self, mut commands: Vec<Command>) -> Result<Vec<Completion>> {
        let mut ended = Vec::new();
        for command in &mut commands {
            self.rename(command);
            // A drive with tickets takes no temperatures.
            command.argument |= self.ticket;
            match command.subtype {
                FLASHBED_FILE_READ => {
                    for Descriptor { name, .. } in &mut command.units {
                        name.address = *self.aliases.get(&name.address).unwrap_or(&name.address);
                    }
                }
                // Nameless writes and frees are durable when they finish.
                FLASHBED_NAMELESS_OVERWRITE | FLASHBED_FREE => {
                    ended.extend(command.units.iter().map(|unit| unit.name.stamp))
                }
                FLASHBED_VIRTUAL_WRITE | FLASHBED_VIRTUAL_FREE | FLASHBED_FILE_WRITE => {
                    self.needs_flush = true
                }
                _ => {}
            }
        }
        let mut completions = self.complete(commands)?;
        for completion in &mut completions {
            while completion.errno == libc::ENOBUFS && self.acknowledge_early()? {
                self.resume(completion)?;
            }
            completion.status()?;
        }
        for stamp in ended {
            self.migrations.remove(&stamp);
        }
        Ok(completions)
    }

    /// Sends the part of a command that was not done.
    fn resume(&mut self, stopped: &mut Completion) -> Result {
        let (whole, done) = (&mut stopped.command, stopped.done);
        let mut rest = Command::new(whole.subtype, whole.address, whole.count - done).with_data(
            whole
                .data
                .iter()
                .skip(done as usize * BLOCK)
                .copied()
                .collect(),
        );
        if whole.units.is_empty() {
            rest.address += u64::from(done);
        } else {
            rest.units = whole.units.split_off(done as usize);
        }
        self.rename(&mut rest);
        let resumed = self.channel.execute(rest)?;
        whole.units.extend(resumed.command.units);
        (stopped.errno, stopped.done) = (resumed.errno, done + resumed.done);
        Ok(())
    }

    pub(crate) fn read(&mut self, blocks: Range<u64>) -> Result<Vec<u8>> {
        let read = |run: Range<u64>| {
            Command::virtual_read(self.info(), run.start, (run.end - run.start) as u32)
        };
        let commands = pieces(blocks, RUN as u64).map(read).collect();
        self.run_reads(commands)
    }

    /// Returns the data of all `commands`, one after another.
    fn run_reads(&mut self, commands: Vec<Command>) -> Result<Vec<u8>> {
        let reads = self.run(commands)?.into_iter();
        Ok(Vec::from_iter(reads.map(|read| read.command.data)).concat())
    }

    pub(crate) fn read_block(&mut self, address: u64) -> Result<Block> {
        let bytes = if address < self.first_direct() {
            self.read(address..address + 1)?
        } else {
            self.read_direct(address)?
        };
        Block::read_from_bytes(&bytes)
            .map_err(|_| io::Error::from(io::ErrorKind::UnexpectedEof).into())
    }

    /// Writes blocks, each to its address. Neighbours share a command.
    pub(crate) fn write<'a>(
        &mut self,
        blocks: impl IntoIterator<Item = (u64, &'a [u8])>,
    ) -> Result {
        let mut commands = Vec::<Command>::new();
        for (address, data) in blocks {
            match commands.last_mut() {
                Some(last)
                    if last.address + u64::from(last.count) == address
                        && (last.count as usize) < RUN =>
                {
                    last.data.extend(data);
                    last.count += 1;
                }
                _ => commands.push(Command::virtual_write(self.info(), address, data.into())),
            }
        }
        self.run(commands).map(drop)
    }

    /// Makes all that has finished durable.
    pub(crate) fn flush(&mut self) -> Result {
        if std::mem::take(&mut self.needs_flush) {
            self.run(vec![Command::new(FLASHBED_FLUSH, 0, 0)])?;
        }
        Ok(())
    }

    /// Runs `subtype` over `extents`, and adds up the results. 0 if the device has no such command.
    fn cover(
        &mut self,
        subtype: u32,
        extents: impl IntoIterator<Item = Range<u64>>,
    ) -> Result<u64> {
        if !self.info().supports(subtype) {
            return Ok(0);
        }
        let runs = extents
            .into_iter()
            .flat_map(|extent| pieces(extent, LONG_RUN));
        let commands =
            runs.map(|run| Command::new(subtype, run.start, (run.end - run.start) as u32));
        Ok(self
            .run(commands.collect())?
            .iter()
            .map(|completion| completion.result)
            .sum())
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
        self.run(
            names
                .chunks(FLASHBED_MAX_UNITS as usize)
                .map(Command::free)
                .collect(),
        )
        .map(drop)
    }

    /// Every live nameless unit.
    pub(crate) fn list(&mut self) -> Result<Vec<Descriptor>> {
        let mut units = Vec::new();
        if self.is_nameless() {
            // The listing has a unit where it is now, which is no lasting name if it has moved twice.
            self.receive()?;
            self.channel.list(&mut |unit| units.push(unit))?;
        }
        Ok(units)
    }

    /// Whether `name` still leads to its unit.
    pub(crate) fn resolves(&mut self, name: Name) -> Result<bool> {
        let mut command = Command::physical_read(self.info(), &[name]);
        self.rename(&mut command);
        Ok(!matches!(
            self.channel.execute(command)?.errno,
            libc::ESTALE | libc::ERANGE
        ))
    }
}

fn pieces(Range { start, end }: Range<u64>, len: u64) -> impl Iterator<Item = Range<u64>> {
    (start..end)
        .step_by(len as usize)
        .map(move |start| start..end.min(start + len))
}
