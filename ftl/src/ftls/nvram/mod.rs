// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An object store on byte-addressable NVRAM, after Chapter 7 of Yangwook Kang, *High-Performance,
//! Reliable Object-Based NVRAM Devices*. It uses none of the drive's flash.
//!
//! Objects are overwritten in place. Wear is counted by chance in single bytes (`heap.rs`), and data moves
//! only when its counter enters a new zone or a line wears out (`swap.rs`). A command is atomic and
//! durable, so a power cut changes nothing.

mod check;
mod heap;
mod image;
mod medium;
mod node;
mod onode;
mod swap;
mod tree;

use crate::model::{
    parts::{
        chunk::{self, Body, Chunk},
        ftl::Ftl,
        store::{Clock, Io, ObjectInfo, ObjectStore, MAX_ATTRIBUTES},
    },
    prelude::*,
};
use {
    heap::{zone, Heap},
    medium::LINE,
    onode::{Extents, Onode},
    tree::Tree,
};

pub(crate) use crate::model::parts::policy::NvramLevelling;

plug_in! {
    ftl {
        NvramFtl: Object, Store, takes [Objects, Nvram];
        "nvram" "Objects on byte-addressable memory that wears by the line";
    }
    effects { no_effect }
    topics {
        Nvram "NVRAM" {
            settings {
                100 nvram_levelling | nvram_leveling NvramLevelling Fixed, Choice(NvramLevelling::NAMES), 0,
                    "How ftl=nvram levels wear. Its lines take endurance writes on average.";
                101 nvram_variance_percent NvramVariancePercent, Count { min: 0, max: 25 }, 10,
                    "The standard deviation of their endurance.";
                102 nvram_read_us NvramReadUs Timing, Micros, 50,
                    "The time to read a line. As many as there are planes work at once.";
                103 nvram_write_us NvramWriteUs Timing, Micros, 500,
                    "The time to write one.";
                104 gap_interval GapInterval, Count { min: 1, max: 1 << 32 }, 100,
                    "The writes of lines after which start-gap moves one.";
            }
            counters {
                67 nvram_lines_read NvramLinesRead "Lines of 64 bytes that were read.";
                68 nvram_lines_written NvramLinesWritten "Those that were written.";
                69 nvram_lines_moved NvramLinesMoved "Those that were copied for the sake of wear.";
            }
            levels {
                92 nvram_lost_bytes NvramLostBytes "Blocks that were dropped for a worn line.";
                93 nvram_wear_max NvramWearMax "Writes of the most worn line.";
                94 nvram_wear_sum NvramWearSum "Writes of all lines.";
                95 nvram_wear_sum_of_squares NvramWearSumOfSquares "Sum of the squares of the lines' writes.";
            }
        }
    }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    let has_gap = NvramLevelling::of(config, Key::NvramLevelling) == Some(NvramLevelling::StartGap);
    (key == Key::GapInterval && !has_gap).then_some("without nvram_levelling=start-gap")
}

const MAX_SIZE: u64 = 1 << 20;

pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    let capacity = config.capacity;
    let why = "is over the 1TiB that an onode of ftl=nvram can address";
    let too_large = SettingError::Capacity { capacity, why };
    (capacity <= 1 << 40).then_some(1).ok_or(too_large)
}

#[derive(Clone)]
pub(crate) struct NvramFtl<P: Platform> {
    tree: Tree<P>,
    /// The time of a line, and how many work at once.
    read: u64,
    write: u64,
    banks: u64,
    busy_until: Nanos,
    clock: Clock,
    /// Where the search for a cold object goes on.
    cursor: ObjectId,
    is_worn_out: bool,
}

/// Which part of an object a change is to.
type Part = fn(&mut Onode) -> &mut Extents;

impl<P: Platform> NvramFtl<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        require(P::Payload::HAS_CONTENTS, Error::Unsupported)?;
        let get = |key| config.settings.get(key);
        let levelling = NvramLevelling::of(config, Key::NvramLevelling);
        let has_gap = levelling == Some(NvramLevelling::StartGap);
        Ok(Self {
            tree: Tree::new(Heap::new(config, has_gap, memory)?),
            read: get(Key::NvramReadUs),
            write: get(Key::NvramWriteUs),
            banks: config.geometry.planes,
            busy_until: Nanos(0),
            clock: Clock::default(),
            cursor: ObjectId::default(),
            is_worn_out: false,
        })
    }

    /// Runs a command, and books the lines that it has touched.
    fn timed<R>(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        command: impl FnOnce(&mut Self, &mut Memory) -> Result<R>,
    ) -> Result<R> {
        let outcome = command(self, io.flash.memory());
        let medium = &mut self.tree.heap.medium;
        let tally = core::mem::take(&mut medium.tally);
        let has_worn = core::mem::take(&mut medium.has_worn);
        // Start-gap has no map that could leave a line out.
        self.is_worn_out |= has_worn && !self.tree.heap.counts_wear();
        self.busy_until = self.busy_until.max(io.now)
            + Nanos((tally.reads * self.read + tally.writes * self.write) / self.banks);
        io.done = io.done.max(self.busy_until);
        io.count(Stat::NvramLinesRead, tally.reads);
        io.count(Stat::NvramLinesWritten, tally.writes);
        io.count(Stat::NvramLinesMoved, tally.moves);
        outcome
    }

    fn onode(&mut self, id: ObjectId) -> Result<Option<Onode>> {
        Ok(self.tree.get(id)?.as_ref().map(Onode::decode))
    }

    fn check_writable(&self) -> Result {
        require(!self.is_worn_out, Error::ReadOnly)
    }

    /// The tree says so after a change that stands, if it cannot replace a node.
    fn note_wear_out(&mut self, outcome: Result) -> Result {
        self.is_worn_out |= outcome == Err(Error::ReadOnly);
        outcome.or_else(|error| require(error == Error::ReadOnly, error))
    }

    fn put_onode(&mut self, onode: &Onode, memory: &mut Memory) -> Result {
        let outcome = self.tree.set(&onode.encode(), memory);
        self.note_wear_out(outcome)
    }

    /// Writes `data` at `offset` of a part, which then has `len` bytes.
    #[inline(never)]
    fn rewrite(
        &mut self,
        mut onode: Onode,
        part: Part,
        (offset, data, len): (u64, &[u8], u64),
        memory: &mut Memory,
    ) -> Result<Onode> {
        let (old, heap) = (*part(&mut onode), &mut self.tree.heap);
        let moves = Extents::shape_of(len) != old.shape();
        // From the first byte that changes to the last.
        let start = if moves {
            0
        } else {
            offset.min(old.len).min(len)
        };
        let end = if moves || len > old.len {
            len
        } else {
            len.min(offset + data.len() as u64).max(start)
        };
        let mut bytes = P::array::<u8>((end - start) as usize)?;
        if moves {
            old.read(heap, 0, &mut bytes)?;
        }
        let from_offset = bytes.get_mut((offset.max(start) - start) as usize..);
        fill_from(from_offset.unwrap_or_default(), data.iter().copied());
        let mut new = if moves {
            Extents::allocate(len, heap, memory)?
        } else {
            old
        };
        new.len = len;
        let has_aged = new.write(heap, start, &bytes)?;
        *part(&mut onode) = new;
        // Only a new object can fail here, and all its blocks are new.
        self.put_onode(&onode, memory)
            .or_else(|error| new.free(&mut self.tree.heap).and(Err(error)))?;
        if moves {
            old.free(&mut self.tree.heap)?;
        }
        let has_crossed = has_aged && zone(new.level()) > zone(new.level().saturating_sub(1));
        self.level_wear(onode, part, has_crossed, memory)?;
        Ok(onode)
    }

    fn change(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        part: Part,
        (offset, data, truncates): (u64, &[u8], bool),
    ) -> Result<ObjectInfo> {
        let modified = self.clock.read(io.now);
        let (onode, is_new) = self.timed(io, |ftl, memory| {
            ftl.check_writable()?;
            let found = ftl.onode(id)?;
            let mut onode = Onode {
                id,
                modified,
                ..found.unwrap_or_default()
            };
            let (old_len, end) = (part(&mut onode).len, offset + data.len() as u64);
            let len = if truncates {
                end
            } else {
                old_len.max(end * u64::from(!data.is_empty()))
            };
            let changed = ftl.rewrite(onode, part, (offset, data, len), memory)?;
            Ok((changed, found.is_none()))
        })?;
        io.raise_change(id, is_new);
        Ok(onode.info())
    }
}

impl<P: Platform> ObjectStore<P::Payload> for NvramFtl<P> {
    fn max_size(&self) -> u64 {
        MAX_SIZE
    }

    fn free_bytes(&self) -> u64 {
        self.tree.heap.free * LINE as u64
    }

    fn read(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        offset: u64,
        out: &mut [u8],
    ) -> Result<ObjectInfo> {
        self.timed(io, |ftl, _| {
            let onode = ftl.onode(id)?.ok_or(Error::Missing)?;
            onode.data.read(&mut ftl.tree.heap, offset, out)?;
            Ok(onode.info())
        })
    }

    fn write(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        offset: u64,
        data: &[u8],
        truncates: bool,
    ) -> Result<ObjectInfo> {
        self.change(io, id, |onode| &mut onode.data, (offset, data, truncates))
    }

    fn delete(&mut self, io: &mut Io<'_, P::Payload>, id: ObjectId) -> Result {
        self.timed(io, |ftl, memory| {
            ftl.check_writable()?;
            let onode = ftl.onode(id)?.ok_or(Error::Missing)?;
            onode.data.free(&mut ftl.tree.heap)?;
            onode.attributes.free(&mut ftl.tree.heap)?;
            let outcome = ftl.tree.remove(id, memory);
            ftl.note_wear_out(outcome)
        })?;
        io.raise(EventKind::Deleted, id);
        Ok(())
    }

    fn attributes(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        out: &mut [u8; MAX_ATTRIBUTES],
    ) -> Result<(ObjectInfo, usize)> {
        self.timed(io, |ftl, _| {
            let onode = ftl.onode(id)?.ok_or(Error::Missing)?;
            onode.attributes.read(&mut ftl.tree.heap, 0, out)?;
            Ok((onode.info(), onode.attributes.len as usize))
        })
    }

    fn set_attributes(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        attributes: &[u8],
    ) -> Result<ObjectInfo> {
        self.change(io, id, |onode| &mut onode.attributes, (0, attributes, true))
    }

    fn next(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        from: ObjectId,
    ) -> Result<Option<(ObjectId, ObjectInfo)>> {
        self.timed(io, |ftl, _| {
            let onode = ftl.tree.ceiling(from)?.as_ref().map(Onode::decode);
            Ok(onode.map(|onode| (onode.id, onode.info())))
        })
    }
}

impl<P: Platform> Ftl<P> for NvramFtl<P> {
    fn set_times(&mut self, config: &Config) {
        self.read = config.settings.get(Key::NvramReadUs);
        self.write = config.settings.get(Key::NvramWriteUs);
    }

    fn recover(&mut self, _: &mut Nand<P>, _: Nanos) -> Result<u64> {
        Ok(0)
    }

    fn map_bytes(&self) -> u64 {
        0
    }

    fn check(&self, _: &impl Flash<P::Payload>) -> Result {
        check::check(&self.tree)
    }

    fn report(&self, stats: &mut Stats) {
        self.tree.heap.medium.report(stats);
        stats.set(Stat::ObjectsFreeBytes, self.free_bytes());
        stats.set(Stat::NvramLostBytes, self.tree.heap.lost * LINE as u64);
        stats.set(Stat::HealthReadOnly, self.is_worn_out.into());
    }

    fn inherit(&mut self, old: &mut Self) {
        core::mem::swap(self, old);
    }

    /// No read of it goes to the flash, so none can be made to fail.
    fn last_sequence(&self, _: &Nand<P>, _: u64) -> Result<u64> {
        Err(Error::Unsupported)
    }

    fn chunk_kinds(&self) -> u32 {
        image::KINDS
    }

    fn save_chunk(&self, kind: u32, from: u64, chunk: &mut Chunk<'_>) -> Option<u64> {
        self.save(kind, from, chunk)
    }

    fn restore_chunk(
        &mut self,
        kind: u32,
        is_first: bool,
        body: &mut Body<'_>,
        memory: &mut Memory,
    ) -> chunk::Result {
        self.restore(kind, is_first, body, memory)
    }

    fn objects(&mut self, _: bool) -> Option<&mut dyn ObjectStore<P::Payload>> {
        Some(self)
    }
}
