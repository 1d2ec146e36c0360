// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The write buffer: controller RAM in which writes finish before they are on flash.

use crate::model::{hash, prelude::*};
use core::ops::Range;

#[derive(Clone)]
struct Slot<T> {
    /// Padding once it has left, or was discarded.
    cell: Cell<T>,
    /// The next slot whose unit has the same hash.
    next: Link,
    /// When its data is in the buffer.
    arrived: Nanos,
}

impl<T> Default for Slot<T> {
    fn default() -> Self {
        Self {
            cell: Cell::default(),
            next: Link::NONE,
            arrived: Nanos(0),
        }
    }
}

/// The newest half of the buffer, a ring. It waits, however long, so that a missing flush does lose
/// data. The other half is on its way to the flash: see `back_pressure.rs`.
#[derive(Clone)]
pub(crate) struct WriteBuffer<P: Platform> {
    slots: Array<P, Slot<P::Payload>>,
    chains: Array<P, Link>,
    /// The slots that have been sent on, and those that have been taken. Both only grow.
    sent: u64,
    taken: u64,
    /// The units that wait, all different.
    waiting: u64,
    /// When all that has been sent on is on flash.
    pub(super) durable: Nanos,
}

impl<P: Platform> WriteBuffer<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let slots =
            (config.settings.get(Key::WriteBuffer) / config.geometry.unit_bytes).div_ceil(2);
        Ok(Self {
            slots: memory.array::<P, _>(slots)?,
            chains: memory.array::<P, _>(slots)?,
            sent: 0,
            taken: 0,
            waiting: 0,
            durable: Nanos(0),
        })
    }

    #[inline]
    pub(super) fn exists(&self) -> bool {
        !self.slots.is_empty()
    }

    pub(super) fn waiting(&self) -> u64 {
        self.waiting
    }

    /// The units that wait, from the oldest.
    pub(super) fn cells(&self) -> impl Iterator<Item = &Cell<P::Payload>> {
        let slots =
            (self.sent..self.taken).filter_map(|count| self.slots.at(self.slot_of(count)).ok());
        slots
            .map(|slot| &slot.cell)
            .filter(|cell| !cell.is_padding())
    }

    fn chain(&self, unit: Logical) -> u64 {
        hash::bucket(unit.0, self.chains.len())
    }

    fn slot_of(&self, count: u64) -> u64 {
        count.checked_rem(self.slots.len() as u64).unwrap_or(0)
    }

    /// The slot of `unit`, after the one before it in its chain.
    fn search(&self, unit: Logical) -> Option<(Option<u64>, u64)> {
        let (mut previous, mut index) = (None, self.chains.at(self.chain(unit)).ok()?.get()?);
        loop {
            match self.slots.at(index).ok()? {
                slot if slot.cell.oob.logical == unit => return Some((previous, index)),
                slot => (previous, index) = (Some(index), slot.next.get()?),
            }
        }
    }

    #[inline]
    pub(super) fn find(&self, unit: Logical) -> Option<&Cell<P::Payload>> {
        if self.waiting == 0 {
            return None;
        }
        Some(&self.slots.at(self.search(unit)?.1).ok()?.cell)
    }

    pub(crate) fn remove(&mut self, unit: Logical, memory: &mut Memory) -> Result {
        let Some((previous, index)) = self.search(unit) else {
            return Ok(());
        };
        let (chain, slot) = (self.chain(unit), self.slots.at_mut(index)?);
        memory.refund(core::mem::take(&mut slot.cell).footprint());
        let next = slot.next;
        match previous {
            Some(previous) => self.slots.at_mut(previous)?.next = next,
            None => *self.chains.at_mut(chain)? = next,
        }
        self.waiting -= 1;
        Ok(())
    }

    /// Whether something has to be sent on before `unit` can be put in.
    pub(super) fn is_full_for(&self, unit: Logical) -> bool {
        self.taken - self.sent >= self.slots.len() as u64 && self.search(unit).is_none()
    }

    /// The slot that is next to be sent on, unless there is none. It may hold padding.
    pub(super) fn oldest(&self) -> Option<(Cell<P::Payload>, Nanos)> {
        let slot = self.slots.at(self.slot_of(self.sent)).ok();
        slot.filter(|_| self.sent < self.taken)
            .map(|slot| (slot.cell.clone(), slot.arrived))
    }

    /// Notes that the oldest has been sent on, and will be on flash at `done`.
    pub(super) fn pass_oldest(&mut self, done: Nanos, memory: &mut Memory) -> Result {
        let index = self.slot_of(self.sent);
        let slot = self.slots.at(index)?;
        (self.sent, self.durable) = (self.sent + 1, self.durable.max(done));
        match (slot.cell.is_padding(), slot.cell.oob.logical) {
            (true, _) => Ok(()),
            (false, unit) => self.remove(unit, memory),
        }
    }

    /// Takes a unit that there is room for, and that has `arrived` then.
    pub(super) fn put(
        &mut self,
        cell: Cell<P::Payload>,
        arrived: Nanos,
        memory: &mut Memory,
    ) -> Result {
        memory.charge(cell.footprint());
        let index = match self.search(cell.oob.logical) {
            Some((_, index)) => index,
            None => {
                let (index, chain) = (self.slot_of(self.taken), self.chain(cell.oob.logical));
                self.slots.at_mut(index)?.next =
                    core::mem::replace(self.chains.at_mut(chain)?, Link::to(index));
                (self.taken, self.waiting) = (self.taken + 1, self.waiting + 1);
                index
            }
        };
        let slot = self.slots.at_mut(index)?;
        memory.refund(core::mem::replace(&mut slot.cell, cell).footprint());
        slot.arrived = arrived;
        Ok(())
    }

    /// Keeps the units for which `keep` says so. It may change their sequence numbers.
    pub(super) fn retain(
        &mut self,
        memory: &mut Memory,
        mut keep: impl FnMut(&mut Cell<P::Payload>) -> bool,
    ) -> Result {
        for count in self.sent..self.taken {
            let index = self.slot_of(count);
            let cell = &mut self.slots.at_mut(index)?.cell;
            if !cell.is_padding() && !keep(cell) {
                let unit = cell.oob.logical;
                self.remove(unit, memory)?;
            }
        }
        Ok(())
    }

    pub(super) fn discard(&mut self, units: &Range<u64>, memory: &mut Memory) -> Result {
        if units.end - units.start < self.taken - self.sent {
            let remove = |unit| self.remove(Logical(unit), memory);
            return units.clone().try_for_each(remove);
        }
        self.retain(memory, |cell| !units.contains(&cell.oob.logical.0))
    }
}
