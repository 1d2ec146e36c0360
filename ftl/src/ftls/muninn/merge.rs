// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Merging: a segment's records that the latest version or a snapshot needs go back into its row.
//!
//! Nothing in RAM says what a segment has live, so a victim is chosen by samples of its units.

use super::{
    format::{records, Record},
    MuninnFtl, LATEST, SEGMENT_BYTES,
};
use crate::model::{parts::store::Io, prelude::*};

/// The free segments that merging and the version table work in. Deletions may take all others, and they
/// may seal one in each row.
const FOR_MERGING: u64 = 4;
/// How many segments merging frees beyond the least that a change needs.
const MARGIN: u64 = 2;
/// The spare segments, beside those for the data and the rows.
pub(super) const KEPT_SEGMENTS: u64 = FOR_MERGING + 2 * MARGIN + 2;

/// How many segments are compared for a victim, and how many at most to find one with something dead.
const CANDIDATES: u64 = 8;
const MAX_CANDIDATES: u64 = 256;
const SAMPLED_UNITS: u64 = 8;
/// How many victims in a row may leave no more segments free than there have been.
const MAX_FRUITLESS: u32 = 256;
/// The segments that one command of the host's merges.
const MERGED_AT_ONCE: u64 = 4;

impl<P: Platform> MuninnFtl<P> {
    /// Before a change. Merges while space or RAM is short.
    #[inline(never)]
    pub(super) fn make_room(&mut self, io: &mut Io<'_, P::Payload>, deletes: bool) -> Result {
        let floor = FOR_MERGING + if deletes { 0 } else { self.rows + MARGIN };
        let (mut most, mut fruitless) = (self.segments.available(), 0);
        while self.may_reclaim && self.segments.available() < floor + MARGIN {
            match self.victim(io)?.filter(|_| fruitless < MAX_FRUITLESS) {
                Some(victim) => self.merge(io, victim)?,
                None => self.may_reclaim = false,
            }
            let available = self.segments.available();
            (most, fruitless) = if available > most {
                (available, 0)
            } else {
                (most, fruitless + 1)
            };
        }
        if self.may_reclaim && io.flash.memory().is_nearly_full() {
            match self.victim(io)? {
                Some(victim) => drop(optional(self.merge(io, victim))?),
                None => self.may_reclaim = false,
            }
        }
        require(self.segments.available() >= floor, Error::Full)
    }

    /// Whether the record at `address` must be kept.
    fn is_live(&self, io: &mut Io<'_, P::Payload>, record: &Record, address: u64) -> Result<bool> {
        P::relax();
        if self.versions.is_undone(record.stamp) {
            return Ok(false);
        }
        io.branch();
        let seen_by = self.versions.next_snapshot(record.stamp).unwrap_or(LATEST);
        let found = self.find(io, &record.key, seen_by)?;
        let place = found.map(|found| (found.address, found.record.start));
        let is_seen = place == Some((Some(address), record.start));
        // A deletion is needed while it has something to hide.
        let before = record.stamp.saturating_sub(1);
        Ok(is_seen && (!record.deletes || self.find(io, &record.key, before)?.is_some()))
    }

    /// Calls `visit` for each unit with a live record, a filter or the newest version table.
    pub(super) fn visit_needed(
        &self,
        io: &mut Io<'_, P::Payload>,
        visit: &mut dyn FnMut(Physical),
    ) -> Result {
        let (units, unit) = (self.segments.units, |address| self.segments.unit(address));
        for (segment, _) in self.segments.iter().filter(|(_, user)| user.is_some()) {
            let (first, filter) = (segment * units, segment * units + self.record_units);
            for address in first..filter {
                for record in records(&self.read_sealed(io, address)?) {
                    if self.is_live(io, &record, address)? {
                        visit(unit(address));
                        break;
                    }
                }
            }
            let filter = (filter..first + units).map(unit);
            filter
                .filter(|&at| io.flash.inspect(at).is_some())
                .for_each(&mut *visit);
        }
        if let Some((segment, end)) = self.versions.home {
            let mut tables = (segment * units..end).map(unit);
            tables
                .rfind(|&at| io.flash.inspect(at).is_some())
                .into_iter()
                .for_each(visit);
        }
        Ok(())
    }

    /// The live and the dead bytes in `count` units of `segment` that have records, from one at `first` on.
    fn sample(
        &self,
        io: &mut Io<'_, P::Payload>,
        segment: u64,
        first: u64,
        count: u64,
    ) -> Result<(usize, usize)> {
        let (mut live, mut dead, mut left) = (0, 0, count);
        for step in 0..self.record_units {
            let address = segment * self.segments.units + (first + step) % self.record_units;
            io.branch();
            let cell = self.read_sealed(io, address)?;
            for record in records(&cell) {
                match self.is_live(io, &record, address)? {
                    true => live += record.bytes(self.unit_bytes),
                    false => dead += record.bytes(self.unit_bytes),
                }
            }
            left -= u64::from(!cell.is_padding());
            if left == 0 {
                break;
            }
        }
        Ok((live, dead))
    }

    #[inline(never)]
    fn victim(&mut self, io: &mut Io<'_, P::Payload>) -> Result<Option<u64>> {
        let mut best = None::<(usize, u64)>;
        for looked_at in 0..MAX_CANDIDATES.min(8 * self.segments.used) {
            if best.is_some_and(|(live, _)| live == 0 || looked_at >= CANDIDATES) {
                break;
            }
            self.samples += 1;
            let (segment, first) = (
                mix(self.samples) % self.segments.used,
                mix(self.samples) >> 32,
            );
            if self.sealed(segment).is_some() {
                let (live, dead) = self.sample(io, segment, first, SAMPLED_UNITS)?;
                if 16 * dead > live && best.is_none_or(|(least, _)| live < least) {
                    best = Some((live, segment));
                }
            }
        }
        Ok(best.map(|(_, segment)| segment))
    }

    /// Merges the next few segments from `cursor` on that have anything dead. Returns where to go on, or 0.
    pub(super) fn merge_from(&mut self, io: &mut Io<'_, P::Payload>, cursor: u64) -> Result<u64> {
        let used = self.segments.used;
        let end = cursor.saturating_add(MERGED_AT_ONCE).min(used);
        for segment in cursor..end {
            if self.sealed(segment).is_some()
                && self.sample(io, segment, 0, self.record_units)?.1 > 0
            {
                self.merge(io, segment)?;
            }
        }
        Ok(if end < self.segments.used { end } else { 0 })
    }

    pub(super) fn merge(&mut self, io: &mut Io<'_, P::Payload>, victim: u64) -> Result {
        io.overdrawn(|io| {
            io.collecting(|io| {
                self.move_out(io, victim)
                    .and_then(|bytes| self.free(io, victim, bytes))
            })
        })
    }

    #[inline(never)]
    fn move_out(&mut self, io: &mut Io<'_, P::Payload>, victim: u64) -> Result<u64> {
        let (first, mut bytes) = (victim * self.segments.units, 0);
        for address in first..first + self.record_units {
            io.branch();
            let cell = self.read_sealed(io, address)?;
            for mut record in records(&cell) {
                if self.is_live(io, &record, address)? {
                    record.is_buried = self.versions.next_snapshot(record.stamp).is_some()
                        && self
                            .find(io, &record.key, LATEST)?
                            .is_some_and(|newest| newest.record.stamp > record.stamp);
                    self.insert(io, record, cell.payload.as_ref())?;
                    bytes += record.bytes(self.unit_bytes) as u64;
                }
            }
        }
        Ok(bytes)
    }

    fn free(&mut self, io: &mut Io<'_, P::Payload>, victim: u64, copied: u64) -> Result {
        let erased = self.segments.erase(io, victim, self.segments.blocks)?;
        let sealed = erased
            .flatten()
            .ok_or(Error::Corrupt("a victim was not sealed"))?;
        *self.link_to(sealed.row, |segment, _| segment == victim)? = sealed.older;
        self.map_bytes -= sealed.filter.len() as u64 + SEGMENT_BYTES;
        io.flash.memory().give_back(&sealed.filter);
        io.count(Stat::SegmentsBytesCopied, copied);
        io.flash
            .count(Work::Cleaned(copied.div_ceil(self.unit_bytes as u64)));
        Ok(())
    }

    /// The first link in `row` to a segment that `is_wanted`, by its number and stamp, or else the last.
    pub(super) fn link_to(
        &mut self,
        row: u64,
        is_wanted: impl Fn(u64, u64) -> bool,
    ) -> Result<&mut Link> {
        let before = self
            .row(row)
            .take_while(|(segment, sealed)| !is_wanted(*segment, sealed.stamp))
            .last();
        match before.map(|(segment, _)| segment) {
            Some(segment) => match self.segments.get_mut(segment)? {
                Some(sealed) => Ok(&mut sealed.older),
                None => Err(Error::Corrupt("a row has the version table")),
            },
            None => self.newest.entry(row),
        }
    }
}
