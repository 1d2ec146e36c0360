// SPDX-License-Identifier: GPL-2.0 OR MIT

//! BET: a table of the blocks that have been erased in the present interval. When the erases fall on
//! too few of them, the data of the others is moved.
//!
//! Chang, Hsieh and Kuo, *Improving Flash Wear-Leveling by Proactively Moving Static Data*, with one
//! block to a set.

use super::wear::Leveller;
use crate::model::{
    parts::blocks::{Blocks, Pool},
    prelude::*,
};

plug_in! {
    wear_levellers {
        Bet "bet" Bet takes [Bet] "Moves the data of blocks that an interval has not erased";
    }
    topics {
        Bet "Wear levelling" {
            settings {
                52 bet_threshold BetThreshold, Count { min: 2, max: 1_000_000 }, 100,
                    "The erases for each block erased in an interval at which BET moves data.";
            }
        }
    }
}

/// The blocks that one erase may look at.
const MAX_LOOKS: usize = 64;

#[derive(Clone, Copy, Default)]
struct Interval {
    number: u64,
    erases: u64,
    flagged: u64,
    /// All blocks before this one are flagged.
    cursor: u64,
}

#[derive(Clone)]
pub(crate) struct Bet<P: Platform> {
    threshold: u64,
    /// One more than the number of the interval in which a block was flagged, so none is ever cleared.
    flags: Table<P, u64>,
    /// One for the device, or one for each plane.
    intervals: Array<P, Interval>,
}

impl<P: Platform> Leveller<P> for Bet<P> {
    const FILLS_WORN: bool = false;

    fn new(config: &Config, parts: u64, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            threshold: config.settings.get(Key::BetThreshold),
            flags: Table::new(config.geometry.blocks(), memory)?,
            intervals: memory.array::<P, _>(parts)?,
        })
    }

    fn cold_partner(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        pool: Pool,
        (erased, _): (Block, u64),
    ) -> Result<Option<Block>> {
        let parts = self.intervals.len() as u64;
        let (part, size) = (erased.0 % parts, blocks.geometry().blocks() / parts);
        let interval = self.intervals.at_mut(part)?;
        // Without memory a block stays unflagged, which only costs evenness.
        let mut flag = |interval: &mut Interval, block: Block| {
            let _ = self.flags.reserve(block.0, flash.memory());
            let (flag, now) = (self.flags.find_mut(block.0), interval.number + 1);
            let is_new = flag.is_some_and(|flag| core::mem::replace(flag, now) != now);
            interval.flagged += u64::from(is_new);
            is_new
        };
        interval.erases += 1;
        flag(interval, erased);
        for _ in 0..MAX_LOOKS {
            if interval.flagged == size || interval.cursor == size {
                *interval = Interval {
                    number: interval.number + 1,
                    ..Interval::default()
                };
            }
            if interval.erases < self.threshold * interval.flagged.max(1) {
                break;
            }
            let block = Block(interval.cursor * parts + part);
            interval.cursor += 1;
            // One that cannot move is flagged all the same, or the interval would never end.
            let can_move = blocks.pool(block) == Some(pool) && blocks.live_units(block) > 0;
            if flag(interval, block) && can_move {
                interval.erases += 1;
                return Ok(Some(block).filter(|&cold| cold != erased));
            }
        }
        Ok(None)
    }
}
