// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A raw device, as the flash under an FTL in this process.
//!
//! The FTL runs ahead of the device and waits for nothing. Each of its operations is queued, after
//! those that it depends on:
//!
//! | Operation | Comes after |
//! |---|---|
//! | A read | Nothing: until a page is on the device, it is read from its buffers. |
//! | A copy | The erase of its block, and its reads. |
//! | A host's page | The erase of its block, and the plane's share of garbage collection so far. |
//! | An erase | The reads and programs of its block. What was copied from there is then in RAM. |

use super::{
    buffer::Buffer,
    queue::{Location, Queue},
    scheduler::Priority,
};
use crate::Channel;
use flashbed_ftl::{
    error::{Error, Result},
    flash::{Cell, Flash, Geometry, Label, Nand, Oob, RecordUpdate, UnitStates},
    heap::Heap,
    memory::Memory,
    stats::Work,
    types::{Block, Nanos, Page, Physical},
};
use std::{
    borrow::{Borrow, BorrowMut},
    collections::{HashMap, VecDeque},
};

type Shadow = Nand<Heap<Buffer>>;

/// What the FTL has done to a block since it last erased it.
#[derive(Default)]
struct BlockState {
    erase: Option<u64>,
    /// For each page, by the FTL's index.
    pages: Vec<Location>,
    /// What the next erase waits for.
    users: Vec<u64>,
}

/// The copies and erases of a plane that no page of the host has waited for yet.
#[derive(Clone, Default)]
struct Debt {
    /// What the next page waits for.
    due: Vec<u64>,
    later: VecDeque<u64>,
}

impl Debt {
    /// What a page of the host waits for, if its block has `room` for so many with it.
    ///
    /// That spreads a victim over the pages that it has freed, and is the back-pressure: the next
    /// victim is not chosen before those are used.
    fn take_share(&mut self, room: u64) -> Vec<u64> {
        let share = self.later.len().div_ceil(room as usize);
        std::mem::replace(&mut self.due, self.later.drain(..share).collect())
    }
}

pub(super) struct RawFlash<C> {
    pub(super) queue: Queue<C>,
    geometry: Geometry,
    /// The host's record of the flash: OOBs and erase counts, but no data. It takes no time.
    shadow: Shadow,
    blocks: HashMap<u64, BlockState>,
    /// The data of each page that may not be on the device, by the number of its program.
    unwritten: HashMap<u64, (Page, Vec<Buffer>)>,
    /// The reverse, by block and index.
    programs: HashMap<(u64, u64), u64>,
    debts: Vec<Debt>,
    /// The reads that are not for a copy, and the host's pages, since they were last taken.
    pub(super) reads: Vec<u64>,
    pub(super) host_pages: Vec<u64>,
}

impl<C: Channel> RawFlash<C> {
    /// `geometry` is the FTL's, and that of the `shadow`.
    pub(super) fn new(queue: Queue<C>, geometry: Geometry, shadow: Shadow) -> Self {
        Self {
            queue,
            geometry,
            shadow,
            blocks: HashMap::new(),
            unwritten: HashMap::new(),
            programs: HashMap::new(),
            debts: vec![Debt::default(); geometry.planes as usize],
            reads: Vec::new(),
            host_pages: Vec::new(),
        }
    }

    /// The operation `id` has succeeded, so if it is a program, its buffers are needed no more.
    pub(super) fn drop_buffers(&mut self, id: u64) {
        if let Some((page, _)) = self.unwritten.remove(&id) {
            let key = (page.block.0, page.index);
            // The FTL may have erased the block and programmed the page again.
            if self.programs.get(&key) == Some(&id) {
                self.programs.remove(&key);
            }
        }
    }

    /// Keeps `block` from being erased before the operation `id` has finished.
    fn hold(&mut self, block: Block, id: u64) {
        let users = &mut self.blocks.entry(block.0).or_default().users;
        // Only before it would grow, so that this takes constant time on average.
        if users.len() == users.capacity() {
            users.retain(|&user| self.queue.scheduler.is_pending(user));
            users.reserve(users.len());
        }
        users.push(id);
    }

    fn debt(&mut self, block: Block) -> &mut Debt {
        &mut self.debts[self.geometry.plane_of(block) as usize]
    }

    /// The buffer of the unit at `offset` in `page`, which has `oob`.
    fn fetch(&mut self, page: Page, offset: u64, oob: &Oob) -> Option<Buffer> {
        let location = self.blocks.get(&page.block.0)?;
        let Some(start) = location.pages.get(page.index as usize)?.get().copied() else {
            let program = self.programs.get(&(page.block.0, page.index))?;
            return self.unwritten.get(program)?.1.get(offset as usize).cloned();
        };
        let address = Physical(start.0 + offset);
        let buffer = self.queue.read(page, address, oob.sequence);
        self.hold(page.block, buffer.read?);
        Some(buffer)
    }
}

impl<C: Channel> Flash<Buffer> for RawFlash<C> {
    fn reserve(&mut self, block: Block) -> Result {
        self.shadow.reserve(block)
    }

    fn read(&mut self, unit: Physical, ready: Nanos) -> Result<(Cell<Buffer>, Nanos)> {
        let (mut cell, done) = self.shadow.read(unit, ready)?;
        let (block, offset) = self.geometry.split(unit);
        let per_page = self.geometry.units_per_page;
        let index = offset / per_page;
        let mut buffer = self
            .fetch(Page { block, index }, offset % per_page, &cell.oob)
            .ok_or(Error::Corrupt("a page is neither on flash nor in RAM"))?;
        buffer.is_fetched = true;
        self.reads.extend(buffer.read);
        cell.payload = Some(buffer);
        Ok((cell, done))
    }

    fn program(&mut self, page: Page, cells: &mut [Cell<Buffer>], ready: Nanos) -> Result<Nanos> {
        let zeros = || Buffer::holding(Ok(None));
        let take = |cell: &mut Cell<_>| (cell.oob, cell.payload.take().unwrap_or_else(zeros));
        let units = Vec::from_iter(cells.iter_mut().map(take));
        let done = self.shadow.program(page, cells, ready)?;
        let buffers = Vec::from_iter(units.iter().map(|(_, buffer)| buffer.clone()));

        let is_copy = buffers.iter().any(|buffer| buffer.is_fetched);
        let (priority, mut after) = if is_copy {
            let is_copied = |id: &u64| buffers.iter().any(|buffer| buffer.read == Some(*id));
            self.reads.retain(|id| !is_copied(id));
            (Priority::Background, Vec::new())
        } else {
            let room = self.geometry.pages_per_block - page.index;
            (Priority::Host, self.debt(page.block).take_share(room))
        };

        let (state, location) = (
            self.blocks.entry(page.block.0).or_default(),
            Location::default(),
        );
        after.extend(state.erase);
        state.pages.resize(page.index as usize, Location::default());
        state.pages.push(location.clone());
        let id = self
            .queue
            .program(page.block, (units, location), priority, after);
        self.unwritten.insert(id, (page, buffers));
        self.programs.insert((page.block.0, page.index), id);
        self.hold(page.block, id);
        if is_copy {
            self.debt(page.block).later.push_back(id);
        } else {
            self.host_pages.push(id);
        }
        Ok(done)
    }

    fn erase(&mut self, block: Block, ready: Nanos) -> Result<Nanos> {
        let done = self.shadow.erase(block, ready)?;
        let state = self.blocks.entry(block.0).or_default();
        let BlockState {
            erase, mut users, ..
        } = std::mem::take(state);
        users.extend(erase);
        let id = self.queue.erase(block, &users);
        state.erase = Some(id);
        self.debt(block).later.push_back(id);
        Ok(done)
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

    fn latest_birth(&self) -> u64 {
        self.shadow.latest_birth()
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

impl<C> Borrow<Shadow> for RawFlash<C> {
    fn borrow(&self) -> &Shadow {
        &self.shadow
    }
}

impl<C> BorrowMut<Shadow> for RawFlash<C> {
    fn borrow_mut(&mut self) -> &mut Shadow {
        &mut self.shadow
    }
}
