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

use super::{
    segments,
    store::{Clock, Io},
    Ftl,
};
use crate::model::{
    drive::MAX_TRANSFER,
    error::{ensure, Error, Result},
    flash::{Flash, Nand},
    memory::{Memory, Payload, Platform},
    policy::Placement,
    settings::{Config, Key, SettingError},
    stats::{Stat, Stats},
    types::Nanos,
};
use format::Stream;
use {atimes::Atimes, log::Log, nodes::Nodes, parts::Buffer, tree::Tree};

const MAX_SIZE: u64 = 1 << 40;

fn cached_nodes(config: &Config) -> u64 {
    config.settings.get(Key::Ram) / config.geometry.unit_bytes
}

/// The most that a commit takes.
fn commit_segments(config: &Config, units: u64) -> u64 {
    (cached_nodes(config) + nodes::SLACK).div_ceil(units) + 1
}

pub(super) fn blocks_needed(config: &mut Config) -> Result<u64, SettingError<'static>> {
    let geometry = config.geometry;
    let stripe = geometry.planes * geometry.units_per_block() * geometry.unit_bytes;
    // Cleaning a segment ends with a commit, which must be small beside it.
    let blocks = segments::size(
        config,
        stripe
            .min(config.capacity / 128)
            .max(128 * geometry.unit_bytes),
        2,
    )?;
    // So must the commits that a full cache causes meanwhile.
    config.size_ram((config.capacity / 2048).max(1 << 20), 32 << 10)?;
    let units = blocks * geometry.units_per_block();
    // With a tenth to clean into, the largest write, and the three open ones.
    let filled =
        (config.units() / 10 * 11 + 2 * MAX_TRANSFER / geometry.unit_bytes).div_ceil(units);
    Ok(
        (filled + commit_segments(config, units) + clean::FOR_FREEING + clean::FOR_CLEANING + 3)
            * blocks,
    )
}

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
    pub(crate) is_writable: bool,
    /// A change to the tree has failed half way. Only power-on ends this.
    is_broken: bool,
}

impl<P: Platform> ObjectFtl<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        if !P::Payload::HAS_CONTENTS {
            return Err(Error::Unsupported);
        }
        let (get, page_bytes) = (|key| config.settings.get(key), config.geometry.unit_bytes);
        let placement = *Placement::ALL
            .get(get(Key::ObjectPlacement) as usize)
            .ok_or(Error::Unsupported)?;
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
            is_broken: false,
        })
    }

    fn room(&self) -> u64 {
        let waiting: usize = self.buffers.iter().skip(1).map(|buffer| buffer.len).sum();
        self.capacity.saturating_sub(
            self.tree.log.live + self.tree.nodes.dirty * self.page_bytes + waiting as u64,
        )
    }

    fn check_sound(&self) -> Result {
        ensure(
            !self.is_broken,
            "a change to the tree was broken off; cut the power to go back to the last commit",
        )
    }

    /// Runs what changes the tree.
    fn change(&mut self, change: impl FnOnce(&mut Self) -> Result) -> Result {
        change(self).inspect_err(|_| self.is_broken = true)
    }

    fn commit(&mut self, io: &mut Io<'_, P::Payload>) -> Result {
        self.check_sound()?;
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

    pub(super) fn report(&self, stats: &mut Stats) {
        stats.set(Stat::ObjectsFreeBytes, self.room());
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

    /// Power-on checks the tree, which takes reading it.
    fn check(&self, _: &impl Flash<P::Payload>) -> Result {
        self.check_sound()?;
        let log = &self.tree.log;
        ensure(
            log.segments
                .iter()
                .map(|(_, segment)| segment.live)
                .sum::<u64>()
                == log.live,
            "the segments miscount their live bytes",
        )
    }
}
