// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The blocks that describe a whole volume, and where its parts lie.

use super::{bitmap::BITS, Block, BODY};
use crate::{
    home::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned},
    portable::{
        error::{damaged, unsuitable},
        Placement, Result,
    },
};
use core::ops::{Range, RangeInclusive};
use zerocopy::little_endian::{U32, U64};

/// The group table has the number of blocks in use in each group.
pub(crate) const GROUPS_PER_BLOCK: usize = BODY / size_of::<U32>();

/// Written once, when the volume is made.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Superblock {
    pub(crate) magic: [u8; 4],
    pub(crate) version: U32,
    pub(crate) volume: U64,
    pub(crate) blocks: U64,
    pub(crate) journal_blocks: U32,
    pub(crate) placement: U32,
}

impl Superblock {
    pub(crate) const MAGIC: [u8; 4] = *b"nwfs";
    pub(crate) const VERSION: u32 = 1;
    /// From 1 MiB to 16 TiB.
    pub(crate) const BLOCKS: RangeInclusive<u64> = 256..=1 << 32;
    pub(crate) const JOURNAL_BLOCKS: RangeInclusive<u64> = 128..=8192;
}

/// A superblock that has been checked.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    /// Tells it from any other.
    pub(crate) volume: u64,
    pub(crate) blocks: u64,
    pub(crate) journal_blocks: u64,
    pub(crate) placement: Placement,
    /// The device's: its physical addresses are from here on.
    pub(crate) first_direct: u64,
    /// The device's too: whether it has nameless units.
    pub(crate) has_names: bool,
    heap_start: u64,
}

impl Layout {
    pub(crate) const SUPERBLOCK: u64 = 0;
    pub(crate) const SUMMARY: u64 = 1;
    pub(crate) const JOURNAL_HEADER: u64 = 2;
    pub(crate) const JOURNAL: u64 = 3;

    pub(crate) fn new(volume: u64, blocks: u64, journal_blocks: u64, placement: Placement) -> Self {
        let mut layout = Self {
            volume,
            blocks,
            journal_blocks,
            placement,
            first_direct: u64::MAX,
            has_names: false,
            heap_start: 0,
        };
        layout.heap_start = layout.bitmap(blocks.div_ceil(BITS));
        layout
    }

    /// `block` has the magic number.
    pub(crate) fn decode(block: &Block) -> Result<Self> {
        let Superblock {
            version,
            volume,
            blocks,
            journal_blocks,
            placement,
            ..
        } = *block.get();
        if !block.is_sealed(volume.get()) {
            return Err(damaged!("the superblock fails its checksum"));
        }
        if version != Superblock::VERSION {
            return Err(unsuitable!(
                "the volume has format {version}, which needs a newer nwfs"
            ));
        }
        if !Superblock::BLOCKS.contains(&blocks.get())
            || !Superblock::JOURNAL_BLOCKS.contains(&journal_blocks.into())
            || u64::from(journal_blocks) > blocks.get() / 2
        {
            return Err(damaged!(
                "the superblock has {blocks} blocks, and a journal of {journal_blocks}"
            ));
        }
        let placement = Placement::numbered(placement.get()).ok_or_else(|| {
            unsuitable!("the volume has placement {placement}, which needs a newer nwfs")
        })?;
        Ok(Self::new(
            volume.get(),
            blocks.get(),
            journal_blocks.into(),
            placement,
        ))
    }

    /// Each is a bitmap's worth of the heap.
    pub(crate) fn groups(&self) -> u64 {
        self.heap_blocks().div_ceil(BITS)
    }

    pub(crate) fn journal(&self) -> Range<u64> {
        Self::JOURNAL..Self::JOURNAL + self.journal_blocks
    }

    pub(crate) fn group_table(&self) -> Range<u64> {
        let start = self.journal().end;
        start..start + self.blocks.div_ceil(BITS).div_ceil(GROUPS_PER_BLOCK as u64)
    }

    pub(crate) fn bitmap(&self, group: u64) -> u64 {
        self.group_table().end + group
    }

    /// The blocks that are allocated as needed.
    pub(crate) fn heap(&self) -> Range<u64> {
        self.heap_start..self.blocks
    }

    pub(crate) fn heap_blocks(&self) -> u64 {
        self.blocks - self.heap().start
    }

    pub(crate) fn group(&self, group: u64) -> Range<u64> {
        let start = self.heap().start + group * BITS;
        start..self.blocks.min(start + BITS)
    }

    /// The group and the bit of a block of the heap.
    pub(crate) fn locate(&self, address: u64) -> (u64, u64) {
        let offset = address - self.heap().start;
        (offset / BITS, offset % BITS)
    }
}
