// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The blocks of metadata: a cache, whose changes can be undone, over a journal.
//!
//! A changed block is *running* until it is committed, and then *logged* until a checkpoint writes it
//! to its home. It stays in the cache for that long.

mod block_set;
mod journal;
mod misses;
mod renames;
mod space;
mod undo;

pub(crate) use block_set::BlockSet;
#[allow(unused_imports, reason = "only the kernel uses it")]
pub(crate) use journal::read_layout;
pub(crate) use misses::{Missing, Reads};

use super::{
    collections::{Map, Set},
    device::Device,
    error::damaged,
    format::{Block, Label, Layout, Summary},
    Hooks, Result,
};
use crate::home::{self, Boxed, Descriptor, Extras, IntoBytes, Name, Vec};
use core::ops::Range;
use undo::{Change, Undo};

/// 64 MiB.
const CACHED_BLOCKS: usize = 16_384;

struct Cached {
    block: Boxed<Block>,
    /// Saves looking into [`Store::running`].
    is_running: bool,
}

impl Cached {
    fn new(block: Boxed<Block>) -> Self {
        Self {
            block,
            is_running: false,
        }
    }
}

pub(crate) struct Store {
    pub(crate) device: Device,
    pub(crate) layout: Layout,
    /// Within a step, its trees are changed through [`Store::modify_summary`].
    pub(crate) summary: Boxed<Summary>,
    pub(crate) extras: Extras,
    cache: Map<Cached>,
    running: Set,
    logged: Set,
    /// The number of the running transaction.
    sequence: u64,
    journal_used: u64,
    checkpoints: u64,
    /// Blocks that were freed since the last checkpoint. A replay may write to them, or bring back
    /// their file, so they are not reused.
    pub(crate) held: BlockSet,
    /// For some groups, a bit below which none can be allocated.
    full_below: Map<u64>,
    /// The free blocks that are set aside for data in a page cache.
    pub(crate) reserved: u64,
    /// Whether it is such data that is being placed.
    pub(crate) spends_reserved: bool,
    /// Units that the next commit frees.
    pub(crate) dead: Vec<Name>,
    /// Direct blocks that are held in the same way, and that the next checkpoint trims.
    dropped: Vec<u64>,
    /// The mappings that the device removes after the next commit.
    pub(crate) renames: Vec<Descriptor>,
    /// Whether the device's log may hold anything.
    has_log: bool,
    reads: Reads,
    undo: Undo,
}

impl Store {
    /// With an empty summary and journal.
    pub(crate) fn new(device: Device, mut layout: Layout) -> Result<Self> {
        layout.first_direct = device.first_direct();
        layout.has_names = device.is_nameless();
        let mut extras = Extras::default();
        extras.attach(&device.link);
        Ok(Self {
            device,
            layout,
            summary: home::zeroed()?,
            extras,
            cache: Map::default(),
            running: Set::default(),
            logged: Set::default(),
            sequence: 0,
            journal_used: 0,
            checkpoints: 0,
            held: BlockSet::new(layout),
            full_below: Map::default(),
            reserved: 0,
            spends_reserved: false,
            dead: Vec::new(),
            dropped: Vec::new(),
            renames: Vec::new(),
            has_log: false,
            reads: Reads::Allowed,
            undo: Undo::default(),
        })
    }

    /// Brings a block into the cache, and returns its position there.
    #[inline]
    fn fetch(&mut self, address: u64, label: Label) -> Result<usize> {
        match self.cache.find(address) {
            Some(position) => Ok(position),
            None => self.miss(address, label),
        }
    }

    #[inline]
    pub(crate) fn read(&mut self, address: u64, label: Label) -> Result<&Block> {
        let position = self.fetch(address, label)?;
        match self.cache.at(position) {
            Some(cached) if cached.block.has(label) => Ok(&cached.block),
            _ => Err(stray(address, label)),
        }
    }

    /// Adds a block to the running transaction. The caller changes only `part` of its body.
    pub(crate) fn modify_part(
        &mut self,
        address: u64,
        label: Label,
        part: Range<usize>,
    ) -> Result<&mut Block> {
        let position = self.fetch(address, label)?;
        let cached = self
            .cache
            .at_mut(position)
            .filter(|cached| cached.block.has(label));
        let cached = cached.ok_or_else(|| stray(address, label))?;
        if !cached.is_running {
            self.undo.note(Change::Enlisted(address))?;
            self.running.add(address, ())?;
            cached.is_running = true;
        }
        if !part.is_empty() {
            let change = Change::Body {
                address,
                start: part.start as u16,
                len: part.len() as u16,
            };
            self.undo.save(change, &cached.block.body[part])?;
        }
        Ok(&mut cached.block)
    }

    /// Puts `bytes` into the body of a block.
    pub(crate) fn write(
        &mut self,
        address: u64,
        label: Label,
        offset: usize,
        bytes: &[u8],
    ) -> Result {
        let part = offset..offset + bytes.len();
        self.modify_part(address, label, part.clone())?.body[part].copy_from_slice(bytes);
        Ok(())
    }

    /// Adds a block that starts out empty to the running transaction.
    pub(crate) fn create(&mut self, address: u64, label: Label) -> Result<&mut Block> {
        let block = Block::new(label)?;
        self.forget(address)?;
        self.cache.make_room()?;
        self.undo.note(Change::Created(address))?;
        self.running.add(address, ())?;
        Ok(&mut self
            .cache
            .add(
                address,
                Cached {
                    block,
                    is_running: true,
                },
            )?
            .block)
    }

    pub(crate) fn modify_summary(&mut self) -> Result<&mut Summary> {
        self.undo.save(Change::Summary, self.summary.as_bytes())?;
        Ok(&mut self.summary)
    }

    /// Drops a block that has been freed.
    pub(crate) fn forget(&mut self, address: u64) -> Result {
        self.undo.make_room()?;
        let Some(cached) = self.cache.remove(address) else {
            return Ok(());
        };
        self.running.remove(address);
        self.undo.note(Change::Forgot(address, cached))
    }

    /// About how many blocks [`Store::drop_clean`] would drop.
    pub(crate) fn clean_blocks(&self) -> usize {
        self.cache
            .len()
            .saturating_sub(self.running.len() + self.logged.len())
    }

    /// Drops the blocks that are the same at their homes.
    pub(crate) fn drop_clean(&mut self) {
        self.cache
            .retain(|address, cached| cached.is_running || self.logged.contains(address));
    }

    /// Keeps the cache within its size, as far as the changed blocks allow.
    pub(crate) fn trim_cache(&mut self) {
        if self.clean_blocks() > CACHED_BLOCKS {
            self.drop_clean();
        }
    }
}

#[cold]
fn stray(address: u64, label: Label) -> super::Error {
    damaged!("block {address} is not {label}")
}
