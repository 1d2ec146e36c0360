// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a dump sees of the blocks and the map. The drive has been loaded from an image or has had
//! [`Control::Settle`](super::Control::Settle), so its buffers are empty.

use super::Drive;
use crate::model::{parts::ftl::Ftl, prelude::*};
use core::iter::successors;

/// What the flash knows of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockSummary {
    /// Which one.
    pub block: Block,
    /// Since it was new, or was replaced by a spare.
    pub erases: u64,
    /// The pages below the lowest that may be programmed.
    pub programmed_pages: u64,
    /// What it is used for.
    pub label: Label,
    /// Only on a raw device, which replaces no block.
    pub is_bad: bool,
}

impl<P: Platform> Drive<P> {
    /// That of any `block`.
    pub fn block_summary(&self, block: Block) -> BlockSummary {
        let header = self.flash.header(block).unwrap_or_default();
        BlockSummary {
            block,
            erases: header.erases,
            programmed_pages: header.next_page,
            label: header.label,
            is_bad: self.flash.is_bad(block),
        }
    }

    /// The blocks that have been programmed or erased, in order. The others take no time.
    pub fn used_blocks(&self) -> impl Iterator<Item = BlockSummary> + '_ {
        let next = |from| self.flash.next_block(from).map(|(block, _)| block);
        successors(next(0), move |block| next(block.0 + 1))
            .map(|block| self.block_summary(block))
            .filter(|used| used.erases + used.programmed_pages > 0 || used.is_bad)
    }

    /// Where on the flash the map has `unit`.
    pub fn locate(&self, unit: Logical) -> Option<Physical> {
        self.ftl.locate(&self.flash, unit)
    }

    /// Each address that the map leads to the flash, in the order of the flash.
    pub fn mapped_units(&self) -> impl Iterator<Item = (Logical, Physical)> + '_ {
        let programmed = move |used: BlockSummary| {
            let offsets = 0..used.programmed_pages * self.geometry.units_per_page;
            offsets.map(move |offset| self.geometry.unit(used.block, offset))
        };
        let addresses = move |at| {
            let oob = self.flash.inspect(at);
            let table = self.ftl.share_table().zip(oob);
            let sharers = table
                .into_iter()
                .flat_map(|(table, oob)| table.sharers(oob.sequence));
            let own = oob.map(|oob| oob.logical);
            let others = sharers.filter(move |&unit| Some(unit) != own);
            own.into_iter().chain(others).map(move |unit| (unit, at))
        };
        let named = self.used_blocks().flat_map(programmed).flat_map(addresses);
        named.filter(|&(unit, at)| self.locate(unit) == Some(at))
    }

    /// The units that only a capacitor keeps: the tails of zones, or Muninn's active segments.
    pub fn waiting_units(&self) -> impl Iterator<Item = Logical> + '_ {
        let next = |from| self.ftl.next_waiting(from);
        successors(next(0), move |&(number, ..)| next(number + 1))
            .map(|(.., cell)| cell.oob.logical)
    }

    /// Calls `visit` for each live unit on flash that is not mapped, and perhaps for others that are
    /// live. A store reads its flash for this, which shows in the counters.
    pub fn visit_live(&mut self, mut visit: impl FnMut(Physical)) -> Result {
        self.ftl.visit_live(&mut self.flash, &mut visit)
    }
}
