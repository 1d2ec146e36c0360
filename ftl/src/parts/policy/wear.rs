// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Static wear levelling: the choice of cold data to move into a worn block.

use crate::model::{
    parts::blocks::{Blocks, Pool},
    prelude::*,
};
use core::marker::PhantomData;

pub(crate) use crate::model::registry::WearLevelling;

plug_in! {
    wear_levellers {
        Swap "swap" Swap "A block near the end of its life takes the coldest data";
        None "none" NoTransfers "Free blocks are used in turn, and no data moves";
    }
    topics {
        Wear "Wear levelling" {
            settings {
                6 wear_levelling | wear_leveling WearLevelling, Choice(WearLevelling::NAMES), 0,
                    "The wear-levelling policy.";
            }
            counters {
                36 wear_swaps WearSwaps "Blocks whose data was moved for the sake of wear.";
                37 wear_units_moved WearUnitsMoved "Units that wear levelling copied.";
            }
        }
    }
}

/// A value of the `wear_levelling` setting. It is asked at each erase by garbage collection.
pub(crate) trait Leveller<P: Platform>: Sized {
    /// Whether the data that it chooses is meant for the worn block itself, and not for any free one.
    const FILLS_WORN: bool = true;

    /// `parts` is 1, or the number of planes if data stays on its plane.
    fn new(config: &Config, parts: u64, memory: &mut Memory) -> Result<Self>;

    /// The other block of `pool` whose live data should move into `worn`, once that has had `erases`.
    fn cold_partner(
        &mut self,
        _flash: &mut impl Flash<P::Payload>,
        _blocks: &mut Blocks<P>,
        _pool: Pool,
        (_worn, _erases): (Block, u64),
    ) -> Result<Option<Block>> {
        Ok(None)
    }
}

/// For a policy that moves no data, or only through an FTL that knows it.
#[derive(Clone)]
pub(crate) struct NoTransfers<P>(PhantomData<P>);

impl<P: Platform> Leveller<P> for NoTransfers<P> {
    fn new(_: &Config, _: u64, _: &mut Memory) -> Result<Self> {
        Ok(Self(PhantomData))
    }
}

/// Data is cold once it has stayed in its block while all blocks could have been filled so often.
/// Under even writes the oldest data is younger, and about to be collected: a worn block that took
/// it would be the next victim.
const COLD_ROUNDS: u64 = 2;

/// A block whose remaining life is under 75% of its endurance, and under 90% of the mean, takes the
/// coldest block's data: Zhang, *De-indirection for Flash-based Solid State Drives*.
///
/// A swap costs an erase, so the data must also be cold, and its block must lag the worn one by
/// more than chance would make it: by twice the square root of the mean erase count.
#[derive(Clone)]
pub(crate) struct Swap<P> {
    endurance: u64,
    platform: PhantomData<P>,
}

impl<P> Swap<P> {
    fn is_worn<T>(&self, flash: &impl Flash<T>, erases: u64, blocks: u64) -> bool {
        let remaining = self.endurance.saturating_sub(erases);
        // Both sides of the comparison with the mean are multiplied by the number of blocks.
        let times = |a: u64, b: u64| u128::from(a) * u128::from(b);
        let all_remaining =
            times(self.endurance * 9, blocks).saturating_sub(times(flash.total_erases(), 9));
        remaining * 4 < self.endurance * 3 && times(remaining * 10, blocks) < all_remaining
    }
}

impl<P: Platform> Leveller<P> for Swap<P> {
    fn new(config: &Config, _: u64, _: &mut Memory) -> Result<Self> {
        Ok(Self {
            endurance: config.endurance,
            platform: PhantomData,
        })
    }

    fn cold_partner(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        pool: Pool,
        (worn, erases): (Block, u64),
    ) -> Result<Option<Block>> {
        let all = blocks.geometry().blocks();
        if !self.is_worn(flash, erases, all) {
            return Ok(None);
        }
        let is_cold =
            |&block: &Block| flash.birth(block) + COLD_ROUNDS * all <= flash.latest_birth();
        let Some(cold) = blocks
            .oldest(pool)
            .filter(|&oldest| oldest != worn)
            .filter(is_cold)
        else {
            return Ok(None);
        };
        let mean = flash.total_erases() / all;
        if flash.erases(cold) + 2 * mean.isqrt() >= erases {
            // That data already rests on a worn block. Next time, look at the one behind it.
            blocks.withdraw(cold)?;
            blocks.close(cold, pool)?;
            return Ok(None);
        }
        Ok((blocks.live_units(cold) > 0).then_some(cold))
    }
}
