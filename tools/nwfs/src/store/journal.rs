// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Commits, checkpoints and replay.
//!
//! Transactions fill the journal from its start. A checkpoint comes only straight after a commit, so
//! the cache is just what was committed, and empties the whole journal.

use super::{BlockSet, Store};
use crate::{
    device::{file_of, Device},
    format::{Block, JournalHeader, Kind, Layout, Logged, Superblock, Transaction, BLOCK},
    Error, Placement, Result,
};
use zerocopy::IntoBytes;

/// The state in which a volume was left.
pub(crate) struct Found {
    /// Whether it was unmounted.
    pub(crate) is_clean: bool,
    /// What is wrong with the journal. It has been replayed as far as it is whole.
    pub(crate) damage: Option<String>,
}

fn read_layout(device: &mut Device) -> Result<Layout> {
    let size = device.info().logical_units;
    let block = (size > 0)
        .then(|| device.read_block(Layout::SUPERBLOCK))
        .transpose()?;
    let Some(block) = block.filter(|block| block.body.starts_with(&Superblock::MAGIC)) else {
        return Err(Error::Unsuitable(match device.signature()? {
            Some(other) => format!("it holds {other}, and no nwfs volume"),
            None => "it holds no nwfs volume; `nwfs mkfs` makes one".into(),
        }));
    };
    let layout = Layout::decode(&block)?;
    if layout.blocks > size {
        let [has, needs] = [size, layout.blocks].map(|blocks| blocks * BLOCK as u64);
        return Err(Error::Unsuitable(format!(
            "it has {has} bytes, and its volume has {needs}"
        )));
    }
    if layout.placement == Placement::Nameless && !device.is_nameless() {
        return Err(Error::Unsuitable("its files are on the nameless device that it was copied from; `flashbed save` copies such a device whole".into()));
    }
    Ok(layout)
}

impl Store {
    /// Reads the superblock alone.
    pub(crate) fn find(mut device: Device) -> Result<Self> {
        read_layout(&mut device).map(|layout| Self::new(device, layout))
    }

    /// Reads a volume, and replays its journal into the cache. Writes nothing.
    pub(crate) fn open(device: Device) -> Result<(Self, Found)> {
        let mut store = Self::find(device)?;
        let found = store.load()?;
        if !store.device.is_fsdv()
            && store
                .summary
                .inode_table
                .roots
                .iter()
                .any(|root| root.is_direct())
        {
            return Err(Error::Unsuitable("it has been de-virtualized, and its files are on the device that it was copied from; `flashbed save` copies such a device whole".into()));
        }
        Ok((store, found))
    }

    /// The same for a store that is settled, and whose volume someone else may have changed.
    pub(crate) fn load(&mut self) -> Result<Found> {
        self.cache.clear();
        self.has_log = self.device.is_fsdv();
        let header = self
            .read(Layout::JOURNAL_HEADER, Kind::JournalHeader.at(0))
            .map(|block| *block.get::<JournalHeader>());
        let mut found = Found {
            is_clean: false,
            damage: None,
        };
        match header {
            Ok(header) if header.is_clean == 1 => {
                (found.is_clean, self.sequence) = (true, header.sequence.get())
            }
            // A checkpoint discards the journal, and between a de-virtualizer's turns that saves reading it.
            Ok(header)
                if self.device.is_fsdv()
                    && self.device.count_mapped([self.layout.journal()])? == 0 =>
            {
                self.sequence = header.sequence.get()
            }
            Ok(header) => found.damage = self.replay(Some(header.sequence.get()))?,
            Err(Error::Damaged(what)) => found.damage = self.replay(None)?.or(Some(what)),
            Err(error) => return Err(error),
        }
        self.summary = *self.read(Layout::SUMMARY, Kind::Summary.at(0))?.get();
        Ok(found)
    }

    /// The number of the transaction that `block` describes, if it does.
    fn describes(&self, block: &Block) -> Option<u64> {
        (block.has(Kind::Transaction.at(block.index())) && block.is_sealed(self.layout.volume))
            .then(|| block.index())
    }

    /// The blocks of the next transaction, with their homes, if it is whole.
    fn next_transaction<'a>(
        &self,
        journal: &mut impl Iterator<Item = &'a Block>,
    ) -> Option<Vec<(u64, &'a Block)>> {
        let (mut blocks, homes) = (
            Vec::new(),
            self.layout.group_table().start..self.layout.blocks,
        );
        loop {
            let part: &Transaction = journal
                .next()
                .filter(|block| self.describes(block) == Some(self.sequence))?
                .get();
            for logged in part.blocks.get(..part.count.get() as usize)? {
                let home = Some(logged.home.get()).filter(|home| {
                    *home == Layout::SUMMARY
                        || homes.contains(home)
                        || *home >= self.layout.first_direct
                })?;
                let is_it = |block: &&Block| {
                    block.checksum == logged.checksum && block.is_sealed(self.layout.volume)
                };
                blocks.push((home, journal.next().filter(is_it)?));
            }
            if part.is_last != 0 {
                return Some(blocks);
            }
        }
    }

    /// Returns what is wrong, if a transaction that had been committed is not whole.
    fn replay(&mut self, first: Option<u64>) -> Result<Option<String>> {
        let bytes = self.device.read(self.layout.journal())?;
        let journal = Block::all_in(&bytes);
        self.sequence = first
            .or_else(|| self.describes(journal.first()?))
            .unwrap_or(0);
        let (mut rest, first) = (journal.iter(), self.sequence);
        while let Some(blocks) = self.next_transaction(&mut rest) {
            for (home, block) in blocks {
                self.cache.insert(home, Box::new(block.clone()));
                self.logged.insert(home);
            }
            self.sequence += 1;
        }
        self.recall_renames(first..self.sequence)?;
        // The last may be torn, but none begins before the one ahead of it is durable.
        let latest = journal
            .iter()
            .filter_map(|block| self.describes(block))
            .max()
            .unwrap_or(0);
        let damage = (latest > self.sequence)
            .then(|| format!("transaction {} in the journal is not whole", self.sequence));
        // No piece of a torn transaction may pass for part of a new one.
        self.sequence = self.sequence.max(latest).wrapping_add(1);
        self.journal_used = self.layout.journal_blocks;
        Ok(damage)
    }

    pub(crate) fn has_changes(&self) -> bool {
        !self.running.is_empty() || !self.dead.is_empty() || !self.renames.is_empty()
    }

    /// Whether all blocks are at home, and the journal is empty.
    pub(crate) fn is_settled(&self) -> bool {
        !self.has_changes() && self.journal_used == 0
    }

    /// Whether to commit before the next step. Half of the journal is always free, and the smallest
    /// journal's quarter has room for any one step.
    pub(crate) fn transaction_is_full(&self) -> bool {
        self.running.len() as u64 >= self.layout.journal_blocks / 4
    }

    /// Ends the running transaction in RAM, and returns its blocks.
    fn close_transaction(&mut self) -> Vec<u64> {
        *self.create(Layout::SUMMARY, Kind::Summary.at(0)).get_mut() = self.summary;
        let homes = Vec::from_iter(std::mem::take(&mut self.running));
        for &home in &homes {
            self.cache
                .entry(home)
                .and_modify(|block| block.seal(self.layout.volume));
            self.logged.insert(home);
        }
        homes
    }

    fn log(&mut self) -> Result {
        let (homes, mut bytes) = (self.close_transaction(), Vec::new());
        for homes_of_part in homes.chunks(Transaction::CAPACITY) {
            let mut block = Block::new(Kind::Transaction.at(self.sequence));
            let part = block.get_mut::<Transaction>();
            part.count = (homes_of_part.len() as u32).into();
            part.is_last = u32::from(homes_of_part.last() == homes.last()).into();
            for (logged, home) in part.blocks.iter_mut().zip(homes_of_part) {
                *logged = Logged {
                    home: (*home).into(),
                    checksum: self.cache[home].checksum,
                };
            }
            block.seal(self.layout.volume);
            bytes.extend(block.as_bytes());
            homes_of_part
                .iter()
                .for_each(|home| bytes.extend(self.cache[home].as_bytes()));
        }
        let start = Layout::JOURNAL + self.journal_used;
        self.journal_used += (bytes.len() / BLOCK) as u64;
        if self.journal_used > self.layout.journal_blocks {
            return Err(Error::Aborted(
                "a transaction is larger than the journal".into(),
            ));
        }
        self.sequence = self.sequence.wrapping_add(1);
        self.device.write((start..).zip(bytes.chunks(BLOCK)))?;
        self.device.flush()
    }

    /// Makes the running transaction durable, after the data that has been written for it.
    pub(crate) fn commit(&mut self) -> Result {
        self.device.flush()?;
        if self.has_changes() {
            self.log_renames()?;
            self.log()?;
            self.remove_mappings()?;
        }
        // Only now does no committed pointer have these names.
        self.device.free(&std::mem::take(&mut self.dead))?;
        self.device.acknowledge_stored()?;
        if self.journal_used > self.layout.journal_blocks / 2
            || self.held.len() + self.dropped.len() as u64 > self.layout.blocks / 16
        {
            self.checkpoint()?;
        }
        Ok(())
    }

    /// Empties the journal, and lets go of the blocks that have been freed. Nothing is running.
    pub(crate) fn checkpoint(&mut self) -> Result {
        // Those that a replay has found.
        self.remove_mappings()?;
        self.clear_log()?;
        // One that is not in the cache has been freed.
        let blocks = std::mem::take(&mut self.logged)
            .into_iter()
            .filter_map(|home| {
                let block = self.cache.get(&home)?;
                let is_fixed = home < self.layout.heap().start;
                Some((
                    home,
                    if is_fixed { 0 } else { file_of(block.owner()) },
                    block.as_bytes(),
                ))
            });
        self.device.write_in_files(&Vec::from_iter(blocks))?;
        self.write_header(false)?;
        let journal = Layout::JOURNAL..Layout::JOURNAL + std::mem::take(&mut self.journal_used);
        let held = std::mem::replace(&mut self.held, BlockSet::new(self.layout)).extents();
        if let Some(allocator) = &mut self.allocator {
            held.iter().for_each(|blocks| allocator.note_freed(blocks));
        }
        self.device.discard(held.into_iter().chain([journal]))?;
        self.device.trim(&std::mem::take(&mut self.dropped))
    }

    /// Writes all changes straight to their homes. A crash in that may leave the volume damaged.
    pub(crate) fn write_without_journal(&mut self) -> Result {
        self.close_transaction();
        self.checkpoint()
    }

    /// Says that the journal is empty, once all before it is durable.
    pub(crate) fn write_header(&mut self, is_clean: bool) -> Result {
        let mut block = Block::new(Kind::JournalHeader.at(0));
        *block.get_mut() = JournalHeader {
            sequence: self.sequence.into(),
            is_clean: u32::from(is_clean).into(),
        };
        block.seal(self.layout.volume);
        self.device.flush()?;
        self.device
            .write([(Layout::JOURNAL_HEADER, block.as_bytes())])?;
        self.device.flush()
    }
}
