// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Look-ups. A filter only says where to read: the key in the record decides.

use super::{
    filter::{self, OVERFLOW},
    format::{records, Key, Record},
    MuninnFtl, Sealed,
};
use crate::model::{parts::store::Io, prelude::*};

pub(super) struct Found<P: Platform> {
    pub(super) record: Record,
    pub(super) cell: Cell<P::Payload>,
    /// `None` in the active segment.
    pub(super) address: Option<u64>,
}

impl<P: Platform> MuninnFtl<P> {
    /// Where in a segment `slot` puts a key with this `hash`.
    pub(super) fn position(&self, hash: u64, slot: u8) -> u64 {
        ((filter::entry(hash, slot) >> 32) * self.record_units) >> 32
    }

    /// The sealed segments of `row`, from the newest on.
    pub(super) fn row(&self, row: u64) -> impl Iterator<Item = (u64, &Sealed<P>)> {
        let at = |segment: Option<u64>| Some((segment?, self.sealed(segment?)?));
        core::iter::successors(at(self.newest.get(row).get()), move |(_, sealed)| {
            at(sealed.older.get())
        })
    }

    /// The newest record of `key` whose stamp is at most `limit`. Of two copies it is the later.
    #[inline(never)]
    pub(super) fn find(
        &self,
        io: &mut Io<'_, P::Payload>,
        key: &Key,
        limit: u64,
    ) -> Result<Option<Found<P>>> {
        let (hash, mut best) = (key.hash(), None::<Found<P>>);
        // Returns whether the search is over.
        let mut consider = |cell: &Cell<P::Payload>, slot: u8, address: Option<u64>| {
            let mut is_over = false;
            let counts = |record: &Record| {
                record.slot == slot
                    && record.key == *key
                    && record.stamp <= limit
                    && !self.versions.is_undone(record.stamp)
            };
            for record in records(cell).filter(counts) {
                is_over |= !record.is_buried;
                let is_older = |best: &Found<P>| best.record.stamp < record.stamp;
                if best.as_ref().is_none_or(is_older) {
                    best = Some(Found {
                        record,
                        cell: cell.clone(),
                        address,
                    });
                }
            }
            is_over
        };
        let row = hash % self.rows;
        for slot in (0..self.slots).rev() {
            let cell = self.waiting(row, self.position(hash, slot));
            if cell.is_some_and(|cell| consider(cell, slot, None)) {
                return Ok(best);
            }
        }
        for (segment, sealed) in self.row(row) {
            let may_have =
                |slot| filter::may_have(&sealed.filter, sealed.probes, filter::entry(hash, slot));
            let slots = if may_have(OVERFLOW) {
                self.slots
            } else {
                self.filters
            };
            for slot in (0..slots).rev().filter(|&slot| may_have(slot)) {
                let address = segment * self.segments.units + self.position(hash, slot);
                let cell = self.read_sealed(io, address)?;
                let has_key = records(&cell).any(|record| record.key == *key);
                io.count(Stat::KvFalseReads, u64::from(!has_key));
                if consider(&cell, slot, Some(address)) {
                    return Ok(best);
                }
            }
        }
        Ok(best)
    }

    /// A page without a record was not programmed, and costs nothing.
    pub(super) fn read_sealed(
        &self,
        io: &mut Io<'_, P::Payload>,
        address: u64,
    ) -> Result<Cell<P::Payload>> {
        let unit = self.segments.unit(address);
        io.flash
            .inspect(unit)
            .map_or(Ok(Cell::default()), |_| io.consult(unit))
    }
}
