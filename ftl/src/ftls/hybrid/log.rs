// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The map of the log blocks that are out of order: an entry for each unit of the log, and no more.

use crate::model::{hash::GOLDEN_RATIO, prelude::*};

#[derive(Clone, Copy, Default)]
struct Entry {
    unit: Logical,
    /// The next live entry with the same hash.
    next: Link,
    mark: u8,
}

#[derive(Clone, Copy, Default)]
struct LogBlock {
    block: Link,
    /// The entries written since it was opened, live or not.
    written: u64,
    /// If it is vacant, the slot that was cleared before it.
    cleared: Link,
}

/// The log has a fixed number of *slots*, each for one block and the entries of its units.
/// The live entries are chained from a hash table, so that a look-up need not search the log.
#[derive(Clone)]
pub(super) struct LogMap<P: Platform> {
    geometry: Geometry,
    slots: Table<P, LogBlock>,
    entries: Table<P, Entry>,
    chains: Table<P, Link>,
    slot_count: u64,
    /// Slots from this one on have never had a block.
    untouched: u64,
    /// The slot that was cleared last, and has not been taken again.
    cleared: Link,
    blocks_in_use: u64,
    written: u64,
}

impl<P: Platform> LogMap<P> {
    pub(super) fn new(geometry: Geometry, slot_count: u64, memory: &mut Memory) -> Result<Self> {
        let units = slot_count * geometry.units_per_block();
        Ok(Self {
            geometry,
            slots: Table::new(slot_count, memory)?,
            entries: Table::new(units, memory)?,
            chains: Table::new(units, memory)?,
            slot_count,
            untouched: 0,
            cleared: Link::NONE,
            blocks_in_use: 0,
            written: 0,
        })
    }

    /// The entries that firmware would hold: one for each unit written to a block of the log.
    pub(super) fn written(&self) -> u64 {
        self.written
    }

    /// Blocks are scattered, but the units of one stay together, to touch little memory.
    fn chain(&self, unit: Logical) -> u64 {
        let per_block = self.geometry.units_per_block();
        let scattered = (unit.0 / per_block).wrapping_mul(GOLDEN_RATIO) >> 24;
        scattered % self.slot_count * per_block + (unit.0 + scattered) % per_block
    }

    /// Takes the memory that inserting `unit` needs.
    pub(super) fn reserve(&mut self, unit: Logical, memory: &mut Memory) -> Result {
        self.chains.reserve(self.chain(unit), memory)
    }

    pub(super) fn blocks_in_use(&self) -> u64 {
        self.blocks_in_use
    }

    /// A slot without a block, with the memory that filling it needs.
    pub(super) fn vacant_slot(&mut self, memory: &mut Memory) -> Result<u64> {
        if let Some(slot) = self.cleared.get() {
            return Ok(slot);
        }
        let has_room = self.untouched < self.slot_count;
        ensure(has_room, "the log has too many blocks")?;
        let per_block = self.geometry.units_per_block();
        for offset in 0..per_block {
            self.entries
                .reserve(self.untouched * per_block + offset, memory)?;
        }
        self.slots.reserve(self.untouched, memory)?;
        Ok(self.untouched)
    }

    /// Gives the vacant `slot` to `block`.
    pub(super) fn assign(&mut self, slot: u64, block: Block) -> Result {
        let taken = self.slots.entry(slot)?;
        (taken.block, self.cleared) = (Link::to(block.0), taken.cleared);
        self.untouched = self.untouched.max(slot + 1);
        self.blocks_in_use += 1;
        Ok(())
    }

    /// Vacates `slot`, none of whose entries is live.
    pub(super) fn clear(&mut self, slot: u64) -> Result {
        let vacant = LogBlock {
            cleared: core::mem::replace(&mut self.cleared, Link::to(slot)),
            ..LogBlock::default()
        };
        self.written -= core::mem::replace(self.slots.entry(slot)?, vacant).written;
        self.blocks_in_use -= 1;
        Ok(())
    }

    /// The unit that was written at `offset` of the block in `slot`, and its mark.
    pub(super) fn entry_at(&self, slot: u64, offset: u64) -> (Logical, u8) {
        let index = slot * self.geometry.units_per_block() + offset;
        let entry = self.entries.get(index);
        (entry.unit, entry.mark)
    }

    /// Notes that `unit`, which has no live entry, is at `offset` of the block in `slot`.
    pub(super) fn insert(&mut self, unit: Logical, (slot, offset): (u64, u64), mark: u8) -> Result {
        let index = slot * self.geometry.units_per_block() + offset;
        let next = core::mem::replace(self.chains.entry(self.chain(unit))?, Link::to(index));
        *self.entries.entry(index)? = Entry { unit, next, mark };
        self.count_entry(slot)
    }

    /// Counts an entry of the block in `slot`, live or not.
    pub(super) fn count_entry(&mut self, slot: u64) -> Result {
        self.slots.entry(slot)?.written += 1;
        self.written += 1;
        Ok(())
    }

    /// The live entry of `unit`, after the one before it in its chain.
    fn search(&self, unit: Logical) -> Option<(Option<u64>, u64)> {
        let (mut previous, mut index) = (None, self.chains.get(self.chain(unit)).get()?);
        loop {
            let entry = self.entries.get(index);
            if entry.unit == unit {
                return Some((previous, index));
            }
            (previous, index) = (Some(index), entry.next.get()?);
        }
    }

    fn place(&self, index: u64) -> Option<Physical> {
        let per_block = self.geometry.units_per_block();
        let block = self.slots.get(index / per_block).block.block()?;
        Some(self.geometry.unit(block, index % per_block))
    }

    pub(super) fn locate(&self, unit: Logical) -> Option<Physical> {
        self.place(self.search(unit)?.1)
    }

    /// Ends the live entry of `unit`, if it has one, and returns where it pointed and its mark.
    pub(super) fn remove(&mut self, unit: Logical) -> Result<Option<(Physical, u8)>> {
        let Some((previous, index)) = self.search(unit) else {
            return Ok(None);
        };
        let Entry { next, mark, .. } = self.entries.get(index);
        match previous {
            Some(previous) => self.entries.entry(previous)?.next = next,
            None => *self.chains.entry(self.chain(unit))? = next,
        }
        self.place(index)
            .map(|place| Some((place, mark)))
            .ok_or(Error::Corrupt("a log entry has no block"))
    }

    /// Where each live entry points.
    pub(super) fn places(&self) -> impl Iterator<Item = Option<Physical>> + '_ {
        let next = |&index: &u64| self.entries.get(index).next.get();
        let chain = move |(_, head): (u64, &Link)| core::iter::successors(head.get(), next);
        let live = self.chains.iter().flat_map(chain);
        live.map(|index| self.place(index))
    }
}
