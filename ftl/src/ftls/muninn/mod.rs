// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A versioning key-value store with no index of keys, after Chapter 5 of Yangwook Kang,
//! *High-Performance, Reliable Object-Based NVRAM Devices*.
//!
//! A key's hash picks a *row*. Each row has an *active* segment in capacitor-backed RAM (`active.rs`),
//! where the first of some hashes that finds room places the key. When none does, the segment is
//! *sealed*: it goes to flash, and only its Bloom filter stays in RAM. A look-up (`find.rs`) goes through
//! the row from the newest segment on.
//!
//! # Invariants
//!
//! - Every change has a higher *stamp* than those before it, and keeps it when it is moved.
//! - A record that is not *buried* has no newer one of its key in a lower slot or an older segment,
//!   but for those that were rolled back.

mod active;
pub(crate) mod commands;
mod filter;
mod find;
mod format;
mod merge;
mod recover;
mod sizing;
mod versions;

pub(crate) use sizing::blocks_needed;

use format::Key;
use sizing::record_units;

use crate::model::{
    parts::{
        ftl::{Ftl, Waiting},
        segments::Segments,
        store::{copy_out, Io, MAX_STEPS},
    },
    prelude::*,
    settings::Key as Setting,
};
use core::ops::Range;
use {active::Active, find::Found, format::Record, versions::Versions};

plug_in! {
    ftl {
        MuninnFtl: KeyValue, Store, takes [Flash, Gc, Segments, Muninn];
        "muninn" "Keys with versions, placed by hashes and found by Bloom filters";
    }
    commands {
        96 kv_put KeyValue Writes, data In, descriptors Both => commands::put;
        97 kv_get KeyValue Reads, data Out, descriptors Both => commands::get;
        98 kv_delete KeyValue Frees, data Absent, descriptors Both => commands::delete;
        99 kv_undo KeyValue Changes, data Absent, descriptors Both => commands::undo;
        100 kv_snapshot KeyValue Changes Sweeps, data Absent, descriptors Absent => commands::snapshot;
        101 kv_roll_back KeyValue Changes Sweeps, data Absent, descriptors Absent => commands::roll_back;
        102 kv_drop_snapshot KeyValue Changes, data Absent, descriptors Absent => commands::drop_snapshot;
        103 kv_next_snapshot KeyValue Asks, data Absent, descriptors Absent => commands::next_snapshot;
        104 kv_merge KeyValue Changes, data Absent, descriptors Absent => commands::merge;
    }
    topics {
        Muninn "Keys and values" {
            settings {
                96 muninn_rows MuninnRows Fixed, Count { min: 1, max: 1 << 24 }, 0,
                    "Muninn's active segments. With auto, one for each 256 segments.";
                97 muninn_filters MuninnFilters Fixed, Count { min: 1, max: 32 }, 7,
                    "The hashes that can place a key in a segment, with a Bloom filter each.";
                98 muninn_overflow MuninnOverflow Fixed, Count { min: 0, max: 32 }, 16,
                    "The further hashes behind the overflow filter.";
                99 muninn_false_ppm MuninnFalsePpm Fixed, Count { min: 1, max: 500_000 }, 500,
                    "The most false positives of a filter, in a million.";
            }
            counters {
                65 kv_bytes_sealed KvBytesSealed "Bytes of records, with their keys, in the segments that were sealed.";
                66 kv_false_reads KvFalseReads "Units that a Bloom filter sent a look-up to in vain.";
            }
            levels {
                90 kv_buffer_bytes KvBufferBytes "The capacitor-backed RAM for Muninn's active segments. `map_bytes` has its filters.";
                91 kv_snapshots KvSnapshots "Its snapshots.";
            }
        }
    }
}

/// What a sealed segment costs the modelled firmware beside its filter.
const SEGMENT_BYTES: u64 = 24;
const LATEST: u64 = u64::MAX;
/// The shim notes that it has written to a region of so many units.
const REGION_UNITS: u64 = 256;

struct Sealed<P: Platform> {
    row: u64,
    /// The next in its row.
    older: Link,
    /// The stamp of its sealing, and the highest of a record.
    stamp: u64,
    newest: u64,
    probes: u8,
    filter: SharedArray<P, u8>,
}

impl<P: Platform> Clone for Sealed<P> {
    fn clone(&self) -> Self {
        let filter = self.filter.clone();
        Self { filter, ..*self }
    }
}

#[derive(Clone)]
pub(crate) struct MuninnFtl<P: Platform> {
    /// The segment with the version table holds `None`.
    segments: Segments<P, Option<Sealed<P>>>,
    /// For each row, its newest sealed segment.
    newest: Table<P, Link>,
    /// It outlasts a cut, as does `stamp`. It is `None` before the first change.
    active: Option<Table<P, Active<P>>>,
    versions: Boxed<P, Versions>,
    stamp: u64,
    rows: u64,
    record_units: u64,
    unit_bytes: usize,
    /// The slots that have a filter each, and all.
    filters: u8,
    slots: u8,
    probes: u8,
    map_bytes: u64,
    /// How many segments have been sampled.
    samples: u64,
    /// Whether there may be more to free than when merging last gave up.
    may_reclaim: bool,
    /// For each region, whether a discard can find a key there. After a power-on that is not known.
    written: Option<Table<P, bool>>,
}

impl<P: Platform> MuninnFtl<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        require(P::Payload::HAS_CONTENTS, Error::Unsupported)?;
        let get = |key| config.settings.get(key);
        let segments = Segments::new(config, memory)?;
        Ok(Self {
            record_units: record_units(segments.units),
            segments,
            newest: Table::new(get(Setting::MuninnRows), memory)?,
            active: None,
            versions: off_stack::<P, _>(|| Ok(Versions::default()))?,
            stamp: 0,
            rows: get(Setting::MuninnRows),
            unit_bytes: config.geometry.unit_bytes as usize,
            filters: get(Setting::MuninnFilters) as u8,
            slots: (get(Setting::MuninnFilters) + get(Setting::MuninnOverflow)) as u8,
            probes: filter::probes_for(get(Setting::MuninnFalsePpm)),
            map_bytes: 0,
            samples: 0,
            may_reclaim: true,
            written: Some(Table::new(config.units().div_ceil(REGION_UNITS), memory)?),
        })
    }

    fn next_stamp(&mut self) -> u64 {
        self.stamp += 1;
        self.stamp
    }

    fn sealed(&self, segment: u64) -> Option<&Sealed<P>> {
        self.segments.get(segment)?.as_ref()
    }

    /// The version of `key` so many `steps` before that in the `snapshot`, or for 0 before the latest.
    fn version(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        key: &Key,
        snapshot: u64,
        steps: u64,
    ) -> Result<Found<P>> {
        let too_far = Error::Limit("a key's history is read at most 4096 steps back");
        require(steps <= MAX_STEPS, too_far)?;
        let limit = match snapshot {
            0 => LATEST,
            _ => self.versions.position(snapshot).map(|_| snapshot)?,
        };
        let mut found = self.find(io, key, limit)?.ok_or(Error::Missing)?;
        for _ in 0..steps {
            P::relax();
            let before = found.record.stamp.saturating_sub(1);
            found = self.find(io, key, before)?.ok_or(Error::Missing)?;
        }
        Ok(found)
    }

    /// Copies the start of a value into `out`. Returns its version and its length.
    fn get(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        key: &Key,
        (snapshot, steps): (u64, u64),
        out: &mut [u8],
    ) -> Result<(u64, usize)> {
        let Found { record, cell, .. } = self.version(io, key, snapshot, steps)?;
        require(!record.deletes, Error::Missing)?;
        let len = record.len.min(out.len());
        let room = out.get_mut(..len).unwrap_or_default();
        copy_out(cell.payload.as_ref(), record.start, room)?;
        Ok((record.stamp, record.len))
    }

    /// The value is the first `len` bytes of `payload`. This and the next two return the new version.
    fn put(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        key: Key,
        payload: Option<&P::Payload>,
        len: usize,
    ) -> Result<u64> {
        if len > self.unit_bytes {
            return Err(Error::Limit("a value is at most one unit long"));
        }
        self.make_room(io, false)?;
        self.add(io, Record::new(key, 0, Some(len)), payload)
    }

    fn delete(&mut self, io: &mut Io<'_, P::Payload>, key: Key) -> Result<u64> {
        self.find(io, &key, LATEST)?
            .filter(|found| !found.record.deletes)
            .ok_or(Error::Missing)?;
        self.make_room(io, true)?;
        self.may_reclaim = true;
        self.add(io, Record::new(key, 0, None), None)
    }

    /// Makes what `key` had so many `steps` ago its newest version.
    fn undo(&mut self, io: &mut Io<'_, P::Payload>, key: &Key, steps: u64) -> Result<u64> {
        let mut old = self.version(io, key, 0, steps)?;
        self.make_room(io, false)?;
        old.record.is_buried = false;
        self.add(io, old.record, old.cell.payload.as_ref())
    }

    /// Takes the first of `units` that the shim may have written.
    fn next_written(&self, units: &mut Range<u64>) -> Option<u64> {
        if let Some(written) = &self.written {
            let end = units.end.div_ceil(REGION_UNITS);
            let mut region = written.next_reserved(units.start / REGION_UNITS, end)?;
            while !written.get(region) {
                region = written.next_reserved(region + 1, end)?;
            }
            units.start = units.start.max(region * REGION_UNITS);
        }
        units.next()
    }

    fn delete_units(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        mut units: Range<u64>,
    ) -> Result<Nanos> {
        while let Some(unit) = self.next_written(&mut units) {
            P::relax();
            io.branch();
            match self.delete(io, Key::of_unit(Logical(unit))) {
                Ok(_) | Err(Error::Missing) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(io.done)
    }

    fn add(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        record: Record,
        source: Option<&P::Payload>,
    ) -> Result<u64> {
        let stamp = self.next_stamp();
        self.insert(io, Record { stamp, ..record }, source)
            .map(|()| stamp)
    }
}

/// The shim: a unit of the block device is a key.
impl<P: Platform> Ftl<P> for MuninnFtl<P> {
    #[inline(never)]
    fn read(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        now: Nanos,
    ) -> Result<Option<(Cell<P::Payload>, Nanos)>> {
        Io::run(flash, now, |io| {
            let found = self.find(io, &Key::of_unit(unit), LATEST)?;
            Ok(found
                .filter(|found| !found.record.deletes)
                .map(|found| (found.cell, io.done)))
        })
    }

    fn gathers(&self, _: Logical) -> bool {
        true
    }

    #[inline(never)]
    fn write(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        Io::run(flash, now, |io| {
            for cell in cells {
                self.stamp = self.stamp.max(cell.oob.sequence.saturating_sub(1));
                if let Some(written) = &mut self.written {
                    let region = cell.oob.logical.0 / REGION_UNITS;
                    written.reserve(region, io.flash.memory())?;
                    *written.entry(region)? = true;
                }
                let key = Key::of_unit(cell.oob.logical);
                self.put(io, key, cell.payload.as_ref(), self.unit_bytes)?;
            }
            Ok(io.done)
        })
    }

    #[inline(never)]
    fn discard(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        units: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        Io::run(flash, now, |io| {
            io.overdrawn(|io| self.delete_units(io, units))
        })
    }

    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        self.written = None;
        if const { P::Payload::HAS_CONTENTS } {
            self.rebuild_from(flash, now)?;
        }
        Ok(self.stamp)
    }

    fn map_bytes(&self) -> u64 {
        self.map_bytes
    }

    fn visit_live(&mut self, flash: &mut Nand<P>, visit: &mut dyn FnMut(Physical)) -> Result {
        Io::run(flash, Nanos(0), |io| self.visit_needed(io, visit))
    }

    fn check(&self, _: &impl Flash<P::Payload>) -> Result {
        let mut listed = 0;
        for (row, _) in self.newest.iter() {
            let is_own = self.row(row).all(|(_, sealed)| sealed.row == row);
            ensure(is_own, "a segment is in another row")?;
            let stamps = self.row(row).map(|(_, sealed)| sealed.stamp);
            ensure(stamps.is_sorted_by(|a, b| a >= b), "a row is out of order")?;
            listed += self.row(row).count();
        }
        let sealed = self.segments.iter().filter(|(_, user)| user.is_some());
        ensure(listed == sealed.count(), "a segment is in no row")
    }

    fn report(&self, stats: &mut Stats) {
        stats.set(Stat::KvBufferBytes, self.rows * self.segments.bytes());
        stats.set(Stat::KvSnapshots, self.versions.snapshots().len() as u64);
    }

    fn inherit(&mut self, old: &mut Self) {
        (self.active, self.stamp) = (old.active.take(), old.stamp);
    }

    fn last_sequence(&self, _: &Nand<P>, of_drive: u64) -> Result<u64> {
        Ok(of_drive.max(self.stamp))
    }

    fn next_waiting(&self, from: u64) -> Option<Waiting<'_, P::Payload>> {
        self.next_in_ram(from)
    }

    fn restore_waiting(
        &mut self,
        flash: &mut Nand<P>,
        offset: u64,
        cell: Cell<P::Payload>,
        _: Nanos,
    ) -> Result<u64> {
        self.restore(offset, cell, flash.memory()).map(|()| 0)
    }
}
