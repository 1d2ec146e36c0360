// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Emulated NAND: the cells, and the rules that real ones impose.

mod block;
mod faults;
mod journal;
mod scan;
mod system;
mod timing;
mod words;

pub(crate) use scan::{Header, Totals};

use super::{
    events::Events,
    operation::Operation,
    page_types::PageTypes,
    schedule::{Priority, Schedule},
    wear::Wear,
    Cell, Flash, Geometry, Journal, Label, Oob, RecordUpdate, Timing, UnitStates,
};
use crate::model::{base::prelude::*, interface::Interface, stats::StreamBytes};
use block::{BlockState, Stored};
use faults::Faults;
use journal::JournalArea;
use system::SystemArea;
use timing::{Caller, Plane};
use words::OwnPages;

const NOT_PROGRAMMED: Error = Error::Nand("the page has not been programmed");
const NOT_RESERVED: Error = Error::Nand("the block has not been reserved");
const OUT_OF_ORDER: Error = Error::Nand("the pages of a block go in order, once between erases");

/// The flash of one device.
#[derive(Clone)]
pub struct Nand<P: Platform> {
    geometry: Geometry,
    timing: Timing,
    /// Only where the page matters to an operation.
    types: Option<Boxed<P, PageTypes>>,
    blocks: Table<P, BlockState<P>>,
    system: SystemArea<P>,
    journal: JournalArea<P>,
    own: OwnPages<P>,
    schedule: Boxed<P, Schedule<P>>,
    planes: Array<P, Plane>,
    caller: Caller,
    /// The longest read that is of a part of a page, or 0.
    partial_bytes: u64,
    reuses_registers: bool,
    parity_stripe: u64,
    /// The blocks that have been programmed since their last erase.
    blocks_in_use: u64,
    has_extras: bool,
    is_raw: bool,
    /// The highest birth of a block, and the highest sequence number in an OOB or a record.
    births: u64,
    sequence: u64,
    faults: Faults,
    wear: Wear<P>,
    events: Events<P>,
    stats: Boxed<P, Stats>,
    /// For each placement stream and for 0, if there are any.
    streams: Array<P, StreamBytes>,
    memory: Memory,
}

impl<P: Platform> Nand<P> {
    /// Makes erased flash.
    #[inline(never)]
    pub fn new(config: &Config) -> Result<Self> {
        let (geometry, timing) = (config.geometry, config.timing);
        let map = config.map_layout;
        // Data that has been admitted is charged when its page is programmed, so leave room for one.
        let page = geometry.units_per_page * P::Payload::FOOTPRINT;
        let mut memory = Memory::new(config.ram_limit.saturating_sub(page));
        let mut nand = Self {
            types: None,
            geometry,
            timing,
            blocks: Table::new(geometry.blocks(), &mut memory)?,
            system: SystemArea::new(&geometry, &mut memory)?,
            journal: JournalArea::new(),
            own: OwnPages::new(map.pages, map.entries, &mut memory)?,
            schedule: off_stack::<P, _>(|| Schedule::new(config, &mut memory))?,
            planes: memory.array::<P, _>(geometry.planes)?,
            caller: Caller::default(),
            partial_bytes: 0,
            reuses_registers: config.settings.get(Key::RegisterReuse) != 0,
            parity_stripe: config.settings.get(Key::ParityStripe),
            blocks_in_use: 0,
            has_extras: !matches!(config.interface, Interface::Block | Interface::Zoned),
            is_raw: config.interface == Interface::Raw,
            births: 0,
            sequence: 0,
            faults: Faults::default(),
            events: Events::new(&mut memory)?,
            wear: Wear::new(geometry, &mut memory)?,
            stats: off_stack::<P, _>(|| Ok(Stats::default()))?,
            streams: memory.array::<P, _>(config.streams() + config.streams().min(1))?,
            memory,
        };
        nand.set_times(config)?;
        nand.configure(config.settings());
        Ok(nand)
    }

    /// Promises that no later operation is ready before `now`.
    #[inline]
    pub fn advance(&mut self, now: Nanos) {
        self.schedule.advance(now);
    }

    /// The flash's share of the device's statistics.
    pub fn stats(&self) -> Stats {
        let mut stats = Stats::clone(&self.stats);
        let erases = (0..self.geometry.blocks()).map(|block| self.erases(Block(block)));
        self.wear.report(|| erases.min().unwrap_or(0), &mut stats);
        self.report_health(&mut stats);
        stats.set(Stat::FlashSuspends, self.schedule.suspends);
        stats.set(Stat::FlashMultiPlane, self.schedule.joins);
        let taken = self.blocks_in_use + self.schedule.owed_erases();
        stats.set(
            Stat::FlashFreeBlocks,
            self.geometry.blocks().saturating_sub(taken),
        );
        stats.set(
            Stat::JournalBytes,
            8 * self.map_journal().words.len() as u64,
        );
        stats.set(Stat::RamBytes, self.memory.used());
        stats
    }

    /// The erases of the most worn block in each cell of a grid: first the number of its columns,
    /// then its rows. Planes go down, and the blocks of a plane across.
    pub fn wear_map(&self) -> &[u64] {
        &self.wear.map
    }

    #[inline]
    pub(crate) fn bytes_programmed(&self) -> u64 {
        self.stats.get(Stat::FlashBytesProgrammed)
    }

    /// Its share of one counter, without the work of [`Nand::stats`].
    pub(crate) fn counted(&self, stat: Stat) -> u64 {
        self.stats.get(stat)
    }

    pub(crate) fn events(&self) -> &Events<P> {
        &self.events
    }

    pub(crate) fn events_mut(&mut self) -> &mut Events<P> {
        &mut self.events
    }

    pub(crate) fn reset_stats(&mut self) {
        *self.stats = Stats::default();
        self.streams.fill(StreamBytes::default());
        (self.schedule.suspends, self.schedule.joins) = (0, 0);
    }

    /// The bytes of each placement stream, from 0, since the last reset. Empty without streams.
    pub fn streams(&self) -> &[StreamBytes] {
        &self.streams
    }

    pub(crate) fn count_written(&mut self, stream: u8, bytes: u64) {
        if let Some(stream) = self.streams.get_mut(usize::from(stream)) {
            stream.written += bytes;
        }
    }

    /// Runs `operation` on `state`, a block of `plane`, after those before it.
    #[inline(always)]
    fn run(
        schedule: &mut Schedule<P>,
        state: &mut BlockState<P>,
        plane: u64,
        operation: &Operation,
        ready: Nanos,
    ) -> Result<Nanos> {
        // What background work has yet to program is still where it came from, so a read need not wait.
        let before = match schedule.priority {
            Priority::HostRead if operation.is_read() => state.written_until,
            // It still waits for the erase.
            _ if schedule.may_reorder(operation) => state.busy_until.min(state.needed_until),
            _ => state.busy_until,
        };
        let done = schedule.book_after(plane, operation, ready, before)?;
        state.busy_until = state.busy_until.max(done);
        if !operation.is_read() && schedule.holds_up_reads() {
            state.written_until = done;
        }
        Ok(done)
    }

    /// The same for an operation that leaves nothing useful in the plane's register.
    fn run_on(&mut self, block: Block, operation: Operation, ready: Nanos) -> Result<Nanos> {
        let plane = self.geometry.plane_of(block);
        self.planes.at_mut(plane)?.register = None;
        let state = self.blocks.entry(block.0)?;
        Self::run(&mut self.schedule, state, plane, &operation, ready)
    }

    fn count_read(&mut self, operation: Operation) {
        self.stats.add(Stat::FlashReads, 1);
        self.stats.add(Stat::PlanesReadNs, operation.length().0);
    }

    #[inline]
    fn count_program(&mut self, operation: Operation) {
        self.stats.add(Stat::FlashPrograms, 1);
        self.stats
            .add(Stat::FlashBytesProgrammed, self.geometry.page_bytes());
        self.stats.add(Stat::PlanesProgramNs, operation.length().0);
    }

    fn count_erase(&mut self, operation: Operation) {
        self.stats.add(Stat::FlashErases, 1);
        self.stats.add(Stat::PlanesEraseNs, operation.length().0);
    }

    /// The state of the block of `page`, if that may be programmed with `units`.
    #[inline(always)]
    fn writable<'a>(
        blocks: &'a mut Table<P, BlockState<P>>,
        geometry: &Geometry,
        page: Page,
        units: usize,
    ) -> Result<&'a mut BlockState<P>> {
        if page.index >= geometry.pages_per_block || units as u64 > geometry.units_per_page {
            return Err(Error::OutOfRange);
        }
        let state = blocks.find_mut(page.block.0).ok_or(NOT_RESERVED)?;
        require(page.index >= state.next_page, OUT_OF_ORDER).map(|()| state)
    }
}

impl<P: Platform> Flash<P::Payload> for Nand<P> {
    fn reserve(&mut self, block: Block) -> Result {
        require(block.0 < self.geometry.blocks(), Error::OutOfRange)?;
        self.memory.for_flash(|memory| {
            self.blocks.reserve(block.0, memory)?;
            let (state, units) = (self.blocks.entry(block.0)?, self.geometry.units_per_block());
            if state.cells.is_some() {
                return Ok(());
            }
            if !self.is_raw {
                self.system.reserve(block, &self.geometry, memory)?;
            }
            if self.has_extras && state.extras.is_none() {
                state.extras = Some(memory.shared(units)?);
            }
            state.cells = Some(memory.shared(units)?);
            Ok(())
        })
    }

    #[inline(always)]
    fn read(&mut self, unit: Physical, ready: Nanos) -> Result<(Cell<P::Payload>, Nanos)> {
        let geometry = &self.geometry;
        let (block, offset) = geometry.split(unit);
        let (plane, index) = (geometry.plane_of(block), geometry.page_at(offset));

        let fetched = self.caller.fetched.filter(|&(at, _)| at == unit);
        let (mut operation, mut start) = (Operation::default(), ready);
        if fetched.is_none() {
            (operation, start) = self.read_of((plane, Page { block, index }), unit, ready)?;
            if self.faults.are_possible {
                operation = self.begin(operation)?.ok_or(Error::PowerOff)?;
            }
        }

        let state = self.blocks.find_mut(block.0).ok_or(NOT_PROGRAMMED)?;
        let cells = state.cells.as_ref().filter(|_| index < state.next_page);
        let stored = cells.ok_or(NOT_PROGRAMMED)?.at(offset)?;
        require(!stored.is_torn(), Error::Unreadable)?;
        let payload = stored.payload.clone();
        let oob = state.oob(offset).unwrap_or_default();
        let read_time = operation.length();
        let done = match fetched {
            Some((_, there)) => ready.max(there),
            None => {
                let done = Self::run(&mut self.schedule, state, plane, &operation, start)?;
                self.note_register((plane, unit), &operation, (ready, done))?;
                self.stats.add(Stat::FlashReads, operation.senses().into());
                self.stats.add(Stat::PlanesReadNs, read_time.0);
                done
            }
        };
        let cell = Cell {
            payload,
            oob,
            hint: Hint::default(),
            read_time,
        };
        Ok((cell, done + self.timing.ram))
    }

    #[inline(always)]
    fn program(
        &mut self,
        page: Page,
        cells: &mut [Cell<P::Payload>],
        ready: Nanos,
    ) -> Result<Nanos> {
        let (per_page, ready) = (self.geometry.units_per_page, ready + self.timing.ram);
        let mut operation = self.program_of(page);
        if self.faults.are_possible {
            Self::writable(&mut self.blocks, &self.geometry, page, cells.len())?;
            operation = self.faults_of_program(page, ready)?;
        }
        let state = Self::writable(&mut self.blocks, &self.geometry, page, cells.len())?;
        let stored = state.cells.as_mut().ok_or(NOT_RESERVED)?;
        let (mut new, mut copies) = (0, 0);
        for (offset, cell) in (page.index * per_page..).zip(cells) {
            if cell.is_copy() {
                copies += 1;
                self.stats.add(Stat::PlanesCopyReadNs, cell.read_time.0);
            } else {
                new += u64::from(!cell.is_padding());
            }
            if cell.payload.is_some() {
                self.memory.charge(P::Payload::FOOTPRINT);
            }
            self.sequence = self.sequence.max(cell.oob.sequence);
            *stored.at_mut(offset)? = Stored {
                payload: cell.payload.take(),
                logical: cell.oob.logical,
                sequence: cell.oob.sequence,
            };
            if let Some(extras) = &mut state.extras {
                *extras.at_mut(offset)? = (cell.oob.moved_from, cell.oob.metadata);
            }
        }
        state.next_page = page.index + 1;
        if state.birth == 0 {
            (self.births, self.blocks_in_use) = (self.births + 1, self.blocks_in_use + 1);
            state.birth = self.births;
        }

        let plane = self.geometry.plane_of(page.block);
        self.planes.at_mut(plane)?.register = None;
        let done = Self::run(&mut self.schedule, state, plane, &operation, ready)?;
        self.count_program(operation);
        if copies > 0 {
            let share = match new {
                0 => operation.length().0,
                _ => operation.length().0 * copies / (copies + new),
            };
            self.stats.add(Stat::PlanesCopyProgramNs, share);
        }
        if self.parity_stripe > 0 {
            self.add_parity(page, ready)?;
        }
        Ok(done)
    }

    fn erase(&mut self, block: Block, ready: Nanos) -> Result<Nanos> {
        self.reserve(block)?;
        self.check_block(block)?;
        let operation = self.begin(self.timing.erase())?;
        let state = self.blocks.entry(block.0)?;
        self.blocks_in_use -= u64::from(state.birth > 0);
        state.wipe(&mut self.memory);
        let (ready, erases) = (ready.max(state.needed_until), state.erases);

        // A spare comes erased.
        let outcome = operation.ok_or(Error::PowerOff).and_then(|operation| {
            self.count_erase(operation);
            let done = self.run_on(block, operation, ready)?;
            self.blocks.entry(block.0)?.needed_until = done;
            Ok((done, self.erase_succeeds(block, erases)?))
        });
        let (state, geometry) = (self.blocks.entry(block.0)?, &self.geometry);
        match outcome {
            Ok((_, true)) => {
                state.erases += 1;
                self.wear.note(block, state.erases);
            }
            Ok((_, false)) => {}
            Err(_) => state.tear(0..geometry.pages_per_block, geometry.units_per_page),
        }
        outcome.map(|(done, _)| done)
    }

    #[inline]
    fn release(&mut self, unit: Physical, superseded: Nanos) -> Result {
        let (block, offset) = self.geometry.split(unit);
        let state = self.blocks.find_mut(block.0).ok_or(NOT_PROGRAMMED)?;
        let cell = state.cells.as_mut().ok_or(NOT_PROGRAMMED)?.at_mut(offset)?;
        if cell.payload.take().is_some() {
            self.memory.refund(P::Payload::FOOTPRINT);
        }
        state.needed_until = state.needed_until.max(superseded);
        Ok(())
    }

    fn reserve_words(&mut self, number: u64) -> Result {
        self.own.reserve(number, &mut self.memory).map(drop)
    }

    fn program_words(
        &mut self,
        page: Page,
        number: u64,
        ready: Nanos,
    ) -> Result<(&mut [u64], Nanos)> {
        self.program_own(page, number, ready)
    }

    fn words(&self, unit: Physical) -> Result<&[u64]> {
        self.own_words(unit)
    }

    fn begin_collection(&mut self, plane: u64) {
        self.schedule.begin_collection(plane);
    }

    fn end_collection(&mut self, room: u64) {
        self.schedule.end_collection(room);
    }

    #[inline]
    fn set_collecting(&mut self, is_collecting: bool) -> bool {
        core::mem::replace(&mut self.schedule.is_collection, is_collecting)
    }

    fn pad(&mut self, plane: u64, row: u64, ready: Nanos) -> Result<Nanos> {
        self.program_padding(plane, row, ready)
    }

    fn label(&mut self, block: Block, label: Label) -> Result {
        self.blocks.entry(block.0).map(|state| state.label = label)
    }

    fn record(
        &mut self,
        update: RecordUpdate<'_>,
        states: &impl UnitStates,
        ready: Nanos,
    ) -> Result<Nanos> {
        self.write_record(update, states, ready)
    }

    fn journal(&self) -> Result<Journal<'_>> {
        Ok(self.map_journal())
    }

    fn append_journal(
        &mut self,
        update: (&[u64], u64),
        states: &impl UnitStates,
        ready: Nanos,
    ) -> Result<Nanos> {
        self.write_journal(update, states, ready)
    }

    #[inline(always)]
    fn inspect(&self, unit: Physical) -> Option<Oob> {
        let (block, offset) = self.geometry.split(unit);
        let oob = self.blocks.find(block.0)?.oob(offset)?;
        (oob.sequence != 0).then_some(oob)
    }

    fn latest_birth(&self) -> u64 {
        self.births
    }

    fn birth(&self, block: Block) -> u64 {
        self.blocks.find(block.0).map_or(0, |state| state.birth)
    }

    fn erases(&self, block: Block) -> u64 {
        self.blocks.find(block.0).map_or(0, |state| state.erases)
    }

    fn total_erases(&self) -> u64 {
        self.wear.sum
    }

    fn count(&mut self, work: Work) {
        if let Work::Streamed(stream, pages) = work {
            if let Some(stream) = self.streams.get_mut(usize::from(stream)) {
                stream.programmed += pages * self.geometry.page_bytes();
            }
        }
        self.stats.record(work);
        self.events.raise(work, self.schedule.now());
    }

    #[inline]
    fn memory(&mut self) -> &mut Memory {
        &mut self.memory
    }
}
