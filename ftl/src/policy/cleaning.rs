// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How a nameless FTL cleans, and its choice of a victim to clean in place.

use crate::model::{
    blocks::{Blocks, Pool},
    error::{Error, Result},
    flash::Timing,
    memory::Platform,
    types::Block,
};

policy! {
    /// What becomes of a victim's live units in a nameless FTL.
    Cleaning {
        /// They wait in a capacitor-backed buffer and go back where they were, so keep their names.
        InPlace = "in-place",
        /// They are copied before the erase, and the client is told their new names.
        Migrate = "migrate",
    }
}

/// Cost rises with the live units, so the best victim is nearly always among the emptiest few.
const CANDIDATES: usize = 8;

/// The block with the most benefit for its cost, after Section 4.2.2 of Zhang, *De-indirection for
/// Flash-based Solid State Drives*.
///
/// The cost is the time to erase it and rewrite its live units. The benefit is the writes that it
/// will take: those that are `expected` before its holes are given up, and those that fit behind
/// its last live unit, where they can come at any time.
pub(crate) fn in_place_victim<P: Platform>(
    blocks: &Blocks<P>,
    pool: Pool,
    timing: &Timing,
    expected: u64,
) -> Result<Block> {
    let geometry = blocks.geometry();
    let mut best = None;
    for block in blocks.emptiest(pool).take(CANDIDATES) {
        let live = blocks.live_units(block);
        let dead = geometry.units_per_block() - live;
        let trailing = || {
            blocks
                .units(block)
                .rev()
                .take_while(|&unit| !blocks.is_live(unit))
                .count()
        };
        let benefit = if expected >= dead {
            dead
        } else {
            dead.min(expected + trailing() as u64)
        };
        let cost = 1
            + timing.erase.0
            + (timing.read + timing.program).0 * live.div_ceil(geometry.units_per_page);
        if best.is_none_or(|(_, most, least)| benefit * least > most * cost) {
            best = Some((block, benefit, cost));
        }
    }
    best.map(|(block, ..)| block)
        .ok_or(Error::Corrupt("there is no block to clean"))
}
