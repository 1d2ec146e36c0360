// SPDX-License-Identifier: GPL-2.0 OR MIT

//! OWL: merges give young blocks to hot data, and a scan moves the data that no merge reaches.
//!
//! Chapter 4 of Wang, *Flash Memory Management with Cooperation, Adaptation and Assistance*.

use crate::model::{
    interface::Family,
    parts::blocks::{Blocks, Pool},
    prelude::*,
    registry::WearLevelling,
};

pub(crate) use super::wear::NoTransfers;

plug_in! {
    wear_levellers {
        Owl "owl" NoTransfers takes [Owl] "Merges give young blocks to hot data, and a scan moves the rest";
    }
    checks { check_settings }
    effects { no_effect }
    topics {
        Owl "Wear levelling" {
            settings {
                55 owl_table OwlTable, Count { min: 1, max: 4096 }, 256,
                    "The logical blocks in OWL's access table, at 12 bytes each.";
                56 owl_interval OwlInterval, Count { min: 1, max: 1 << 32 }, 1000,
                    "The write requests between two of its scans: λ.";
                57 owl_scan_ppm OwlScanPpm, Count { min: 0, max: 1_000_000 }, 4000,
                    "The data blocks in a million that a scan looks at, up to 4096: δ. With 0 it does not scan.";
                58 owl_hot_scans OwlHotScans, Count { min: 0, max: 1 << 32 }, 50,
                    "The scans after which it takes a block that escapes merges for very hot: Γ.";
            }
        }
    }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    let is_idle = key == Key::OwlHotScans && config.settings.get(Key::OwlScanPpm) == 0;
    is_idle.then_some("with owl_scan_ppm=0")
}

pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
    config.allocates_by_wear |= config.wear_levelling == WearLevelling::Owl;
    let why = "OWL works in a hybrid FTL's merges; take a hybrid, or swap or bet";
    let is_owl = config.transfers == WearLevelling::Owl;
    SettingError::refuse(is_owl && config.ftl.family != Family::Hybrid, why)
}

/// The blocks that one scan may look at.
const MAX_LOOKS: u64 = 4096;

/// The block access table: how often the logical blocks that were written last have been written.
#[derive(Clone)]
pub(crate) struct AccessTable<P: Platform> {
    writes: Lru<P, u64>,
    size: u64,
}

impl<P: Platform> AccessTable<P> {
    /// Ranks count against its size, so with more entries than `logical_blocks` all would rank cold.
    pub(crate) fn new(
        settings: &Settings,
        logical_blocks: u64,
        memory: &mut Memory,
    ) -> Result<Self> {
        let size = settings.get(Key::OwlTable).min(logical_blocks).max(1);
        Lru::new(size + 1, memory).map(|writes| Self { writes, size })
    }

    pub(crate) fn note_write(&mut self, logical_block: u64, memory: &mut Memory) -> Result {
        self.writes.remember(logical_block, self.size, memory)?;
        if let Some(writes) = self.writes.entries.get_mut(logical_block) {
            *writes += 1;
        }
        Ok(())
    }

    /// Algorithm 1: which of `free` blocks, from the least worn up, `logical_block` is merged into.
    pub(crate) fn position(&self, logical_block: u64, free: u64) -> u64 {
        let entries = &self.writes.entries;
        let below = |own| entries.iter().filter(|&(_, other)| other < own).count();
        let rank = entries.get(logical_block).map_or(0, below) as u64;
        (self.size - rank) * free / self.size
    }
}

/// Scan and transfer. It goes round the data blocks, in the order in which they were filled.
#[derive(Clone)]
pub(crate) struct Scanner {
    interval: u64,
    share_ppm: u64,
    hot_scans: u64,
    requests: u64,
    next: Option<Block>,
    /// The blocks until it starts again at the oldest. Merges may add blocks faster than it scans.
    left: u64,
    /// A block with newer data in the log, and the scans in which no merge has reached it.
    watched: Option<(Block, u64)>,
}

impl Scanner {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            interval: settings.get(Key::OwlInterval),
            share_ppm: settings.get(Key::OwlScanPpm),
            hot_scans: settings.get(Key::OwlHotScans),
            requests: 0,
            next: None,
            left: 0,
            watched: None,
        }
    }

    /// Counts a write request, and returns whether it is time to scan.
    pub(crate) fn is_due(&mut self) -> bool {
        self.requests += 1;
        self.requests % self.interval == 0 && self.share_ppm > 0
    }

    /// Before `block` leaves the pool.
    pub(crate) fn forget<P: Platform>(&mut self, blocks: &Blocks<P>, block: Block) {
        if self.next == Some(block) {
            self.next = blocks.younger(block);
        }
        self.watched.take_if(|(watched, _)| *watched == block);
    }

    /// Scans a part of `pool`, which has `len` blocks, for one whose data should go to an old block.
    pub(crate) fn scan<P: Platform>(
        &mut self,
        flash: &impl Flash<P::Payload>,
        blocks: &Blocks<P>,
        (pool, len): (Pool, u64),
        is_logged: impl Fn(Block) -> bool,
    ) -> Option<Block> {
        let twice_all = 2 * blocks.geometry().blocks();
        self.watched.iter_mut().for_each(|(_, scans)| *scans += 1);
        for _ in 0..(len * self.share_ppm).div_ceil(1_000_000).min(MAX_LOOKS) {
            if self.left == 0 || self.next.is_none() {
                (self.next, self.left) = (blocks.oldest(pool), len);
            }
            let block = self.next?;
            self.left = self.left.saturating_sub(1);
            self.next = blocks.younger(block);
            if is_logged(block) {
                self.watched.get_or_insert((block, 0));
            } else if flash.erases(block).saturating_mul(twice_all) < flash.total_erases() {
                return Some(block);
            }
        }
        let hot = self.watched.take_if(|(_, scans)| *scans > self.hot_scans);
        hot.map(|(block, _)| block)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::{Heap, Nothing};

    #[test]
    fn figure_4_1_gives_the_hottest_of_four_the_second_block() -> Result {
        let (mut settings, memory) = (Settings::default(), &mut Memory::new(1 << 20));
        assert_eq!(settings.set(Key::OwlTable, "4"), Ok(()));
        let mut table = AccessTable::<Heap<Nothing>>::new(&settings, 10, memory)?;
        for logical_block in [9, 9, 9, 9, 9, 0, 1, 1, 1, 1, 2, 2, 3, 3, 3] {
            table.note_write(logical_block, memory)?;
        }
        // Block 9 has left the table, and so counts as the coldest.
        assert_eq!(
            [1, 3, 2, 0, 9].map(|block| table.position(block, 4)),
            [1, 2, 3, 4, 4]
        );
        Ok(())
    }
}
