// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A client of nameless writes through a channel: it keeps a name for each unit, as a file system would.

use super::{
    content::{self, Content, Expected},
    meter::Meter,
    open_rows::{OpenRows, Part},
    pieces,
    simulated_client::{metadata_of, owner_of, NameTable},
    Data, Plan, Rows, Target,
};
use crate::snapshot::Snapshot;
use anyhow::{anyhow, ensure, Context, Result};
use flashbed_client::{
    abi::{FLASHBED_FLUSH, FLASHBED_MAX_COMMANDS, FLASHBED_MAX_UNITS},
    Channel, Command, Completion, Descriptor, Migration, Name, Subscription, Upcall,
};
use flashbed_ftl::{
    drive::{Command as Request, Extent},
    error::Error,
    ftls::Interface,
    types::{Nanos, SECTOR_BYTES},
};
use std::{ops::Range, time::Duration};

/// How many commands go out between two looks at the migrations.
const COMMANDS_PER_LOOK: u64 = 16;

#[derive(Clone, Copy)]
enum Action {
    Read(Expected),
    /// With the number that its data is made from.
    Write(u64),
    Trim,
}

/// What one command is to do.
struct Work {
    units: Range<u64>,
    action: Action,
    /// Its place in the latency log.
    part: Option<Part>,
}

pub(super) struct ChannelClient<C, M> {
    channel: C,
    meter: M,
    capacity: u64,
    depth: usize,
    /// Whether the data matters. A simulation that verifies nothing sends zeros.
    fills: bool,
    /// Whether the FTL runs in this process. Otherwise the data outlasts the channel, unless it is freed.
    is_split: bool,
    names: NameTable,
    /// Each command's tag is its first unit.
    in_flight: Vec<Work>,
    /// What is left of writes that stopped at a full remap table.
    stalled: Vec<Work>,
    /// Migrations of units with a command in flight, whose names are not certain yet.
    postponed: Vec<Migration>,
    sent: u64,
    log: Option<OpenRows>,
}

impl<C: Channel, M> ChannelClient<C, M> {
    pub(super) fn new(mut channel: C, meter: M, plan: &Plan<'_>) -> Result<Self> {
        channel.subscribe(Subscription {
            migrations: true,
            ..Subscription::default()
        })?;
        Ok(Self {
            channel,
            meter,
            capacity: plan.config.capacity(),
            depth: 1,
            fills: plan.verifies,
            is_split: plan.config.interface() == Interface::Raw,
            names: NameTable::default(),
            in_flight: Vec::new(),
            stalled: Vec::new(),
            postponed: Vec::new(),
            sent: 0,
            log: None,
        })
    }

    fn first_sector(&self, unit: u64) -> u64 {
        unit * self.channel.info().unit_bytes as u64 / SECTOR_BYTES
    }

    /// The command for `units`, unless there is nothing to do. All of them have names, or none.
    fn command(&self, units: Range<u64>, action: Action) -> Result<Option<Command>> {
        let names: Option<Vec<Name>> = units.clone().map(|unit| self.names.get(unit)).collect();
        let (info, first_sector) = (self.channel.info(), self.first_sector(units.start));
        let command = match (action, names) {
            (Action::Read(expected), None) => {
                return expected.check(first_sector, Content::Zeros).map(|()| None)
            }
            (Action::Trim, None) => return Ok(None),
            (Action::Read(_), Some(names)) => Command::physical_read(info, &names),
            (Action::Trim, Some(names)) => Command::free(&names),
            (Action::Write(write), names) => {
                let metadata = Vec::from_iter(units.clone().map(metadata_of));
                let mut data = vec![0; metadata.len() * info.unit_bytes];
                if self.fills {
                    content::fill(&mut data, first_sector, write);
                }
                let describe = |(name, &metadata)| Descriptor {
                    name,
                    ticket: 0,
                    metadata,
                };
                match names {
                    Some(names) => Command::nameless_overwrite(
                        data,
                        names.into_iter().zip(&metadata).map(describe).collect(),
                    ),
                    None => Command::nameless_write(data, &metadata),
                }
            }
        };
        Ok(Some(command.with_tag(units.start)))
    }

    /// Before a command of the latest request is sent.
    fn log_sending(&mut self) -> Option<Part> {
        self.log.as_mut()?.send(self.channel.now())
    }

    fn log_success(&mut self, part: Option<Part>, completion: &Completion) -> Result<()> {
        self.log.as_mut().zip(part).map_or(Ok(()), |(log, part)| {
            log.complete(part, part.sent + completion.latency, completion.gc_wait)
        })
    }

    /// Takes in what a command has done.
    fn settle(&mut self, work: Work, completion: &Completion) -> Result<()> {
        let (units, action) = (work.units.clone(), work.action);
        match action {
            Action::Write(_) => units
                .clone()
                .zip(completion.names())
                .for_each(|(unit, name)| self.names.set(unit, name)),
            Action::Trim => units
                .clone()
                .take(completion.done as usize)
                .for_each(|unit| self.names.set(unit, Name::default())),
            Action::Read(expected) if expected != Expected::Anything && completion.errno == 0 => {
                expected.check_all(self.first_sector(units.start), &completion.command.data)?;
            }
            Action::Read(_) => {}
        }
        let hint = match completion.errno {
            0 => return self.log_success(work.part, completion),
            libc::ENOBUFS => {
                let units = units.start + u64::from(completion.done)..units.end;
                self.stalled.push(Work { units, ..work });
                return Ok(());
            }
            libc::EROFS => {
                let advice = if self.is_split {
                    ", with spare_percent left to auto"
                } else {
                    ""
                };
                let context = format!(
                    "the command for unit {} failed (raise spare_blocks{advice})",
                    units.start
                );
                return Err(anyhow::Error::new(Error::ReadOnly).context(context));
            }
            libc::ENOSPC => "; other data fills the device, or it is at its ram_limit",
            _ => "",
        };
        completion
            .status()
            .map_err(|error| anyhow!("the command for unit {} failed: {error}{hint}", units.start))
    }

    fn reap(&mut self) -> Result<()> {
        let completion = self.channel.reap(true)?.context("a command has got lost")?;
        let index = self
            .in_flight
            .iter()
            .position(|work| work.units.start == completion.command.tag);
        let work = self
            .in_flight
            .swap_remove(index.context("an unknown command has ended")?);
        self.settle(work, &completion)
    }

    /// Stores the new names of the units that have moved, and acknowledges them. Returns how many.
    fn follow_migrations(&mut self) -> Result<usize> {
        while let Some(upcall) = self.channel.receive()? {
            if let Upcall::Migration(migration) = upcall {
                self.postponed.push(migration);
            }
        }
        let mut stored = Vec::new();
        self.postponed.retain(|migration| {
            let owner = owner_of(&migration.unit);
            let is_busy = self
                .in_flight
                .iter()
                .any(|work| work.units.contains(&owner));
            if !is_busy
                && self
                    .names
                    .get(owner)
                    .is_some_and(|name| name.stamp == migration.unit.name.stamp)
            {
                self.names.set(owner, migration.unit.name);
                stored.push(*migration);
            }
            is_busy
        });
        for batch in stored.chunks(FLASHBED_MAX_UNITS as usize) {
            self.channel
                .run(Command::acknowledge(batch))
                .context("an acknowledgement failed")?;
        }
        Ok(stored.len())
    }

    /// Waits for all commands, empties the remap table, and finishes the writes that it held up.
    fn catch_up(&mut self) -> Result<()> {
        while !self.in_flight.is_empty() {
            self.reap()?;
        }
        while self.follow_migrations()? > 0 {}
        while let Some(mut work) = self.stalled.pop() {
            let command = self
                .command(work.units.clone(), work.action)?
                .context("a write has no command")?;
            if let Some(part) = &mut work.part {
                part.sent = self.channel.now();
            }
            let completion = self.channel.execute(command)?;
            self.settle(work, &completion)?;
            let is_stuck = completion.errno == libc::ENOBUFS && completion.done == 0;
            ensure!(
                self.follow_migrations()? > 0 || !is_stuck,
                "the remap table is full of another client's migrations"
            );
            while self.follow_migrations()? > 0 {}
        }
        Ok(())
    }

    /// Sends a command for each stretch of `units` that has names, and each that has none.
    fn send(&mut self, mut units: Range<u64>, action: Action) -> Result<()> {
        while !units.is_empty() {
            let overlaps =
                |other: &Work| other.units.start < units.end && units.start < other.units.end;
            while self.in_flight.len() == self.depth || self.in_flight.iter().any(overlaps) {
                self.reap()?;
            }
            self.sent += 1;
            if !self.stalled.is_empty() {
                self.catch_up()?;
            } else if self.sent % COMMANDS_PER_LOOK == 0 {
                self.follow_migrations()?;
            }
            if let (Action::Trim, None) = (action, self.names.get(units.start)) {
                units.start = self.names.first_in(units.clone()).unwrap_or(units.end);
                continue;
            }
            let is_named = |unit: u64| self.names.get(unit).is_some();
            let alike = units
                .clone()
                .take(FLASHBED_MAX_UNITS as usize)
                .take_while(|&unit| is_named(unit) == is_named(units.start));
            let stretch = units.start..units.start + alike.count() as u64;
            units.start = stretch.end;
            if let Some(command) = self.command(stretch.clone(), action)? {
                let part = self.log_sending();
                self.channel.submit(command)?;
                self.in_flight.push(Work {
                    units: stretch,
                    action,
                    part,
                });
            }
        }
        Ok(())
    }

    fn start(&mut self, request: Request, data: Data) -> Result<()> {
        let unit_bytes = self.channel.info().unit_bytes as u64;
        let Extent { offset, len } = request.extent().unwrap_or(Extent { offset: 0, len: 0 });
        let touched = offset / unit_bytes..(offset + len).div_ceil(unit_bytes);
        let whole = offset.div_ceil(unit_bytes)..(offset + len) / unit_bytes;
        match request {
            Request::Read(_) => return self.send(touched, Action::Read(data.expected)),
            Request::Discard(_) | Request::WriteZeroes(_) => return self.send(whole, Action::Trim),
            _ => {}
        }
        // A part of a unit needs the rest of it first.
        for unit in touched.clone().filter(|unit| !whole.contains(unit)) {
            self.send(unit..unit + 1, Action::Read(Expected::Anything))?;
        }
        self.send(touched, Action::Write(data.write))?;
        if !matches!(request, Request::Write(_)) {
            self.catch_up()?;
            let part = self.log_sending();
            let flushed = self.channel.run(Command::new(FLASHBED_FLUSH, 0, 0));
            self.log_success(part, &flushed.context("a flush failed")?)?;
        }
        Ok(())
    }
}

impl<C: Channel, M: Meter<C>> Target for ChannelClient<C, M> {
    fn submit(&mut self, request: Request, data: Data) -> Result<()> {
        if let Some(log) = &mut self.log {
            log.open(request, self.channel.now());
        }
        pieces(request, self.capacity).try_for_each(|piece| self.start(piece, data))?;
        self.log.as_mut().map_or(Ok(()), OpenRows::close)
    }

    fn set_depth(&mut self, depth: Option<u32>) -> Result<()> {
        let depth = depth.unwrap_or(FLASHBED_MAX_COMMANDS);
        ensure!(depth <= FLASHBED_MAX_COMMANDS, "--iodepth {depth} is over the {FLASHBED_MAX_COMMANDS} nameless commands that a channel takes");
        self.depth = depth as usize;
        self.catch_up()
    }

    fn wait_until(&mut self, time: Nanos) -> Result<()> {
        self.meter
            .wait_until(&mut self.channel, Duration::from_nanos(time.0))
    }

    fn drain(&mut self) -> Result<Duration> {
        self.catch_up()?;
        self.meter.settle(&mut self.channel)?;
        Ok(self.channel.now())
    }

    fn start_counting(&mut self) -> Result<()> {
        self.meter.start(&mut self.channel)
    }

    fn counted(&mut self) -> Result<Snapshot> {
        self.meter.read(&self.channel)
    }

    fn start_log(&mut self, rows: Rows) -> Result<()> {
        self.log = Some(OpenRows::new(rows, self.is_split));
        Ok(())
    }

    fn end_log(&mut self) -> Result<()> {
        self.log.take().map_or(Ok(()), OpenRows::end)
    }

    /// Frees all that the run has written, which nobody could name again.
    fn clean_up(&mut self) -> Result<()> {
        if self.is_split {
            return Ok(());
        }
        while !self.in_flight.is_empty() {
            let before = self.in_flight.len();
            // The run may have failed, and its other commands with it. Their names still count.
            self.reap().or_else(|error| {
                if self.in_flight.len() < before {
                    Ok(())
                } else {
                    Err(error)
                }
            })?;
        }
        let names = Vec::from_iter(self.names.take_all());
        for batch in names.chunks(FLASHBED_MAX_UNITS as usize) {
            self.channel
                .run(Command::free(batch))
                .context("cannot free the run's data")?;
        }
        Ok(())
    }
}
