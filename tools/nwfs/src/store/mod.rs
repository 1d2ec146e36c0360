// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The blocks of metadata: a cache, whose changes can be undone, over a journal.
//!
//! A changed block is *running* until it is committed, and then *logged* until a checkpoint writes it
//! to its home. It stays in the cache for that long.

mod allocator_state;
mod block_set;
mod journal;
mod renames;
mod space;

pub(crate) use allocator_state::{AllocatorState, Choice};
pub(crate) use block_set::BlockSet;

use crate::{
    device::Device,
    error::damaged,
    format::{Block, Label, Layout, Summary},
    Result,
};
use flashbed_client::{Descriptor, Name};
use foldhash::HashMap;
use std::collections::{hash_map::Entry, BTreeSet};
use zerocopy::FromZeros;

/// 64 MiB.
const CACHED_BLOCKS: usize = 16_384;

pub(crate) struct Store {
    pub(crate) device: Device,
    pub(crate) layout: Layout,
    pub(crate) summary: Summary,
    cache: HashMap<u64, Box<Block>>,
    running: BTreeSet<u64>,
    logged: BTreeSet<u64>,
    /// The number of the running transaction.
    sequence: u64,
    journal_used: u64,
    /// Blocks that were freed since the last checkpoint. A replay may write to them, or bring back
    /// their file, so they are not reused.
    held: BlockSet,
    /// Units that the next commit frees.
    pub(crate) dead: Vec<Name>,
    /// Direct blocks that are held in the same way, and that the next checkpoint trims.
    dropped: Vec<u64>,
    /// The mappings that the device removes after the next commit.
    renames: Vec<Descriptor>,
    /// Whether the device's log may hold anything.
    has_log: bool,
    /// The allocator for data, unless that is ext2's.
    pub(crate) allocator: Option<AllocatorState>,
    undo: Option<Undo>,
}

/// How things were at the start of a step.
struct Undo {
    summary: Summary,
    /// Each block that it has touched, and whether that was running.
    blocks: HashMap<u64, (Option<Box<Block>>, bool)>,
    newly_held: Vec<u64>,
    dead: usize,
    dropped: usize,
    renames: usize,
}

impl Store {
    /// With an empty summary and journal.
    pub(crate) fn new(device: Device, mut layout: Layout) -> Self {
        layout.first_direct = device.first_direct();
        Self {
            device,
            layout,
            summary: Summary::new_zeroed(),
            cache: HashMap::default(),
            running: BTreeSet::new(),
            logged: BTreeSet::new(),
            sequence: 0,
            journal_used: 0,
            held: BlockSet::new(layout),
            dead: Vec::new(),
            dropped: Vec::new(),
            renames: Vec::new(),
            has_log: false,
            allocator: None,
            undo: None,
        }
    }

    pub(crate) fn read(&mut self, address: u64, label: Label) -> Result<&Block> {
        let block = match self.cache.entry(address) {
            Entry::Occupied(cached) => cached.into_mut(),
            Entry::Vacant(slot) => {
                let block = self.device.read_block(address)?;
                if !block.is_sealed(self.layout.volume) {
                    return Err(damaged!("{label}, in block {address}, fails its checksum"));
                }
                slot.insert(Box::new(block))
            }
        };
        if !block.has(label) {
            return Err(damaged!("block {address} is not {label}"));
        }
        Ok(block)
    }

    fn remember(&mut self, address: u64) {
        if let Some(undo) = &mut self.undo {
            undo.blocks.entry(address).or_insert_with(|| {
                (
                    self.cache.get(&address).cloned(),
                    self.running.contains(&address),
                )
            });
        }
    }

    fn enlist(&mut self, address: u64, label: Label) -> &mut Block {
        self.remember(address);
        self.running.insert(address);
        self.cache
            .entry(address)
            .or_insert_with(|| Box::new(Block::new(label)))
    }

    /// Adds a block to the running transaction.
    pub(crate) fn modify(&mut self, address: u64, label: Label) -> Result<&mut Block> {
        self.read(address, label)?;
        Ok(self.enlist(address, label))
    }

    /// The same for one that starts out empty.
    pub(crate) fn create(&mut self, address: u64, label: Label) -> &mut Block {
        let block = self.enlist(address, label);
        *block = Block::new(label);
        block
    }

    /// Drops a block that has been freed.
    fn forget(&mut self, address: u64) {
        if self.cache.contains_key(&address) {
            self.remember(address);
            self.running.remove(&address);
            self.cache.remove(&address);
        }
    }

    /// Keeps the cache within its size, as far as the changed blocks allow.
    pub(crate) fn trim_cache(&mut self) {
        if self.cache.len() > CACHED_BLOCKS + self.running.len() + self.logged.len() {
            self.cache.retain(|address, _| {
                self.running.contains(address) || self.logged.contains(address)
            });
        }
    }

    pub(crate) fn begin_step(&mut self) {
        self.undo = Some(Undo {
            summary: self.summary,
            blocks: HashMap::default(),
            newly_held: Vec::new(),
            dead: self.dead.len(),
            dropped: self.dropped.len(),
            renames: self.renames.len(),
        });
    }

    pub(crate) fn keep_step(&mut self) {
        self.undo = None;
    }

    /// Returns whether the step had changed any block.
    pub(crate) fn undo_step(&mut self) -> bool {
        let Some(undo) = self.undo.take() else {
            return false;
        };
        self.summary = undo.summary;
        self.dead.truncate(undo.dead);
        self.dropped.truncate(undo.dropped);
        self.renames.truncate(undo.renames);
        undo.newly_held
            .iter()
            .for_each(|&address| self.held.remove(address));
        let had_changed = !undo.blocks.is_empty();
        for (address, (block, was_running)) in undo.blocks {
            match block {
                Some(block) => self.cache.insert(address, block),
                None => self.cache.remove(&address),
            };
            if was_running {
                self.running.insert(address);
            } else {
                self.running.remove(&address);
            }
        }
        had_changed
    }
}
