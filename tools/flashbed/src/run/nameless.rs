// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A client of nameless writes: it keeps a name for each unit, as a file system would.

use super::{
    content::{self, Content, Expected},
    target::{Action, Target},
};
use crate::snapshot::Snapshot;
use anyhow::{anyhow, Context, Result};
use flashbed_client::{
    abi::{FLASHBED_MAX_COMMANDS, FLASHBED_MAX_UNITS},
    Channel, Command, Completion, Descriptor, Metadata, Migration, Name, Subscription, Upcall,
};
use flashbed_ftl::{drive::Extent, types::SECTOR_BYTES};
use std::{collections::HashMap, ops::Range, time::Duration};

/// How many commands go out between two looks at the migrations.
const COMMANDS_PER_LOOK: u64 = 16;

/// Gets the counters of whatever is behind a channel.
type Counting<C> = Box<dyn Fn(&C) -> Result<Snapshot>>;

pub(super) struct Nameless<C: Channel> {
    channel: C,
    counting: Counting<C>,
    depth: usize,
    /// Whether the data matters. A simulation that verifies nothing sends zeros.
    fills: bool,
    names: HashMap<u64, Name>,
    /// Each command's tag is its first unit.
    in_flight: Vec<(Range<u64>, Action)>,
    /// What is left of writes that stopped at a full remap table.
    stalled: Vec<(Range<u64>, Action)>,
    /// Migrations of units with a command in flight, whose names are not certain yet.
    postponed: Vec<Migration>,
    sent: u64,
}

/// The metadata of a unit is its place in the workload.
fn metadata_of(unit: u64) -> Metadata {
    let mut metadata = Metadata::default();
    metadata.0[..8].copy_from_slice(&unit.to_le_bytes());
    metadata
}

fn owner_of(migration: &Migration) -> u64 {
    migration
        .unit
        .metadata
        .0
        .first_chunk()
        .map_or(0, |bytes| u64::from_le_bytes(*bytes))
}

impl<C: Channel> Nameless<C> {
    pub(super) fn new(
        mut channel: C,
        depth: u32,
        fills: bool,
        counting: impl Fn(&C) -> Result<Snapshot> + 'static,
    ) -> Result<Self> {
        anyhow::ensure!(depth <= FLASHBED_MAX_COMMANDS, "--iodepth {depth} is over the {FLASHBED_MAX_COMMANDS} nameless commands that a channel takes");
        channel.subscribe(Subscription {
            migrations: true,
            events: false,
        })?;
        Ok(Self {
            channel,
            counting: Box::new(counting),
            depth: depth as usize,
            fills,
            names: HashMap::new(),
            in_flight: Vec::new(),
            stalled: Vec::new(),
            postponed: Vec::new(),
            sent: 0,
        })
    }

    fn first_sector(&self, unit: u64) -> u64 {
        unit * self.channel.info().unit_bytes as u64 / SECTOR_BYTES
    }

    /// The command for `units`, unless there is nothing to do. All of them have names, or none.
    fn command(&self, units: Range<u64>, action: Action) -> Result<Option<Command>> {
        let names: Option<Vec<Name>> = units
            .clone()
            .map(|unit| self.names.get(&unit).copied())
            .collect();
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

    /// Takes in what a command has done.
    fn settle(&mut self, units: Range<u64>, action: Action, completion: &Completion) -> Result<()> {
        match action {
            Action::Write(_) => self.names.extend(units.clone().zip(completion.names())),
            Action::Trim => units
                .clone()
                .take(completion.done as usize)
                .for_each(|unit| self.names.remove(&unit).map_or((), drop)),
            Action::Read(expected) if expected != Expected::Anything && completion.errno == 0 => {
                expected.check_all(self.first_sector(units.start), &completion.command.data)?;
            }
            Action::Read(_) => {}
        }
        let hint = match completion.errno {
            0 => return Ok(()),
            libc::ENOBUFS => {
                self.stalled
                    .push((units.start + u64::from(completion.done)..units.end, action));
                return Ok(());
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
            .position(|(units, _)| units.start == completion.command.tag);
        let (units, action) = self
            .in_flight
            .swap_remove(index.context("an unknown command has ended")?);
        self.settle(units, action, &completion)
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
            let owner = owner_of(migration);
            let is_busy = self
                .in_flight
                .iter()
                .any(|(units, _)| units.contains(&owner));
            let name = self
                .names
                .get_mut(&owner)
                .filter(|name| !is_busy && name.stamp == migration.unit.name.stamp);
            if let Some(name) = name {
                *name = migration.unit.name;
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
        while let Some((units, action)) = self.stalled.pop() {
            let command = self
                .command(units.clone(), action)?
                .context("a write has no command")?;
            let completion = self.channel.execute(command)?;
            self.settle(units, action, &completion)?;
            let is_stuck = completion.errno == libc::ENOBUFS && completion.done == 0;
            anyhow::ensure!(
                self.follow_migrations()? > 0 || !is_stuck,
                "the remap table is full of another client's migrations"
            );
            while self.follow_migrations()? > 0 {}
        }
        Ok(())
    }

    fn send(&mut self, units: Range<u64>, action: Action) -> Result<()> {
        let overlaps =
            |(other, _): &(Range<u64>, Action)| other.start < units.end && units.start < other.end;
        while self.in_flight.len() == self.depth || self.in_flight.iter().any(overlaps) {
            self.reap()?;
        }
        self.sent += 1;
        if !self.stalled.is_empty() {
            self.catch_up()?;
        } else if self.sent % COMMANDS_PER_LOOK == 0 {
            self.follow_migrations()?;
        }
        if let Some(command) = self.command(units.clone(), action)? {
            self.channel.submit(command)?;
            self.in_flight.push((units, action));
        }
        Ok(())
    }

    /// Frees all that the run has written, which nobody could name again.
    pub(super) fn free_all(&mut self) -> Result<()> {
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
        let names = Vec::from_iter(self.names.drain().map(|(_, name)| name));
        for batch in names.chunks(FLASHBED_MAX_UNITS as usize) {
            self.channel
                .run(Command::free(batch))
                .context("cannot free the run's data")?;
        }
        Ok(())
    }
}

impl<C: Channel> Target for Nameless<C> {
    fn submit(&mut self, action: Action, Extent { offset, len }: Extent) -> Result<()> {
        let unit_bytes = self.channel.info().unit_bytes as u64;
        let (first, end) = (offset / unit_bytes, (offset + len) / unit_bytes);
        let mut starts = (first..end).step_by(FLASHBED_MAX_UNITS as usize);
        starts.try_for_each(|start| {
            self.send(
                start..end.min(start + u64::from(FLASHBED_MAX_UNITS)),
                action,
            )
        })
    }

    fn drain(&mut self) -> Result<Duration> {
        self.catch_up()?;
        Ok(self.channel.now())
    }

    fn snapshot(&mut self) -> Result<Snapshot> {
        (self.counting)(&self.channel)
    }
}
