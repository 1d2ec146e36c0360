// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Garbage collection's choice of a victim block.

use crate::model::{
    parts::blocks::{Blocks, Pool},
    prelude::*,
};

pub(crate) use crate::model::registry::Gc;

plug_in! {
    victim_policies {
        Greedy "greedy" "The block with the least valid data";
        CostBenefit "cost-benefit" "The block with the most gain for its copies, weighted by its age";
        Fifo "fifo" "The block that was filled first";
    }
    topics {
        Victims "Garbage collection" {
            settings {
                5 gc Gc, Choice(Gc::NAMES), 0,
                    "How garbage collection chooses its victim block.";
            }
        }
        Gc "Garbage collection" {
            counters {
                23 gc_victims GcVictims "Blocks that garbage collection chose. In a hybrid FTL these are log blocks.";
                24 gc_units_moved GcUnitsMoved "Units that garbage collection and merges copied.";
            }
        }
    }
}

/// How many wholly live victims one write may copy before it takes one that is sure to give room.
pub(crate) const FRUITLESS_VICTIMS: usize = 8;

/// A value of the `gc` setting.
pub(crate) trait VictimPolicy: Copy + Default {
    /// Reads its settings, if it has any.
    fn new(_config: &Config) -> Self {
        Self::default()
    }

    /// Chooses among the blocks of `pool`, if that has any.
    fn victim<P: Platform>(self, blocks: &Blocks<P>, pool: Pool) -> Option<Block>;
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Greedy;

impl VictimPolicy for Greedy {
    fn victim<P: Platform>(self, blocks: &Blocks<P>, pool: Pool) -> Option<Block> {
        blocks.by_live_pages(pool).next().map(|(_, block)| block)
    }
}

/// The highest age × (1 − u) / 2u, where u is a block's live share and its age runs from its last
/// change: Kawaguchi, Nishioka and Motoda, *A Flash-Memory Based File System*.
#[derive(Clone, Copy, Default)]
pub(crate) struct CostBenefit;

impl VictimPolicy for CostBenefit {
    fn victim<P: Platform>(self, blocks: &Blocks<P>, pool: Pool) -> Option<Block> {
        let pages = blocks.geometry().pages_per_block;
        let worth = |&(live, block): &(u64, Block)| {
            // Scaled, so that the division keeps young blocks apart.
            let benefit = (blocks.age(block) + 1).saturating_mul((pages - live) * pages);
            benefit.checked_div(live).unwrap_or(u64::MAX)
        };
        Some(blocks.by_live_pages(pool).max_by_key(worth)?.1)
    }
}

/// It may take a wholly live block while another is not.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fifo;

impl VictimPolicy for Fifo {
    fn victim<P: Platform>(self, blocks: &Blocks<P>, pool: Pool) -> Option<Block> {
        blocks.oldest(pool)
    }
}
