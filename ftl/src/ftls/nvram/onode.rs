// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An onode, which fills an entry of the tree, and the blocks that it has.

use super::{
    heap::{lines, Block, Heap, GRAIN, TOP_CLASS},
    medium::{Bytes, LINE},
    tree::{id_of, line_of},
};
use crate::model::{parts::store::ObjectInfo, prelude::*};

/// Some bytes, in up to four blocks of the largest size that is not above theirs.
#[derive(Clone, Copy, Default)]
pub(super) struct Extents {
    pub(super) len: u64,
    /// Each with the level that it came with.
    blocks: [Block; 4],
    /// What its writes have added to all their levels.
    pub(super) increment: u8,
}

impl Extents {
    /// The class and the number of the blocks for so many bytes.
    pub(super) fn shape_of(len: u64) -> (u8, usize) {
        let class = (1..=TOP_CLASS)
            .take_while(|&class| lines(class) * LINE as u64 <= len)
            .count() as u8;
        (class, len.div_ceil(lines(class) * LINE as u64) as usize)
    }

    pub(super) fn shape(&self) -> (u8, usize) {
        Self::shape_of(self.len)
    }

    pub(super) fn allocate<P: Platform>(
        len: u64,
        heap: &mut Heap<P>,
        memory: &mut Memory,
    ) -> Result<Self> {
        let (class, count) = Self::shape_of(len);
        let mut blocks = [Block::default(); 4];
        heap.allocate_all(blocks.get_mut(..count).unwrap_or_default(), class, memory)?;
        Ok(Self {
            len,
            blocks,
            increment: 0,
        })
    }

    /// With their present levels.
    pub(super) fn blocks(&self) -> impl Iterator<Item = Block> + '_ {
        self.blocks.iter().take(self.shape().1).map(|&block| Block {
            level: block.level.saturating_add(self.increment),
            ..block
        })
    }

    pub(super) fn level(&self) -> u8 {
        self.blocks().map(|block| block.level).max().unwrap_or(0)
    }

    pub(super) fn is_worn<P: Platform>(&self, heap: &mut Heap<P>) -> Result<bool> {
        self.blocks().try_fold(false, |is_worn, block| {
            Ok(is_worn || heap.is_worn(block.address, self.shape().0)?)
        })
    }

    pub(super) fn free<P: Platform>(&self, heap: &mut Heap<P>) -> Result {
        self.blocks()
            .try_for_each(|block| heap.free(block, self.shape().0))
    }

    /// Cuts so many bytes from `offset` on at the lines. `visit` gets the address of each, the offset in it,
    /// and the part of those bytes.
    fn for_lines(
        &self,
        offset: u64,
        len: usize,
        mut visit: impl FnMut(u64, usize, core::ops::Range<usize>) -> Result,
    ) -> Result {
        let (per_block, mut done) = (lines(self.shape().0), 0);
        while done < len {
            let line = (offset + done as u64) / LINE as u64;
            let skip = (offset as usize + done) % LINE;
            let end = len.min(done + LINE - skip);
            let address = self.blocks.at(line / per_block)?.address + line % per_block;
            visit(address, skip, done..end)?;
            done = end;
        }
        Ok(())
    }

    pub(super) fn read<P: Platform>(
        &self,
        heap: &mut Heap<P>,
        offset: u64,
        out: &mut [u8],
    ) -> Result {
        let len = out.len().min(self.len.saturating_sub(offset) as usize);
        self.for_lines(offset, len, |address, skip, part| {
            let bytes = heap.medium.read(address)?.into_iter().skip(skip);
            fill_from(out.get_mut(part).unwrap_or_default(), bytes);
            Ok(())
        })
    }

    /// Returns whether that has raised its level.
    pub(super) fn write<P: Platform>(
        &mut self,
        heap: &mut Heap<P>,
        offset: u64,
        data: &[u8],
    ) -> Result<bool> {
        self.for_lines(offset, data.len(), |address, skip, part| {
            heap.medium
                .write(address, skip, data.get(part).unwrap_or_default())
        })?;
        let has_aged = !data.is_empty() && heap.raises_level();
        self.increment = self.increment.saturating_add(has_aged.into());
        Ok(has_aged)
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Onode {
    pub(super) id: ObjectId,
    pub(super) modified: u64,
    pub(super) data: Extents,
    /// They have one block at most.
    pub(super) attributes: Extents,
}

impl Onode {
    /// A read writes nothing, and so leaves no time.
    pub(super) fn info(&self) -> ObjectInfo {
        ObjectInfo {
            size: self.data.len,
            modified: self.modified,
            accessed: self.modified,
        }
    }

    pub(super) fn encode(&self) -> Bytes {
        let ([a, b, c, d], [e, ..]) = (self.data.blocks, self.attributes.blocks);
        let pair = |low: u64, high: u64| low | (high << 32);
        let levels = [
            a.level,
            b.level,
            c.level,
            d.level,
            e.level,
            self.data.increment,
            self.attributes.increment,
            0,
        ];
        let [a, b, c, d, e] = [a, b, c, d, e].map(|block| block.address / GRAIN);
        line_of(&[
            self.id.low,
            self.id.high,
            self.modified,
            pair(a, b),
            pair(c, d),
            pair(e, self.attributes.len),
            self.data.len,
            u64::from_le_bytes(levels),
        ])
    }

    pub(super) fn decode(line: &Bytes) -> Self {
        let [_, _, modified, ab, cd, e, len, levels] = words(line);
        let [level_a, level_b, level_c, level_d, level_e, increment, attributes_increment, _] =
            levels.to_le_bytes();
        let block = |grain: u64, level| Block {
            address: u64::from(grain as u32) * GRAIN,
            level,
        };
        let blocks = [
            block(ab, level_a),
            block(ab >> 32, level_b),
            block(cd, level_c),
            block(cd >> 32, level_d),
        ];
        let attributes = Extents {
            len: e >> 32,
            blocks: [block(e, level_e); 4],
            increment: attributes_increment,
        };
        Self {
            id: id_of(line),
            modified,
            data: Extents {
                len,
                blocks,
                increment,
            },
            attributes,
        }
    }
}
