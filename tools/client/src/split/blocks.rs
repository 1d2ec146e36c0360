// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which block of the device stands for each of the FTL's, and the list of bad blocks.
//!
//! The FTL has the device's first blocks, and the rest are spares. A block is found to be bad when
//! a program or an erase of it fails. A spare then takes its number, so no name changes. The pages
//! that the bad block already holds are still read there, until garbage collection moves them.

use flashbed_ftl::{
    flash::Geometry,
    types::{Block, Physical},
};
use std::collections::HashMap;

/// What must be done next to program a page of a block. Addresses are the device's.
pub(super) enum Step {
    Erase(Physical),
    Program(Physical),
}

struct Mapping {
    block: Block,
    /// `None` until it has been erased: the device may have been used before.
    next_page: Option<u64>,
}

pub(super) struct BlockMap {
    geometry: Geometry,
    /// For each of the FTL's blocks that has been used.
    mappings: HashMap<u64, Option<Mapping>>,
    /// For each plane.
    spares: Vec<Vec<Block>>,
    bad: Vec<Block>,
    is_worn_out: bool,
}

impl BlockMap {
    /// For an FTL with so many `blocks`, on a device of `geometry`.
    pub(super) fn new(geometry: Geometry, blocks: u64) -> Self {
        let mut spares = vec![Vec::new(); geometry.planes as usize];
        for block in (blocks..geometry.blocks()).map(Block) {
            spares[geometry.plane_of(block) as usize].push(block);
        }
        Self {
            geometry,
            mappings: HashMap::new(),
            spares,
            bad: Vec::new(),
            is_worn_out: false,
        }
    }

    fn mapping(&mut self, block: Block) -> &mut Option<Mapping> {
        let next_page = None;
        self.mappings
            .entry(block.0)
            .or_insert(Some(Mapping { block, next_page }))
    }

    /// `None` if `block` is bad, and has no replacement.
    pub(super) fn next_step(&mut self, block: Block) -> Option<Step> {
        let geometry = self.geometry;
        let mapping = self.mapping(block).as_ref()?;
        let start = mapping.block.0 * geometry.units_per_block();
        Some(match mapping.next_page {
            Some(page) => Step::Program(Physical(start + page * geometry.units_per_page)),
            None => Step::Erase(Physical(start)),
        })
    }

    /// Makes an erase the next step. Once the device has worn out, its data is left alone.
    pub(super) fn discard(&mut self, block: Block) {
        let is_worn_out = self.is_worn_out;
        match self.mapping(block) {
            Some(mapping) if !is_worn_out => mapping.next_page = None,
            mapping => *mapping = None,
        }
    }

    /// The next step has succeeded.
    pub(super) fn advance(&mut self, block: Block) {
        if let Some(Mapping { next_page, .. }) = self.mapping(block) {
            *next_page = Some(next_page.map_or(0, |page| page + 1));
        }
    }

    /// The next step has failed. A spare of the block's own plane keeps the planes' loads even.
    pub(super) fn replace(&mut self, block: Block) {
        let own = self.geometry.plane_of(block) as usize;
        let spare = self.spares[own].pop().or_else(|| {
            let most = self.spares.iter_mut().max_by_key(|spares| spares.len());
            most?.pop()
        });
        self.is_worn_out |= spare.is_none();
        let next_page = None;
        let spare = spare.map(|block| Mapping { block, next_page });
        let bad = std::mem::replace(self.mapping(block), spare);
        self.bad.extend(bad.map(|mapping| mapping.block));
    }

    pub(super) fn bad(&self) -> &[Block] {
        &self.bad
    }

    pub(super) fn spares_left(&self) -> u64 {
        self.spares.iter().map(|spares| spares.len() as u64).sum()
    }

    /// Whether a bad block has found no spare.
    pub(super) fn is_worn_out(&self) -> bool {
        self.is_worn_out
    }
}
