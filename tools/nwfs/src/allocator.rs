// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Allocators that fill one of the drive's *logical blocks* at a time, so that it merges less.
//!
//! They are after *A Performance Model and Space Allocation Schemes for SSDs*, USENIX FAST 2009 submission.
//! All that they keep is a hint: the bitmaps decide.

use crate::{
    format::bitmap::{self, BITS},
    home::{AllocatorState, Choice},
    store::Store,
    Error, Placement, Result, Volume, BLOCK,
};
use std::{
    cmp::Reverse,
    collections::BTreeSet,
    ops::{Range, RangeInclusive},
};

/// For a device that does not say how large its erase blocks are.
const USUAL_BYTES: u64 = 4 << 20;
const BYTES: RangeInclusive<u64> = BLOCK as u64..=1 << 30;
/// The most logical blocks that Greedy-Space ranks.
const MAX_RANKED: u64 = 1 << 22;
/// The most that the hand of Clock-Space passes before it takes the best of them.
const MAX_PASSED: u64 = 1024;
/// Clock-Space takes a logical block that is at most so many percent full, for each tenth of the
/// volume that is in use. The paper's Table 3 ends at nine tenths.
const THRESHOLDS: [u64; 10] = [10, 10, 10, 10, 20, 30, 45, 60, 80, 90];

/// How nwfs chooses a block for data, where it does so itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
#[non_exhaustive]
pub enum Allocator {
    /// After the file's last block, or else in the group of its directory
    #[default]
    Ext2,
    /// In the logical block with the most free space, until that is full
    #[value(alias = "greedy-space", alias = "greedy_space")]
    Greedy,
    /// In the next logical block that is empty enough, until that is full
    #[value(alias = "clock-space", alias = "clock_space")]
    Clock,
}

impl AllocatorState {
    fn choose(&mut self, store: &mut Store) -> Result<u64> {
        let (span, count, usage) = (self.span, self.count, store.summary.allocated.get() * 10);
        let tenths = usage.div_ceil(store.layout.heap_blocks()).clamp(1, 10);
        let mut free_in = |index: u64| store.count_free(index * span..(index + 1) * span);
        match &mut self.choice {
            Choice::Greedy {
                free,
                ranking,
                stale,
            } => loop {
                let best = ranking.first().map_or(0, |&(_, index)| index.into());
                // Metadata takes blocks unannounced, so the best is counted again too.
                let index = stale.pop_first().unwrap_or(best);
                let now = free_in(index)? as u32;
                let before = std::mem::replace(&mut free[index as usize], now);
                ranking.remove(&(Reverse(before), index as u32));
                ranking.insert((Reverse(now), index as u32));
                if stale.is_empty()
                    && index == best
                    && now == before
                    && ranking.first() == Some(&(Reverse(now), index as u32))
                {
                    stale.insert(index);
                    return Ok(index);
                }
            },
            Choice::Clock { hand } => {
                let mut best = (0, *hand);
                for _ in 0..count.min(MAX_PASSED) {
                    *hand = (*hand + 1) % count;
                    let free = free_in(*hand)?;
                    if (span - free) * 100 <= span * THRESHOLDS[tenths as usize - 1] {
                        return Ok(*hand);
                    }
                    best = best.max((free, *hand));
                }
                Ok(best.1)
            }
        }
    }

    /// Where to look for the next block of data.
    pub(crate) fn goal(&mut self, store: &mut Store) -> Result<u64> {
        let goal = match store.first_free(self.rest.clone())? {
            Some(goal) => goal,
            None => {
                let first = self.choose(store)? * self.span;
                self.rest = first..first + self.span;
                store.first_free(self.rest.clone())?.unwrap_or(first)
            }
        };
        self.rest.start = goal;
        Ok(goal)
    }
}

impl Store {
    /// The parts of `blocks` in each group: the group, and their bits there.
    fn by_group(&self, blocks: Range<u64>) -> impl Iterator<Item = (u64, Range<u64>)> {
        let (layout, heap) = (self.layout, self.layout.heap());
        let [start, end] =
            [blocks.start, blocks.end].map(|block| block.clamp(heap.start, heap.end) - heap.start);
        (start / BITS..end.div_ceil(BITS).min(layout.groups())).map(move |group| {
            (
                group,
                start.saturating_sub(group * BITS)..(end - group * BITS).min(BITS),
            )
        })
    }

    /// The first of `blocks` that could be allocated.
    fn first_free(&mut self, blocks: Range<u64>) -> Result<Option<u64>> {
        for (group, bits) in self.by_group(blocks) {
            let bit = self.first_free_in(group, bits.start)?;
            if let Some(bit) = bit.filter(|bit| bits.contains(bit)) {
                return Ok(Some(self.layout.group(group).start + bit));
            }
        }
        Ok(None)
    }

    /// How many of `blocks` could be allocated.
    fn count_free(&mut self, blocks: Range<u64>) -> Result<u64> {
        self.by_group(blocks).try_fold(0, |free, (group, bits)| {
            let (used, held) = self.bitmaps(group)?;
            Ok(free
                + bits
                    .filter(|&bit| !bitmap::get(used, bit) && !bitmap::get(held, bit))
                    .count() as u64)
        })
    }
}

impl Volume {
    /// Chooses the allocator for this mount. By default a logical block is the erase block of a
    /// flashbed device, and 4 MiB on any other.
    pub fn set_allocator(
        &mut self,
        allocator: Allocator,
        logical_block_bytes: Option<u64>,
    ) -> Result {
        let (info, layout) = (self.store.device.link.info(), self.store.layout);
        let bytes = logical_block_bytes.unwrap_or(
            match u64::from(info.pages_per_block) * u64::from(info.units_per_page) {
                0 => USUAL_BYTES,
                units => units * BLOCK as u64,
            },
        );
        let unsuitable = |cause: &str| Err(Error::Unsuitable(cause.into()));
        if !BYTES.contains(&bytes) || bytes % BLOCK as u64 != 0 {
            return unsuitable("logical_block takes a multiple of 4KiB, up to 1GiB");
        }
        let span = bytes / BLOCK as u64;
        let count = layout.blocks.div_ceil(span);
        let choice = match allocator {
            Allocator::Ext2 => None,
            _ if layout.placement == Placement::Nameless => {
                return unsuitable("the device places this volume's data; an allocator takes `nwfs mkfs --placement ext2`");
            }
            Allocator::Greedy if count > MAX_RANKED => {
                return unsuitable("allocator=greedy ranks at most 4194304 logical blocks; raise logical_block, or take allocator=clock");
            }
            Allocator::Greedy => Some(Choice::Greedy {
                free: vec![0; count as usize],
                ranking: BTreeSet::new(),
                stale: (0..count).collect(),
            }),
            Allocator::Clock => Some(Choice::Clock { hand: 0 }),
        };
        self.store.extras.allocator = choice.map(|choice| AllocatorState {
            span,
            count,
            rest: 0..0,
            choice,
        });
        Ok(())
    }
}
