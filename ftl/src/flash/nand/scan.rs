// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What power-on and images see of the flash, and how an image puts it back.

use super::Nand;
use crate::model::{
    base::prelude::*,
    flash::{Cell, Flash, Label},
};

/// What a block's first and last pages say about it, and its wear.
#[derive(Clone, Copy, Default)]
pub(crate) struct Header {
    pub(crate) next_page: u64,
    /// Blocks are numbered from 1 as they are first programmed after an erase. 0 if it has no data.
    pub(crate) birth: u64,
    pub(crate) label: Label,
    pub(crate) erases: u64,
    pub(crate) is_bad: bool,
}

/// What the flash knows beyond its blocks and records.
pub(crate) type Totals = [u64; 7];

impl<P: Platform> Nand<P> {
    /// `None` for a block that has never been in use.
    pub(crate) fn header(&self, block: Block) -> Option<Header> {
        let state = self.blocks.find(block.0)?;
        state.cells.as_ref().map(|_| Header {
            next_page: state.next_page,
            birth: state.birth,
            label: state.label,
            erases: state.erases,
            is_bad: state.is_bad,
        })
    }

    /// The first block from `from` on that has been in use.
    pub(crate) fn next_block(&self, mut from: u64) -> Option<(Block, Header)> {
        loop {
            from = self.blocks.next_reserved(from, self.geometry.blocks())?;
            match self.header(Block(from)) {
                Some(header) => return Some((Block(from), header)),
                None => from += 1,
            }
        }
    }

    /// The highest sequence number that it has seen.
    pub(crate) fn sequence(&self) -> u64 {
        self.sequence
    }

    /// When all that has been issued is done.
    pub(crate) fn idle_at(&self) -> Nanos {
        self.schedule.idle_at()
    }

    /// Pays for reading the OOB of a page of `block`, and returns when that is done.
    pub(crate) fn read_oob(&mut self, block: Block, ready: Nanos) -> Result<Nanos> {
        let operation = self.begin(self.timing.read_oob())?.ok_or(Error::PowerOff)?;
        self.count_read(operation);
        self.run_on(block, operation, ready)
    }

    /// The cell at `unit`, at no cost. It is `None` if it is torn.
    pub(crate) fn peek(&self, unit: Physical) -> Result<Option<Cell<P::Payload>>> {
        let (block, offset) = self.geometry.split(unit);
        let state = self.blocks.find(block.0).ok_or(Error::OutOfRange)?;
        let stored = state.cells.as_ref().ok_or(Error::OutOfRange)?.at(offset)?;
        let oob = state.oob(offset).unwrap_or_default();
        Ok((!stored.is_torn()).then(|| Cell::new(stored.payload.clone(), oob)))
    }

    pub(crate) fn totals(&self) -> Totals {
        let [retired, max, sum, squares] = self.wear.totals();
        let (births, sequence, grown_bad) = (self.births, self.sequence, self.faults.grown_bad);
        [births, sequence, grown_bad, retired, max, sum, squares]
    }

    pub(crate) fn restore_totals(&mut self, [births, sequence, grown_bad, wear @ ..]: Totals) {
        (self.births, self.sequence, self.faults.grown_bad) = (births, sequence, grown_bad);
        self.wear.restore_totals(wear);
    }

    /// For a block that has not been restored yet.
    pub(crate) fn restore_block(&mut self, block: Block, header: Header) -> Result {
        self.reserve(block)?;
        let state = self.blocks.entry(block.0)?;
        Header {
            next_page: state.next_page,
            birth: state.birth,
            label: state.label,
            erases: state.erases,
            is_bad: state.is_bad,
        } = header;
        self.births = self.births.max(header.birth);
        self.blocks_in_use += u64::from(header.birth > 0);
        self.wear.restore_block(block, header.erases);
        Ok(())
    }

    /// For a unit that has not been restored yet. `None` tears it.
    pub(crate) fn restore_unit(
        &mut self,
        unit: Physical,
        cell: Option<Cell<P::Payload>>,
    ) -> Result {
        let (block, offset) = self.geometry.split(unit);
        let state = self.blocks.entry(block.0)?;
        let cells = state.cells.as_mut().ok_or(Error::OutOfRange)?;
        let stored = cells.at_mut(offset)?;
        let Some(Cell { payload, oob, .. }) = cell else {
            stored.logical = super::block::TORN;
            return Ok(());
        };
        if payload.is_some() {
            self.memory.admit(P::Payload::FOOTPRINT)?;
            self.memory.charge(P::Payload::FOOTPRINT);
        }
        (stored.payload, stored.logical, stored.sequence) = (payload, oob.logical, oob.sequence);
        if let Some(extras) = &mut state.extras {
            *extras.at_mut(offset)? = (oob.moved_from, oob.metadata);
        }
        self.sequence = self.sequence.max(oob.sequence);
        Ok(())
    }

    /// For a segment with a block that has been restored.
    pub(crate) fn restore_record(
        &mut self,
        segment: u64,
        words: impl Iterator<Item = u64>,
    ) -> Result {
        let slot = self.system.records.find_mut(segment);
        let record = slot.and_then(Option::as_mut).ok_or(Error::OutOfRange)?;
        fill_from(record, words);
        let record = self.system.get(segment);
        self.sequence = self.sequence.max(record.sequence());
        self.system.latest = self.system.latest.max((record.number(), segment));
        Ok(())
    }

    /// Makes it as if nothing that has been done had taken any time.
    pub(crate) fn forget_time(&mut self) -> Result {
        self.schedule.clear();
        self.planes.fill(Default::default());
        let mut from = 0;
        while let Some((block, _)) = self.next_block(from) {
            let state = self.blocks.entry(block.0)?;
            [state.busy_until, state.written_until, state.needed_until] = [Nanos(0); 3];
            from = block.0 + 1;
        }
        Ok(())
    }
}
