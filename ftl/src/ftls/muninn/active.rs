// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The active segments: placing a record in one, and sealing it.

use super::{
    filter::{self, OVERFLOW},
    format::{records, used_bytes, Kind, Record, Tag, MAX_STAMP},
    MuninnFtl, Sealed, SEGMENT_BYTES,
};
use crate::model::{parts::store::Io, prelude::*};

pub(super) struct Active<P: Platform> {
    cells: Option<SharedArray<P, Cell<P::Payload>>>,
    /// What its filter will have.
    entries: u64,
}

impl<P: Platform> Clone for Active<P> {
    fn clone(&self) -> Self {
        let cells = self.cells.clone();
        Self { cells, ..*self }
    }
}

impl<P: Platform> Default for Active<P> {
    fn default() -> Self {
        Self {
            cells: None,
            entries: 0,
        }
    }
}

impl<P: Platform> MuninnFtl<P> {
    fn active(&self, row: u64) -> Option<&Active<P>> {
        self.active.as_ref()?.find(row)
    }

    /// The entries that the filter of the active segment of `row` will have.
    fn filter_entries(&self, row: u64) -> u64 {
        self.active(row).map_or(0, |active| active.entries)
    }

    pub(super) fn waiting(&self, row: u64, position: u64) -> Option<&Cell<P::Payload>> {
        let cells = self.active(row)?.cells.as_ref()?;
        cells.at(position).ok().filter(|cell| !cell.is_padding())
    }

    /// The first row from `from` on that may have records in RAM.
    pub(super) fn next_row(&self, from: u64) -> Option<u64> {
        self.active.as_ref()?.next_reserved(from, self.rows)
    }

    /// For an image: the first unit in RAM from the one numbered `from` on, with its number and position.
    pub(super) fn next_in_ram(&self, mut from: u64) -> Option<(u64, u64, &Cell<P::Payload>)> {
        loop {
            let first = self.next_row(from / self.record_units)? * self.record_units;
            from = from.max(first);
            let position = from % self.record_units;
            match self.waiting(from / self.record_units, position) {
                Some(cell) => return Some((from, position, cell)),
                None => from += 1,
            }
        }
    }

    /// Puts a unit from an image back into its active segment.
    pub(super) fn restore(
        &mut self,
        position: u64,
        cell: Cell<P::Payload>,
        memory: &mut Memory,
    ) -> Result {
        let fits = position < self.record_units && cell.oob.sequence < MAX_STAMP / 2;
        let first = records(&cell).next().filter(|_| fits);
        let first = first.ok_or(Error::Corrupt("a unit of an active segment has no record"))?;
        let row = first.key.hash() % self.rows;
        self.stamp = self.stamp.max(cell.oob.sequence);
        self.replace(row, position, cell, memory)
    }

    fn entries_of(&self, cell: &Cell<P::Payload>) -> u64 {
        records(cell)
            .map(|record| 1 + u64::from(record.slot >= self.filters))
            .sum()
    }

    fn replace(
        &mut self,
        row: u64,
        position: u64,
        cell: Cell<P::Payload>,
        memory: &mut Memory,
    ) -> Result {
        let old = self.waiting(row, position);
        let lost = old.map_or(0, |old| self.entries_of(old));
        let gained = self.entries_of(&cell);
        let (all, rows, units) = (&mut self.active, self.rows, self.record_units);
        memory.for_flash(|memory| {
            let all = match all {
                Some(all) => all,
                None => all.insert(Table::new(rows, memory)?),
            };
            all.reserve(row, memory)?;
            let active = all.entry(row)?;
            let cells = match &mut active.cells {
                Some(cells) => cells,
                none => none.insert(memory.shared::<P, _>(units)?),
            };
            let slot = cells.at_mut(position)?;
            memory.charge(cell.footprint());
            memory.refund(core::mem::replace(slot, cell).footprint());
            active.entries = active.entries + gained - lost;
            Ok(())
        })
    }

    /// The slot for `record`, and whether it takes the place of an older one there.
    fn find_room(&self, row: u64, hash: u64, record: &Record) -> Option<(u8, bool)> {
        let cell = |slot| self.waiting(row, self.position(hash, slot));
        let sibling =
            |slot| records(cell(slot)?).find(|other| other.slot == slot && other.key == record.key);
        let highest = (0..self.slots).rev().find_map(sibling);
        // The shim keeps no history but that in snapshots.
        let is_replaced = |old: &Record| {
            old.key.is_shim()
                && !old.deletes
                && old.stamp < record.stamp
                && self.versions.next_snapshot(old.stamp).is_none()
        };
        if let Some(old) = highest.filter(is_replaced) {
            return Some((old.slot, true));
        }
        let filter_bytes = (self.segments.units - self.record_units) * self.unit_bytes as u64;
        if filter::bytes_for(self.filter_entries(row) + 2, self.probes) > filter_bytes {
            return None;
        }
        let has_room = |&slot: &u8| {
            let used = cell(slot).map_or(0, |cell| used_bytes(cell, self.unit_bytes));
            used + record.bytes(self.unit_bytes) <= self.unit_bytes
        };
        (highest.map_or(0, |old| old.slot)..self.slots)
            .find(has_room)
            .map(|slot| (slot, false))
    }

    /// Adds `record`, whose value is in `source`, to its row.
    #[inline(never)]
    pub(super) fn insert(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        record: Record,
        source: Option<&P::Payload>,
    ) -> Result {
        let hash = record.key.hash();
        let row = hash % self.rows;
        let (slot, replaces) = match self.find_room(row, hash, &record) {
            Some(room) => room,
            None => self.seal(io, row).map(|()| (0, false))?,
        };
        let (position, empty) = (self.position(hash, slot), Cell::default());
        let kept = self.waiting(row, position).filter(|_| !replaces);
        let old = kept.unwrap_or(&empty);
        let cell = Record { slot, ..record }.added_to::<P>(old, source, self.unit_bytes)?;
        self.replace(row, position, cell, io.flash.memory())
    }

    /// Removes from an active segment what has been rolled back.
    #[inline(never)]
    pub(super) fn purge(&mut self, row: u64, memory: &mut Memory) -> Result {
        for position in 0..self.record_units {
            let is_undone = |record: &Record| self.versions.is_undone(record.stamp);
            let has_undone = |cell: &&Cell<_>| records(cell).any(|record| is_undone(&record));
            let Some(old) = self.waiting(row, position).filter(has_undone) else {
                continue;
            };
            let mut cell = Cell::default();
            for record in records(old).filter(|record| !is_undone(record)) {
                cell = record.added_to::<P>(&cell, old.payload.as_ref(), self.unit_bytes)?;
            }
            self.replace(row, position, cell, memory)?;
        }
        Ok(())
    }

    /// Sends the active segment of `row` to flash. It stays in RAM until its last unit is there.
    #[inline(never)]
    fn seal(&mut self, io: &mut Io<'_, P::Payload>, row: u64) -> Result {
        self.purge(row, io.flash.memory())?;
        self.newest.reserve(row, io.flash.memory())?;
        let bytes = filter::bytes_for(self.filter_entries(row), self.probes);
        let filter = io.flash.memory().shared::<P, u8>(bytes)?;
        let mut sealed = Sealed::<P> {
            row,
            older: self.newest.get(row),
            stamp: self.next_stamp(),
            newest: 0,
            probes: self.probes,
            filter,
        };
        let mut used = 0;
        let cells = (0..self.record_units).filter_map(|position| self.waiting(row, position));
        for record in cells.flat_map(records) {
            let entry = |slot| filter::entry(record.key.hash(), slot);
            filter::insert(&mut sealed.filter, self.probes, entry(record.slot));
            if record.slot >= self.filters {
                filter::insert(&mut sealed.filter, self.probes, entry(OVERFLOW));
            }
            sealed.newest = sealed.newest.max(record.stamp);
            used += record.bytes(self.unit_bytes);
        }
        let segment = self
            .write_out(io, &sealed)
            .inspect_err(|_| io.flash.memory().give_back(&sealed.filter))?;
        *self.segments.get_mut(segment)? = Some(sealed);
        *self.newest.entry(row)? = Link::to(segment);
        (self.map_bytes, self.may_reclaim) = (self.map_bytes + bytes + SEGMENT_BYTES, true);
        io.count(Stat::SegmentsWritten, 1);
        io.count(Stat::KvBytesSealed, used as u64);
        (0..self.record_units).try_for_each(|position| {
            self.replace(row, position, Cell::default(), io.flash.memory())
        })
    }

    /// Takes all memory first, so that only the power can fail a program.
    #[inline(never)]
    fn write_out(&mut self, io: &mut Io<'_, P::Payload>, sealed: &Sealed<P>) -> Result<u64> {
        let (units, per_page) = (self.segments.units, self.segments.geometry.units_per_page);
        let mut cells = P::array::<Cell<P::Payload>>(units as usize)?;
        let mut page = P::array::<u8>(self.unit_bytes)?;
        let mut metadata = Metadata::default();
        let (bytes, probes) = (sealed.filter.len() as u64, sealed.probes.into());
        put_words(&mut metadata.0, &[sealed.row, sealed.newest, bytes, probes]);
        let (of_records, of_filter) = cells.split_at_mut(self.record_units as usize);
        for (position, cell) in (0..).zip(of_records) {
            let waiting = self.waiting(sealed.row, position);
            *cell = waiting.cloned().unwrap_or_default();
        }
        let fits = sealed.filter.len() <= of_filter.len() * self.unit_bytes;
        ensure(fits, "a filter does not fit its segment")?;
        let parts = sealed.filter.chunks(self.unit_bytes);
        for (cell, bits) in of_filter.iter_mut().rev().zip(parts) {
            fill_from(&mut page, bits.iter().copied().chain(core::iter::repeat(0)));
            let oob = Tag::new(Kind::Filter, bits.len()).to_oob(sealed.stamp, metadata);
            *cell = Cell::new(Some(P::Payload::holding(&page)?), oob);
        }
        let segment = self.segments.take(io, None)?;
        let offsets = (0..units).step_by(per_page as usize);
        for (offset, cells) in offsets.zip(cells.chunks_mut(per_page as usize)) {
            if offset + per_page == units {
                io.barrier();
            }
            if !cells.iter().all(Cell::is_padding) {
                io.program(self.segments.page(segment * units + offset), cells)?;
            }
        }
        Ok(segment)
    }
}
