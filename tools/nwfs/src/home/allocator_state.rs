// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What Greedy-Space and Clock-Space remember between two allocations.

use std::{cmp::Reverse, collections::BTreeSet, ops::Range};

pub(crate) enum Choice {
    Greedy {
        /// The free blocks of each logical block when it was last counted, and the same in order.
        free: Vec<u32>,
        ranking: BTreeSet<(Reverse<u32>, u32)>,
        /// Those that have had blocks freed or taken since.
        stale: BTreeSet<u64>,
    },
    Clock {
        hand: u64,
    },
}

pub(crate) struct AllocatorState {
    /// The blocks in a logical block.
    pub(crate) span: u64,
    pub(crate) count: u64,
    /// What is left of the one being filled.
    pub(crate) rest: Range<u64>,
    pub(crate) choice: Choice,
}

impl AllocatorState {
    pub(crate) fn note_freed(&mut self, blocks: &Range<u64>) {
        if let Choice::Greedy { stale, .. } = &mut self.choice {
            stale.extend(blocks.start / self.span..blocks.end.div_ceil(self.span));
        }
    }
}
