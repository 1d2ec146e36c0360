// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A raw device, as the flash under an FTL in this process.

use crate::{
    abi::{FLASHBED_MAX_COMMANDS, FLASHBED_RAW_ERASE, FLASHBED_RAW_PROGRAM, FLASHBED_RAW_READ},
    local::Home,
    Channel, Command, Descriptor,
};
use flashbed_ftl::{
    error::{Error, Result},
    flash::{Cell, Flash, Label, Nand, Oob, RecordUpdate, UnitStates},
    heap::Unit,
    memory::Memory,
    stats::Work,
    types::{Block, Nanos, Page, Physical},
};
use std::{
    borrow::{Borrow, BorrowMut},
    collections::{BTreeMap, HashSet},
    io,
};

/// Programs and erases are left in flight, so that planes overlap. Reads are waited for.
pub(super) struct RawFlash<C> {
    pub(super) channel: C,
    /// The host's record of the flash: OOBs, wear and counters, but no data.
    shadow: Nand<Home>,
    /// The blocks that are known to have been erased.
    known: HashSet<u64>,
    /// The block of each operation in flight, by its tag.
    in_flight: BTreeMap<u64, Block>,
    pub(super) last_tag: u64,
    /// The errno of the first operation that failed. The FTL cannot go on after it.
    pub(super) failure: Option<i32>,
}

impl<C: Channel> RawFlash<C> {
    pub(super) fn new(channel: C, shadow: Nand<Home>) -> Self {
        Self {
            channel,
            shadow,
            known: HashSet::new(),
            in_flight: BTreeMap::new(),
            last_tag: 0,
            failure: None,
        }
    }

    fn fail(&mut self, error: io::Error) -> Error {
        Error::Device(
            *self
                .failure
                .get_or_insert(error.raw_os_error().unwrap_or(libc::EIO)),
        )
    }

    /// Whether the operations up to `tag` have all finished.
    pub(super) fn has_finished(&self, tag: u64) -> bool {
        self.in_flight
            .first_key_value()
            .is_none_or(|(&first, _)| first > tag)
    }

    /// Takes one finished operation, and returns whether there was one.
    pub(super) fn reap(&mut self, wait: bool) -> Result<bool> {
        let Some(completion) = self.channel.reap(wait).map_err(|error| self.fail(error))? else {
            return Ok(false);
        };
        self.in_flight.remove(&completion.command.tag);
        completion
            .status()
            .map(|()| true)
            .map_err(|error| self.fail(error))
    }

    /// Commands in flight may run in any order, so one that depends on others waits for them.
    fn wait_for(&mut self, depends_on: impl Fn(Block) -> bool) -> Result {
        let is_full = |flash: &Self| flash.in_flight.len() >= FLASHBED_MAX_COMMANDS as usize;
        while (is_full(self) || self.in_flight.values().any(|&block| depends_on(block)))
            && self.reap(true)?
        {}
        Ok(())
    }

    fn start(&mut self, block: Block, command: Command) -> Result {
        self.wait_for(|other| other == block)?;
        self.last_tag += 1;
        self.channel
            .submit(command.with_tag(self.last_tag))
            .map_err(|error| self.fail(error))?;
        self.in_flight.insert(self.last_tag, block);
        Ok(())
    }

    fn units_per_block(&self) -> u64 {
        u64::from(self.channel.info().pages_per_block)
            * u64::from(self.channel.info().units_per_page)
    }

    fn start_erase(&mut self, block: Block) -> Result {
        self.start(
            block,
            Command::new(FLASHBED_RAW_ERASE, block.0 * self.units_per_block(), 1),
        )
    }
}

impl<C: Channel> Flash<Unit> for RawFlash<C> {
    /// The device may have been used before, so a block is erased ahead of its first use.
    fn reserve(&mut self, block: Block) -> Result {
        self.shadow.reserve(block)?;
        if self.known.insert(block.0) {
            self.start_erase(block)?;
        }
        Ok(())
    }

    fn read(&mut self, unit: Physical, ready: Nanos) -> Result<(Cell<Unit>, Nanos)> {
        let (mut cell, done) = self.shadow.read(unit, ready)?;
        let block = Block(unit.0 / self.units_per_block());
        self.wait_for(|other| other == block)?;
        let read = Command::on_units(FLASHBED_RAW_READ, vec![Descriptor::default()])
            .at(unit.0)
            .with_room(self.channel.info());
        let read = self
            .channel
            .run(read)
            .map_err(|error| self.fail(error))?
            .command;
        (cell.payload, cell.oob) = (Some(Unit(read.data.into())), read.units[0].into());
        Ok((cell, done))
    }

    fn program(&mut self, page: Page, cells: &mut [Cell<Unit>], ready: Nanos) -> Result<Nanos> {
        let info = self.channel.info();
        let address =
            page.block.0 * self.units_per_block() + page.index * u64::from(info.units_per_page);
        let units = cells.iter().map(|cell| cell.oob.into()).collect();
        let mut command = Command::on_units(FLASHBED_RAW_PROGRAM, units)
            .at(address)
            .with_room(info);
        for (bytes, cell) in command
            .data
            .chunks_mut(info.unit_bytes)
            .zip(cells.iter_mut())
        {
            if let Some(payload) = cell.payload.take() {
                bytes.copy_from_slice(&payload.0);
            }
        }
        let done = self.shadow.program(page, cells, ready)?;
        self.start(page.block, command).map(|()| done)
    }

    fn erase(&mut self, block: Block, ready: Nanos) -> Result<Nanos> {
        // What supersedes its data may be on any plane.
        self.wait_for(|_| true)?;
        self.start_erase(block)?;
        self.shadow.erase(block, ready)
    }

    fn release(&mut self, unit: Physical, superseded: Nanos) -> Result {
        self.shadow.release(unit, superseded)
    }

    fn label(&mut self, block: Block, label: Label) -> Result {
        self.shadow.label(block, label)
    }

    /// The host's FTL starts empty each time, so nothing would read it.
    fn record(&mut self, _: RecordUpdate<'_>, _: &impl UnitStates, ready: Nanos) -> Result<Nanos> {
        Ok(ready)
    }

    fn birth(&self, block: Block) -> u64 {
        self.shadow.birth(block)
    }

    fn inspect(&self, unit: Physical) -> Option<Oob> {
        self.shadow.inspect(unit)
    }

    fn erases(&self, block: Block) -> u64 {
        self.shadow.erases(block)
    }

    fn total_erases(&self) -> u64 {
        self.shadow.total_erases()
    }

    fn count(&mut self, work: Work) {
        self.shadow.count(work);
    }

    fn memory(&mut self) -> &mut Memory {
        self.shadow.memory()
    }
}

impl<C> Borrow<Nand<Home>> for RawFlash<C> {
    fn borrow(&self) -> &Nand<Home> {
        &self.shadow
    }
}

impl<C> BorrowMut<Nand<Home>> for RawFlash<C> {
    fn borrow_mut(&mut self) -> &mut Nand<Home> {
        &mut self.shadow
    }
}
