// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The version table: the snapshots, and the spans of stamps that have been rolled back.
//!
//! It fits one unit. Each change appends it to a segment of its own, and counts once that is done.

use super::{
    format::{Kind, Tag},
    MuninnFtl,
};
use crate::model::{
    parts::store::{copy_out, Io, MAX_SNAPSHOTS},
    prelude::*,
};

const MAX_SPANS: usize = 32;

#[derive(Clone)]
pub(super) struct Versions {
    /// Both rise. A span is the stamps above its first word, up to its second.
    snapshots: [u64; MAX_SNAPSHOTS],
    spans: [[u64; 2]; MAX_SPANS],
    snapshots_len: usize,
    spans_len: usize,
    /// The segment that has the table, and the address behind that.
    pub(super) home: Option<(u64, u64)>,
}

impl Default for Versions {
    fn default() -> Self {
        Self {
            snapshots: [0; MAX_SNAPSHOTS],
            spans: [[0; 2]; MAX_SPANS],
            snapshots_len: 0,
            spans_len: 0,
            home: None,
        }
    }
}

impl Versions {
    pub(super) fn snapshots(&self) -> &[u64] {
        self.snapshots.get(..self.snapshots_len).unwrap_or_default()
    }

    fn spans(&self) -> &[[u64; 2]] {
        self.spans.get(..self.spans_len).unwrap_or_default()
    }

    pub(super) fn position(&self, snapshot: u64) -> Result<usize> {
        self.snapshots()
            .binary_search(&snapshot)
            .map_err(|_| Error::NoSnapshot)
    }

    /// The first snapshot that can see `stamp`.
    pub(super) fn next_snapshot(&self, stamp: u64) -> Option<u64> {
        let snapshots = self.snapshots();
        let first = snapshots.partition_point(|&snapshot| snapshot < stamp);
        snapshots.get(first).copied()
    }

    #[inline]
    pub(super) fn is_undone(&self, stamp: u64) -> bool {
        self.spans()
            .iter()
            .any(|&[start, end]| start < stamp && stamp <= end)
    }

    pub(super) fn decode<T: Payload>(&mut self, cell: &Cell<T>) -> Result {
        let [snapshots, spans] = words(&cell.oob.metadata.0);
        let fits = snapshots <= MAX_SNAPSHOTS as u64 && spans <= MAX_SPANS as u64;
        ensure(fits, "the version table is too long")?;
        (self.snapshots_len, self.spans_len) = (snapshots as usize, spans as usize);
        let spans = self.spans.as_flattened_mut();
        for (index, word) in self.snapshots.iter_mut().chain(spans).enumerate() {
            let mut bytes = [0; 8];
            copy_out(cell.payload.as_ref(), 8 * index, &mut bytes)?;
            *word = u64::from_le_bytes(bytes);
        }
        let mut stamps = self.snapshots().iter().chain(self.spans().iter().flatten());
        let are_past = stamps.all(|&stamp| stamp <= cell.oob.sequence);
        let is_in_order = are_past && self.snapshots().is_sorted();
        ensure(is_in_order, "the version table is out of order")
    }
}

impl<P: Platform> MuninnFtl<P> {
    /// Lets `change` work on a copy of the table with the next stamp, which it returns.
    #[inline(never)]
    fn change_versions(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        change: &dyn Fn(&mut Versions, u64) -> Result,
    ) -> Result<u64> {
        let (mut table, stamp) = (
            off_stack::<P, _>(|| Ok(Versions::clone(&self.versions)))?,
            self.next_stamp(),
        );
        change(&mut table, stamp)?;
        let (mut page, mut metadata) = (P::array::<u8>(self.unit_bytes)?, Metadata::default());
        put_words(&mut page, &table.snapshots);
        let after_snapshots = page.get_mut(8 * MAX_SNAPSHOTS..).unwrap_or_default();
        put_words(after_snapshots, table.spans.as_flattened());
        let lengths = [table.snapshots_len as u64, table.spans_len as u64];
        put_words(&mut metadata.0, &lengths);
        let oob = Tag::new(Kind::Versions, 0).to_oob(stamp, metadata);
        let cell = Cell::new(Some(P::Payload::holding(&page)?), oob);

        let (units, old) = (self.segments.units, table.home);
        let (segment, address) = match old.filter(|(_, next)| next % units != 0) {
            Some(home) => home,
            None => {
                let segment = self.segments.take(io, None)?;
                (segment, segment * units)
            }
        };
        io.program(self.segments.page(address), &mut [cell])?;
        table.home = Some((segment, address + self.segments.geometry.units_per_page));
        self.versions = table;
        self.may_reclaim = true;
        if let Some((full, _)) = old.filter(|&(other, _)| other != segment) {
            self.segments.erase(io, full, self.segments.blocks)?;
        }
        Ok(stamp)
    }

    pub(super) fn snapshot(&mut self, io: &mut Io<'_, P::Payload>) -> Result<u64> {
        self.change_versions(io, &|table, stamp| {
            let slot = table.snapshots.get_mut(table.snapshots_len);
            *slot.ok_or(Error::Limit("a device has at most 192 snapshots; drop one"))? = stamp;
            table.snapshots_len += 1;
            Ok(())
        })
    }

    /// The first snapshot above `version`, or 0.
    pub(super) fn snapshot_after(&self, version: u64) -> u64 {
        self.versions
            .next_snapshot(version.saturating_add(1))
            .unwrap_or(0)
    }

    pub(super) fn drop_snapshot(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        snapshot: u64,
    ) -> Result<u64> {
        let position = self.versions.position(snapshot)?;
        self.change_versions(io, &|table, _| {
            table.snapshots.copy_within(position + 1.., position);
            table.snapshots_len -= 1;
            Ok(())
        })
    }

    /// Undoes all since `snapshot`, with the later snapshots.
    pub(super) fn roll_back(&mut self, io: &mut Io<'_, P::Payload>, snapshot: u64) -> Result<u64> {
        let position = self.versions.position(snapshot)?;
        let spans = self.versions.spans();
        let mut kept = spans.partition_point(|&[start, _]| start < snapshot);
        let is_full = kept == MAX_SPANS;
        if is_full {
            self.purge_span(io, *self.versions.spans.at(0)?)?;
            kept -= 1;
        }
        self.change_versions(io, &|table, stamp| {
            table.spans.rotate_left(is_full.into());
            *table.spans.at_mut(kept as u64)? = [snapshot, stamp];
            (table.snapshots_len, table.spans_len) = (position + 1, kept + 1);
            Ok(())
        })
    }

    /// Leaves no record in a span, so that the table can forget it. Sealing has purged the later segments.
    fn purge_span(&mut self, io: &mut Io<'_, P::Payload>, [start, end]: [u64; 2]) -> Result {
        for segment in 0..self.segments.used {
            let sealed = self.sealed(segment);
            if sealed.is_some_and(|sealed| sealed.stamp <= end && sealed.newest > start) {
                self.merge(io, segment)?;
            }
        }
        let mut from = 0;
        while let Some(row) = self.next_row(from) {
            P::relax();
            self.purge(row, io.flash.memory())?;
            from = row + 1;
        }
        Ok(())
    }
}
