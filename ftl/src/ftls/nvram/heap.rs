// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The wear-aware buddy allocator: four blocks make one of the next size, and each zone of wear has its own lists.
//!
//! A free block's header is written to a random line of it. The lists are in RAM too.

use super::medium::{Medium, REGION};
use crate::model::prelude::*;

/// The lines of the smallest block.
pub(super) const GRAIN: u64 = 4;
pub(super) const TOP_CLASS: u8 = 5;
/// The highest wear level of each zone but the last.
const ZONES: [u8; 5] = [140, 158, 165, 180, 190];
/// The level that a counter is expected to have at the endurance.
const WORN_LEVEL: u64 = 200;

pub(super) fn zone(level: u8) -> usize {
    ZONES.partition_point(|&highest| highest < level)
}

pub(super) fn lines(class: u8) -> u64 {
    GRAIN << (2 * class)
}

#[derive(Clone, Copy, Default)]
pub(super) struct Block {
    /// Of its first line.
    pub(super) address: u64,
    pub(super) level: u8,
}

/// For the first grain of a free block.
#[derive(Clone, Copy, Default)]
struct Free {
    class: Option<u8>,
    level: u8,
    previous: Link,
    next: Link,
}

#[derive(Clone)]
pub(super) struct Heap<P: Platform> {
    pub(super) medium: Medium<P>,
    grains: Table<P, Free>,
    heads: [[Link; TOP_CLASS as usize + 1]; ZONES.len() + 1],
    /// The first line that has never been given out.
    pub(super) frontier: u64,
    /// In lines.
    pub(super) free: u64,
    pub(super) lost: u64,
    /// The writes that a step of a counter stands for. 0 where nothing is counted.
    period: u64,
    pub(super) draws: u64,
    /// Whether blocks of different zones may have become buddies.
    may_merge: bool,
}

impl<P: Platform> Heap<P> {
    pub(super) fn new(config: &Config, has_gap: bool, memory: &mut Memory) -> Result<Self> {
        let medium = Medium::new(config, has_gap, memory)?;
        let period = (config.endurance / WORN_LEVEL).max(1);
        Ok(Self {
            grains: Table::new(medium.lines / GRAIN, memory)?,
            heads: Default::default(),
            frontier: 0,
            free: medium.lines,
            lost: 0,
            period: if has_gap { 0 } else { period },
            draws: 0,
            may_merge: false,
            medium,
        })
    }

    pub(super) fn counts_wear(&self) -> bool {
        self.period > 0
    }

    fn draw(&mut self) -> u64 {
        self.draws += 1;
        mix(self.draws)
    }

    /// The probabilistic counter: whether this write is one that raises a level.
    pub(super) fn raises_level(&mut self) -> bool {
        self.draw().checked_rem(self.period) == Some(0)
    }

    fn head(&mut self, level: u8, class: u8) -> Result<&mut Link> {
        self.heads.at_mut(zone(level) as u64)?.at_mut(class.into())
    }

    /// Puts a block at the head of its list, and returns the next there.
    fn link(&mut self, Block { address, level }: Block, class: u8) -> Result<Link> {
        let next = core::mem::replace(self.head(level, class)?, Link::to(address));
        *self.grains.entry(address / GRAIN)? = Free {
            class: Some(class),
            level,
            previous: Link::NONE,
            next,
        };
        if let Some(next) = next.get() {
            self.grains.entry(next / GRAIN)?.previous = Link::to(address);
        }
        Ok(next)
    }

    fn push(&mut self, block @ Block { address, level }: Block, class: u8) -> Result {
        let next = self.link(block, class)?;
        // A line that is worn takes no header. Its block is dropped once it has a user.
        let line = address + self.draw() % lines(class);
        let header = (next.get().unwrap_or(0) << 16) | (u64::from(class) << 8) | u64::from(level);
        if self.medium.is_worn(line)? {
            Ok(())
        } else {
            self.medium.write(line, 0, &header.to_le_bytes())
        }
    }

    fn unlink(&mut self, address: u64) -> Result<Block> {
        let Free {
            class,
            level,
            previous,
            next,
        } = core::mem::take(self.grains.entry(address / GRAIN)?);
        match previous.get() {
            Some(previous) => self.grains.entry(previous / GRAIN)?.next = next,
            None => {
                let class = class.ok_or(Error::Corrupt("a block in use is on a list"))?;
                *self.head(level, class)? = next;
            }
        }
        if let Some(next) = next.get() {
            self.grains.entry(next / GRAIN)?.previous = previous;
        }
        Ok(Block { address, level })
    }

    /// Lists `block`, merged with its free buddies: those of its zone, or with `of_any_zone` all.
    fn merge(&mut self, mut block: Block, mut class: u8, of_any_zone: bool) -> Result {
        while class < TOP_CLASS {
            let (first, own) = (block.address - block.address % lines(class + 1), block);
            let buddies = (0..4)
                .map(|index| first + index * lines(class))
                .filter(|&address| address != own.address);
            let is_free = |address: u64| {
                let free = self.grains.get(address / GRAIN);
                free.class == Some(class) && (of_any_zone || zone(free.level) == zone(own.level))
            };
            if !buddies.clone().all(is_free) {
                break;
            }
            for address in buddies {
                block.level = block.level.max(self.unlink(address)?.level);
            }
            (block.address, class) = (first, class + 1);
        }
        self.push(block, class)
    }

    pub(super) fn is_worn(&mut self, first: u64, class: u8) -> Result<bool> {
        (first..first + lines(class)).try_fold(false, |is_worn, address| {
            Ok(is_worn || self.medium.is_worn(address)?)
        })
    }

    /// A block with a line that is worn is dropped for good.
    pub(super) fn free(&mut self, block: Block, class: u8) -> Result {
        if self.is_worn(block.address, class)? {
            self.lost += lines(class);
            return Ok(());
        }
        self.free += lines(class);
        self.may_merge = self.may_merge || zone(block.level) > 0 || self.has_older_zone();
        self.merge(block, class, false)
    }

    fn has_older_zone(&self) -> bool {
        let mut older = self.heads.iter().skip(1).flatten();
        older.any(|head| head.get().is_some())
    }

    /// Moves the frontier on by a region, and returns where it was.
    pub(super) fn advance_frontier(&mut self, memory: &mut Memory) -> Result<u64> {
        let address = self.frontier;
        memory.for_flash(|memory| {
            self.medium.reserve(address / REGION, memory)?;
            (address / GRAIN..(address + REGION) / GRAIN)
                .try_for_each(|grain| self.grains.reserve(grain, memory))
        })?;
        self.frontier += REGION;
        Ok(address)
    }

    /// The first free block of `class` or above, from the youngest zone on, with its zone and class.
    fn youngest(&self, class: u8) -> Option<(usize, u8, u64)> {
        let in_zone = |(zone, heads): (usize, &[Link; TOP_CLASS as usize + 1])| {
            (class..=TOP_CLASS)
                .find_map(|class| Some((zone, class, heads.get(usize::from(class))?.get()?)))
        };
        self.heads.iter().enumerate().find_map(in_zone)
    }

    /// Whether the next block of `class` would be of a zone below that of `level`.
    pub(super) fn has_younger(&self, class: u8, level: u8) -> bool {
        let is_younger = |(found, ..): (usize, _, _)| found < zone(level);
        let has_new = self.frontier < self.medium.lines;
        zone(level) > 0 && (has_new || self.youngest(class).is_some_and(is_younger))
    }

    /// The last resort, since a merged block counts as worn as its oldest part.
    fn merge_across_zones(&mut self) -> Result {
        for grain in 0..self.frontier / GRAIN {
            let can_merge =
                |&class: &u8| class < TOP_CLASS && grain * GRAIN % lines(class + 1) == 0;
            if let Some(class) = self.grains.get(grain).class.filter(can_merge) {
                P::relax();
                let block = self.unlink(grain * GRAIN)?;
                self.merge(block, class, true)?;
            }
        }
        Ok(())
    }

    pub(super) fn allocate(&mut self, class: u8, memory: &mut Memory) -> Result<Block> {
        if self.youngest(class).is_none_or(|(zone, ..)| zone > 0)
            && self.frontier < self.medium.lines
        {
            let address = self.advance_frontier(memory)?;
            self.push(Block { address, level: 0 }, TOP_CLASS)?;
        }
        if self.youngest(class).is_none()
            && self.free >= lines(class)
            && core::mem::take(&mut self.may_merge)
        {
            self.merge_across_zones()?;
        }
        let (_, found, address) = self.youngest(class).ok_or(Error::Full)?;
        let block = self.unlink(address)?;
        for smaller in class..found {
            for index in 1..4 {
                let address = address + index * lines(smaller);
                self.push(Block { address, ..block }, smaller)?;
            }
        }
        self.free -= lines(class);
        Ok(block)
    }

    /// Fills all of `blocks`, or takes none.
    pub(super) fn allocate_all(
        &mut self,
        blocks: &mut [Block],
        class: u8,
        memory: &mut Memory,
    ) -> Result {
        for taken in 0..blocks.len() {
            match self.allocate(class, memory) {
                Ok(block) => *blocks.at_mut(taken as u64)? = block,
                Err(error) => {
                    for &block in blocks.iter().take(taken) {
                        self.free(block, class)?;
                    }
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    /// The first free block from the line `from` on, with its class.
    pub(super) fn next_free(&self, from: u64) -> Option<(Block, u8)> {
        (from.div_ceil(GRAIN)..self.frontier / GRAIN).find_map(|grain| {
            if grain % REGION == 0 {
                P::relax();
            }
            let Free { class, level, .. } = self.grains.get(grain);
            let address = grain * GRAIN;
            Some((Block { address, level }, class?))
        })
    }

    /// For an image: lists a free block, whose header is there already.
    pub(super) fn restore_free(&mut self, block: Block, class: u8) -> Result {
        let is_new = self.grains.get(block.address / GRAIN).class.is_none();
        let is_block = class <= TOP_CLASS && block.address % lines(class) == 0;
        let is_in_place = is_new && is_block && block.address < self.frontier;
        ensure(is_in_place, "a free block is out of its place")?;
        (self.free, self.may_merge) = (self.free + lines(class), true);
        self.link(block, class).map(drop)
    }
}
