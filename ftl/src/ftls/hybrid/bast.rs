// SPDX-License-Identifier: GPL-2.0 OR MIT

//! BAST: each log block belongs to one logical block, and takes its writes in any order.
//!
//! One that is still in order is completed, and any other needs a full merge. Kim, Kim, Noh, Min and
//! Cho, *A Space-Efficient Flash Translation Layer for CompactFlash Systems*.

use super::{runs::NO_RUN, HybridFtl};
use crate::model::prelude::*;

impl<P: Platform> HybridFtl<P> {
    /// The units of `cells` are all of one logical block.
    pub(super) fn write_to_own_log(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        cells: &mut [Cell<P::Payload>],
        now: Nanos,
    ) -> Result<Nanos> {
        let first = cells.first().ok_or(Error::Corrupt("a page has no unit"))?;
        let ((logical_block, _), mut ready) = (self.split(first.oob.logical), now);
        let run = self.run_of(logical_block);
        if run.is_some_and(|run| run.is_full(&self.geometry)) {
            ready = self.end_run(flash, logical_block, now)?;
            flash.count(Work::Cleaned(0));
        }
        if self.run_of(logical_block).is_none() {
            ready = self.make_room_for_run(flash, ready)?;
            self.open_run(flash, logical_block)?;
        }
        let entry = self.block_map.get(logical_block);
        let slot = match entry.slot.get() {
            Some(slot) => slot,
            None if self.as_logical_page(cells)
                == Some((logical_block, entry.next_page.into())) =>
            {
                return self.append_to_run(flash, logical_block, cells, ready)
            }
            None => self.map_run(flash, logical_block)?,
        };
        let mut run = self.take_run(logical_block)?;
        flash.label(run.0.block, Label::Log)?;
        let done = self.store_in_log(flash, (run.advance(), slot), cells, ready)?;
        self.keep_run(logical_block, run)?;
        self.drop_if_empty(flash, logical_block, ready)
            .map(|()| done)
    }

    /// Gives the run of `logical_block` a slot in the log's map, with the memory for any of its units.
    pub(super) fn map_run(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        logical_block: u64,
    ) -> Result<u64> {
        let per_block = self.geometry.units_per_block();
        for offset in 0..per_block {
            self.log
                .reserve(Logical(logical_block * per_block + offset), flash.memory())?;
        }
        let run = self.run_of(logical_block).ok_or(NO_RUN)?;
        let slot = self.map_log_block(flash, run.0.block, 0)?;
        self.block_map.entry(logical_block)?.slot = Link::to(slot);
        Ok(slot)
    }
}
