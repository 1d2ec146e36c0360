// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A trace's focal factor: the share of a group of writes that goes to one logical block.
//!
//! A group ends at a flush, or when it would fill a logical block.

use flashbed_ftl::drive::Extent;

pub(super) struct FocalFactor {
    pub(super) block_bytes: u64,
    /// The logical blocks of the present group, by disk and number, and the bytes that it lacks.
    blocks: foldhash::HashSet<(usize, u64)>,
    lacking: u64,
    /// The disk and the bytes of the one that was written last, if that was in this group.
    last: (usize, std::ops::Range<u64>),
    /// The groups that have ended, and the sum of their blocks.
    groups: u64,
    touched: u64,
}

impl FocalFactor {
    pub(super) fn new(block_bytes: u64) -> Self {
        Self {
            block_bytes,
            blocks: Default::default(),
            lacking: block_bytes,
            last: (0, 0..0),
            groups: 0,
            touched: 0,
        }
    }

    pub(super) fn end_group(&mut self) {
        self.groups += u64::from(!self.blocks.is_empty());
        self.touched += self.blocks.len() as u64;
        self.blocks.clear();
        (self.lacking, self.last) = (self.block_bytes, (0, 0..0));
    }

    #[inline]
    pub(super) fn write(&mut self, disk: usize, Extent { mut offset, len }: Extent) {
        let end = offset + len;
        while offset < end {
            if self.last.0 != disk || !self.last.1.contains(&offset) {
                let block = offset / self.block_bytes;
                self.blocks.insert((disk, block));
                self.last = (
                    disk,
                    block * self.block_bytes..(block + 1).saturating_mul(self.block_bytes),
                );
            }
            let part = (end.min(self.last.1.end) - offset).min(self.lacking);
            (offset, self.lacking) = (offset + part, self.lacking - part);
            if self.lacking == 0 {
                self.end_group();
            }
        }
    }

    /// Over the groups that have ended. `None` without writes.
    pub(super) fn factor(&self) -> Option<f64> {
        (self.groups > 0).then(|| self.groups as f64 / self.touched as f64)
    }
}
