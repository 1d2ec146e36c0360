// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A directory in RAM: where each name is, and where there is room.

use crate::InodeNumber;
use foldhash::HashMap;
use std::{collections::BTreeMap, ops::Range};

#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) block: u64,
    pub(super) offset: usize,
    pub(super) inode: InodeNumber,
}

#[derive(Default)]
pub(super) struct Index {
    pub(super) names: HashMap<Vec<u8>, Place>,
    /// The widest gap of each block.
    pub(super) gaps: BTreeMap<u64, Range<usize>>,
}

impl Index {
    /// A block and an offset with room for `len` bytes. The block may be a new one.
    pub(super) fn room(&self, len: usize) -> (u64, usize) {
        let unused = || {
            (0..)
                .zip(self.gaps.keys())
                .take_while(|&(index, &block)| index == block)
                .count() as u64
        };
        self.gaps
            .iter()
            .find(|(_, gap)| gap.len() >= len)
            .map_or_else(|| (unused(), 0), |(&block, gap)| (block, gap.start))
    }
}
