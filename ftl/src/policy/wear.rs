// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The choice of cold data for a worn block.

use crate::model::{
    blocks::{Blocks, Pool},
    error::Result,
    flash::Flash,
    memory::Platform,
    settings::Config,
    types::Block,
};

policy! {
    /// How wear is levelled, beyond using free blocks in turn.
    WearLevelling {
        /// A block whose remaining life is under 75% of its endurance, and under 90% of the mean,
        /// takes the coldest block's data: Zhang, *De-indirection for Flash-based Solid State
        /// Drives*.
        Swap = "swap",
        /// Data never moves for the sake of wear.
        None = "none",
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Leveller {
    policy: WearLevelling,
    endurance: u64,
}

impl Leveller {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            policy: config.wear_levelling,
            endurance: config.endurance,
        }
    }

    fn is_worn<T>(&self, flash: &impl Flash<T>, erases: u64, blocks: u64) -> bool {
        let remaining = self.endurance.saturating_sub(erases);
        // Both sides of the comparison with the mean are multiplied by the number of blocks.
        let times = |a: u64, b: u64| u128::from(a) * u128::from(b);
        let all_remaining =
            times(self.endurance * 9, blocks).saturating_sub(times(flash.total_erases(), 9));
        remaining * 4 < self.endurance * 3 && times(remaining * 10, blocks) < all_remaining
    }

    /// The block of `pool` whose data should move into `worn`, once that has had `erases`.
    pub(crate) fn cold_partner<P: Platform>(
        &self,
        flash: &impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        pool: Pool,
        worn: Block,
        erases: u64,
    ) -> Result<Option<Block>> {
        if self.policy == WearLevelling::None
            || !self.is_worn(flash, erases, blocks.geometry().blocks())
        {
            return Ok(None);
        }
        let Some(cold) = blocks.oldest(pool) else {
            return Ok(None);
        };
        if flash.erases(cold) >= flash.erases(worn) {
            // That data already rests on a worn block. Next time, look at the one behind it.
            blocks.withdraw(cold)?;
            blocks.close(cold, pool)?;
            return Ok(None);
        }
        Ok((blocks.live_units(cold) > 0).then_some(cold))
    }
}
