// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Blocks of data on their way to the device.
//!
//! A block takes its space in a step, and is then sent. Only when its command has ended does a
//! nameless one get its pointer. A commit waits for that.

use super::Volume;
use crate::{
    home::{abi::*, posix, Descriptor, Fallible, Name, NoFail, Page, Vec},
    portable::{
        device::{file_of, Command, MAX_UNITS},
        error::damaged,
        format::{Inode, Owner, Pointer, LEVELS},
        store::Reads,
        tree::{Blocks, Leaf},
        InodeNumber, Result, BLOCK,
    },
};
use core::{iter::from_fn, mem::take, ops::Range};
use zerocopy::little_endian::U64;

/// The most commands that [`Volume::start_writes`] leaves in flight.
pub(super) const MAX_FLIGHTS: usize = 256;

/// A file, and a block of it.
type Place = (InodeNumber, u64);

/// A block that has its space.
#[derive(Clone, Copy)]
pub(crate) struct Write {
    pub(crate) number: InodeNumber,
    pub(crate) generation: U64,
    pub(crate) index: u64,
    pub(crate) pointer: Pointer,
    /// Where that is, if known. An indirect block stays where it is while it has a pointer.
    pub(crate) leaf: Option<Leaf>,
    /// For its command.
    pub(crate) argument: u64,
}

/// A nameless unit in flight.
struct Unnamed {
    place: Place,
    leaf: Option<Leaf>,
    /// The stamp of the unit that it overwrites.
    replaces: Option<u64>,
}

/// What a command in flight is for.
#[derive(Default)]
pub(super) struct Flight {
    lowest: Place,
    highest: Place,
    units: Vec<Unnamed>,
}

/// Gathers blocks into commands.
pub(crate) struct Batch {
    command: Command,
    flight: Flight,
    version: U64,
    /// The most blocks in a command, and the most commands in flight.
    run: usize,
    flights: usize,
}

/// Empty vectors whose room is used again, so that a small write allocates nothing.
#[derive(Default)]
pub(super) struct Spares {
    writes: Vec<Write>,
    ended: Vec<(Command, Flight, bool)>,
    pages: Vec<Page>,
    units: Vec<Descriptor>,
    places: Vec<Unnamed>,
}

fn end_pages(pages: &mut Vec<Page>, errno: i32) {
    pages.reverse();
    while let Some(page) = pages.pop() {
        page.end(errno);
    }
}

impl Volume {
    /// Takes the space for a block, and returns its pointer and leaf. The blocks that will get its name
    /// join the transaction now, so storing that needs neither space nor room in the journal.
    pub(crate) fn prepare_write(
        &mut self,
        inode: &Inode,
        blocks: Blocks,
        index: u64,
    ) -> Result<(Pointer, Option<Leaf>)> {
        let (old, leaf) = blocks.descend(&mut self.store, index)?;
        let pointer = match old {
            Pointer::Virtual(_) | Pointer::Direct(_) => return Ok((old, leaf)),
            Pointer::Hole => {
                let previous = blocks.get(&mut self.store, index.saturating_sub(1))?;
                self.store.place(inode, previous)?
            }
            named => named,
        };
        blocks.modify(&mut self.store, 0..0)?;
        match leaf.filter(|_| old != Pointer::Hole) {
            Some(leaf) => leaf.set(&mut self.store, pointer)?,
            None => _ = blocks.set(&mut self.store, index, pointer)?,
        }
        Ok((pointer, leaf))
    }

    /// Its commands have at most `run` blocks, and wait while there are as many as `flights`.
    pub(crate) fn begin_batch(&mut self, run: usize, flights: usize) -> Batch {
        let version = self.store.summary.version;
        self.store.summary.version = version.get().saturating_add(1).into();
        Batch {
            command: Command::default(),
            flight: Flight::default(),
            version,
            run,
            flights,
        }
    }

    /// Adds a block to a batch. The caller holds a [`NoFail`].
    pub(crate) fn gather(&mut self, batch: &mut Batch, write: Write, page: Page) {
        match self.describe(batch, write) {
            // There is room for it.
            Ok(()) => drop(batch.command.pages.try_push(page)),
            Err(error) => page.end(self.fail(error).errno()),
        }
    }

    fn describe(&mut self, batch: &mut Batch, write: Write) -> Result {
        let Write {
            number,
            generation,
            index,
            argument,
            ..
        } = write;
        let owner = Owner::new(
            self.store.layout.volume,
            number,
            generation,
            index,
            batch.version,
        );
        let unit = |name| {
            Some(Descriptor {
                name,
                ticket: 0,
                metadata: owner.into(),
            })
        };
        let (subtype, address, unit) = match write.pointer {
            Pointer::Virtual(address) if !self.store.device.is_fsdv() => {
                (FLASHBED_VIRTUAL_WRITE, address, None)
            }
            Pointer::Virtual(address) | Pointer::Direct(address) => (
                FLASHBED_FILE_WRITE,
                0,
                Some(Descriptor::in_file(address, file_of(number))),
            ),
            Pointer::Promised => (FLASHBED_NAMELESS_WRITE, 0, unit(Name::default())),
            // This ends the old name before a commit has the new: see `Volume::repair_names`.
            Pointer::Physical(old) => (FLASHBED_NAMELESS_OVERWRITE, 0, unit(old)),
            Pointer::Hole => {
                return Err(damaged!(
                    "block {index} of inode {number} has lost its place"
                ))
            }
        };
        let (place, last) = ((number, index), &batch.command);
        if !(1..batch.run).contains(&(last.count as usize))
            || last.argument != argument
            || !last.goes_on_with(subtype, address, unit.is_some())
        {
            self.send(batch);
            batch.command.pages = take(&mut self.spares.pages);
            batch.command.units = take(&mut self.spares.units);
            batch.flight.units = take(&mut self.spares.places);
            (
                batch.command.subtype,
                batch.command.address,
                batch.command.argument,
            ) = (subtype, address, argument);
            (batch.flight.lowest, batch.flight.highest) = (place, place);
        }
        let Batch {
            command, flight, ..
        } = batch;
        command.pages.try_room(1)?;
        if let Some(unit) = unit {
            command.units.try_room(1)?;
            let unnamed = |replaces| Unnamed {
                place,
                leaf: write.leaf,
                replaces,
            };
            match write.pointer {
                Pointer::Promised => flight.units.try_push(unnamed(None))?,
                Pointer::Physical(old) => flight.units.try_push(unnamed(Some(old.stamp)))?,
                _ => {}
            }
            command.units.try_push(unit)?;
        }
        (flight.lowest, flight.highest) = (flight.lowest.min(place), flight.highest.max(place));
        command.count += 1;
        Ok(())
    }

    /// Starts the command that a batch has gathered.
    pub(crate) fn send(&mut self, batch: &mut Batch) {
        if batch.command.count == 0 {
            return;
        }
        if self.flights.waiting().len() >= batch.flights {
            // A failure has aborted the volume.
            let _ = self.finish_oldest(1);
        }
        let (mut command, flight) = (take(&mut batch.command), take(&mut batch.flight));
        match self
            .require_changeable()
            .and_then(|()| self.flights.push(flight))
        {
            Ok(()) => self.store.device.start(command),
            Err(error) => end_pages(&mut command.pages, self.fail(error).errno()),
        }
    }

    /// Starts to write pages of a file, which come in the order of their blocks, and raises its size
    /// as far towards `size` as they reach. Each page is ended, now or by a later call.
    pub(crate) fn start_writes(
        &mut self,
        number: InodeNumber,
        size: u64,
        mut pages: Vec<(u64, Page)>,
    ) {
        let _no_fail = NoFail::enter();
        if let Some(((first, _), (last, _))) = pages.first().zip(pages.last()) {
            // A failure has aborted the volume, so that the steps fail too.
            let _ = self.finish_overlapping(number, *first..last.saturating_add(1));
        }
        // They are taken from the end.
        pages.reverse();
        let mut writes = take(&mut self.spares.writes);
        while !pages.is_empty() {
            let mut tried = pages.len();
            let placed = self.step(|volume| {
                writes.clear();
                volume.place_some(number, size, &pages, &mut writes, &mut tried)
            });
            if self.has_reservations() {
                let done = &pages[pages.len() - tried..];
                for run in done.chunk_by(|one, next| next.0.checked_add(1) == Some(one.0)) {
                    self.release_reserved(number, run[run.len() - 1].0..run[0].0.saturating_add(1));
                }
            }
            let done = from_fn(|| pages.pop()).take(tried).map(|(_, page)| page);
            if let Err(error) = placed {
                done.for_each(|page| page.end(error.errno()));
                continue;
            }
            let mut batch = self.begin_batch(MAX_UNITS, MAX_FLIGHTS);
            for (&write, page) in writes.iter().zip(done) {
                self.gather(&mut batch, write, page);
            }
            self.send(&mut batch);
        }
        self.spares.writes = writes;
    }

    /// One step, which takes space for the last of `pages`. It counts them in `tried`.
    #[inline(never)]
    fn place_some(
        &mut self,
        number: InodeNumber,
        size: u64,
        pages: &[(u64, Page)],
        writes: &mut Vec<Write>,
        tried: &mut usize,
    ) -> Result {
        let (inode, blocks) = self.file(number)?;
        let mut end = 0;
        for (count, &(index, _)) in pages.iter().rev().enumerate() {
            let is_reserved = self.is_reserved(number, index);
            // One that finds no space must not take others with it.
            let may_fail = !is_reserved
                && self.store.available() <= LEVELS.into()
                && !matches!(blocks.get(&mut self.store, index), Ok(pointer) if pointer != Pointer::Hole);
            if count > 0
                && (may_fail || self.store.transaction_is_full() || self.store.step_is_long())
            {
                break;
            }
            *tried = count + 1;
            self.store.spends_reserved = is_reserved;
            let prepared = self.prepare_write(&inode, blocks, index);
            self.store.spends_reserved = false;
            let (pointer, leaf) = prepared?;
            writes.try_push(Write {
                number,
                generation: inode.generation,
                index,
                pointer,
                leaf,
                argument: 0,
            })?;
            end = size.min((index + 1) * BLOCK as u64);
        }
        if end > inode.size.get() {
            self.modify_inode(blocks)?.size = end.into();
        }
        Ok(())
    }

    /// Deals with the writes that have ended, or waits for all. A failure aborts the volume.
    pub(crate) fn finish_writes(&mut self, wait: bool) {
        // Their pages hear of it.
        let _ = self.finish_oldest(if wait { usize::MAX } else { 0 });
    }

    pub(crate) fn finish_all(&mut self) -> Result {
        self.finish_oldest(usize::MAX)
    }

    /// The position of the last write in flight that may have any of `blocks`.
    pub(super) fn last_overlapping(
        &self,
        number: InodeNumber,
        blocks: Range<u64>,
    ) -> Option<usize> {
        let overlaps = |flight: &Flight| {
            flight.lowest < (number, blocks.end) && flight.highest >= (number, blocks.start)
        };
        self.flights.waiting().iter().rposition(overlaps)
    }

    /// Waits for the writes that may have any of `blocks`.
    pub(super) fn finish_overlapping(&mut self, number: InodeNumber, blocks: Range<u64>) -> Result {
        match self.last_overlapping(number, blocks) {
            Some(last) => self.finish_oldest(last + 1),
            None => Ok(()),
        }
    }

    /// Waits for `count` commands, and deals with them and with all others that have ended. So one
    /// that waits for garbage collection does not hold back the rest.
    fn finish_oldest(&mut self, count: usize) -> Result {
        if self.flights.waiting().is_empty() {
            return Ok(());
        }
        let (_no_fail, mut ended) = (NoFail::enter(), take(&mut self.spares.ended));
        while !self.flights.waiting().is_empty() {
            ended.try_room(1).map_err(|error| self.fail(error))?;
            let Some((position, command)) = self.store.device.link.reap(ended.len() < count) else {
                break;
            };
            ended.try_push((
                command,
                self.flights.remove(position).unwrap_or_default(),
                false,
            ))?;
        }
        let mut outcome = Ok(());
        for (command, _, is_written) in ended.iter_mut() {
            if outcome.is_ok() {
                outcome = self.store.device.complete(command);
            }
            *is_written = command.errno == 0;
        }
        // A name must be stored even if the caller would rather not wait for a read.
        let reads = self.store.set_reads(Reads::Allowed);
        for (command, flight, is_written) in ended.iter_mut() {
            if *is_written {
                let stored = self.store_names(command, flight);
                *is_written = stored.is_ok();
                outcome = outcome.and(stored);
            }
            end_pages(&mut command.pages, if *is_written { 0 } else { posix::EIO });
        }
        if let Some((command, flight, _)) = ended.last_mut() {
            command.units.clear();
            flight.units.clear();
            self.spares.pages = take(&mut command.pages);
            self.spares.units = take(&mut command.units);
            self.spares.places = take(&mut flight.units);
        }
        ended.clear();
        self.spares.ended = ended;
        self.store.set_reads(reads);
        outcome.map_err(|error| self.fail(error))
    }

    fn store_names(&mut self, command: &Command, flight: &Flight) -> Result {
        let mut file: Option<Blocks> = None;
        for (unit, unnamed) in command.units.iter().zip(flight.units.iter()) {
            if let Some(stamp) = unnamed.replaces {
                self.store.device.forget(stamp);
            }
            let ((number, index), pointer) = (unnamed.place, Pointer::Physical(unit.name));
            if let Some(leaf) = unnamed.leaf {
                leaf.set(&mut self.store, pointer)?;
                continue;
            }
            let blocks = match file.filter(|blocks| blocks.owner == number) {
                Some(blocks) => blocks,
                None => *file.insert(self.open_inode(number)?.1),
            };
            blocks.set(&mut self.store, index, pointer)?;
        }
        Ok(())
    }
}
