// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where a hybrid FTL's blocks come from and go to, which is where it levels wear.

use super::{scheme::logical_blocks, HybridFtl, DATA};
use crate::model::{
    parts::{
        blocks::Frontier,
        policy::{
            lazy::Lazy,
            owl::{AccessTable, Scanner},
            saw::Saw,
        },
    },
    prelude::*,
    registry::{AnyLeveller, WearLevelling},
};

/// The logical blocks among which lazy wear levelling looks for a cold one.
const MAX_LOOKS: usize = 64;

/// What a block is for.
#[derive(Clone, Copy)]
pub(super) enum Need {
    Log,
    /// For this logical block.
    Run(u64),
    Merge(u64),
    /// For data that is moved for the sake of wear.
    ColdData,
}

#[derive(Clone)]
pub(super) struct Wear<P: Platform> {
    leveller: AnyLeveller<P>,
    /// With the logical block that it looks at next.
    lazy: Option<(Lazy, u64)>,
    accesses: Option<AccessTable<P>>,
    pub(super) scanner: Option<Scanner>,
    saw: Option<Saw>,
}

impl<P: Platform> Wear<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let settings = &config.settings;
        let is_owl = config.wear_levelling == WearLevelling::Owl;
        Ok(Self {
            leveller: AnyLeveller::new(config, 1, memory)?,
            lazy: (config.transfers == WearLevelling::Lazy)
                .then(|| (Lazy::new(settings, logical_blocks(config)), 0)),
            accesses: is_owl
                .then(|| AccessTable::new(settings, logical_blocks(config), memory))
                .transpose()?,
            scanner: (config.transfers == WearLevelling::Owl).then(|| Scanner::new(settings)),
            saw: Saw::new(config),
        })
    }
}

impl<P: Platform> HybridFtl<P> {
    /// Takes blocks from the planes in turn, which is what lets merges overlap.
    pub(super) fn take_block(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        need: Need,
    ) -> Result<Block> {
        let plane = (self.next_plane..self.geometry.planes)
            .chain(0..self.next_plane)
            .find(|&plane| self.blocks.available(plane) > 0)
            .ok_or(Error::Corrupt("no block is free"))?;
        let position = |free| match (need, &self.wear.accesses, self.wear.saw) {
            (Need::ColdData, ..) => free,
            (Need::Merge(logical_block), Some(accesses), _) => {
                accesses.position(logical_block, free)
            }
            (Need::Merge(logical_block) | Need::Run(logical_block), _, Some(saw)) => {
                saw.position(self.block_map.get(logical_block).temperature, free)
            }
            _ => 0,
        };
        let block = self.blocks.take_by_wear(flash, plane, position)?;
        self.next_plane = (plane + 1) % self.geometry.planes;
        Ok(block)
    }

    /// Erases a held block, and frees it or another in its place.
    pub(super) fn recycle(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        block: Block,
        now: Nanos,
    ) -> Result {
        collecting(flash, |flash| self.blocks.erase(flash, block, now))?;
        self.free_or_level(flash, block, now)
    }

    /// Frees a block that has just been erased. If it is worn, it takes cold data instead.
    pub(super) fn free_or_level(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        block: Block,
        now: Nanos,
    ) -> Result {
        let erases = flash.erases(block);
        let Wear { leveller, lazy, .. } = &mut *self.wear;
        let cold = match lazy {
            Some(_) => self.lazy_partner(flash, erases),
            None => leveller.cold_partner(flash, &mut self.blocks, DATA, (block, erases))?,
        };
        match cold.filter(|&cold| self.can_move(cold)) {
            Some(cold) if self.wear.leveller.fills_worn() => self.relocate(flash, cold, block, now),
            cold => {
                self.blocks.give_back(flash, block)?;
                cold.map_or(Ok(()), |cold| self.transfer(flash, cold, now))
            }
        }
    }

    /// A logical block with a run is about to move anyway. So is one that is being emptied.
    fn can_move(&self, block: Block) -> bool {
        let entry = self.block_map.get(self.blocks.owner(block));
        entry.run == Link::NONE && self.blocks.live_units(block) > 0
    }

    /// The next data block that has nothing in the log and is not over the mean wear, if a block with
    /// `erases` needs one.
    fn lazy_partner(&mut self, flash: &impl Flash<P::Payload>, erases: u64) -> Option<Block> {
        let (lazy, next) = self.wear.lazy.as_mut()?;
        if !lazy.is_overworn(erases, flash.total_erases(), self.geometry.blocks()) {
            return None;
        }
        let mean = flash.total_erases() / self.geometry.blocks();
        let end = self.units.div_ceil(self.geometry.units_per_block());
        for _ in 0..MAX_LOOKS {
            let ahead = self.block_map.next_reserved(*next, end);
            let index = ahead.or_else(|| self.block_map.next_reserved(0, end))?;
            *next = (index + lazy.stride) % end;
            let entry = self.block_map.get(index);
            let is_cold =
                |&block: &Block| !entry.has_units_elsewhere() && flash.erases(block) <= mean;
            if let Some(cold) = entry.block.block().filter(is_cold) {
                lazy.note_transfer();
                return Some(cold);
            }
        }
        None
    }

    /// Moves the logical block of the data block `cold` into the erased `target`, and frees `cold`.
    fn relocate(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cold: Block,
        target: Block,
        now: Nanos,
    ) -> Result {
        let logical_block = self.blocks.owner(cold);
        let (moved, _) = collecting(flash, |flash| {
            self.gather(flash, logical_block, Frontier::new(target), now)
        })?;
        flash.count(Work::WearSwap(moved));
        self.set_data_block(logical_block, Some(target))?;
        collecting(flash, |flash| self.blocks.erase(flash, cold, now))?;
        self.blocks.give_back(flash, cold)
    }

    /// The same into a free block, if there is memory for one.
    fn transfer(&mut self, flash: &mut impl Flash<P::Payload>, cold: Block, now: Nanos) -> Result {
        let target = optional(self.take_block(flash, Need::ColdData))?;
        target.map_or(Ok(()), |target| self.relocate(flash, cold, target, now))
    }

    /// For OWL: a request comes to `logical_block`, and may be a new one.
    pub(super) fn observe_wear(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
        is_new: bool,
        now: Nanos,
    ) -> Result {
        if let Some(accesses) = &mut self.wear.accesses {
            accesses.note_write(logical_block, flash.memory())?;
        }
        let Some(scanner) = self.wear.scanner.as_mut().filter(|_| is_new) else {
            return Ok(());
        };
        let is_logged = |block| {
            self.block_map
                .get(self.blocks.owner(block))
                .has_units_elsewhere()
        };
        let found = scanner
            .is_due()
            .then(|| scanner.scan(flash, &self.blocks, (DATA, self.data_blocks), is_logged));
        let found = found.flatten().filter(|&block| self.can_move(block));
        found.map_or(Ok(()), |block| self.transfer(flash, block, now))
    }
}
