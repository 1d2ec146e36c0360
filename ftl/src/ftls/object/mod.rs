// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An object store on flash, after Chapter 4 of Yangwook Kang, *High-Performance, Reliable Object-Based
//! NVRAM Devices*.
//!
//! All is appended to logs of segments (`log.rs`). One wandering tree (`tree.rs`) finds every *part* of
//! every object (`parts.rs`): its onode, its pages, its parity. Kang has a tree for each object too.
//!
//! A command first appends its pages, which may fail and leaves only garbage. Then it changes the tree in
//! RAM, which cannot. A commit comes between two commands, so a cut takes the drive back to the end of one.
//!
//! # Invariants
//!
//! - No page of the last commit is erased or released before the next.
//! - A segment's live bytes are those that the tree in RAM refers to.

mod atimes;
mod clean;
mod code;
mod data;
mod format;
mod log;
mod nodes;
mod parity;
mod parts;
mod recover;
mod tree;

use crate::model::{
    parts::{
        ftl::Ftl,
        segments,
        store::{Clock, Io, ObjectStore},
    },
    prelude::*,
    request::MAX_TRANSFER,
};
use format::Stream;
use {atimes::Atimes, log::Log, nodes::Nodes, parts::Buffer, tree::Tree};

pub(crate) use crate::model::parts::policy::Placement;

plug_in! {
    ftl {
        ObjectFtl: Object, Store, takes [Flash, Gc, Ram, Segments, Objects, ObjectLogs, Misdirection];
        "object" "Objects in logs, found by a wandering tree, with parity";
    }
    topics {
        ObjectLogs "Objects" {
            settings {
                88 object_placement ObjectPlacement Fixed, Choice(Placement::NAMES), 2,
                    "Whether onodes, and access times too, have logs of their own.";
                89 object_parity ObjectParity Fixed, Count { min: 0, max: 4 }, 1,
                    "The units of parity for each 64 of an object, and so how many of those can be repaired.";
                90 object_extents ObjectExtents, Switch, 1,
                    "Whether one entry of the tree covers a run of units.";
                91 embed_inodes EmbedInodes, Switch, 1,
                    "Whether an object's attributes lie in its onode.";
                92 small_object_buffer SmallObjectBuffer, Switch, 1,
                    "Whether objects under half a unit share units.";
                93 clean_data_percent CleanDataPercent, Count { min: 1, max: 100 }, 80,
                    "The threshold for segments of data. Garbage collection takes the segment whose valid share is furthest below its own.";
                94 clean_meta_percent CleanMetaPercent, Count { min: 1, max: 100 }, 60,
                    "The same for those of onodes and the tree.";
            }
            counters {
                58 objects_index_reads ObjectsIndexReads "Nodes of the tree of objects that were read.";
                59 objects_index_writes ObjectsIndexWrites "Those that were written.";
                60 objects_parity_reads ObjectsParityReads "Units of parity that were read.";
                61 objects_parity_writes ObjectsParityWrites "Those that were written.";
                62 objects_repairs ObjectsRepairs "Units that were rebuilt from parity, and parities that were rebuilt from data.";
                63 objects_losses ObjectsLosses "Units that could not be.";
            }
        }
    }
}

const MAX_SIZE: u64 = 1 << 40;

fn cached_nodes(config: &Config) -> u64 {
    config.settings.get(Key::Ram) / config.geometry.unit_bytes
}

/// The most segments that a commit takes.
fn commit_segments(config: &Config, units: u64) -> u64 {
    (cached_nodes(config) + nodes::SLACK).div_ceil(units) + 1
}

pub(crate) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    let geometry = config.geometry;
    let stripe = geometry.planes * geometry.units_per_block() * geometry.unit_bytes;
    // Collecting a segment ends with a commit, which must be small beside it.
    let auto = stripe.min(config.capacity / 128);
    let blocks = segments::size(config, auto.max(128 * geometry.unit_bytes), 2)?;
    // So must the commits that a full cache causes meanwhile.
    config.size_ram((config.capacity / 2048).max(1 << 20), 32 << 10)?;
    let units = blocks * geometry.units_per_block();
    // With a tenth to clean into, the largest write, and the three open ones.
    let filled =
        (config.units() / 10 * 11 + 2 * MAX_TRANSFER / geometry.unit_bytes).div_ceil(units);
    let kept = commit_segments(config, units) + clean::FOR_FREEING + clean::FOR_CLEANING;
    Ok((filled + kept + 3) * blocks)
}

#[derive(Clone)]
pub(crate) struct ObjectFtl<P: Platform> {
    tree: Tree<P>,
    /// For each stream: the journal of access times, small data, and onodes.
    buffers: [Buffer<P>; 3],
    atimes: Atimes<P>,
    page_bytes: u64,
    capacity: u64,
    commit_segments: u64,
    parities: usize,
    has_extents: bool,
    has_journal: bool,
    embeds: bool,
    packs: bool,
    data_percent: u64,
    meta_percent: u64,
    /// The first segment that the next choice of a victim looks at.
    cursor: u64,
    clock: Clock,
    /// Whether a read may write.
    is_writable: bool,
    /// A change to the tree has failed half way. Only power-on ends this.
    is_inconsistent: bool,
}

impl<P: Platform> ObjectFtl<P> {
    pub(crate) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        require(P::Payload::HAS_CONTENTS, Error::Unsupported)?;
        let (get, page_bytes) = (|key| config.settings.get(key), config.geometry.unit_bytes);
        let placement = Placement::of(config, Key::ObjectPlacement).ok_or(Error::Unsupported)?;
        let log = Log::new(config, placement, memory)?;
        Ok(Self {
            commit_segments: commit_segments(config, log.segments.units),
            tree: Tree {
                log,
                nodes: Nodes::new(cached_nodes(config), page_bytes, memory)?,
                root: None,
            },
            buffers: [
                Buffer::new(page_bytes, memory)?,
                Buffer::new(page_bytes, memory)?,
                Buffer::new(page_bytes, memory)?,
            ],
            atimes: Atimes::new(memory)?,
            page_bytes,
            capacity: config.capacity,
            parities: get(Key::ObjectParity) as usize,
            has_extents: get(Key::ObjectExtents) != 0,
            has_journal: placement == Placement::SplitAtime,
            embeds: get(Key::EmbedInodes) != 0,
            packs: get(Key::SmallObjectBuffer) != 0,
            data_percent: get(Key::CleanDataPercent),
            meta_percent: get(Key::CleanMetaPercent),
            cursor: 0,
            clock: Clock::default(),
            is_writable: true,
            is_inconsistent: false,
        })
    }

    fn room(&self) -> u64 {
        let waiting: usize = self.buffers.iter().skip(1).map(|buffer| buffer.len).sum();
        let used = self.tree.log.live + self.tree.nodes.dirty * self.page_bytes + waiting as u64;
        self.capacity.saturating_sub(used)
    }

    fn check_consistent(&self) -> Result {
        ensure(
            !self.is_inconsistent,
            "a change to the tree was broken off; cut the power to go back to the last commit",
        )
    }

    /// Runs what changes the tree.
    fn change(&mut self, change: impl FnOnce(&mut Self) -> Result) -> Result {
        change(self).inspect_err(|_| self.is_inconsistent = true)
    }

    fn commit(&mut self, io: &mut Io<'_, P::Payload>) -> Result {
        self.check_consistent()?;
        self.write_pieces(io, Stream::Data)?;
        self.write_pieces(io, Stream::Meta)?;
        let clock = self.clock.read(io.now);
        self.tree.commit(io, clock)
    }

    fn make_durable(&mut self, io: &mut Io<'_, P::Payload>) -> Result<Nanos> {
        let journal = self
            .write_journal(io)
            .and_then(|()| self.tree.log.pad(io, Stream::Atime));
        // Access times are not worth failing for.
        if journal == Err(Error::PowerOff) {
            return Err(Error::PowerOff);
        }
        self.commit(io).map(|()| io.done)
    }
}

impl<P: Platform> Ftl<P> for ObjectFtl<P> {
    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64> {
        if const { P::Payload::HAS_CONTENTS } {
            self.rebuild_from(flash, now)?;
        }
        Ok(0)
    }

    #[inline(never)]
    fn flush(&mut self, flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        Io::run(flash, now, |io| io.overdrawn(|io| self.make_durable(io)))
    }

    fn has_unflushed(&self) -> bool {
        self.tree.is_dirty()
    }

    fn map_bytes(&self) -> u64 {
        self.tree.nodes.len() * self.page_bytes
    }

    fn visit_live(&mut self, flash: &mut Nand<P>, visit: &mut dyn FnMut(Physical)) -> Result {
        require(!self.tree.is_dirty(), Error::Changed)?;
        Io::run(flash, Nanos(0), |io| {
            self.walk(io, &mut |log, place| {
                let addresses = place.address..place.address + place.parts();
                addresses.for_each(|address| visit(log.segments.unit(address)));
                Ok(())
            })
        })
    }

    /// Power-on checks the tree, which takes reading it.
    fn check(&self, _: &impl Flash<P::Payload>) -> Result {
        self.check_consistent()?;
        let log = &self.tree.log;
        let live: u64 = log.segments.iter().map(|(_, segment)| segment.live).sum();
        ensure(live == log.live, "the segments miscount their live bytes")
    }

    fn report(&self, stats: &mut Stats) {
        stats.set(Stat::ObjectsFreeBytes, self.room());
    }

    fn last_sequence(&self, flash: &Nand<P>, _: u64) -> Result<u64> {
        Ok(flash.sequence())
    }

    fn objects(&mut self, is_writable: bool) -> Option<&mut dyn ObjectStore<P::Payload>> {
        self.is_writable = is_writable;
        Some(self)
    }
}
