// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The choice of a victim for garbage collection in place.

use crate::model::{
    flash::Timing,
    parts::blocks::{Blocks, Pool},
    prelude::*,
};

/// Cost rises with the live units, so the best victim is nearly always among the emptiest few.
const CANDIDATES: usize = 8;

/// The block with the most benefit for its cost, after Section 4.2.2 of Zhang, *De-indirection for
/// Flash-based Solid State Drives*.
///
/// The cost is the time to erase it and rewrite its live units. The benefit is the writes that it
/// will take: those that are `expected` before its holes are given up, and those that fit behind
/// its last live unit, where they can come at any time.
pub(super) fn in_place_victim<P: Platform>(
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
        let benefit = if expected >= dead {
            dead
        } else {
            let backwards = blocks.units(block).rev();
            let trailing = backwards.take_while(|&unit| !blocks.is_live(unit)).count();
            dead.min(expected + trailing as u64)
        };
        let cost = 1
            + timing.erase.0
            + (timing.read + timing.program).0 * live.div_ceil(geometry.units_per_page);
        if best.is_none_or(|(_, most, least)| benefit * least > most * cost) {
            best = Some((block, benefit, cost));
        }
    }
    best.map(|(block, ..)| block)
        .ok_or(Error::Corrupt("garbage collection finds no victim"))
}
