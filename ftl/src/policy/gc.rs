// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The choice of a victim to clean.

use crate::model::{
    blocks::{Blocks, Pool},
    error::{Error, Result},
    memory::Platform,
    types::Block,
};

policy! {
    /// How a victim is chosen.
    Gc {
        /// The block with the least live data.
        Greedy = "greedy",
        /// The block with the highest age × (1 − u) / 2u, where u is its live share and its age
        /// runs from its last change: Kawaguchi, Nishioka and Motoda, *A Flash-Memory Based File
        /// System*.
        CostBenefit = "cost-benefit",
        /// The block that was filled first.
        Fifo = "fifo",
    }
}

impl Gc {
    /// Chooses among the blocks of `pool`. Only `Fifo` takes a full block while another is not.
    pub(crate) fn victim<P: Platform>(self, blocks: &Blocks<P>, pool: Pool) -> Result<Block> {
        let pages = blocks.geometry().pages_per_block;
        let worth = |&(live, block): &(u64, Block)| {
            // Scaled, so that the division keeps young blocks apart.
            let benefit = (blocks.age(block) + 1).saturating_mul((pages - live) * pages);
            benefit.checked_div(live).unwrap_or(u64::MAX)
        };
        let victim = match self {
            Self::Greedy => blocks.by_live_pages(pool).next().map(|(_, block)| block),
            Self::CostBenefit => blocks
                .by_live_pages(pool)
                .max_by_key(worth)
                .map(|(_, block)| block),
            Self::Fifo => blocks.oldest(pool),
        };
        victim.ok_or(Error::Corrupt("there is no block to clean"))
    }
}
