// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A simulated client of nameless writes. It keeps a name for each unit, as a file system would.

use flashbed_client::abi::*;
use flashbed_ftl::{
    drive::{
        commands::{Call, MAX_UNITS},
        Command, Drive, Extent, HostData, NoData, Span,
    },
    error::{Error, Result},
    heap::Heap,
    memory::Payload,
    types::{Descriptor, Metadata, Name, Nanos},
};
use std::{collections::BTreeSet, ops::Range, time::Duration};

const CHUNK: u64 = 64;
/// The size of a pointer in the client's own blocks, as in ext3.
pub(crate) const POINTER_BYTES: u64 = 4;

/// The metadata of a unit is its place on the disk that the client presents.
pub(super) fn metadata_of(unit: u64) -> Metadata {
    let mut metadata = Metadata::default();
    metadata.0[..8].copy_from_slice(&unit.to_le_bytes());
    metadata
}

pub(super) fn owner_of(unit: &Descriptor) -> u64 {
    unit.metadata
        .0
        .first_chunk()
        .map_or(0, |bytes| u64::from_le_bytes(*bytes))
}

/// The name of each unit that has one.
#[derive(Default)]
pub(super) struct NameTable {
    chunks: foldhash::HashMap<u64, Box<[Name; CHUNK as usize]>>,
    /// Their keys, so that a long range is searched in a time that depends on what is in it.
    in_order: BTreeSet<u64>,
}

impl NameTable {
    pub(super) fn get(&self, unit: u64) -> Option<Name> {
        Some(self.chunks.get(&(unit / CHUNK))?[(unit % CHUNK) as usize])
            .filter(|name| name.stamp != 0)
    }

    pub(super) fn set(&mut self, unit: u64, name: Name) {
        let chunk = self.chunks.entry(unit / CHUNK).or_insert_with(|| {
            self.in_order.insert(unit / CHUNK);
            Box::new([Name::default(); CHUNK as usize])
        });
        chunk[(unit % CHUNK) as usize] = name;
    }

    /// The first of `units` that has a name.
    pub(super) fn first_in(&self, units: Range<u64>) -> Option<u64> {
        let chunks = self.in_order.range(units.start / CHUNK..);
        let all = chunks.flat_map(|chunk| units.start.max(chunk * CHUNK)..(chunk + 1) * CHUNK);
        all.take_while(|&unit| unit < units.end)
            .find(|&unit| self.get(unit).is_some())
    }

    pub(super) fn take(&mut self, unit: u64) -> Option<Name> {
        self.get(unit).inspect(|_| self.set(unit, Name::default()))
    }

    pub(super) fn take_all(&mut self) -> impl Iterator<Item = Name> + '_ {
        self.in_order.clear();
        self.chunks
            .drain()
            .flat_map(|(_, chunk)| *chunk)
            .filter(|name| name.stamp != 0)
    }
}

pub(super) struct SimulatedClient<T> {
    directory: NameTable,
    unit_bytes: u64,
    /// With an interval, migrations wait for a commit, which writes their blocks of pointers.
    commit: Option<Nanos>,
    next_commit: Nanos,
    /// What commits have written.
    pub(super) pointer_bytes: u64,
    /// The ends of the read and of the write, for the latest-ending write that needed both.
    rewrite: Option<(Nanos, Nanos)>,
    /// Those of the command in hand.
    spans: Vec<Span>,
    payloads: Vec<Option<T>>,
    descriptors: Vec<Descriptor>,
}

/// A command on the units of `descriptors`.
fn call_on<'a, T>(payloads: &'a mut [Option<T>], descriptors: &'a mut [Descriptor]) -> Call<'a, T> {
    Call {
        address: 0,
        argument: 0,
        count: descriptors.len() as u32,
        check_metadata: false,
        payloads,
        descriptors,
        done: 0,
        result: 0,
    }
}

/// Returns the units that the command dealt with, and its finish.
fn call<T: Payload>(
    drive: &mut Drive<Heap<T>>,
    subtype: u32,
    payloads: &mut [Option<T>],
    descriptors: &mut [Descriptor],
    now: Nanos,
) -> (usize, Result<Nanos>) {
    if descriptors.is_empty() {
        return (0, Ok(now));
    }
    let mut call = call_on(payloads, descriptors);
    let finish = drive.call(subtype, &mut call, now);
    (call.done as usize, finish)
}

impl<T: Payload> SimulatedClient<T> {
    /// Finds the units that such a client has left on `drive`. Any others stay as they are.
    pub(super) fn new(drive: &mut Drive<Heap<T>>, commit: Option<Duration>) -> Result<Self> {
        let (mut directory, mut cursor) = (NameTable::default(), Some(0));
        let mut units = vec![Descriptor::default(); MAX_UNITS as usize];
        while let Some(address) = cursor {
            let mut call = call_on(&mut [], &mut units);
            call.address = address;
            drive.call(FLASHBED_LIST, &mut call, Nanos(0))?;
            cursor = Some(call.result).filter(|&next| next > 0);
            let is_ours = |unit: &&Descriptor| {
                unit.metadata == metadata_of(owner_of(unit))
                    && owner_of(unit) < drive.config().units()
            };
            call.descriptors[..call.done as usize]
                .iter()
                .filter(is_ours)
                .for_each(|unit| directory.set(owner_of(unit), unit.name));
        }
        Ok(Self {
            directory,
            unit_bytes: drive.config().geometry().unit_bytes,
            commit: commit.map(|interval| Nanos(interval.as_nanos() as u64)),
            next_commit: Nanos(0),
            pointer_bytes: 0,
            rewrite: None,
            spans: Vec::new(),
            payloads: Vec::new(),
            descriptors: Vec::new(),
        })
    }

    /// Carries out a block request as nameless commands, and returns when the last finishes.
    pub(super) fn submit(
        &mut self,
        drive: &mut Drive<Heap<T>>,
        command: Command,
        data: &mut impl HostData<T>,
        now: Nanos,
    ) -> Result<Nanos> {
        let mut finish = match command {
            Command::Discard(extent) | Command::WriteZeroes(extent) => {
                self.free(drive, extent, now)?
            }
            _ => self.transfer(drive, command, data, now)?,
        };
        if now >= self.next_commit {
            self.follow_migrations(drive, now)?;
        }
        if matches!(command, Command::Flush | Command::WriteThrough(_)) {
            finish = finish.max(drive.submit(Command::Flush, &mut NoData, now)?);
        }
        Ok(finish)
    }

    /// [`Drive::gc_wait`] for the request that has just been carried out.
    pub(super) fn gc_wait(
        &mut self,
        drive: &Drive<Heap<T>>,
        arrival: Nanos,
        finish: Nanos,
    ) -> Option<Nanos> {
        match self.rewrite.take() {
            Some((read, written)) if written + (read - arrival) == finish => {
                Some(drive.gc_wait(read)? + drive.gc_wait(written)?)
            }
            _ => drive.gc_wait(finish),
        }
    }

    fn transfer(
        &mut self,
        drive: &mut Drive<Heap<T>>,
        command: Command,
        data: &mut impl HostData<T>,
        now: Nanos,
    ) -> Result<Nanos> {
        let mut finish = now;
        let mut spans = std::mem::take(&mut self.spans);
        let mut unsent = command.extent().into_iter().flat_map({
            let unit_bytes = self.unit_bytes;
            move |extent| extent.spans(unit_bytes)
        });
        loop {
            spans.clear();
            spans.extend(unsent.by_ref().take(MAX_UNITS as usize));
            if spans.is_empty() {
                break;
            }
            finish = finish.max(match command {
                Command::Read(_) => self.read(drive, &spans, data, now)?,
                _ => self.write(drive, &spans, data, now)?,
            });
        }
        self.spans = spans;
        Ok(finish)
    }

    fn describe(&self, span: &Span) -> Option<Descriptor> {
        Some(Descriptor {
            name: self.directory.get(span.unit.0)?,
            ..Descriptor::default()
        })
    }

    fn is_whole(&self, span: &Span) -> bool {
        span.bytes.len() as u64 == self.unit_bytes
    }

    fn read(
        &mut self,
        drive: &mut Drive<Heap<T>>,
        spans: &[Span],
        data: &mut impl HostData<T>,
        now: Nanos,
    ) -> Result<Nanos> {
        let mut descriptors = std::mem::take(&mut self.descriptors);
        descriptors.clear();
        descriptors.extend(spans.iter().filter_map(|span| self.describe(span)));
        self.payloads.clear();
        self.payloads.resize(descriptors.len(), None);
        let finish = call(
            drive,
            FLASHBED_PHYSICAL_READ,
            &mut self.payloads,
            &mut descriptors,
            now,
        )
        .1?;
        let mut found = descriptors
            .iter()
            .map(owner_of)
            .zip(self.payloads.drain(..))
            .peekable();
        for span in spans {
            data.accept(
                span,
                found
                    .next_if(|(unit, _)| *unit == span.unit.0)
                    .and_then(|(_, payload)| payload),
            );
        }
        self.descriptors = descriptors;
        Ok(finish)
    }

    /// A part of a unit needs the rest of it first. The drive's clock cannot run ahead for one
    /// request, so that read and the write start together, and their latencies are added.
    fn write(
        &mut self,
        drive: &mut Drive<Heap<T>>,
        spans: &[Span],
        data: &mut impl HostData<T>,
        now: Nanos,
    ) -> Result<Nanos> {
        let (mut read, mut written) = (now, now);
        self.payloads.clear();
        for span in spans {
            let mut old = [None];
            if let Some(unit) = (!self.is_whole(span))
                .then(|| self.describe(span))
                .flatten()
            {
                read = read.max(call(drive, FLASHBED_PHYSICAL_READ, &mut old, &mut [unit], now).1?);
            }
            self.payloads.push(data.supply(span, old[0].as_ref())?);
        }

        let mut sent = 0;
        while let Some(first) = spans.get(sent) {
            let overwrites = self.directory.get(first.unit.0).is_some();
            let names = spans[sent..]
                .iter()
                .map(|span| (span.unit.0, self.directory.get(span.unit.0)));
            let alike = names.take_while(|(_, name)| name.is_some() == overwrites);
            self.descriptors.clear();
            self.descriptors
                .extend(alike.map(|(unit, name)| Descriptor {
                    name: name.unwrap_or_default(),
                    ticket: 0,
                    metadata: metadata_of(unit),
                }));

            let subtype = if overwrites {
                FLASHBED_NAMELESS_OVERWRITE
            } else {
                FLASHBED_NAMELESS_WRITE
            };
            let payloads = &mut self.payloads[sent..][..self.descriptors.len()];
            // The drive takes the payload of the unit that it fails at.
            let (done, finish) = call(
                drive,
                subtype,
                &mut payloads.to_vec(),
                &mut self.descriptors,
                now,
            );
            self.descriptors[..done]
                .iter()
                .for_each(|unit| self.directory.set(owner_of(unit), unit.name));
            sent += done;
            match finish {
                Err(Error::RemapFull) if self.follow_migrations(drive, now)? => {}
                finish => written = written.max(finish?),
            }
        }
        if read > now && self.rewrite.is_none_or(|(a, b)| a + b < read + written) {
            self.rewrite = Some((read, written));
        }
        Ok(written + (read - now))
    }

    /// Frees the whole units of `extent`, with a command for each `MAX_UNITS` of it that has any.
    fn free(&mut self, drive: &mut Drive<Heap<T>>, extent: Extent, now: Nanos) -> Result<Nanos> {
        let (unit_bytes, most) = (self.unit_bytes, u64::from(MAX_UNITS));
        let mut rest =
            extent.offset.div_ceil(unit_bytes)..(extent.offset + extent.len) / unit_bytes;
        let mut finish = now;
        while let Some(first) = self.directory.first_in(rest.clone()) {
            let into_command = (first - extent.offset / unit_bytes) % most;
            rest.start = rest.end.min(first - into_command + most);
            let names = (first..rest.start).filter_map(|unit| self.directory.take(unit));
            self.descriptors.clear();
            self.descriptors.extend(names.map(|name| Descriptor {
                name,
                ..Descriptor::default()
            }));
            finish = finish.max(call(drive, FLASHBED_FREE, &mut [], &mut self.descriptors, now).1?);
        }
        Ok(finish)
    }

    /// Stores the new names of all units that have moved, and says whether there were any.
    fn follow_migrations(&mut self, drive: &mut Drive<Heap<T>>, now: Nanos) -> Result<bool> {
        self.next_commit = now + self.commit.unwrap_or_default();
        let (mut ticket, mut changed, mut has_followed) = (0, BTreeSet::new(), false);
        while let Some(migration) = drive.next_migration(ticket) {
            let (unit, owner) = (migration.unit, owner_of(&migration.unit));
            ticket = unit.ticket;
            if self
                .directory
                .get(owner)
                .is_none_or(|name| name.stamp != unit.name.stamp)
            {
                continue;
            }
            self.directory.set(owner, unit.name);
            changed.extend(self.commit.map(|_| owner * POINTER_BYTES / self.unit_bytes));
            call(drive, FLASHBED_ACKNOWLEDGE, &mut [], &mut [unit], now).1?;
            has_followed = true;
        }
        for block in changed {
            drive.submit(
                Command::Write(Extent {
                    offset: block * self.unit_bytes,
                    len: self.unit_bytes,
                }),
                &mut NoData,
                now,
            )?;
            self.pointer_bytes += self.unit_bytes;
        }
        Ok(has_followed)
    }
}
