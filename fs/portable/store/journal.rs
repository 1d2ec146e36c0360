// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Commits, checkpoints and replay.
//!
//! Transactions fill the journal from its start. A checkpoint comes only straight after a commit, so
//! the cache is just what was committed, and empties the whole journal.

use super::{BlockSet, Cached, Store};
use crate::{
    home::{self, Fallible, IntoBytes, NoFail, Text, Vec},
    portable::{
        collections::collect,
        device::{file_of, Command, Device, Outgoing},
        error::unsuitable,
        format::{
            Block, JournalHeader, Kind, Layout, Logged, Summary, Superblock, Transaction, BLOCK,
        },
        Error, Hooks, Placement, Result,
    },
};
use core::mem::{replace, take};

const MAX_SEQUENCE: u64 = 1 << 55;
/// The most names that wait in RAM for a commit to free them: 16 MiB, for 4 GiB of data.
const MAX_DEAD: usize = 1 << 20;

/// The state in which a volume was left.
pub(crate) struct Found {
    /// Whether it was unmounted.
    pub(crate) is_clean: bool,
    /// What is wrong with the journal. It has been replayed as far as it is whole.
    pub(crate) damage: Option<Text>,
}

/// Reads the superblock.
pub(crate) fn read_layout(device: &mut Device) -> Result<Layout> {
    let size = device.link.blocks();
    let block = (size > 0)
        .then(|| device.read_block(Layout::SUPERBLOCK))
        .transpose()?;
    let Some(block) = block.filter(|block| block.body.starts_with(&Superblock::MAGIC)) else {
        return Err(match device.signature()? {
            Some(other) => unsuitable!("it holds {other}, and no nwfs volume"),
            None => unsuitable!("it holds no nwfs volume; `nwfs mkfs` makes one"),
        });
    };
    let layout = Layout::decode(&block)?;
    if layout.blocks > size {
        let [has, needs] = [size, layout.blocks].map(|blocks| blocks * BLOCK as u64);
        return Err(unsuitable!(
            "it has {has} bytes, and its volume has {needs}"
        ));
    }
    if layout.placement == Placement::Nameless && !device.is_nameless() {
        return Err(unsuitable!("its files are on the nameless device that it was copied from; `flashbed save` copies such a device whole"));
    }
    Ok(layout)
}

impl Store {
    /// Reads the superblock alone.
    pub(crate) fn find(mut device: Device) -> Result<Self> {
        read_layout(&mut device).and_then(|layout| Self::new(device, layout))
    }

    /// Reads the rest of a volume, and replays its journal into the cache. Writes nothing.
    pub(crate) fn open(&mut self) -> Result<Found> {
        let found = self.load()?;
        if !self.device.is_fsdv()
            && self
                .summary
                .inode_table
                .roots
                .iter()
                .any(|root| root.is_direct())
        {
            return Err(unsuitable!("it has been de-virtualized, and its files are on the device that it was copied from; `flashbed save` copies such a device whole"));
        }
        Ok(found)
    }

    /// The same for a store that is settled, and whose volume someone else may have changed.
    pub(crate) fn load(&mut self) -> Result<Found> {
        self.cache.clear();
        self.full_below.clear();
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
        // Only a forged journal gets so far, and a label could not hold the numbers that follow. The
        // checkpoint that starts a mount stores the new one, which no earlier transaction has had.
        if self.sequence >= MAX_SEQUENCE {
            self.sequence = (MAX_SEQUENCE + home::random() % MAX_SEQUENCE) / 2;
        }
        self.summary = home::copied(
            self.read(Layout::SUMMARY, Kind::Summary.at(0))?
                .get::<Summary>(),
        )?;
        Ok(found)
    }

    /// The number of the transaction that `block` describes, if it does.
    fn describes(&self, block: &Block) -> Option<u64> {
        (block.has(Kind::Transaction.at(block.index())) && block.is_sealed(self.layout.volume))
            .then(|| block.index())
    }

    /// Shows `visit` the blocks of the next transaction, with their homes. `None` if it is not whole.
    fn next_transaction<'a>(
        &self,
        journal: &mut impl Iterator<Item = &'a Block>,
        mut visit: impl FnMut(u64, &'a Block),
    ) -> Option<()> {
        let homes = self.layout.group_table().start..self.layout.blocks;
        loop {
            let part: &Transaction = journal
                .next()
                .filter(|block| self.describes(block) == Some(self.sequence))?
                .get();
            for logged in part.blocks.get(..part.count.get() as usize)? {
                let home = Some(logged.home.get()).filter(|home| {
                    *home == Layout::SUMMARY || homes.contains(home) || self.layout.is_direct(*home)
                })?;
                let is_it = |block: &&Block| {
                    block.checksum == logged.checksum && block.is_sealed(self.layout.volume)
                };
                visit(home, journal.next().filter(is_it)?);
            }
            home::relax();
            if part.is_last != 0 {
                return Some(());
            }
        }
    }

    /// Returns what is wrong, if a transaction that had been committed is not whole.
    fn replay(&mut self, first: Option<u64>) -> Result<Option<Text>> {
        let reads = self.device.read(self.layout.journal())?;
        let journal = || reads.iter().flat_map(Command::blocks);
        self.sequence = first
            .or_else(|| self.describes(journal().next()?))
            .unwrap_or(0);
        let (mut rest, first) = (journal(), self.sequence);
        loop {
            let (mut blocks, mut noted) = (Vec::new(), Ok(()));
            let whole = self.next_transaction(&mut rest, |home, block| {
                if noted.is_ok() {
                    noted = blocks.try_push((home, block));
                }
            });
            noted?;
            if whole.is_none() {
                break;
            }
            for (home, block) in blocks {
                self.cache.insert(home, Cached::new(home::copied(block)?))?;
                self.logged.insert(home, ())?;
            }
            self.sequence += 1;
        }
        self.recall_renames(first..self.sequence)?;
        // The last may be torn, but none begins before the one ahead of it is durable.
        let latest = journal()
            .filter_map(|block| self.describes(block))
            .max()
            .unwrap_or(0);
        let damage = (latest > self.sequence).then(|| {
            home::text(format_args!(
                "transaction {} in the journal is not whole",
                self.sequence
            ))
        });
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
        self.running.len() as u64 >= self.layout.journal_blocks / 4 || self.dead.len() >= MAX_DEAD
    }

    /// Ends the running transaction in RAM, and returns its blocks.
    pub(crate) fn close_transaction(&mut self) -> Result<Vec<u64>> {
        let label = Kind::Summary.at(0);
        if !self
            .cache
            .get(Layout::SUMMARY)
            .is_some_and(|cached| cached.block.has(label))
        {
            self.create(Layout::SUMMARY, label)?;
        }
        self.modify_part(Layout::SUMMARY, label, 0..0)?;
        let homes = self.running.keys()?;
        self.running.clear();
        for &home in homes.iter() {
            if let Some(Cached { block, is_running }) = self.cache.get_mut(home) {
                if home == Layout::SUMMARY {
                    block.body[..size_of::<Summary>()].copy_from_slice(self.summary.as_bytes());
                }
                block.seal(self.layout.volume);
                *is_running = false;
            }
            self.logged.insert(home, ())?;
            home::relax();
        }
        Ok(homes)
    }

    fn log(&mut self) -> Result {
        let homes = self.close_transaction()?;
        let cached = |&home: &u64| Some((home, &*self.cache.get(home)?.block));
        let (blocks, mut descriptions) = (collect(homes.iter().filter_map(cached))?, Vec::new());
        let parts = blocks.chunks(Transaction::CAPACITY);
        for (number, blocks) in (1..).zip(parts.clone()) {
            let mut description = Block::new(Kind::Transaction.at(self.sequence))?;
            let part = description.get_mut::<Transaction>();
            part.count = (blocks.len() as u32).into();
            part.is_last = u32::from(number == parts.len()).into();
            for (logged, &(home, block)) in part.blocks.iter_mut().zip(blocks) {
                *logged = Logged {
                    home: home.into(),
                    checksum: block.checksum,
                };
            }
            description.seal(self.layout.volume);
            descriptions.try_push(description)?;
        }
        let (start, mut writes) = (Layout::JOURNAL + self.journal_used, Vec::new());
        writes.try_room(descriptions.len() + blocks.len())?;
        for (description, blocks) in descriptions.iter().zip(parts) {
            for block in [&**description]
                .into_iter()
                .chain(blocks.iter().map(|&(_, block)| block))
            {
                writes.try_push(Outgoing::at(start + writes.len() as u64, block.as_bytes()))?;
            }
        }
        self.journal_used += writes.len() as u64;
        if self.journal_used > self.layout.journal_blocks {
            return Err(Error::Aborted(home::text(format_args!(
                "a transaction is larger than the journal"
            ))));
        }
        self.sequence = self.sequence.wrapping_add(1);
        self.device.write(&writes)?;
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
        self.device.free(&take(&mut self.dead))?;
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
        let _no_fail = NoFail::enter();
        // Those that a replay has found.
        self.remove_mappings()?;
        self.clear_log()?;
        let mut blocks = Vec::new();
        for address in self.logged.keys()? {
            // One that is not in the cache has been freed.
            if let Some(Cached { block, .. }) = self.cache.get(address) {
                let is_fixed = address < self.layout.heap().start;
                let file = if is_fixed { 0 } else { file_of(block.owner()) };
                blocks.try_push(Outgoing {
                    address,
                    file,
                    data: block.as_bytes(),
                })?;
            }
        }
        self.checkpoints += 1;
        self.device.write_in_files(&blocks)?;
        drop(blocks);
        // Only now can they be read from their homes.
        self.logged.clear();
        self.write_header(false)?;
        let journal = Layout::JOURNAL..Layout::JOURNAL + take(&mut self.journal_used);
        let held = replace(&mut self.held, BlockSet::new(self.layout)).extents()?;
        self.full_below.clear();
        held.iter()
            .for_each(|blocks| self.extras.note_freed(blocks));
        self.device.discard(held.into_iter().chain([journal]))?;
        self.device.trim(&take(&mut self.dropped))
    }

    /// Says that the journal is empty, once all before it is durable.
    pub(crate) fn write_header(&mut self, is_clean: bool) -> Result {
        let mut block = Block::new(Kind::JournalHeader.at(0))?;
        *block.get_mut() = JournalHeader {
            sequence: self.sequence.into(),
            is_clean: u32::from(is_clean).into(),
        };
        block.seal(self.layout.volume);
        self.device.flush()?;
        self.device
            .write(&[Outgoing::at(Layout::JOURNAL_HEADER, block.as_bytes())])?;
        self.device.flush()
    }
}
