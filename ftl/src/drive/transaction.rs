// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A transaction: changes that wait in the controller's RAM, to be made all at once.
//!
//! After Prabhakaran et al., *Transactional Flash*.

use crate::model::{
    hash_table::HashTable,
    parts::sharing::{Change, Source},
    prelude::*,
};
use core::ops::Range;

/// The most bytes that a transaction writes.
pub const MAX_TRANSACTION_DATA: u64 = 16 << 20;
/// The most bytes whose addresses it changes, in any way.
pub const MAX_TRANSACTION_BYTES: u64 = 512 << 20;

/// A unit that it has written, and its index among the cells of the commit, once it has one.
#[derive(Clone)]
struct Written<T> {
    cell: Cell<T>,
    index: Link,
}

impl<T> Default for Written<T> {
    fn default() -> Self {
        Self {
            cell: Cell::default(),
            index: Link::NONE,
        }
    }
}

/// Its steps take addresses within the capacity. If one fails, it is aborted.
#[derive(Clone)]
pub(crate) struct Transaction<P: Platform> {
    unit_bytes: u64,
    /// For each address that it changes, the outcome of all its steps so far.
    changes: HashTable<P, Source>,
    /// In the order of their writing.
    written: HashTable<P, Written<P::Payload>>,
    /// Its share of the drive's RAM.
    pub(super) memory: Memory,
    /// For the writes of the present command.
    pub(super) hint: Hint,
    /// When all its data has arrived.
    pub(super) ready: Nanos,
}

impl<P: Platform> Transaction<P> {
    pub(super) fn new(unit_bytes: u64, mut memory: Memory) -> Result<Self> {
        Ok(Self {
            unit_bytes,
            changes: HashTable::new(MAX_TRANSACTION_BYTES / unit_bytes, &mut memory)?,
            written: HashTable::new(MAX_TRANSACTION_DATA / unit_bytes, &mut memory)?,
            memory,
            hint: Hint::default(),
            ready: Nanos(0),
        })
    }

    /// Makes room for changing `units`.
    fn reserve(&mut self, units: impl Iterator<Item = u64>) -> Result {
        const TOO_WIDE: Error = Error::Limit("a transaction changes at most 512 MiB");
        let new = units
            .filter(|&unit| self.changes.find(unit).is_none())
            .count() as u64;
        let bytes = (self.changes.len() + new) * self.unit_bytes;
        require(bytes <= MAX_TRANSACTION_BYTES, TOO_WIDE)?;
        self.changes.reserve(new, &mut self.memory)
    }

    /// Where `unit` would have its data from, if it committed now.
    pub(super) fn source(&self, unit: u64) -> Source {
        self.changes
            .get(unit)
            .unwrap_or(Source::Unit(Logical(unit)))
    }

    pub(super) fn payload(&self, index: u64) -> Option<P::Payload> {
        self.written.find(index)?.cell.payload.clone()
    }

    /// Takes `payloads` as the data of the units from `first` on.
    pub(crate) fn write(&mut self, first: u64, payloads: &mut [Option<P::Payload>]) -> Result {
        const TOO_MUCH: Error = Error::Limit("a transaction writes at most 16 MiB");
        let count = payloads.len() as u64;
        let bytes = (self.written.len() + count) * self.unit_bytes;
        require(bytes <= MAX_TRANSACTION_DATA, TOO_MUCH)?;
        self.written.reserve(count, &mut self.memory)?;
        let footprint = payloads.iter().flatten().count() as u64 * P::Payload::FOOTPRINT;
        self.memory.admit(footprint)?;
        self.reserve(first..first + count)?;
        self.memory.charge(footprint);
        for (unit, payload) in (first..).zip(payloads) {
            let mut written = Written::default();
            (written.cell.payload, written.cell.hint) = (payload.take(), self.hint);
            self.changes
                .insert(unit, Source::Written(self.written.len()))?;
            self.written.insert(self.written.len(), written)?;
        }
        Ok(())
    }

    pub(crate) fn discard(&mut self, mut units: Range<u64>) -> Result {
        self.reserve(units.clone())?;
        units.try_for_each(|unit| self.changes.insert(unit, Source::Nothing).map(drop))
    }

    /// Gives the units from `to` on the data of those in `from`, which lie elsewhere and keep it too.
    pub(crate) fn share(&mut self, from: Range<u64>, to: u64) -> Result {
        self.reserve((to..).zip(from.clone()).map(|(target, _)| target))?;
        for (target, unit) in (to..).zip(from) {
            self.changes.insert(target, self.source(unit))?;
        }
        Ok(())
    }

    /// The same, but those in `from` are left with no data.
    pub(crate) fn remap(&mut self, from: Range<u64>, to: u64) -> Result {
        self.remap_leaving(from, to, |_| Source::Nothing)
    }

    /// The same, but each is left with what `left` makes of its target's old source.
    pub(crate) fn remap_leaving(
        &mut self,
        from: Range<u64>,
        to: u64,
        left: fn(Source) -> Source,
    ) -> Result {
        let pairs = (to..).zip(from);
        self.reserve(pairs.clone().flat_map(|(target, unit)| [target, unit]))?;
        for (target, unit) in pairs {
            let replaced = self.source(target);
            self.changes.insert(target, self.source(unit))?;
            self.changes.insert(unit, left(replaced))?;
        }
        Ok(())
    }

    /// Takes out what the FTL needs for the commit. The cells' sequence numbers go on from `sequence`.
    pub(super) fn unload(&mut self, sequence: &mut u64) -> Result<Unloaded<P>> {
        let mut changes = P::array::<Change>(self.changes.len() as usize)?;
        let all = self.changes.entries();
        fill_from(
            &mut changes,
            all.map(|(unit, &source)| Change {
                unit: Logical(unit),
                source,
            }),
        );
        changes.sort_unstable_by_key(|change| change.unit);

        // What a later step has replaced is left out.
        let (mut cells, mut count) = (P::array::<Cell<_>>(self.written.len() as usize)?, 0);
        for Change { unit, source } in changes.iter_mut() {
            let Source::Written(index) = source else {
                continue;
            };
            let written = self.written.find_mut(*index);
            let written = written.ok_or(Error::Corrupt("a transaction has lost a write"))?;
            *index = written.index.get().unwrap_or(count);
            if written.index == Link::NONE {
                *sequence += 1;
                written.cell.oob = Oob::new(*unit, *sequence);
                *cells.at_mut(count)? = core::mem::take(&mut written.cell);
                (written.index, count) = (Link::to(count), count + 1);
            }
        }
        Ok(Unloaded {
            changes,
            cells,
            count: count as usize,
        })
    }
}

pub(super) struct Unloaded<P: Platform> {
    /// By their addresses.
    pub(super) changes: P::Array<Change>,
    /// The first `count` are the new data.
    pub(super) cells: P::Array<Cell<P::Payload>>,
    pub(super) count: usize,
}
