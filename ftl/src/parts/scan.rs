// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The part of power-on that all FTLs share: finding the live units from OOBs and records alone.
//!
//! Of the copies of a logical unit, the one with the highest sequence number counts, and of equal
//! ones that in the block of the later [`stage`], or else in the younger. A block whose copying was
//! cut off counts for nothing: its sources keep their data until it is whole.

use super::{
    blocks::{Blocks, Frontier},
    page_map::PageMap,
};
use crate::model::{
    flash::{Header, Record},
    prelude::*,
    request::MAX_DISCARD,
};
use core::ops::Range;

/// A block's [`stage`], birth and number, to sort by. The number is `None` once the block has been claimed.
type Place = (u8, u64, Option<u64>);

/// What the scan found of one block.
#[derive(Clone, Copy)]
pub(crate) struct Found {
    pub(crate) block: Block,
    pub(crate) header: Header,
}

impl Found {
    /// Whether any of it may count as the host's data.
    pub(crate) fn has_data(&self) -> bool {
        use Label::*;
        self.header.birth > 0 && !matches!(self.header.label, Unfinished | Map | Zone | ZoneEnd)
    }

    /// Its first page that has not been programmed.
    pub(crate) fn frontier(&self) -> Frontier {
        let (block, index) = (self.block, self.header.next_page);
        Frontier(Page { block, index })
    }

    /// Frees a held block without live units, after erasing it if it needs that.
    pub(crate) fn free<P: Platform>(
        &self,
        flash: &mut Nand<P>,
        blocks: &mut Blocks<P>,
        now: Nanos,
    ) -> Result {
        if self.header.next_page > 0 {
            blocks.erase(flash, self.block, now)?;
        }
        flash.label(self.block, Label::Plain)?;
        blocks.give_back(flash, self.block)
    }
}

/// The logical units that `record` discards.
pub(crate) fn discarded(record: Record<'_>, geometry: &Geometry) -> Result<Range<u64>> {
    let units = record.discarded();
    let len = units.end.saturating_sub(units.start);
    let most = MAX_DISCARD / geometry.unit_bytes;
    ensure(len <= most, "a record discards too much").map(|()| units)
}

/// Copies go from a hybrid's log to its page-mapped blocks, and from either to its data blocks; or
/// out of the SLC cache. A block of a later stage may have been opened earlier.
fn stage(header: &Header) -> u8 {
    match header.label {
        _ if header.birth == 0 => 0,
        Label::Log | Label::Slc => 1,
        Label::Paged => 2,
        _ => 3,
    }
}

/// Every block that has been in use, all held, by stage and birth.
pub(crate) struct Scan<P: Platform> {
    geometry: Geometry,
    order: P::Array<Place>,
    /// When the last OOB has been read.
    pub(crate) done: Nanos,
}

impl<P: Platform> Scan<P> {
    /// Fills `blocks` and `map`, which are new. Logical units are below `units`.
    pub(crate) fn new(
        flash: &mut Nand<P>,
        blocks: &mut Blocks<P>,
        map: (&mut PageMap<P>, &mut Memory),
        units: u64,
        now: Nanos,
    ) -> Result<Self> {
        Self::without(flash, blocks, map, units, |_, _, _| Ok(false), now)
    }

    /// The same, but the map does not get the live units that `set_aside` says it has taken.
    pub(crate) fn without(
        flash: &mut Nand<P>,
        blocks: &mut Blocks<P>,
        (map, memory): (&mut PageMap<P>, &mut Memory),
        units: u64,
        mut set_aside: impl FnMut(&mut Blocks<P>, Physical, &Oob) -> Result<bool>,
        now: Nanos,
    ) -> Result<Self> {
        let scan = Self::read_metadata(flash, blocks, now)?;
        for (unit, oob) in scan.candidates(flash) {
            blocks.mark_live(unit)?;
            if !set_aside(blocks, unit, &oob)? && oob.logical != Logical::NAMELESS {
                let is_in_range = oob.logical.0 < units;
                ensure(is_in_range, "a unit's address is past the capacity")?;
                map.reserve(oob.logical, memory)?;
                let sequence = |unit| flash.inspect(unit).map_or(0, |oob| oob.sequence);
                map.keep_newest(oob.logical, unit, sequence)?
                    .map_or(Ok(()), |loser| blocks.abandon(loser))?;
            }
        }
        for record in flash.records() {
            P::relax();
            let mut discarded = discarded(record, &scan.geometry)?;
            let is_older = |unit| {
                let oob = flash.inspect(unit);
                oob.is_some_and(|oob| oob.sequence <= record.sequence())
            };
            while let Some(unit) = map.take_next_if(&mut discarded, is_older) {
                blocks.abandon(unit)?;
            }
        }
        Ok(scan)
    }

    /// Takes the blocks that have been in use, and pays for reading their OOBs and the records.
    pub(crate) fn read_metadata(
        flash: &mut Nand<P>,
        blocks: &mut Blocks<P>,
        now: Nanos,
    ) -> Result<Self> {
        let mut scan = Self {
            geometry: *blocks.geometry(),
            order: Self::take_used(flash, blocks)?,
            done: flash.read_records(now)?,
        };
        for index in 0..scan.len() {
            P::relax();
            let Some(found) = scan.get(flash, index) else {
                continue;
            };
            for _ in 0..found.header.next_page.max(1) {
                scan.done = scan.done.max(flash.read_oob(found.block, now)?);
            }
        }
        Ok(scan)
    }

    /// The units with data that no bitmap says are dead, in the order of their blocks.
    pub(crate) fn candidates<'a>(
        &'a self,
        flash: &'a Nand<P>,
    ) -> impl Iterator<Item = (Physical, Oob)> + 'a {
        let blocks = (0..self.len()).filter_map(|index| self.get(flash, index));
        blocks.filter(Found::has_data).flat_map(move |found| {
            P::relax();
            (0..self.geometry.units_per_block())
                .map(move |offset| self.geometry.unit(found.block, offset))
                .filter(move |&unit| !flash.record_of(unit).says_dead(unit, found.header.birth))
                .filter_map(|unit| Some((unit, flash.inspect(unit)?)))
        })
    }

    /// Blocks go into use from the start of each plane.
    fn take_used(flash: &mut Nand<P>, blocks: &mut Blocks<P>) -> Result<P::Array<Place>> {
        let (geometry, mut used) = (*blocks.geometry(), 0);
        for plane in 0..geometry.planes {
            for row in 0..geometry.blocks_per_plane {
                if flash.header(Block(row * geometry.planes + plane)).is_none() {
                    break;
                }
                blocks.take(flash, plane)?;
                used += 1;
            }
        }
        let mut order = P::array::<Place>(used)?;
        let mut all = core::iter::successors(flash.next_block(0), |(block, _)| {
            flash.next_block(block.0 + 1)
        });
        let place =
            |(block, header): (Block, Header)| (stage(&header), header.birth, Some(block.0));
        fill_from(&mut order, all.by_ref().map(place));
        ensure(all.next().is_none(), "a block is in use before its turn")?;
        order.sort_unstable();
        Ok(order)
    }

    pub(crate) fn len(&self) -> usize {
        self.order.len()
    }

    /// Leaves the block at `index` out from here on.
    pub(crate) fn claim(&mut self, index: usize) {
        if let Some((.., block)) = self.order.get_mut(index) {
            *block = None;
        }
    }

    /// The block at `index`, as it is now. Those without data come first.
    pub(crate) fn get(&self, flash: &Nand<P>, index: usize) -> Option<Found> {
        let block = Block(self.order.get(index)?.2?);
        let header = flash.header(block)?;
        Some(Found { block, header })
    }
}
