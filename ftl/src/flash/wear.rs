// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The erase counts of all blocks, summed up as they change.

use crate::model::stats::{Stat, Stats};

#[derive(Default)]
pub(super) struct Wear {
    /// Blocks that have been erased at least once.
    erased: u64,
    max: u64,
    pub(super) sum: u64,
    sum_of_squares: u64,
}

impl Wear {
    /// Notes that a block has been erased for the `count`th time.
    pub(super) fn note(&mut self, count: u64) {
        self.erased += u64::from(count == 1);
        self.max = self.max.max(count);
        self.sum += 1;
        self.sum_of_squares = self.sum_of_squares.saturating_add(2 * count - 1);
    }

    /// Fills in the wear of a device of `blocks`. `min` is called only if none is new.
    pub(super) fn report(&self, blocks: u64, min: impl FnOnce() -> u64, stats: &mut Stats) {
        stats.set(Stat::Blocks, blocks);
        stats.set(Stat::WearMin, if self.erased < blocks { 0 } else { min() });
        stats.set(Stat::WearMax, self.max);
        stats.set(Stat::WearSum, self.sum);
        stats.set(Stat::WearSumOfSquares, self.sum_of_squares);
    }
}
