// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Turns the FTL's operations into commands for the raw device, and deals with those that fail.

use super::{
    blocks::{BlockMap, Step},
    buffer::Buffer,
    scheduler::{Access, Priority, Scheduler},
};
use crate::{
    abi::{FLASHBED_RAW_ERASE, FLASHBED_RAW_PROGRAM, FLASHBED_RAW_READ},
    Channel, Command, Completion, Descriptor,
};
use flashbed_ftl::{
    flash::{Geometry, Oob},
    heap::Unit,
    types::{Block, Page, Physical},
};
use std::{
    collections::{HashMap, VecDeque},
    io,
    sync::{Arc, OnceLock},
    time::Duration,
};

/// How often garbage collection tries to read a unit before it gives its data up.
const COPY_READ_ATTEMPTS: u32 = 16;

/// Where a page is on the device, once it is. A block's pages go there in the order in which they
/// become ready, so that the host's can pass the copies of garbage collection.
pub(super) type Location = Arc<OnceLock<Physical>>;

/// Of consecutive units of one page.
struct Read {
    address: Physical,
    /// Those that are still to come, with the sequence numbers that their OOBs must have.
    units: VecDeque<(u64, Buffer)>,
    /// After a failure the units are read one by one, so that a bad one spares its neighbours.
    has_failed: bool,
    /// Of the first unit.
    failures: u32,
    is_copy: bool,
}

enum Operation {
    Read(Read),
    Program(Block, Vec<(Oob, Buffer)>, Location),
    Erase(Block),
}

impl Operation {
    fn is_collection(&self) -> bool {
        match self {
            Self::Read(read) => read.is_copy,
            Self::Program(_, units, _) => units.iter().any(|(_, buffer)| buffer.is_fetched),
            Self::Erase(_) => true,
        }
    }
}

/// An operation that has finished.
pub(super) struct Finished {
    pub(super) id: u64,
    pub(super) plane: usize,
    /// When its last command was sent, and when that ended.
    pub(super) sent: Duration,
    pub(super) at: Duration,
    /// Whether it is a copy's read or program, or a victim's erase.
    pub(super) is_collection: bool,
    /// Whether it is a program that no block was left for.
    pub(super) is_unwritten: bool,
}

/// The commands that have been sent.
#[derive(Clone, Copy, Default)]
pub(super) struct Sent {
    pub(super) reads: u64,
    pub(super) programs: u64,
    pub(super) erases: u64,
    /// The parts of `reads` and `programs` that were for copies.
    pub(super) copy_reads: u64,
    pub(super) copy_programs: u64,
}

pub(super) struct Queue<C> {
    pub(super) channel: C,
    pub(super) scheduler: Scheduler,
    pub(super) blocks: BlockMap,
    operations: HashMap<u64, Operation>,
    /// When each command in flight was sent. Its tag is the number of its operation.
    in_flight: HashMap<u64, Duration>,
    /// The latest operation, while it is a read that has not been sent.
    open_read: Option<u64>,
    /// The errno of each unit that could not be copied, by its sequence number.
    lost: HashMap<u64, i32>,
    pub(super) finished: VecDeque<Finished>,
    pub(super) sent: Sent,
}

impl<C: Channel> Queue<C> {
    /// For an FTL with so many `blocks`, on a device of `geometry`.
    pub(super) fn new(channel: C, geometry: Geometry, blocks: u64) -> Self {
        Self {
            channel,
            scheduler: Scheduler::new(geometry),
            blocks: BlockMap::new(geometry, blocks),
            operations: HashMap::new(),
            in_flight: HashMap::new(),
            open_read: None,
            lost: HashMap::new(),
            finished: VecDeque::new(),
            sent: Sent::default(),
        }
    }

    /// Queues a read of the unit of `page` that is at `address`, and returns its buffer.
    pub(super) fn read(&mut self, page: Page, address: Physical, sequence: u64) -> Buffer {
        let mut buffer = Buffer::default();
        let starts_page = address.0 % u64::from(self.channel.info().units_per_page) == 0;
        let open = self.open_read.filter(|_| !starts_page);
        if let Some(Operation::Read(read)) = open.and_then(|id| self.operations.get_mut(&id)) {
            if read.address.0 + read.units.len() as u64 == address.0 {
                buffer.read = open;
                read.units.push_back((sequence, buffer.clone()));
                return buffer;
            }
        }
        let read = Read {
            address,
            units: [(sequence, buffer.clone())].into(),
            has_failed: false,
            failures: 0,
            is_copy: false,
        };
        let id = self
            .scheduler
            .add(Access::Read(page), Priority::Background, &[]);
        self.operations.insert(id, Operation::Read(read));
        (buffer.read, self.open_read) = (Some(id), Some(id));
        buffer
    }

    /// Queues the program of a page of `block`, `after` other operations and the reads of its `units`.
    pub(super) fn program(
        &mut self,
        block: Block,
        (units, location): (Vec<(Oob, Buffer)>, Location),
        priority: Priority,
        mut after: Vec<u64>,
    ) -> u64 {
        for id in units.iter().filter_map(|(_, buffer)| buffer.read) {
            if let Some(Operation::Read(read)) = self.operations.get_mut(&id) {
                read.is_copy = true;
                after.push(id);
            }
        }
        let id = self.scheduler.add(Access::Change(block), priority, &after);
        self.operations
            .insert(id, Operation::Program(block, units, location));
        id
    }

    pub(super) fn erase(&mut self, block: Block, after: &[u64]) -> u64 {
        let id = self
            .scheduler
            .add(Access::Change(block), Priority::Background, after);
        self.operations.insert(id, Operation::Erase(block));
        id
    }

    fn read_command(&self, address: u64, count: usize) -> Command {
        Command::on_units(FLASHBED_RAW_READ, vec![Descriptor::default(); count])
            .at(address)
            .with_room(self.channel.info())
    }

    /// The next command of the operation `id`, unless no block is left for it.
    fn command(&mut self, id: u64) -> Option<Command> {
        let (block, units) = match self.operations.get(&id)? {
            Operation::Read(read) => {
                self.sent.reads += 1;
                self.sent.copy_reads += u64::from(read.is_copy);
                let count = if read.has_failed { 1 } else { read.units.len() };
                return Some(self.read_command(read.address.0, count));
            }
            Operation::Program(block, units, _) => (*block, &units[..]),
            Operation::Erase(block) => {
                self.blocks.discard(*block);
                (*block, &[][..])
            }
        };
        let address = match self.blocks.next_step(block)? {
            Step::Program(address) => address,
            Step::Erase(address) => {
                self.sent.erases += 1;
                return Some(Command::new(FLASHBED_RAW_ERASE, address.0, 1));
            }
        };
        self.sent.programs += 1;
        self.sent.copy_programs += u64::from(units.iter().any(|(_, buffer)| buffer.is_fetched));
        let info = self.channel.info();
        let oobs = units.iter().map(|&(oob, _)| oob.into()).collect();
        let mut command = Command::on_units(FLASHBED_RAW_PROGRAM, oobs)
            .at(address.0)
            .with_room(info);
        for (bytes, (oob, buffer)) in command.data.chunks_mut(info.unit_bytes).zip(units) {
            match buffer.contents() {
                Ok(Some(unit)) => bytes.copy_from_slice(&unit.0),
                Ok(None) => {}
                Err(errno) => drop(self.lost.insert(oob.sequence, errno)),
            }
        }
        Some(command)
    }

    fn finish(&mut self, id: u64, sent: Duration, at: Duration) {
        let operation = self.operations.remove(&id);
        let is_collection = operation.as_ref().is_some_and(Operation::is_collection);
        let plane = self.scheduler.plane_of(id).unwrap_or_default();
        let is_unwritten = matches!(
            operation,
            Some(Operation::Program(.., location)) if location.get().is_none()
        );
        self.scheduler.finish(id);
        self.finished.push_back(Finished {
            id,
            plane,
            sent,
            at,
            is_collection,
            is_unwritten,
        });
    }

    /// Sends all that may run now.
    pub(super) fn dispatch(&mut self) -> io::Result<()> {
        self.open_read = None;
        while let Some(id) = self.scheduler.start() {
            let now = self.channel.now();
            match self.command(id) {
                Some(command) => {
                    self.channel.submit(command.with_tag(id))?;
                    self.in_flight.insert(id, now);
                }
                None => self.finish(id, now, now),
            }
        }
        Ok(())
    }

    /// A device without power gives `EIO` too. One with power refuses a read past its end.
    fn check_power(&mut self) -> io::Result<()> {
        let probe = self.read_command(self.channel.info().physical_units, 1);
        match self.channel.execute(probe)? {
            refused if refused.errno == libc::ERANGE => Ok(()),
            other => other.status(),
        }
    }

    /// Takes in what a command has done, and returns whether that ends its operation.
    fn complete(&mut self, completion: &Completion) -> io::Result<bool> {
        let (command, has_failed) = (&completion.command, completion.errno != 0);
        match completion.errno {
            libc::EIO => self.check_power()?,
            // The page has been erased behind the FTL's back, which costs only its units.
            libc::EILSEQ if command.subtype == FLASHBED_RAW_READ => {}
            _ => completion.status()?,
        }
        Ok(match self.operations.get_mut(&command.tag) {
            Some(Operation::Read(read)) => read.complete(completion, &self.lost),
            Some(Operation::Program(block, ..) | Operation::Erase(block)) if has_failed => {
                self.blocks.replace(*block);
                false
            }
            Some(Operation::Program(block, _, location)) => {
                self.blocks.advance(*block);
                command.subtype == FLASHBED_RAW_PROGRAM
                    && location.set(Physical(command.address)).is_ok()
            }
            Some(Operation::Erase(block)) => {
                self.blocks.advance(*block);
                true
            }
            None => true,
        })
    }

    /// Takes one finished command, sends what waited for it, and returns whether there was one.
    pub(super) fn reap(&mut self, wait: bool) -> io::Result<bool> {
        let Some(completion) = self.channel.reap(wait)? else {
            return Ok(false);
        };
        let (id, now) = (completion.command.tag, self.channel.now());
        let Some(sent) = self.in_flight.remove(&id) else {
            return Ok(true);
        };
        if self.complete(&completion)? {
            // The caller may have come late to look.
            self.finish(id, sent, now.min(sent + completion.latency));
        } else {
            self.scheduler.retry(id);
        }
        self.dispatch().map(|()| true)
    }
}

impl Read {
    /// Fills the buffers that `completion` has settled, and returns whether those were the last.
    fn complete(&mut self, completion: &Completion, lost: &HashMap<u64, i32>) -> bool {
        let Command { data, units, .. } = &completion.command;
        if completion.errno != 0 && self.is_copy {
            self.has_failed = true;
            self.failures += 1;
            if self.failures < COPY_READ_ATTEMPTS {
                return false;
            }
        }
        let found = units.iter().zip(data.chunks(data.len() / units.len()));
        for ((oob, bytes), (sequence, buffer)) in found.zip(self.units.drain(..units.len())) {
            buffer.fill(match (completion.errno, lost.get(&sequence)) {
                (0, Some(&errno)) => Err(errno),
                // The flash has been changed behind the FTL's back.
                (0, None) if oob.name.stamp != sequence => Err(libc::ESTALE),
                (0, None) => Ok(Some(Unit(bytes.into()))),
                (errno, _) => Err(errno),
            });
        }
        self.address.0 += units.len() as u64;
        self.failures = 0;
        self.units.is_empty()
    }
}
